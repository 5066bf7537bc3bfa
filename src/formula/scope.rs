//! The names that a problem's formulas may use, and their translation into the graph.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::graph::{Depends, Graph, Node, NodeId};
use super::lexer::{KEYWORDS, is_name};
use super::operation::{Binary, FUNCTIONS, Operation};
use super::parser::{Item, Syntax};
use super::program::Formula;
use super::{Result, fault};
use crate::problem::{Coefficient, SharedFunction};
use crate::text::{AXIS_NAMES, abridged, unknown_name};

/// The most distinct numbers and operations in all formulas of a problem.
const MOST_NODES: usize = 200_000;

pub(crate) struct Scope {
    dimension: usize,
    graph: Graph,
    names: BTreeMap<String, Meaning>,
}

#[derive(Clone, Copy)]
struct Meaning {
    /// What the name is, for messages.
    kind: &'static str,
    binding: Binding,
}

#[derive(Clone, Copy)]
enum Binding {
    Node(NodeId),
    /// The name belongs to an axis that the grid does not have.
    AbsentAxis(usize),
    /// A parameter that is yet to be defined.
    Pending,
}

impl Scope {
    pub fn new(dimension: usize) -> Self {
        let mut scope = Self { dimension, graph: Graph::default(), names: BTreeMap::new() };
        scope.insert("t", "the time", Node::Time, 0);
        scope.insert("pi", "a built-in constant", Node::Constant(std::f64::consts::PI.to_bits()), 0);
        for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
            scope.insert(name, "a coordinate", Node::Coordinate(axis), axis);
        }
        scope
    }

    fn insert(&mut self, name: &str, kind: &'static str, node: Node, axis: usize) {
        let binding = if axis < self.dimension {
            Binding::Node(self.graph.add(node))
        } else {
            Binding::AbsentAxis(axis)
        };
        self.names.insert(name.to_owned(), Meaning { kind, binding });
    }

    /// Says why `name` cannot be given to a new `kind` of thing.
    fn objection(&self, kind: &str, name: &str) -> Option<String> {
        let reason = if !is_name(name) {
            "a name has only letters, digits and `_`, and does not start with a digit".to_owned()
        } else if KEYWORDS.contains(&name) {
            "that is an operator".to_owned()
        } else {
            format!("that is {}", self.names.get(name)?.kind)
        };
        Some(format!("a {kind} cannot be called `{}`: {reason}", abridged(name)))
    }

    /// Makes a field and its derivatives known.
    pub fn declare_field(&mut self, name: &str, field: usize) -> std::result::Result<(), String> {
        self.objection("field", name).map_or(Ok(()), Err)?;
        self.insert(name, "a field", Node::Value { field }, 0);
        for (axis, axis_name) in AXIS_NAMES.into_iter().enumerate() {
            let derivative = format!("{name}_{axis_name}");
            if self.names.contains_key(&derivative) {
                return Err(format!("`{derivative}` would be both a field and a derivative of `{name}`"));
            }
            self.insert(&derivative, "the derivative of a field", Node::Gradient { field, axis }, axis);
        }
        Ok(())
    }

    /// Reserves the name of a parameter, which must be defined before a formula uses it.
    pub fn declare_parameter(&mut self, name: &str) -> std::result::Result<(), String> {
        self.objection("parameter", name).map_or(Ok(()), Err)?;
        self.names.insert(name.to_owned(), Meaning { kind: "a parameter", binding: Binding::Pending });
        Ok(())
    }

    pub fn define_parameter(&mut self, name: &str, id: NodeId) {
        self.names.insert(name.to_owned(), Meaning { kind: "a parameter", binding: Binding::Node(id) });
    }

    /// Whether a formula so far has called `random`.
    pub fn has_random(&self) -> bool {
        self.graph.nodes.iter().any(|node| matches!(node, Node::Random { .. }))
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.graph.constant(value)
    }

    /// The number that a node stands for, if it is constant.
    pub fn value_of(&self, id: NodeId) -> Option<f64> {
        self.graph.value_of(id)
    }

    /// Adds a formula to the graph. It gives `what`, and may vary only with `allowed`.
    pub fn lower(&mut self, syntax: &Syntax<'_>, what: &str, allowed: Depends) -> Result<NodeId> {
        let mut stack: Vec<NodeId> = Vec::new();
        for (item, span) in &syntax.items {
            let id = match *item {
                Item::Number(value) => self.graph.constant(value),
                Item::Name(name) => self.look_up(name, span)?,
                Item::Apply(operation) => {
                    let arguments = stack.split_off(stack.len() - operation.arity());
                    match operation {
                        Operation::Random => self.random(arguments[0], span)?,
                        Operation::Clamp => {
                            let raised = self.graph.apply(Operation::Binary(Binary::Max), &arguments[..2]);
                            self.graph.apply(Operation::Binary(Binary::Min), &[raised, arguments[2]])
                        }
                        _ => self.graph.apply(operation, &arguments),
                    }
                }
            };
            if let Some(excess) = excess(self.graph.depends[id], allowed) {
                return fault(span.clone(), format!("{what} cannot depend on {excess}"));
            }
            if self.graph.nodes.len() > MOST_NODES {
                return fault(
                    span.clone(),
                    format!("the formulas have more than the limit of {MOST_NODES} distinct terms"),
                );
            }
            stack.push(id);
        }
        Ok(stack[0])
    }

    fn random(&mut self, seed: NodeId, span: &Range<usize>) -> Result<NodeId> {
        match self.value_of(seed).filter(|seed| seed.fract() == 0.0 && (0.0..=2f64.powi(53)).contains(seed)) {
            Some(seed) => Ok(self.graph.add(Node::Random { seed: seed as u64 })),
            None => fault(span.clone(), "the seed of `random` must be a constant whole number, 0 or more"),
        }
    }

    fn look_up(&self, name: &str, span: &Range<usize>) -> Result<NodeId> {
        let message = match self.names.get(name).map(|meaning| meaning.binding) {
            Some(Binding::Node(id)) => return Ok(id),
            Some(Binding::AbsentAxis(axis)) => {
                format!("`{name}` needs a {} axis, but the grid is {}D", AXIS_NAMES[axis], self.dimension)
            }
            Some(Binding::Pending) | None => self.unknown(name),
        };
        fault(span.clone(), message)
    }

    fn unknown(&self, name: &str) -> String {
        let is_second_derivative = name.strip_suffix(['x', 'y', 'z']).and_then(|first| self.names.get(first));
        let hint = match name {
            "e" => "write `exp(1)`, or `exp(x)` for a power of e",
            "π" => "did you mean `pi`?",
            _ if FUNCTIONS.iter().any(|(function, _)| *function == name) => {
                "a function needs its argument in brackets"
            }
            _ if is_second_derivative.is_some_and(|first| first.kind.contains("derivative")) => {
                "formulas have first derivatives only, and second ones belong in `diffusion`"
            }
            _ => {
                let usable = self
                    .names
                    .iter()
                    .filter(|(_, meaning)| !matches!(meaning.binding, Binding::AbsentAxis(_)));
                return unknown_name("name", name, &usable.map(|(name, _)| name).collect::<Vec<_>>());
            }
        };
        format!("unknown name `{name}`; {hint}")
    }

    /// The offset and the slope of `root` as a function of one field, if it is linear in that field.
    pub fn affine_parts(&mut self, root: NodeId, field: usize) -> Option<[NodeId; 2]> {
        self.graph.affine_parts(root, field)
    }

    pub fn quotient(&mut self, numerator: NodeId, denominator: NodeId) -> NodeId {
        self.graph.apply(Operation::Binary(Binary::Divide), &[numerator, denominator])
    }

    pub fn coefficient(&self, root: NodeId) -> Coefficient {
        self.value_of(root)
            .map_or_else(|| Coefficient::Varying(self.function(&[root])), Coefficient::Constant)
    }

    /// The function whose results are `roots`.
    pub fn function(&self, roots: &[NodeId]) -> SharedFunction {
        Arc::new(self.formula(roots))
    }

    pub(super) fn formula(&self, roots: &[NodeId]) -> Formula {
        let (nodes, roots) = self.graph.extract(roots);
        Formula::new(nodes, roots)
    }
}

/// The first thing in `depends` that is not in `allowed`.
fn excess(depends: Depends, allowed: Depends) -> Option<&'static str> {
    let checks = [
        (depends.values && !allowed.values, "a field"),
        (depends.gradients && !allowed.gradients, "the derivative of a field"),
        (depends.time && !allowed.time, "time"),
        (depends.position && !allowed.position, "position"),
    ];
    checks.into_iter().find_map(|(exceeds, name)| exceeds.then_some(name))
}
