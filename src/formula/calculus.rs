//! Derivatives of expressions: as nodes of their own, and worked out by the chain rule.

use std::collections::HashMap;
use std::ops::Range;

use super::graph::{Derivative, Graph, Node, NodeId};
use super::operation::Operation;
use crate::data::Nodal;
use crate::grid::Geometry;

pub(super) const THIRD_RATE: &str =
    "a third derivative in time needs a field of its own: write `u_t = v` for `u`, and `v_tt = ...` for `v`";

pub(super) const SECOND_RATE_OF_SCALAR: &str =
    "a second derivative in time needs a scalar of its own: write `s_t = v`, and `v_t = ...`";

/// What derivatives in space depend on.
#[derive(Clone, Copy)]
pub(super) struct Space {
    pub dimension: usize,
    pub geometry: Geometry,
}

impl Space {
    /// The directions that go round the centre of a radial grid, which are numbered after the axes.
    pub fn hoops(self) -> Range<usize> {
        self.dimension..(self.dimension + self.geometry.power()).min(3)
    }

    /// The power of the radius in the area of a face that cuts it.
    pub fn curvature(self) -> f64 {
        match self.geometry {
            Geometry::Cartesian => 0.0,
            Geometry::Cylindrical => 1.0,
            Geometry::Spherical => 2.0,
        }
    }
}

impl Graph {
    /// The node for a derivative of `arguments`. A derivative in time goes outside those in space.
    pub fn derivative(&mut self, space: Space, derivative: Derivative, arguments: [NodeId; 3]) -> NodeId {
        let arguments = arguments.map(|argument| self.settled(space, argument));
        let under_rate = |id: NodeId| match self.nodes[id] {
            Node::Derivative(Derivative::Rate, [stored, ..]) => Some(stored),
            _ => self.is_zero(id).then_some(id),
        };
        match arguments.map(under_rate) {
            _ if arguments.iter().all(|&argument| self.is_zero(argument)) => self.zero(),
            [Some(a), Some(b), Some(c)] if derivative != Derivative::Rate => {
                let stored = self.derivative(space, derivative, [a, b, c]);
                self.add(Node::Derivative(Derivative::Rate, [stored; 3]))
            }
            _ => self.add(Node::Derivative(derivative, arguments)),
        }
    }

    /// A component of the gradient. That of a field, unlike `dx(u)`, is not the divergence of a flux.
    pub fn gradient(&mut self, space: Space, of: NodeId, axis: usize) -> NodeId {
        if let Node::Value { field } = self.nodes[of] {
            return self.add(Node::Gradient { field, axis });
        }
        let partial = self.derivative(space, Derivative::Partial(axis), [of; 3]);
        self.settled(space, partial)
    }

    /// The components of the flux whose divergence a derivative in space is, on a Cartesian grid.
    pub fn components(&mut self, derivative: Derivative, arguments: [NodeId; 3]) -> [NodeId; 3] {
        let zero = self.zero();
        match derivative {
            Derivative::Partial(along) => {
                std::array::from_fn(|axis| if axis == along { arguments[0] } else { zero })
            }
            _ => arguments,
        }
    }

    /// Whether there is a derivative in time anywhere in `root`.
    pub fn holds_rate(&self, root: NodeId) -> bool {
        self.depends[root].operators
            && self.leaves(root).into_iter().any(|(_, leaf)| match leaf {
                Node::Derivative(Derivative::Rate, _) => true,
                Node::Derivative(Derivative::Partial(_), [of, ..]) => self.holds_rate(of),
                Node::Derivative(_, arguments) => {
                    arguments.into_iter().any(|argument| self.holds_rate(argument))
                }
                _ => false,
            })
    }

