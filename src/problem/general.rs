//! What an equation `d/dt S = div F + f` has besides diffusion, a velocity and a source.

use std::collections::{BTreeMap, BTreeSet};

use super::Argument;
use super::SharedFunction;

/// What the time derivative in a field's equation is of.
#[derive(Clone, Default)]
pub(crate) enum Storage {
    #[default]
    Itself,
    /// With none, the equation holds at each moment.
    Terms(Vec<StorageTerm>),
}

/// The factor on the time derivative of the field `column`, or without one a quantity that is stored.
#[derive(Clone)]
pub(crate) struct StorageTerm {
    pub function: SharedFunction,
    pub column: Option<usize>,
}

impl Storage {
    /// A factor on the time derivative of its own field, whose number is set once that is known.
    pub(super) fn capacity(function: SharedFunction) -> Self {
        Self::Terms(vec![StorageTerm { function, column: Some(0) }])
    }

    pub(super) fn quantity(function: SharedFunction) -> Self {
        Self::Terms(vec![StorageTerm { function, column: None }])
    }

    pub fn terms(&self) -> &[StorageTerm] {
        if let Self::Terms(terms) = self { terms } else { &[] }
    }

    pub fn is_itself(&self) -> bool {
        matches!(self, Self::Itself)
    }

    pub fn is_none(&self) -> bool {
        !self.is_itself() && self.terms().is_empty()
    }
}

/// The functions in here read the fields, and after them the inner quantities.
#[derive(Clone, Default)]
pub(crate) struct General {
    /// Each reads only those before it.
    pub inner: Vec<Inner>,
    pub rows: Balance,
    pub watched: Vec<Watched>,
    /// The fields whose roots or powers are taken as if they were not negative.
    pub densities: BTreeSet<usize>,
}

/// For some fields or inner quantities, the divergence of a flux plus a function at the nodes.
#[derive(Clone, Default)]
pub(crate) struct Balance {
    pub fluxes: Vec<AxisFlux>,
    pub locals: Vec<(usize, SharedFunction)>,
}

/// One component of the fluxes.
#[derive(Clone)]
pub(crate) struct AxisFlux {
    pub axis: usize,
    /// For each result: whose flux it is, and whether it may need upwinding.
    pub rows: Vec<(usize, bool)>,
    pub on_edges: SharedFunction,
    /// The same in terms of the fields' own gradients, which is what the sides give.
    pub expanded: SharedFunction,
}

impl AxisFlux {
    pub(super) fn of_closure(axis: usize, rows: Vec<(usize, bool)>, function: &SharedFunction) -> Self {
        Self { axis, rows, on_edges: function.clone(), expanded: function.clone() }
    }
}

/// A nested derivative, or an expression that is differentiated.
#[derive(Clone)]
pub(crate) struct Inner {
    pub balance: Balance,
    /// Whether a preconditioner must solve for it, in order to couple only neighbouring nodes.
    pub is_unknown: bool,
}

/// A term in which a step could pass over something. Its results belong to the fields from `field` on.
#[derive(Clone)]
pub(crate) struct Watched {
    pub field: usize,
    pub role: Role,
    pub function: SharedFunction,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Flux,
    Rate,
}

impl Balance {
    pub fn functions(&self) -> impl Iterator<Item = &SharedFunction> {
        self.fluxes.iter().map(|flux| &flux.on_edges).chain(self.locals.iter().map(|(_, function)| function))
    }
}

impl General {
    pub fn functions(&self) -> impl Iterator<Item = &SharedFunction> {
        self.inner.iter().flat_map(|inner| inner.balance.functions()).chain(self.rows.functions())
    }

    /// The fields whose slope along a face carries another field through it.
    pub fn stream_functions(&self) -> Vec<usize> {
        let mut found = Vec::new();
        for flux in &self.rows.fluxes {
            let Some((entries, slopes)) = flux.on_edges.partials() else { continue };
            let gradients = flux.on_edges.needs().gradients;
            for (number, entry) in entries.iter().enumerate() {
                let (Argument::Gradient(by), (row, _)) = (entry.by, flux.rows[entry.result]) else {
                    continue;
                };
                let carries = || {
                    slopes.select(&[Some(number)]).is_some_and(|slope| slope.needs().values.contains(&row))
                };
                let (field, along) = gradients[by];
                if along != flux.axis && field != row && !found.contains(&field) && carries() {
                    found.push(field);
                }
            }
        }
        found
    }

    pub fn has_flux(&self, field: usize) -> bool {
        self.rows.fluxes.iter().flat_map(|flux| &flux.rows).any(|&(row, _)| row == field)
    }
}

/// What is known of an equation that was written as a formula.
#[derive(Clone)]
pub(crate) struct Equation {
    /// How it was read, a term a line.
    pub lines: Vec<String>,
    pub reads: Reads,
    /// The constant factor on its time derivative, which it was divided by.
    pub divisor: f64,
    /// The fields whose time derivatives it has.
    pub stored_fields: BTreeSet<usize>,
    /// Along each axis.
    pub has_flux: [bool; 3],
    /// Whether its highest derivative is in that flux.
    pub is_divergence_form: bool,
    /// For each axis along which it is of first order in its field, the speed at which that is carried.
    pub speeds: Vec<(usize, SharedFunction)>,
    /// Likewise the factors on its first derivatives that are not in the flux.
    pub drifts: Vec<(usize, SharedFunction)>,
}

/// For each field that something reads, the highest order of its derivatives along each axis.
#[derive(Clone, Default)]
pub(crate) struct Reads(BTreeMap<usize, [usize; 3]>);

impl Reads {
    pub fn raise(&mut self, field: usize, orders: [usize; 3]) {
        self.0
            .entry(field)
            .or_default()
            .iter_mut()
            .zip(orders)
            .for_each(|(most, order)| *most = order.max(*most));
    }

    pub fn of(&self, field: usize) -> Option<[usize; 3]> {
        self.0.get(&field).copied()
    }

    pub fn highest(&self) -> usize {
        self.0.values().flatten().copied().max().unwrap_or(0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, [usize; 3])> {
        self.0.iter().map(|(&field, &orders)| (field, orders))
    }
}
