//! Algorithm 2 of Dang, Einkemmer and Ostermann (arXiv 2511.08164). Second order.

use super::sdirk::Flow;
use crate::memory;
use crate::ode::{Failure, Piece, SemiDiscrete};

pub(crate) struct PredictorCorrector {
    q: Vec<f64>,
    /// The last prediction.
    pub v: Vec<f64>,
}

impl PredictorCorrector {
    pub const STATES: usize = 2;

    pub fn new(len: usize) -> Self {
        Self { q: memory::zeros(len), v: memory::zeros(len) }
    }

    /// `watch(piece, v, next)` sees each piece of the prediction and of the result while it is in cache.
    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        [t, dt]: [f64; 2],
        u: &[f64],
        next: &mut [f64],
        watch: impl Fn(&Piece<'_>, &[f64], &[f64]) + Sync,
    ) -> Result<(), Failure> {
        let Self { q, v } = self;
        // 1. q = g(t, u).
        ode.write_explicit_part(t, u, q);
        // 2. Predict: solve v' = D(v) + q from u over the step.
        Flow { t, dt, u, q: Some(q) }.solve(ode, v)?;
        // 3. Correct: next = v + dt/2 (g(t + dt, v) - q).
        ode.explicit_part(
            t + dt,
            v,
            [next],
            #[inline(always)]
            |piece, [next]| {
                piece.combine(next, [v, q], |g, [v, q]| v + 0.5 * dt * (g - q));
                watch(&piece, piece.of(v), next);
            },
        );
        Ok(())
    }
}
