//! Tightens the error of a step in a long run whose errors add up, as the phase errors of an oscillation do.
//!
//! Once `n` steps have left errors that have not decayed, a step may make `STEPS / n` of its usual error. The sum then
//! grows only as the logarithm of `n`.

use super::tolerance::Taken;
use crate::archive::keep;
use crate::ode::SemiDiscrete;
use crate::system::Discretisation;

/// The errors of this many typical steps add up to a few times the tolerance.
const STEPS: f64 = 150.0;

/// At order 5 this takes three times the steps.
const MOST_TIGHTENING: f64 = 1e-3;

/// How often the decay of errors is estimated, once that matters.
const STEPS_BETWEEN_ESTIMATES: usize = 64;

#[derive(Default)]
pub(super) struct Accumulation {
    /// The sum of the errors that are left, in units of that of a typical step.
    errors: f64,
    /// The rate at which they decay, and the steps until that is estimated anew.
    forgetting: f64,
    wait: usize,
}

keep! { Accumulation { "errors" => errors, "forgetting" => forgetting, "wait" => wait } }

impl Accumulation {
    pub fn tightening(&self) -> f64 {
        (STEPS / self.errors).clamp(MOST_TIGHTENING, 1.0)
    }

    pub fn follow(&mut self, ode: &mut Discretisation, step: Taken<'_>) {
        self.wait = self.wait.saturating_sub(1);
        if self.wait == 0 && 2.0 * self.errors > STEPS {
            let growth = ode.spectral_bounds(step.t, step.u).growth;
            (self.forgetting, self.wait) = ((ode.slowest_drain() - growth).max(0.0), STEPS_BETWEEN_ESTIMATES);
        }
        self.errors = self.errors * (-self.forgetting * step.dt).exp() + step.error;
    }
}
