//! The nodes at which the source is not its plain value: those with a mean over their cell, and those on a ramp.

use crate::grid::{BLOCK, Mesh};
use crate::problem::Partials;
use crate::problem::{Block, Few, Needs, Pointwise, Sample, SharedFunction};
use crate::space::Means;
use crate::terms::partial_arrays::Sink;
use crate::terms::ramp::{self, Ramp};

pub(in crate::terms) struct Exceptions {
    pub ramps: Vec<Ramp>,
    pub means: Means,
    source: SharedFunction,
    pub needs: Needs,
}

impl Exceptions {
    pub fn new(source: &SharedFunction, means: Means) -> Self {
        Self { ramps: Vec::new(), means, source: source.clone(), needs: source.needs() }
    }

    /// Replaces the `results` at such nodes of a block.
    pub fn correct(&self, mesh: &Mesh, t: f64, block: &Block<'_>, results: &mut [f64]) {
        self.for_each(mesh, t, block, |at, source, arguments| {
            let corrected = ramp::value(source, &self.ramps, arguments);
            corrected.iter().enumerate().for_each(|(field, &value)| results[field * BLOCK + at] = value);
        });
    }

    /// Hands each of the `partials` at such nodes to the `sink`.
    pub fn correct_partials(
        &self,
        mesh: &Mesh,
        t: f64,
        partials: &Partials,
        block: &Block<'_>,
        sink: &mut Sink<'_>,
    ) {
        self.for_each(mesh, t, block, |at, source, arguments| {
            let slopes = ramp::slopes(source, partials, &self.ramps, arguments);
            slopes.iter().enumerate().for_each(|(entry, &slope)| sink(entry, at, &[slope]));
        });
    }

    /// Calls `visit` with the place of each in the block, the function there and its arguments.
    fn for_each(
        &self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        mut visit: impl FnMut(usize, Pointwise<'_>, Few<f64>),
    ) {
        if self.ramps.is_empty() && self.means.is_empty() {
            return;
        }
        let (span, fields) = (block.span, self.needs.fields_spanned());
        let mut visit_at = |at: usize, samples: &[Sample]| {
            let gradients =
                (0..self.needs.gradients.len()).map(|number| block.at.gradients.get(number, span.len)[at]);
            let arguments =
                (0..fields).map(|field| block.at.values.get(field, span.len)[at]).chain(gradients).collect();
            let node = mesh.slab.whole_node(span.start + at);
            visit(at, Pointwise { function: &*self.source, fields, t, samples, node }, arguments);
        };
        for ramp in &self.ramps {
            let values = block.at.values.get(ramp.field, span.len);
            for at in (0..span.len).filter(|&at| ramp.share(values[at]).is_some()) {
                let x = mesh.coordinates([span.index[0] + at, span.index[1], span.index[2]]);
                visit_at(at, &[Sample { x, weight: 1.0 }]);
            }
        }
        self.means.within(span.range()).for_each(|(node, samples)| visit_at(node - span.start, samples));
    }
}
