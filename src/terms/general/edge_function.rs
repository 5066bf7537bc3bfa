//! A function at the middle of each edge along one axis. It reads the means of the values at the edge's ends, their
//! difference, and the means of their other derivatives.

use super::Shared;
use crate::compute::update_serial;
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{Arguments, Block, Kernel, Needs, SharedFunction, Sites, Strided, Usage};
use crate::problem::{Partials, Problem, Sample};
use crate::space::{Means, on_faces, with_means};
use crate::terms::field::FieldTerms;

/// All that a flux is evaluated from.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub shared: &'a Shared,
    /// Derivatives at the nodes, each after its field and its axis.
    pub slopes: &'a [((usize, usize), Vec<f64>)],
    pub fields: &'a [FieldTerms],
}

/// The edges that start at the nodes of a block.
#[derive(Clone, Copy)]
pub(super) struct Edges<'a> {
    pub around: Surroundings<'a>,
    pub span: Span,
    pub axis: usize,
    pub inverse_gaps: &'a [f64],
    pub areas: &'a [f64],
}

impl Edges<'_> {
    /// Writes `combine` of the `values` at both ends of each edge, and of its reciprocal length.
    #[inline(always)]
    pub fn across(&self, values: &[f64], out: &mut [f64], combine: impl Fn([f64; 3]) -> f64) {
        let mut spare = [0.0; BLOCK];
        let next = self.around.shared.mesh.shifted_block(
            values,
            &self.span,
            Mesh::offset(self.axis, 1),
            0.0,
            &mut spare,
        );
        update_serial(
            &mut out[..self.span.len],
            [&values[self.span.range()], next, self.inverse_gaps],
            |_, inputs| combine(inputs),
        );
    }
}

/// A function at the middle of the edges along one axis.
pub(super) struct EdgeFunction {
    pub kernel: Box<dyn Kernel>,
    pub partials: Partials,
    pub needs: Needs,
}

/// Room for the arguments of an [`EdgeFunction`] on one block, and for its kernel.
pub(super) struct Inputs<'a> {
    function: &'a EdgeFunction,
    span: Span,
    pub values: &'a mut [f64],
    pub gradients: &'a mut [f64],
    scratch: &'a mut [f64],
}

impl EdgeFunction {
    /// `start` has the time and the typical values at which to look for jumps. `layers` has, for each result, the edges on which
    /// it is a mean over the layers of a diffusion coefficient.
    pub fn new(
        problem: &Problem,
        function: &SharedFunction,
        axis: usize,
        start: (f64, &[f64]),
        layers: &[Vec<(usize, Vec<Sample>)>],
    ) -> Self {
        let (sites, mut function) =
            (Sites::staggered(&problem.mesh, &[axis]), on_faces(&problem.mesh, function, axis, start));
        for (result, layers) in layers.iter().enumerate() {
            function = with_means(&function, Means::of_samples(layers.iter().cloned()), vec![result]);
        }
        Self {
            kernel: function.clone().bind(&sites, Usage::Repeated),
            partials: Partials::new(problem, &function, &sites),
            needs: function.needs(),
        }
    }

    pub fn scratch_len(&self) -> usize {
        (self.needs.fields_spanned() + self.needs.gradients.len()) * BLOCK
            + self.kernel.scratch_len().max(self.partials.scratch_len())
    }

    #[inline(always)]
    pub fn gather<'a>(&'a self, edges: &Edges<'_>, scratch: &'a mut [f64]) -> Inputs<'a> {
        let (values, scratch) = scratch.split_at_mut(self.needs.fields_spanned() * BLOCK);
        let (gradients, scratch) = scratch.split_at_mut(self.needs.gradients.len() * BLOCK);
        let Surroundings { shared, slopes, fields, .. } = edges.around;
        for &field in &self.needs.values {
            edges.across(shared.smooth_field(field), &mut values[field * BLOCK..], |[own, next, _]| {
                0.5 * (own + next)
            });
        }
        for (&(field, axis), out) in self.needs.gradients.iter().zip(gradients.chunks_mut(BLOCK)) {
            match slopes.iter().find(|(of, _)| axis != edges.axis && *of == (field, axis)) {
                Some((_, slopes)) => edges.across(slopes, out, |[own, next, _]| 0.5 * (own + next)),
                None => {
                    edges.across(shared.smooth_field(field), out, |[own, next, inverse_gap]| {
                        (next - own) * inverse_gap
                    });
                    // A flow down the gradient of a field that diffuses then has that field's divergence.
                    if let Some(own) = fields.get(field) {
                        own.sides.wall_correction.for_each_rise(
                            axis,
                            edges.span.range(),
                            shared.field(field),
                            |node, rise| {
                                out[node - edges.span.start] =
                                    rise * edges.inverse_gaps[node - edges.span.start];
                            },
                        );
                    }
                }
            }
        }
        Inputs { function: self, span: edges.span, values, gradients, scratch }
    }
}

impl Inputs<'_> {
    /// Calls `visit(entry, values)` for each partial derivative.
    pub fn differentiate(&mut self, visit: &mut dyn FnMut(usize, &[f64])) {
        let [values, gradients] = [&*self.values, &*self.gradients].map(Strided::in_blocks);
        self.function.partials.for_each(
            &Block::new(self.span, Arguments { values, gradients }),
            self.scratch,
            visit,
        );
    }

    #[inline(always)]
    pub fn evaluate(&mut self, out: &mut [f64]) {
        let [values, gradients] = [&*self.values, &*self.gradients].map(Strided::in_blocks);
        self.function.kernel.evaluate(
            &Block::new(self.span, Arguments { values, gradients }),
            self.scratch,
            out,
        );
    }
}
