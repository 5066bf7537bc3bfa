//! A flux along one axis, at the middle of each edge.

use super::columns::{Column, Columns};
use super::edge_function::{EdgeFunction, Edges, Surroundings};
use super::upwinding::Derivative;
use super::upwinding::Upwinding;
use crate::compute::{Disjoint, Workers, update_serial, vectorized};
use crate::grid::Span;
use crate::grid::{BLOCK, Mesh};
use crate::linearisation::{Change, Factors, Form, Linearisation, Term};
use crate::problem::{Argument, Sample, ShortVec, finite_or_zero};
use crate::problem::{AxisFlux, Problem};
use crate::space::Weights;
use crate::terms::advection::face_term;
use crate::terms::field::FieldTerms;
use crate::terms::partial_arrays::SparseArrays;

/// An evaluation costs about as much as streaming so many values for each edge.
const WORK_PER_EDGE: usize = 4;

pub(super) struct EdgeFlux {
    axis: usize,
    rows: Vec<usize>,
    function: EdgeFunction,
    upwinding: Option<Upwinding>,
    areas: Weights,
    /// For each node along the axis, zero if no edge starts there.
    inverse_gaps: Vec<f64>,
    workers: Workers,
    /// What the fluxes are differentiated by, the column of each of the function's partial derivatives, and the results.
    columns: Columns,
    of_entries: Vec<usize>,
    partials: SparseArrays,
}

impl EdgeFlux {
    /// `start` has the time and the typical values at which to look for jumps.
    pub fn new(problem: &Problem, flux: &AxisFlux, fields: &[FieldTerms], start: (f64, &[f64])) -> Self {
        let (mesh, axis, mut columns) = (&problem.mesh, flux.axis, Columns::default());
        let function =
            EdgeFunction::new(problem, &flux.on_edges, axis, start, &layers(problem, flux, fields));
        let of_entries = columns.add_all(&function.partials);
        let upwinding = Upwinding::new(problem, flux, fields, start, &mut columns);
        let scratch_len = (flux.rows.len() + 2) * BLOCK
            + function.scratch_len()
            + upwinding.as_ref().map_or(0, Upwinding::scratch_len);
        let (line, count) = (&mesh.lines[axis], flux.rows.len() * columns.len());
        let of_partials =
            upwinding.as_ref().map_or(0, |upwinding| count * BLOCK + upwinding.partials_scratch_len());
        Self {
            axis,
            rows: flux.rows.iter().map(|&(row, _)| row).collect(),
            areas: Weights::faces(mesh, axis, |_| 1.0),
            inverse_gaps: (0..line.nodes.len())
                .map(|node| line.gaps.get(node).map_or(0.0, |gap| gap.recip()))
                .collect(),
            workers: Workers::new(WORK_PER_EDGE * mesh.len(), scratch_len),
            partials: SparseArrays::new(
                count,
                false,
                Workers::new(WORK_PER_EDGE * mesh.len(), scratch_len + of_partials),
            ),
            function,
            upwinding,
            columns,
            of_entries,
        }
    }

    /// `out` has the rows from `first_row` on, and `fluxes` is room for those of all edges.
    pub fn add_divergence(
        &mut self,
        around: Surroundings<'_>,
        fluxes: &mut [f64],
        first_row: usize,
        out: &mut [f64],
    ) {
        self.write_fluxes(around, fluxes);
        let (mesh, len) = (&around.shared.mesh, around.shared.mesh.len());
        for (row, fluxes) in self.rows.iter().zip(fluxes.chunks(len)) {
            mesh.own.for_each_block(
                &mut out[(row - first_row) * len..][..len],
                #[inline(always)]
                |span, out| {
                    let mut spare = [0.0; BLOCK];
                    let before =
                        mesh.shifted_block(fluxes, span, Mesh::offset(self.axis, -1), 0.0, &mut spare);
                    let inputs =
                        [&fluxes[span.range()], before, &around.shared.inverse_volumes[span.range()]];
                    update_serial(out, inputs, |sum, [after, before, inverse_volume]| {
                        sum + (after - before) * inverse_volume
                    });
                },
            );
        }
    }

