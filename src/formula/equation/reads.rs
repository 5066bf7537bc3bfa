//! Which fields an equation reads, and how often it differentiates each along each axis.

use crate::formula::graph::{Derivative, Graph, Node, NodeId};
use crate::problem::Reads;

impl Graph {
    pub(in crate::formula) fn reads(&self, root: NodeId) -> Reads {
        let mut reads = Reads::default();
        for (_, leaf) in self.leaves(root) {
            let mut add_differentiated = |of: NodeId, axis: Option<usize>| {
                for (field, mut orders) in self.reads(of).iter() {
                    axis.into_iter().for_each(|axis| orders[axis] += 1);
                    reads.raise(field, orders);
                }
            };
            match leaf {
                Node::Derivative(Derivative::Rate, [of, ..]) => add_differentiated(of, None),
                Node::Derivative(Derivative::Partial(axis), [of, ..]) => add_differentiated(of, Some(axis)),
                Node::Derivative(_, vector) => {
                    (0..3).for_each(|axis| add_differentiated(vector[axis], Some(axis)))
                }
                Node::Value { field } => reads.raise(field, [0; 3]),
                Node::Gradient { field, axis } => {
                    reads.raise(field, [0, 1, 2].map(|along| usize::from(along == axis)))
                }
                _ => {}
            }
        }
        reads
    }
}
