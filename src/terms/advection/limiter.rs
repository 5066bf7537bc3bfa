//! The value that a flow carries across a face.

use super::dual::Dual;
use super::dual::Real;
use crate::compute::Disjoint;
use crate::compute::update_serial;
use crate::grid::Mesh;
use crate::grid::{Span, WIDEST_HALO};
use crate::linearisation::{Change, Form, Term};
use crate::linearisation::{Factors, Linearisation};
use crate::problem::finite_or_zero;

/// The value on the face after a node, whichever way the flow goes. `differences` are those across five faces, of
/// which this is the third. `stretch` is the length of its interval over that of the one upwind.
#[inline(always)]
pub(in crate::terms) fn face_value<R: Real>(
    is_rising: bool,
    own: R,
    [a, b, across, c, d]: [R; 5],
    stretch: f64,
) -> R {
    let along_flow = [
        R::pick(is_rising, a, -d),
        R::pick(is_rising, b, -c),
        R::pick(is_rising, across, -across),
        R::pick(is_rising, c, -b),
    ];
    limited(R::pick(is_rising, own, own + across), along_flow, stretch)
}

/// The same from the value `upwind` of the face and four successive differences along the flow, of which the
/// third lies across the face. A difference is NaN where the grid ends.
///
/// This is Koren's third-order limiter (in *Numerical Methods for Advection-Diffusion Problems*, 1993). That alone
/// would clip every peak, so its bounds widen where the curvature is smooth, in the manner of Suresh and Huynh
/// (J. Comput. Phys. 136, 1997).
#[inline(always)]
fn limited<R: Real>(upwind: R, [far, behind, across, ahead]: [R; 4], stretch: f64) -> R {
    let third_order = (across * 2.0 + behind * stretch) * (1.0 / 6.0);
    let monotone = minmod(third_order, behind, across);

    let curvatures = [behind - far, across - behind, ahead - across];
    let least = magnitude(minmod(curvatures[0], curvatures[1], curvatures[2]));
    let most = larger(larger(magnitude(curvatures[0]), magnitude(curvatures[1])), magnitude(curvatures[2]));
    let slack = larger(smaller(least * 3.0 - most, least), R::constant(0.0));
    // A smooth valley that touches zero must not dip below it.
    let stays_positive =
        (upwind.value() >= 0.0) & ((upwind - behind).value() >= 0.0) & ((upwind + across).value() >= 0.0);
    let reach = R::pick(stays_positive, upwind, R::constant(f64::INFINITY));

    // Where all of these tie, as in a field of zeros, the tangent is that of plain upwinding.
    let (lowest, highest) = (larger(-reach, monotone - slack), smaller(reach, monotone + slack));
    upwind + smaller(larger(third_order, lowest), highest)
}

/// The one nearest to zero if all have the same sign, or else zero.
#[inline(always)]
fn minmod<R: Real>(a: R, b: R, c: R) -> R {
    let (x, y, z) = (a.value(), b.value(), c.value());
    let (positive, negative) = ((x > 0.0) & (y > 0.0) & (z > 0.0), (x < 0.0) & (y < 0.0) & (z < 0.0));
    let if_negative = R::pick(negative, larger(larger(a, b), c), R::constant(0.0));
    R::pick(positive, smaller(smaller(a, b), c), if_negative)
}

#[inline(always)]
fn magnitude<R: Real>(a: R) -> R {
    larger(a, -a)
}

/// Gives `b` if `a` is NaN, in one instruction.
#[inline(always)]
fn larger<R: Real>(a: R, b: R) -> R {
    R::pick(a.value() > b.value(), a, b)
}

#[inline(always)]
fn smaller<R: Real>(a: R, b: R) -> R {
    R::pick(a.value() < b.value(), a, b)
}

/// Writes the derivatives of [`face_value`] on some faces: by the value at the node, and by each of the five `differences`.
/// `directions` is positive where the flow rises. Any output for a face that the grid lacks is zero.
#[inline(always)]
pub(in crate::terms) fn face_slopes(
    [directions, stretches, own]: [&[f64]; 3],
    differences: [&[f64]; 5],
    mut out: [&mut [f64]; 6],
) {
    let [a, b, c, d, e] = differences;
    for (seed, out) in out.iter_mut().enumerate() {
        let unit: [f64; 6] = std::array::from_fn(|at| f64::from(at == seed));
        update_serial(
            out,
            [directions, stretches, own, a, b, c, d, e],
            #[inline(always)]
            |_, [direction, stretch, own, a, b, c, d, e]| {
                let differences = [
                    Dual(a, unit[1]),
                    Dual(b, unit[2]),
                    Dual(c, unit[3]),
                    Dual(d, unit[4]),
                    Dual(e, unit[5]),
                ];
                finite_or_zero(face_value(direction > 0.0, Dual(own, unit[0]), differences, stretch).1)
            },
        );
        if let Some(varied) = seed.checked_sub(1) {
            update_serial(
                out,
                [differences[varied]],
                |slope, [difference]| if difference.is_nan() { 0.0 } else { slope },
            );
        }
    }
}

/// The term of the array with this `number` among those of [`face_slopes`], for the change `of` a field along an `axis`.
pub(in crate::terms) fn face_term(of: Change, axis: usize, number: usize) -> Term {
    let [from, to] = [3, 2].map(|back| Mesh::offset(axis, number as i8 - back));
    if number == 0 { of.term() } else { of.difference(from, to) }.only_in(Form::Exact)
}

/// Makes the six arrays of [`face_slopes`], which `write` gives block by block with some scratch space. Gives the first.
pub(in crate::terms) fn face_slope_arrays(
    into: &mut Linearisation,
    write: impl Fn(&Span, &mut [f64], [&mut [f64]; 6]) + Sync,
) -> Factors {
    let lattice = into.mesh.lattice;
    (into.reach, into.has_limiter) = (WIDEST_HALO, true);
    let (first, arrays) = into.arrays(6);
    let arrays = Disjoint::new(arrays);
    lattice.visit_with_scratch(
        #[inline(always)]
        |span, scratch| {
            let places = [0, 1, 2, 3, 4, 5].map(|array| array * lattice.len() + span.start);
            // SAFETY: each block of each array is visited once, and no two overlap.
            write(span, scratch, places.map(|start| unsafe { arrays.range(start..start + span.len) }));
        },
    );
    first
}
