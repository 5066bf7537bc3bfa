//! What the time derivatives are of: the fields times their capacities, and quantities in conservative form.

use super::Shared;
use super::nodes::NodeFunction;
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::problem::Problem;

/// The share of a field's size by which it is raised to find its capacity.
const RISE: f64 = 1e-6;

pub(super) struct StorageTerms {
    /// The fields that store themselves.
    plain: Vec<usize>,
    /// Each with its row and its column.
    capacities: Vec<(usize, usize, NodeFunction)>,
    stored: Vec<(usize, NodeFunction)>,
}

impl StorageTerms {
    pub fn new(problem: &Problem, start: (f64, &[f64])) -> Result<Self> {
        let mut terms = Self { plain: Vec::new(), capacities: Vec::new(), stored: Vec::new() };
        for (row, field) in problem.fields.iter().enumerate() {
            terms.plain.extend(field.storage.is_itself().then_some(row));
            for term in field.storage.terms() {
                let function = NodeFunction::new(problem, &term.function, row, Some(start))?;
                match term.column {
                    Some(column) => terms.capacities.push((row, column, function)),
                    None => terms.stored.push((row, function)),
                }
            }
        }
        Ok(terms)
    }

    pub fn add_stored(&mut self, shared: &Shared, factor: f64, out: &mut [f64]) {
        for (row, function) in &mut self.stored {
            function.apply(
                shared,
                shared.layout.part_mut(out, *row),
                #[inline(always)]
                |_, stored, out| update_serial(out, [stored], |sum, [stored]| sum + factor * stored),
            );
        }
    }

    pub fn add_change(
        &mut self,
        shared: &Shared,
        [origin, stored]: [&[f64]; 2],
        factor: f64,
        out: &mut [f64],
    ) {
        let layout = &shared.layout;
        for &row in &self.plain {
            update(
                layout.part_mut(out, row),
                [shared.field(row), layout.part(origin, row)],
                |sum, [now, then]| sum + factor * (now - then),
            );
        }
        for (row, column, function) in &mut self.capacities {
            let (now, then) = (shared.field(*column), layout.part(origin, *column));
            function.apply(
                shared,
                layout.part_mut(out, *row),
                #[inline(always)]
                |span, capacity, out| {
                    let inputs = [capacity, &now[span.range()], &then[span.range()]];
                    update_serial(out, inputs, |sum, [capacity, now, then]| {
                        sum + factor * capacity * (now - then)
                    });
                },
            );
        }
        for (row, function) in &mut self.stored {
            let then = layout.part(stored, *row);
            function.apply(
                shared,
                layout.part_mut(out, *row),
                #[inline(always)]
                |span, now, out| {
                    update_serial(out, [now, &then[span.range()]], |sum, [now, then]| {
                        sum + factor * (now - then)
                    })
                },
            );
        }
    }

    /// For each field, the largest that its equation stores of a small rise in it, in the state that was taken in.
    pub fn typical_capacities(&mut self, shared: &mut Shared, typical: &[f64]) -> Vec<f64> {
        let (layout, origin) = (shared.layout.clone(), shared.values.clone());
        let [mut stored, mut change] = [(); 2].map(|()| layout.zeros());
        self.add_stored(shared, 1.0, &mut stored);
        let capacity = |field: usize| {
            if self.plain.contains(&field) {
                return 1.0;
            }
            let rise = RISE * typical[field];
            update(layout.part_mut(&mut shared.values, field), [], |value, []| value + rise);
            change.fill(0.0);
            self.add_change(shared, [&origin, &stored], rise.recip(), &mut change);
            shared.values.copy_from_slice(&origin);
            update(&mut change, [], |value, []| if value.is_finite() { value } else { 0.0 });
            layout.magnitude(&change, field)
        };
        (0..layout.components()).map(capacity).collect()
    }
}
