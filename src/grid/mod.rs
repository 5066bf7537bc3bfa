//! Structured grids: axes, sides, and how nodes are numbered.

mod axis;
mod lattice;
mod mesh;
mod side;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use axis::Axis;
pub(crate) use axis::Line;
pub(crate) use lattice::{BLOCK, Lattice, Span};
pub(crate) use mesh::Mesh;
pub use side::Side;

use crate::error::Result;

/// A structured grid in `D` = 1, 2 or 3 dimensions. Its nodes include the boundary.
///
/// ```
/// # use advecta::prelude::*;
/// let grid = Grid::uniform([0.0..=2.0, 0.0..=1.0], [128, 64])?;
/// assert_eq!(grid.shape(), [129, 65]);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Grid<const D: usize> {
    pub(crate) mesh: Arc<Mesh>,
}

impl<const D: usize> Grid<D> {
    /// A grid from its axes, in the order x, y, z.
    pub fn new(axes: [Axis; D]) -> Result<Self> {
        const { assert!(1 <= D && D <= 3, "a grid has one, two or three axes") };
        Ok(Self { mesh: Arc::new(Mesh::new(&axes)?) })
    }

    /// A grid that cuts each range into equal intervals.
    pub fn uniform(ranges: [RangeInclusive<f64>; D], intervals: [usize; D]) -> Result<Self> {
        Self::new(std::array::from_fn(|axis| Axis::uniform(ranges[axis].clone(), intervals[axis])))
    }

    /// The number of nodes along x, y and z.
    pub fn shape(&self) -> [usize; D] {
        std::array::from_fn(|axis| self.mesh.lattice.shape[axis])
    }
}
