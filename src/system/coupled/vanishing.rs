//! The nodes at which the storage of a field vanishes, as in saturated soil. There it follows the other nodes at once,
//! and may jump, so the error of a step is not measured there.

use crate::compute::{copy, update};
use crate::error::Result;
use crate::ode::Implicit;
use crate::problem::Problem;
use crate::terms::Terms;

/// The storage vanishes where a rise of the fields by this share of their size does not change it.
const RISE: f64 = 1e-7;

#[derive(Default)]
pub(super) struct Vanishing {
    /// For each entry of the last state, 1 if it is free and has no storage, or else 0. Empty if none can be so.
    marks: Vec<f64>,
    raised: Vec<f64>,
    stored: Vec<f64>,
    is_anywhere: bool,
}

impl Vanishing {
    pub fn new(problem: &Problem) -> Self {
        if problem.fields.iter().all(|field| field.storage.terms().is_empty()) {
            return Self::default();
        }
        let [marks, raised, stored] = [(); 3].map(|()| problem.layout().zeros());
        Self { marks, raised, stored, is_anywhere: false }
    }

    /// As last measured, if there are any.
    pub fn marks(&self) -> Option<&[f64]> {
        self.is_anywhere.then_some(&self.marks)
    }

    pub fn measure(&mut self, problem: &Problem, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        if self.marks.is_empty() {
            return Ok(());
        }
        let (layout, general) = (problem.layout(), terms.general());
        self.stored.fill(0.0);
        general.take_in(t, u, None)?;
        general.add_stored(1.0, &mut self.stored);
        copy(&mut self.raised, u);
        // Each has a rise of its own, or those of two fields could cancel.
        for (field, raised) in layout.fields_mut(&mut self.raised).enumerate() {
            let size = Some(layout.magnitude(u, field)).filter(|&size| size > 0.0).unwrap_or(1.0);
            update(raised, [], |value, []| value + RISE * size * (2.0 + field as f64).sqrt());
        }
        general.take_in(t, &self.raised, None)?;
        self.marks.fill(0.0);
        general.add_storage_change([u, &self.stored], 1.0, &mut self.marks);
        for (field, (model, marks)) in
            problem.fields.iter().zip(layout.fields_mut(&mut self.marks)).enumerate()
        {
            let stores_own = model
                .equation
                .as_ref()
                .map_or(model.evolves, |equation| equation.stored_fields.contains(&field));
            update(marks, [], |change, []| f64::from(change == 0.0 && stores_own));
        }
        terms.clear_known(Implicit::Whole, &mut self.marks);
        self.is_anywhere = layout.max_norm(&self.marks, |_| 1.0) > 0.0;
        Ok(())
    }
}
