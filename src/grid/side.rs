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
    /// Every side that has no condition of its own.
    All,
}

impl Side {
    const FACES: [Self; 6] = [Self::XMin, Self::XMax, Self::YMin, Self::YMax, Self::ZMin, Self::ZMax];

    pub(crate) fn every() -> impl Iterator<Item = Self> {
        Self::FACES.into_iter().chain([Self::All])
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

impl Mesh {
    /// The sides that this grid has.
    pub fn sides(&self) -> Vec<Side> {
        Side::FACES[..2 * self.dimension].to_vec()
    }

    /// The numbers of the nodes on `side`, in increasing order.
    pub fn nodes_on(&self, side: Side) -> Vec<usize> {
        let Some((axis, upper)) = side.face() else { return Vec::new() };
        let level = if upper { self.lattice.shape[axis] - 1 } else { 0 };
        self.lattice.plane(axis, level).map(|index| self.lattice.number(index)).collect()
    }
}
