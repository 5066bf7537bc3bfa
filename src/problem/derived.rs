//! Results and stored fields, which are worked out from a state and act on nothing.

use super::{Descent, FieldModel, Global, Problem, Rule, SharedFunction};
use crate::grid::Side;

/// Its functions read the fields, then its arrays as if they were further fields, and then its globals in the same way.
#[derive(Clone, Default)]
pub(crate) struct Derived {
    /// Each reads only those before it.
    pub arrays: Vec<Array>,
    /// Those of the problem, and then its own.
    pub globals: Vec<Global>,
    /// Which of the problem's are solved for with its fields.
    pub are_coupled: Vec<bool>,
    pub results: Vec<Quoted>,
    /// The name of each field to store, with its array.
    pub fields: Vec<(String, usize)>,
}

/// A value at each node.
#[derive(Clone)]
pub(crate) enum Array {
    /// The time derivative of this field.
    Rate(usize),
    /// With the axis along which it is differentiated, if it holds derivatives itself.
    Formula(SharedFunction, Option<usize>),
}

/// One real number among the results.
#[derive(Clone)]
pub(crate) struct Quoted {
    pub name: String,
    pub global: usize,
    /// The error that it may have, relative to itself.
    pub tolerance: Option<f64>,
}

impl Derived {
    pub fn is_empty(&self) -> bool {
        self.results.is_empty() && self.fields.is_empty()
    }

    fn is_coupled(&self, global: usize) -> bool {
        self.are_coupled.get(global) == Some(&true)
    }

    /// Each flux that a state does not hold: its number among the globals, its field and its side.
    pub fn fluxes(&self) -> impl Iterator<Item = (usize, usize, Side)> {
        self.globals.iter().enumerate().filter_map(|(number, global)| match global.rule {
            Rule::Flux { field, side } if !self.is_coupled(number) => Some((number, field, side)),
            _ => None,
        })
    }

    /// Whether it reads a time derivative or a flux, which only the equations can tell.
    pub fn needs_equations(&self) -> bool {
        self.fluxes().next().is_some() || self.reads_rates()
    }

    pub fn reads_rates(&self) -> bool {
        self.arrays.iter().any(|array| matches!(array, Array::Rate(_)))
    }
}

impl Problem {
    /// The problem whose fields and globals the functions of its [`Derived`] read. A flux counts as coupled, since it is put into the state.
    pub(crate) fn with_arrays(&self) -> Self {
        let fields =
            self.fields.iter().cloned().chain(std::iter::repeat_n(self.array(""), self.derived.arrays.len()));
        let global = |(number, own): (usize, &Global)| Global {
            is_coupled: self.derived.is_coupled(number) || matches!(own.rule, Rule::Flux { .. }),
            ..own.clone()
        };
        Self {
            fields: fields.collect(),
            globals: self.derived.globals.iter().enumerate().map(global).collect(),
            ..self.clone()
        }
    }

    /// What a result shows: the fields that are only stored follow its own.
    pub(crate) fn with_stored_fields(&self) -> Self {
        let stored = self.derived.fields.iter().map(|(name, _)| self.array(name));
        Self { fields: self.fields.iter().cloned().chain(stored).collect(), ..self.clone() }
    }

    fn array(&self, name: &str) -> FieldModel {
        FieldModel {
            name: name.to_owned(),
            descent: Descent::default(),
            evolves: false,
            ..self.fields[0].made_constant(self.mesh.dimension)
        }
    }
}
