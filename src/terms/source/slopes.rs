//! The partial derivatives of the source at each node of a block.

use super::evaluator::Evaluator;
use crate::grid::{BLOCK, Span};
use crate::problem::{Argument, Partials};
use crate::terms::partial_arrays::NodeInputs;

/// With more fields than this, a full matrix at each node costs more than it saves, and only its diagonal is taken.
const MOST_COUPLED_FIELDS: usize = 24;

/// Each array has `BLOCK` places, and is zero at nodes that are not solved for.
pub(crate) struct Slopes<'a> {
    pub span: Span,
    /// The derivatives by the fields' values, row by row.
    pub by_values: &'a mut [f64],
    /// The derivatives of the fields that the source reads, as `(field, axis)`, and that of this field's source by each.
    pub gradients: &'a [(usize, usize)],
    pub by_gradients: &'a [f64],
}

impl<'a> Slopes<'a> {
    /// The columns in each row of [`Self::by_values`]: all, or only that on the diagonal.
    pub fn columns(fields: usize) -> usize {
        if fields > MOST_COUPLED_FIELDS { 1 } else { fields }
    }

    pub(super) fn scratch_len(evaluator: &Evaluator, partials: &Partials) -> usize {
        let matrix = evaluator.results_len() * Self::columns(evaluator.fixed.len());
        matrix + evaluator.gradients_len() + NodeInputs::scratch_len(&partials.needs) + partials.scratch_len()
    }

    pub(super) fn new(
        evaluator: &'a Evaluator,
        partials: &Partials,
        (t, u): (f64, &[f64]),
        span: Span,
        scratch: &'a mut [f64],
    ) -> Self {
        let (gradients, columns) = (&evaluator.derivatives.wanted, Self::columns(evaluator.fixed.len()));
        let matrix = evaluator.fixed.len() * columns;
        let (arrays, scratch) = scratch.split_at_mut((matrix + gradients.len()) * BLOCK);
        arrays.fill(0.0);
        let mut sink = |entry: usize, at: usize, values: &[f64]| {
            let row = partials.entries[entry].result;
            let array = match partials.entries[entry].by {
                Argument::Value(column) if columns > 1 || row == column => row * columns + column % columns,
                Argument::Gradient(number) if gradients[number].0 == row => matrix + number,
                _ => return,
            };
            arrays[array * BLOCK + at..][..values.len()].copy_from_slice(values);
        };
        let (block, scratch) = NodeInputs::of_state(u, &evaluator.derivatives).block(
            &evaluator.mesh,
            &partials.needs,
            span,
            scratch,
        );
        partials.for_each(&block, scratch, &mut |entry, values| sink(entry, 0, values));
        evaluator.exceptions.correct_partials(&evaluator.mesh, t, partials, &block, &mut sink);
        let rows = (0..matrix).map(|array| array / columns).chain(gradients.iter().map(|of| of.0));
        rows.zip(arrays.chunks_mut(BLOCK))
            .for_each(|(row, values)| evaluator.fixed[row].fill_block(&span, values, 0.0));
        let (by_values, by_gradients) = arrays.split_at_mut(matrix * BLOCK);
        Self { span, by_values, gradients, by_gradients }
    }
}
