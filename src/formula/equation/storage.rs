//! The terms of an equation that hold a time derivative.

use std::collections::{BTreeMap, BTreeSet};

use super::Reading;
use crate::formula::calculus::THIRD_RATE;
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::problem::{Storage, StorageTerm};

/// `dt(stored)` plus the sum of `capacity * field_t`, and what of them is only a function of time and position.
pub(super) struct StorageNodes {
    pub capacities: BTreeMap<usize, NodeId>,
    pub stored: NodeId,
    pub given: NodeId,
    /// The fields whose time derivatives occur.
    pub fields: BTreeSet<usize>,
}

impl Reading<'_> {
    /// `rates` has each time derivative with its factor.
    pub(super) fn sort_rates(&mut self, rates: &[(NodeId, NodeId)]) -> Result<StorageNodes, String> {
        let zero = self.graph.zero();
        let mut storage =
            StorageNodes { capacities: BTreeMap::new(), stored: zero, given: zero, fields: BTreeSet::new() };
        for &(rate, factor) in rates {
            let Node::Derivative(Derivative::Rate, [stored, ..]) = self.graph.nodes[rate] else { continue };
            if self.graph.holds_rate(stored) {
                return Err(format!("cannot be solved: {THIRD_RATE}"));
            }
            let fields: Vec<usize> = self.graph.reads(stored).iter().map(|(field, _)| field).collect();
            storage.fields.extend(&fields);
            let is_lasting =
                |this: &Self, id: NodeId| !this.graph.depends[id].time && !this.graph.depends[id].on_fields();
            let parts = self.graph.linear_parts(stored, |leaf| matches!(leaf, Node::Value { .. }));
            let is_linear = parts.terms.iter().all(|term| is_lasting(self, term.1))
                && !self.graph.depends[parts.rest].on_fields()
                && (is_lasting(self, parts.rest) || self.graph.is_continuous(parts.rest));
            if !is_linear && is_lasting(self, factor) {
                let term = self.graph.times(factor, stored);
                storage.stored = self.graph.plus(storage.stored, term);
                continue;
            }
            if !is_linear && (self.graph.orders[stored] > 0 || !self.graph.is_continuous(stored)) {
                return Err("has a factor that changes on the `dt` of something that may jump or holds a derivative; \
                            name that as a field without a time derivative".to_owned());
            }
            for variable in fields.into_iter().map(Some).chain([None]) {
                let slope = match variable {
                    Some(field) => self.graph.by(stored, Node::Value { field }),
                    None => self.graph.in_time(stored),
                };
                let sum = variable
                    .map_or(&mut storage.given, |field| storage.capacities.entry(field).or_insert(zero));
                let term = self.graph.times(factor, slope);
                *sum = self.graph.plus(*sum, term);
            }
        }
        storage.capacities.retain(|_, capacity| !self.graph.is_zero(*capacity));
        Ok(storage)
    }

    /// The factor on the field's own time derivative, if that is all of the storage.
    pub(super) fn sole_capacity(&self, field: usize, storage: &StorageNodes) -> Option<NodeId> {
        let is_alone = storage.capacities.len() == 1 && self.graph.is_zero(storage.stored);
        storage.capacities.get(&field).copied().filter(|_| is_alone)
    }

    pub(super) fn constant_capacity(&self, field: usize, storage: &StorageNodes) -> Option<f64> {
        self.graph.value_of(self.sole_capacity(field, storage)?)
    }

    pub(super) fn storage(
        &mut self,
        field: usize,
        storage: &StorageNodes,
        lines: &mut Vec<String>,
    ) -> Storage {
        if self.constant_capacity(field, storage).is_some() {
            lines.push(format!("storage    {}", self.names[field]));
            return Storage::Itself;
        }
        let stored = Some((None, storage.stored)).filter(|_| !self.graph.is_zero(storage.stored));
        let mut terms = Vec::new();
        for (column, id) in storage.capacities.iter().map(|(&column, &id)| (Some(column), id)).chain(stored) {
            let id = self.at_nodes(id);
            if column.is_none() {
                self.mark_spread(id, true);
            }
            lines.push(match column {
                Some(column) => format!("capacity   {}, on {}_t", self.text(id), self.names[column]),
                None => format!("storage    {}", self.text(id)),
            });
            let function = if column.is_some() { self.function(&[id]) } else { self.stored_function(id) };
            terms.push(StorageTerm { function, column });
        }
        if terms.is_empty() {
            lines.push("storage    none: it is solved for at each moment".to_owned());
        }
        Storage::Terms(terms)
    }
}
