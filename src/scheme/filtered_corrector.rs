//! Algorithm 2 with the correction passed through the predictor's last solve.
//!
//! The solve damps the grid-scale modes that the plain corrector would bring back.

use super::sdirk::Flow;
use crate::compute::{copy, update_serial};
use crate::memory;
use crate::ode::{Failure, SemiDiscrete};

pub(crate) struct FilteredCorrector {
    q: Vec<f64>,
    /// The last prediction.
    pub v: Vec<f64>,
}

impl FilteredCorrector {
    pub const STATES: usize = 2;

    pub fn new(len: usize) -> Self {
        Self { q: memory::zeros(len), v: memory::zeros(len) }
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        let Self { q, v } = self;
        // 1. q = g(t, u).
        ode.write_explicit_part(t, u, q);
        // 2. Predict: solve v' = D(v) + q from u over the step, and keep the right-hand side of its last stage.
        let flow = Flow { t, dt, u, q: Some(q) };
        flow.write_last_rhs(ode, next)?;
        copy(v, next);
        flow.solve_last_stage(ode, u, v)?;
        // 3. Correct: add dt/2 (g(t + dt, v) - q) to that right-hand side, and solve the stage again.
        ode.explicit_part(
            t + dt,
            v,
            [next],
            #[inline(always)]
            |piece, [rhs]| update_serial(rhs, [piece.g, piece.of(q)], |rhs, [g, q]| rhs + 0.5 * dt * (g - q)),
        );
        flow.solve_last_stage(ode, v, next)
    }
}
