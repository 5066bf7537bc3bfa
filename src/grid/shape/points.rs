//! Where points lie beside the walls of a cut grid.

use super::section::depth_within;
use super::territory::Territory;
use super::{Cell, Cuts, Vector};
use crate::grid::{Facet, Mesh};

/// Distances are worked out for so many nodes from a cut cell.
const BAND: i8 = 2;

impl Mesh {
    /// The node that answers for a `point` of a `cell`, and the depth of the point in the region as a share of that node's own cell.
    /// `fractions` say where in the cell it is.
    pub fn home_of(&self, cell: [usize; 3], fractions: [f64; 3], point: Vector) -> Option<(usize, f64)> {
        let outline = self.outline()?;
        let at = |node: usize| {
            (
                node,
                outline.depth(node, self.near(node, point))
                    / self.dual_cell(self.lattice.index(node)).size().max(),
            )
        };
        let others = || {
            // A plane holds only near its own cell, so such a point counts as outside.
            self.corners_of(cell)
                .map(at)
                .filter(|(_, depth)| depth.is_finite())
                .map(|(node, depth)| (node, -depth.abs()))
                .max_by(|a, b| a.1.total_cmp(&b.1))
        };
        self.shifted(cell, fractions.map(|fraction| i8::from(fraction > 0.5)))
            .map(|index| at(self.lattice.number(index)))
            .filter(|&(_, depth)| depth > f64::NEG_INFINITY)
            .or_else(others)
    }

    /// For each node, the distance to the nearest wall, which is negative outside the region. It levels off beyond a few intervals.
    pub fn wall_distances(&self) -> Option<Vec<f64>> {
        let (outline, lines) = (self.outline()?, &self.whole().lines);
        let most = f64::from(BAND) * lines.iter().flat_map(|line| &line.gaps).copied().fold(0.0, f64::max);
        // The distance of the nearest cut cell's wall, and of its plane.
        let mut nearest = vec![(f64::INFINITY, most); self.len()];
        for cell in outline.cells.iter().filter(|cell| !cell.walls.is_empty()) {
            for node in self.surroundings(cell.node, BAND) {
                let point = self.near(cell.node, self.point_of(node));
                let Some((depth, wall)) = depth_within(&cell.walls, point) else { continue };
                let apart = if node == cell.node { 0.0 } else { (wall.area.centroid - point).norm() };
                if apart < nearest[node].0 {
                    nearest[node] = (apart, depth.abs().min(most));
                }
            }
        }
        let is_outside = |node: usize| match outline.cell(node) {
            Cell::Cut(cell) => !cell.holds_node,
            cell => matches!(cell, Cell::Empty),
        };
        Some(
            (0..)
                .zip(nearest)
                .map(|(node, (_, distance))| if is_outside(node) { -distance } else { distance })
                .collect(),
        )
    }

    /// Whether a `point` near a `node` is in the region.
    pub fn is_open_at(&self, node: usize, point: [f64; 3]) -> bool {
        let Some(Cuts { outline, frame, .. }) = self.cuts.as_deref() else { return true };
        let (index, point) = (self.lattice.index(node), self.near(node, point.into()));
        let bounds = self.dual_cell(index);
        let step = |axis: usize| {
            i8::from(point[axis] > bounds.high[axis]) - i8::from(point[axis] < bounds.low[axis])
        };
        let home = self.lattice.number(self.shifted(index, std::array::from_fn(step)).unwrap_or(index));
        let own = Vector::from(self.wrapped(point));
        let is_traced_open = || outline.depth(home, self.near(home, point)) > 0.0;
        [own, frame.place(own)].into_iter().all(|point| self.domain.solid_at(point).is_none())
            && (self.domain.is_portable() || is_traced_open())
    }

    /// Whether a `point` in the plane of a `facet` that is a piece belongs to that.
    pub fn is_on_facet(&self, facet: &Facet, point: Vector) -> bool {
        let bounds = self.dual_cell(self.lattice.index(facet.node));
        let (inner, base) = (
            point - 1e-6 * bounds.size().max() * Vector::from(facet.normal),
            self.domain.base_of(facet.side),
        );
        let is_open = self.outline().is_none_or(|outline| outline.depth(facet.node, inner) > 0.0);
        is_open
            && (!facet.is_curved || bounds.contains(point))
            && self.domain.side_at(base, self.wrapped(point).into()) == facet.side
    }
}
