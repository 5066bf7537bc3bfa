//! A function at one site, for the few sites at which the kernel of a block will not do.

use super::{Function, Place, ShortVec};

/// A point at which a site's data are taken.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub x: [f64; 3],
    pub weight: f64,
}

/// Its arguments are the `fields` values that it spans, and then the derivatives.
#[derive(Clone, Copy)]
pub(crate) struct Pointwise<'a> {
    pub function: &'a dyn Function,
    pub fields: usize,
    pub t: f64,
    pub samples: &'a [Sample],
    /// As in a [`Place`].
    pub node: usize,
}

impl Pointwise<'_> {
    /// The weighted sum over the samples.
    pub fn value(&self, arguments: &[f64]) -> ShortVec<f64> {
        let (values, gradients) = arguments.split_at(self.fields);
        let [mut sums, mut results] = [(); 2].map(|()| ShortVec::from_elem(0.0, self.function.results()));
        for &Sample { x, weight } in self.samples {
            self.function.value_at(&Place { t: self.t, x, values, gradients, node: self.node }, &mut results);
            sums.iter_mut().zip(&results).for_each(|(sum, result)| *sum += weight * result);
        }
        sums
    }
}
