//! Many small linear systems side by side, each in a lane of its own.

use crate::compute::update_serial;
use crate::grid::BLOCK;

/// `len` matrices of `size` rows, each followed by its right-hand sides. An entry has `BLOCK` places, one a matrix.
pub(super) struct Blocks<'a> {
    pub entries: &'a mut [f64],
    pub size: usize,
    pub columns: usize,
    pub len: usize,
}

impl Blocks<'_> {
    #[inline(always)]
    pub fn entry(&mut self, row: usize, column: usize) -> &mut [f64] {
        &mut self.entries[(row * self.columns + column) * BLOCK..][..self.len]
    }

    /// The same column of two different rows.
    #[inline(always)]
    fn pair(&mut self, rows: [usize; 2], column: usize) -> [&mut [f64]; 2] {
        let places = rows.map(|row| (row * self.columns + column) * BLOCK).map(|at| at..at + self.len);
        self.entries.get_disjoint_mut(places).expect("the rows differ")
    }

    /// Replaces the right-hand sides by the solutions, by Gauss-Jordan elimination with scaled partial pivoting.
    /// An unknown without a pivot becomes zero.
    #[inline(always)]
    pub fn solve(&mut self) {
        let (size, len, mut factors) = (self.size, self.len, [0.0; BLOCK]);
        let factors = &mut factors[..len];
        for row in (0..size).filter(|_| size > 1) {
            factors.fill(f64::MIN_POSITIVE);
            for column in 0..size {
                update_serial(factors, [self.entry(row, column)], |most, [entry]| {
                    if entry.abs() > most { entry.abs() } else { most }
                });
            }
            // The reciprocal of a power of two near it, without a division.
            update_serial(factors, [], |most, []| {
                f64::from_bits((0x7fd << 52) - (most.to_bits() & (0x7ff << 52)))
            });
            self.scale(row, 0, factors);
        }
        for k in 0..size {
            for row in k + 1..size {
                let [pivots, others] = self.pair([k, row], k);
                update_serial(factors, [pivots, others], |_, [pivot, other]| other.abs() - pivot.abs());
                for column in k..self.columns {
                    let [upper, lower] = self.pair([k, row], column);
                    for ((upper, lower), &gain) in upper.iter_mut().zip(lower).zip(&*factors) {
                        let (a, b) = (*upper, *lower);
                        (*upper, *lower) = (if gain > 0.0 { b } else { a }, if gain > 0.0 { a } else { b });
                    }
                }
            }
            update_serial(factors, [self.entry(k, k)], |_, [pivot]| {
                if pivot.abs() > f64::MIN_POSITIVE { pivot.recip() } else { 0.0 }
            });
            self.scale(k, k + 1, factors);
            for row in (0..size).filter(|&row| row != k) {
                factors.copy_from_slice(self.entry(row, k));
                for column in k + 1..self.columns {
                    let [own, pivots] = self.pair([row, k], column);
                    update_serial(own, [factors, pivots], |own, [factor, pivot]| own - factor * pivot);
                }
            }
        }
    }

    #[inline(always)]
    fn scale(&mut self, row: usize, first_column: usize, factors: &[f64]) {
        for column in first_column..self.columns {
            update_serial(self.entry(row, column), [factors], |entry, [factor]| entry * factor);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::noise::uniform;

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]
        #[test]
        fn any_blocks_are_solved_to_round_off(size in 1..6usize, seed: u64, is_hollow: bool) {
            let (columns, len) = (size + 1, 7);
            // A zero diagonal needs exchanges, and the rows differ in their units.
            let given = |row: usize, column: usize, lane: usize| match is_hollow && size > 1 && row == column {
                true => 0.0,
                false => (uniform(seed, (row * columns + column) * len + lane) - 0.5) * 1e20f64.powi(row as i32 % 3),
            };
            let mut blocks = Blocks { entries: &mut vec![0.0; size * columns * BLOCK], size, columns, len };
            for (row, column) in (0..size * columns).map(|at| (at / columns, at % columns)) {
                (0..len).for_each(|lane| blocks.entry(row, column)[lane] = given(row, column, lane));
            }
            blocks.solve();
            for (row, lane) in (0..size * len).map(|at| (at / len, at % len)) {
                let terms: Vec<f64> = (0..size).map(|column| given(row, column, lane) * blocks.entry(column, size)[lane]).collect();
                let miss = terms.iter().sum::<f64>() - given(row, size, lane);
                prop_assert!(miss.abs() <= 1e-11 * terms.iter().map(|term| term.abs()).sum::<f64>());
            }
        }
    }
}
