//! The partial derivatives of a function at all of its sites, as the factors of a linearisation.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::source::Exceptions;
use crate::compute::{Disjoint, Workers};
use crate::grid::{BLOCK, Lattice, Mesh, Span};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{
    Argument, Arguments, Block, Partial, Partials, Problem, SharedFunction, Sites, Strided,
};
use crate::space::Derivatives;

/// Takes the number of an array, a place in the block, and its values from there on.
pub(super) type Sink<'a> = dyn FnMut(usize, usize, &[f64]) + 'a;

/// Arrays over the nodes, of which those that are zero everywhere take no memory and no time.
pub(super) struct SparseArrays {
    /// The place of each among those that have ever been written.
    slots: Vec<Option<usize>>,
    is_nonzero: Vec<AtomicBool>,
    /// Whether all count in any case, so that the pattern of a matrix stays the same.
    keeps_zeros: bool,
    workers: Workers,
    /// Those that count, as of the last writing.
    pub found: Vec<(usize, Factors)>,
}

impl SparseArrays {
    pub fn new(count: usize, keeps_zeros: bool, workers: Workers) -> Self {
        let slots = (0..count).map(|array| keeps_zeros.then_some(array)).collect();
        Self {
            slots,
            is_nonzero: (0..count).map(|_| AtomicBool::new(false)).collect(),
            keeps_zeros,
            workers,
            found: Vec::with_capacity(count),
        }
    }

    /// Has `evaluate(span, scratch, sink)` give each array on each block of `lattice`.
    pub fn write(
        &mut self,
        into: &mut Linearisation,
        lattice: &Lattice,
        evaluate: impl Fn(&Span, &mut [f64], &mut Sink<'_>) + Sync,
    ) {
        let (len, ranks) = (lattice.len(), into.mesh.ranks());
        loop {
            let mut count = self.slots.iter().flatten().count();
            let (first, numbers) = into.arrays(count);
            let numbers = Disjoint::new(numbers);
            self.workers.run(lattice.block_count(), |block, scratch| {
                let span = lattice.block(block);
                evaluate(&span, scratch, &mut |array, at, values| {
                    let is_nonzero = &self.is_nonzero[array];
                    if !self.keeps_zeros
                        && !is_nonzero.load(Relaxed)
                        && values.iter().any(|&value| value != 0.0)
                    {
                        is_nonzero.store(true, Relaxed);
                    }
                    if let Some(start) = self.slots[array].map(|slot| slot * len + span.start + at) {
                        // SAFETY: each block is visited once, and holds one slice at a time.
                        unsafe { numbers.range(start..start + values.len()) }.copy_from_slice(values);
                    }
                });
            });
            let written = count;
            self.found.clear();
            for (array, (slot, is_nonzero)) in self.slots.iter_mut().zip(&self.is_nonzero).enumerate() {
                if self.keeps_zeros || ranks.any(is_nonzero.swap(false, Relaxed)) {
                    let slot = *slot.get_or_insert_with(|| (count, count += 1).0);
                    self.found.push((array, into.nth(first, slot)));
                }
            }
            if count == written {
                return;
            }
        }
    }
}

/// The partial derivatives of a function that reads no gradient, at all of its sites.
pub(super) struct PartialSampler {
    pub partials: Partials,
    lattice: Lattice,
    workers: Workers,
}

impl PartialSampler {
    /// `None` if the function reads neither a field nor a global.
    pub fn new(problem: &Problem, function: &SharedFunction, sites: &Sites) -> Option<Self> {
        let varies = !function.needs().values.is_empty() || !problem.registers_read_by(function).is_empty();
        let partials = varies.then(|| Partials::new(problem, function, sites))?;
        Some(Self { lattice: sites.lattice, workers: sites.workers(partials.scratch_len()), partials })
    }

    /// Writes each entry at each site. `fields` holds each field there, and `sizes` has those of the components.
    pub fn sample(&mut self, t: f64, fields: &[f64], sizes: &[f64], out: &mut [f64]) {
        self.partials.prepare(t, sizes);
        let out = Disjoint::new(out);
        self.workers.run(self.lattice.block_count(), |block, scratch| {
            let span = self.lattice.block(block);
            let block = Block::new(span, Arguments::of_fields(fields, &self.lattice, &span));
            self.partials.for_each(&block, scratch, &mut |entry, values| {
                let start = entry * self.lattice.len() + span.start;
                // SAFETY: each block of each entry is written once, and no two overlap.
                unsafe { out.range(start..start + span.len) }.copy_from_slice(values);
            });
        });
    }
}

/// What a function at the nodes reads.
#[derive(Clone, Copy)]
pub(super) struct NodeInputs<'a> {
    /// The fields, and any inner quantities after them.
    pub values: &'a [f64],
    /// For a function that reads them as if they were further fields.
    pub globals: &'a [f64],
    /// They have taken in `smooth`.
    pub derivatives: &'a Derivatives,
    pub smooth: &'a [f64],
}

