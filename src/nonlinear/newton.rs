//! Inexact Newton iteration (Dembo, Eisenstat and Steihaug, SIAM J. Numer. Anal. 19, 1982).
//!
//! The Jacobian is always that of the present iterate; only the preconditioner may be old. A small update alone
//! never counts as convergence. One of these must hold after at least one update:
//!
//! - the residual itself is within the goal;
//! - the residual and the updates both contract, at a rate that leaves an error within the goal
//!   (Hairer and Wanner, *Solving Ordinary Differential Equations II*, IV.8);
//! - the residual has stopped at the level that round-off in the iterate explains, and the last update was small.

use super::gmres::Gmres;
use super::{Equations, Iterate};
use crate::compute::{for_each_chunk, max_magnitude_serial, update};
use crate::error::Result;
use crate::grid::Layout;
use crate::interrupt::Interrupt;
use crate::noise;

/// The forcing term: the share of its residual that a linear solve may leave. Two iterations then do for most stages.
const FORCING: f64 = 0.02;

/// The most iterations of GMRES, which keeps two states for each. A large problem gets fewer, to save memory.
const KRYLOV_DIMENSION: usize = 20;
const KRYLOV_DIMENSION_IF_LARGE: usize = 8;
const LARGE: usize = 1_000_000;

/// Enough for the forcing term to gain the digits of double precision, with a few to find the way.
const MOST_ITERATIONS: usize = 14;

/// An update this many times the first, from a residual that has grown, means divergence. A front that crosses
/// nodes can take a few that do not shrink.
const DIVERGENCE: f64 = 4.0;

/// A residual or a linear solve that keeps more than this share has stalled.
const STALLED: f64 = 0.5;

/// Changes of the iterate below this share of the allowed error, or this share of its value, count as round-off.
const NEGLIGIBLE_ERROR: f64 = 1e-4;
const NEGLIGIBLE_SHARE: f64 = 32.0 * f64::EPSILON;

/// The goal tightens with a first update below the allowed error, down to this share, since a scheme estimates
/// its own error from that update.
const SMALLEST_FIRST_UPDATE: f64 = 0.01;

/// How well to solve.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    /// The error that the result is allowed, relative to the size of each component.
    pub precision: f64,
    /// For each component, the reciprocal of an error that is allowed in any case. Zero says nothing.
    pub weights: Option<&'a [f64]>,
    /// The share of that error which the iteration may leave.
    pub share: f64,
}

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    pub residuals: usize,
    pub krylov_iterations: usize,
    /// Whether it used most of what it is allowed.
    pub is_strained: bool,
    /// Whether it has failed only for want of iterations.
    pub has_run_out: bool,
}

