//! Partial LU of a frontal matrix, by recursion on its columns, so that most of the work is in matrix products.

use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;

use super::IsAbandoned;
use crate::compute::{max_magnitude_serial, update_serial, vectorized};

/// A pivot must have this share of the largest entry in its column, or it is delayed. It bounds the growth.
const PIVOT_THRESHOLD: f64 = 0.01;
/// The diagonal stays the pivot while it has this share, which spares exchanges.
const DIAGONAL_THRESHOLD: f64 = 0.1;
/// The most pivots and columns in one product. It is a thread's task, and does not depend on the number of threads.
const BLOCK: usize = 256;
/// For so few pivots, plain loops are faster than packing the operands of a product.
const FEW_PIVOTS: usize = 8;

/// A square matrix by columns, of which the first `summed` rows and columns are fully summed and may hold pivots.
pub(super) struct Elimination<'a> {
    pub matrix: &'a mut [f64],
    pub size: usize,
    pub summed: usize,
    /// The exchanges that were made, in order.
    pub row_swaps: &'a mut Vec<[usize; 2]>,
    pub column_swaps: &'a mut Vec<[usize; 2]>,
    pub is_abandoned: IsAbandoned<'a>,
}

impl Elimination<'_> {
    /// Leaves `L`, `U` and the Schur complement, and gives the number of pivots, or `None` if abandoned.
    pub fn run(&mut self) -> Option<usize> {
        let mut pivots = 0;
        // A column that was refused may do once others are eliminated.
        while let found = self.eliminate(pivots..self.summed)?
            && found > pivots
        {
            pivots = found;
        }
        self.update(0..pivots, self.summed..self.size)?;
        Some(pivots)
    }

    /// Moves those of `columns` that have a pivot to the front, updates the others, and gives where they start.
    fn eliminate(&mut self, columns: Range<usize>) -> Option<usize> {
        let Range { start, end } = columns;
        if columns.len() <= 1 {
            return Some(start + usize::from(start < end && vectorized!(self.pivot(start))));
        }
        let middle = start + columns.len() / 2;
        let first = self.eliminate(start..middle)?;
        self.update(start..first, middle..end)?;
        let refused = middle - first;
        for [left, right] in (0..refused).map(|k| [first + k, end - 1 - k]) {
            let (before, after) = self.matrix.split_at_mut(right * self.size);
            before[left * self.size..][..self.size].swap_with_slice(&mut after[..self.size]);
            self.column_swaps.push([left, right]);
        }
        let second = self.eliminate(first..end - refused)?;
        self.update(first..second, end - refused..end)?;
        Some(second)
    }

    /// Finds a pivot for column `k` and divides by it. A column that has vanished keeps a pivot of zero.
    #[inline(always)]
    fn pivot(&mut self, k: usize) -> bool {
        let column = &mut self.matrix[k * self.size..][..self.size];
        let largest = max_magnitude_serial(column[k..].iter().copied());
        if largest < f64::MIN_POSITIVE / PIVOT_THRESHOLD {
            column[k..].fill(0.0);
            return true;
        }
        if column[k].abs() < DIAGONAL_THRESHOLD * largest {
            let best = (k..self.summed)
                .fold(k, |best, row| if column[row].abs() > column[best].abs() { row } else { best });
            if column[best].abs() < PIVOT_THRESHOLD * largest {
                return false;
            }
            if best != k {
                self.matrix.chunks_exact_mut(self.size).for_each(|column| column.swap(k, best));
                self.row_swaps.push([k, best]);
            }
        }
        let column = &mut self.matrix[k * self.size..][k..self.size];
        let inverse = column[0].recip();
        column[1..].iter_mut().for_each(|entry| *entry *= inverse);
        true
    }

    /// Applies the elimination of `pivots` to later `columns`.
    fn update(&mut self, pivots: Range<usize>, columns: Range<usize>) -> Option<()> {
        let (size, is_abandoned) = (self.size, self.is_abandoned);
        let (lower, targets) = self.matrix[..columns.end * size].split_at_mut(columns.start * size);
        let update_block = |targets: &mut [f64]| {
            pivots.clone().step_by(BLOCK).try_for_each(|first| {
                substitute(lower, targets, size, first..pivots.end.min(first + BLOCK), size);
                (size < BLOCK || !is_abandoned()).then_some(())
            })
        };
        match columns.len().div_ceil(BLOCK) {
            0 => Some(()),
            1 => update_block(targets),
            blocks => {
                targets.par_chunks_mut(columns.len().div_ceil(blocks) * size).try_for_each(update_block)
            }
        }
    }
}

/// Forward substitution with the columns `pivots` of `lower`, in the rows of `targets` before `end`.
fn substitute(lower: &[f64], targets: &mut [f64], size: usize, pivots: Range<usize>, end: usize) {
    if pivots.len() <= FEW_PIVOTS {
        return vectorized!(for target in targets.chunks_exact_mut(size) {
            for k in pivots.clone() {
                let known = target[k];
                if known != 0.0 {
                    update_serial(&mut target[k + 1..end], [&lower[k * size + k + 1..]], |x, [l]| {
                        x - l * known
                    });
                }
            }
        });
    }
    let middle = pivots.start + pivots.len() / 2;
    substitute(lower, targets, size, pivots.start..middle, pivots.end);
    substitute(lower, targets, size, middle..pivots.end, pivots.end);
    // These views are the transposes.
    let lower = ArrayView2::from_shape((pivots.end, size), lower).expect("whole columns");
    let targets = ArrayViewMut2::from_shape((targets.len() / size, size), targets).expect("whole columns");
    let (upper, mut rest) = targets.slice_move(s![.., pivots.start..end]).split_at(Axis(1), pivots.len());
    general_mat_mul(-1.0, &upper, &lower.slice(s![pivots.start.., pivots.end..end]), 1.0, &mut rest);
}
