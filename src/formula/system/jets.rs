//! A condition as a function of the fields' partial derivatives, its *jets*, in which any two ways to write a derivative agree.

use std::collections::HashMap;

use super::Rewriting;
use crate::formula::calculus::Space;
use crate::formula::graph::{Derivative, Graph, Node, NodeId};
use crate::problem::Purpose;

pub(super) fn value_jet(field: usize) -> Node {
    Node::Jet { field, orders: [0; 3] }
}

/// The derivative of some `order` along one `axis`.
pub(super) fn jet_along(field: usize, axis: usize, order: u8) -> Node {
    Node::Jet { field, orders: std::array::from_fn(|along| if along == axis { order } else { 0 }) }
}

impl Graph {
    /// Time derivatives stay as they are.
    pub(super) fn in_jets(&mut self, space: Space, root: NodeId) -> NodeId {
        let mut new = HashMap::new();
        for (id, leaf) in self.leaves(root) {
            let jets = match leaf {
                Node::Value { field } => self.add(value_jet(field)),
                Node::Gradient { field, axis } => self.add(jet_along(field, axis, 1)),
                Node::Derivative(Derivative::Partial(axis), [of, ..]) => {
                    let of = self.in_jets(space, of);
                    self.along(of, axis)
                }
                Node::Derivative(Derivative::Divergence, vector) => {
                    let vector = vector.map(|of| self.in_jets(space, of));
                    self.divergence_of_given(space, vector)
                }
                _ => continue,
            };
            new.insert(id, jets);
        }
        self.substitute(root, new)
    }

    pub(super) fn jets_in(&self, root: NodeId) -> Vec<(NodeId, usize, [u8; 3])> {
        let jet = |(id, leaf)| {
            if let Node::Jet { field, orders } = leaf { Some((id, field, orders)) } else { None }
        };
        self.leaves(root).into_iter().filter_map(jet).collect()
    }

    pub(super) fn differentiated(&mut self, root: NodeId, orders: [u8; 3]) -> NodeId {
        (0..3)
            .flat_map(|axis| std::iter::repeat_n(axis, orders[axis].into()))
            .fold(root, |of, axis| self.along(of, axis))
    }

    /// `root` with its terms in each derivative gathered, so that those which cancel are gone.
    pub(super) fn collected(&mut self, root: NodeId) -> NodeId {
        let parts =
            self.linear_parts(root, |leaf| matches!(leaf, Node::Jet { orders, .. } if orders != [0; 3]));
        self.total(parts)
    }
}

impl Rewriting<'_> {
    /// `root` with each second derivative along an `axis` that an auxiliary field can stand for put in terms of that field.
    pub(super) fn without_second_derivatives(&mut self, mut root: NodeId, axis: usize) -> NodeId {
        let rows = || 0..self.system.unknowns.len();
        let mut inner: Vec<usize> =
            rows().filter(|&row| self.system.unknowns[row].purpose == Purpose::Auxiliary).collect();
        // Of the bending moments of a plate, the one across the side is that whose flux crosses it.
        inner.sort_by_key(|&field| std::cmp::Reverse(rows().map(|row| self.order(row, field, axis)).max()));
        let (graph, space) = (&mut self.scope.graph, self.space);
        let roots = inner.into_iter().filter_map(|field| self.system.unknowns[field].root);
        let definitions: Vec<NodeId> = roots.map(|root| graph.in_jets(space, root)).collect();
        // Each round goes one field deeper, unless the definitions go round in a circle.
        for _ in 0..2 * definitions.len() * self.space.dimension {
            let mut new = HashMap::new();
            for (id, field, mut orders) in
                graph.jets_in(root).into_iter().filter(|(.., orders)| orders[axis] >= 2)
            {
                let solved = definitions
                    .iter()
                    .find_map(|&definition| graph.affine_in(definition, jet_along(field, axis, 2)));
                let Some(second) = solved.map(|parts| graph.root_of(parts)) else { continue };
                orders[axis] -= 2;
                new.insert(id, graph.differentiated(second, orders));
            }
            if new.is_empty() {
                break;
            }
            let replaced = graph.substitute_and_tidy(root, new);
            root = graph.collected(replaced);
        }
        root
    }

    /// `root` as a function of values alone. Each derivative in it becomes a field that serves the `owner`.
    pub(super) fn out_of_jets(&mut self, owner: usize, root: NodeId) -> NodeId {
        let mut new = HashMap::new();
        for (id, field, orders) in self.scope.graph.jets_in(root) {
            let (value, space) = (self.value(field), self.space);
            let mut axes = [0, 1, 2];
            axes.sort_by_key(|&axis| std::cmp::Reverse(orders[axis]));
            // The slope of a field is of second order on a side, which the difference of a flux over half a cell is not.
            let derivative = axes
                .into_iter()
                .flat_map(|axis| std::iter::repeat_n(axis, orders[axis].into()))
                .fold(value, |of, axis| {
                    let of = if self.scope.graph.orders[of] == 2 { self.named(owner, of) } else { of };
                    self.scope.graph.gradient(space, of, axis)
                });
            new.insert(id, if derivative == value { value } else { self.named(owner, derivative) });
        }
        self.scope.graph.substitute(root, new)
    }
}
