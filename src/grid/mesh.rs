//! A grid without its dimension in the type. Everything below the public API works on this.

use super::{Axis, Lattice, Line};
use crate::error::{Error, Result};
use crate::memory;
use crate::text::AXIS_NAMES;

/// Three lines, of which those past `dimension` have a single node.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mesh {
    pub dimension: usize,
    pub lines: [Line; 3],
    pub lattice: Lattice,
}

impl Mesh {
    pub fn new(axes: &[Axis]) -> Result<Self> {
        let mut lines = [Line::absent(), Line::absent(), Line::absent()];
        for ((line, axis), name) in lines.iter_mut().zip(axes).zip(AXIS_NAMES) {
            *line = axis.line(name)?;
        }
        let lattice = Lattice::new(lines.each_ref().map(|line| line.nodes.len()));
        let mesh = Self { dimension: axes.len(), lines, lattice };

        // The full need is known only with the problem. This keeps node numbers from overflowing until then.
        let nodes: f64 = lattice.shape.iter().map(|&len| len as f64).product();
        if nodes > 1e15 {
            memory::ensure(8.0 * nodes, || format!("a single array of {} nodes", mesh.shape_text()))?;
        }
        Ok(mesh)
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.lattice.len()
    }

    /// The number of nodes along each axis that the grid has.
    pub fn shape(&self) -> &[usize] {
        &self.lattice.shape[..self.dimension]
    }

    /// The shape as `129 x 65`.
    pub fn shape_text(&self) -> String {
        self.shape().iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
    }

    /// Refuses points with a number of coordinates that does not suit this grid.
    pub fn require_dimension(&self, coordinates: usize) -> Result<()> {
        if coordinates == self.dimension {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "a point with {coordinates} coordinates is not on a {}D grid",
            self.dimension
        )))
    }

    pub fn coordinates(&self, index: [usize; 3]) -> [f64; 3] {
        std::array::from_fn(|axis| self.lines[axis].nodes[index[axis]])
    }

    /// The coordinates of a node along the axes that the grid has.
    pub fn position(&self, node: usize) -> Vec<f64> {
        self.coordinates(self.lattice.index(node))[..self.dimension].to_vec()
    }

    /// The indices `offset` nodes away from `index`, if the grid has a node there. Each offset is -1, 0 or 1.
    #[inline]
    pub fn shifted(&self, mut index: [usize; 3], offset: [i8; 3]) -> Option<[usize; 3]> {
        for (axis, line) in self.lines.iter().enumerate() {
            index[axis] = match offset[axis] {
                0 => index[axis],
                1 => line.end_of(line.interval_after(index[axis])?),
                _ => line.interval_before(index[axis])?,
            };
        }
        Some(index)
    }
}
