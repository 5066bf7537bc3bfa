//! Tightens the error of a step in a long run whose errors add up, as the phase errors of an oscillation do.
//!
//! Once `n` steps have left errors that have not decayed, a step may make `STEPS / n` of its usual error. The sum then
//! grows only as the logarithm of `n`.

use super::tolerance::Taken;
use crate::archive::keep;
use crate::grid::Layout;
use crate::ode::SemiDiscrete;
use crate::system::Discretisation;

/// The errors of this many typical steps add up to a few times the tolerance.
const STEPS: f64 = 150.0;

/// A front leaves a node after some steps, but where the whole field moves, every step adds to the error of every node.
/// So a step counts as between these, by the square of the share of the field that it moves.
const COUNTS_AS: [f64; 2] = [0.4, 6.0];

/// At order 5 this takes six times the steps.
const MOST_TIGHTENING: f64 = 1e-4;

/// How often the decay of errors is estimated, once that matters.
const STEPS_BETWEEN_ESTIMATES: usize = 64;

#[derive(Default)]
pub(super) struct Accumulation {
    /// The sum of the errors that are left, in units of that of a typical step.
    errors: f64,
    /// The rate at which they decay, the share of a field that moves, and the steps until both are estimated anew.
    forgetting: f64,
    moving: f64,
    wait: usize,
}

keep! { Accumulation { "errors" => errors, "forgetting" => forgetting, "moving" => moving, "wait" => wait } }

impl Accumulation {
    pub fn tightening(&self) -> f64 {
        (STEPS / self.errors).clamp(MOST_TIGHTENING, 1.0)
    }

    /// Takes in a step in which a field has shrunk by up to the factor `shrinkage`. Errors count against its size.
    pub fn follow(&mut self, ode: &mut Discretisation, step: Taken<'_>, shrinkage: f64) {
        self.wait = self.wait.saturating_sub(1);
        if self.wait == 0 && COUNTS_AS[1] * self.errors > COUNTS_AS[0] * STEPS {
            let growth = ode.spectral_bounds(step.t, step.u).growth;
            (self.forgetting, self.wait) = ((ode.slowest_drain() - growth).max(0.0), STEPS_BETWEEN_ESTIMATES);
            self.moving = moving_share(ode.layout(), step);
        }
        let count = COUNTS_AS[0] + (COUNTS_AS[1] - COUNTS_AS[0]) * self.moving.powi(2);
        self.errors =
            self.errors * (shrinkage * (-self.forgetting * step.dt).exp()).min(1.0) + count * step.error;
    }
}

/// A field's mean change over its largest, for the field where that is most.
fn moving_share(layout: &Layout, step: Taken<'_>) -> f64 {
    let share = |(before, after): (&[f64], &[f64])| {
        let changes = before.iter().zip(after).map(|(before, after)| (after - before).abs());
        let (sum, largest) =
            changes.fold((0.0, 0f64), |(sum, largest), change| (sum + change, largest.max(change)));
        let [sum, nodes] = layout.slab.ranks.sum([sum, before.len() as f64]);
        sum / nodes / layout.slab.ranks.max(largest)
    };
    layout.own_fields(step.before).zip(layout.own_fields(step.u)).map(share).fold(0.0, f64::max)
}
