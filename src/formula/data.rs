//! Calls of tables, maps and named closures, and the arguments with which a formula really needs them.

use std::collections::BTreeMap;

use super::Scope;
use super::graph::{Graph, Node, NodeId};
use super::lexer::{KEYWORDS, is_name};
use super::operation::{Binary, Call, Operation, Unary};
use super::subgraph::Formula;
use super::vector::{OPERATORS, Quantity};
use crate::data::{Data, Outside};
use crate::problem::SharedFunction;
use crate::text::abridged;

const MOST_DATA: usize = 1000;

impl Scope {
    /// Reserves the name of a table, a map or a closure. It hides a built-in function of that name.
    pub fn declare_data(&mut self, name: &str) -> Result<(), String> {
        if !is_name(name)
            || KEYWORDS.contains(&name)
            || OPERATORS.iter().any(|(operator, _)| *operator == name)
        {
            let rule =
                "a name has only letters, digits and `_`, does not start with a digit, and is no operator";
            return Err(format!("data or a function cannot be called `{}`: {rule}", abridged(name)));
        }
        if self.data_names.iter().any(|known| known == name) {
            return Err(format!("two functions, tables or maps are called `{name}`"));
        }
        self.data_names.push(name.to_owned());
        match self.data_names.len() {
            ..=MOST_DATA => Ok(()),
            _ => Err(format!("the problem has more than the limit of {MOST_DATA} tables and maps")),
        }
    }

    /// Must come before the first call.
    pub fn define_data(&mut self, data: Data) {
        self.graph.data.push(data);
    }

    /// Those that are defined.
    pub fn data(&self) -> &[Data] {
        &self.graph.data
    }

    /// A function for each call in `root` of a closure, or of data whose range is watched, with the number of those data.
    /// It makes the call only where `root` needs the result.
    pub fn watched_calls(&mut self, root: NodeId) -> Result<Vec<(usize, SharedFunction)>, String> {
        let (graph, mut reads) = (&mut self.graph, Vec::new());
        for (call, arguments, is_needed) in graph.needs_of_calls(root) {
            let data = graph.data[usize::from(call.data)].clone();
            if !data.is_closure() && matches!(data.rules().1, Outside::Extend | Outside::Periodic) {
                continue;
            }
            if arguments.iter().any(|&argument| graph.depends[argument].operators) {
                return Err(format!(
                    "`{}` can take first derivatives such as `u_x`, but no other operator; give its argument a field of its own",
                    data.name
                ));
            }
            let guarded = |(argument, [within, _]): (NodeId, [f64; 2])| {
                let within = graph.constant(within);
                graph.apply(Operation::If, &[is_needed, argument, within])
            };
            let arguments: Vec<NodeId> = arguments.into_iter().zip(data.ranges()).map(guarded).collect();
            reads.push((call.data.into(), graph.apply(Operation::Read(call), &arguments)));
        }
        // Noise in an argument is refused later.
        reads.retain(|&(_, read)| !graph.depends[read].noise);
        Ok(reads.into_iter().map(|(data, read)| (data, self.function_of_state(&[read]))).collect())
    }
}

impl Formula {
    pub(super) fn calls_closure(&self, node: &Node) -> bool {
        matches!(node, Node::Apply(Operation::Read(call), _) if self.data[usize::from(call.data)].is_closure())
    }

    /// True if an argument of a closure depends on the position.
    pub(super) fn has_closure_of_position(&self) -> bool {
        let mut varies = Vec::with_capacity(self.nodes.len());
        self.nodes.iter().any(|node| {
            let own = match node {
                Node::Apply(_, arguments) => arguments.iter().any(|&id| varies[id]),
                leaf => matches!(leaf, Node::Coordinate(_)),
            };
            varies.push(own);
            own && self.calls_closure(node)
        })
    }
}

impl Graph {
    pub(super) fn read(&mut self, name: &str, arguments: &[Quantity]) -> Result<Quantity, String> {
        let (number, data) =
            (0..).zip(&self.data).find(|(_, data)| data.name == name).ok_or("these data are not read yet")?;
        if data.arity() != arguments.len() {
            let origin = if data.is_closure() { "in its closure" } else { "elsewhere" };
            return Err(format!(
                "`{name}` has {} arguments here, but {} {origin}",
                arguments.len(),
                data.arity()
            ));
        }
        let scalar = |argument: &Quantity| match *argument {
            Quantity::Scalar(id) => Ok(id),
            Quantity::Vector(_) => {
                Err(format!("`{name}` does not take a vector; write `abs(v)` for a length"))
            }
        };
        let call = Call {
            data: number,
            arity: arguments.len() as u8,
            orders: [0; 3],
            may_jump: !data.is_continuous(),
        };
        let arguments = arguments.iter().map(scalar).collect::<Result<Vec<_>, _>>()?;
        Ok(Quantity::Scalar(self.apply(Operation::Read(call), &arguments)))
    }

    /// Each call in `root` with its arguments, and the condition under which no `if` or factor discards its result.
    fn needs_of_calls(&mut self, root: NodeId) -> Vec<(Call, [NodeId; 3], NodeId)> {
        if self.data.is_empty() {
            return Vec::new();
        }
        let mut reads = Vec::with_capacity(root + 1);
        for node in &self.nodes[..=root] {
            reads.push(match node {
                Node::Apply(Operation::Read(_), _) => true,
                Node::Apply(_, arguments) | Node::Derivative(_, arguments) => {
                    arguments.iter().any(|&id| reads[id])
                }
                _ => false,
            });
        }
        // One that reads data would be watched without its own guards.
        let can_guard =
            |graph: &Self, id: NodeId| !graph.depends[id].operators && !graph.depends[id].noise && !reads[id];
        let always = self.constant(1.0);
        let (mut pending, mut calls) = (BTreeMap::from([(root, always)]), Vec::new());
        while let Some((id, is_needed)) = pending.pop_last() {
            let (arguments, guards) = match self.nodes[id] {
                Node::Apply(Operation::Read(call), arguments) => {
                    calls.push((call, arguments, is_needed));
                    (arguments, [None; 3])
                }
                Node::Apply(Operation::If, arguments @ [holds, ..]) if can_guard(self, holds) => {
                    (arguments, [None, Some(holds), Some(self.unary(Unary::Not, holds))])
                }
                Node::Apply(Operation::Binary(Binary::Multiply), arguments @ [a, b, _]) => {
                    let switch = |id: NodeId| {
                        matches!(self.nodes[id], Node::Apply(by, _) if by.may_jump() && can_guard(self, id))
                            .then_some(id)
                    };
                    (arguments, [switch(b), switch(a), switch(a)])
                }
                Node::Apply(_, arguments) | Node::Derivative(_, arguments) => (arguments, [None; 3]),
                _ => continue,
            };
            for (argument, guard) in
                arguments.into_iter().zip(guards).filter(|&(argument, _)| reads[argument])
            {
                let here = guard.map_or(is_needed, |guard| self.binary(Binary::And, is_needed, guard));
                let anywhere = match pending.get(&argument) {
                    Some(&before) if before == always || here == always => always,
                    Some(&before) if before != here => self.binary(Binary::Or, before, here),
                    _ => here,
                };
                pending.insert(argument, anywhere);
            }
        }
        calls
    }
}
