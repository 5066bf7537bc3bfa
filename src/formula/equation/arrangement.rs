//! From the difference of an equation's sides to its storage, its flux and the rest.

use super::storage::StorageNodes;
use super::{Reading, Stated};
use crate::data::Nodal;
use crate::formula::algebra::Linear;
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::grid::Geometry;

/// `d/dt storage = div flux + local + source`. Only `local` and the flux hold derivatives of more than a field.
pub(super) struct Form {
    pub storage: StorageNodes,
    pub flux: [NodeId; 3],
    pub local: NodeId,
    pub source: NodeId,
    /// Whether the highest derivative is in the flux.
    pub is_divergence_form: bool,
    /// What all but the storage were divided by, if that is the field itself times a number.
    pub divisor: f64,
    /// Whether the sides were exchanged.
    pub is_turned: bool,
}

impl Reading<'_> {
    pub(super) fn arrange(&mut self, field: usize, root: NodeId, stated: Stated) -> Result<Form, String> {
        let Linear { terms: mut rates, rest } =
            self.graph.linear_parts(root, |leaf| matches!(leaf, Node::Derivative(Derivative::Rate, _)));
        if rates.iter().map(|term| term.1).chain([rest]).any(|id| self.graph.holds_rate(id)) {
            return Err("must be linear in its time derivatives, with each outside all other operators: \
                        a factor times `u_t`, or times `dt(...)`"
                .to_owned());
        }
        // The equation is now `sum of factor * rate + rest = 0`.
        let reads_own = |term: &&(NodeId, NodeId)| self.graph.reads(term.0).of(field).is_some();
        let reads_any = |term: &&(NodeId, NodeId)| self.graph.depends[term.0].on_fields();
        let leading = rates.iter().filter(reads_own).min_by_key(|term| self.graph.orders[term.0]);
        let is_turned = match leading.or_else(|| rates.iter().find(reads_any)) {
            Some(&term) => self
                .stores_positively(field, term)
                .or_else(|| self.diffuses_backwards(field, rest))
                .unwrap_or_else(|| !self.is_negative(term.1)),
            None => self
                .diffuses_backwards(field, rest)
                .unwrap_or_else(|| self.flows_backwards(field, rest, stated)),
        };
        for (_, factor) in &mut rates {
            let turned = if is_turned { *factor } else { self.graph.negated(*factor) };
            *factor = self.graph.settled(self.space, turned);
        }
        let storage = self.sort_rates(&rates)?;
        let divisor = self.constant_capacity(field, &storage).unwrap_or(1.0);
        let rest = if is_turned { self.graph.negated(rest) } else { rest };
        let (rest, by) = (self.graph.minus(rest, storage.given), self.graph.constant(divisor));
        let rest = self.graph.over(rest, by);

        let (flux, others) = self.take_divergences(rest, stated.has_inflow);
        let (zero, orders) = (
            self.graph.zero(),
            flux.map(|id| if self.graph.is_zero(id) { 0 } else { self.graph.orders[id] + 1 }),
        );
        // What a quadrature adds at the centre reaches no side.
        let leaves = self
            .graph
            .leaves(others)
            .into_iter()
            .filter(|&(id, _)| !self.graph.calls(id, Nodal::CentreOfElement));
        let beside = leaves.map(|(id, _)| self.graph.orders[id]).max().unwrap_or(0);
        let is_divergence_form = beside <= 1 || orders.iter().any(|&order| order > beside);
        let (local, source) = self.split_off_source(others);
        let mut form = Form { storage, flux, local, source, is_divergence_form, divisor, is_turned };
        if local == zero {
            self.put_transport_in_flux(field, &mut form);
        }
        Ok(form)
    }

    /// Takes out the derivatives whose factors can go inside them. Gives their flux, and what is left.
    pub(super) fn take_divergences(&mut self, sum: NodeId, has_inflow: bool) -> ([NodeId; 3], NodeId) {
        let Linear { terms, rest } =
            self.graph.linear_parts(sum, |leaf| matches!(leaf, Node::Derivative(..)));
        let (mut flux, mut left) = ([self.graph.zero(); 3], Vec::new());
        for (id, factor) in terms {
            let Node::Derivative(derivative, arguments) = self.graph.nodes[id] else { continue };
            let factor = self.graph.settled(self.space, factor);
            // The chain rule is exact, but an inflow must count the whole flux.
            let is_worked_out = !has_inflow && self.graph.settled(self.space, id) != id;
            if is_worked_out || !self.commutes(factor, derivative) {
                left.push((id, factor));
                continue;
            }
            for (sum, component) in flux.iter_mut().zip(self.graph.components(derivative, arguments)) {
                let term = self.graph.times(factor, component);
                *sum = self.graph.plus(*sum, term);
            }
        }
        let left = self.graph.total(Linear { terms: left, rest });
        (flux, self.graph.settled(self.space, left))
    }

    fn commutes(&self, factor: NodeId, derivative: Derivative) -> bool {
        let is_even = |leaf: Node| match (leaf, derivative) {
            (Node::Coordinate(along), Derivative::Partial(axis)) => along != axis,
            _ => matches!(leaf, Node::Constant(_) | Node::Time | Node::Global(_)),
        };
        let is_radial = derivative == Derivative::Partial(0) && self.space.geometry != Geometry::Cartesian;
        !is_radial && self.graph.leaves(factor).into_iter().all(|(_, leaf)| is_even(leaf))
    }

    /// The terms that hold derivatives of more than a field, and the others.
    fn split_off_source(&mut self, sum: NodeId) -> (NodeId, NodeId) {
        let zero = self.graph.zero();
        match self.graph.linear_parts(sum, |leaf| matches!(leaf, Node::Derivative(..))) {
            Linear { rest, .. } if self.graph.depends[rest].operators => (sum, zero),
            Linear { terms, rest } => (self.graph.total(Linear { terms, rest: zero }), rest),
        }
    }

    /// Central differences cannot carry transport that nothing diffuses. So `a*u_x` and `c*u*u_x` become fluxes there.
    fn put_transport_in_flux(&mut self, field: usize, form: &mut Form) {
        let is_first_order = |row: usize| self.reads[row].as_ref().is_some_and(|reads| reads.highest() <= 1);
        let order = |row: usize, column: usize| {
            self.reads[row]
                .as_ref()
                .and_then(|reads| reads.of(column))
                .map_or(0, |orders| orders.into_iter().max().unwrap_or(0))
        };
        // Another field counts if the two make a wave.
        let is_carried = |other: usize| match other == field {
            true => order(field, field) == 1,
            false => is_first_order(field) && is_first_order(other) && order(other, field) == 1,
        };
        let carried: Vec<usize> = (0..self.names.len()).filter(|&other| is_carried(other)).collect();
        let is_atom = |leaf| matches!(leaf, Node::Gradient { field, .. } if carried.contains(&field));
        let (Linear { terms, mut rest }, mut left) =
            (self.graph.linear_parts(form.source, is_atom), Vec::new());
        for (id, factor) in terms {
            let Node::Gradient { field: carried, axis } = self.graph.nodes[id] else { continue };
            let Some([flux, correction]) = self.as_divergence(factor, carried, axis) else {
                left.push((id, factor));
                continue;
            };
            form.flux[axis] = self.graph.plus(form.flux[axis], flux);
            form.is_divergence_form &= self.graph.value_of(factor).is_some();
            rest = self.graph.minus(rest, correction);
        }
        form.is_divergence_form &= left.is_empty();
        form.source = self.graph.total(Linear { terms: left, rest });
    }

    /// The flux along `axis` whose divergence is `factor` times the derivative of `field`, plus the second result.
    fn as_divergence(&mut self, factor: NodeId, field: usize, axis: usize) -> Option<[NodeId; 2]> {
        let (value, two) = (self.value(field), self.graph.constant(2.0));
        let parts = self.graph.linear_parts(factor, |leaf| leaf == Node::Value { field });
        let (zero, mut flux) = (self.graph.zero(), [self.graph.zero(); 2]);
        let half_slope = self.graph.over(parts.factor_of(value).unwrap_or(zero), two);
        for (given, power) in [(parts.rest, value), (half_slope, self.graph.times(value, value))] {
            if self.graph.depends[given].on_fields() || !self.graph.is_continuous(given) {
                return None;
            }
            let vector = self.graph.components(Derivative::Partial(axis), [given; 3]);
            let divergence = self.graph.divergence_of_given(self.space, vector);
            for (sum, factor) in flux.iter_mut().zip([given, divergence]) {
                let term = self.graph.times(factor, power);
                *sum = self.graph.plus(*sum, term);
            }
        }
        Some(flux)
    }
}
