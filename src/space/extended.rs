//! Fields whose held nodes have the values at their own places, and not those on the curved wall beside them.

use std::sync::Arc;

use crate::compute::copy;
use crate::grid::{EmbeddedBoundary, Mesh};
use crate::problem::Problem;

pub(crate) struct Extended {
    mesh: Arc<Mesh>,
    /// Empty if no curved wall holds any.
    embedded_boundaries: Vec<Option<Arc<EmbeddedBoundary>>>,
    pub values: Vec<f64>,
}

impl Extended {
    /// For one `field`. `None` if no curved wall holds it.
    pub fn of_field(problem: &Problem, field: usize) -> Option<Self> {
        let embedded_boundaries = vec![Some(problem.embedded_boundary(field)?)];
        Some(Self { mesh: problem.mesh.clone(), embedded_boundaries, values: vec![0.0; problem.mesh.len()] })
    }

    /// For all fields of a state, and whatever follows them there.
    pub fn of_state(problem: &Problem) -> Self {
        let embedded_boundaries = Some(problem.embedded_boundaries())
            .filter(|all| all.iter().any(Option::is_some))
            .unwrap_or_default();
        Self { mesh: problem.mesh.clone(), embedded_boundaries, values: Vec::new() }
    }

    /// All ranks must call this. It is linear, and so serves a change too.
    pub fn take_in<'a>(&'a mut self, state: &'a [f64]) -> &'a [f64] {
        if self.embedded_boundaries.is_empty() {
            return state;
        }
        self.values.resize(state.len(), 0.0);
        copy(&mut self.values, state);
        let fields = state.chunks(self.mesh.len()).zip(self.values.chunks_mut(self.mesh.len()));
        for (embedded, (field, out)) in self
            .embedded_boundaries
            .iter()
            .zip(fields)
            .filter_map(|(embedded, own)| Some((embedded.as_ref()?, own)))
        {
            embedded.extend(&self.mesh, field, out);
            self.mesh.slab.exchange(out);
        }
        &self.values
    }

    /// The extension of the `state` that was taken in last.
    pub fn last_or<'a>(&'a self, state: &'a [f64]) -> &'a [f64] {
        if self.embedded_boundaries.is_empty() { state } else { &self.values }
    }
}
