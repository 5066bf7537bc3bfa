//! Classical splitting into the diffusion flow and the flow of the source, after Lie and after Strang (SIAM J. Numer.
//! Anal. 5, 1968): the baselines.

use super::sdirk::Flow;
use crate::memory;
use crate::ode::{Failure, SemiDiscrete};

pub(crate) struct Lie {
    reacted: Vec<f64>,
}

impl Lie {
    pub const STATES: usize = 1;

    pub fn new(len: usize) -> Self {
        Self { reacted: memory::zeros(len) }
    }

    /// The source over a step, then the diffusion.
    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        react(ode, t, dt, u, next, &mut self.reacted);
        Flow { t, dt, u: &self.reacted, q: None }.solve(ode, next)
    }
}

pub(crate) struct Strang {
    reacted: Vec<f64>,
    diffused: Vec<f64>,
}

impl Strang {
    pub const STATES: usize = 2;

    pub fn new(len: usize) -> Self {
        Self { reacted: memory::zeros(len), diffused: memory::zeros(len) }
    }

    /// The source over half a step, the diffusion, and the source over the other half.
    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        react(ode, t, dt / 2.0, u, next, &mut self.reacted);
        Flow { t, dt, u: &self.reacted, q: None }.solve(ode, &mut self.diffused)?;
        react(ode, t + dt / 2.0, dt / 2.0, &self.diffused, &mut self.reacted, next);
        Ok(())
    }
}

/// Writes to `out` one step of Heun's method for `w' = g(t, w)` from `u`. Dirichlet nodes stay as they are.
fn react(ode: &mut impl SemiDiscrete, t: f64, dt: f64, u: &[f64], stage: &mut [f64], out: &mut [f64]) {
    ode.explicit_part(
        t,
        u,
        [stage],
        #[inline(always)]
        |piece, [stage]| piece.combine(stage, [u], |g, [u]| u + dt * g),
    );
    ode.explicit_part(
        t + dt,
        stage,
        [out],
        #[inline(always)]
        |piece, [out]| piece.combine(out, [u, stage], |g, [u, stage]| 0.5 * (u + stage + dt * g)),
    );
}
