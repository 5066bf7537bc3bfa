//! Inexact Newton iteration (Dembo, Eisenstat and Steihaug, SIAM J. Numer. Anal. 19, 1982).
//!
//! The Jacobian is taken anew in each solve, and again whenever the residual contracts slowly. A small update alone
//! never counts as convergence, and the residual is always the true one. One of these must hold after at least one update:
//!
//! - the residual itself is within the goal;
//! - the residual and the updates both contract, at a rate that leaves an error within the goal
//!   (Hairer and Wanner, *Solving Ordinary Differential Equations II*, IV.8);
//! - the residual has stopped at the level that round-off in the iterate explains, and the last update was small.

use super::gmres::{Gmres, Outcome};
use super::{Equations, Goal, Scales};
use crate::compute::{for_each_chunk, update};
use crate::error::Result;
use crate::grid::Layout;
use crate::interrupt::Interrupt;
use crate::noise;

/// The forcing term: the share of its residual that a linear solve may leave. Two iterations then do for most stages.
pub(super) const FORCING: f64 = 0.02;

/// A last solve may leave up to this share, if that still meets the goal (Kelley, *Iterative Methods for Linear and Nonlinear
/// Equations*, 1995, section 6.3).
const LOOSEST_FORCING: f64 = 0.25;

/// The most iterations of GMRES, which keeps two states for each. A large problem gets fewer, to save memory.
const KRYLOV_DIMENSION: usize = 20;
const KRYLOV_DIMENSION_IF_LARGE: usize = 8;
const LARGE: usize = 1_000_000;

/// Enough for the forcing term to gain the digits of double precision, with a few to find the way.
const MOST_ITERATIONS: usize = 14;

/// While the preconditioner alone cuts the residual to this share, it finds the next update too.
pub(crate) const RAPID: f64 = 0.1;

/// An update this many times the first, from a residual that has grown, means divergence. A front that crosses
/// nodes can take a few that do not shrink.
const DIVERGENCE: f64 = 4.0;

/// A residual or a linear solve that keeps more than this share has stalled.
pub(super) const STALLED: f64 = 0.5;

/// Changes of the iterate below this share of the allowed error, or this share of its value, count as round-off.
const NEGLIGIBLE_ERROR: f64 = 1e-4;
const NEGLIGIBLE_SHARE: f64 = 32.0 * f64::EPSILON;

/// The goal tightens with a first update below the allowed error, down to this share, since a scheme estimates
/// its own error from that update.
const SMALLEST_FIRST_UPDATE: f64 = 0.01;

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub residuals: usize,
    pub krylov_iterations: usize,
    /// Whether it used most of what it is allowed.
    pub is_strained: bool,
}

pub(crate) struct Newton {
    pub(super) layout: Layout,
    pub(super) gmres: Gmres,
    pub scales: Scales,
    /// For each component, the magnitude of the present residual and of the one before, and likewise of the updates.
    /// They are weighed only when they are compared, because a component that starts from zero has no weight yet.
    residuals: [Vec<f64>; 2],
    updates: [Vec<f64>; 2],
    /// Of the last solve.
    pub work: Work,
    pub interrupt: Interrupt,
}

impl Newton {
    fn krylov_dimension(layout: &Layout) -> usize {
        if layout.whole_len() > LARGE { KRYLOV_DIMENSION_IF_LARGE } else { KRYLOV_DIMENSION }
    }

    /// The states that it keeps.
    pub fn states(layout: &Layout) -> usize {
        Gmres::states(Self::krylov_dimension(layout))
    }

    pub fn new(layout: &Layout) -> Self {
        let for_each_component = || vec![0.0; layout.components()];
        Self {
            layout: layout.clone(),
            gmres: Gmres::new(layout, Self::krylov_dimension(layout)),
            scales: Scales::new(layout),
            residuals: [(); 2].map(|()| for_each_component()),
            updates: [(); 2].map(|()| for_each_component()),
            work: Work::default(),
            interrupt: Interrupt::default(),
        }
    }

