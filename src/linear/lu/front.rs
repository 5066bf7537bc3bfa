//! The tree of frontal matrices: their assembly, and the two sweeps of a solve.
//!
//! A front's rows and columns are its own unknowns, then the pivots that its children delayed, then its boundary.

use rayon::prelude::*;

use super::band::substitute_pivot;
use super::dense::Elimination;
use super::scaling::Scaling;
use super::{Cost, IsAbandoned};
use crate::compute::{sum_serial, update_serial, vectorized};
use crate::memory;

/// A subtree with fewer entries in its factors is not worth sharing between threads.
const PARALLEL_ENTRIES: f64 = 1e5;

/// An entry of the matrix: its index among the values, its row and column, and those in its front if nothing is delayed.
pub(super) struct Entry {
    pub index: u32,
    pub unknowns: [u32; 2],
    pub slots: [u32; 2],
}

#[derive(Default)]
pub(super) struct Front {
    own: Vec<u32>,
    boundary: usize,
    entries: Vec<Entry>,
    children: Vec<Front>,
    /// Where the boundary lies in the parent if nothing is delayed.
    planned_slots: Vec<u32>,
    /// Of the whole subtree.
    pub cost: Cost,

    pivots: usize,
    /// Where the rows and columns after the pivots lie in the parent.
    slots: Vec<usize>,
    row_swaps: Vec<[usize; 2]>,
    column_swaps: Vec<[usize; 2]>,
    /// By pivot: its column of `L` below the diagonal, and its row of `U` from the diagonal on.
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// The front's part of the right-hand side or the solution.
    vector: Vec<f64>,
}

impl Front {
    /// Each of the `children` comes with the slots of its boundary.
    pub fn new(own: Vec<u32>, boundary: usize, entries: Vec<Entry>, children: Vec<(Self, Vec<u32>)>) -> Self {
        let children: Vec<_> =
            children.into_iter().map(|(child, planned_slots)| Self { planned_slots, ..child }).collect();
        let below = children.iter().fold(Cost::default(), |sum, child| sum + child.cost);
        let matrices = children.iter().map(|child| ((child.own.len() + child.boundary) as f64).powi(2)).sum();
        let cost = Cost::of_front(own.len() as f64, boundary as f64, below, matrices);
        Self { own, boundary, entries, children, cost, ..Self::default() }
    }

    fn size(&self) -> usize {
        self.vector.len()
    }

    fn delayed(&self) -> usize {
        self.size() - self.boundary - self.pivots
    }

    /// Factors the subtree. Gives the frontal matrix, which ends with the Schur complement, or `None` if abandoned.
    pub fn factor(
        &mut self,
        values: &[f64],
        scaling: &Scaling,
        is_abandoned: IsAbandoned<'_>,
    ) -> Option<Vec<f64>> {
        let factor = |child: &mut Self| child.factor(values, scaling, is_abandoned);
        let updates: Vec<_> = if self.cost.entries < PARALLEL_ENTRIES {
            self.children.iter_mut().map(factor).collect::<Option<_>>()?
        } else if is_abandoned() {
            return None;
        } else {
            self.children.par_iter_mut().map(factor).collect::<Option<_>>()?
        };

        let (own, delayed) = (self.own.len(), self.children.iter().map(Self::delayed).sum::<usize>());
        let (summed, size) = (own + delayed, own + delayed + self.boundary);
        let shifted = |slot: u32| slot as usize + if (slot as usize) < own { 0 } else { delayed };
        let mut matrix: Vec<f64> = memory::zeros(size * size);
        for &Entry { index, unknowns: [row, column], slots } in &self.entries {
            matrix[shifted(slots[0]) + size * shifted(slots[1])] =
                scaling.apply(row as usize, column as usize, values[index as usize]);
        }
        let mut free_slots = own..summed;
        for (child, update) in self.children.iter_mut().zip(updates) {
            let delayed_slots = free_slots.by_ref().take(child.delayed());
            child.slots.clear();
            child.slots.extend(delayed_slots.chain(child.planned_slots.iter().copied().map(shifted)));
            for (k, &slot) in (child.pivots..).zip(&child.slots) {
                child.add_to_parent(&update[k * child.size()..], &mut matrix[slot * size..]);
                go_on(k, is_abandoned)?;
            }
        }

        let Self { row_swaps, column_swaps, .. } = self;
        row_swaps.clear();
        column_swaps.clear();
        self.pivots =
            Elimination { matrix: &mut matrix, size, summed, row_swaps, column_swaps, is_abandoned }.run()?;
        self.vector.resize(size, 0.0);
        self.keep_factors(&matrix, is_abandoned)?;
        Some(matrix)
    }

