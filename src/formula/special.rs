//! The functions that neither the standard library nor `libm` has.

use std::f64::consts::PI;

/// A half at zero, which is the mean over the cell of a node that lies on the jump.
#[inline(always)]
pub(super) fn heaviside(a: f64) -> f64 {
    if a == 0.0 { 0.5 } else { 0.5 + 0.5 * a.signum() }
}

/// It has the sign of the divisor, and so is periodic through zero.
#[inline(always)]
pub(super) fn floored_remainder(a: f64, divisor: f64) -> f64 {
    let remainder = a % divisor;
    if remainder != 0.0 && (remainder < 0.0) != (divisor < 0.0) { remainder + divisor } else { remainder }
}

/// By reflection, recurrence and the asymptotic series (NIST DLMF 5.5.4, 5.5.2 and 5.11.2).
pub(super) fn digamma(mut a: f64) -> f64 {
    /// From here on the first term that is left out is below 1e-16.
    const SERIES_FROM: f64 = 16.0;
    const SERIES: [f64; 5] = [1.0 / 12.0, -1.0 / 120.0, 1.0 / 252.0, -1.0 / 240.0, 1.0 / 132.0];
    let mut sum = 0.0;
    if a < 0.0 {
        (sum, a) = (-PI / (PI * a).tan(), 1.0 - a);
    }
    while a < SERIES_FROM {
        (sum, a) = (sum - a.recip(), a + 1.0);
    }
    sum + a.ln() - 0.5 / a - SERIES.iter().rfold(0.0, |tail, term| (tail + term) / (a * a))
}
