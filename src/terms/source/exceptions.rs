//! The nodes at which the source is not its plain value: those with a mean over their cell, and those on a ramp.

use crate::grid::{BLOCK, Mesh};
use crate::problem::{Arguments, Block, Few, Needs, Pointwise, Sample, SharedFunction};
use crate::space::Means;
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

    /// Replaces the `results` at such nodes of a block: by the source, or by its change if there are the `sizes` of the fields.
    pub fn correct(
        &self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        sizes: Option<&[f64]>,
        results: &mut [f64],
    ) {
        if self.ramps.is_empty() && self.means.is_empty() {
            return;
        }
        let (span, fields) = (block.span, self.needs.fields_spanned());
        let mut correct_at = |at: usize, samples: &[Sample]| {
            let gather = |of: Arguments<'_>| -> Few<f64> {
                let gradients =
                    (0..self.needs.gradients.len()).map(|number| of.gradients.get(number, span.len)[at]);
                (0..fields).map(|field| of.values.get(field, span.len)[at]).chain(gradients).collect()
            };
            let source = Pointwise {
                function: &*self.source,
                fields,
                t,
                samples,
                node: mesh.slab.whole_node(span.start + at),
            };
            let corrected = match sizes {
                None => ramp::value(source, &self.ramps, gather(block.at)),
                Some(sizes) => {
                    ramp::change(source, &self.ramps, gather(block.at), gather(block.change), sizes)
                }
            };
            corrected.iter().enumerate().for_each(|(field, &value)| results[field * BLOCK + at] = value);
        };
        for ramp in &self.ramps {
            let values = block.at.values.get(ramp.field, span.len);
            for at in (0..span.len).filter(|&at| ramp.share(values[at]).is_some()) {
                let x = mesh.coordinates([span.index[0] + at, span.index[1], span.index[2]]);
                correct_at(at, &[Sample { x, weight: 1.0 }]);
            }
        }
        self.means.within(span.range()).for_each(|(node, samples)| correct_at(node - span.start, samples));
    }
}