    /// Writes each flux times the area of its face.
    fn write_fluxes(&mut self, around: Surroundings<'_>, fluxes: &mut [f64]) {
        let (mesh, fluxes) = (&around.shared.mesh, Disjoint::new(fluxes));
        self.function.kernel.set_time(around.shared.t);
        self.upwinding.iter_mut().for_each(|upwinding| upwinding.prepare(around.shared));
        self.workers.run(mesh.lattice.block_count(), |block, scratch| {
            vectorized!({
                let (edges, scratch) = edges_of(
                    around,
                    (self.axis, &self.inverse_gaps, &self.areas),
                    mesh.lattice.block(block),
                    scratch,
                );
                let (results, scratch) = scratch.split_at_mut(self.rows.len() * BLOCK);
                let (own, scratch) = scratch.split_at_mut(self.function.scratch_len());
                let mut inputs = self.function.gather(&edges, own);
                inputs.evaluate(results);
                if let Some(upwinding) = &self.upwinding {
                    upwinding.correct(&edges, &mut inputs, results, scratch);
                }
                for (number, results) in results.chunks(BLOCK).enumerate() {
                    let start = number * mesh.len() + edges.span.start;
                    // SAFETY: each block of each flux is written once, and no two overlap.
                    let out = unsafe { fluxes.range(start..start + edges.span.len) };
                    update_serial(
                        out,
                        [results, edges.areas],
                        |_, [flux, area]| if area > 0.0 { flux * area } else { 0.0 },
                    );
                }
            });
        });
    }

    /// Writes the partial derivatives of each flux times the area of its face.
    fn write_partials(&mut self, into: &mut Linearisation, around: Surroundings<'_>) {
        self.function.kernel.set_time(around.shared.t);
        self.function.partials.prepare(into.t, &into.sizes);
        self.upwinding
            .iter_mut()
            .for_each(|upwinding| upwinding.prepare_partials(around.shared, &into.sizes));
        let Self { axis, rows, function, upwinding, columns, of_entries, .. } = self;
        self.partials.write(into, &around.shared.mesh.lattice, |&span, scratch, sink| {
            let (edges, scratch) = edges_of(around, (*axis, &self.inverse_gaps, &self.areas), span, scratch);
            let (own, scratch) = scratch.split_at_mut(function.scratch_len());
            let (mut inputs, mut weighted) = (function.gather(&edges, own), [0.0; BLOCK]);
            let mut weigh = |array: usize, slopes: &[f64]| {
                let (out, column) = (&mut weighted[..span.len], columns.get(array % columns.len()));
                let (is_slope, is_link) =
                    (matches!(column, Column::Slope(_, along) if along == *axis), column == Column::Link);
                vectorized!(update_serial(
                    out,
                    [slopes, edges.areas, edges.inverse_gaps],
                    |_, [slope, area, inverse_gap]| {
                        let weight =
                            if is_link { 1.0 } else { area } * if is_slope { inverse_gap } else { 1.0 };
                        if area > 0.0 { finite_or_zero(slope * weight) } else { 0.0 }
                    }
                ));
                sink(array, 0, out);
            };
            let Some(upwinding) = &*upwinding else {
                let entries = &function.partials.entries;
                return inputs.differentiate(&mut |entry, slopes| {
                    weigh(entries[entry].result * columns.len() + of_entries[entry], slopes)
                });
            };
            let (table, scratch) = scratch.split_at_mut(rows.len() * columns.len() * BLOCK);
            table.fill(0.0);
            let mut derivative =
                Derivative { table, width: columns.len(), entries: &function.partials.entries, of_entries };
            vectorized!(upwinding.differentiate(&edges, &mut inputs, &mut derivative, scratch));
            table.chunks(BLOCK).enumerate().for_each(|(array, slopes)| weigh(array, slopes));
        });
    }

    /// Adds the change of each divergence to the sum that `rate_of` gives for its row.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        around: Surroundings<'_>,
        rate_of: impl Fn(usize) -> Change,
        per_volume: Factors,
    ) {
        self.write_partials(into, around);
        let (axis, width) = (self.axis, self.columns.len());
        let mut terms: ShortVec<Option<Option<Term>>> = ShortVec::from_elem(None, width);
        for arrays in self.partials.found.chunk_by(|a, b| a.0 / width == b.0 / width) {
            let (flux, row) = (into.open(), self.rows[arrays[0].0 / width]);
            for &(array, factors) in arrays {
                let term = match self.columns.get(array % width) {
                    Column::Link => around.fields[row].diffusion.change_along(axis).map(Change::term),
                    column => *terms[array % width].get_or_insert_with(|| self.term_of(into, around, column)),
                };
                term.into_iter().for_each(|term| into.add(flux, term.times(factors)));
            }
            into.close(flux);
            let gain = into.divergence(axis, flux);
            into.add(rate_of(row), gain.times(per_volume));
        }
    }

    fn term_of(&self, into: &mut Linearisation, around: Surroundings<'_>, column: Column) -> Option<Term> {
        let (axis, mesh) = (self.axis, &around.shared.mesh);
        match column {
            Column::Limited(field, is_above) => {
                let geometry = (axis, &self.inverse_gaps[..], &self.areas);
                let upwinding = self.upwinding.as_ref().expect("only that has such a column");
                let values = linearise_face_values(
                    into,
                    (field, axis, is_above),
                    #[inline(always)]
                    |span, out| {
                        let mut scratch = [0.0; 2 * BLOCK];
                        let (edges, _) = edges_of(around, geometry, *span, &mut scratch);
                        upwinding.write_face_slopes(&edges, (field, is_above), out);
                    },
                );
                Some(values.term())
            }
            Column::Slope(field, along)
                if along == axis && field < around.fields.len() && mesh.cuts.is_some() =>
            {
                let (wall_correction, sum) = (&around.fields[field].sides.wall_correction, into.open());
                let is_plain = into.factors(|span, out| {
                    out.fill(1.0);
                    wall_correction.for_each_rise(
                        axis,
                        span.range(),
                        around.shared.field(field),
                        |node, _| out[node - span.start] = 0.0,
                    );
                });
                let rise = into.extended(field).rise(axis);
                into.add(sum, rise.times(is_plain));
                wall_correction.add_rise_changes(into, (field, axis), sum);
                Some(into.close(sum).term())
            }
            _ => column.term(into, axis),
        }
    }
}