    /// Whether the chain rule gives the whole derivative, with no delta function left out.
    pub fn is_continuous(&self, root: NodeId) -> bool {
        self.below(root).into_iter().all(|id| match self.nodes[id] {
            // This is how a limit at the centre is written.
            Node::Apply(Operation::If, [condition, ..]) if self.nodes[condition] == Node::Coordinate(0) => {
                true
            }
            Node::Apply(operation, _) => !operation.may_jump(),
            node => !matches!(
                node,
                Node::Random { .. }
                    | Node::Derivative(..)
                    | Node::Noise { .. }
                    | Node::Delta { .. }
                    | Node::Normal(_)
            ),
        })
    }

    /// `root` with the derivatives of given, continuous functions worked out.
    pub fn settled(&mut self, space: Space, root: NodeId) -> NodeId {
        if !self.depends[root].operators {
            return root;
        }
        let mut worked_out = HashMap::new();
        for (id, node) in self.leaves(root) {
            if let Node::Derivative(derivative, arguments) = node
                && !self.depends[id].on_fields()
                && arguments.iter().all(|&argument| self.is_continuous(argument))
            {
                let value = match derivative {
                    Derivative::Rate => self.in_time(arguments[0]),
                    Derivative::Partial(axis) => self.along(arguments[0], axis),
                    Derivative::Divergence => self.divergence_of_given(space, arguments),
                };
                worked_out.insert(id, value);
            }
        }
        self.substitute(root, worked_out)
    }

    /// `root` with the first derivatives in space of continuous expressions worked out, so that only those of fields are left.
    pub fn by_gradients(&mut self, space: Space, root: NodeId) -> NodeId {
        self.rewritten(space, root, &mut |graph, id| match graph.nodes[id] {
            Node::Derivative(derivative, arguments)
                if arguments.iter().all(|&of| graph.orders[of] == 0 && graph.is_continuous(of)) =>
            {
                match derivative {
                    Derivative::Rate => id,
                    Derivative::Partial(axis) => graph.along(arguments[0], axis),
                    Derivative::Divergence => graph.divergence_of_given(space, arguments),
                }
            }
            _ => id,
        })
    }

    /// `root` with each leaf replaced as a `rule` says, from the innermost under its derivatives outwards.
    pub fn rewritten(
        &mut self,
        space: Space,
        root: NodeId,
        rule: &mut dyn FnMut(&mut Self, NodeId) -> NodeId,
    ) -> NodeId {
        self.replace_leaves(space, root, rule, Self::substitute)
    }

    /// `root` with some leaves replaced, also under its derivatives, and without the terms that then vanish.
    pub fn with_leaves(
        &mut self,
        space: Space,
        root: NodeId,
        new: impl Fn(Node) -> Option<NodeId>,
    ) -> NodeId {
        let mut rule = |graph: &mut Self, id: NodeId| match graph.nodes[id] {
            Node::Derivative(..) => id,
            leaf => new(leaf).unwrap_or(id),
        };
        self.replace_leaves(space, root, &mut rule, Self::substitute_and_tidy)
    }

    fn replace_leaves(
        &mut self,
        space: Space,
        root: NodeId,
        rule: &mut dyn FnMut(&mut Self, NodeId) -> NodeId,
        substitute: fn(&mut Self, NodeId, HashMap<NodeId, NodeId>) -> NodeId,
    ) -> NodeId {
        let mut new = HashMap::new();
        for (id, leaf) in self.leaves(root) {
            let rebuilt = match leaf {
                Node::Derivative(derivative, arguments) => {
                    let inner = self.map_arguments(arguments, |graph, of| {
                        graph.replace_leaves(space, of, rule, substitute)
                    });
                    if inner == arguments { id } else { self.derivative(space, derivative, inner) }
                }
                _ => id,
            };
            new.extend(Some((id, rule(self, rebuilt))).filter(|(id, new)| id != new));
        }
        substitute(self, root, new)
    }

    /// Calls `f` once for each distinct one of the `arguments` of a derivative.
    pub fn map_arguments(
        &mut self,
        arguments: [NodeId; 3],
        mut f: impl FnMut(&mut Self, NodeId) -> NodeId,
    ) -> [NodeId; 3] {
        let first = f(self, arguments[0]);
        arguments.map(|of| if of == arguments[0] { first } else { f(self, of) })
    }

