//! Which solver an operator gets, and why.

use std::sync::Arc;

use super::cholesky::{self, Cholesky};
use super::diagonal::{self, Diagonal, Modal, Separable, Separated};
use super::multigrid::{self, Multigrid};
use super::plugin::{self, Plugin};
use super::{Footprint, Linear, LinearSolver, Solver};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::interrupt::Interrupt;
use crate::space::Operator;

/// In 1D, 2D and 3D: the most nodes at which factoring for each step size of an adaptive run still pays,
/// and the most at which a single factor does.
const MOST_FOR_MANY_FACTORS: [usize; 3] = [usize::MAX, 12_000, 2_500];
const MOST_FOR_ONE_FACTOR: [usize; 3] = [usize::MAX, 1_200_000, 20_000];

/// The longest axis at which a transform by its eigenvectors still pays.
pub(super) const LONGEST_DENSE_AXIS: [usize; 3] = [0, 330, 520];

/// What the user asked for.
#[derive(Clone)]
pub(crate) enum Wish {
    BuiltIn(Linear),
    Custom(Arc<dyn LinearSolver>),
}

#[derive(Clone)]
pub(crate) struct SolverChoice {
    pub wish: Wish,
    /// Whether one step size serves the whole run.
    pub has_fixed_step: bool,
    /// What a long solve or factorisation checks.
    pub interrupt: Interrupt,
}

/// What is known of an operator before it is built.
#[derive(Clone, Copy)]
pub(crate) struct Outlook {
    pub couples_axes: bool,
    pub evolves: bool,
    /// True only if it surely separates by axis.
    pub separates: bool,
}

/// A solver with its name and the reason for it.
pub(super) struct Chosen {
    pub solver: Solver,
    pub name: String,
    pub reason: String,
}

impl SolverChoice {
    /// The solver for an operator that is not diagonalised, and why.
    fn general(&self, mesh: &Mesh, evolves: bool) -> (Linear, &'static str) {
        let limits = |most: [usize; 3]| mesh.len() <= most[mesh.dimension - 1];
        match () {
            () if mesh.ranks().are_several() => (Linear::Multigrid, "a factor cannot be split among ranks"),
            () if limits(MOST_FOR_MANY_FACTORS) => (Linear::Cholesky, "the grid is small enough to factor"),
            () if limits(MOST_FOR_ONE_FACTOR) && self.has_fixed_step && !evolves => {
                (Linear::Cholesky, "one factor serves the whole run")
            }
            () => (Linear::Multigrid, "factors would cost too much on this grid"),
        }
    }

    /// The choice for an operator whose masses are no product by axis, unless `diagonal` was asked for.
    pub fn for_uneven_masses(&self, mesh: &Mesh) -> Option<Self> {
        let wish = match &self.wish {
            Wish::BuiltIn(Linear::Diagonal) => return None,
            Wish::BuiltIn(Linear::Auto) => Wish::BuiltIn(self.general(mesh, true).0),
            wish => wish.clone(),
        };
        Some(Self { wish, ..self.clone() })
    }

    pub fn is_left_open(&self) -> bool {
        matches!(self.wish, Wish::BuiltIn(Linear::Auto))
    }

    /// Refuses a solver that needs the whole matrix if `mesh` is split among ranks.
    pub fn require_suitable(&self, mesh: &Mesh) -> Result<()> {
        let name = match &self.wish {
            Wish::Custom(solver) if mesh.ranks().are_several() => solver.name(),
            Wish::BuiltIn(linear @ Linear::Cholesky) if mesh.ranks().are_several() => linear.name(),
            _ => return Ok(()),
        };
        let message = format!(
            "the solver `{name}` cannot be split among {} ranks; use `auto`, `diagonal` or `multigrid`",
            mesh.ranks().count
        );
        Err(Error::at_key("solver.linear", message))
    }

