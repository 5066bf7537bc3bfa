//! Calls of tables, maps and named closures, and the arguments with which a formula really needs them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Scope;
use super::calculus::Space;
use super::graph::{Graph, Node, NodeId};
use super::lexer::{KEYWORDS, is_name};
use super::operation::{Binary, Call, Operation, Unary};
use super::quantity::{Kind, Quantity};
use super::subgraph::Formula;
use super::tensor::OPERATORS;
use crate::data::{Data, Nodal, Outside, Values};
use crate::grid::Mesh;
use crate::text::abridged;

const MOST_DATA: usize = 1000;

impl Scope {
    /// Reserves the name of a table, a map or a closure. It hides a built-in function of that name.
    pub fn declare_data(&mut self, name: &str) -> Result<(), String> {
        if !is_name(name)
            || KEYWORDS.contains(&name)
            || OPERATORS.iter().any(|(known, operator)| *known == name && operator.is_reserved())
        {
            let rule =
                "a name has only letters, digits and `_`, does not start with a digit, and is no operator";
            return Err(format!("data or a function cannot be called `{}`: {rule}", abridged(name)));
        }
        if self.vocabulary.data.iter().any(|known| known == name) {
            return Err(format!("two functions, tables or maps are called `{name}`"));
        }
        self.vocabulary.data.push(name.to_owned());
        match self.vocabulary.data.len() {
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

    /// For each call in `root` of a closure, or of data whose range is watched, the number of those data and a node that
    /// makes the call only where `root` needs the result.
    pub fn watched_calls(&mut self, root: NodeId) -> Result<Vec<(usize, NodeId)>, String> {
        let (graph, mut reads) = (&mut self.graph, Vec::new());
        for (call, arguments, is_needed) in graph.needs_of_calls(root) {
            let data = graph.data[usize::from(call.data)].clone();
            let has_no_range = || matches!(data.rules().1, Outside::Extend | Outside::Periodic);
            if data.nodal().is_some() || (data.is_measured() && has_no_range()) {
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
        reads.retain(|&(_, read)| {
            !graph.depends[read].noise && !graph.depends[read].normal && !graph.depends[read].delta
        });
        Ok(reads)
    }
}

impl Formula {
    pub(super) fn calls_closure(&self, node: &Node) -> bool {
        matches!(node, Node::Apply(Operation::Read(call), _) if self.data[usize::from(call.data)].is_closure())
    }

    pub(super) fn calls_nodal(&self, node: &Node) -> bool {
        matches!(node, Node::Apply(Operation::Read(call), _) if self.data[usize::from(call.data)].nodal().is_some())
    }

    /// The same with the nodal functions of another `mesh`, if it calls any.
    pub(super) fn moved_to(&self, mesh: &Arc<Mesh>) -> Option<Self> {
        let mut moved = self.nodes.iter().any(|node| self.calls_nodal(node)).then(|| self.clone())?;
        move_to(&mut moved.data, mesh);
        Some(moved)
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

fn move_to(data: &mut [Data], mesh: &Arc<Mesh>) {
    for Data { values, .. } in data {
        if let Values::Nodal(nodal) = values {
            *nodal = nodal.kind.on(Some(mesh));
        }
    }
}

impl Graph {
    pub(super) fn set_mesh(&mut self, mesh: &Arc<Mesh>) {
        move_to(&mut self.data, mesh);
        self.mesh = Some(mesh.clone());
    }

    /// A call of a function that the grid defines. Without `arguments` it takes the first coordinate.
    pub(super) fn nodal(&mut self, kind: Nodal, arguments: &[NodeId]) -> NodeId {
        let known = self.data.iter().position(|data| data.nodal().is_some_and(|nodal| nodal.kind == kind));
        let number = known.unwrap_or_else(|| {
            self.data.push(Data {
                name: kind.name().to_owned(),
                values: Values::Nodal(kind.on(self.mesh.as_ref())),
            });
            self.data.len() - 1
        });
        let first = [self.add(Node::Coordinate(0))];
        let arguments = if arguments.is_empty() { &first } else { arguments };
        let call =
            Call { data: number as u16, arity: arguments.len() as u8, orders: [0; 3], may_jump: false };
        self.apply(Operation::Read(call), arguments)
    }

    pub(super) fn read(
        &mut self,
        space: Space,
        name: &str,
        arguments: &[Quantity],
    ) -> Result<Quantity, String> {
        let is_called = |(_, data): &(u16, &Data)| data.name == name && data.nodal().is_none();
        let (number, data) = (0..).zip(&self.data).find(is_called).ok_or("these data are not read yet")?;
        if data.arity() != arguments.len() {
            let origin = if data.is_closure() { "in its closure" } else { "elsewhere" };
            return Err(format!(
                "`{name}` has {} arguments here, but {} {origin}",
                arguments.len(),
                data.arity()
            ));
        }
        let call = Call {
            data: number,
            arity: arguments.len() as u8,
            orders: [0; 3],
            may_jump: !data.is_continuous(),
        };
        let scalar = |&argument: &Quantity| match self.parts_of(space, argument, Kind::default()) {
            Ok(parts) => Ok(parts[0]),
            Err(_) if argument.kind().is_complex => Err(format!("`{name}` does not take a complex number")),
            Err(_) => Err(format!("`{name}` does not take a vector; write `abs(v)` for a length")),
        };
        let arguments = arguments.iter().map(scalar).collect::<Result<Vec<_>, _>>()?;
        Ok(self.apply(Operation::Read(call), &arguments).into())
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
