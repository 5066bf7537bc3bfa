//! Linear solvers: three for `(M + cA) x = M r` in the unknowns of one field, a sparse LU factor of any
//! linearisation, and those of `coupled`, which approximate one.

mod blocks;
mod cache;
mod choice;
pub(crate) mod cholesky;
mod conjugate_gradients;
pub(crate) mod coupled;
mod diagonal;
mod factor;
mod lu;
mod multigrid;
mod plugin;

use std::fmt;
use std::str::FromStr;

pub(crate) use cache::FactorCache;
pub(crate) use choice::{Outlook, SolverChoice, Wish};
pub(crate) use conjugate_gradients::ConjugateGradients;
pub(crate) use factor::Factor as SparseFactor;
pub use plugin::{Factorization, LinearSolver, SparseMatrix};

use crate::error::{Error, Result};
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
    /// Fast diagonalisation, for a box whose coefficients separate by axis.
    Diagonal,
    /// Conjugate gradients preconditioned by multigrid, for any problem.
    Multigrid,
    /// A sparse LU factor of the Jacobian of all fields, where Newton's method needs one. Diffusion alone gets its Cholesky factor.
    Lu,
}

impl Linear {
    const ALL: [Self; 5] = [Self::Auto, Self::Cholesky, Self::Diagonal, Self::Multigrid, Self::Lu];

    /// The name in a problem file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Cholesky => "cholesky",
            Self::Diagonal => "diagonal",
            Self::Multigrid => "multigrid",
            Self::Lu => "lu",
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

/// How well an iterative solver must do.
#[derive(Clone, Copy)]
pub(crate) struct Accuracy<'a> {
    /// Where to start from. Without it, from zero.
    pub guess: Option<&'a [f64]>,
    /// The share of the starting error that may be left.
    pub reduction: f64,
}

impl Accuracy<'_> {
    /// Enough for a preconditioner.
    pub const ROUGH: Self = Self { guess: None, reduction: 1e-3 };

    /// Enough for the compact operator, which is itself no closer than that to the true one.
    const LOOSE: Self = Self { guess: None, reduction: 0.1 };
}

fn breakdown() -> Error {
    Error::solver(
        "the linear solver broke down: either a boundary inflow grows with the field too fast for this step, or the \
         step, the diffusion and the spacing differ by more than double precision holds",
    )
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
    /// Going over to an operator with other weights, in solves and without the factorisation.
    pub refresh: f64,
    /// The memory of a factor.
    pub bytes: f64,
}

/// What a solve in single precision may leave at any node.
#[derive(Clone, Copy)]
pub(crate) struct RoundOff {
    /// As a share of the largest right-hand side.
    pub share: f64,
    /// Whether it reaches nodes that lie far from any such.
    pub spreads: bool,
}

impl RoundOff {
    /// That of a few operations at each node and its neighbours. `M + cA` has a maximum principle, so no solve magnifies it.
    const LOCAL: Self = Self { share: 2.0 * f32::EPSILON as f64, spreads: false };
}

enum Solver {
    Factoring(Box<dyn Backend>),
    AnyShift(Box<dyn AnyShift>),
}

/// A solver that is set up for one operator and takes any `c`.
trait AnyShift: Send {
    /// Goes over to an operator that differs only in its weights.
    fn replace_operator(&mut self, operator: &Operator) -> Result<()>;

    /// Like [`Factor::solve`], for the `operator` that it is set up for. Gives the number of iterations.
    fn solve(
        &mut self,
        operator: &Operator,
        c: f64,
        values: &mut [f64],
        accuracy: Accuracy<'_>,
    ) -> Result<usize>;

    /// `None` unless it has [`Self::solve_single`].
    fn single_precision(&self) -> Option<RoundOff> {
        None
    }

    /// [`Self::solve`] from zero, for `values` of about 1 that are zero at fixed nodes, to a `reduction` of a few digits.
    fn solve_single(&mut self, _c: f64, _values: &mut [f32], _reduction: f64) -> Result<usize> {
        Err(breakdown())
    }

    /// Whether that settles a solve with an operator of high order. Otherwise it only preconditions one.
    fn is_exact_at_high_order(&self, _c: f64) -> bool {
        false
    }

    fn costs(&self) -> Costs;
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
