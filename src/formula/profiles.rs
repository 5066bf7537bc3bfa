//! The factors of a formula that give it its shape in space.

use super::graph::{Depends, Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};
use super::subgraph::Formula;

/// One node of a formula, with everything frozen but the position.
#[derive(Clone, Copy)]
struct Frozen {
    value: NodeId,
    /// The product of those of its factors that have a shape, and whether that can be rough.
    shape: NodeId,
    is_rough: bool,
    /// Whether it depends on nothing but the position even before it is frozen.
    is_lasting: bool,
    reads_time: bool,
}

fn is_product(operation: Operation) -> bool {
    matches!(
        operation,
        Operation::Unary(Unary::Negate) | Operation::Binary(Binary::Multiply | Binary::Divide)
    )
}

fn is_sum(operation: Operation) -> bool {
    matches!(operation, Operation::Binary(Binary::Add | Binary::Subtract))
}

impl Formula {
    /// As [`Function::profiles`](crate::problem::Function::profiles): one result for each term that can be rough.
    /// A factor is found even while another one hides it, as in `(t > 1)*(x < 0.3)`.
    pub fn spatial_factors(&self, t: f64, typical: &[f64]) -> Self {
        let (graph, frozen) = self.frozen(t, typical);
        // Terms are the results, and whatever enters a sum or a function in a term's product.
        let (mut is_term, mut roots) = (vec![false; self.nodes.len()], Vec::new());
        let mut is_factor = is_term.clone();
        self.roots.iter().for_each(|&root| is_term[root] = true);
        for (id, &node) in self.nodes.iter().enumerate().rev() {
            let Node::Apply(operation, arguments) = node else { continue };
            let splits = is_term[id] && is_sum(operation);
            if is_term[id] && !splits && frozen[id].is_rough {
                roots.push(frozen[id].shape);
            }
            if splits || ((is_term[id] || is_factor[id]) && !frozen[id].is_lasting) {
                let marks = if is_product(operation) { &mut is_factor } else { &mut is_term };
                arguments.into_iter().for_each(|argument| marks[argument] = true);
            }
        }
        roots.sort();
        roots.dedup();
        graph.formula(&roots)
    }

    fn frozen(&self, t: f64, typical: &[f64]) -> (Graph, Vec<Frozen>) {
        let (mut graph, mut all) =
            (Graph::reading(&self.data, &self.globals), Vec::<Frozen>::with_capacity(self.nodes.len()));
        let one = graph.constant(1.0);
        for &node in &self.nodes {
            let operation = match node {
                Node::Apply(operation, ids) if !self.calls_nodal(&node) => Some((operation, ids)),
                _ => None,
            };
            let Some((operation, ids)) = operation else {
                let (value, is_lasting) = match node {
                    Node::Constant(_) | Node::Coordinate(_) => (graph.add(node), true),
                    Node::Time => (graph.constant(t), false),
                    Node::Global(number) => (graph.constant(self.globals[number].register.get()), false),
                    Node::Value { field } => (graph.constant(typical[field]), false),
                    // Random numbers, derivatives and nodal functions belong to the node, and are the same all over its cell.
                    _ => (graph.constant(0.5), false),
                };
                let shape = if graph.depends[value] == Depends::POSITION { value } else { one };
                all.push(Frozen {
                    value,
                    shape,
                    is_rough: false,
                    is_lasting,
                    reads_time: matches!(node, Node::Time | Node::Global(_)),
                });
                continue;
            };
            let (arguments @ [a, b, _], arity) = (ids.map(|id| all[id]), operation.arity());
            let value = graph.apply(operation, &arguments.map(|argument| argument.value)[..arity]);
            let is_lasting = arguments.iter().all(|argument| argument.is_lasting);
            let reads_time = arguments.iter().any(|argument| argument.reads_time);
            let varies = |graph: &Graph, id: NodeId| graph.depends[id].position;
            let is_quotient =
                operation == Operation::Binary(Binary::Divide) && varies(&graph, b.value) && !b.reads_time;
            let is_rough =
                is_quotient || !(is_product(operation) || is_sum(operation)) || a.is_rough || b.is_rough;
            let (shape, is_rough) = match () {
                () if !varies(&graph, value) => (one, false),
                () if is_lasting => (value, is_rough),
                () if is_quotient => (graph.apply(operation, &[a.shape, b.value]), true),
                () if is_product(operation) => {
                    (graph.apply(operation, &[a.shape, b.shape][..arity]), is_rough)
                }
                // What may move is elsewhere a moment later.
                () if is_sum(operation) || operation.may_jump() || reads_time => (one, false),
                () => (value, true),
            };
            all.push(Frozen { value, shape, is_rough, is_lasting, reads_time });
        }
        (graph, all)
    }
}
