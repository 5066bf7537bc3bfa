//! `delta`: a source on a plane, a line or a point, which is spread over the nodes round it.

use std::collections::HashMap;

use super::Scope;
use super::graph::{Depends, Node, NodeId};
use super::operation::Unary;
use super::quantity::Quantity;
use crate::data::Nodal;
use crate::grid::Side;
use crate::text::{AXIS_NAMES, Short};

impl Scope {
    /// The product of one delta function for each of the `arguments`.
    pub(super) fn delta(&mut self, arguments: &[Quantity]) -> Result<Quantity, String> {
        let mut product = self.graph.constant(1.0);
        for argument in arguments {
            let along = |axis: usize| {
                let [slope, rest] = self.graph.affine_in(argument.node()?, Node::Coordinate(axis))?;
                let moving = Depends { time: true, ..Depends::NOTHING }.with_globals();
                [slope, rest]
                    .iter()
                    .all(|&part| self.graph.depends[part].excess(moving).is_none())
                    .then_some((axis, slope, rest))
            };
            let (axis, slope, rest) = (0..self.space.dimension).find_map(along).ok_or(
                "each argument of `delta` must be one coordinate less a place, as in `delta(x - a, y - b)`; the place may move with the \
                 time or a scalar. For a curve, write a narrow bell, and for a kick in time, a short pulse",
            )?;
            let (place, steepness) = (self.graph.root_of([slope, rest]), self.graph.unary(Unary::Abs, slope));
            let leaf = self.graph.add(Node::Delta { axis, place });
            let factor = self.graph.over(leaf, steepness);
            product = self.graph.times(product, factor);
        }
        Ok(product.into())
    }

    /// `root` with the grid's own functions for its deltas. It holds on a `side`, or else everywhere.
    pub fn spread_deltas(&mut self, root: NodeId, side: Option<Side>) -> Result<NodeId, String> {
        self.spread_within(root, [None; 3], side)
    }

    /// `root` is the factor on deltas at these `places` along the axes.
    fn spread_within(
        &mut self,
        root: NodeId,
        places: [Option<NodeId>; 3],
        side: Option<Side>,
    ) -> Result<NodeId, String> {
        let (mut sum, mut terms) = (root, Vec::new());
        if self.graph.depends[root].delta {
            // One axis at a time, so that a product of deltas is linear in each.
            let axes = self.graph.leaves(root).into_iter().filter_map(|(_, leaf)| match leaf {
                Node::Delta { axis, .. } if places[axis].is_none() => Some(axis),
                _ => None,
            });
            let first = axes.min();
            let parts = self
                .graph
                .linear_parts(root, |leaf| matches!(leaf, Node::Delta { axis, .. } if Some(axis) == first));
            if parts.terms.is_empty() {
                return Err("`delta` must be a term of its own, with at most a factor: not inside a function, a power or a derivative, and with each coordinate once".into());
            }
            (sum, terms) = (self.spread_within(parts.rest, places, side)?, parts.terms);
        } else if places.iter().any(Option::is_some) && !self.graph.is_zero(root) {
            return self.at_places(root, places, side);
        }
        for (id, factor) in terms {
            let (Node::Delta { axis, place }, mut places) = (self.graph.nodes[id], places) else { continue };
            places[axis] = Some(place);
            let term = self.spread_within(factor, places, side)?;
            sum = self.graph.plus(sum, term);
        }
        Ok(sum)
    }

    /// A `factor` times the deltas at some `places`. Its given part is taken there, which makes the total exact.
    fn at_places(
        &mut self,
        factor: NodeId,
        places: [Option<NodeId>; 3],
        side: Option<Side>,
    ) -> Result<NodeId, String> {
        let (mesh, mut taken) = (self.mesh(), HashMap::new());
        let mut product = self.graph.constant(1.0);
        for (axis, place) in places.into_iter().enumerate().filter_map(|(axis, place)| Some((axis, place?))) {
            let (name, line, fixed) = (AXIS_NAMES[axis], &mesh.whole().lines[axis], self.value_of(place));
            if side.is_some_and(|side| mesh.face_of(side).is_none_or(|face| face.0 == axis)) {
                return Err(format!(
                    "in an inflow, `delta` must go along a side of the box, and {name} does not"
                ));
            }
            if let Some(x) = fixed.filter(|&x| !line.is_periodic() && line.locate(x).is_none()) {
                return Err(format!("`delta` lies at {name} = {}, which is outside the grid", Short(x)));
            }
            self.delta_places[axis].push(fixed);
            let coordinate = self.graph.add(Node::Coordinate(axis));
            let spread = self.graph.nodal(Nodal::Delta(axis), &[coordinate, place]);
            product = self.graph.times(product, spread);
            taken.insert(coordinate, place);
        }
        let point: Option<Vec<NodeId>> = places[..mesh.dimension].iter().copied().collect();
        if let Some(point) = point.filter(|_| mesh.has_holes()) {
            let fixed: Option<Vec<f64>> = point.iter().map(|&place| self.value_of(place)).collect();
            if fixed.is_some_and(|fixed| !mesh.is_near_region(&fixed)) {
                return Err("`delta` lies outside the region".to_owned());
            }
            let share = self.graph.nodal(Nodal::DeltaShare, &point);
            product = self.graph.times(product, share);
        }
        let factor = self.graph.settled(self.space, factor);
        let factor = self.graph.substitute(factor, taken);
        Ok(self.graph.times(factor, product))
    }
}
