//! The derivative of a function in a direction: exact for a formula, and by a difference for a closure.

use super::{Arguments, Block, Kernel, Needs, SharedFunction, Sites, Strided, Usage};
use crate::compute::{Disjoint, Workers, update_serial, vectorized};
use crate::grid::{BLOCK, Lattice};

/// The relative step of a difference. Near the root of the unit round-off, truncation and cancellation balance.
pub(super) const RELATIVE_STEP: f64 = 1e-7;

/// Near zero, an argument counts as this share of its typical size, so that the step is not lost in the result.
pub(super) const LEAST_SHARE: f64 = 1e-3;

pub(crate) struct Tangent {
    kernel: Box<dyn Kernel>,
    /// Present if the kernel is the function itself.
    difference: Option<Difference>,
}

struct Difference {
    needs: Needs,
    results: usize,
}

/// What a difference must know of the arguments' scales.
#[derive(Clone, Copy)]
pub(crate) struct Sizes<'a> {
    /// The largest magnitude of each field.
    pub fields: &'a [f64],
    /// The shortest distance over which a gradient is taken.
    pub spacing: f64,
}

impl Tangent {
    /// That of a `function` with so many `results`.
    pub fn new(function: &SharedFunction, results: usize, sites: &Sites) -> Self {
        let exact = function.tangent();
        Self {
            difference: exact.is_none().then(|| Difference { needs: function.needs(), results }),
            kernel: exact.unwrap_or_else(|| function.clone()).bind(sites, Usage::Repeated),
        }
    }

    pub fn scratch_len(&self) -> usize {
        let arrays = |Difference { needs, results }: &Difference| {
            needs.fields_spanned() + needs.gradients.len() + results
        };
        self.kernel.scratch_len() + self.difference.as_ref().map_or(0, arrays) * BLOCK
    }

    pub fn set_time(&mut self, t: f64) {
        self.kernel.set_time(t);
    }

    /// Writes the change of result `k` to `out[k * BLOCK..]`, and zero where there is no finite derivative.
    pub fn evaluate(&self, block: &Block<'_>, sizes: Sizes<'_>, scratch: &mut [f64], out: &mut [f64]) {
        match &self.difference {
            None => self.kernel.evaluate(block, scratch, out),
            Some(difference) => difference.evaluate(&*self.kernel, block, sizes, scratch, out),
        }
    }
}

impl Difference {
    fn evaluate(
        &self,
        kernel: &dyn Kernel,
        block: &Block<'_>,
        sizes: Sizes<'_>,
        scratch: &mut [f64],
        out: &mut [f64],
    ) {
        let (Block { span, at, change }, len) = (*block, block.span.len);
        let (values, scratch) = scratch.split_at_mut(self.needs.fields_spanned() * BLOCK);
        let (gradients, scratch) = scratch.split_at_mut(self.needs.gradients.len() * BLOCK);
        let (base, scratch) = scratch.split_at_mut(self.results * BLOCK);
        let size = |field: usize| Some(sizes.fields[field]).filter(|size| size.is_normal()).unwrap_or(1.0);
        let of_value = |field: usize| ([at, change].map(|of| of.values.get(field, len)), size(field));
        let of_gradient = |number: usize| {
            (
                [at, change].map(|of| of.gradients.get(number, len)),
                size(self.needs.gradients[number].0) / sizes.spacing,
            )
        };
        let arguments = || {
            (0..self.needs.fields_spanned())
                .map(of_value)
                .chain((0..self.needs.gradients.len()).map(of_gradient))
        };

        // Each point has a step of its own: the longest that moves no argument by more than the relative step.
        let mut steps = [0.0; BLOCK];
        let steps = &mut steps[..len];
        vectorized!({
            for (argument, size) in arguments() {
                update_serial(steps, argument, |most, [at, change]| {
                    most.max(change.abs() / (at.abs() + LEAST_SHARE * size))
                });
            }
            update_serial(
                steps,
                [],
                |most, []| if most > 0.0 { (RELATIVE_STEP / most).min(f64::MAX) } else { 1.0 },
            );
            for (([at, change], _), moved) in
                arguments().zip(values.chunks_mut(BLOCK).chain(gradients.chunks_mut(BLOCK)))
            {
                update_serial(&mut moved[..len], [at, change, steps], |_, [at, change, step]| {
                    at + step * change
                });
            }
        });
        let [values, gradients] = [&*values, &*gradients].map(Strided::in_blocks);
        kernel.evaluate(&Block::new(span, at), scratch, base);
        kernel.evaluate(&Block::new(span, Arguments { values, gradients }), scratch, out);
        vectorized!(for (out, base) in out.chunks_mut(BLOCK).zip(base.chunks(BLOCK)) {
            update_serial(&mut out[..len], [base, steps], |moved, [base, step]| {
                let slope = (moved - base) / step;
                if slope.is_finite() { slope } else { 0.0 }
            });
        });
    }
}

/// Evaluates the tangent of a function with one result, which reads no gradient, at all of its sites.
pub(crate) struct TangentSampler {
    lattice: Lattice,
    tangent: Tangent,
    workers: Workers,
}

impl TangentSampler {
    /// `None` if the function reads no field.
    pub fn new(function: &SharedFunction, sites: &Sites) -> Option<Self> {
        let tangent = (!function.needs().values.is_empty()).then(|| Tangent::new(function, 1, sites))?;
        Some(Self { lattice: sites.lattice, workers: sites.workers(BLOCK + tangent.scratch_len()), tangent })
    }

    /// `fields` and `changes` hold each field at each site, and `sizes` the largest magnitude of each field.
    pub fn sample(&mut self, t: f64, [fields, changes]: [&[f64]; 2], sizes: &[f64], out: &mut [f64]) {
        self.tangent.set_time(t);
        let (out, sizes) = (Disjoint::new(out), Sizes { fields: sizes, spacing: f64::NAN });
        self.workers.run(self.lattice.block_count(), |block, scratch| {
            let span = self.lattice.block(block);
            let (result, scratch) = scratch.split_at_mut(BLOCK);
            let [at, change] =
                [fields, changes].map(|fields| Arguments::of_fields(fields, &self.lattice, &span));
            self.tangent.evaluate(&Block { span, at, change }, sizes, scratch, result);
            // SAFETY: blocks do not overlap, and each is visited once.
            unsafe { out.range(span.range()) }.copy_from_slice(&result[..span.len]);
        });
    }
}
