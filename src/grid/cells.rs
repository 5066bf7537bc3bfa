//! The cells between the nodes: holes, and the share of each cell that belongs to a node.
//!
//! A cell has the indices of its lowest node.

use super::Mesh;
use crate::error::{Error, Result};

/// The part of a cell that lies next to one of its nodes.
#[derive(Clone, Copy)]
pub(crate) struct CellPart {
    pub cell: [usize; 3],
    /// The product of the part's measures along the axes that were searched.
    pub measure: f64,
}

impl Mesh {
    pub fn has_holes(&self) -> bool {
        !self.removed.is_empty()
    }

    /// Removes the cells that are marked, in the numbering of the nodes, on top of those removed before.
    pub fn remove_cells(&mut self, mut marked: Vec<bool>) -> Result<()> {
        if self.is_high_order() {
            return Err(Error::at_key("grid.hole", "a hole needs `intervals` on each axis, and degree 1"));
        }
        let (mut kept, mut newly_removed) = (0, 0);
        for (mark, cell) in marked.iter_mut().zip(self.lattice.indices()) {
            let (exists, is_own) = (self.is_kept(cell), self.slab.own.contains(&cell[self.slab.axis]));
            kept += usize::from(is_own && exists && !*mark);
            newly_removed += usize::from(is_own && exists && *mark);
            *mark |= !exists;
        }
        match (self.ranks().total(kept), self.ranks().total(newly_removed)) {
            (0, _) => Err(Error::at_key("grid.hole", "the hole removes every cell of the grid")),
            (_, 0) => Err(Error::at_key(
                "grid.hole",
                "the hole removes no cell: it must contain the centre of at least one",
            )),
            _ => {
                self.removed = marked;
                Ok(())
            }
        }
    }

    /// Whether the grid has this cell.
    #[inline]
    pub fn is_kept(&self, cell: [usize; 3]) -> bool {
        match self.has_holes() {
            true => !self.removed[self.lattice.number(cell)],
            false => (0..self.dimension).all(|axis| cell[axis] < self.lines[axis].gaps.len()),
        }
    }

    pub fn cell_centre(&self, cell: [usize; 3]) -> [f64; 3] {
        std::array::from_fn(|axis| self.lines[axis].midpoint(cell[axis]))
    }

    /// Visits the cells round `index` that the grid has. Along the axes in `pinned`, `index` is already that of
    /// a cell; along the others it is that of a node, and the cells on both sides count.
    #[inline]
    pub fn for_each_part(&self, index: [usize; 3], pinned: &[usize], mut visit: impl FnMut(CellPart)) {
        let choices = |axis: usize| {
            let (line, searched) = (&self.lines[axis], axis < self.dimension && !pinned.contains(&axis));
            let halves = line.halves_at(index[axis]).filter(move |_| searched);
            halves
                .map(|(interval, upper)| (interval, line.half_measure(interval, upper)))
                .chain((!searched).then_some((index[axis], 1.0)))
        };
        for (k, z) in choices(2) {
            for (j, y) in choices(1) {
                for (i, x) in choices(0).filter(|&(i, _)| self.is_kept([i, j, k])) {
                    visit(CellPart { cell: [i, j, k], measure: x * (y * z) });
                }
            }
        }
    }

    /// The total measure of the parts that [`Self::for_each_part`] visits, each times `weight(cell)`.
    #[inline]
    pub fn sum_over_parts(
        &self,
        index: [usize; 3],
        pinned: &[usize],
        weight: impl Fn([usize; 3]) -> f64,
    ) -> f64 {
        let mut sum = 0.0;
        self.for_each_part(index, pinned, |part| sum += part.measure * weight(part.cell));
        sum
    }

    /// Whether a cell borders on the edge from the node `index` to the next along `axis`.
    pub fn has_edge(&self, index: [usize; 3], axis: usize) -> bool {
        self.sum_over_parts(index, &[axis], |_| 1.0) > 0.0
    }

    /// The nodes that touch no cell, in increasing order.
    pub fn nodes_in_holes(&self) -> Vec<usize> {
        let is_in_hole = |&node: &usize| {
            self.removed[node] && self.sum_over_parts(self.lattice.index(node), &[], |_| 1.0) == 0.0
        };
        (0..self.removed.len()).filter(is_in_hole).collect()
    }
}
