//! Algorithm 2 with the correction passed through the predictor's factor.
//!
//! The solve damps the grid-scale modes that the plain corrector would bring back.

use super::adaptive::Trial;
use super::controlled::Corrected;
use super::{Scheme, Stepper, System, sdirk};
use crate::archive::{Archive, Keep};
use crate::compute::update;
use crate::error::Result;

pub(super) struct FilteredCorrector {
    frozen_source: Vec<f64>,
    correction: Vec<f64>,
}

impl FilteredCorrector {
    pub fn new(system: &System) -> Self {
        Self { frozen_source: system.zero_state(), correction: system.zero_state() }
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

    fn correction(&self, trial: &Trial<'_>, _: &[f64]) -> f64 {
        trial.system.weighted_max(trial.weights, |start, out| {
            out.copy_from_slice(&self.correction[start..][..out.len()])
        })
    }

    fn predict_and_correct(
        &mut self,
        system: &mut System,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        sdirk::predict(system, t, dt, u, &mut self.frozen_source, next)?;
        system.source.for_each_block(
            t + dt,
            next,
            [&mut self.correction],
            #[inline(always)]
            |block, [correction]| {
                block.combine(correction, [&self.frozen_source], |g, [q]| 0.5 * dt * (g - q))
            },
        );
        system.precondition(|_| sdirk::GAMMA * dt, &mut self.correction)?;
        update(next, [&self.correction], |predicted, [correction]| predicted + correction);
        Ok(())
    }
}

impl Keep for FilteredCorrector {
    fn keep(&mut self, _: &mut Archive<'_>) -> Result<()> {
        Ok(())
    }
}
