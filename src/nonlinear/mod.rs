//! The one nonlinear solver: Newton's method, with GMRES for its linear systems. It knows only [`Equations`].

mod gmres;
mod newton;
#[cfg(test)]
mod tests;

pub(crate) use newton::{Goal, Newton};

use crate::error::Result;

/// The equations `G(x) = 0`.
pub(crate) trait Equations {
    /// Writes `G(x)`.
    fn residual(&mut self, x: &[f64], out: &mut [f64]) -> Result<()>;

    /// Writes `G'(x) v`, for the `x` of the last residual.
    fn tangent(&mut self, at: Iterate<'_>, v: &[f64], out: &mut [f64]);

    /// Makes the preconditioner ready for linear solves at an iterate. An old one may serve. Says whether it has
    /// lately been good enough by itself.
    fn prepare(&mut self, at: Iterate<'_>) -> Result<bool>;

    /// Writes about `G'(x)^-1 v`.
    fn precondition(&mut self, at: Iterate<'_>, v: &[f64], out: &mut [f64]) -> Result<()>;

    /// May shorten the update `x - change` where it would leap across a narrow part of `G`.
    fn restrain(&mut self, _x: &[f64], _change: &mut [f64]) {}

    /// Whether that lets only updates through that make progress, so that growing ones are no divergence.
    fn searches_lines(&self) -> bool {
        false
    }

    /// Hears how a linear solve went. After one that fell short, it says whether [`Self::prepare`] can do better.
    fn review(&mut self, iterations: usize, has_converged: bool) -> bool;
}

/// A point at which the equations are linearised.
#[derive(Clone, Copy)]
pub(crate) struct Iterate<'a> {
    pub x: &'a [f64],
    /// The largest magnitude of each of its components.
    pub sizes: &'a [f64],
    /// Likewise of the residual, or empty.
    pub residuals: &'a [f64],
}
