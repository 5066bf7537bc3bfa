//! When `sbdf` measures what its explicit source costs, and what it has found.

use super::order::{Attempt, OrderControl};
use super::thresholds::*;
use crate::archive::serialise;
use crate::ode::SemiDiscrete;
use crate::scheme::{Backward, Trial};

pub(super) struct Probe {
    /// The last [contraction](Backward::contraction), its step and its `c`, which are 0 if there is none.
    pub contraction: f64,
    step: f64,
    pub c: f64,
    /// The accepted steps since.
    pub age: usize,
}

serialise! { Probe { "contraction" => contraction, "step" => step, "c" => c, "age" => age } }

impl Probe {
    pub const DUE: Self = Self { contraction: 0.0, step: 0.0, c: 0.0, age: STEPS_BETWEEN_PROBES };

    /// Measures anew if that is due, and gives the share of the departure that the explicit source adds to the error.
    pub fn error_share(
        &mut self,
        formula: &mut Backward,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        (attempt, orders): (Attempt, &OrderControl),
        next: &[f64],
    ) -> f64 {
        let is_far =
            self.contraction * trial.dt.max(self.step) < FAR_FROM_STIFF * self.step && !orders.is_rough;
        let is_due = match is_far {
            true => self.age >= STEPS_BETWEEN_FAR_PROBES,
            false => self.age >= STEPS_BETWEEN_PROBES || trial.dt > PROBE_AFTER_GROWTH * orders.last_step,
        };
        if (is_due || orders.rejections > 0)
            && (NEGLIGIBLE_DEPARTURE..f64::INFINITY).contains(&attempt.departure)
        {
            let contraction =
                formula.contraction(trial, attempt.order, next, attempt.departure).min(WORST_CONTRACTION);
            *self = Self {
                contraction,
                step: trial.dt,
                c: trial.dt * Backward::c_per_step(attempt.order),
                age: 0,
            };
        }
        STEP_OVER_C * self.contraction
    }
}
