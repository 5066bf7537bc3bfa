//! The Jacobian of a stage.

use crate::nonlinear::Iterate;
use crate::ode::Implicit;
use crate::terms::{Perturbation, Terms};

/// What sets the matrix `S' - c F'` besides the state.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub t: f64,
    pub c: f64,
    pub implicit: Implicit,
}

impl Shift {
    /// Writes the product of that matrix with `v`.
    pub fn write_tangent(self, terms: &mut Terms, at: Iterate<'_>, v: &[f64], out: &mut [f64]) {
        terms.write_tangent(
            self.implicit,
            self.c,
            Perturbation { t: self.t, u: at.x, v, sizes: at.sizes },
            out,
        );
    }
}