pub(crate) struct Newton {
    layout: Layout,
    gmres: Gmres,
    /// For each component: the size of the iterate, and the reciprocal of its allowed error.
    sizes: Vec<f64>,
    weights: Vec<f64>,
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
            sizes: for_each_component(),
            weights: for_each_component(),
            residuals: [(); 2].map(|()| for_each_component()),
            updates: [(); 2].map(|()| for_each_component()),
            work: Work::default(),
            interrupt: Interrupt::default(),
        }
    }

    pub fn heeding(self, interrupt: &Interrupt) -> Self {
        Self { interrupt: interrupt.clone(), ..self }
    }

    /// Improves the guess in `x`, and says whether it now meets the `goal`.
    pub fn solve(&mut self, equations: &mut impl Equations, goal: Goal<'_>, x: &mut [f64]) -> Result<bool> {
        self.work = Work::default();
        let (mut first_update, mut allowed) = (f64::NAN, f64::NAN);
        for iteration in 0..MOST_ITERATIONS {
            self.work.is_strained |= 2 * iteration > MOST_ITERATIONS;
            self.take_residual(equations, x)?;
            self.residuals.swap(0, 1);
            self.layout.magnitudes(&self.gmres.basis[0], &mut self.residuals[0]);
            if !self.residuals[0].iter().all(|magnitude| magnitude.is_finite()) {
                return Ok(false);
            }
            self.weigh(goal, x);
            let [residual, last_residual] = self.norms(&self.residuals);
            if iteration == 1 {
                first_update = self.norms(&self.updates)[0];
                allowed = goal.share * first_update.clamp(SMALLEST_FIRST_UPDATE, 1.0);
            }
            let may_be_noise =
                iteration > 1 && residual > STALLED * last_residual && self.norms(&self.updates)[0] <= 1.0;
            if residual <= allowed || (may_be_noise && residual <= self.noise_level(equations, x)?) {
                return Ok(true);
            }

            let linear_rate = self.find_update(equations, x, iteration == 0)?;
            self.updates.swap(0, 1);
            self.layout.magnitudes(&self.gmres.directions[0], &mut self.updates[0]);
            let [change, last_change] = self.norms(&self.updates);
            let is_diverging = residual > last_residual && change > DIVERGENCE * first_update.max(1.0);
            if linear_rate >= 1.0
                || !change.is_finite()
                || (iteration > 0 && is_diverging && !equations.searches_lines())
            {
                return Ok(false);
            }
            equations.restrain(x, &mut self.gmres.directions[0]);
            update(x, [&self.gmres.directions[0]], |x, [change]| x - change);
            let rate = (change / last_change).max(residual / last_residual).max(linear_rate);
            if iteration > 0 && rate < 1.0 && rate / (1.0 - rate) * change <= allowed {
                return Ok(true);
            }
        }
        self.work.has_run_out = true;
        Ok(false)
    }

    fn take_residual(&mut self, equations: &mut impl Equations, x: &[f64]) -> Result<()> {
        self.interrupt.check(self.layout.slab.ranks)?;
        self.work.residuals += 1;
        equations.residual(x, &mut self.gmres.basis[0])
    }

    fn weigh(&mut self, goal: Goal<'_>, x: &[f64]) {
        self.layout.magnitudes(x, &mut self.sizes);
        for (component, weight) in self.weights.iter_mut().enumerate() {
            // A component that is still zero has no scale but its residual.
            let size = Some(self.sizes[component])
                .filter(|&size| size > 0.0)
                .unwrap_or(self.residuals[0][component]);
            let given = goal.weights.map(|weights| weights[component]).filter(|&given| given > 0.0);
            let least = (goal.precision * size).recip().min(given.unwrap_or(f64::MAX));
            *weight = if least < f64::MAX { least } else { 0.0 };
        }
    }

    fn norms(&self, magnitudes: &[Vec<f64>; 2]) -> [f64; 2] {
        magnitudes.each_ref().map(|magnitudes| {
            max_magnitude_serial(magnitudes.iter().zip(&self.weights).map(|(a, weight)| a * weight))
        })
    }

    /// Solves for the negative of the update, and gives the share of the residual that this leaves.
    fn find_update(&mut self, equations: &mut impl Equations, x: &[f64], is_first: bool) -> Result<f64> {
        loop {
            let at = Iterate { x, sizes: &self.sizes, residuals: &self.residuals[0] };
            if equations.prepare(at)? && is_first {
                // The next residual checks this update, and no update is the last unless GMRES has checked it.
                self.work.krylov_iterations += 1;
                return equations
                    .precondition(at, &self.gmres.basis[0], &mut self.gmres.directions[0])
                    .map(|()| 0.0);
            }
            let outcome = self.gmres.solve(equations, at, &self.layout, &self.weights, FORCING)?;
            self.work.krylov_iterations += outcome.iterations;
            if !equations.review(outcome.iterations, outcome.reduction <= FORCING) {
                self.work.is_strained |= outcome.reduction > STALLED;
                return Ok(outcome.reduction);
            }
            self.take_residual(equations, x)?;
        }
    }

    /// How much the residual in hand changes if each entry of `x` grows by a negligible, random amount.
    fn noise_level(&mut self, equations: &mut impl Equations, x: &[f64]) -> Result<f64> {
        let ([residual, changed, ..], moved) = (&mut self.gmres.basis[..], &mut self.gmres.directions[0])
        else {
            unreachable!("the basis has two vectors or more")
        };
        for (component, &weight) in self.weights.iter().enumerate() {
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
        update(changed, [residual], |changed, [residual]| changed - residual);
        Ok(self.layout.max_norm(changed, |component| self.weights[component]))
    }
}