    /// Adds what follows the pivots in a `column` of this front to one of its parent.
    #[inline(always)]
    fn add_to_parent(&self, column: &[f64], parent: &mut [f64]) {
        self.slots.iter().zip(&column[self.pivots..]).for_each(|(&slot, value)| parent[slot] += value);
    }

    fn keep_factors(&mut self, matrix: &[f64], is_abandoned: IsAbandoned<'_>) -> Option<()> {
        let (size, pivots) = (self.size(), self.pivots);
        let len = pivots * size - pivots * pivots.saturating_sub(1) / 2;
        for factor in [&mut self.lower, &mut self.upper] {
            factor.clear();
            if factor.capacity() < len {
                *factor = memory::large_vec(len);
            }
        }
        for k in 0..pivots {
            let (diagonal, start) = (&matrix[k * size + k..], self.upper.len());
            self.lower.extend_from_slice(&diagonal[1..size - k]);
            self.upper.extend((0..size - k).map(|column| diagonal[column * size]));
            if diagonal[0] == 0.0 {
                self.upper[start] = substitute_pivot(self.upper[start..].iter().copied());
            }
            go_on(k, is_abandoned)?;
        }
        Some(())
    }

    #[cfg(test)]
    pub fn stored_entries(&self) -> usize {
        self.lower.len() + self.upper.len() + self.children.iter().map(Self::stored_entries).sum::<usize>()
    }

    /// For the root.
    pub fn solve(&mut self, x: &mut [f64], scaling: &Scaling) {
        self.forward(x, &scaling.rows);
        self.backward(&[]);
        self.write_solution(x, &scaling.columns);
    }

    fn for_each_child(children: &mut [Self], cost: Cost, visit: impl Fn(&mut Self) + Send + Sync) {
        if cost.entries < PARALLEL_ENTRIES {
            children.iter_mut().for_each(visit);
        } else {
            children.par_iter_mut().for_each(visit);
        }
    }

    fn forward(&mut self, right_side: &[f64], scales: &[f64]) {
        Self::for_each_child(&mut self.children, self.cost, |child| child.forward(right_side, scales));
        let (vector, mut lower) = (&mut self.vector[..], &self.lower[..]);
        vector.fill(0.0);
        for (x, &unknown) in vector.iter_mut().zip(&self.own) {
            *x = right_side[unknown as usize] * scales[unknown as usize];
        }
        self.children.iter().for_each(|child| child.add_to_parent(&child.vector, vector));
        self.row_swaps.iter().for_each(|&[a, b]| vector.swap(a, b));
        vectorized!(for k in 0..self.pivots {
            let (known, rest) = (vector[k], &mut vector[k + 1..]);
            update_serial(rest, [lower], |x, [multiplier]| x - multiplier * known);
            lower = &lower[rest.len()..];
        });
    }

    fn backward(&mut self, parent: &[f64]) {
        let (vector, mut upper) = (&mut self.vector[..], &self.upper[..]);
        vector[self.pivots..].iter_mut().zip(&self.slots).for_each(|(x, &slot)| *x = parent[slot]);
        vectorized!(for k in (0..self.pivots).rev() {
            let row;
            (upper, row) = upper.split_at(upper.len() - (vector.len() - k));
            vector[k] = (vector[k] - sum_serial(&row[1..], &vector[k + 1..], |entry, x| entry * x)) / row[0];
        });
        self.column_swaps.iter().rev().for_each(|&[a, b]| vector.swap(a, b));
        Self::for_each_child(&mut self.children, self.cost, |child| child.backward(&self.vector));
    }

    fn write_solution(&self, x: &mut [f64], scales: &[f64]) {
        for (value, &unknown) in self.vector.iter().zip(&self.own) {
            x[unknown as usize] = value * scales[unknown as usize];
        }
        self.children.iter().for_each(|child| child.write_solution(x, scales));
    }
}

/// Asks now and then, in a loop that copies the lines of a large front.
fn go_on(line: usize, is_abandoned: IsAbandoned<'_>) -> Option<()> {
    (!(line + 1).is_multiple_of(256) || !is_abandoned()).then_some(())
}
