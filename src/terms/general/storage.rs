//! What the time derivatives are of: the fields times their capacities, and quantities in conservative form.

use super::Shared;
use super::nodes::NodeFunction;
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::linearisation::Linearisation;
use crate::problem::Problem;
use crate::problem::finite_or_zero;

pub(super) struct StorageTerms {
    /// The fields that store themselves.
    plain: Vec<usize>,
    /// Each with its row and its column.
    capacities: Vec<(usize, usize, NodeFunction)>,
    stored: Vec<(usize, NodeFunction)>,
    /// Whether one of those may read the time, also through a derivative at a side or an inner quantity.
    pub reads_time: bool,
}

impl StorageTerms {
    pub fn new(problem: &Problem, start: (f64, &[f64])) -> Result<Self> {
        let mut terms =
            Self { plain: Vec::new(), capacities: Vec::new(), stored: Vec::new(), reads_time: false };
        for (row, field) in problem.fields.iter().enumerate() {
            terms.plain.extend(field.storage.is_itself().then_some(row));
            for term in field.storage.terms() {
                let function = NodeFunction::new(problem, &term.function, row, Some(start))?;
                match term.column {
                    Some(column) => terms.capacities.push((row, column, function)),
                    None => {
                        let needs = term.function.needs();
                        terms.reads_time |= needs.time
                            || !needs.gradients.is_empty()
                            || needs.fields_spanned() > problem.fields.len();
                        terms.stored.push((row, function));
                    }
                }
            }
        }
        Ok(terms)
    }

    /// Adds `factor * S` for a `state` at time `t`, or for the one that was taken in.
    pub fn add_stored(
        &mut self,
        shared: &Shared,
        state: Option<(f64, &[f64])>,
        factor: f64,
        out: &mut [f64],
    ) {
        let (t, values) =
            state.map_or((shared.t, [&shared.values[..], shared.smooth_values()]), |(t, u)| (t, [u, u]));
        for (row, function) in &mut self.stored {
            function.apply_to(
                (&shared.mesh, t),
                values,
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

    /// As [`GeneralTerms::fold_storage`](super::GeneralTerms::fold_storage).
    pub fn fold(&mut self, shared: &Shared, stored: &[f64], capacities: &[f64], rhs: &mut [f64]) {
        for (row, _, function) in &mut self.capacities {
            let (x, share) = (shared.field(*row), capacities[*row].recip());
            function.apply(
                shared,
                shared.layout.part_mut(rhs, *row),
                #[inline(always)]
                |span, capacity, rhs| {
                    update_serial(rhs, [capacity, &x[span.range()]], |r, [capacity, x]| {
                        x - share * capacity * (x - r)
                    })
                },
            );
        }
        for (row, function) in &mut self.stored {
            let (x, then, share) =
                (shared.field(*row), shared.layout.part(stored, *row), capacities[*row].recip());
            function.apply(
                shared,
                shared.layout.part_mut(rhs, *row),
                #[inline(always)]
                |span, now, rhs| {
                    update_serial(rhs, [now, &then[span.range()], &x[span.range()]], |_, [now, then, x]| {
                        x - share * (now - then)
                    })
                },
            );
        }
    }

    /// Adds the change of what [`Self::add_change`] adds for this `origin` to the equations. Without it, the state itself is the origin.
    pub fn linearise(&mut self, into: &mut Linearisation, shared: &Shared, origin: Option<&[f64]>) {
        self.plain.iter().for_each(|&row| into.add(into.equation(row), into.value(row).term().stored(true)));
        for (row, column, function) in &mut self.capacities {
            let (equation, (factors, capacities)) = (into.equation(*row), into.arrays(1));
            function.apply(shared, capacities, |_, values, out| {
                update_serial(out, [values], |_, [value]| finite_or_zero(value))
            });
            into.add(equation, into.value(*column).term().times(factors).stored(true));
            let Some(then) =
                origin.filter(|_| function.varies()).map(|origin| shared.layout.part(origin, *column))
            else {
                continue;
            };
            function.linearise(into, shared, |into, factors, change| {
                update(into.numbers_mut(factors), [shared.field(*column), then], |slope, [now, then]| {
                    finite_or_zero(slope * (now - then))
                });
                into.add(equation, change.term().times(factors).stored(true));
            });
        }
        for (row, function) in &mut self.stored {
            function.linearise(into, shared, |into, factors, change| {
                into.add(into.equation(*row), change.term().times(factors).stored(true))
            });
        }
    }

    /// As [`GeneralTerms::write_factors`](super::GeneralTerms::write_factors).
    pub fn write_factors(&mut self, shared: &Shared, out: &mut [f64]) {
        self.plain.iter().for_each(|&row| shared.layout.part_mut(out, row).fill(1.0));
        for (row, _, function) in self.capacities.iter_mut().filter(|(row, column, _)| row == column) {
            function.apply(shared, shared.layout.part_mut(out, *row), |_, values, out| {
                out.copy_from_slice(values)
            });
        }
    }

    /// Whether a capacity reads the state, so that the derivative depends on the origin.
    pub fn depend_on_origin(&self) -> bool {
        self.capacities.iter().any(|(.., function)| function.varies())
    }

    /// Whether [`Self::write_capacities`] may give something else for another state or time.
    pub fn evolve(&self) -> bool {
        !self.stored.is_empty() || self.capacities.iter().any(|(.., function)| function.evolves())
    }

    /// Writes the most that each equation stores of a unit of any field, or of its own if `only_own`, at the own nodes.
    pub fn write_capacities(&mut self, shared: &Shared, sizes: &[f64], only_own: bool, out: &mut [f64]) {
        let layout = &shared.layout;
        update(out, [], |_, []| 0.0);
        self.plain.iter().for_each(|&row| layout.part_mut(out, row).fill(1.0));
        for (row, _, function) in
            self.capacities.iter_mut().filter(|(row, column, _)| !only_own || row == column)
        {
            function.apply(shared, layout.part_mut(out, *row), |_, values, out| {
                update_serial(out, [values], |most, [value]| most.max(finite_or_zero(value).abs()))
            });
        }
        for (row, function) in &mut self.stored {
            function.raise_to_slopes(shared, sizes, only_own.then_some(*row), layout.part_mut(out, *row));
        }
    }
}