    pub fn heeding(self, interrupt: &Interrupt) -> Self {
        Self { interrupt: interrupt.clone(), ..self }
    }

    /// Improves the guess in `x` by whole updates, and says whether it now meets the `goal`.
    pub fn solve(&mut self, equations: &mut impl Equations, goal: Goal<'_>, x: &mut [f64]) -> Result<bool> {
        self.work = Work::default();
        self.scales.aim_at(goal);
        let (mut first_update, mut allowed, mut was_unaided) = (f64::NAN, f64::NAN, true);
        for iteration in 0..MOST_ITERATIONS {
            self.work.is_strained |= 2 * iteration > MOST_ITERATIONS;
            self.residuals.swap(0, 1);
            let Some(residual) = self.take_residual(equations, x)? else { return Ok(false) };
            let (contraction, last_change) = (
                residual / self.scales.residual_norm(&self.residuals[1]),
                self.scales.update_norm(&self.updates[0]),
            );
            if iteration == 1 {
                first_update = last_change;
                allowed = goal.share * first_update.clamp(SMALLEST_FIRST_UPDATE, 1.0);
            }
            let may_be_noise = iteration > 1 && contraction > STALLED && last_change <= 1.0;
            if residual <= allowed || (may_be_noise && residual <= self.noise_level(equations, x)?) {
                return Ok(true);
            }

            // The next residual checks such an update, or else the one before has shown how well those do.
            let is_unaided =
                self.prepare(equations, x)? && was_unaided && (iteration == 0 || contraction <= RAPID);
            let linear_rate = if is_unaided {
                self.precondition(equations)?
            } else {
                if was_unaided || contraction > RAPID || !equations.has_dear_derivative() {
                    equations.linearise(x, &self.scales.sizes);
                }
                let enough = STALLED * allowed / (contraction * last_change);
                self.find_update(
                    equations,
                    x,
                    if enough > FORCING { enough.min(LOOSEST_FORCING) } else { FORCING },
                )?
            };
            was_unaided = is_unaided;
            self.updates.swap(0, 1);
            self.layout.magnitudes(&self.gmres.directions[0], &mut self.updates[0]);
            let [change, last_change] =
                self.updates.each_ref().map(|magnitudes| self.scales.update_norm(magnitudes));
            // A component that was next to nothing may be woken by the first update of another, and then has its own first one.
            let wakes = self.updates[0]
                .iter()
                .zip(&self.scales.sizes)
                .any(|(update, size)| goal.precision * update > *size);
            let is_diverging =
                iteration > 0 && contraction > 1.0 && change > DIVERGENCE * first_update.max(1.0) && !wakes;
            if linear_rate >= 1.0 || !change.is_finite() || is_diverging {
                return Ok(false);
            }
            equations.restrain(x, &mut self.gmres.directions[0], false);
            update(x, [&self.gmres.directions[0]], |x, [change]| x - change);
            let rate = (change / last_change).max(contraction).max(linear_rate);
            if iteration > 0
                && rate < 1.0
                && rate / (1.0 - rate) * change <= allowed
                && equations.has_bounded_slopes()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Writes the residual to the first vector of the basis, and gives its norm unless that is no finite number.
    pub(super) fn take_residual(
        &mut self,
        equations: &mut impl Equations,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        self.interrupt.check(self.layout.slab.ranks)?;
        self.work.residuals += 1;
        equations.residual(x, &mut self.gmres.basis[0])?;
        self.scales.residual_magnitudes(&self.gmres.basis[0], &mut self.residuals[0]);
        if !self.residuals[0].iter().all(|magnitude| magnitude.is_finite()) {
            return Ok(None);
        }
        self.scales.measure(x, &self.residuals[0]);
        Ok(Some(self.residual_norm()))
    }

    /// False if the last solve has ended with a residual in a row that has no scale.
    pub fn has_counted_every_row(&self) -> bool {
        self.scales.counts_all_of(&self.gmres.basis[0])
    }

    /// That of the residual in hand.
    pub(super) fn residual_norm(&self) -> f64 {
        self.scales.residual_norm(&self.residuals[0])
    }

    /// As [`Equations::prepare`], for the residual in hand.
    pub(super) fn prepare(&mut self, equations: &mut impl Equations, x: &[f64]) -> Result<bool> {
        let edition = self.scales.edition;
        let is_enough = equations.prepare(x, &self.gmres.basis[0], &mut self.scales)?;
        if edition != self.scales.edition {
            self.scales.residual_magnitudes(&self.gmres.basis[0], &mut self.residuals[0]);
        }
        Ok(is_enough)
    }

    fn precondition(&mut self, equations: &mut impl Equations) -> Result<f64> {
        self.work.krylov_iterations += 1;
        equations.precondition(&self.gmres.basis[0], &mut self.gmres.directions[0]).map(|()| 0.0)
    }

    /// Solves with the last derivative for the residual in hand, which it uses up.
    pub(super) fn solve_linear(&mut self, equations: &mut impl Equations, forcing: f64) -> Result<Outcome> {
        // A power of two changes no digit.
        self.scales.shrinking = (-self.residual_norm().clamp(1.0, f64::MAX).log2().floor()).exp2();
        let outcome = self
            .gmres
            .solve(equations, &self.scales, forcing, || self.interrupt.check(self.layout.slab.ranks))?;
        self.work.krylov_iterations += outcome.iterations;
        Ok(outcome)
    }

    /// Solves with the last derivative for the negative of the update, and gives the share of the residual that this leaves.
    pub(super) fn find_update(
        &mut self,
        equations: &mut impl Equations,
        x: &mut [f64],
        forcing: f64,
    ) -> Result<f64> {
        loop {
            let Outcome { iterations, reduction } = self.solve_linear(equations, forcing)?;
            // The preconditioner is judged by what the usual forcing term would have taken.
            let has_converged = reduction <= forcing;
            let stretch = if has_converged { (FORCING.ln() / reduction.ln()).max(1.0) } else { 1.0 };
            if !equations.review((stretch * iterations as f64).ceil() as usize, has_converged) {
                self.work.is_strained |= reduction > STALLED;
                return Ok(reduction);
            }
            self.take_residual(equations, x)?;
            self.prepare(equations, x)?;
            equations.linearise(x, &self.scales.sizes);
        }
    }

    /// A whole step of Newton's method for the residual in hand, as [`Self::find_update`] gives it.
    pub(super) fn find_fresh_update(&mut self, equations: &mut impl Equations, x: &mut [f64]) -> Result<f64> {
        equations.linearise(x, &self.scales.sizes);
        self.find_update(equations, x, FORCING)
    }

    /// How much the residual in hand changes if each entry of `x` grows by a negligible, random amount.
    pub(super) fn noise_level(&mut self, equations: &mut impl Equations, x: &mut [f64]) -> Result<f64> {
        let ([residual, changed, ..], moved) = (&mut self.gmres.basis[..], &mut self.gmres.directions[0])
        else {
            unreachable!("the basis has two vectors or more")
        };
        for (component, &weight) in self.scales.weights.iter().enumerate() {
            let (x, floor) =
                (self.layout.part(x, component), if weight > 0.0 { NEGLIGIBLE_ERROR / weight } else { 0.0 });
            for_each_chunk(self.layout.part_mut(moved, component), |nodes, moved| {
                for ((moved, &x), node) in moved.iter_mut().zip(&x[nodes.clone()]).zip(nodes) {
                    let share =
                        1.0 + noise::uniform(component as u64, self.layout.whole_node(component, node));
                    *moved = x + share * floor.max(NEGLIGIBLE_SHARE * x.abs()).copysign(x);
                }
            });
        }
        self.work.residuals += 1;
        equations.residual(moved, changed)?;
        update(changed, [&*residual], |changed, [residual]| changed - residual);
        self.scales.residual_magnitudes(changed, &mut self.residuals[1]);
        // The equations must end at `x` again.
        equations.residual(x, residual)?;
        Ok(self.scales.residual_norm(&self.residuals[1]))
    }
}
