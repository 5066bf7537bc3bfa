//! A grid without its dimension in the type. Everything below the public API works on this.

use std::f64::consts::PI;
use std::sync::Arc;

use super::shape::{Cuts, Domain, SidePieces};
use super::{Axis, Choice, Geometry, Lattice, Line, Slab, Span};
use crate::error::{Error, Result};
use crate::ranks::Ranks;
use crate::text::AXIS_NAMES;

/// Three lines, of which those past `dimension` have a single node. Under MPI it is one rank's part with its halo.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mesh {
    pub dimension: usize,
    pub lines: [Line; 3],
    pub lattice: Lattice,
    /// The same, with blocks that leave out the halo.
    pub own: Lattice,
    pub slab: Slab,
    pub(super) whole: Option<Arc<Mesh>>,
    /// For each node, whether the grid lacks the cell that starts there. Empty without holes.
    pub removed: Vec<bool>,
    pub domain: Domain,
    /// Present if a wall may lie between the nodes. A cell is then removed only if none of its nodes is left.
    pub cuts: Option<Arc<Cuts>>,
    pub(super) pieces: Option<Arc<SidePieces>>,
    pub(super) shortest_gap: f64,
    pub choice: Option<Choice>,
}

impl Mesh {
    pub fn new(axes: &[Axis]) -> Result<Self> {
        let mut lines = [Line::absent(), Line::absent(), Line::absent()];
        for ((line, axis), name) in lines.iter_mut().zip(axes).zip(AXIS_NAMES) {
            *line = axis.line(name)?;
        }
        let (mesh, chosen) =
            (Self::of_lines(axes.len(), lines)?, |axis| axes.get(axis).is_some_and(Axis::is_chosen));
        match Choice::of(std::array::from_fn(chosen)) {
            None => mesh.split(Ranks::of_job()),
            choice => Ok(Self { choice, ..mesh }),
        }
    }

    pub fn of_lines(dimension: usize, lines: [Line; 3]) -> Result<Self> {
        let mesh = Self::of_any_lines(dimension, lines);
        // The full need is known only with the problem. This keeps node numbers from overflowing until then.
        if mesh.array_bytes() > 1e16 {
            mesh.ensure_room_for_an_array()?;
        }
        Ok(mesh)
    }

    pub(super) fn of_any_lines(dimension: usize, lines: [Line; 3]) -> Self {
        let lattice = Lattice::new(lines.each_ref().map(|line| line.nodes.len()));
        let slab = Slab::whole(lattice.shape, dimension - 1);
        let shortest_gap = lines.iter().flat_map(|line| &line.gaps).copied().fold(f64::INFINITY, f64::min);
        Self {
            dimension,
            lines,
            lattice,
            own: lattice,
            slab,
            whole: None,
            removed: Vec::new(),
            domain: Domain::default(),
            cuts: None,
            pieces: None,
            shortest_gap,
            choice: None,
        }
    }

    fn array_bytes(&self) -> f64 {
        self.lattice.shape.iter().fold(8.0, |bytes, &len| bytes * len as f64)
    }

    pub fn ensure_room_for_an_array(&self) -> Result<()> {
        self.ranks()
            .ensure_memory(self.array_bytes(), || format!("a single array of {} nodes", self.shape_text()))
    }

    pub fn set_geometry(&mut self, geometry: Geometry) -> Result<()> {
        self.whole.iter_mut().try_for_each(|whole| Arc::make_mut(whole).set_geometry(geometry))?;
        if let Some(whole) = self.whole.as_deref().filter(|whole| whole.is_high_order_along(0)) {
            *self = whole.clone().split(self.ranks())?;
            return Ok(());
        }
        let objection = match geometry {
            Geometry::Cartesian => None,
            Geometry::Cylindrical if self.dimension > 2 => Some("has only the radius x and the axis y"),
            Geometry::Spherical if self.dimension > 1 => Some("has only the radius x"),
            _ if self.lines[0].is_periodic() => Some("cannot have a periodic radius x"),
            _ if self.lines[0].nodes[0] < 0.0 => Some("cannot have a negative radius x"),
            _ => None,
        };
        if let Some(objection) = objection {
            return Err(Error::at_key("grid.geometry", format!("a {} grid {objection}", geometry.name())));
        }
        self.lines[0] = self.lines[0].clone().in_geometry(geometry);
        if let Some(cuts) = self.cuts.take() {
            self.set_outline(cuts.outline.clone());
        }
        Ok(())
    }

    pub fn is_high_order(&self) -> bool {
        (0..self.dimension).any(|axis| self.is_high_order_along(axis))
    }

    pub fn is_high_order_along(&self, axis: usize) -> bool {
        self.lines[axis].high_order.is_some()
    }

    /// About how many times as fast as at degree 1 a derivative of this `order` can be on these nodes. For Fourier it is exact.
    pub fn stiffening(&self, order: i32) -> f64 {
        match self.is_high_order() {
            true => PI.powi(order) / if order > 1 { 2f64.powi(order) } else { 1.0 },
            false => 1.0,
        }
    }

