//! Sine, cosine and Hartley transforms, which diagonalise a uniform axis of any length.
//!
//! A line is continued by its symmetries to a full period. The transforms are real, so two lines go
//! through one complex FFT as its real and imaginary part.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::separation::{AxisOperator, ROUND_OFF};
use super::transform::{BATCH, Lines};
use crate::compute::vectorized;

/// What holds at the two ends.
#[derive(Clone, Copy, PartialEq)]
enum Ends {
    Values,
    Fluxes,
    Joined,
    /// A value at one end. Mirrored at the other, the line has values at both, and only odd modes.
    Mixed {
        value_first: bool,
    },
}

pub(super) struct Fourier {
    ends: Ends,
    fft: Arc<dyn Fft<f64>>,
    unknowns: usize,
    /// A link's weight over a node's mass.
    rate: f64,
}

impl Fourier {
    pub fn suits(axis: &AxisOperator) -> bool {
        let (len, is_near) = (axis.masses.len(), |a: f64, b: f64| (a - b).abs() <= ROUND_OFF * b);
        let share = |node: usize| if !axis.is_periodic && (node == 0 || node == len - 1) { 0.5 } else { 1.0 };
        axis.transfers == [0.0; 2]
            && axis.links[..len - usize::from(!axis.is_periodic)]
                .iter()
                .all(|&link| is_near(link, axis.links[0]))
            && (0..len).all(|node| is_near(axis.masses[node], share(node) * axis.masses[1]))
    }

    pub fn new(axis: &AxisOperator) -> Self {
        let len = axis.masses.len();
        let (ends, period) = match (axis.unknowns.start > 0, axis.unknowns.end < len) {
            _ if axis.is_periodic => (Ends::Joined, len),
            (true, true) => (Ends::Values, 2 * (len - 1)),
            (false, false) => (Ends::Fluxes, 2 * (len - 1)),
            (value_first, _) => (Ends::Mixed { value_first }, 4 * (len - 1)),
        };
        Self {
            ends,
            fft: FftPlanner::new().plan_fft_forward(period),
            unknowns: axis.unknowns.len(),
            rate: axis.links[0] / axis.masses[1],
        }
    }

    pub fn period(&self) -> usize {
        self.fft.len()
    }

    pub fn scratch_len(&self) -> usize {
        2 * BATCH * self.period() + 2 * self.fft.get_outofplace_scratch_len() + 8
    }

    /// Where in a period the values of a line lie, or else its modes: the first place, and the step to the next.
    fn places(&self, of_modes: bool) -> (usize, usize) {
        match self.ends {
            Ends::Fluxes | Ends::Joined => (0, 1),
            Ends::Mixed { .. } if of_modes => (1, 2),
            Ends::Mixed { value_first: false } => (self.unknowns, 1),
            Ends::Values | Ends::Mixed { .. } => (1, 1),
        }
    }

    pub fn eigenvalues(&self) -> Vec<f64> {
        let (first, step) = self.places(true);
        (0..self.unknowns)
            .map(|mode| {
                4.0 * self.rate * (PI * (first + step * mode) as f64 / self.period() as f64).sin().powi(2)
            })
            .collect()
    }

    pub fn apply(&self, lines: Lines<'_>, forward: bool, scratch: &mut [f64]) {
        let (period, used) = (self.period(), lines.count.div_ceil(2) * self.period());
        let skipped = scratch.as_ptr().align_offset(64).min(8);
        let scratch: &mut [Complex64] =
            bytemuck::cast_slice_mut(&mut scratch[skipped..][..self.scratch_len() - 8]);
        let (signals, scratch) = scratch.split_at_mut(used);
        let (spectra, scratch) = scratch.split_at_mut(used);
        vectorized!({
            gather(&lines, signals, period, self.places(!forward).0);
            signals.chunks_exact_mut(period).for_each(|signal| self.continue_by_symmetry(signal, forward));
        });
        self.fft.process_outofplace_with_scratch(signals, spectra, scratch);
        let (first, step) = self.places(forward);
        vectorized!(match self.ends {
            Ends::Fluxes => scatter(lines, spectra, period, first, |z| z),
            Ends::Joined => {
                spectra.chunks_exact_mut(period).for_each(to_hartley);
                scatter(lines, spectra, period, first, |z| z);
            }
            Ends::Values | Ends::Mixed { .. } => {
                for spectrum in spectra.chunks_exact_mut(period).filter(|_| step == 2) {
                    (0..self.unknowns).for_each(|mode| spectrum[first + mode] = spectrum[first + 2 * mode]);
                }
                scatter(lines, spectra, period, first, |z| Complex64::new(-z.im, z.re));
            }
        });
    }

