//! Classical splitting into the diffusion flow and the flow of the source: the baselines.

use super::{Scheme, Stepper, System, sdirk};
use crate::error::Result;

/// The source over a step, then the diffusion.
pub(super) struct Lie {
    reacted: Vec<f64>,
}

impl Lie {
    pub fn new(system: &System) -> Self {
        Self { reacted: system.zero_state() }
    }
}

impl Stepper for Lie {
    fn name(&self) -> &str {
        Scheme::Lie.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        react(system, t, dt, u, next, &mut self.reacted);
        sdirk::diffuse(system, t, dt, &self.reacted, next)
    }
}

/// The source over half a step, the diffusion, and the source over the other half.
pub(super) struct Strang {
    reacted: Vec<f64>,
    diffused: Vec<f64>,
}

impl Strang {
    pub fn new(system: &System) -> Self {
        Self { reacted: system.zero_state(), diffused: system.zero_state() }
    }
}

impl Stepper for Strang {
    fn name(&self) -> &str {
        Scheme::Strang.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        react(system, t, dt / 2.0, u, next, &mut self.reacted);
        sdirk::diffuse(system, t, dt, &self.reacted, &mut self.diffused)?;
        react(system, t + dt / 2.0, dt / 2.0, &self.diffused, &mut self.reacted, next);
        Ok(())
    }
}

/// Writes to `out` one step of Heun's method for `w' = g(t, w)` from `u`. Dirichlet nodes stay as they are.
fn react(system: &mut System, t: f64, dt: f64, u: &[f64], stage: &mut [f64], out: &mut [f64]) {
    system.source.for_each_block(
        t,
        u,
        [stage],
        #[inline(always)]
        |block, [stage]| block.combine(stage, [u], |g, [u]| u + dt * g),
    );
    system.source.for_each_block(
        t + dt,
        stage,
        [out],
        #[inline(always)]
        |block, [out]| block.combine(out, [u, stage], |g, [u, stage]| 0.5 * (u + stage + dt * g)),
    );
}
