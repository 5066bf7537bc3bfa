//! The part of a graph that some roots need.

use super::graph::{Graph, Leaf, Node, NodeId};
use crate::data::Data;

/// A part of a graph, with one root for each result.
#[derive(Clone)]
pub(super) struct Formula {
    pub nodes: Vec<Node>,
    pub roots: Vec<NodeId>,
    /// The derivatives that a block brings for it, as `(field, axis)`.
    pub gradients: Vec<(usize, usize)>,
    pub data: Vec<Data>,
    pub globals: Vec<Leaf>,
}

impl Graph {
    pub fn formula(&self, roots: &[NodeId]) -> Formula {
        let (nodes, roots) = self.extract(roots);
        let gradient = |node: &Node| match *node {
            Node::Gradient { field, axis } => Some((field, axis)),
            _ => None,
        };
        let reads_globals = nodes.iter().any(|node| matches!(node, Node::Global(_)));
        Formula {
            globals: if reads_globals { self.globals.clone() } else { Vec::new() },
            gradients: nodes.iter().filter_map(gradient).collect(),
            nodes,
            roots,
            data: self.data.clone(),
        }
    }
}

impl Formula {
    /// A graph to build on, and each node's number in it.
    pub fn copied(&self) -> (Graph, Vec<NodeId>) {
        let (mut graph, mut copies) = (Graph::reading(&self.data, &self.globals), Vec::<NodeId>::new());
        for &node in &self.nodes {
            copies.push(graph.add(match node {
                Node::Apply(operation, arguments) => Node::Apply(operation, arguments.map(|id| copies[id])),
                leaf => leaf,
            }));
        }
        (graph, copies)
    }
}
