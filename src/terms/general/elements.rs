//! A flux along an axis of high order, at its flux points.

use super::columns::Columns;
use super::edge_function::{EdgeFunction, Surroundings};
use crate::compute::{Disjoint, Workers, copy, update, update_serial, vectorized};
use crate::grid::Span;
use crate::grid::{BLOCK, Mesh};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{Arguments, AxisFlux, Block, Strided};
use crate::problem::{Problem, ShortVec};
use crate::space::{Calculus, Operation, Weights};
use crate::terms::partial_arrays::SparseArrays;

pub(super) struct ElementFlux {
    axis: usize,
    rows: Vec<usize>,
    function: EdgeFunction,
    areas: Weights,
    calculus: Calculus,
    /// What the function reads, at the flux points.
    values: Vec<f64>,
    gradients: Vec<f64>,
    workers: Workers,
    /// What the fluxes are differentiated by, the column of each partial derivative, and those.
    columns: Columns,
    of_entries: Vec<usize>,
    partials: SparseArrays,
}

impl ElementFlux {
    /// `start` has the time and the typical values at which to look for jumps.
    pub fn new(problem: &Problem, flux: &AxisFlux, start: (f64, &[f64])) -> Self {
        let (mesh, mut columns) = (&problem.mesh, Columns::default());
        let function = EdgeFunction::new(problem, &flux.on_edges, flux.axis, start, &[]);
        let workers = Workers::new(mesh.len(), function.partials.scratch_len());
        Self {
            of_entries: columns.add_all(&function.partials),
            partials: SparseArrays::new(function.partials.entries.len(), false, workers),
            columns,
            axis: flux.axis,
            rows: flux.rows.iter().map(|&(row, _)| row).collect(),
            areas: Weights::faces(mesh, flux.axis, |_| 1.0),
            calculus: Calculus::new(mesh),
            values: vec![0.0; function.needs.fields_spanned() * mesh.len()],
            gradients: vec![0.0; function.needs.gradients.len() * mesh.len()],
            workers: Workers::new(mesh.len(), flux.rows.len() * BLOCK + function.kernel.scratch_len()),
            function,
        }
    }

    /// As [`EdgeFlux::add_divergence`](super::edges::EdgeFlux::add_divergence).
    pub fn add_divergence(
        &mut self,
        around: Surroundings<'_>,
        fluxes: &mut [f64],
        first_row: usize,
        out: &mut [f64],
    ) {
        self.take_arguments(around);
        self.write_fluxes(around, fluxes);
        let (shared, len) = (around.shared, around.shared.mesh.len());
        for (row, flux) in self.rows.iter().zip(fluxes.chunks_mut(len)) {
            self.calculus.apply(Operation::Divergence, self.axis, flux);
            let out = &mut out[(row - first_row) * len..][..len];
            update(out, [flux, &shared.inverse_volumes], |sum, [inflow, inverse_volume]| {
                sum + inflow * inverse_volume
            });
        }
    }

    /// As [`EdgeFlux::linearise`](super::edges::EdgeFlux::linearise).
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        around: Surroundings<'_>,
        rate_of: impl Fn(usize) -> Change,
        per_volume: Factors,
    ) {
        self.take_arguments(around);
        self.function.partials.prepare(into.t, &into.sizes);
        let (mesh, partials) = (&around.shared.mesh, &self.function.partials);
        self.partials.write(into, &mesh.lattice, |span, scratch, sink| {
            let ((areas, scale), mut weighted) = (self.areas.block(span), [0.0; BLOCK]);
            let block = Block::new(*span, arguments([&self.values, &self.gradients], mesh, span));
            partials.for_each(&block, scratch, &mut |entry, slopes| {
                vectorized!(update_serial(
                    &mut weighted[..span.len],
                    [slopes, areas],
                    |_, [slope, area]| slope * area * scale
                ));
                sink(entry, 0, &weighted[..span.len]);
            });
        });
        let fluxes: ShortVec<Change> = self.rows.iter().map(|_| into.open()).collect();
        for &(entry, factors) in &self.partials.found {
            let term = self.columns.get(self.of_entries[entry]).term(into, self.axis);
            term.into_iter()
                .for_each(|term| into.add(fluxes[partials.entries[entry].result], term.times(factors)));
        }
        for (&row, flux) in self.rows.iter().zip(fluxes) {
            into.close(flux);
            let gain = into.divergence(self.axis, flux);
            into.add(rate_of(row), gain.times(per_volume));
        }
    }

    fn take_arguments(&mut self, Surroundings { shared, slopes, .. }: Surroundings<'_>) {
        let (len, needs) = (shared.mesh.len(), &self.function.needs);
        for &field in &needs.values {
            self.calculus.write(
                Operation::Values,
                self.axis,
                shared.field(field),
                &mut self.values[field * len..][..len],
            );
        }
        for (&(field, axis), out) in needs.gradients.iter().zip(self.gradients.chunks_mut(len)) {
            let tangential = slopes.iter().find(|(of, _)| axis != self.axis && *of == (field, axis));
            copy(out, tangential.map_or(shared.field(field), |(_, slopes)| slopes));
            self.calculus.apply(
                if tangential.is_some() { Operation::Values } else { Operation::Slopes },
                self.axis,
                out,
            );
        }
    }

    /// Writes each flux times the area of its face.
    fn write_fluxes(&mut self, around: Surroundings<'_>, fluxes: &mut [f64]) {
        self.function.kernel.set_time(around.shared.t);
        let (mesh, fluxes) = (&around.shared.mesh, Disjoint::new(fluxes));
        self.workers.run(mesh.lattice.block_count(), |block, scratch| {
            let (span, (results, scratch)) =
                (mesh.lattice.block(block), scratch.split_at_mut(self.rows.len() * BLOCK));
            let block = Block::new(span, arguments([&self.values, &self.gradients], mesh, &span));
            self.function.kernel.evaluate(&block, scratch, results);
            let (areas, scale) = self.areas.block(&span);
            vectorized!(for (number, results) in results.chunks(BLOCK).enumerate() {
                let start = number * mesh.len() + span.start;
                // SAFETY: each block of each flux is written once, and no two overlap.
                let out = unsafe { fluxes.range(start..start + span.len) };
                update_serial(out, [results, areas], |_, [flux, area]| {
                    if area * scale > 0.0 { flux * area * scale } else { 0.0 }
                });
            });
        });
    }
}

/// One block of the values and the gradients at the flux points.
fn arguments<'a>(arrays: [&'a [f64]; 2], mesh: &Mesh, span: &Span) -> Arguments<'a> {
    let [values, gradients] =
        arrays.map(|all| Strided { data: all.get(span.start..).unwrap_or_default(), stride: mesh.len() });
    Arguments { values, gradients }
}
