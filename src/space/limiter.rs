//! The value that a flow carries across a face.

/// The value on a face, from the value `upwind` of it and four successive differences along the flow, of
/// which the third lies across the face. A difference is NaN where the grid ends. `stretch` is the length
/// of the third interval over that of the second.
///
/// This is Koren's third-order limiter. That alone would clip every peak, so its bounds widen where the
/// curvature is smooth, in the manner of Suresh and Huynh.
#[inline(always)]
pub(super) fn face_value(upwind: f64, [far, behind, across, ahead]: [f64; 4], stretch: f64) -> f64 {
    let third_order = (2.0 * across + stretch * behind) * (1.0 / 6.0);
    let monotone = least_in_size(third_order, behind, across);

    let curvatures = [behind - far, across - behind, ahead - across];
    let least = least_in_size(curvatures[0], curvatures[1], curvatures[2]).abs();
    let most = larger(larger(curvatures[0].abs(), curvatures[1].abs()), curvatures[2].abs());
    let slack = larger(smaller(3.0 * least - most, least), 0.0);
    // A smooth valley that touches zero must not dip below it.
    let stays_positive = (upwind >= 0.0) & (upwind - behind >= 0.0) & (upwind + across >= 0.0);
    let reach = if stays_positive { upwind } else { f64::INFINITY };

    let (lowest, highest) = (larger(monotone - slack, -reach), smaller(monotone + slack, reach));
    upwind + smaller(larger(third_order, lowest), highest)
}

/// The one nearest to zero if all have the same sign, or else zero.
#[inline(always)]
fn least_in_size(a: f64, b: f64, c: f64) -> f64 {
    let (positive, negative) = ((a > 0.0) & (b > 0.0) & (c > 0.0), (a < 0.0) & (b < 0.0) & (c < 0.0));
    let if_negative = if negative { larger(larger(a, b), c) } else { 0.0 };
    if positive { smaller(smaller(a, b), c) } else { if_negative }
}

/// Gives `b` if `a` is NaN, in one instruction.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
