//! A [`Stencil`] of a whole grid as a band factor.

use super::Stencil;
use crate::linear::{BandLu, BandOrder};

pub(super) struct Band {
    stencil: Stencil,
    order: BandOrder,
    lu: BandLu,
    /// For each node, the row of its first unknown.
    first_rows: Vec<usize>,
    /// The rows of one node.
    rows: Vec<f64>,
    solution: Vec<f64>,
}

impl Band {
    pub fn new(mut stencil: Stencil, floating: &[usize]) -> Self {
        // Tying one node to the ground picks one of the solutions that differ by a constant.
        for &unknown in floating {
            let diagonal = stencil.values_mut([unknown; 2], [0; 3], false);
            diagonal.iter_mut().filter(|entry| **entry != 0.0).take(1).for_each(|entry| *entry *= 2.0);
        }
        let order = BandOrder::new(&stencil.mesh, stencil.size, [1; 3]);
        Self {
            lu: BandLu::new(order.size, order.half_width),
            first_rows: stencil.mesh.lattice.indices().map(|index| order.first_row(index)).collect(),
            rows: vec![0.0; stencil.size * order.row_len()],
            solution: vec![0.0; order.size],
            stencil,
            order,
        }
    }

    pub fn set_rate(&mut self, rate: f64) {
        let (mesh, row_len) = (&self.stencil.mesh, self.order.row_len());
        for (node, index) in mesh.lattice.indices().enumerate() {
            self.rows.fill(0.0);
            let first = self.first_rows[node];
            for entry in self.stencil.entries.iter().filter(|entry| entry.values[node] != 0.0) {
                let Some(other) = mesh.shifted(index, entry.offset) else { continue };
                let column = self.first_rows[mesh.lattice.number(other)] + entry.column;
                self.rows[entry.row * row_len + self.order.half_width + column - first - entry.row] +=
                    entry.factor(rate) * entry.values[node];
            }
            self.rows.chunks(row_len).enumerate().for_each(|(row, band)| self.lu.set_row(first + row, band));
        }
        self.lu.factor();
    }

    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        let len = self.first_rows.len();
        for (unknown, rhs) in rhs.chunks(len).enumerate() {
            self.first_rows
                .iter()
                .zip(rhs)
                .for_each(|(first, &value)| self.solution[first + unknown] = value);
        }
        self.lu.solve(&mut self.solution);
        for (unknown, x) in x.chunks_mut(len).enumerate() {
            self.first_rows.iter().zip(x).for_each(|(first, x)| *x = self.solution[first + unknown]);
        }
    }
}
