//! Derivatives of the source by finite differences, a block at a time.

use super::source::Evaluator;
use crate::compute::update_serial;
use crate::grid::{BLOCK, Slab, Span};
use crate::problem::Strided;

/// With more fields than this, only each field's effect on itself is taken.
pub(super) const MOST_COUPLED_FIELDS: usize = 24;

/// Writes the difference step for each field of the state `u`.
pub(super) fn choose_nudges(slab: &Slab, u: &[f64], nudges: &mut [f64]) {
    for (field, nudge) in u.chunks(slab.len()).zip(nudges) {
        *nudge = 1e-7 * Some(slab.max_magnitude(field)).filter(|scale| scale.is_normal()).unwrap_or(1.0);
    }
}

/// The source at one block, ready to be differentiated.
pub(super) struct Linearization<'a> {
    evaluator: &'a Evaluator,
    span: Span,
    /// The values of the fields, and then the derivatives that the source reads.
    inputs: &'a mut [f64],
    base: &'a mut [f64],
    slopes: &'a mut [f64],
    scratch: &'a mut [f64],
}

impl<'a> Linearization<'a> {
    pub fn scratch_len(evaluator: &Evaluator) -> usize {
        (3 * evaluator.fixed.len() + evaluator.derivatives.len()) * BLOCK + evaluator.kernel.scratch_len()
    }

    pub fn new(evaluator: &'a Evaluator, u: &[f64], span: Span, scratch: &'a mut [f64]) -> Self {
        let fields = evaluator.fixed.len();
        let (inputs, scratch) = scratch.split_at_mut((fields + evaluator.derivatives.len()) * BLOCK);
        let (base, scratch) = scratch.split_at_mut(fields * BLOCK);
        let (slopes, scratch) = scratch.split_at_mut(fields * BLOCK);
        for (values, field) in inputs.chunks_mut(BLOCK).zip(u.chunks(evaluator.mesh.len())) {
            values[..span.len].copy_from_slice(&field[span.range()]);
        }
        evaluator.differentiate(u, &span, &mut inputs[fields * BLOCK..]);
        let mut linearization = Self { evaluator, span, inputs, base, slopes, scratch };
        linearization.evaluate();
        std::mem::swap(&mut linearization.base, &mut linearization.slopes);
        linearization
    }

    fn evaluate(&mut self) {
        let (values, gradients) = self.inputs.split_at(self.base.len());
        self.evaluator.apply(
            &self.span,
            Strided { data: values, stride: BLOCK },
            gradients,
            self.scratch,
            self.slopes,
        );
    }

    /// The derivatives of each field's source by one input, `BLOCK` places a field. Zero where there is none.
    #[inline(always)]
    pub fn slopes(&mut self, input: usize, nudge: f64) -> &[f64] {
        let (place, mut saved) = (input * BLOCK..(input + 1) * BLOCK, [0.0; BLOCK]);
        saved.copy_from_slice(&self.inputs[place.clone()]);
        self.inputs[place.clone()].iter_mut().for_each(|value| *value += nudge);
        self.evaluate();
        self.inputs[place].copy_from_slice(&saved);
        update_serial(self.slopes, [self.base], |nudged, [base]| {
            let slope = (nudged - base) * nudge.recip();
            if slope.is_finite() { slope } else { 0.0 }
        });
        self.slopes
    }

    /// The number of entries that [`Self::by_values`] writes for each node.
    pub fn entries(fields: usize) -> usize {
        if fields > MOST_COUPLED_FIELDS { fields } else { fields * fields }
    }

    /// Writes the derivatives by the fields' values, row by row and `BLOCK` places each, or only the diagonal.
    #[inline(always)]
    pub fn by_values(&mut self, nudges: &[f64], out: &mut [f64]) {
        let fields = nudges.len();
        for (column, &nudge) in nudges.iter().enumerate() {
            for (row, slopes) in self.slopes(column, nudge).chunks(BLOCK).enumerate() {
                let entry = if fields > MOST_COUPLED_FIELDS {
                    (row == column).then_some(row)
                } else {
                    Some(row * fields + column)
                };
                entry.into_iter().for_each(|entry| out[entry * BLOCK..][..BLOCK].copy_from_slice(slopes));
            }
        }
    }
}
