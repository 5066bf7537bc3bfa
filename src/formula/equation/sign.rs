//! The sign of a factor, by which an equation is turned so that its storage, or else its diffusion, is positive.

use std::collections::HashMap;

use super::{Reading, Stated};
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::formula::operation::{Binary, Operation, Unary};
use crate::noise;
use crate::problem::{Function, Place};

/// A factor that varies in space is looked at in so many places.
const SAMPLES: usize = 32;

impl Reading<'_> {
    /// As a reader would judge it: given functions by their values, and the fields as if they were positive.
    pub(super) fn is_negative(&self, factor: NodeId) -> bool {
        let (is_given, mut known) =
            (|id: NodeId| !self.graph.depends[id].on_fields(), HashMap::<NodeId, bool>::new());
        if is_given(factor) {
            return self.is_mostly_negative(factor);
        }
        for id in self.graph.below(factor).into_iter().filter(|&id| !is_given(id)) {
            let Node::Apply(operation, [a, b, c]) = self.graph.nodes[id] else { continue };
            let sign = |id: NodeId| {
                if is_given(id) { self.is_mostly_negative(id) } else { known.get(&id) == Some(&true) }
            };
            let is_negative = match operation {
                Operation::Unary(Unary::Negate) => !sign(a),
                Operation::Binary(Binary::Multiply | Binary::Chain | Binary::Divide) => sign(a) != sign(b),
                Operation::Binary(Binary::Add) => sign(a) && sign(b),
                Operation::Binary(Binary::Subtract) => sign(a) && !sign(b),
                Operation::If => [b, c].into_iter().all(|branch| sign(branch) || self.graph.is_zero(branch)),
                _ => false,
            };
            known.insert(id, is_negative);
        }
        known.get(&factor) == Some(&true)
    }

    /// Whether a time derivative with its factor rises with a field, which is `field` if it holds that. `None` if it is
    /// not linear in the field.
    pub(super) fn stores_positively(
        &mut self,
        field: usize,
        (rate, factor): (NodeId, NodeId),
    ) -> Option<bool> {
        let Node::Derivative(_, [stored, ..]) = self.graph.nodes[rate] else { return None };
        let (own, parts) =
            (self.value(field), self.graph.linear_parts(stored, |leaf| matches!(leaf, Node::Value { .. })));
        let slope = parts.factor_of(own).or(parts.terms.first().map(|term| term.1))?;
        let is_linear = !self.graph.depends[slope].on_fields()
            && !self.graph.leaves(parts.rest).iter().any(|&(id, _)| id == own);
        is_linear.then(|| self.is_negative(slope) == self.is_negative(factor))
    }

    /// Whether the second derivatives in `sum` have a negative factor: those of `field`, if it has any.
    pub(in crate::formula) fn diffuses_backwards(&mut self, field: usize, sum: NodeId) -> Option<bool> {
        let mut factors = Vec::new();
        for (id, outer) in self.graph.linear_parts(sum, |leaf| matches!(leaf, Node::Derivative(..))).terms {
            let Node::Derivative(derivative, arguments) = self.graph.nodes[id] else { continue };
            for (axis, component) in self.graph.components(derivative, arguments).into_iter().enumerate() {
                let is_slope = |leaf| matches!(leaf, Node::Gradient { axis: along, .. } | Node::Derivative(Derivative::Partial(along), _) if along == axis);
                for (slope, inner) in self.graph.linear_parts(component, is_slope).terms {
                    let (is_foreign, is_given) =
                        (self.graph.reads(slope).of(field).is_none(), !self.graph.depends[slope].on_fields());
                    factors.extend(
                        (!is_given).then(|| (is_foreign, self.is_negative(outer) != self.is_negative(inner))),
                    );
                }
                if self.graph.orders[component] > 0 {
                    factors.push((true, self.is_negative(outer)));
                }
            }
        }
        factors.into_iter().min_by_key(|&(is_foreign, _)| is_foreign).map(|(_, is_negative)| is_negative)
    }

    /// Whether the first derivatives in `sum` carry `field` towards the only end of an axis at which it is fed.
    pub(super) fn flows_backwards(&mut self, field: usize, sum: NodeId, stated: Stated) -> bool {
        let (flux, others) = self.take_divergences(sum, true);
        for (axis, [is_lower_fed, is_upper_fed]) in stated.is_fed.into_iter().enumerate() {
            let slope = self.transport_slope(field, axis, flux[axis], others);
            if is_lower_fed != is_upper_fed && !self.graph.is_zero(slope) {
                return self.is_negative(slope) == is_upper_fed;
            }
        }
        false
    }

    fn is_mostly_negative(&self, given: NodeId) -> bool {
        if self.graph.depends[given].operators || self.graph.value_of(given).is_some() {
            return self.graph.value_of(given).is_some_and(|value| value < 0.0);
        }
        let (formula, mut balance) = (self.graph.formula(&[given]), 0);
        for sample in 0..SAMPLES {
            let x = std::array::from_fn(|axis| {
                let [from, to] = self.mesh.whole().lines[axis].ends();
                from + noise::uniform(axis as u64, sample) * (to - from)
            });
            let mut value = [0.0];
            formula.value_at(
                &Place { t: noise::uniform(3, sample), x, values: &[], gradients: &[], node: 0 },
                &mut value,
            );
            balance += i32::from(value[0] > 0.0) - i32::from(value[0] < 0.0);
        }
        balance < 0
    }
}
