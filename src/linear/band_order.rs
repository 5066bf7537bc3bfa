//! An order of the unknowns that keeps a band narrow: the fields fastest, and the longest axis slowest.

use crate::grid::Mesh;

pub(crate) struct BandOrder {
    pub axes: [BandAxis; 3],
    pub fields: usize,
    pub size: usize,
    pub half_width: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct BandAxis {
    len: usize,
    /// A ring is folded in two, so that the neighbours across its seam lie close.
    is_folded: bool,
    /// How far apart the positions of two coupled nodes may be.
    reach: usize,
    /// The nodes between two positions.
    pub stride: usize,
}

impl BandAxis {
    pub fn position(self, index: usize) -> usize {
        if self.is_folded { (2 * index).min(2 * (self.len - index) - 1) } else { index }
    }

    pub fn colours(self) -> usize {
        self.len.min(2 * self.reach + 1)
    }

    /// From a position to the one of `colour` within its reach.
    pub fn step_to(self, position: usize, colour: usize) -> isize {
        let period = 2 * self.reach + 1;
        ((colour + period + self.reach - position % period) % period) as isize - self.reach as isize
    }
}

impl BandOrder {
    /// For so many `fields` on the whole of `mesh`, which read nodes up to `reaches` away along the axes.
    pub fn new(mesh: &Mesh, fields: usize, reaches: [usize; 3]) -> Self {
        let (whole, shape) = (mesh.whole(), mesh.whole().lattice.shape);
        let axes: [BandAxis; 3] = std::array::from_fn(|axis| {
            let (len, is_folded) = (shape[axis], whole.lines[axis].is_periodic());
            let stride = (0..3)
                .filter(|&other| (shape[other], other) < (len, axis))
                .map(|other| shape[other])
                .product();
            BandAxis {
                len,
                is_folded,
                reach: (if is_folded { 2 * reaches[axis] } else { reaches[axis] }).min(len - 1),
                stride,
            }
        });
        let nodes_apart: usize = axes.iter().map(|axis| axis.reach * axis.stride).sum();
        Self { axes, fields, size: fields * whole.len(), half_width: fields * (nodes_apart + 1) - 1 }
    }

    pub fn row_len(&self) -> usize {
        2 * self.half_width + 1
    }

    /// The row of the first field at a node of the whole grid.
    pub fn first_row(&self, index: [usize; 3]) -> usize {
        let along = |(axis, index): (&BandAxis, usize)| axis.position(index) * axis.stride;
        self.fields * self.axes.iter().zip(index).map(along).sum::<usize>()
    }
}
