//! A field whose held nodes have the values at their own places, and not those on the curved wall beside them.

use std::sync::Arc;

use crate::compute::copy;
use crate::grid::{Footing, Mesh};
use crate::problem::Problem;

pub(crate) struct Extended {
    mesh: Arc<Mesh>,
    footing: Arc<Footing>,
    pub values: Vec<f64>,
}

impl Extended {
    /// `None` if no curved wall holds the `field`.
    pub fn of(problem: &Problem, field: usize) -> Option<Self> {
        let footing = problem.footing(field)?;
        Some(Self { mesh: problem.mesh.clone(), footing, values: vec![0.0; problem.mesh.len()] })
    }

    /// All ranks must call this. It is linear, and so serves the change of a field too.
    pub fn take_in(&mut self, field: &[f64]) -> &[f64] {
        copy(&mut self.values, field);
        self.footing.extend(&self.mesh, field, &mut self.values);
        self.mesh.slab.exchange(&mut self.values);
        &self.values
    }
}

/// The same for all fields of a state, and whatever follows them there.
pub(crate) struct ExtendedState {
    mesh: Arc<Mesh>,
    /// Empty if no curved wall holds any.
    footings: Vec<Option<Arc<Footing>>>,
    values: Vec<f64>,
}

impl ExtendedState {
    pub fn of(problem: &Problem) -> Self {
        let footings =
            Some(problem.footings()).filter(|all| all.iter().any(Option::is_some)).unwrap_or_default();
        Self { mesh: problem.mesh.clone(), footings, values: Vec::new() }
    }

    /// All ranks must call this.
    pub fn take_in<'a>(&'a mut self, state: &'a [f64]) -> &'a [f64] {
        self.values.resize(if self.footings.is_empty() { 0 } else { state.len() }, 0.0);
        copy(&mut self.values, &state[..if self.footings.is_empty() { 0 } else { state.len() }]);
        let fields = state.chunks(self.mesh.len()).zip(self.values.chunks_mut(self.mesh.len()));
        for (footing, (field, out)) in
            self.footings.iter().zip(fields).filter_map(|(footing, own)| Some((footing.as_ref()?, own)))
        {
            footing.extend(&self.mesh, field, out);
            self.mesh.slab.exchange(out);
        }
        self.last_or(state)
    }

    /// The extension of the `state` that was taken in last.
    pub fn last_or<'a>(&'a self, state: &'a [f64]) -> &'a [f64] {
        if self.footings.is_empty() { state } else { &self.values }
    }
}
