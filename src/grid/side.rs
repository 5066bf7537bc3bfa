//! The named parts of a grid's boundary.

use std::fmt;

use super::Mesh;

/// A part of the boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// Where x is smallest.
    XMin,
    /// Where x is largest.
    XMax,
    /// Where y is smallest.
    YMin,
    /// Where y is largest.
    YMax,
    /// Where z is smallest.
    ZMin,
    /// Where z is largest.
    ZMax,
    /// The walls of the grid's holes.
    Hole,
    /// Every side that has no condition of its own.
    All,
}

impl Side {
    const FACES: [Self; 6] = [Self::XMin, Self::XMax, Self::YMin, Self::YMax, Self::ZMin, Self::ZMax];

    pub(crate) fn every() -> impl Iterator<Item = Self> {
        Self::FACES.into_iter().chain([Self::Hole, Self::All])
    }

    /// The name in a problem file.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::XMin => "x_min",
            Self::XMax => "x_max",
            Self::YMin => "y_min",
            Self::YMax => "y_max",
            Self::ZMin => "z_min",
            Self::ZMax => "z_max",
            Self::Hole => "hole",
            Self::All => "all",
        }
    }

    /// For a face of the box: the axis that it cuts, and whether it is at the upper end.
    pub(crate) fn face(self) -> Option<(usize, bool)> {
        Self::FACES.iter().position(|&face| face == self).map(|at| (at / 2, at % 2 == 1))
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The part of one cell's wall that belongs to one node.
#[derive(Clone, Copy)]
pub(crate) struct Facet {
    pub node: usize,
    /// The cell inside the wall.
    pub cell: [usize; 3],
    pub axis: usize,
    /// The outward normal along `axis`: 1 or -1.
    pub outward: f64,
    pub area: f64,
    /// Whether it stands for the like facets of all cells at its node.
    pub is_merged: bool,
}

impl Mesh {
    /// Why this grid has no `side`, if it has none.
    pub fn lacks(&self, side: Side) -> Option<String> {
        match side.face() {
            None if side == Side::Hole && !self.has_holes() => Some("the grid has no hole".into()),
            Some((axis, _)) if axis >= self.dimension => {
                Some(format!("a {}D grid has no such side", self.dimension))
            }
            Some((axis, _)) if self.whole().lines[axis].is_periodic() => {
                Some("that axis is periodic, and has no sides".into())
            }
            Some((0, false)) if self.whole().lines[0].starts_at_centre() => {
                Some("that is the centre, where symmetry holds and no condition is needed".into())
            }
            _ => None,
        }
    }

    /// The sides that this grid has.
    pub fn sides(&self) -> Vec<Side> {
        Side::every().filter(|&side| side != Side::All && self.lacks(side).is_none()).collect()
    }

    /// The numbers of the nodes on `side`, in increasing order.
    pub fn nodes_on(&self, side: Side) -> Vec<usize> {
        let mut nodes = Vec::new();
        match side.face() {
            Some(face) if !self.has_holes() => {
                nodes.extend(self.face_indices(face).map(|index| self.lattice.number(index)))
            }
            _ => self.for_each_facet(side, |facet| nodes.push(facet.node)),
        }
        nodes.dedup();
        nodes
    }

    fn face_indices(&self, (axis, upper): (usize, bool)) -> impl Iterator<Item = [usize; 3]> + use<> {
        let is_here = self.reaches_end(axis, upper);
        self.lattice
            .plane(axis, if upper { self.lattice.shape[axis] - 1 } else { 0 })
            .filter(move |_| is_here)
    }

    /// Visits the facets of `side`, in the order of their nodes.
    pub fn for_each_facet(&self, side: Side, mut visit: impl FnMut(Facet)) {
        match side.face() {
            Some(face) => self.face_indices(face).for_each(|index| self.facets_at(index, face, &mut visit)),
            None => {
                for index in self.lattice.indices().filter(|&index| self.touches_removed_cell(index)) {
                    let inner = |&axis: &usize| self.lines[axis].halves_at(index[axis]).count() == 2;
                    for axis in (0..self.dimension).filter(inner) {
                        [false, true]
                            .into_iter()
                            .for_each(|upper| self.facets_at(index, (axis, upper), &mut visit));
                    }
                }
            }
        }
    }

    /// A quick test that may also be true at the upper sides of the box.
    fn touches_removed_cell(&self, index: [usize; 3]) -> bool {
        let cell =
            |corner: usize| self.shifted(index, std::array::from_fn(|axis| -((corner >> axis & 1) as i8)));
        (0..1 << self.dimension).filter_map(cell).any(|cell| !self.is_kept(cell))
    }

    /// Visits the walls at a node that face up or down along `axis`.
    fn facets_at(&self, index: [usize; 3], (axis, upper): (usize, bool), visit: &mut impl FnMut(Facet)) {
        let (line, level) = (&self.lines[axis], index[axis]);
        let (before, after) = (line.interval_before(level), line.interval_after(level));
        let (Some(inside), outside) = (if upper { (before, after) } else { (after, before) }) else { return };
        let at_level = |mut index: [usize; 3], level: usize| {
            index[axis] = level;
            index
        };
        self.for_each_part(at_level(index, inside), &[axis], |part| {
            if outside.is_none_or(|outside| !self.is_kept(at_level(part.cell, outside))) {
                let (node, area) = (self.lattice.number(index), part.measure * line.area(line.nodes[level]));
                visit(Facet {
                    node,
                    cell: part.cell,
                    axis,
                    outward: if upper { 1.0 } else { -1.0 },
                    area,
                    is_merged: false,
                });
            }
        });
    }
}