    pub fn divergence_of_given(&mut self, space: Space, vector: [NodeId; 3]) -> NodeId {
        let slopes = [0, 1, 2].map(|axis| self.along(vector[axis], axis));
        self.divergence_by_slopes(space, vector[0], slopes)
    }

    /// That of a vector with this first component, whose components have these `slopes` along their own axes.
    pub fn divergence_by_slopes(&mut self, space: Space, radial: NodeId, slopes: [NodeId; 3]) -> NodeId {
        let spreading = self.spreading(space, radial, slopes[0]);
        slopes.into_iter().fold(spreading, |sum, slope| self.plus(sum, slope))
    }

    /// What the geometry adds to the divergence of a `radial` component, whose quotient by the radius is `at_centre` there.
    pub fn spreading(&mut self, space: Space, radial: NodeId, at_centre: NodeId) -> NodeId {
        if space.hoops().is_empty() {
            return self.zero();
        }
        let (quotient, curvature) = (self.by_radius(radial, at_centre), self.constant(space.curvature()));
        self.times(curvature, quotient)
    }

    /// A `radial` component over the radius, which tends to `at_centre` there.
    pub fn by_radius(&mut self, radial: NodeId, at_centre: NodeId) -> NodeId {
        if !self.depends[radial].on_fields() {
            let radius = self.add(Node::Coordinate(0));
            let quotient = self.over(radial, radius);
            return self.apply(Operation::If, &[radius, quotient, at_centre]);
        }
        // A mean of the reciprocal over a cell would go with a field that is constant there, and not with one that grows as the radius.
        let [reciprocal, centre] = [Nodal::Reciprocal, Nodal::Centre].map(|kind| self.nodal(kind, &[]));
        let (quotient, limit) = (self.times(radial, reciprocal), self.times(centre, at_centre));
        self.plus(quotient, limit)
    }

    /// The partial derivative by one leaf.
    pub fn by(&mut self, root: NodeId, variable: Node) -> NodeId {
        self.by_chain_rule(root, |graph, leaf| (leaf == variable).then(|| graph.constant(1.0)))
    }

    /// The derivative in time, at fixed values of the fields. All globals in `root` have a rate.
    pub fn in_time(&mut self, root: NodeId) -> NodeId {
        self.by_chain_rule(root, |graph, leaf| match leaf {
            Node::Global(number) => graph.globals[number].rate.map(|rate| graph.add(Node::Global(rate))),
            _ => (leaf == Node::Time).then(|| graph.constant(1.0)),
        })
    }

    /// The total derivative along an axis, of an expression that holds no derivative.
    pub fn along(&mut self, root: NodeId, axis: usize) -> NodeId {
        self.by_chain_rule(root, |graph, leaf| match leaf {
            Node::Value { field } => Some(graph.add(Node::Gradient { field, axis })),
            Node::Jet { field, mut orders } => {
                orders[axis] += 1;
                Some(graph.add(Node::Jet { field, orders }))
            }
            _ => (leaf == Node::Coordinate(axis)).then(|| graph.constant(1.0)),
        })
    }

    /// `of_leaf` gives the derivative of each leaf that has one.
    pub fn by_chain_rule(
        &mut self,
        root: NodeId,
        mut of_leaf: impl FnMut(&mut Self, Node) -> Option<NodeId>,
    ) -> NodeId {
        let mut changes = HashMap::new();
        for id in self.below(root) {
            let change = match self.nodes[id] {
                Node::Apply(operation, arguments) => {
                    self.change_of(operation, arguments, id, arguments.map(|id| changes.get(&id).copied()))
                }
                leaf => of_leaf(self, leaf),
            };
            changes.extend(change.map(|change| (id, change)));
        }
        changes.remove(&root).unwrap_or_else(|| self.zero())
    }
}