    /// The memory that solving with an operator on `mesh` is expected to take.
    pub fn estimate(&self, mesh: &Mesh, outlook: Outlook) -> Footprint {
        let linear = match self.wish {
            Wish::Custom(_) => return plugin::estimate(mesh, outlook.couples_axes),
            Wish::BuiltIn(Linear::Auto) if outlook.separates => Linear::Diagonal,
            Wish::BuiltIn(Linear::Auto) => self.general(mesh, outlook.evolves).0,
            Wish::BuiltIn(linear) => linear,
        };
        let [kept, passing] = match linear {
            Linear::Cholesky | Linear::Lu => return cholesky::estimate(mesh, outlook.couples_axes),
            Linear::Multigrid => multigrid::footprint(mesh),
            Linear::Auto | Linear::Diagonal => [diagonal::footprint(mesh), 0.0],
        };
        Footprint { kept, passing }
    }

    pub(super) fn choose(&self, operator: &Operator, evolves: bool) -> Result<Chosen> {
        const ASKED: &str = "it was asked for";
        const SEPARATES: &str = "the coefficients separate by axis";
        let (mesh, chosen) = (&operator.mesh, |solver, name: &str, reason: &str| Chosen {
            solver,
            name: name.into(),
            reason: reason.into(),
        });
        let diagonal = |separated, reason| {
            Ok(chosen(Solver::AnyShift(Box::new(Diagonal::new(separated)?)), Linear::Diagonal.name(), reason))
        };
        let may_diagonalise =
            self.is_left_open() && !evolves || matches!(self.wish, Wish::BuiltIn(Linear::Diagonal));
        let modal = (mesh.is_high_order() && may_diagonalise).then(|| Separable::new(operator));
        if let Some(Ok(separable)) = modal {
            let reason = if self.is_left_open() { SEPARATES } else { ASKED };
            return Ok(chosen(
                Solver::AnyShift(Box::new(Modal::new(mesh, separable))),
                Linear::Diagonal.name(),
                reason,
            ));
        }
        let (linear, reason) = match &self.wish {
            Wish::Custom(solver) => {
                return Ok(chosen(
                    Solver::Factoring(Box::new(Plugin::new(solver.clone(), operator)?)),
                    solver.name(),
                    ASKED,
                ));
            }
            Wish::BuiltIn(Linear::Diagonal) => {
                let refuse = |reason| {
                    Error::at_key(
                        "solver.linear",
                        format!("the `diagonal` solver does not suit this problem: {reason}"),
                    )
                };
                return diagonal(Separated::new(operator).map_err(refuse)?, ASKED);
            }
            Wish::BuiltIn(Linear::Auto) => {
                let separated = if evolves && mesh.dimension > 1 {
                    Err("the operator changes as the run goes")
                } else if mesh.dimension > 1 && Separable::is_too_graded(mesh) {
                    Err(Separable::TOO_GRADED)
                } else {
                    Separated::new(operator)
                };
                let obstacle = match separated {
                    Ok(separated)
                        if separated.longest_dense_axis() <= LONGEST_DENSE_AXIS[mesh.dimension - 1] =>
                    {
                        return diagonal(separated, SEPARATES);
                    }
                    Ok(_) => "a long axis has no fast transform",
                    Err(obstacle) => obstacle,
                };
                let (linear, reason) = self.general(mesh, evolves);
                (linear, format!("{obstacle}, and {reason}"))
            }
            Wish::BuiltIn(Linear::Lu) if mesh.ranks().are_several() => {
                (Linear::Multigrid, self.general(mesh, evolves).1.to_owned())
            }
            Wish::BuiltIn(Linear::Lu) => (Linear::Cholesky, "a factor was asked for".to_owned()),
            Wish::BuiltIn(linear) => (*linear, ASKED.to_owned()),
        };
        let solver = match linear {
            Linear::Multigrid => {
                mesh.ranks().ensure_memory(multigrid::footprint(mesh).iter().sum(), || {
                    format!("multigrid on {} nodes", mesh.shape_text())
                })?;
                Solver::AnyShift(Box::new(Multigrid::new(operator, &self.interrupt)))
            }
            _ => Solver::Factoring(Box::new(Cholesky::new(operator)?.heeding(&self.interrupt))),
        };
        Ok(chosen(solver, linear.name(), &reason))
    }
}
