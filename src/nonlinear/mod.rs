//! The one nonlinear solver: Newton's method, with GMRES for its linear systems. It knows only [`Equations`].

mod damped;
mod defects;
mod gmres;
mod newton;
mod scales;
#[cfg(test)]
mod tests;

pub(crate) use damped::LEAST_REDUCTION;
pub(crate) use newton::{Newton, RAPID};
pub(crate) use scales::{Goal, Scales};

use crate::error::Result;

/// The equations `G(x) = 0`.
pub(crate) trait Equations {
    /// Writes `G(x)`. It may change the entries of `x` that are given by the others.
    fn residual(&mut self, x: &mut [f64], out: &mut [f64]) -> Result<()>;

    /// Makes the preconditioner ready for linear solves at `x`, which has the last `residual`. An old one may serve. With a new
    /// one it may change the `scales`. Says whether it has lately been good enough by itself.
    fn prepare(&mut self, x: &[f64], residual: &[f64], scales: &mut Scales) -> Result<bool>;

    /// Takes the derivative at the `x` of the last residual, whose components have these `sizes`.
    fn linearise(&mut self, x: &[f64], sizes: &[f64]);

    /// Whether that costs so much that the last one should serve while the residual shrinks rapidly.
    fn has_dear_derivative(&self) -> bool {
        false
    }

    /// False if a small error in `x` can still be a large one in what is conserved, so that only the residual can end the iteration.
    fn has_bounded_slopes(&self) -> bool {
        true
    }

    /// Writes the product of the last derivative with `v`.
    fn tangent(&mut self, v: &[f64], out: &mut [f64]);

    /// Writes about the inverse of that times `v`.
    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> Result<()>;

    /// May shorten the update `x - change` at nodes where it would leap across a narrow part of `G`. Says whether it has done
    /// so in a way that takes the place of damping, which it may do only if the update `is_damped`.
    fn restrain(&mut self, _x: &[f64], _change: &mut [f64], _is_damped: bool) -> bool {
        false
    }

    /// Hears how a linear solve went. After one that fell short, it says whether [`Self::prepare`] can do better.
    fn review(&mut self, iterations: usize, has_converged: bool) -> bool;
}
