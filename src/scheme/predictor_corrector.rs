//! Algorithm 2: the predictor `v`, then `next = v + dt/2 (g(t + dt, v) - g(t, u))`.

use super::controlled::Corrected;
use super::overshoot::OvershootMonitor;
use super::{Scheme, Stepper, System, sdirk};
use crate::archive::{Archive, Keep, keep_fields};
use crate::error::Result;

pub(super) struct PredictorCorrector {
    frozen_source: Vec<f64>,
    predicted: Vec<f64>,
    monitor: OvershootMonitor,
}

keep_fields! { PredictorCorrector { monitor } }

impl PredictorCorrector {
    pub fn new(system: &System) -> Self {
        let monitor = OvershootMonitor::new(system);
        Self { frozen_source: system.zero_state(), predicted: system.zero_state(), monitor }
    }
}

impl Corrected for PredictorCorrector {
    const SCHEME: Scheme = Scheme::PredictorCorrector;

    fn predict_and_correct(
        &mut self,
        system: &mut System,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        sdirk::predict(system, t, dt, u, &mut self.frozen_source, &mut self.predicted)?;
        let (q, v) = (&self.frozen_source[..], &self.predicted[..]);
        system.source.for_each_block(
            t + dt,
            v,
            [next],
            #[inline(always)]
            |block, [next]| {
                block.combine(next, [v, q], |g, [v, q]| v + 0.5 * dt * (g - q));
                self.monitor.record(block.field, block.of(u), block.of(v), next);
            },
        );
        Ok(())
    }

    fn predicted(&self) -> &[f64] {
        &self.predicted
    }
}

impl Stepper for PredictorCorrector {
    fn name(&self) -> &str {
        Self::SCHEME.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        self.predict_and_correct(system, t, dt, u, next)?;
        self.monitor.judge(system, t + dt, dt, &self.predicted, next)
    }

    fn checkpoint(&mut self, _: &System, archive: &mut Archive<'_>) -> Result<()> {
        self.keep(archive)
    }

    fn restart(&mut self) {
        self.monitor.reset();
    }
}
