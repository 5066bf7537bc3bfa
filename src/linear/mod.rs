//! Solving `(M + cA) x = M r` for the unknowns of one field.

mod anderson;
mod cache;
pub(crate) mod cholesky;
mod plugin;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use anderson::Anderson;
pub(crate) use cache::FactorCache;
pub use plugin::{Factorization, LinearSolver, SparseMatrix};

use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::space::Operator;
use crate::text::unknown_name;

/// A built-in way to solve the linear systems of the diffusion step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Linear {
    /// Let advecta choose. The choice may improve from release to release.
    #[default]
    Auto,
    /// A sparse Cholesky factor in nested-dissection order, made once for each step size.
    Cholesky,
}

impl Linear {
    const ALL: [Self; 2] = [Self::Auto, Self::Cholesky];

    /// The name in a problem file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Cholesky => "cholesky",
        }
    }
}

impl fmt::Display for Linear {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Linear {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|linear| linear.name() == name);
        found.ok_or_else(|| Error::invalid(unknown_name("linear solver", name, &Self::ALL.map(Self::name))))
    }
}

/// A built-in solver or the user's own.
#[derive(Clone)]
pub(crate) enum SolverChoice {
    BuiltIn(Linear),
    Custom(Arc<dyn LinearSolver>),
}

impl SolverChoice {
    pub fn name(&self) -> &str {
        match self {
            Self::BuiltIn(Linear::Auto | Linear::Cholesky) => Linear::Cholesky.name(),
            Self::Custom(solver) => solver.name(),
        }
    }

    /// The memory that solving with an operator on `mesh` is expected to take.
    pub fn estimate(&self, mesh: &Mesh, couples_axes: bool) -> Footprint {
        match self {
            Self::BuiltIn(_) => cholesky::estimate(mesh, couples_axes),
            Self::Custom(_) => plugin::estimate(mesh, couples_axes),
        }
    }

    fn backend(&self, operator: &Operator) -> Result<Box<dyn Backend>> {
        Ok(match self {
            Self::BuiltIn(_) => Box::new(cholesky::Cholesky::new(operator)?),
            Self::Custom(solver) => Box::new(plugin::Plugin::new(solver.clone(), operator)?),
        })
    }
}

/// The bytes that a solver takes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Footprint {
    /// For as long as the run lasts.
    pub kept: f64,
    /// On top of that while a factor is made.
    pub passing: f64,
}

/// What a solver's work costs, roughly.
#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    /// A solve, in explicit evaluations of a field's whole equation.
    pub solve: f64,
    /// A factorisation, in solves.
    pub factor: f64,
    /// The memory of a factor.
    pub bytes: f64,
}

/// A solver that is set up for the links and unknowns of one operator, whatever their weights.
trait Backend: Send {
    fn factor(&mut self, operator: &Operator, c: f64) -> Result<Box<dyn Factor>>;

    fn costs(&self) -> Costs;
}

/// A solver that is ready for one value of `c`.
trait Factor: Send {
    /// Replaces `r` by `x`. Both span all nodes; the fixed ones count as zero and are left as they are.
    fn solve(&mut self, values: &mut [f64]) -> Result<()>;
}
