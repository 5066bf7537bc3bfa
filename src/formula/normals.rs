//! The outward normal `n`: a constant on a side of the box, and on a wall the direction in which its condition changes.

use std::collections::HashMap;
use std::sync::Arc;

use super::Scope;
use super::calculus::Space;
use super::graph::{Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};
use super::quantity::Quantity;
use crate::grid::{Effect, Mesh, Side};

/// About how far a point lies within a region, and the direction in which that grows.
type Depth = (NodeId, [NodeId; 3]);

impl Graph {
    pub(super) fn normal(&mut self, space: Space) -> Quantity {
        self.vector_of(space, |graph, axis| graph.add(Node::Normal(axis)).into())
    }

    /// That of the region where a `condition` holds, if it is made of comparisons. Where several meet, the nearest wall counts.
    fn depth_in(&mut self, condition: NodeId) -> Option<Depth> {
        let mut depths = HashMap::<NodeId, Depth>::new();
        for id in self.below(condition) {
            let Node::Apply(operation, [a, b, _]) = self.nodes[id] else { continue };
            let depth = match (operation, depths.get(&a).copied(), depths.get(&b).copied()) {
                (Operation::Binary(Binary::Less | Binary::LessOrEqual), ..) => self.depth_above(b, a),
                (Operation::Binary(Binary::Greater | Binary::GreaterOrEqual), ..) => self.depth_above(a, b),
                (Operation::Unary(Unary::Not), Some((depth, inward)), _) => {
                    (self.negated(depth), inward.map(|id| self.negated(id)))
                }
                (
                    Operation::Binary(join @ (Binary::And | Binary::Multiply | Binary::Or)),
                    Some(a),
                    Some(b),
                ) => {
                    let takes_a = self.binary(
                        if join == Binary::Or { Binary::Greater } else { Binary::Less },
                        a.0,
                        b.0,
                    );
                    let mut choose = |a, b| self.apply(Operation::If, &[takes_a, a, b]);
                    (choose(a.0, b.0), [0, 1, 2].map(|axis| choose(a.1[axis], b.1[axis])))
                }
                _ => continue,
            };
            depths.insert(id, depth);
        }
        depths.remove(&condition)
    }

    fn depth_above(&mut self, larger: NodeId, smaller: NodeId) -> Depth {
        let level = self.minus(larger, smaller);
        let slopes = [0, 1, 2].map(|axis| self.along(level, axis));
        let steepness = self.size_of(&slopes.map(Into::into));
        (self.over(level, steepness), slopes.map(|slope| self.over(slope, steepness)))
    }
}

impl Scope {
    /// Takes in that the `wall` is that of a `condition` with this `effect`.
    pub fn add_wall(&mut self, wall: Side, condition: NodeId, effect: Effect) {
        self.walls.push((wall, condition, effect));
    }

    /// Must come before the fields are read.
    pub fn set_mesh(&mut self, mesh: &Arc<Mesh>) {
        self.graph.set_mesh(mesh);
    }

    pub(super) fn mesh(&self) -> Arc<Mesh> {
        self.graph.mesh.clone().expect("the grid is read before the fields")
    }

    /// `root` with the normal of one `side` for `n`.
    pub(super) fn on_side(&mut self, root: NodeId, side: Side) -> Result<NodeId, String> {
        if !self.graph.depends[root].normal {
            return Ok(root);
        }
        let (mesh, graph) = (self.mesh(), &mut self.graph);
        let normal = match mesh.face_of(side) {
            Some((own, is_upper)) => [0, 1, 2].map(|axis| {
                graph.constant(if axis != own {
                    0.0
                } else if is_upper {
                    1.0
                } else {
                    -1.0
                })
            }),
            None => {
                let wall = self.walls.iter().find(|(wall, ..)| *wall == mesh.domain.base_of(side));
                let normal = wall.and_then(|&(_, condition, effect)| {
                    let (_, inward) = graph.depth_in(condition)?;
                    Some(inward.map(|id| if effect == Effect::Keeps { graph.negated(id) } else { id }))
                });
                normal.ok_or_else(|| {
                    format!("the normal of `{side}` is not known, since its shape is no formula of comparisons; write that vector out")
                })?
            }
        };
        Ok(graph.with_leaves(self.space, root, |leaf| {
            if let Node::Normal(axis) = leaf { Some(normal[axis]) } else { None }
        }))
    }
}
