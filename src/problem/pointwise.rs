//! A function at one site, for the few sites at which the kernel of a block will not do.

use super::tangent::{LEAST_SHARE, RELATIVE_STEP};
use super::{Few, Function, Place};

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
    pub fn value(&self, arguments: &[f64]) -> Few<f64> {
        let (values, gradients) = arguments.split_at(self.fields);
        let [mut sums, mut results] = [(); 2].map(|()| Few::from_elem(0.0, self.function.results()));
        for &Sample { x, weight } in self.samples {
            self.function.value_at(&Place { t: self.t, x, values, gradients, node: self.node }, &mut results);
            sums.iter_mut().zip(&results).for_each(|(sum, result)| *sum += weight * result);
        }
        sums
    }

    /// Its change in a `direction`, by a difference. `sizes` has the largest magnitude of each field.
    pub fn change(&self, arguments: &[f64], direction: &[f64], sizes: &[f64]) -> Few<f64> {
        let scale = |at: usize| {
            let size = sizes[..self.fields].get(at).map_or(0.0, |size| LEAST_SHARE * size);
            Some(arguments[at].abs() + size).filter(|scale| scale.is_normal()).unwrap_or(1.0)
        };
        let fastest = (0..arguments.len()).map(|at| direction[at].abs() / scale(at)).fold(0.0, f64::max);
        if !fastest.is_normal() {
            return Few::from_elem(0.0, self.function.results());
        }
        let step = RELATIVE_STEP / fastest;
        let moved: Few<f64> =
            arguments.iter().zip(direction).map(|(at, change)| at + step * change).collect();
        let slope = |(moved, base): (f64, f64)| Some((moved - base) / step).filter(|slope| slope.is_finite());
        self.value(&moved)
            .into_iter()
            .zip(self.value(arguments))
            .map(|pair| slope(pair).unwrap_or(0.0))
            .collect()
    }
}
