//! A linear solver of the user's own.

use std::sync::Arc;

use super::{Backend, Costs, Factor, Footprint};
use crate::error::Result;
use crate::grid::Mesh;
use crate::space::{Matrix, Numbering, Operator};

/// A solver for sparse, symmetric, positive definite systems, to use in place of the built-in ones.
///
/// Hand it to [`Simulation::custom_linear_solver`](crate::Simulation::custom_linear_solver).
pub trait LinearSolver: Send + Sync {
    /// The name for logs and summaries.
    fn name(&self) -> &str;

    /// Prepares to solve with `matrix`. The result is reused until the matrix changes.
    fn factor(&self, matrix: SparseMatrix) -> Result<Box<dyn Factorization>>;
}

/// A matrix that a [`LinearSolver`] has made ready.
pub trait Factorization: Send {
    /// Replaces the right-hand side by the solution.
    fn solve(&mut self, values: &mut [f64]) -> Result<()>;
}

/// `M + cA` for the unknowns of one field, in the order of their nodes.
#[derive(Clone, Debug)]
pub struct SparseMatrix(Matrix);

impl SparseMatrix {
    /// The number of rows, and of columns.
    pub fn size(&self) -> usize {
        self.0.rows()
    }

    /// The entries of a row as `(column, value)`, from left to right. A row past the last has none.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let entries = if row < self.size() { self.0.indptr().outer_inds_sz(row) } else { 0..0 };
        entries.map(|entry| (self.0.indices()[entry] as usize, self.0.data()[entry]))
    }
}

/// The matrix and the adapter. What the user's solver adds is unknown.
pub(super) fn estimate(mesh: &Mesh, couples_axes: bool) -> Footprint {
    let nodes = mesh.len() as f64;
    let entries = nodes * (1 + 2 * mesh.dimension * if couples_axes { mesh.dimension } else { 1 }) as f64;
    Footprint { kept: 28.0 * nodes + 12.0 * entries, passing: 32.0 * entries }
}

pub(super) struct Plugin {
    solver: Arc<dyn LinearSolver>,
    numbering: Arc<Numbering>,
}

impl Plugin {
    pub fn new(solver: Arc<dyn LinearSolver>, operator: &Operator) -> Result<Self> {
        Ok(Self { solver, numbering: Arc::new(Numbering::natural(operator)?) })
    }
}

impl Backend for Plugin {
    fn costs(&self) -> Costs {
        // A guess, since nothing is known of the solver.
        Costs { solve: 10.0, factor: 30.0, refresh: 0.0, bytes: 500.0 * self.numbering.nodes.len() as f64 }
    }

    fn factor(&mut self, operator: &Operator, c: f64) -> Result<Box<dyn Factor>> {
        let factorization = self.solver.factor(SparseMatrix(operator.assemble(c, &self.numbering)))?;
        let masses = operator.masses(&self.numbering.nodes);
        let rows = vec![0.0; masses.len()];
        Ok(Box::new(PluginFactor { factorization, numbering: self.numbering.clone(), masses, rows }))
    }
}

struct PluginFactor {
    factorization: Box<dyn Factorization>,
    numbering: Arc<Numbering>,
    masses: Vec<f64>,
    rows: Vec<f64>,
}

impl Factor for PluginFactor {
    fn solve(&mut self, values: &mut [f64]) -> Result<()> {
        let nodes = &self.numbering.nodes;
        for ((row, &node), mass) in self.rows.iter_mut().zip(nodes).zip(&self.masses) {
            *row = mass * values[node as usize];
        }
        self.factorization.solve(&mut self.rows)?;
        self.rows.iter().zip(nodes).for_each(|(&row, &node)| values[node as usize] = row);
        Ok(())
    }
}
