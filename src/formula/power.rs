//! Fractional powers of many numbers, in a loop that vectorises. The C library's are several times slower.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this leaves the nearest whole number in the last bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// The error, in units of the last place, is about as large as the exponent.
const LARGEST_EXPONENT: f64 = 8.0;

/// Between this and its reciprocal, no power leaves the normal numbers.
const LARGEST_BASE: f64 = 1e36;

/// Fewer numbers gain nothing, and among them are those of the time alone, on whose last digit a break depends.
const FEWEST: usize = 8;

/// Enough terms of the series for `2 atanh` up to 0.172, and for `exp` up to 0.35, to reach round-off.
const ATANH_SERIES: [f64; 14] = {
    let (mut terms, mut n) = ([0.0; 14], 0);
    while n < terms.len() {
        terms[n] = 2.0 / (2 * n + 1) as f64;
        n += 1;
    }
    terms
};
const EXP_SERIES: [f64; 14] = {
    let (mut terms, mut n) = ([1.0; 14], 1);
    while n < terms.len() {
        terms[n] = terms[n - 1] / n as f64;
        n += 1;
    }
    terms
};

/// By Estrin's scheme, whose short chains keep the processor busy.
#[inline(always)]
fn polynomial(terms: [f64; 14], x: f64) -> f64 {
    let (square, pair) = (x * x, |at: usize| terms[at] + x * terms[at + 1]);
    let (fourth, four) = (square * square, |at: usize| pair(at) + square * pair(at + 2));
    let tail = square * pair(2) + fourth * (four(4) + fourth * (four(8) + fourth * pair(12)));
    terms[0] + (x * terms[1] + tail)
}

/// Writes each of `bases` to the power `exponent`.
#[inline(always)]
pub(super) fn raise(bases: &[f64], exponent: f64, out: &mut [f64]) {
    let is_fast = out.len() >= FEWEST && exponent.abs() <= LARGEST_EXPONENT && exponent.fract() != 0.0;
    if is_fast {
        for (out, &base) in out.iter_mut().zip(bases) {
            *out = of_moderate(base, exponent);
        }
    }
    for (out, &base) in out.iter_mut().zip(bases) {
        if !(is_fast && (LARGEST_BASE.recip()..LARGEST_BASE).contains(&base)) {
            *out = base.powf(exponent);
        }
    }
}

#[inline(always)]
fn of_moderate(base: f64, exponent: f64) -> f64 {
    // The base is `2^octave * mantissa`, with a mantissa near 1.
    let octaves = base.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits()) >> 52;
    let mantissa = f64::from_bits(base.to_bits().wrapping_sub(octaves << 52).wrapping_add(1f64.to_bits()));
    let octave = f64::from_bits(ROUNDER.to_bits() + octaves) - (ROUNDER + 1023.0);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let logarithm = exponent * (s * polynomial(ATANH_SERIES, s * s));
    // The short part of the exponent times the octave is exact.
    let short = f64::from(exponent as f32);
    let rounded = exponent * octave + logarithm * LOG2_E + ROUNDER;
    let rest = (short * octave - (rounded - ROUNDER) + (exponent - short) * octave) * LN_2 + logarithm;
    let growth = polynomial(EXP_SERIES, rest);
    f64::from_bits(growth.to_bits().wrapping_add(rounded.to_bits() << 52))
}

#[cfg(test)]
mod tests {
    #[test]
    fn powers_agree_with_the_library() {
        let mut random = fastrand::Rng::with_seed(1);
        let odd = [0.0, -0.0, 1.0, -1.0, 5e-324, f64::MAX, f64::INFINITY, f64::NAN];
        for _ in 0..2000 {
            let (exponent, decades) = (18.0 * random.f64() - 9.0, [0.5, 40.0][random.usize(..2)]);
            let bases: Vec<f64> =
                (0..50).map(|_| 10f64.powf(decades * (2.0 * random.f64() - 1.0))).chain(odd).collect();
            let mut found = bases.clone();
            super::raise(&bases, exponent, &mut found);
            for (base, found) in bases.into_iter().zip(found) {
                let exact = base.powf(exponent);
                let is_near =
                    base != 1.0 && (found / exact - 1.0).abs() <= (2.0 + exponent.abs()) * f64::EPSILON;
                assert!(
                    is_near || found == exact || (found.is_nan() && exact.is_nan()),
                    "{base}^{exponent}: {found}"
                );
            }
        }
    }
}
