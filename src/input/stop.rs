//! `time.stop`: a formula that ends the run once it holds at any node.

use std::sync::Arc;

use crate::error::Result;
use crate::grid::Mesh;
use crate::problem::SharedFunction;
use crate::simulation::State;
use crate::terms::{Globals, NodeValues};

pub(super) struct StopCondition {
    mesh: Arc<Mesh>,
    values: NodeValues,
    globals: Globals,
    in_holes: Vec<usize>,
    holds: Vec<f64>,
}

impl StopCondition {
    /// For the states on the grid of this one.
    pub fn new(formula: &SharedFunction, state: &State) -> Result<Self> {
        let mesh = &state.problem.mesh;
        Ok(Self {
            mesh: mesh.clone(),
            values: NodeValues::new(mesh, formula),
            globals: Globals::read_by(&state.problem, &formula.needs())?,
            in_holes: mesh.nodes_in_holes(),
            holds: vec![0.0; mesh.len()],
        })
    }

    pub fn is_for(&self, state: &State) -> bool {
        Arc::ptr_eq(&self.mesh, &state.problem.mesh)
    }

    pub fn holds(&mut self, state: &State) -> Result<bool> {
        let globals = self.globals.evaluate(state.time(), &state.values)?;
        self.values.write(state.time(), [state.field_values(), globals], &mut self.holds);
        self.in_holes.iter().for_each(|&node| self.holds[node] = 0.0);
        Ok(self.holds.iter().any(|&value| value > 0.0))
    }
}
