//! The tables and maps of a problem, and where its functions read them.

use std::sync::Arc;

use super::{Initial, Place, Problem, SharedFunction};
use crate::data::{Data, Map, Table, Values};
use crate::error::{Error, Result};
use crate::grid::Side;

#[derive(Clone, Default)]
pub(crate) struct Measured {
    pub data: Vec<Data>,
    /// Evaluating these makes every call of data or of a named closure that the formulas need in a state.
    pub readers: Vec<(SharedFunction, Reach)>,
    /// Those of them that call a closure, with its name.
    pub closure_calls: Vec<(String, SharedFunction)>,
    /// Whether a formula calls a function that the grid defines.
    pub calls_grid: bool,
    /// For each axis, the places of the delta functions along it. `None` is one that moves.
    pub delta_places: [Vec<Option<f64>>; 3],
}

/// Where and when a function counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Reach {
    #[default]
    Everywhere,
    AtStart,
    /// On the sides that get the condition which a field states for this one.
    Side {
        field: usize,
        stated_for: Side,
    },
    /// Where the global with this number is measured.
    Global(usize),
}

impl Problem {
    /// Names a table that its closures read. A run then stores it in the result, refuses to resume if it has changed,
    /// and warns of a read beyond its range.
    pub fn with_table(self, name: &str, table: &Table) -> Result<Self> {
        self.with_data(name, Values::Table(table.clone()))
    }

    /// The same for a map.
    pub fn with_map<const D: usize>(self, name: &str, map: &Map<D>) -> Result<Self> {
        self.with_data(name, Values::Map(map.0.clone()))
    }

    fn with_data(mut self, name: &str, values: Values) -> Result<Self> {
        let is_taken = self.measured.data.iter().any(|data| data.name == name);
        if is_taken || name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            let message = format!(
                "data cannot be called {name:?}: each needs a name of its own, of letters, digits and `_`"
            );
            return Err(Error::at_key("data", message));
        }
        Arc::make_mut(&mut self.measured).data.push(Data { name: name.to_owned(), values });
        Ok(self)
    }

    /// Calls each exact solution at one node. No step does, so this shows early whether one reads a scalar.
    pub(crate) fn try_exact_solutions(&self, t: f64) {
        let mesh = &self.mesh;
        let Some(node) = mesh.slab.own_nodes().find(|&node| mesh.has_node(node)) else { return };
        let place =
            Place { t, x: mesh.coordinates(mesh.lattice.index(node)), values: &[], gradients: &[], node };
        let exact = self.fields.iter().filter_map(|field| field.exact.as_ref());
        exact.filter(|exact| exact.needs().is_closure).for_each(|exact| exact.value_at(&place, &mut [0.0]));
    }

    /// All functions that may read a table or a map.
    pub(crate) fn readers(&self) -> Vec<(SharedFunction, Reach)> {
        let mut all = self.functions();
        all.extend(self.fields.iter().filter_map(|field| Some((field.exact.clone()?, Reach::Everywhere))));
        all.extend(
            (0..)
                .zip(&*self.globals)
                .map(|(number, global)| (global.function.clone(), Reach::Global(number))),
        );
        all.retain(|(function, _)| function.needs().is_closure);
        [self.measured.readers.clone(), all].concat()
    }

    /// All that shape the solution.
    pub(crate) fn functions(&self) -> Vec<(SharedFunction, Reach)> {
        let general = self.general.iter().flat_map(|general| general.functions());
        let mut all: Vec<_> =
            general.chain([&self.source]).map(|function| (function.clone(), Reach::Everywhere)).collect();
        for (field, model) in self.fields.iter().enumerate() {
            let coefficients = model.diffusion.entries().chain(&model.velocity).map(|entry| entry.function());
            let amplitudes = model.noise.iter().map(|term| term.amplitude.clone());
            let stored = model.storage.terms().iter().map(|term| term.function.clone());
            all.extend(
                coefficients.chain(stored).chain(amplitudes).map(|function| (function, Reach::Everywhere)),
            );
            if let Initial::Function(function) = &model.initial {
                all.push((function.clone(), Reach::AtStart));
            }
            for group in model.conditions() {
                let reach = Reach::Side { field, stated_for: group.stated_for };
                all.extend(group.condition.functions().into_iter().map(|function| (function, reach)));
            }
        }
        all
    }
}
