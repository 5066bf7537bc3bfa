//! The diffusion flow `v' = D(t, v) + q` over one step, by the two-stage SDIRK method (Alexander, SIAM J. Numer.
//! Anal. 14, 1977).
//!
//! It is L-stable, which the corrector needs, and both stages have the same `c`, and so one factor.

use crate::compute::{copy, update};
use crate::ode::{Failure, SemiDiscrete, Stage};

const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// The weight of the first stage's increment in the second stage.
const CARRY: f64 = (1.0 - GAMMA) / GAMMA;

/// The flow from `u` at time `t`, with the frozen source `q`, if there is one.
#[derive(Clone, Copy)]
pub(super) struct Flow<'a> {
    pub t: f64,
    pub dt: f64,
    pub u: &'a [f64],
    pub q: Option<&'a [f64]>,
}

impl Flow<'_> {
    /// Writes `v(t + dt)`.
    pub fn solve(self, ode: &mut impl SemiDiscrete, v: &mut [f64]) -> Result<(), Failure> {
        self.write_last_rhs(ode, v)?;
        self.solve_last_stage(ode, self.u, v)
    }

    /// Solves the first stage, and writes the right-hand side of the last.
    pub fn write_last_rhs(self, ode: &mut impl SemiDiscrete, rhs: &mut [f64]) -> Result<(), Failure> {
        let (Self { t, u, q, .. }, c) = (self, GAMMA * self.dt);
        match q {
            Some(q) => update(rhs, [u, q], |_, [u, q]| u + c * q),
            None => copy(rhs, u),
        }
        ode.solve(Stage::stiff(t + c, c, u), rhs)?;
        match q {
            Some(q) => update(rhs, [u, q], |stage, [u, q]| u + CARRY * (stage - u) + c * q),
            None => update(rhs, [u], |stage, [u]| u + CARRY * (stage - u)),
        }
        Ok(())
    }

    /// Replaces a right-hand side of the last stage by its solution.
    pub fn solve_last_stage(
        self,
        ode: &mut impl SemiDiscrete,
        guess: &[f64],
        values: &mut [f64],
    ) -> Result<(), Failure> {
        ode.solve(Stage::stiff(self.t + self.dt, GAMMA * self.dt, guess), values)
    }
}
