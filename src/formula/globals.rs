//! Numbers that belong to the whole grid: integrals, values at points, and the scalars that are made of them.

use super::Scope;
use super::graph::{Depends, Node, NodeId};
use super::scope::excess;
use super::vector::Quantity;
use crate::problem::{Global, Measure};

const MOST_GLOBALS: usize = 1000;

impl Scope {
    pub(super) fn add_global(&mut self, measure: Measure, of: Option<NodeId>) -> Result<usize, String> {
        let global = (measure, of);
        let number = self.globals.iter().position(|known| *known == global).unwrap_or(self.globals.len());
        if number == MOST_GLOBALS {
            return Err(format!(
                "the problem has more than the limit of {MOST_GLOBALS} scalars, integrals and points"
            ));
        }
        self.globals.extend((number == self.globals.len()).then_some(global));
        Ok(number)
    }

    pub(super) fn measure(&mut self, measure: Measure, of: Quantity) -> Result<Quantity, String> {
        let Quantity::Scalar(of) = of else { return Err("this takes a scalar, not a vector".into()) };
        let of = self.graph.settled(self.space, of);
        self.require(of, Depends { globals: true, ..Depends::ANYTHING }, "this")?;
        let number = self.add_global(measure, Some(of))?;
        Ok(Quantity::Scalar(self.graph.add(Node::Global(number))))
    }

    pub(super) fn at(&mut self, arguments: &[Quantity]) -> Result<Quantity, String> {
        let constant =
            |argument: &Quantity| if let Quantity::Scalar(id) = *argument { self.value_of(id) } else { None };
        match arguments[1..].iter().map(constant).collect::<Option<Vec<f64>>>() {
            Some(point) if point.len() == self.space.dimension => {
                self.measure(Measure::At(point), arguments[0])
            }
            _ => Err(format!(
                "`at` takes an expression, and a constant for each axis ({} here)",
                self.space.dimension
            )),
        }
    }

    /// Refuses a `root` that varies with more than is `allowed`.
    pub fn require(&self, root: NodeId, allowed: Depends, what: &str) -> Result<(), String> {
        excess(self.graph.depends[root], allowed)
            .map_or(Ok(()), |excess| Err(format!("{what} cannot depend on {excess}")))
    }

    /// Solves the equation `root = 0` for the scalar with this `number`.
    pub fn define_scalar(&mut self, number: usize, root: NodeId) -> Result<(), String> {
        let root = self.graph.settled(self.space, root);
        self.require(
            root,
            Depends { time: true, globals: true, ..Depends::NOTHING },
            "outside `integral`, `mean` and `at`, it",
        )?;
        let parts = self.graph.linear_parts(root, |leaf| leaf == Node::Global(number));
        let [(_, factor)] = parts.terms[..] else { return Err("it must be linear in that scalar".into()) };
        let rest = self.graph.negated(parts.rest);
        let value = self.graph.over(rest, factor);
        let (mut pending, mut is_seen) = (vec![value], vec![false; self.globals.len()]);
        while let Some(expression) = pending.pop() {
            for other in self.globals_in(expression) {
                if other == number {
                    return Err("it must give that scalar outright, but the other terms depend on it".into());
                }
                pending
                    .extend(self.globals[other].1.filter(|_| !std::mem::replace(&mut is_seen[other], true)));
            }
        }
        self.globals[number].1 = Some(value);
        Ok(())
    }

    fn globals_in(&self, root: NodeId) -> Vec<usize> {
        let number = |(_, leaf)| if let Node::Global(number) = leaf { Some(number) } else { None };
        self.graph.leaves(root).into_iter().filter_map(number).collect()
    }

    pub(super) fn with_globals_as_fields(&mut self, root: NodeId) -> NodeId {
        if !self.graph.depends[root].globals {
            return root;
        }
        let (numbers, graph) = (self.globals_in(root), &mut self.graph);
        let as_field = |number| {
            (graph.add(Node::Global(number)), graph.add(Node::Value { field: self.fields + number }))
        };
        let new = numbers.into_iter().map(as_field).collect();
        self.graph.substitute(root, new)
    }

    /// Each global with the node of its expression, once all scalars are defined.
    pub fn finish_globals(&mut self) -> Vec<(Global, NodeId)> {
        let defined = self.globals.clone().into_iter().filter_map(|(measure, of)| Some((measure, of?)));
        defined.map(|(measure, of)| (Global { measure, function: self.function(&[of]) }, of)).collect()
    }
}
