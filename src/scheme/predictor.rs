//! Algorithm 1 of Dang, Einkemmer and Ostermann (arXiv 2511.08164). First order.

use super::sdirk::Flow;
use crate::memory;
use crate::ode::{Failure, SemiDiscrete};

pub(crate) struct Predictor {
    q: Vec<f64>,
}

impl Predictor {
    pub const STATES: usize = 1;

    pub fn new(len: usize) -> Self {
        Self { q: memory::zeros(len) }
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        // 1. q = g(t, u).
        ode.write_explicit_part(t, u, &mut self.q);
        // 2. Solve v' = D(v) + q from u over the step. The new state is v.
        Flow { t, dt, u, q: Some(&self.q) }.solve(ode, next)
    }
}
