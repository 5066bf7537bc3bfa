//! Equilibration by powers of two, so that units do not choose the pivots.
//!
//! It balances the sums of magnitudes (Sinkhorn and Knopp, Pacific J. Math. 21, 1967), which has one solution whatever
//! the units. Balanced maxima have many, and in some of them nearly every pivot of a saddle point is delayed.

use super::{IsAbandoned, Pattern};

/// How far from 1 the sum of a column may end. Where the large entries of `k` equations crowd on `k + 1` fields, the
/// sums are off by `1 / k`, which this must notice.
const IMBALANCE: f64 = 0.15;
/// A structurally singular matrix has no balance, and its scales would drift out of range.
const LARGEST_SCALE: f64 = 1e100;

pub(super) struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    column_sums: Vec<f64>,
}

impl Scaling {
    pub fn new(size: usize) -> Self {
        Self { rows: vec![1.0; size], columns: vec![1.0; size], column_sums: vec![0.0; size] }
    }

    #[inline(always)]
    pub fn apply(&self, row: usize, column: usize, value: f64) -> f64 {
        value * self.columns[column] * self.rows[row]
    }

    /// Takes at most so many `sweeps`. Gives `None` if abandoned.
    pub fn equilibrate(
        &mut self,
        pattern: &Pattern,
        values: &[f64],
        sweeps: usize,
        is_abandoned: IsAbandoned<'_>,
    ) -> Option<()> {
        let (columns, sums) = (&mut self.columns[..], &mut self.column_sums[..]);
        columns.fill(1.0);
        for sweep in 1..=sweeps {
            sums.fill(0.0);
            for (row, scale) in self.rows.iter_mut().enumerate() {
                let entries = || pattern.row(row).iter().zip(&values[pattern.entries(row)]);
                let sum: f64 = entries().map(|(&column, value)| value.abs() * columns[column as usize]).sum();
                *scale = if sum >= f64::MIN_POSITIVE { sum.recip() } else { 1.0 };
                if sweep < sweeps {
                    entries().for_each(|(&column, value)| sums[column as usize] += value.abs() * *scale);
                }
            }
            if is_abandoned() {
                return None;
            }
            let is_off = |(sum, scale): (&f64, &f64)| *sum > 0.0 && (sum * scale - 1.0).abs() > IMBALANCE;
            if sweep == sweeps || !sums.iter().zip(&*columns).any(is_off) {
                break;
            }
            for (scale, &sum) in columns.iter_mut().zip(&*sums) {
                *scale = if sum > 0.0 { sum.recip().clamp(1.0 / LARGEST_SCALE, LARGEST_SCALE) } else { 1.0 };
            }
        }
        for scales in [&mut self.rows, &mut self.columns] {
            scales.iter_mut().for_each(|scale| *scale = f64::from_bits(scale.to_bits() >> 52 << 52));
        }
        Some(())
    }
}
