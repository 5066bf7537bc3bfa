//! What a mesh keeps of a shape whose walls lie between its nodes.

use std::sync::{Arc, Mutex, OnceLock};

use super::frame::Frame;
use super::{Blend, Cell, EmbeddedBoundary, Outline, Portion, Vector, masses};
use crate::grid::{Mesh, Side};

#[derive(Debug)]
pub(crate) struct Cuts {
    pub outline: Arc<Outline>,
    /// The volume that each node stands for.
    pub masses: Vec<f64>,
    pub(super) frame: Frame,
    pub(super) embedded_boundaries: Mutex<Vec<Arc<EmbeddedBoundary>>>,
    pub(super) wall_blends: OnceLock<Vec<(Vector, Blend)>>,
}

impl PartialEq for Cuts {
    fn eq(&self, other: &Self) -> bool {
        self.masses == other.masses
    }
}

impl Mesh {
    pub fn outline(&self) -> Option<&Outline> {
        self.cuts.as_ref().map(|cuts| &*cuts.outline)
    }

    /// Whether a wall or a patch may cut a node's share of a side.
    pub fn has_pieces(&self) -> bool {
        self.pieces.is_some()
    }

    /// All ranks must call this.
    pub(in crate::grid) fn set_outline(&mut self, outline: Arc<Outline>) {
        let masses = masses::masses(self, &outline);
        self.set_cuts(outline, masses);
    }

    pub fn set_cuts(&mut self, outline: Arc<Outline>, masses: Vec<f64>) {
        let mut is_empty = vec![true; self.len()];
        for (_, index) in
            (0..).zip(self.lattice.indices()).filter(|&(node, _)| !matches!(outline.cell(node), Cell::Empty))
        {
            self.cells_at(index).for_each(|cell| is_empty[self.lattice.number(cell)] = false);
        }
        self.set_removed(is_empty);
        self.cuts = Some(Arc::new(Cuts {
            outline,
            masses,
            frame: Frame::of(self),
            embedded_boundaries: Mutex::default(),
            wall_blends: OnceLock::new(),
        }));
    }

    /// The same with its `hole` made of the cells whose centres are in it, as the runs of format 1 have it.
    pub fn with_stepped_hole(&self) -> Self {
        let mut mesh = self.clone();
        if !self.domain.steps.is_empty()
            && self.domain.walls().chain(self.domain.patches()).all(|side| side == Side::Hole)
        {
            (mesh.cuts, mesh.pieces) = (None, None);
            mesh.set_removed(self.domain.steps.to_vec());
        }
        mesh
    }

    /// The volume that the node at `index` stands for, at degree 1.
    pub fn volume_at(&self, index: [usize; 3]) -> f64 {
        match &self.cuts {
            Some(cuts) => cuts.masses[self.lattice.number(index)],
            None => self.sum_over_parts(index, &[], |_| 1.0),
        }
    }

    /// Whether a corner of the cell that holds a `point` has any volume. All ranks must call this.
    pub fn is_near_region(&self, point: &[f64]) -> bool {
        let whole = self.whole();
        let has_volume = |corner: usize| {
            let mut index = [0; 3];
            for (axis, (line, &x)) in whole.lines.iter().zip(point).enumerate() {
                let Some((interval, _)) = line.locate(x) else { return true };
                index[axis] = if corner >> axis & 1 == 1 { line.end_of(interval) } else { interval };
            }
            self.slab.own_node(whole.lattice.number(index)).is_some_and(|node| self.has_node(node))
        };
        self.ranks().any((0..1 << self.dimension).any(has_volume))
    }

    /// The true measure of a `portion`, which on a radial grid is its trace round the centre (Pappus).
    pub fn weighted(&self, portion: Portion) -> f64 {
        portion.measure * self.lines[0].area(portion.centroid.x)
    }
}
