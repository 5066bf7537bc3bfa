//! The points at which a function is wanted.

use crate::grid::{BLOCK, Lattice, Mesh, Span};

/// Either a box of points, with one coordinate list an axis, or a plain list of points,
/// which counts as a box of one row.
#[derive(Clone)]
pub(crate) struct Sites {
    pub lattice: Lattice,
    pub dimension: usize,
    coordinates: [Vec<f64>; 3],
    /// For a list, the grid node of each point.
    listed_nodes: Option<Vec<usize>>,
}

impl Sites {
    /// Scratch that [`Self::coordinates`] needs.
    pub const SCRATCH_LEN: usize = 2 * BLOCK;

    /// Every node of the grid.
    pub fn nodes(mesh: &Mesh) -> Self {
        let coordinates = mesh.lines.each_ref().map(|line| line.nodes.clone());
        Self { lattice: mesh.lattice, dimension: mesh.dimension, coordinates, listed_nodes: None }
    }

    /// The given nodes of the grid.
    pub fn list(mesh: &Mesh, nodes: &[usize]) -> Self {
        let coordinates = std::array::from_fn(|axis| {
            nodes.iter().map(|&node| mesh.lines[axis].nodes[mesh.lattice.index(node)[axis]]).collect()
        });
        let lattice = Lattice::new([nodes.len(), 1, 1]);
        Self { lattice, dimension: mesh.dimension, coordinates, listed_nodes: Some(nodes.to_vec()) }
    }

    /// The axis of `lattice` along which a coordinate changes, and its values along it.
    pub fn coordinate(&self, axis: usize) -> (usize, &[f64]) {
        (if self.listed_nodes.is_some() { 0 } else { axis }, &self.coordinates[axis])
    }

    /// The grid node that a point belongs to.
    pub fn node(&self, point: usize) -> usize {
        self.listed_nodes.as_ref().map_or(point, |nodes| nodes[point])
    }

    /// The coordinates of a point along the axes that the grid has.
    pub fn position(&self, point: usize) -> Vec<f64> {
        let index = self.lattice.index(point);
        (0..self.dimension)
            .map(|axis| self.coordinate(axis))
            .map(|(along, values)| values[index[along]])
            .collect()
    }

    /// The first `D` coordinates of each point of a block.
    #[inline(always)]
    pub fn coordinates<'a, const D: usize>(&'a self, span: &Span, scratch: &'a mut [f64]) -> [&'a [f64]; D] {
        let mut spare = scratch.chunks_exact_mut(BLOCK);
        let mut coordinates: [&[f64]; D] = [&[]; D];
        for (axis, coordinate) in coordinates.iter_mut().enumerate() {
            let (along, values) = self.coordinate(axis);
            *coordinate = if along == 0 {
                &values[span.columns()]
            } else {
                let row = &mut spare.next().expect("scratch holds y and z")[..span.len];
                row.fill(values[span.index[along]]);
                row
            };
        }
        coordinates
    }
}
