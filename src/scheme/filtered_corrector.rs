//! Algorithm 2 with the correction passed through the predictor's last solve.
//!
//! The solve damps the grid-scale modes that the plain corrector would bring back.

use super::controlled::Corrected;
use super::{Scheme, Stepper, System, sdirk};
use crate::archive::{Archive, Keep};
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::linear::Accuracy;

pub(super) struct FilteredCorrector {
    frozen_source: Vec<f64>,
    predicted: Vec<f64>,
}

impl FilteredCorrector {
    pub fn new(system: &System) -> Self {
        Self { frozen_source: system.zero_state(), predicted: system.zero_state() }
    }
}

impl Stepper for FilteredCorrector {
    fn name(&self) -> &str {
        Scheme::FilteredCorrector.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        self.predict_and_correct(system, t, dt, u, next)
    }
}

impl Corrected for FilteredCorrector {
    const SCHEME: Scheme = Scheme::FilteredCorrector;

    fn predicted(&self) -> &[f64] {
        &self.predicted
    }

    fn predict_and_correct(
        &mut self,
        system: &mut System,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        let (Self { frozen_source, predicted }, c) = (self, sdirk::GAMMA * dt);
        sdirk::begin_prediction(system, t, dt, u, frozen_source, next)?;
        update(predicted, [next], |_, [rhs]| rhs);
        system.solve(t + dt, c, predicted)?;
        system.source.for_each_block(
            t + dt,
            predicted,
            [next],
            #[inline(always)]
            |block, [rhs]| {
                update_serial(rhs, [block.g, block.of(frozen_source)], |rhs, [g, q]| rhs + 0.5 * dt * (g - q))
            },
        );
        system.solve_to(t + dt, c, next, Accuracy { guess: Some(predicted), reduction: system.reduction })
    }
}

impl Keep for FilteredCorrector {
    fn keep(&mut self, _: &mut Archive<'_>) -> Result<()> {
        Ok(())
    }
}
