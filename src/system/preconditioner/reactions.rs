//! `B = I - c df/du` at each node: the part of a preconditioner that stands for stiff reactions.

use crate::compute::{Disjoint, SharedMax, Workers, max_magnitude_serial, update_serial, vectorized};
use crate::grid::{BLOCK, Lattice, Layout};
use crate::system::stage::Shift;
use crate::terms::{Slopes, Terms};

/// Growth would make `B` singular. It is left out of the diagonal, and no pivot falls below this.
const LEAST_PIVOT: f64 = 0.3;

/// A matrix whose entries differ by less than this from the identity's is not worth applying.
const NEGLIGIBLE: f64 = 1e-3;

/// Fields count as stiffly coupled if they read each other and a diagonal entry of `B` is over this.
const STIFF: f64 = 1.5;

pub(super) struct Reactions {
    lattice: Lattice,
    layout: Layout,
    /// Each entry of `B^-1` is laid out like a field, row after row, and then each reciprocal of the diagonal of `B`.
    table: Layout,
    entries: Vec<f64>,
    inverting: Workers,
    applying: Workers,
    matters: bool,
    pub is_coupled: bool,
}

impl Reactions {
    /// The states that it keeps.
    pub fn states(fields: usize) -> usize {
        Slopes::columns(fields) + 1
    }

    pub fn new(terms: &Terms) -> Self {
        let (layout, fields) = (terms.layout.clone(), terms.fields.len());
        let table = Layout::new(&layout.slab, fields * Self::states(fields), 0);
        Self {
            lattice: terms.fields[0].operator().mesh.own,
            entries: table.zeros(),
            inverting: Workers::new(
                layout.len(),
                terms.source.slopes_scratch_len() + table.components() * BLOCK,
            ),
            applying: Workers::new(layout.len(), fields * BLOCK),
            matters: false,
            is_coupled: false,
            layout,
            table,
        }
    }

    fn columns(&self) -> usize {
        Slopes::columns(self.layout.components())
    }

    /// The diagonal of `B^-1` for one field.
    pub fn diagonal_of_inverse(&self, field: usize) -> &[f64] {
        self.table.part(&self.entries, field * self.columns() + field % self.columns())
    }

    /// The reciprocal of the diagonal of `B`.
    pub fn inverse_of_diagonal(&self, field: usize) -> &[f64] {
        self.table.part(&self.entries, self.layout.components() * self.columns() + field)
    }

    pub fn invert(&mut self, terms: &mut Terms, shift: Shift, (x, sizes): (&[f64], &[f64])) {
        let (fields, columns, c) = (self.layout.components(), self.columns(), shift.rate.recip());
        let (entries, [stiffest, strongest_coupling]) =
            (Disjoint::new(&mut self.entries), <[SharedMax; 2]>::default());
        terms.source.for_each_slopes(
            shift.t,
            x,
            sizes,
            &mut self.inverting,
            #[inline(always)]
            |slopes, scratch| {
                let (span, (matrix, reciprocals)) =
                    (slopes.span, scratch.split_at_mut(fields * columns * BLOCK));
                matrix.copy_from_slice(slopes.by_values);
                for (entry, values) in matrix.chunks_mut(BLOCK).enumerate() {
                    let (values, row) = (&mut values[..span.len], entry / columns);
                    let largest = c * max_magnitude_serial(values.iter().copied());
                    if entry % columns == row % columns {
                        update_serial(values, [], |slope, []| 1.0 - c * slope.min(0.0));
                        update_serial(&mut reciprocals[row * BLOCK..][..span.len], [values], |_, [entry]| {
                            entry.recip()
                        });
                        stiffest.raise(max_magnitude_serial(values.iter().copied()));
                    } else {
                        update_serial(values, [], |slope, []| -c * slope);
                        strongest_coupling.raise(largest);
                    }
                }
                matrix
                    .chunks_mut(columns * columns * BLOCK)
                    .for_each(|matrix| invert(columns, span.len, matrix));
                for (entry, values) in scratch.chunks(BLOCK).enumerate() {
                    let start = self.table.entry(entry, span.start);
                    // SAFETY: each block of each entry is written once, and no two overlap.
                    unsafe { entries.range(start..start + span.len) }.copy_from_slice(&values[..span.len]);
                }
            },
        );
        let [stiffest, coupling] =
            self.layout.slab.ranks.maxima([stiffest.take(), strongest_coupling.take()]);
        self.is_coupled = stiffest > STIFF && coupling > 0.0;
        self.matters = stiffest > 1.0 + NEGLIGIBLE || coupling > NEGLIGIBLE;
    }

    /// Multiplies the fields at each own node by `B^-1`.
    pub fn apply(&mut self, state: &mut [f64]) {
        let (fields, columns, state) = (self.layout.components(), self.columns(), Disjoint::new(state));
        if !self.matters {
            return;
        }
        self.applying.run(self.lattice.block_count(), |block, scratch| {
            let span = self.lattice.block(block);
            let values = |field: usize| {
                let start = self.layout.entry(field, span.start);
                // SAFETY: each block is visited once, and holds only one slice of each field at a time.
                unsafe { state.range(start..start + span.len) }
            };
            (0..fields).for_each(|field| scratch[field * BLOCK..][..span.len].copy_from_slice(values(field)));
            vectorized!(for row in 0..fields {
                let out = values(row);
                out.fill(0.0);
                for column in 0..columns {
                    let entries = &self.entries[self.table.entry(row * columns + column, span.start)..];
                    let values = &scratch[if columns == 1 { row } else { column } * BLOCK..];
                    update_serial(out, [entries, values], |sum, [entry, value]| sum + entry * value);
                }
            });
        });
    }
}

/// Gauss-Jordan elimination in place, for `len` matrices side by side.
#[inline(always)]
fn invert(size: usize, len: usize, matrices: &mut [f64]) {
    let (place, mut factors) = (|row: usize, column: usize| (row * size + column) * BLOCK, [0.0; BLOCK]);
    let (factors, mut pivot_entries) = (&mut factors[..len], [0.0; BLOCK]);
    for k in 0..size {
        update_serial(factors, [&matrices[place(k, k)..]], |_, [pivot]| pivot.max(LEAST_PIVOT).recip());
        matrices[place(k, k)..][..len].fill(1.0);
        for column in 0..size {
            update_serial(&mut matrices[place(k, column)..][..len], [factors], |entry, [factor]| {
                entry * factor
            });
        }
        for row in (0..size).filter(|&row| row != k) {
            factors.copy_from_slice(&matrices[place(row, k)..][..len]);
            matrices[place(row, k)..][..len].fill(0.0);
            for column in 0..size {
                pivot_entries[..len].copy_from_slice(&matrices[place(k, column)..][..len]);
                let entries = &mut matrices[place(row, column)..][..len];
                update_serial(entries, [factors, &pivot_entries], |entry, [factor, pivot]| {
                    entry - factor * pivot
                });
            }
        }
    }
}