    #[inline(always)]
    fn continue_by_symmetry(&self, signal: &mut [Complex64], forward: bool) {
        let (half, n) = (signal.len() / 2, self.unknowns);
        match self.ends {
            Ends::Joined => return,
            Ends::Mixed { value_first: true } if forward => (1..n).for_each(|i| signal[half - i] = signal[i]),
            Ends::Mixed { .. } if forward => (1..n).for_each(|i| signal[i] = signal[half - i]),
            Ends::Mixed { .. } => (0..n).rev().for_each(|mode| {
                (signal[2 * mode + 1], signal[2 * mode + 2]) = (signal[1 + mode], Complex64::ZERO);
            }),
            Ends::Values | Ends::Fluxes => {}
        }
        let sign = if self.ends == Ends::Fluxes { 1.0 } else { -1.0 };
        if sign < 0.0 {
            (signal[0], signal[half]) = (Complex64::ZERO, Complex64::ZERO);
        }
        let (lower, upper) = signal.split_at_mut(half);
        upper[1..].iter_mut().zip(lower[1..].iter().rev()).for_each(|(image, z)| *image = z * sign);
    }
}

#[inline(always)]
fn to_hartley(spectrum: &mut [Complex64]) {
    let (pairs, rest) = ((spectrum.len() - 1) / 2, &mut spectrum[1..]);
    let (lower, upper) = rest.split_at_mut(pairs);
    for (a, b) in lower.iter_mut().zip(upper.iter_mut().rev()) {
        let (even, odd) = ((*a + *b) * 0.5, Complex64::new(b.im - a.im, a.re - b.re) * 0.5);
        (*a, *b) = (even + odd, even - odd);
    }
}

/// Copies each pair of lines into one signal, from its place `first` on. A lone last line is paired with itself.
#[inline(always)]
fn gather(lines: &Lines<'_>, signals: &mut [Complex64], period: usize, first: usize) {
    for (pair, signal) in signals.chunks_exact_mut(period).enumerate() {
        let (signal, [a, b]) =
            (&mut signal[first..][..lines.len], [2 * pair, (2 * pair + 1).min(lines.count - 1)]);
        if lines.are_rows {
            let (a, b) = (
                &lines.slab[a * lines.row_len..][..lines.len],
                &lines.slab[b * lines.row_len..][..lines.len],
            );
            signal.iter_mut().zip(a).zip(b).for_each(|((z, &a), &b)| *z = Complex64::new(a, b));
        } else {
            signal
                .iter_mut()
                .zip(lines.slab.chunks(lines.row_len))
                .for_each(|(z, row)| *z = Complex64::new(row[a], row[b]));
        }
    }
}

#[inline(always)]
fn scatter(
    lines: Lines<'_>,
    spectra: &[Complex64],
    period: usize,
    first: usize,
    finish: impl Fn(Complex64) -> Complex64,
) {
    for (pair, spectrum) in spectra.chunks_exact(period).enumerate() {
        let (values, a) = (spectrum[first..][..lines.len].iter().map(|&z| finish(z)), 2 * pair);
        if a + 1 == lines.count {
            let (start, step) = if lines.are_rows { (a * lines.row_len, 1) } else { (a, lines.row_len) };
            lines.slab[start..].iter_mut().step_by(step).zip(values).for_each(|(out, z)| *out = z.re);
        } else if lines.are_rows {
            let (a, b) = lines.slab[a * lines.row_len..].split_at_mut(lines.row_len);
            a.iter_mut().zip(b).zip(values).for_each(|((a, b), z)| (*a, *b) = (z.re, z.im));
        } else {
            lines.slab[a..]
                .chunks_mut(lines.row_len)
                .zip(values)
                .for_each(|(row, z)| row[..2].copy_from_slice(&[z.re, z.im]));
        }
    }
}
