//! Holes that are made of whole cells.

use std::sync::Arc;

use super::frame::Frame;
use super::territory::{Cutter, Territory};
use super::{Bounds, Predicate, Vector};
use crate::grid::Mesh;

/// A wall that is nearer than this share of a cell to one of its faces lies on that.
const ON_A_FACE: f64 = 1e-7;

/// The cells of a `mesh` that are marked.
struct MarkedCells {
    mesh: Mesh,
    marks: Vec<bool>,
}

impl Predicate for MarkedCells {
    fn holds(&self, point: [f64; 3]) -> bool {
        let (whole, slab) = (self.mesh.whole(), &self.mesh.slab);
        let mut cell: [usize; 3] = std::array::from_fn(|axis| {
            let nodes = &whole.lines[axis].nodes;
            nodes.partition_point(|&node| node <= point[axis]).clamp(1, whole.lines[axis].gaps.len().max(1))
                - 1
        });
        // The last level here has no cells. Beyond the halo, any answer will do.
        let level = (cell[slab.axis] + slab.whole_levels - slab.whole_level(0)) % slab.whole_levels;
        cell[slab.axis] = level.min(self.mesh.lines[slab.axis].gaps.len() - 1);
        self.marks[self.mesh.lattice.number(cell)]
    }
}

impl Mesh {
    /// Adds the cells whose centres are solid to the steps of the domain. Gives them, if they are just what is solid.
    pub(super) fn add_steps(&mut self, territory: &impl Territory) -> Option<Arc<dyn Predicate>> {
        let is_marked =
            |cell| self.is_cell(cell) && territory.solid_at(self.cell_centre(cell).into()).is_some();
        let marks: Vec<bool> = self.lattice.indices().map(is_marked).collect();
        let fits =
            self.ranks().all(self.has_walls_on_faces(&Cutter { territory, frame: Frame::of(self) }, &marks));
        let steps =
            marks.iter().enumerate().map(|(cell, &mark)| mark || self.domain.steps.get(cell) == Some(&true));
        self.domain.steps = Arc::new(steps.collect());
        fits.then(|| self.marked_cells(marks))
    }

    /// Holds in the cells that are marked, in the numbering of the nodes.
    pub fn marked_cells(&self, marks: Vec<bool>) -> Arc<dyn Predicate> {
        Arc::new(MarkedCells { mesh: Self { domain: Default::default(), cuts: None, ..self.clone() }, marks })
    }

    fn has_walls_on_faces(&self, cutter: &Cutter<'_, impl Territory>, marks: &[bool]) -> bool {
        let inner = |cell: [usize; 3]| {
            let size =
                Vector::from_fn(|axis, _| self.lines[axis].gaps.get(cell[axis]).copied().unwrap_or(0.0));
            let low = Vector::from(self.coordinates(cell));
            Bounds { low: low + ON_A_FACE * size, high: low + (1.0 - ON_A_FACE) * size }
        };
        let is_uniform = |cell: [usize; 3]| {
            let (bounds, is_open) = (inner(cell), !marks[self.lattice.number(cell)]);
            let beside = self.directions().map(|(axis, step)| self.shifted(cell, Mesh::offset(axis, step)));
            let is_at_wall = beside.into_iter().any(|other| {
                other.is_none_or(|other| !self.is_cell(other) || marks[self.lattice.number(other)] == is_open)
            });
            match is_at_wall || !cutter.territory.is_opaque() {
                true => {
                    bounds.corners().all(|corner| cutter.is_open(corner) == is_open)
                        && cutter.hidden_in(bounds, is_open).is_none()
                }
                false => cutter.hidden_at_random(bounds, is_open).is_none(),
            }
        };
        let (cells, mut fits) = (self.lines.each_ref().map(|line| 0..line.gaps.len().max(1)), true);
        cutter.for_each_block(
            cells,
            &|first, last| inner(first).spanning(inner(last)),
            &mut |mut cells, verdict| {
                fits = fits && (verdict.is_some() || (&mut cells).all(is_uniform));
            },
        );
        fits
    }
}
