//! What a flux along one axis is differentiated by, and the change of each of those at the flux points.

use crate::linearisation::{Change, Linearisation, Term};
use crate::problem::{Argument, Partials};
use crate::space::Operation;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Column {
    Value(usize),
    /// A derivative of a field, with its axis.
    Slope(usize, usize),
    Global(usize),
    /// What upwinding reads besides: the rise of a field along the edge, its limited value from below or from above, and the
    /// weight of the link of the flux's own field.
    Rise(usize),
    Limited(usize, bool),
    Link,
}

/// The derivative of result `r` by column `c` is the array `r * len + c`.
#[derive(Default)]
pub(super) struct Columns(Vec<Column>);

impl Columns {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Adds a column unless it is there, and gives its number.
    pub fn add(&mut self, column: Column) -> usize {
        self.0.iter().position(|&own| own == column).unwrap_or_else(|| {
            self.0.push(column);
            self.0.len() - 1
        })
    }

    /// Adds those of some `partials`, and gives the number for each entry.
    pub fn add_all(&mut self, partials: &Partials) -> Vec<usize> {
        let column = |by: Argument| match by {
            Argument::Value(field) => Column::Value(field),
            Argument::Gradient(number) => {
                Column::Slope(partials.needs.gradients[number].0, partials.needs.gradients[number].1)
            }
            Argument::Global(number) => Column::Global(number),
        };
        partials.entries.iter().map(|entry| self.add(column(entry.by))).collect()
    }

    pub fn get(&self, number: usize) -> Column {
        self.0[number]
    }
}

impl Column {
    /// Its change at the flux points along `axis`, unless it belongs to upwinding. At degree 1, a slope along that axis is given
    /// as the rise.
    pub fn term(self, of: &mut Linearisation, axis: usize) -> Option<Term> {
        let at_nodes = match self {
            Self::Value(field) => of.extended(field),
            Self::Slope(field, along) if along != axis => of.derivative_on_face((field, along), axis),
            Self::Slope(field, _) if of.mesh.is_high_order_along(axis) => {
                return Some(of.line(Operation::Slopes, axis, of.value(field)).term());
            }
            Self::Slope(field, _) | Self::Rise(field) => return Some(of.extended(field).rise(axis)),
            Self::Global(number) => return of.global(number).map(Change::term),
            Self::Limited(..) | Self::Link => return None,
        };
        Some(of.staggered(&[axis], at_nodes))
    }
}
