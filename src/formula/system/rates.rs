//! Makes a field of each time derivative that is differentiated again, or that a condition reads.
//!
//! The stated equation moves to that field `r`, and the field `u` itself gets `u_t = r`.

use std::collections::BTreeSet;

use super::{Blame, Clause, Law, Outcome, Rewrites, Rewriting, Unknown};
use crate::formula::calculus::Space;
use crate::formula::graph::{Derivative, Graph, Node, NodeId};
use crate::problem::{Condition, Purpose, rate_of_closure};

impl Graph {
    /// The fields whose time derivatives `root` has. If `is_nested`, only those inside another time derivative.
    pub(in crate::formula) fn fields_under_rates(&self, root: NodeId, is_nested: bool) -> BTreeSet<usize> {
        let mut fields = BTreeSet::new();
        for (_, leaf) in self.leaves(root) {
            match leaf {
                Node::Derivative(Derivative::Rate, [of, ..]) if !is_nested => {
                    fields.extend(self.reads(of).iter().map(|(field, _)| field))
                }
                Node::Derivative(derivative, arguments) => {
                    let is_nested = is_nested && derivative != Derivative::Rate;
                    BTreeSet::from(arguments)
                        .into_iter()
                        .for_each(|of| fields.extend(self.fields_under_rates(of, is_nested)));
                }
                _ => {}
            }
        }
        fields
    }

    /// The time derivative of `root` by the chain rule. `rate_of` gives the field that is that of another, if there is one.
    pub(in crate::formula) fn total_rate(
        &mut self,
        space: Space,
        root: NodeId,
        rate_of: &dyn Fn(usize) -> Option<usize>,
    ) -> NodeId {
        self.by_chain_rule(root, |graph, leaf| {
            let unknown = |graph: &mut Self| {
                let id = graph.add(leaf);
                graph.derivative(space, Derivative::Rate, [id; 3])
            };
            Some(match leaf {
                Node::Value { field } | Node::Gradient { field, .. } if rate_of(field).is_none() => {
                    unknown(graph)
                }
                Node::Value { field } => graph.add(Node::Value { field: rate_of(field)? }),
                Node::Gradient { field, axis } => graph.add(Node::Gradient { field: rate_of(field)?, axis }),
                Node::Derivative(Derivative::Rate, _) => unknown(graph),
                Node::Derivative(derivative, arguments) => {
                    let rates =
                        graph.map_arguments(arguments, |graph, of| graph.total_rate(space, of, rate_of));
                    graph.derivative(space, derivative, rates)
                }
                _ => {
                    let id = graph.add(leaf);
                    Some(graph.in_time(id)).filter(|&rate| !graph.is_zero(rate))?
                }
            })
        })
    }
}

impl Rewrites {
    pub(super) fn with_rates(&self, graph: &mut Graph, space: Space, root: NodeId) -> NodeId {
        if self.rates.is_empty() {
            return root;
        }
        graph.rewritten(space, root, &mut |graph, id| {
            let Node::Derivative(Derivative::Rate, [of, ..]) = graph.nodes[id] else { return id };
            let fields: Vec<usize> = graph.reads(of).iter().map(|(field, _)| field).collect();
            // What stays in a `dt` is conserved, also across a jump in time.
            let is_smooth = !graph.depends[of].time || graph.is_continuous(of);
            let is_known =
                is_smooth && !fields.is_empty() && fields.iter().all(|field| self.rates.contains_key(field));
            match is_known || fields.iter().any(|field| self.of_first_order.contains(field)) {
                true => graph.total_rate(space, of, &|field| self.rates.get(&field).copied()),
                false => id,
            }
        })
    }
}

