//! How a real, scalar field of the core comes from what was stated.

use std::ops::Range;

use super::Problem;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Purpose {
    /// It was declared, or is a part of a field that was.
    #[default]
    Stated,
    /// The time derivative of another.
    Rate,
    /// An inner derivative, or one that a condition reads.
    Auxiliary,
}

/// The default is that of a real, scalar field which has its own equation.
#[derive(Clone, Default)]
pub(crate) struct Descent {
    pub purpose: Purpose,
    /// The name of the field that was declared, if that is another.
    pub owner: Option<String>,
    /// That of the field whose equation it has, if that is yet another.
    pub lender: Option<String>,
    /// The parts of the same vector or complex field, if there are several. They share one size.
    pub whole: Range<usize>,
    /// For a component of a vector, its axis.
    pub axis: Option<usize>,
    /// For a time derivative, the part of the declared field that it is of.
    pub rate_of: Option<usize>,
    /// The field that has the equation which was stated for this one, if that is another.
    pub row: Option<usize>,
}

impl Descent {
    /// Whether `grid.tolerance` is for it. A derivative is rougher than its field, and may have no grid that holds that.
    pub fn is_stated(&self) -> bool {
        self.purpose == Purpose::Stated
    }

    pub fn is_auxiliary(&self) -> bool {
        self.purpose == Purpose::Auxiliary
    }

    /// The problem-file key of a `setting` of the field with this `name`.
    pub fn key(&self, name: &str, setting: &str) -> String {
        let lender = self.lender.as_deref().filter(|_| setting == "equation");
        let setting =
            if self.purpose == Purpose::Rate && setting == "initial" { "initial_rate" } else { setting };
        format!("fields.{}.{setting}", lender.or(self.owner.as_deref()).unwrap_or(name))
    }

    /// What messages about the conditions of that field call it.
    pub fn subject<'a>(&'a self, name: &'a str) -> &'a str {
        self.owner.as_deref().filter(|_| self.purpose != Purpose::Stated).unwrap_or(name)
    }
}

impl Problem {
    /// The largest magnitude of the other parts of the vector or the complex field that a `field` of the state `u` belongs to.
    pub(crate) fn size_of_siblings(&self, u: &[f64], field: usize) -> f64 {
        let siblings = self
            .fields
            .get(field)
            .map_or(0..0, |field| field.descent.whole.clone())
            .filter(|&part| part != field);
        siblings.map(|part| self.layout().magnitude(u, part)).fold(0.0, f64::max)
    }

    /// Gives all parts of each such field the largest of their `sizes`.
    pub(crate) fn share_sizes(&self, sizes: &mut [f64]) {
        for whole in self.fields.iter().map(|field| field.descent.whole.clone()) {
            let largest = crate::compute::max_magnitude_serial(sizes[whole.clone()].iter().copied());
            sizes[whole].fill(largest);
        }
    }
}
