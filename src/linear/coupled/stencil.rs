//! A matrix that couples the unknowns of each node with those of the nodes round it.

use std::sync::Arc;

use crate::compute::update_serial;
use crate::grid::{BLOCK, Layout, Mesh, Span};

/// `rate * mass + stiffness`, for `size` unknowns at each node. Rows and columns of fixed nodes are zero.
pub(crate) struct Stencil {
    pub mesh: Arc<Mesh>,
    pub size: usize,
    /// Those that are zero everywhere are left out. All ranks have the same list.
    pub entries: Vec<Entry>,
}

/// How the equation `row` at each own node reads the unknown `column` at the node `offset` away.
pub(crate) struct Entry {
    pub row: usize,
    pub column: usize,
    pub offset: [i8; 3],
    pub is_mass: bool,
    pub values: Vec<f64>,
}

impl Entry {
    #[inline(always)]
    pub fn factor(&self, rate: f64) -> f64 {
        if self.is_mass { rate } else { 1.0 }
    }

    /// The same place in the matrix, with other values.
    pub(super) fn with(&self, values: Vec<f64>) -> Self {
        Self { values, ..*self }
    }
}

impl Stencil {
    pub fn new(mesh: Arc<Mesh>, size: usize) -> Self {
        Self { mesh, size, entries: Vec::new() }
    }

    pub fn layout(&self) -> Layout {
        Layout::new(&self.mesh.slab, self.size, 0)
    }

    pub fn find(&self, [row, column]: [usize; 2], offset: [i8; 3], is_mass: bool) -> Option<usize> {
        let place = (row, column, offset, is_mass);
        self.entries.iter().position(|entry| (entry.row, entry.column, entry.offset, entry.is_mass) == place)
    }

    /// Adds an entry of the stiffness that it does not have yet.
    pub fn insert(&mut self, [row, column]: [usize; 2], offset: [i8; 3], values: Vec<f64>) {
        self.entries.push(Entry { row, column, offset, is_mass: false, values });
    }

    /// The values of an entry, which is added if it is new.
    pub fn values_mut(&mut self, [row, column]: [usize; 2], offset: [i8; 3], is_mass: bool) -> &mut [f64] {
        let at = self.find([row, column], offset, is_mass).unwrap_or_else(|| {
            self.entries.push(Entry { row, column, offset, is_mass, values: vec![0.0; self.mesh.len()] });
            self.entries.len() - 1
        });
        &mut self.entries[at].values
    }

    /// Writes `rhs` less the product with `x` for one block, with `BLOCK` places a row.
    #[inline(always)]
    pub(super) fn residual_in_block(&self, rate: f64, [rhs, x]: [&[f64]; 2], span: &Span, out: &mut [f64]) {
        let (len, mut spare) = (self.mesh.len(), [0.0; BLOCK]);
        for row in 0..self.size {
            out[row * BLOCK..][..span.len].copy_from_slice(&rhs[row * len..][span.range()]);
        }
        for entry in &self.entries {
            let read = self.mesh.shifted_block(&x[entry.column * len..], span, entry.offset, 0.0, &mut spare);
            let (out, factor) = (&mut out[entry.row * BLOCK..][..span.len], entry.factor(rate));
            update_serial(out, [&entry.values[span.range()], read], |rest, [entry, x]| {
                rest - factor * entry * x
            });
        }
    }

    /// The whole matrix on every rank. `lens` has the own nodes of each.
    pub(super) fn gathered(&self, lens: &[usize]) -> Self {
        let whole = Arc::new(self.mesh.whole().clone());
        let gather = |entry: &Entry| {
            let mut all = vec![0.0; whole.len()];
            self.mesh.ranks().concatenate(&entry.values[self.mesh.slab.own_nodes()], lens, &mut all);
            entry.with(all)
        };
        let entries = self.entries.iter().map(gather).collect();
        Self { mesh: whole, size: self.size, entries }
    }
}
