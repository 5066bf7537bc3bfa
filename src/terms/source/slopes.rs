//! The partial derivatives of the source at each node of a block.

use super::evaluator::Evaluator;
use crate::grid::{BLOCK, Span};
use crate::problem::{Arguments, Block, Strided};

/// With more fields than this, a full matrix at each node costs more than it saves, and only its diagonal is taken.
const MOST_COUPLED_FIELDS: usize = 24;

pub(crate) struct Slopes<'a> {
    evaluator: &'a Evaluator,
    pub span: Span,
    at: Arguments<'a>,
    sizes: &'a [f64],
    /// A change of the fields and then of their derivatives, which is zero between uses.
    unit: &'a mut [f64],
    results: &'a mut [f64],
    scratch: &'a mut [f64],
}

impl<'a> Slopes<'a> {
    pub(super) fn scratch_len(evaluator: &Evaluator) -> usize {
        2 * (evaluator.results_len() + evaluator.gradients_len()) + evaluator.tangent.scratch_len()
    }

    pub(super) fn new(
        evaluator: &'a Evaluator,
        u: &'a [f64],
        sizes: &'a [f64],
        span: Span,
        scratch: &'a mut [f64],
    ) -> Self {
        let (gradients, scratch) = scratch.split_at_mut(evaluator.gradients_len());
        let (unit, scratch) = scratch.split_at_mut(evaluator.results_len() + evaluator.gradients_len());
        let (results, scratch) = scratch.split_at_mut(evaluator.results_len());
        unit.fill(0.0);
        Self {
            evaluator,
            span,
            at: evaluator.arguments(&evaluator.derivatives, u, &span, gradients),
            sizes,
            unit,
            results,
            scratch,
        }
    }

    /// The derivatives of the fields that the source reads, as `(field, axis)`.
    pub fn gradients(&self) -> &'a [(usize, usize)] {
        &self.evaluator.derivatives.wanted
    }

    /// The derivatives of each field's source by one of [`Self::gradients`], `BLOCK` places a field.
    pub fn by_gradient(&mut self, number: usize) -> &[f64] {
        self.by_argument(self.sizes.len() + number)
    }

    fn by_argument(&mut self, argument: usize) -> &[f64] {
        self.unit[argument * BLOCK..][..BLOCK].fill(1.0);
        let (values, gradients) = self.unit.split_at(self.results.len());
        let change =
            Arguments { values: Strided::in_blocks(values), gradients: Strided::in_blocks(gradients) };
        self.evaluator.write_tangent(
            &Block { span: self.span, at: self.at, change },
            self.sizes,
            self.scratch,
            self.results,
        );
        self.unit[argument * BLOCK..][..BLOCK].fill(0.0);
        self.results
    }

    /// The columns in each row of [`Self::by_values`]: all, or only that on the diagonal.
    pub fn columns(fields: usize) -> usize {
        if fields > MOST_COUPLED_FIELDS { 1 } else { fields }
    }

    /// Writes the derivatives by the fields' values, row by row and `BLOCK` places each.
    pub fn by_values(&mut self, out: &mut [f64]) {
        let (fields, columns) = (self.sizes.len(), Self::columns(self.sizes.len()));
        for column in 0..fields {
            let rows = self.by_argument(column).chunks(BLOCK).enumerate();
            for (row, slopes) in rows.filter(|&(row, _)| columns > 1 || row == column) {
                out[(row * columns + column % columns) * BLOCK..][..BLOCK].copy_from_slice(slopes);
            }
        }
    }
}
