//! The tridiagonal solve along the last axis, for many modes of the other axes side by side.
//!
//! Pivots are built from sums of positive terms, so nothing cancels however long the step is.

use std::ops::Range;

use super::separation::AxisOperator;
use crate::compute::{Disjoint, prefetch};

/// Neighbouring columns through all levels of the last axis.
pub(super) struct Columns<'a> {
    pub values: &'a Disjoint<'a>,
    /// The place of the first column at level 0, and the distance between levels.
    pub start: usize,
    pub stride: usize,
    /// The eigenvalue along x of each column, and the one along y that they share.
    pub eigenvalues: (&'a [f64], f64),
}

pub(super) struct Tridiagonal<'a> {
    pub axis: &'a AxisOperator,
    /// The strengths of x and y at each level.
    pub strengths: [&'a [f64]; 2],
    pub c: f64,
    /// What the right-hand side is multiplied by.
    pub gain: f64,
}

impl Tridiagonal<'_> {
    pub fn scratch_len(levels: usize, width: usize) -> usize {
        (2 * levels + 4) * width
    }

    /// The level's mass with what leaves it other than through its links, as `constant + slope * eigenvalue along x`.
    #[inline(always)]
    fn surplus(&self, level: usize, along_y: f64) -> (f64, f64) {
        let (mass, c) = (self.axis.masses[level], self.c);
        (
            mass * (1.0 + c * self.strengths[1][level] * along_y) + c * self.axis.transfer(level),
            c * mass * self.strengths[0][level],
        )
    }

    /// Solves in place, and says whether every pivot was positive.
    ///
    /// # Safety
    /// No one else may be using these columns.
    #[inline(always)]
    pub unsafe fn solve(&self, columns: &Columns<'_>, scratch: &mut [f64]) -> bool {
        let (axis, width) = (self.axis, columns.eigenvalues.0.len());
        // SAFETY: the caller lends these columns, and no two slices of one level are alive together.
        let row = |level: usize| unsafe {
            columns
                .values
                .range(columns.start + level * columns.stride..columns.start + level * columns.stride + width)
        };
        let (inverses, scratch) = scratch.split_at_mut(axis.masses.len() * width);
        if !axis.is_periodic {
            return self.eliminate(axis.unknowns.clone(), columns, &row, inverses, scratch);
        }

        // On a ring, solve as if node 0 held zero, and then add what its true value spreads.
        let last = axis.masses.len() - 1;
        let is_sound = self.eliminate(1..last + 1, columns, &row, inverses, scratch);
        let (spread, scratch) = scratch.split_at_mut((last + 2) * width);
        spread[..width].fill(1.0);
        spread[(last + 1) * width..].fill(1.0);
        for level in 1..=last {
            let (before, own) = spread[(level - 1) * width..].split_at_mut(width);
            let link = self.c * axis.link_before(level);
            (own.iter_mut().zip(before).zip(&inverses[level * width..]))
                .for_each(|((own, before), inverse)| *own = link * *before * inverse);
        }
        let (absorbed, (eigenvalues, along_y)) = (&mut scratch[..width], columns.eigenvalues);
        absorbed.fill(0.0);
        for level in (0..=last).rev() {
            let (own, after) = spread[level * width..].split_at_mut(width);
            let (link, (constant, slope)) =
                (if level == 0 { 0.0 } else { self.c * axis.links[level] }, self.surplus(level, along_y));
            let (after, inverses) = (&after[..width], &inverses[level.max(1) * width..][..width]);
            for i in 0..width {
                own[i] += link * inverses[i] * after[i];
                absorbed[i] += (constant + slope * eigenvalues[i]) * own[i];
            }
        }
        let (first, [up, down]) = (row(0), [axis.links[0], axis.links[last]].map(|link| self.c * link));
        for (((first, second), last), absorbed) in first.iter_mut().zip(row(1)).zip(row(last)).zip(absorbed) {
            *first = (self.gain * axis.masses[0] * *first + up * *second + down * *last) / *absorbed;
        }
        for level in 1..=last {
            row(level)
                .iter_mut()
                .zip(&spread[level * width..])
                .zip(&*first)
                .for_each(|((x, spread), first)| *x += spread * first);
        }
        is_sound
    }

    /// Thomas's algorithm on `levels`, with zero beyond them. It leaves the inverse pivots.
    #[inline(always)]
    fn eliminate<'r>(
        &self,
        levels: Range<usize>,
        columns: &Columns<'_>,
        row: &impl Fn(usize) -> &'r mut [f64],
        inverses: &mut [f64],
        scratch: &mut [f64],
    ) -> bool {
        let ((eigenvalues, along_y), width) = (columns.eigenvalues, columns.eigenvalues.0.len());
        // The share of the last pivot that is not its link onward, and the last value.
        let (shares, carried) = scratch[..2 * width].split_at_mut(width);
        shares.fill(1.0);
        carried.fill(0.0);
        let mut is_sound = true;
        for level in levels.clone() {
            let (before, after) = (self.c * self.axis.link_before(level), self.c * self.axis.links[level]);
            let ((constant, slope), gain) =
                (self.surplus(level, along_y), self.gain * self.axis.masses[level]);
            let (values, inverses) = (&mut row(level)[..width], &mut inverses[level * width..][..width]);
            values.iter().step_by(8).for_each(|value| prefetch(value, 2 * 8 * columns.stride as isize));
            for i in 0..width {
                let surplus = constant + slope * eigenvalues[i] + before * shares[i];
                inverses[i] = (surplus + after).recip();
                is_sound &= inverses[i] > 0.0;
                shares[i] = surplus * inverses[i];
                carried[i] = (gain * values[i] + before * carried[i]) * inverses[i];
                values[i] = carried[i];
            }
        }
        for level in levels.rev().skip(1) {
            let (link, values, inverses) = (
                self.c * self.axis.links[level],
                &mut row(level)[..width],
                &inverses[level * width..][..width],
            );
            for i in 0..width {
                carried[i] = values[i] + link * inverses[i] * carried[i];
                values[i] = carried[i];
            }
        }
        is_sound
    }
}
