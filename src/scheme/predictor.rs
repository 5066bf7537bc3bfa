//! Algorithm 1: the diffusion flow with the source frozen at the start of the step.

use super::{Scheme, Stepper, System, sdirk};
use crate::error::Result;

pub(super) struct Predictor {
    frozen_source: Vec<f64>,
}

impl Predictor {
    pub fn new(system: &System) -> Self {
        Self { frozen_source: system.zero_state() }
    }
}

impl Stepper for Predictor {
    fn name(&self) -> &str {
        Scheme::Predictor.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        sdirk::predict(system, t, dt, u, &mut self.frozen_source, next)
    }
}
