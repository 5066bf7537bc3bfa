//! The points at which a function is wanted.

use crate::compute::Workers;
use std::sync::Arc;

use crate::grid::{BLOCK, Blend, EmbeddedBoundary, Lattice, Mesh, Slab, Span};

/// Either a box of points, with one coordinate list an axis, or a plain list of points,
/// which counts as a box of one row.
#[derive(Clone)]
pub(crate) struct Sites {
    pub lattice: Lattice,
    pub dimension: usize,
    coordinates: [Vec<f64>; 3],
    /// For a list, the grid node of each point.
    listed_nodes: Option<Vec<usize>>,
    slab: Slab,
    /// Present if some points are on curved walls.
    traces: Option<Arc<Traces>>,
}

/// What gives the fields at points that are not at their nodes.
struct Traces {
    blends: Vec<Blend>,
    embedded_boundaries: Vec<Option<Arc<EmbeddedBoundary>>>,
}

impl Sites {
    /// Scratch that [`Self::coordinates`] needs.
    pub const SCRATCH_LEN: usize = 2 * BLOCK;

    /// Every node of the grid.
    pub fn nodes(mesh: &Mesh) -> Self {
        Self::staggered(mesh, &[])
    }

    /// One point for each node, moved halfway to the next node along each of `axes`.
    pub fn staggered(mesh: &Mesh, axes: &[usize]) -> Self {
        let coordinates = std::array::from_fn(|axis| match &mesh.lines[axis] {
            line if axes.contains(&axis) => (0..line.nodes.len()).map(|node| line.midpoint(node)).collect(),
            line => line.nodes.clone(),
        });
        Self {
            lattice: mesh.lattice,
            dimension: mesh.dimension,
            coordinates,
            listed_nodes: None,
            slab: mesh.slab.clone(),
            traces: None,
        }
    }

    /// The centre of each cell, in the numbering of the nodes.
    pub fn cell_centres(mesh: &Mesh) -> Self {
        Self::staggered(mesh, &[0, 1, 2])
    }

    /// The given nodes of the grid.
    pub fn list(mesh: &Mesh, nodes: &[usize]) -> Self {
        Self::points(mesh, nodes.iter().map(|&node| (node, mesh.coordinates(mesh.lattice.index(node)))))
    }

    /// Any points, each with the node that it belongs to.
    pub fn points(mesh: &Mesh, points: impl Iterator<Item = (usize, [f64; 3])>) -> Self {
        let (mut nodes, mut coordinates) = (Vec::new(), [Vec::new(), Vec::new(), Vec::new()]);
        for (node, point) in points {
            nodes.push(node);
            coordinates.iter_mut().zip(point).take(mesh.dimension).for_each(|(list, x)| list.push(x));
        }
        let lattice = Lattice::new([nodes.len(), 1, 1]);
        Self {
            lattice,
            dimension: mesh.dimension,
            coordinates,
            listed_nodes: Some(nodes),
            slab: mesh.slab.clone(),
            traces: None,
        }
    }

    /// Takes the fields at each point by its blend, unless one of their `embedded_boundaries` holds them on the wall there.
    pub fn with_blends(
        self,
        blends: Vec<Blend>,
        embedded_boundaries: Vec<Option<Arc<EmbeddedBoundary>>>,
    ) -> Self {
        Self { traces: Some(Arc::new(Traces { blends, embedded_boundaries })), ..self }
    }

    pub fn has_blends(&self) -> bool {
        self.traces.is_some()
    }

    /// What gives the field with this `number` at a `point`, unless its node does.
    #[inline]
    pub fn blend_of(&self, number: usize, point: usize) -> Option<&Blend> {
        let Traces { blends, embedded_boundaries } = self.traces.as_deref()?;
        let is_held = embedded_boundaries
            .get(number)
            .and_then(Option::as_ref)
            .is_some_and(|own| own.has_foot(self.node(point)));
        (!is_held).then(|| &blends[point])
    }

    /// The value at a `point` of the field with this `number`.
    #[inline]
    pub fn value_of(&self, number: usize, field: &[f64], point: usize) -> f64 {
        self.blend_of(number, point).map_or_else(|| field[self.node(point)], |blend| blend.of(field))
    }

    /// Gives a box of points the coordinate `at(index)` along `axis`.
    pub fn move_along(&mut self, axis: usize, at: impl Fn(usize) -> f64) {
        self.coordinates[axis] = (0..self.lattice.shape[axis]).map(at).collect();
    }

    pub fn len(&self) -> usize {
        self.lattice.len()
    }

    /// Workers for a function at these sites.
    pub fn workers(&self, scratch_len: usize) -> Workers {
        // Data tend to hold transcendental functions, which cost this many streamed values each.
        const WORK_PER_POINT: usize = 12;
        Workers::new(WORK_PER_POINT * self.len(), scratch_len)
    }

    /// The axis of `lattice` along which a coordinate changes, and its values along it.
    pub fn coordinate(&self, axis: usize) -> (usize, &[f64]) {
        (if self.listed_nodes.is_some() { 0 } else { axis }, &self.coordinates[axis])
    }

    /// For a list, the grid node of each point.
    pub fn listed_nodes(&self) -> &[usize] {
        self.listed_nodes.as_deref().unwrap_or_default()
    }

    /// The grid node that a point belongs to.
    pub fn node(&self, point: usize) -> usize {
        self.listed_nodes.as_ref().map_or(point, |nodes| nodes[point])
    }

    /// Writes each of `fields` at each point, field after field, for as many as `out` has room.
    pub fn gather<'a>(&self, fields: impl Iterator<Item = &'a [f64]>, out: &mut [f64]) {
        for (number, (gathered, field)) in out.chunks_mut(self.len().max(1)).zip(fields).enumerate() {
            gathered
                .iter_mut()
                .enumerate()
                .for_each(|(point, value)| *value = self.value_of(number, field, point));
        }
    }

    /// The number of that node in the whole grid.
    pub fn whole_node(&self, point: usize) -> usize {
        self.slab.whole_node(self.node(point))
    }

    /// The coordinates of a point along the axes that the grid has.
    pub fn position(&self, point: usize) -> Vec<f64> {
        self.point(point)[..self.dimension].to_vec()
    }

    /// The same, with zeros for the other axes.
    pub fn point(&self, point: usize) -> [f64; 3] {
        let index = self.lattice.index(point);
        std::array::from_fn(|axis| match self.coordinate(axis) {
            (along, values) if axis < self.dimension => values[index[along]],
            _ => 0.0,
        })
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
