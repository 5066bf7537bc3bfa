//! The factors of a formula that give it its shape in space.

use super::graph::{Depends, Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};
use super::program::Formula;

impl Formula {
    /// As [`Function::profiles`](crate::problem::Function::profiles). A factor is found even while another one hides it,
    /// as in `(t > 1)*(x < 0.3)`.
    pub fn spatial_factors(&self, t: f64, typical: &[f64]) -> Self {
        let (mut own, mut frozen) = (Graph::default(), Graph::default());
        // For each node, its copy in `own`, its copy with all but the position frozen, and whether that can be rough.
        let mut copies: Vec<(NodeId, NodeId, bool)> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            copies.push(match node {
                Node::Apply(operation, arguments) => {
                    let arguments = arguments.map(|id| copies[id]);
                    let copy = own.add(Node::Apply(operation, arguments.map(|argument| argument.0)));
                    let value =
                        frozen.apply(operation, &arguments.map(|argument| argument.1)[..operation.arity()]);
                    let divides = operation == Operation::Binary(Binary::Divide);
                    let is_plain =
                        operation.is_polynomial() || (divides && frozen.value_of(arguments[1].1).is_some());
                    let is_rough = !is_plain || arguments.iter().any(|argument| argument.2);
                    (copy, value, is_rough && frozen.depends[value].position)
                }
                Node::Constant(_) | Node::Coordinate(_) => (own.add(node), frozen.add(node), false),
                Node::Time => (own.add(node), frozen.constant(t), false),
                Node::Value { field } => (own.add(node), frozen.constant(typical[field]), false),
                // Random numbers and derivatives belong to the node, and are the same all over its cell.
                _ => (own.add(node), frozen.constant(0.5), false),
            });
        }

        let (mut is_factor, mut roots) = (vec![false; self.nodes.len()], Vec::new());
        self.roots.iter().for_each(|&root| is_factor[root] = true);
        for (id, &node) in self.nodes.iter().enumerate().rev() {
            let (Node::Apply(operation, arguments), true) = (node, is_factor[id]) else { continue };
            let varies_in_space = |id: NodeId| frozen.depends[copies[id].1].position;
            let is_linear = match operation {
                Operation::Unary(Unary::Negate) | Operation::Binary(Binary::Add | Binary::Subtract) => true,
                Operation::Binary(Binary::Multiply) => !arguments.into_iter().all(varies_in_space),
                Operation::Binary(Binary::Divide) => !varies_in_space(arguments[1]),
                _ => false,
            };
            let is_lasting = own.depends[copies[id].0] == Depends::POSITION;
            if is_linear || !is_lasting {
                arguments.into_iter().for_each(|argument| is_factor[argument] = true);
            }
            // A switch that moves is elsewhere a moment later.
            let may_move = !is_lasting && (operation.is_polynomial() || operation.may_jump());
            if operation == Operation::Binary(Binary::Divide) && !is_lasting && !is_linear {
                let one = frozen.constant(1.0);
                roots.push(frozen.apply(operation, &[one, copies[arguments[1]].1]));
            } else if copies[id].2 && !is_linear && !may_move {
                roots.push(copies[id].1);
            }
        }
        roots.sort();
        roots.dedup();
        let (nodes, roots) = frozen.extract(&roots);
        Self::new(nodes, roots)
    }
}