    pub fn ranks(&self) -> Ranks {
        self.slab.ranks
    }

    /// The shortest interval of the whole grid.
    pub fn shortest_gap(&self) -> f64 {
        self.whole().shortest_gap
    }

    /// The number of nodes here.
    pub fn len(&self) -> usize {
        self.lattice.len()
    }

    /// The number of nodes along each axis that the whole grid has.
    pub fn shape(&self) -> &[usize] {
        &self.whole().lattice.shape[..self.dimension]
    }

    /// The nodes along each axis that the whole grid has.
    pub fn axes(&self) -> Vec<&[f64]> {
        self.whole().lines[..self.dimension].iter().map(|line| &line.nodes[..]).collect()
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

    /// Each axis in words, as `x: 3 elements of degree 8, y: 20 intervals`.
    pub fn description(&self) -> String {
        let describe = |(line, name): (&Line, &str)| match line.basis() {
            Some(basis) => format!("{name}: {basis}"),
            None => format!("{name}: {} intervals", line.gaps.len()),
        };
        self.whole().lines[..self.dimension]
            .iter()
            .zip(AXIS_NAMES)
            .map(describe)
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn coordinates(&self, index: [usize; 3]) -> [f64; 3] {
        std::array::from_fn(|axis| self.lines[axis].nodes[index[axis]])
    }

    /// The coordinates of a node along the axes that the grid has.
    pub fn position(&self, node: usize) -> Vec<f64> {
        self.coordinates(self.lattice.index(node))[..self.dimension].to_vec()
    }

    /// The indices `offset` nodes away from `index`, if the grid has a node there.
    #[inline]
    pub fn shifted(&self, index: [usize; 3], offset: [i8; 3]) -> Option<[usize; 3]> {
        let along = |axis: usize| self.lines[axis].shifted(index[axis], offset[axis]);
        Some([along(0)?, along(1)?, along(2)?])
    }

    /// The `values` at the nodes `offset` away from those of a block, and `missing` where there is none.
    /// They are copied to `spare` only if they are not in one piece.
    #[inline(always)]
    pub fn shifted_block<'a>(
        &self,
        values: &'a [f64],
        span: &Span,
        offset: [i8; 3],
        missing: f64,
        spare: &'a mut [f64],
    ) -> &'a [f64] {
        let (spare, line) = (&mut spare[..span.len], &self.lines[0]);
        let Some(row) = self.shifted_row(values, span, offset) else {
            spare.fill(missing);
            return spare;
        };
        let first = span.index[0] as isize + isize::from(offset[0]);
        // The part of the block whose neighbours lie within the row.
        let from = (-first).clamp(0, span.len as isize) as usize;
        let to = (row.len() as isize - first).clamp(from as isize, span.len as isize) as usize;
        let inside = &row[first.clamp(0, row.len() as isize) as usize..][..to - from];
        if inside.len() == span.len {
            return inside;
        }
        spare[from..to].copy_from_slice(inside);
        for i in (0..from).chain(to..span.len) {
            spare[i] = line.shifted(span.index[0] + i, offset[0]).map_or(missing, |at| row[at]);
        }
        spare
    }

    /// The same without a copy, for an `offset` of at most one node along the first axis: two runs of values, each with its
    /// place in the block. What the grid lacks is left out.
    #[inline(always)]
    pub fn shifted_runs<'a>(
        &self,
        values: &'a [f64],
        span: &Span,
        offset: [i8; 3],
    ) -> [(usize, &'a [f64]); 2] {
        let line = &self.lines[0];
        let Some(row) = self.shifted_row(values, span, offset) else {
            return [(0, &[]); 2];
        };
        let (first, wraps) = (span.index[0], usize::from(line.is_periodic()));
        match offset[0] {
            -1 if first == 0 => [(1, &row[..span.len - 1]), (0, &row[row.len() - wraps..])],
            1 if first + span.len == row.len() => [(0, &row[first + 1..]), (span.len - 1, &row[..wraps])],
            steps => [(0, &row[first.wrapping_add_signed(steps.into())..][..span.len]), (0, &[])],
        }
    }

    /// The `values` of the row that is `offset` away from that of a block, along the other axes than the first.
    #[inline(always)]
    fn shifted_row<'a>(&self, values: &'a [f64], span: &Span, offset: [i8; 3]) -> Option<&'a [f64]> {
        let first = self.shifted([0, span.index[1], span.index[2]], [0, offset[1], offset[2]])?;
        Some(&values[self.lattice.number(first)..][..self.lines[0].nodes.len()])
    }

    /// The offset of `steps` nodes along `axis`.
    #[inline(always)]
    pub fn offset(axis: usize, steps: i8) -> [i8; 3] {
        let mut offset = [0; 3];
        offset[axis] = steps;
        offset
    }
}

/// The first `D` of three coordinates.
pub(crate) fn leading<const D: usize>(coordinates: [f64; 3]) -> [f64; D] {
    std::array::from_fn(|axis| coordinates[axis])
}
