//! The storage `S(u)`, whose time derivative an equation gives. Unless the problem is general, it is the field itself.

use super::term::{Dependence, Perturbation, Term};
use crate::compute::{copy, update};
use crate::problem::Problem;

pub(crate) struct Storage;

impl Storage {
    pub fn add_value(&self, u: &[f64], factor: f64, out: &mut [f64]) {
        update(out, [u], |sum, [u]| sum + factor * u);
    }

    /// The first term of a sum need not add.
    pub(super) fn write_tangent(&self, by: Perturbation<'_>, out: &mut [f64]) {
        copy(out, by.v);
    }
}

impl Term for Storage {
    fn dependence(_: &Problem) -> Dependence {
        Dependence::default()
    }

    fn add_tangent(&mut self, by: Perturbation<'_>, factor: f64, out: &mut [f64]) {
        self.add_value(by.v, factor, out);
    }
}
