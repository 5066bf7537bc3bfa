//! Changes to the state of a run by hand.

use super::{Edits, Run};
use crate::error::Result;
use crate::grid::leading;
use crate::problem::Sites;
use crate::reads::strictly;
use crate::simulation::engine::Engine;
use crate::space::admit;

impl Run<'_> {
    /// The values of a field at its [nodes](crate::FieldData::nodes), to change in place. The next step restores the Dirichlet data,
    /// and ignores the nodes inside holes, which are zero here.
    pub fn values_mut(&mut self, name: &str) -> Result<&mut [f64]> {
        let (range, own) = (self.range_of(name)?, self.problem.mesh.slab.own_nodes());
        self.edits = Edits::SinceLastStep;
        Ok(&mut self.engine.state.values[range][own])
    }

    /// Replaces each value of a field by `change(position, value)`.
    pub fn modify<const D: usize>(
        &mut self,
        name: &str,
        mut change: impl FnMut([f64; D], f64) -> f64,
    ) -> Result<()> {
        let (problem, mesh) = (self.problem.clone(), self.problem.mesh.clone());
        mesh.require_dimension(D)?;
        let mut outcome = Ok(());
        for (value, node) in self.values_mut(name)?.iter_mut().zip(mesh.slab.own_nodes()) {
            match strictly(
                "the closure of `modify`",
                |id| problem.has_register(id),
                || change(leading(mesh.coordinates(mesh.lattice.index(node))), *value),
            ) {
                Ok(changed) => *value = changed,
                Err(error) if mesh.has_node(node) => outcome = outcome.and(Err(error)),
                Err(_) => {}
            }
        }
        let outcome = mesh.ranks().agree(outcome);
        self.problem.layout().exchange(&mut self.engine.state.values);
        outcome
    }

    pub(super) fn take_in_edits(&mut self) -> Result<()> {
        if self.problem.mesh.ranks().any(self.edits == Edits::SinceLastStep) {
            let Engine { system, state, .. } = &mut self.engine;
            system.impose_boundary(state.time, &mut state.values)?;
            let (sites, in_holes) = (Sites::nodes(&state.problem.mesh), state.problem.mesh.nodes_in_holes());
            for (field, values) in
                state.problem.fields.iter().zip(state.problem.layout().fields_mut(&mut state.values))
            {
                admit(&state.problem.mesh, &sites, &in_holes, values, || {
                    (field.key("initial"), format!("the changed field `{}`", field.name))
                })?;
            }
            self.engine.make_consistent()?;
            self.engine.restart();
            self.engine.stop = None;
            self.chooser.iter_mut().try_for_each(|chooser| chooser.take_in_edit(&mut self.engine))?;
            self.edits = Edits::Earlier;
        }
        Ok(())
    }
}
