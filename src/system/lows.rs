//! The parts of a field that lie below its allowed error, as the tail of a plume does.
//!
//! A transform in single precision drowns them in the round-off of the rest. That matters ahead of a Fisher front, or
//! under a logarithm, or wherever else they are read. So they are given up only where they are sure to fade.

use crate::compute::vectorized;
use crate::grid::Span;
use crate::problem::{Course, Enclosure, Needs, Region, Scrutiny, SharedFunction, ShortVec};
use crate::space::Operator;

/// The shares of the allowed error at which the source is tried, down to the round-off of double precision.
const DEPTHS: [f64; 6] = [1.0, 1e-2, 1e-4, 1e-6, 1e-9, 1e-12];

/// The other fields may be up to this many times their size, with either sign.
const OTHERS_REACH: f64 = 10.0;

/// Whether a block of the field `u` has a node that is below `small`, also after a solve with this `c` has mixed in its neighbours.
#[inline(always)]
pub(super) fn are_in(operator: &Operator, (u, span): (&[f64], &Span), c: f64, small: f64) -> bool {
    let is_low = |node: usize| {
        let index = [span.index[0] + node - span.start, span.index[1], span.index[2]];
        if u[node].abs() >= small || operator.fixed.contains(index) {
            return false;
        }
        let mut excess = operator.mass.at(index) * (u[node].abs() - small);
        operator.for_each_neighbour(index, |other, weight| {
            excess += c * weight * (u[operator.mesh.lattice.number(other)].abs() - small);
        });
        excess < 0.0
    };
    vectorized!(u[span.range()].iter().map(|u| u64::from(u.abs() < small)).sum::<u64>()) > 0
        && span.range().any(is_low)
}

/// Whether the `source` draws the low values of a `field` to zero at all times and places, and faster than they change
/// the other fields. `weights` are the reciprocals of the allowed errors, which are this share `relative` to the fields' sizes.
pub(super) fn fade(
    source: &SharedFunction,
    needs: &Needs,
    field: usize,
    weights: &[f64],
    relative: f64,
) -> bool {
    if needs.is_opaque
        || !needs.globals.is_empty()
        || !needs.values.contains(&field)
        || needs.gradients.iter().any(|&(of, _)| of == field)
    {
        return false;
    }
    let enclose = |own: Course| {
        let reach = |weight: &f64| OTHERS_REACH / (weight * relative);
        let mut values: ShortVec<Course> =
            weights.iter().map(|weight| Course::resting(-reach(weight), reach(weight))).collect();
        values[field] = own;
        let region = Region {
            t: Course::UNKNOWN,
            x: [Course::UNKNOWN; 3],
            values: &values,
            gradients: &ShortVec::from_elem(Course::UNKNOWN, needs.gradients.len()),
            node: None,
            scrutiny: Scrutiny::Close,
        };
        let mut results = ShortVec::from_elem(Enclosure::ZERO, source.results());
        source.enclose(&region, &mut results);
        results
    };
    DEPTHS.iter().all(|depth| {
        let low = depth / weights[field];
        let [above, below] = [low, -low].map(|value| enclose(Course::at(value))[field].range);
        let loss = weights[field] * (below.low - above.high);
        let others = enclose(Course::moving(-low, low))
            .into_iter()
            .zip(weights)
            .enumerate()
            .filter(|&(other, _)| other != field);
        above.high < 0.0
            && below.low > 0.0
            && others.map(|(_, (result, weight))| weight * result.travel).sum::<f64>() < loss
    })
}
