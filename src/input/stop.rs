//! `time.stop`: a formula that ends the run once it holds at any node.

use std::sync::Arc;

use crate::error::Result;
use crate::grid::Mesh;
use crate::problem::{Place, SharedFunction};
use crate::simulation::State;
use crate::space::FieldData;
use crate::terms::{Globals, NodeValues};

pub(super) struct StopCondition {
    formula: SharedFunction,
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
            formula: formula.clone(),
            mesh: mesh.clone(),
            values: NodeValues::new(&state.problem, formula),
            globals: Globals::read_by(&state.problem, &formula.needs())?,
            in_holes: mesh.nodes_in_holes().into_iter().chain(mesh.nodes_beyond_walls()).collect(),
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
        let is_between = self.mesh.is_high_order()
            && state.steps() > 0
            && holds_at_an_extremum(&self.formula, state, globals)?;
        Ok(is_between || self.holds.iter().any(|&value| value > 0.0))
    }
}

/// At high order a field passes a level between its nodes first.
fn holds_at_an_extremum(formula: &SharedFunction, state: &State, globals: &[f64]) -> Result<bool> {
    let (needs, mut holds) = (formula.needs(), false);
    let fields: Vec<_> = state.fields().map(|values| FieldData::new(&state.problem.mesh, values)).collect();
    for field in
        needs.values.iter().filter_map(|&field| fields.get(field)).filter(|_| needs.gradients.is_empty())
    {
        for position in [field.position_of_min(), field.position_of_max()] {
            let mut values =
                fields.iter().map(|field| field.at_position(&position)).collect::<Result<Vec<_>>>()?;
            values.extend(globals);
            let (x, mut out) =
                (std::array::from_fn(|axis| position.get(axis).copied().unwrap_or(0.0)), [0.0]);
            formula
                .value_at(&Place { t: state.time(), x, values: &values, gradients: &[], node: 0 }, &mut out);
            holds |= out[0] > 0.0;
        }
    }
    Ok(holds)
}