impl Rewriting<'_> {
    pub(super) fn name_rates(&mut self) -> Outcome<()> {
        for row in 0..self.system.unknowns.len() {
            let Some(root) = self.system.unknowns[row]
                .root
                .filter(|_| self.system.unknowns[row].purpose == Purpose::Stated)
            else {
                continue;
            };
            for field in self.scope.graph.fields_under_rates(root, true) {
                self.add_rates(field, false).map_err(|complaint| (Blame::Equation(row), complaint))?;
            }
        }
        self.use_rates();
        // A mass at the end of a string needs a second round, for `u_tt`.
        for is_last in [false, false, true] {
            for Clause { law, source, .. } in self.system.clauses.clone() {
                let refuse = |complaint| (Blame::Statement(source), complaint);
                for &id in
                    law.nodes().iter().filter(|&&id| self.scope.graph.holds_rate(id)).collect::<Vec<_>>()
                {
                    if is_last {
                        return Err(refuse("this time derivative cannot stand in a condition".to_owned()));
                    }
                    let fields = self.scope.graph.fields_under_rates(id, false);
                    fields.into_iter().try_for_each(|field| self.add_rates(field, true)).map_err(refuse)?;
                }
            }
            self.use_rates();
        }
        Ok(())
    }

    /// Gives a `field` and the other parts of its whole their rates, unless they have them.
    fn add_rates(&mut self, field: usize, is_of_first_order: bool) -> Result<(), String> {
        let (scope, unknowns) = (&mut *self.scope, &mut self.system.unknowns);
        if scope.rewrites.rates.contains_key(&field) {
            return Ok(());
        }
        let (whole, first) = (unknowns[field].whole.clone(), unknowns.len());
        let evolves =
            |root: NodeId| scope.graph.fields_under_rates(root, false).iter().any(|of| whole.contains(of));
        if !unknowns[field].root.is_some_and(evolves) {
            let name = &scope.fields[field];
            return Err(format!(
                "this needs the rate of `{name}` as a field, which takes an `equation` for `{name}` that has `{name}_t`"
            ));
        }
        for (part, rate) in whole.clone().zip(first..) {
            let own = &scope.fields[part];
            let (stem, suffix) = own.split_at(own.find('.').unwrap_or(own.len()));
            let stem = if unknowns[part].purpose == Purpose::Stated {
                format!("{stem}_t")
            } else {
                format!("{stem}t")
            };
            scope.fields.push(scope.unused_name(stem) + suffix);
            let [value, of_rate] = [part, rate].map(|field| scope.graph.add(Node::Value { field }));
            let change = scope.graph.add(Node::Derivative(Derivative::Rate, [value; 3]));
            let root = unknowns[part].root.replace(scope.graph.minus(of_rate, change));
            let (owner, whole) = (unknowns[part].owner, first..first + whole.len());
            unknowns.push(Unknown { owner, purpose: Purpose::Rate, whole, root, lender: None });
            scope.rewrites.rates.insert(part, rate);
            scope.rewrites.of_first_order.extend(is_of_first_order.then_some(part));
        }
        Ok(())
    }

    /// Puts them into all conditions, and into all equations but those that define them.
    fn use_rates(&mut self) {
        let (graph, rewrites, space) = (&mut self.scope.graph, &self.scope.rewrites, self.space);
        for (_, unknown) in
            (0..).zip(&mut self.system.unknowns).filter(|(row, _)| !rewrites.rates.contains_key(row))
        {
            unknown.root = unknown.root.map(|root| rewrites.with_rates(graph, space, root));
        }
        for clause in &mut self.system.clauses {
            let Ok(law) = clause.law.try_map(|id| {
                let id = graph.settled(space, id);
                Ok::<_, std::convert::Infallible>(rewrites.with_rates(graph, space, id))
            });
            clause.law = law;
        }
    }

    /// Whether the equation of a `row` has the time derivative of its own field.
    pub(super) fn evolves(&self, row: usize) -> bool {
        self.system.unknowns[row].root.is_some_and(|root| self.scope.graph.holds_rate(root))
    }

    /// The field that is the rate of a `field`: one that was added, or one that a stated `u_t = v` makes so.
    pub(super) fn rate_field(&mut self, field: usize) -> Option<usize> {
        let (root, value) = (self.system.unknowns[field].root?, self.value(field));
        let graph = &mut self.scope.graph;
        let parts = graph.affine_in(root, Node::Derivative(Derivative::Rate, [value; 3]))?;
        let rate = graph.root_of(parts);
        if let Node::Value { field: rate } = graph.nodes[rate] {
            Some(rate).filter(|&rate| rate != field)
        } else {
            None
        }
    }

    /// The condition that a value or a slope of a field puts on its rate, if that can be told.
    pub(super) fn rate_of_law(&mut self, law: &Law) -> Option<Law> {
        let (graph, rates, space) = (&mut self.scope.graph, &self.scope.rewrites.rates, self.space);
        let mut rate = |data: NodeId| {
            graph.require_rates(data).ok()?;
            Some(graph.total_rate(space, data, &|field| rates.get(&field).copied()))
                .filter(|&rate| !graph.holds_rate(rate))
        };
        match *law {
            Law::Value(data) => rate(data).map(Law::Value),
            Law::Robin([a, b, g]) => {
                let [of_a, of_b, of_g] = [a, b, g].map(&mut rate);
                (graph.is_zero(of_a?) && graph.is_zero(of_b?)).then_some(Law::Robin([a, b, of_g?]))
            }
            Law::Given(Condition::Value(ref data)) => {
                Some(Law::Given(Condition::Value(rate_of_closure(data))))
            }
            _ => None,
        }
    }
}
