//! Conditions on the part of a vector along the normal, and on that along the side.

use std::ops::Range;

use super::jets::jet_along;
use super::{Law, System};
use crate::data::Nodal;
use crate::formula::Scope;
use crate::formula::graph::{Node, NodeId};
use crate::formula::operation::Unary;
use crate::formula::quantity::{Kind, Quantity, Rank};

impl Scope {
    /// The vector that the `data` of a condition stand for: their multiple of `n` if they `are_normal`, or else their part along the side.
    /// In 2D a scalar is a multiple of `[-n.y, n.x]`.
    pub fn along_or_across(&mut self, data: Quantity, are_normal: bool) -> Result<Quantity, String> {
        let (graph, space) = (&mut self.graph, self.space);
        let normal = graph.normal(space);
        let normal = graph.with_rank(space, normal, Rank::Vector).unwrap_or(normal);
        let mut multiple = |of: Quantity| {
            let factor = graph.with_rank(space, data, Rank::Scalar)?.entry(0);
            Some(Quantity::from_fn(Rank::Vector, |axis| graph.product_of(factor, of.entry(axis))))
        };
        if are_normal {
            return multiple(normal)
                .ok_or_else(|| format!("must be a scalar, but this makes {}", data.rank.name()));
        }
        if let (2, Rank::Scalar) = (space.dimension, data.rank) {
            let [x, y] = [0, 1].map(|axis| graph.product_of(data.entry(0), normal.entry(axis)));
            let turned = [y.map(|part| graph.negated(part)), x];
            return Ok(graph.vector_of(space, |_, axis| turned[axis]));
        }
        let data = graph
            .with_rank(space, data, Rank::Vector)
            .ok_or(format!("must be a vector, but this makes {}", data.rank.name()))?;
        let across = graph.dot(space, data, normal)?.entry(0);
        Ok(Quantity::from_fn(Rank::Vector, |axis| {
            let part = graph.product_of(across, normal.entry(axis));
            graph.difference_of(data.entry(axis), part)
        }))
    }

    /// The laws of the parts of a vector field on a wall, from those that it would have if either condition held in all directions.
    pub fn on_wall(
        &mut self,
        system: &System,
        (whole, kind): (Range<usize>, Kind),
        [normal, tangent]: [Vec<Law>; 2],
    ) -> Result<Vec<Law>, String> {
        let values: Vec<NodeId> = whole.clone().map(|field| self.graph.add(Node::Value { field })).collect();
        let vector = self.graph.of_parts(kind, &values);
        let across = self.graph.normal(self.space);
        let across = self.graph.dot(self.space, vector, across)?;
        let own = [(across, true), (vector, false)].map(|(data, is_normal)| {
            self.along_or_across(data, is_normal).and_then(|own| self.parts_of(own, kind))
        });
        let [of_normal, of_tangent] = own;
        let (of_normal, of_tangent, mut laws) = (of_normal?, of_tangent?, Vec::new());
        for (part, pair) in normal.into_iter().zip(tangent).enumerate() {
            let graph = &mut self.graph;
            let (held, data, traction) = match pair {
                (Law::Value(a), Law::Value(b)) => {
                    laws.push(Law::Value(graph.plus(a, b)));
                    continue;
                }
                (Law::Inflow(a), Law::Inflow(b)) => {
                    laws.push(Law::Inflow(graph.plus(a, b)));
                    continue;
                }
                (Law::Value(data), Law::Inflow(traction)) => (of_normal[part], data, traction),
                (Law::Inflow(traction), Law::Value(data)) => (of_tangent[part], data, traction),
                _ => {
                    return Err(
                        "on a wall, `normal` and `tangent` each take a `value` or an `inflow`".to_owned()
                    );
                }
            };
            let stiffness = self.stiffness_of_wall(system, whole.start)?;
            let gap = self.graph.minus(data, held);
            let force = self.graph.times(stiffness, gap);
            laws.push(Law::Inflow(self.graph.plus(traction, force)));
        }
        Ok(laws)
    }

    /// The factor of a penalty that holds one direction of a vector, whose first part is this `field`. It grows as the inverse square
    /// of the gap, which keeps the second order (Babuska, Math. Comp. 27, 1973).
    fn stiffness_of_wall(&mut self, system: &System, field: usize) -> Result<NodeId, String> {
        let graph = &mut self.graph;
        let jets = system.unknowns[field].root.map(|root| graph.in_jets(self.space, root));
        let factor =
            jets.and_then(|jets| graph.affine_in(jets, jet_along(field, 0, 2))).map(|[factor, _]| factor);
        let factor = factor.filter(|&factor| !graph.depends[factor].gradients && !graph.depends[factor].operators).ok_or(
            "to hold one direction on a wall, the equation needs second derivatives whose factors read no derivative",
        )?;
        let values = graph
            .jets_in(factor)
            .into_iter()
            .map(|(id, field, _)| (id, graph.add(Node::Value { field })))
            .collect();
        let factor = graph.substitute(factor, values);
        let (size, penalty) = (graph.unary(Unary::Abs, factor), graph.nodal(Nodal::Penalty, &[]));
        Ok(graph.times(size, penalty))
    }
}
