//! Takes the terms with `noise` out of a source or an equation.

use super::Scope;
use super::graph::{Depends, Node, NodeId};

impl Scope {
    /// The rest of `root`, and each seed with the factor on its noise.
    pub fn split_off_noise(&mut self, root: NodeId) -> Result<(NodeId, Vec<(u64, NodeId)>), String> {
        if !self.graph.depends[root].noise {
            return Ok((root, Vec::new()));
        }
        let parts = self.graph.linear_parts(root, |leaf| matches!(leaf, Node::Noise { .. }));
        if self.graph.depends[parts.rest].noise {
            return Err("`noise` must be a term of its own, with at most a factor: not inside a function, a power or a derivative".into());
        }
        let mut terms = Vec::new();
        for (id, factor) in parts.terms {
            let factor = self.graph.settled(self.space, factor);
            self.require(factor, Depends::ALL_BUT_GRADIENTS.with_globals(), "the factor on `noise`")?;
            terms.extend(if let Node::Noise { seed } = self.graph.nodes[id] {
                Some((seed, factor))
            } else {
                None
            });
        }
        Ok((parts.rest, terms))
    }
}
