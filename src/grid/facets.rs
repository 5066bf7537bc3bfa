//! The pieces of the sides that belong to each node.

use super::{Mesh, Portion, Side, Vector};

/// Shares of a node's face that differ by less than this are the same.
const TIE: f64 = 1e-6;

/// The part of one cell's wall that belongs to one node, or a piece that a shape has cut.
#[derive(Clone, Copy)]
pub(crate) struct Facet {
    pub node: usize,
    pub side: Side,
    /// The cell inside the wall.
    pub cell: [usize; 3],
    /// The mean of the outward normal, and the axis that it is nearest to.
    pub normal: [f64; 3],
    pub axis: usize,
    pub area: f64,
    /// Whether it stands for the like facets of all cells at its node.
    pub is_merged: bool,
    /// That of a piece. Any other facet is at its node.
    pub centroid: Option<Vector>,
    /// Whether it is a piece of a wall, and not of the box.
    pub is_curved: bool,
}

impl Mesh {
    /// The nodes that hold the values of `side`, in increasing order. On the box, a node that a patch shares goes to the larger part.
    pub fn nodes_on(&self, side: Side) -> Vec<usize> {
        let mut nodes = Vec::new();
        match side.face() {
            Some(face) if self.domain.is_box() => {
                nodes.extend(self.face_indices(face).map(|index| self.lattice.number(index)))
            }
            _ => self.for_each_facet(side, |facet| nodes.push(facet.node)),
        }
        nodes.dedup();
        let area = |node: usize, side: Side| {
            let mut area = 0.0;
            self.pieces_at(self.lattice.index(node), side, &mut |facet| area += facet.area);
            area
        };
        let rivals = self.rivals_of(side);
        nodes.retain(|&node| rivals.iter().all(|&other| area(node, side) >= (1.0 - TIE) * area(node, other)));
        nodes
    }

    /// The other sides that share the nodes' parts of the same face of the box. If there are any, some facets of `side` may be at nodes that it does not hold.
    pub fn rivals_of(&self, side: Side) -> Vec<Side> {
        let shares_face = |&other: &Side| {
            !self.is_aligned()
                && other != side
                && self.face_of(other).is_some()
                && self.face_of(other) == self.face_of(side)
        };
        self.sides().into_iter().filter(shares_face).collect()
    }

    pub(super) fn face_indices(
        &self,
        (axis, upper): (usize, bool),
    ) -> impl Iterator<Item = [usize; 3]> + use<> {
        let is_here = self.reaches_end(axis, upper);
        self.lattice
            .plane(axis, if upper { self.lattice.shape[axis] - 1 } else { 0 })
            .filter(move |_| is_here)
    }

    /// Visits the facets of `side`, in the order of their nodes.
    pub fn for_each_facet(&self, side: Side, mut visit: impl FnMut(Facet)) {
        match (self.face_of(side), self.outline()) {
            (Some(face), _) => {
                self.face_indices(face).for_each(|index| self.on_face(index, face, side, &mut visit))
            }
            (None, Some(outline)) => {
                outline
                    .cells
                    .iter()
                    .for_each(|cell| self.pieces_at(self.lattice.index(cell.node), side, &mut visit));
            }
            (None, None) => {
                // This may also be true at the upper sides of the box.
                let touches_hole = |&index: &[usize; 3]| {
                    self.cells_at(index).any(|cell| !self.is_kept(cell))
                        && self.has_node(self.lattice.number(index))
                };
                for index in self.lattice.indices().filter(touches_hole) {
                    let inner = |&axis: &usize| self.lines[axis].halves_at(index[axis]).count() == 2;
                    for axis in (0..self.dimension).filter(inner) {
                        [false, true]
                            .into_iter()
                            .for_each(|upper| self.of_cells(index, (axis, upper), side, &mut visit));
                    }
                }
            }
        }
    }

    /// Those at one node, of a side that is not the wall of whole cells.
    fn pieces_at(&self, index: [usize; 3], side: Side, visit: &mut impl FnMut(Facet)) {
        if let Some(face) = self.face_of(side) {
            return self.on_face(index, face, side, visit);
        }
        let walls = self.outline().map_or(&[][..], |outline| outline.walls(self.lattice.number(index)));
        for wall in walls.iter().filter(|wall| wall.side == side) {
            visit(Facet {
                is_curved: true,
                ..self.piece(index, side, wall.area, wall.vector_area / wall.area.measure)
            });
        }
    }

    fn on_face(
        &self,
        index: [usize; 3],
        face @ (axis, upper): (usize, bool),
        side: Side,
        visit: &mut impl FnMut(Facet),
    ) {
        let whole = [(if self.is_aligned() { side } else { self.domain.base_of(side) }, None)];
        let pieces = self
            .pieces
            .as_ref()
            .and_then(|pieces| pieces.at(face, self.lattice.number(index)))
            .unwrap_or(&whole);
        match pieces.iter().find(|(own, _)| *own == side) {
            Some(&(_, Some(portion))) => visit(self.piece(index, side, portion, outward(axis, upper))),
            Some((_, None)) => self.of_cells(index, face, side, visit),
            None => {}
        }
    }

    fn piece(&self, index: [usize; 3], side: Side, portion: Portion, normal: Vector) -> Facet {
        Facet {
            node: self.lattice.number(index),
            side,
            cell: std::array::from_fn(|axis| index[axis].min(self.lines[axis].gaps.len().saturating_sub(1))),
            normal: normal.into(),
            axis: normal.iamax(),
            area: self.weighted(portion),
            is_merged: true,
            centroid: Some(portion.centroid),
            is_curved: false,
        }
    }

    /// Visits the walls of whole cells at a node that face up or down along `axis`.
    fn of_cells(
        &self,
        index: [usize; 3],
        (axis, upper): (usize, bool),
        side: Side,
        visit: &mut impl FnMut(Facet),
    ) {
        let (line, level) = (&self.lines[axis], index[axis]);
        let (before, after) = (line.interval_before(level), line.interval_after(level));
        let (Some(inside), outside) = (if upper { (before, after) } else { (after, before) }) else { return };
        let at_level = |mut index: [usize; 3], level: usize| {
            index[axis] = level;
            index
        };
        self.for_each_part(at_level(index, inside), &[axis], |part| {
            let beyond = outside.map(|outside| at_level(part.cell, outside));
            if beyond.is_none_or(|beyond| !self.is_kept(beyond))
                && (!self.is_aligned()
                    || self.side_of_face(part.cell, (axis, upper), line.nodes[level], beyond) == side)
            {
                visit(Facet {
                    node: self.lattice.number(index),
                    side,
                    cell: part.cell,
                    normal: outward(axis, upper).into(),
                    axis,
                    area: part.measure * line.area(line.nodes[level]),
                    is_merged: false,
                    centroid: None,
                    is_curved: false,
                });
            }
        });
    }
}

fn outward(axis: usize, upper: bool) -> Vector {
    Vector::ith(axis, if upper { 1.0 } else { -1.0 })
}
