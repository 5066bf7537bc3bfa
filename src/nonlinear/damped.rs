//! Newton's method from afar: Deuflhard's damping by the natural monotonicity test (*Newton Methods for Nonlinear Problems*, 2004).
//!
//! An update is taken as far as the next one, with the same Jacobian, is shorter. That does not depend on the units of the
//! equations. Every one of those comes from a linear solve that has reduced the true residual.

use super::newton::{RAPID, STALLED};
use super::{Equations, Goal, Newton};
use crate::compute::{copy, update};
use crate::error::{Error, Result};
use crate::problem::{ShortVec, finite_or_zero};

/// Enough for a first guess that is many decades off, or for a front that crosses many nodes.
const MOST_ITERATIONS: usize = 100;

/// After a trial that fails, the damping shrinks by a factor between these, and after one that passes it grows by the first.
const DAMPING_CUTS: [f64; 2] = [2.0, 10.0];

/// A solve that has had far to go must end with this share of its first residual. Otherwise it has only found a state so
/// large that the residual is lost in its round-off, as a singular Jacobian gives.
pub(crate) const LEAST_REDUCTION: f64 = 0.01;

impl Newton {
    /// Like [`Self::solve`]. It gives up on an update that must be cut to less than the share `least_damping`.
    pub fn solve_damped(
        &mut self,
        equations: &mut impl Equations,
        goal: Goal<'_>,
        least_damping: f64,
        x: &mut [f64],
    ) -> Result<bool> {
        self.work = Default::default();
        self.scales.aim_at(goal);
        if self.take_residual(equations, x)?.is_none() {
            return Ok(false);
        }
        let (first_residual, mut from, mut change) = (self.gmres.basis[0].clone(), x.to_vec(), x.to_vec());
        let (mut damping, mut first_change, mut is_simplified) = (1.0, f64::NAN, false);
        for iteration in 0..MOST_ITERATIONS {
            self.work.is_strained = iteration > 1;
            if !is_simplified {
                self.prepare(equations, x)?;
                if self.residual_norm() == 0.0 {
                    return Ok(true);
                }
                if self.find_fresh_update(equations, x)? > STALLED {
                    return Ok(self.is_round_off(equations, x)?
                        && self.has_reduced(equations, x, &first_residual, first_change)?);
                }
            }
            copy(&mut change, &self.gmres.directions[0]);
            let size = self.layout.max_norm(&change, |component| self.scales.weights[component]);
            first_change = if iteration == 0 { size } else { first_change };
            if size <= goal.share || !size.is_finite() {
                update(x, [&change], |x, [change]| x - change);
                return Ok(size.is_finite() && self.has_reduced(equations, x, &first_residual, first_change)?);
            }
            copy(&mut from, x);
            let is_restrained = equations.restrain(x, &mut change, true);
            let Some((taken, contraction)) =
                self.search(equations, [&from, &change], [damping, least_damping], is_restrained, x)?
            else {
                copy(x, &from);
                return Ok(size <= 1.0 / goal.precision.sqrt()
                    && self.is_round_off(equations, x)?
                    && self.has_reduced(equations, x, &first_residual, first_change)?);
            };
            (damping, is_simplified) =
                ((DAMPING_CUTS[0] * taken).min(1.0), taken == 1.0 && contraction <= RAPID);
            log::trace!(
                "an update of {size:.1e} errors is taken by {taken:.1e}, and the next is {contraction:.1e} of it"
            );
            if !is_simplified {
                self.take_residual(equations, x)?;
            }
        }
        Ok(false)
    }

    /// Moves `x` from a state by a share of `-change`, at most `damping` and at least `least`. Gives that share and the size of the
    /// next update over that of this one, and leaves the next update in the first direction.
    fn search(
        &mut self,
        equations: &mut impl Equations,
        [from, change]: [&[f64]; 2],
        [mut damping, least]: [f64; 2],
        is_restrained: bool,
        x: &mut [f64],
    ) -> Result<Option<(f64, f64)>> {
        // A component that is only round-off has no say.
        let weight = |component: usize| {
            let size = self.layout.magnitude(from, component).max(self.layout.magnitude(change, component));
            if size > self.scales.floors[component] { finite_or_zero(size.recip()) } else { 0.0 }
        };
        let (weights, layout): (ShortVec<f64>, _) =
            ((0..self.layout.components()).map(weight).collect(), self.layout.clone());
        let length = |v: &[f64]| layout.dot(v, v, &weights).sqrt();
        while damping >= least {
            update(x, [from, change], |_, [from, change]| from - damping * change);
            let is_valid = match self.take_residual(equations, x) {
                Err(Error::Solver { .. } | Error::Invalid { .. }) => false,
                outcome => outcome?.is_some(),
            };
            if is_valid && is_restrained {
                return Ok(Some((damping, 1.0)));
            }
            let mut cut = DAMPING_CUTS[1];
            if is_valid {
                let is_solved = self.solve_linear(equations, super::newton::FORCING)?.reduction <= STALLED;
                let (next, whole) = (length(&self.gmres.directions[0]), length(change));
                if next <= (1.0 - damping / 4.0) * whole {
                    return Ok(Some((damping, if is_solved { next / whole } else { 1.0 })));
                }
                // The departure of the next update from a straight line measures the curvature, and that the best damping.
                update(&mut self.gmres.directions[0], [change], |next, [change]| {
                    next - (1.0 - damping) * change
                });
                cut = (2.0 * length(&self.gmres.directions[0]) / (damping * whole))
                    .max(DAMPING_CUTS[0])
                    .min(cut);
            }
            damping /= cut;
        }
        Ok(None)
    }

    /// Whether round-off in `x` explains its residual.
    fn is_round_off(&mut self, equations: &mut impl Equations, x: &mut [f64]) -> Result<bool> {
        Ok(match self.take_residual(equations, x)? {
            Some(residual) => residual <= self.noise_level(equations, x)?,
            None => false,
        })
    }

    /// Whether the residual at `x` is well below the `first`, unless the first update was next to nothing.
    fn has_reduced(
        &mut self,
        equations: &mut impl Equations,
        x: &mut [f64],
        first: &[f64],
        first_change: f64,
    ) -> Result<bool> {
        if first_change.is_nan() || LEAST_REDUCTION * first_change <= 1.0 {
            return Ok(true);
        }
        let is_finite = self.take_residual(equations, x)?.is_some();
        let [last, first] =
            [&self.gmres.basis[0], first].map(|residual| self.scales.dot(residual, residual).sqrt());
        Ok(is_finite && last <= LEAST_REDUCTION * first)
    }
}
