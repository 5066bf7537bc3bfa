//! A density under a root or a power is zero over whole regions, where the error of a step can take it below that.

use std::collections::HashMap;

use super::Reading;
use crate::formula::graph::{Node, NodeId};
use crate::formula::operation::{Binary, Operation, Unary};
use crate::problem::SharedFunction;

impl Reading<'_> {
    /// The function of some general terms. A multiple of a field counts as at least zero under a root or a power, and
    /// that field is noted as a density.
    pub(super) fn function(&mut self, roots: &[NodeId]) -> SharedFunction {
        let roots: Vec<NodeId> = roots.iter().map(|&root| self.continued(root, false)).collect();
        self.graph.function(&roots)
    }

    /// The same for a stored quantity, in which a power below 1 goes on as an odd function. A storage that had an
    /// infinite slope on one side of zero and none on the other would defeat Newton's method.
    pub(super) fn stored_function(&mut self, root: NodeId) -> SharedFunction {
        let root = self.continued(root, true);
        self.graph.function(&[root])
    }

    fn continued(&mut self, root: NodeId, is_odd: bool) -> NodeId {
        let (nodes, mut new) = (self.graph.below(root), HashMap::new());
        // A formula with cases may well take care of negative values itself.
        if nodes.iter().any(|&id| matches!(self.graph.nodes[id], Node::Apply(Operation::If, _))) {
            return root;
        }
        for &id in &nodes {
            let Node::Apply(operation, [base, exponent, _]) = self.graph.nodes[id] else { continue };
            let is_fractional =
                self.graph.value_of(exponent).is_some_and(|power| power > 0.0 && power.fract() != 0.0);
            if (operation == Operation::Unary(Unary::Sqrt)
                || (operation == Operation::Binary(Binary::Power) && is_fractional))
                && let Some(field) = self.as_density(base)
            {
                self.densities.insert(field);
                // The root is a factor of a higher half power, or else a power below 1.
                let (zero, half_power) = (self.graph.zero(), self.graph.binary(Binary::Multiply, base, id));
                let is_steep = !nodes.contains(&half_power)
                    && self.graph.value_of(exponent).is_none_or(|power| power < 1.0);
                let [size, sign] = match is_odd && is_steep {
                    true => [Unary::Abs, Unary::Sign].map(|part| self.graph.unary(part, base)),
                    false => [self.graph.binary(Binary::Max, base, zero), self.graph.constant(1.0)],
                };
                let power = self.graph.apply(operation, &[size, exponent][..operation.arity()]);
                new.insert(id, self.graph.times(sign, power));
            }
        }
        self.graph.substitute(root, new)
    }

    /// The field of which `base` is a positive multiple.
    fn as_density(&mut self, base: NodeId) -> Option<usize> {
        let parts = self.graph.linear_parts(base, |leaf| matches!(leaf, Node::Value { .. }));
        let [(value, factor)] = parts.terms[..] else { return None };
        let Node::Value { field } = self.graph.nodes[value] else { return None };
        let is_multiple =
            self.graph.is_zero(parts.rest) && self.graph.value_of(factor).is_some_and(|factor| factor > 0.0);
        (is_multiple && field < self.names.len()).then_some(field)
    }
}
