//! Tightens the error of a step in a long run whose errors add up, as the phase errors of an oscillation do.
//!
//! Once `n` steps have left errors that have not faded, a step may make `STEPS / n` of its usual error. The sum then
//! grows only as the logarithm of `n`.

use super::character::carries_errors;
use super::taken::Taken;
use crate::archive::serialise;
use crate::ode::SemiDiscrete;
use crate::system::Discretisation;

/// The errors of this many typical steps add up to a few times the tolerance.
const STEPS: f64 = 150.0;

/// A front leaves a node after some steps, but where the whole field moves, every step adds to the error of every node.
/// So a step counts as between these, by the square of the field's mean change over its largest.
const COUNTS_AS: [f64; 2] = [0.4, 6.0];

/// At order 5 this takes six times the steps.
const MOST_TIGHTENING: f64 = 1e-4;

/// Where fields oscillate together, an early error in the amplitude shifts the phase for the rest of the run. So the steps
/// to come count in advance, but at most this many times those so far, since the fields may be about to settle.
const MOST_FORESEEN: f64 = 100.0;

/// How often the run is reviewed, once its errors could matter.
const STEPS_BETWEEN_REVIEWS: usize = 64;

pub(super) struct Accumulation {
    /// The sum of the errors that are left, in units of that of a typical step.
    errors: f64,
    /// As of the last review: what a step counts as, the time, the source's fastest growth, and each field's mean magnitude.
    count: f64,
    reviewed_at: Option<f64>,
    growth: f64,
    means: Vec<f64>,
    /// The errors that are counted in advance.
    foreseen: f64,
    /// The steps until the next review.
    wait: usize,
}

serialise! { Accumulation {
    "errors" => errors,
    "count" => count,
    "reviewed_at" => reviewed_at,
    "growth" => growth,
    "means" => means,
    "foreseen" => foreseen,
    "wait" => wait,
} }

impl Accumulation {
    pub fn new(fields: usize) -> Self {
        Self {
            errors: 0.0,
            count: COUNTS_AS[0],
            reviewed_at: None,
            growth: 0.0,
            means: vec![0.0; fields],
            foreseen: 0.0,
            wait: 0,
        }
    }

    pub fn tightening(&self) -> f64 {
        (STEPS / self.errors.max(self.foreseen)).clamp(MOST_TIGHTENING, 1.0)
    }

    pub fn follow(&mut self, ode: &mut Discretisation, step: Taken<'_>) {
        self.wait = self.wait.saturating_sub(1);
        if self.wait == 0 && COUNTS_AS[1] * self.errors > COUNTS_AS[0] * STEPS {
            self.review(ode, step);
        }
        self.errors += self.count * step.error;
    }

    /// Errors fade as they drain through the sides, and beside a field that has gained more than its own growth explains.
    fn review(&mut self, ode: &mut Discretisation, step: Taken<'_>) {
        let growth = ode.spectral_bounds(step.t, step.u).growth;
        let (layout, mut shrinkage, mut moving) = (ode.layout(), 0f64, 0f64);
        let counts = |&at: &usize| !ode.problem.is_following_global(at);
        let states = (0..layout.components())
            .filter(counts)
            .map(|at| (layout.own(step.before, at), layout.own(step.u, at)));
        let several = states.clone().count() > 1;
        for ((before, after), mean) in states.zip(&mut self.means) {
            let (mut sums, mut largest) = ([0.0, 0.0, before.len() as f64], 0f64);
            for (before, after) in before.iter().zip(after) {
                let change = (after - before).abs();
                (sums[0], sums[1], largest) = (sums[0] + after.abs(), sums[1] + change, largest.max(change));
            }
            let [size, change, nodes] = layout.slab.ranks.sum(sums);
            shrinkage = shrinkage.max(std::mem::replace(mean, size / nodes) / (size / nodes));
            moving = moving.max(change / nodes / layout.slab.ranks.max(largest));
        }
        if let Some(then) = self.reviewed_at {
            let rate = growth.max(self.growth) - ode.slowest_drain();
            self.errors *= (shrinkage * (rate * (step.t - then)).exp()).min(1.0);
        }
        // Errors travel with what is carried. At degree 1 those in space outgrow them by far.
        let travel = ode.problem.mesh.is_high_order() && carries_errors(&ode.problem);
        let moving = if travel { 1.0 } else { moving };
        self.count = COUNTS_AS[0] + (COUNTS_AS[1] - COUNTS_AS[0]) * moving * moving;
        if several && step.end.is_finite() {
            let to_come = self.count * (step.end - step.t).min(ode.slowest_drain().recip()) / step.dt;
            self.foreseen = moving * moving * to_come.min(MOST_FORESEEN * self.errors);
        }
        (self.reviewed_at, self.growth, self.wait) = (Some(step.t), growth, STEPS_BETWEEN_REVIEWS);
    }
}
