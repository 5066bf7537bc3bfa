//! A set of nodes that is quick to visit block by block.

use std::ops::Range;

use crate::grid::{Lattice, Span};

/// Nodes as runs along x, grouped by row.
#[derive(Clone, PartialEq)]
pub(crate) struct NodeSet {
    rows_per_plane: usize,
    /// Ranges of x indices.
    runs: Vec<Range<usize>>,
    /// Where each row's runs start, and one past the last.
    row_starts: Vec<usize>,
}

impl NodeSet {
    pub fn new(lattice: &Lattice, mut nodes: Vec<usize>) -> Self {
        nodes.sort();
        nodes.dedup();
        let row_len = lattice.shape[0];
        let mut runs = Vec::new();
        let mut row_starts = vec![0; lattice.rows() + 1];
        for run in nodes.chunk_by(|&a, &b| b == a + 1 && b % row_len != 0) {
            runs.push(run[0] % row_len..run[0] % row_len + run.len());
            row_starts[run[0] / row_len + 1] += 1;
        }
        for row in 0..lattice.rows() {
            row_starts[row + 1] += row_starts[row];
        }
        Self { rows_per_plane: lattice.shape[1], runs, row_starts }
    }

    #[inline(always)]
    fn runs_of_row(&self, [_, j, k]: [usize; 3]) -> &[Range<usize>] {
        let row = j + k * self.rows_per_plane;
        &self.runs[self.row_starts[row]..self.row_starts[row + 1]]
    }

    #[inline]
    pub fn contains(&self, index: [usize; 3]) -> bool {
        self.runs_of_row(index).iter().any(|run| run.contains(&index[0]))
    }

    /// The number of members in one block.
    pub fn count_in(&self, span: &Span) -> usize {
        let columns = span.columns();
        self.runs_of_row(span.index)
            .iter()
            .map(|run| (run.start.max(columns.start)..run.end.min(columns.end)).len())
            .sum()
    }

    /// Copies the values of one block that are not at members.
    #[inline(always)]
    pub fn copy_others(&self, span: &Span, from: &[f64], to: &mut [f64]) {
        let (place, mut start) = (|i: usize| i.clamp(span.index[0], span.columns().end) - span.index[0], 0);
        for run in self.runs_of_row(span.index) {
            to[start..place(run.start)].copy_from_slice(&from[start..place(run.start)]);
            start = place(run.end);
        }
        to[start..].copy_from_slice(&from[start..]);
    }

    /// Sets the members among the values at all nodes.
    pub fn fill(&self, lattice: &Lattice, values: &mut [f64], value: f64) {
        for (row, runs) in values.chunks_mut(lattice.shape[0]).zip(self.row_starts.windows(2)) {
            self.runs[runs[0]..runs[1]].iter().for_each(|run| row[run.clone()].fill(value));
        }
    }

    /// Sets the members among the values of one block.
    #[inline(always)]
    pub fn fill_block(&self, span: &Span, values: &mut [f64], value: f64) {
        let columns = span.columns();
        for run in self.runs_of_row(span.index) {
            for i in run.start.max(columns.start)..run.end.min(columns.end) {
                values[i - columns.start] = value;
            }
        }
    }
}