impl<'a> NodeInputs<'a> {
    pub fn of_state(u: &'a [f64], derivatives: &'a Derivatives) -> Self {
        Self { values: u, globals: &[], derivatives, smooth: u }
    }

    /// The scratch that [`Self::block`] takes.
    pub fn scratch_len(needs: &crate::problem::Needs) -> usize {
        (needs.fields_spanned() + needs.gradients.len()) * BLOCK
    }

    /// Gives the arguments on one block, and the rest of the `scratch`.
    #[inline(always)]
    pub fn block(
        self,
        mesh: &Mesh,
        needs: &crate::problem::Needs,
        span: Span,
        scratch: &'a mut [f64],
    ) -> (Block<'a>, &'a mut [f64]) {
        let (gradients, scratch) = scratch.split_at_mut(needs.gradients.len() * BLOCK);
        let (copies, scratch) = scratch.split_at_mut(needs.fields_spanned() * BLOCK);
        let (fields, mut values) =
            (self.values.len() / mesh.len(), Arguments::of_fields(self.values, &mesh.lattice, &span).values);
        if needs.fields_spanned() > fields {
            for &read in &needs.values {
                let copy = &mut copies[read * BLOCK..][..span.len];
                match read.checked_sub(fields) {
                    None => copy.copy_from_slice(values.get(read, span.len)),
                    Some(global) => copy.fill(self.globals[global]),
                }
            }
            values = Strided::in_blocks(copies);
        }
        crate::compute::vectorized!(self.derivatives.write(self.smooth, &span, gradients));
        (Block::new(span, Arguments { values, gradients: Strided::in_blocks(gradients) }), scratch)
    }
}

/// The partial derivatives of a function at the own nodes.
pub(super) struct NodePartials {
    pub partials: Partials,
    arrays: SparseArrays,
}

impl NodePartials {
    pub fn new(problem: &Problem, function: &SharedFunction) -> Self {
        let partials = Partials::new(problem, function, &Sites::nodes(&problem.mesh));
        let workers = Workers::new(
            problem.layout().len(),
            NodeInputs::scratch_len(&partials.needs) + partials.scratch_len(),
        );
        Self { arrays: SparseArrays::new(partials.entries.len(), partials.are_exact(), workers), partials }
    }

    /// Raises `out` to the magnitudes of those whose argument `is_wanted`, at time `t` and for components of these `sizes`.
    pub fn raise_to_magnitudes(
        &mut self,
        (mesh, t, sizes): (&Mesh, f64, &[f64]),
        inputs: NodeInputs<'_>,
        exceptions: &Exceptions,
        is_wanted: impl Fn(Argument) -> bool + Sync,
        out: &mut [f64],
    ) {
        self.partials.prepare(t, sizes);
        let (partials, out) = (&self.partials, Disjoint::new(out));
        self.arrays.workers.run(mesh.own.block_count(), |block, scratch| {
            let span = mesh.own.block(block);
            // SAFETY: blocks do not overlap, and each is visited once.
            let (out, (block, scratch)) =
                (unsafe { out.range(span.range()) }, inputs.block(mesh, &partials.needs, span, scratch));
            let mut raise = |entry: usize, at: usize, slopes: &[f64]| {
                if is_wanted(partials.entries[entry].by) {
                    out[at..].iter_mut().zip(slopes).for_each(|(most, slope)| *most = most.max(slope.abs()));
                }
            };
            partials.for_each(&block, scratch, &mut |entry, slopes| raise(entry, 0, slopes));
            exceptions.correct_partials(mesh, t, partials, &block, &mut raise);
        });
    }

    /// Writes them, and calls `add(into, result, factors, change)` with each and the change of its argument.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        inputs: NodeInputs<'_>,
        exceptions: &Exceptions,
        mut add: impl FnMut(&mut Linearisation, Partial, Factors, Change),
    ) {
        self.partials.prepare(into.t, &into.sizes);
        let (mesh, t, partials) = (into.mesh.clone(), into.t, &self.partials);
        self.arrays.write(into, &mesh.own, |span, scratch, sink| {
            let (block, scratch) = inputs.block(&mesh, &partials.needs, *span, scratch);
            partials.for_each(&block, scratch, &mut |entry, values| sink(entry, 0, values));
            exceptions.correct_partials(&mesh, t, partials, &block, sink);
        });
        for &(entry, factors) in &self.arrays.found {
            let partial = partials.entries[entry];
            if let Some(change) = change_at_nodes(into, partials, partial.by, !inputs.globals.is_empty()) {
                add(into, partial, factors, change);
            }
        }
    }
}

/// The change of an argument at the nodes. The function may read the globals `as_fields`.
pub(super) fn change_at_nodes(
    of: &mut Linearisation,
    partials: &Partials,
    argument: Argument,
    as_fields: bool,
) -> Option<Change> {
    match argument {
        Argument::Value(number) if as_fields && number >= of.fields() => of.global(number - of.fields()),
        Argument::Value(number) => Some(of.value(number)),
        Argument::Gradient(number) => Some(of.derivative(partials.needs.gradients[number])),
        Argument::Global(number) => of.global(number),
    }
}
