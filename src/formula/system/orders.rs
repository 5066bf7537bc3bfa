//! Makes a field of each inner derivative where one above the second meets a side, as in the mixed methods of Ciarlet and Raviart
//! (1974). Then each condition has a flux or a field to act on.

use std::collections::HashMap;

use super::{Rewrites, Rewriting};
use crate::formula::calculus::Space;
use crate::formula::graph::{Derivative, Graph, Node, NodeId};

impl Rewrites {
    /// `root` with the fields in place of the expressions that they stand for.
    pub(super) fn with_names(&self, graph: &mut Graph, space: Space, root: NodeId) -> NodeId {
        if self.named.is_empty() {
            return root;
        }
        let mut new: HashMap<NodeId, NodeId> = self
            .named
            .iter()
            .map(|&(expression, field)| (expression, graph.add(Node::Value { field })))
            .collect();
        for (id, leaf) in graph.leaves(root) {
            if let (Node::Derivative(derivative, arguments), false) = (leaf, new.contains_key(&id)) {
                let inner = graph.map_arguments(arguments, |graph, of| self.with_names(graph, space, of));
                new.extend((inner != arguments).then(|| (id, graph.derivative(space, derivative, inner))));
            }
        }
        graph.substitute(root, new)
    }
}

impl Rewriting<'_> {
    pub(super) fn lower_orders(&mut self) {
        for row in 0..self.system.unknowns.len() {
            let (owner, root) = (self.system.unknowns[row].owner, self.system.unknowns[row].root);
            self.system.unknowns[row].root = root.map(|root| self.of_second_order(owner, root));
        }
    }

    /// Whether a derivative is above the second order, and along an axis that has sides.
    fn needs_names(&self, id: NodeId) -> bool {
        let has_sides = |axis: usize| !self.mesh.whole().lines[axis].is_periodic() || self.mesh.has_holes();
        let graph = &self.scope.graph;
        graph.orders[id] > 2
            && graph
                .reads(id)
                .iter()
                .any(|(_, orders)| (0..3).any(|axis| orders[axis] > 0 && has_sides(axis)))
    }

    /// `root` with no derivative that needs names. The new fields serve the `owner`.
    pub(super) fn of_second_order(&mut self, owner: usize, root: NodeId) -> NodeId {
        self.replace_derivatives(root, |this, id, derivative, arguments| {
            let lowered = match derivative {
                _ if !this.needs_names(id) => return id,
                Derivative::Rate => [this.of_second_order(owner, arguments[0]); 3],
                _ => arguments.map(|flux| this.of_first_order(owner, flux)),
            };
            this.scope.graph.derivative(this.space, derivative, lowered)
        })
    }

    fn of_first_order(&mut self, owner: usize, flux: NodeId) -> NodeId {
        self.replace_derivatives(flux, |this, id, derivative, arguments| {
            let graph = &this.scope.graph;
            if graph.orders[id] < 2 || graph.holds_rate(id) || !graph.depends[id].on_fields() {
                return id;
            }
            if graph.orders[id] == 2 {
                return this.named(owner, id);
            }
            let inner =
                arguments.map(|of| if this.scope.graph.orders[of] > 0 { this.named(owner, of) } else { of });
            match derivative {
                Derivative::Partial(axis) => this.scope.graph.gradient(this.space, inner[0], axis),
                _ => this.scope.graph.derivative(this.space, derivative, inner),
            }
        })
    }

    fn replace_derivatives(
        &mut self,
        root: NodeId,
        replace: impl Fn(&mut Self, NodeId, Derivative, [NodeId; 3]) -> NodeId,
    ) -> NodeId {
        let mut new = HashMap::new();
        for (id, leaf) in self.scope.graph.leaves(root) {
            if let Node::Derivative(derivative, arguments) = leaf {
                new.extend(
                    Some((id, replace(self, id, derivative, arguments))).filter(|(id, new)| id != new),
                );
            }
        }
        self.scope.graph.substitute(root, new)
    }

    /// The value of the field that equals an `expression`.
    pub(super) fn named(&mut self, owner: usize, expression: NodeId) -> NodeId {
        let known =
            self.scope.rewrites.named.iter().find(|(known, _)| *known == expression).map(|&(_, field)| field);
        let field = known.unwrap_or_else(|| {
            let lowered = self.of_second_order(owner, expression);
            let field = self.add_auxiliary(owner, lowered);
            self.scope.rewrites.named.push((expression, field));
            field
        });
        self.value(field)
    }
}