/// The edges of a block along an axis, with the reciprocal gaps and the areas of all. Also gives the rest of the `scratch`.
#[inline(always)]
fn edges_of<'a>(
    around: Surroundings<'a>,
    (axis, inverse_gaps, areas): (usize, &[f64], &Weights),
    span: Span,
    scratch: &'a mut [f64],
) -> (Edges<'a>, &'a mut [f64]) {
    let (own_gaps, scratch) = scratch.split_at_mut(BLOCK);
    let (own_areas, scratch) = scratch.split_at_mut(BLOCK);
    match axis {
        0 => own_gaps[..span.len].copy_from_slice(&inverse_gaps[span.columns()]),
        _ => own_gaps.fill(inverse_gaps[span.index[axis]]),
    }
    let (factors, scale) = areas.block(&span);
    update_serial(&mut own_areas[..span.len], [factors], |_, [factor]| factor * scale);
    (Edges { around, span, axis, inverse_gaps: own_gaps, areas: own_areas }, scratch)
}

/// For each result of a `flux` that jumps, the layers of the diffusion that it goes with: that of a field down whose gradient it
/// flows, or else its own. One expression then has one value on a face in all equations, and a stress is zero for a rotation.
fn layers(problem: &Problem, flux: &AxisFlux, fields: &[FieldTerms]) -> Vec<Vec<(usize, Vec<Sample>)>> {
    let needs = flux.on_edges.needs();
    let entries = flux.on_edges.partials().map(|(entries, _)| entries).unwrap_or_default();
    let jumps = |&field: &usize| {
        field < fields.len()
            && problem.fields[field].diffusion.entry(flux.axis, flux.axis).function().needs().may_jump
    };
    let of_result = |(result, &(row, _)): (usize, &(usize, bool))| {
        let drivers =
            entries.iter().filter(|entry| entry.result == result).filter_map(|entry| match entry.by {
                Argument::Gradient(number) => {
                    Some(needs.gradients[number]).filter(|of| of.1 == flux.axis).map(|of| of.0)
                }
                _ => None,
            });
        let field = drivers.chain([row]).find(jumps);
        let mut layers = field.map_or(Vec::new(), |field| fields[field].diffusion.layers[flux.axis].clone());
        // A flux that no gradient drives keeps the whole face.
        if !entries.iter().any(|entry| entry.result == result && matches!(entry.by, Argument::Gradient(_))) {
            for (_, samples) in &mut layers {
                let total: f64 = samples.iter().map(|sample| sample.weight).sum();
                samples.iter_mut().for_each(|sample| sample.weight /= total);
            }
        }
        layers
    };
    flux.rows.iter().enumerate().filter(|_| needs.may_jump && needs.position).map(of_result).collect()
}

/// The change of the limited values of a field on the faces along an axis, from below or from above. `write` gives the
/// [slopes](crate::terms::advection::face_slopes) on each block.
fn linearise_face_values(
    into: &mut Linearisation,
    (field, axis, is_above): (usize, usize, bool),
    write: impl Fn(&Span, [&mut [f64]; 6]) + Sync,
) -> Change {
    let (v, sum) = (into.extended(field), into.open());
    let first = crate::terms::advection::face_slope_arrays(
        into,
        #[inline(always)]
        |span, _, out| write(span, out),
    );
    // The farthest difference downwind is not read.
    for number in (0..6).filter(|&number| number != if is_above { 1 } else { 5 }) {
        into.add(sum, face_term(v, axis, number).times(into.nth(first, number)));
    }
    into.add(sum, v.at(Mesh::offset(axis, is_above.into())).only_in(Form::Compact));

    into.close(sum)
}
