//! Gaussian elimination of a band matrix, with threshold pivoting (Duff, Erisman and Reid, *Direct Methods for
//! Sparse Matrices*, 1986). It works in place, so a new matrix allocates nothing.

use crate::compute::{max_magnitude_serial, sum_serial, update_serial, vectorized};
use crate::memory;

/// A row keeps its place while its pivot has this share of the largest, which spares fill and loses little.
const PIVOT_THRESHOLD: f64 = 0.1;

/// What stands for a pivot that vanished: round-off, or the largest of the rest of its `row`, since a chain of tiny
/// pivots beside large entries would overflow.
pub(super) fn substitute_pivot(row: impl Iterator<Item = f64>) -> f64 {
    max_magnitude_serial(row).max(f64::EPSILON)
}

pub(crate) struct BandLu {
    /// The entries on each side of the diagonal.
    half_width: usize,
    /// For each row, the columns from `half_width` before its diagonal to twice that after, where exchanges fill in.
    entries: Vec<f64>,
    /// For each column, the multiples of its pivot row that were taken from the rows below.
    multipliers: Vec<f64>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Default)]
struct Row {
    /// One past its last column that is not zero.
    end: usize,
    /// The row that it was exchanged with, and the number of its multipliers up to the last that is not zero.
    partner: usize,
    depth: usize,
}

impl BandLu {
    pub fn bytes(size: usize, half_width: usize) -> f64 {
        size as f64 * (8.0 * (4 * half_width + 1) as f64 + size_of::<Row>() as f64)
    }

    pub fn new(size: usize, half_width: usize) -> Self {
        Self {
            half_width,
            entries: memory::zeros(size * (3 * half_width + 1)),
            multipliers: memory::zeros(size * half_width),
            rows: vec![Row::default(); size],
        }
    }

    #[inline(always)]
    fn place(&self, row: usize, column: usize) -> usize {
        3 * self.half_width * row + self.half_width + column
    }

    /// Sets a row from its columns and their values, which are already equilibrated.
    #[inline(always)]
    pub fn set_scaled_row(&mut self, row: usize, entries: impl Iterator<Item = (usize, f64)>) {
        let (width, mut end) = (3 * self.half_width + 1, row + 1);
        let band = &mut self.entries[row * width..][..width];
        band.fill(0.0);
        for (column, value) in entries {
            band[self.half_width + column - row] = value;
            end = end.max(column + 1);
        }
        self.rows[row] = Row { end, ..Row::default() };
    }

    /// Eliminates some `columns`, once all earlier ones are. A pivot that vanishes is replaced, as suits a preconditioner.
    pub fn eliminate(&mut self, columns: std::ops::Range<usize>) {
        vectorized!(for k in columns {
            let below = self.half_width.min(self.rows.len() - 1 - k);
            self.choose_pivot(k, below);
            let (diagonal, end) = (self.place(k, k), self.rows[k].end);
            let inverse = match self.entries[diagonal] {
                pivot if pivot.is_normal() => pivot.recip(),
                _ => substitute_pivot(self.entries[diagonal..][..end - k].iter().copied()).recip(),
            };
            self.entries[diagonal] = inverse;
            for distance in 1..=below {
                let start = self.place(k + distance, k);
                let multiplier = self.entries[start] * inverse;
                self.multipliers[k * self.half_width + distance - 1] = multiplier;
                if multiplier != 0.0 {
                    let (above, own) = self.entries.split_at_mut(start + 1);
                    update_serial(&mut own[..end - k - 1], [&above[diagonal + 1..]], |own, [pivot]| {
                        own - multiplier * pivot
                    });
                    self.rows[k + distance].end = self.rows[k + distance].end.max(end);
                    self.rows[k].depth = distance;
                }
            }
        });
    }

    #[inline(always)]
    fn choose_pivot(&mut self, k: usize, below: usize) {
        let magnitude = |row: usize| self.entries[self.place(row, k)].abs();
        let largest = (k + 1..=k + below)
            .fold(k, |best, row| if magnitude(row) > magnitude(best) { row } else { best });
        let partner = if magnitude(k) < PIVOT_THRESHOLD * magnitude(largest) { largest } else { k };
        self.rows[k].partner = partner;
        if partner != k {
            let ends = [self.rows[k].end, self.rows[partner].end];
            for column in k..ends[0].max(ends[1]) {
                let places = [k, partner].map(|row| self.place(row, column));
                self.entries.swap(places[0], places[1]);
            }
            (self.rows[k].end, self.rows[partner].end) = (ends[1], ends[0].max(partner + 1));
        }
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&self, x: &mut [f64]) {
        vectorized!({
            for (k, row) in self.rows.iter().enumerate() {
                x.swap(k, row.partner);
                let (known, multipliers) = (x[k], &self.multipliers[k * self.half_width..]);
                update_serial(&mut x[k + 1..][..row.depth], [multipliers], |x, [multiplier]| {
                    x - multiplier * known
                });
            }
            for (k, row) in self.rows.iter().enumerate().rev() {
                let entries = &self.entries[self.place(k, k)..];
                x[k] =
                    (x[k] - sum_serial(&x[k + 1..row.end], &entries[1..], |x, entry| x * entry)) * entries[0];
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::noise::uniform;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn any_band_is_solved_to_round_off(size in 1..40usize, half_width in 0..12usize, seed: u64, is_hollow: bool) {
            // A zero diagonal needs exchanges.
            let is_hollow = is_hollow && half_width > 0 && size % 2 == 0;
            let entry = |row: usize, column: usize| match row.abs_diff(column) {
                0 if is_hollow => 0.0,
                distance if distance > half_width => 0.0,
                _ => uniform(seed, row * size + column) - 0.5 ,
            };
            let mut lu = BandLu::new(size, half_width);
            for row in 0..size {
                let columns = row.saturating_sub(half_width)..size.min(row + half_width + 1);
                lu.set_scaled_row(row, columns.map(|column| (column, entry(row, column))));
            }
            lu.eliminate(0..size);
            let mut x = vec![1.0; size];
            lu.solve(&mut x);
            let largest = max_magnitude_serial(x.iter().copied());
            for row in 0..size {
                let terms = (0..size).map(|column| entry(row, column) * x[column]);
                prop_assert!((terms.sum::<f64>() - 1.0).abs() <= 1e-11 * largest );
            }
        }
    }
}
