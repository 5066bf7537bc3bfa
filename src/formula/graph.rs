//! Expressions as a graph in which each distinct subexpression is one node.

use std::collections::HashMap;
use std::sync::Arc;

use super::operation::{Binary, Operation, Unary};
use crate::data::{Data, watching};
use crate::grid::Mesh;
use crate::problem::{Register, Rule};

/// A node's number. Arguments have smaller numbers than the nodes that use them.
pub(crate) type NodeId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of a number.
    Constant(u64),
    Time,
    Coordinate(usize),
    Random {
        seed: u64,
    },
    Value {
        field: usize,
    },
    Gradient {
        field: usize,
        axis: usize,
    },

    /// Arguments past the operation's arity repeat the last one.
    Apply(Operation, [NodeId; 3]),
    /// These are sorted out before anything is evaluated.
    Derivative(Derivative, [NodeId; 3]),
    Noise {
        seed: u64,
    },
    /// A scalar, its rate, an integral or a value at a point. It changes as the time does.
    Global(usize),
    /// A component of the outward normal, until the side is known.
    Normal(usize),
    /// The delta function along an axis at some place, until it is spread over the nodes.
    Delta {
        axis: usize,
        place: NodeId,
    },
    /// A partial derivative of a field, of these orders along the axes. Only the solving of conditions has them.
    Jet {
        field: usize,
        orders: [u8; 3],
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Derivative {
    /// Of the first argument, in time or along an axis.
    Rate,
    Partial(usize),
    /// Of the vector of all three.
    Divergence,
}

/// What an expression varies with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Depends {
    pub time: bool,
    pub position: bool,
    pub values: bool,
    pub gradients: bool,
    /// Whether it holds a time derivative, or the derivative of more than a field.
    pub operators: bool,
    pub noise: bool,
    pub globals: bool,
    pub normal: bool,
    pub delta: bool,
}

impl Depends {
    pub const NOTHING: Self = Self {
        time: false,
        position: false,
        values: false,
        gradients: false,
        operators: false,
        noise: false,
        globals: false,
        normal: false,
        delta: false,
    };
    pub const TIME_AND_POSITION: Self = Self { time: true, position: true, ..Self::NOTHING };
    pub const POSITION: Self = Self { position: true, ..Self::NOTHING };
    pub const ALL_BUT_GRADIENTS: Self = Self { gradients: false, ..Self::ANYTHING };
    /// Anything that can be evaluated at a point.
    pub const ANYTHING: Self = Self { operators: false, ..Self::WITH_OPERATORS };
    pub const WITH_OPERATORS: Self =
        Self { time: true, position: true, values: true, gradients: true, operators: true, ..Self::NOTHING };
    pub const EVERYTHING: Self =
        Self { noise: true, globals: true, normal: true, delta: true, ..Self::WITH_OPERATORS };

    pub const fn with_globals(self) -> Self {
        Self { globals: true, ..self }
    }

    pub const fn with_delta(self) -> Self {
        Self { delta: true, ..self }
    }

    pub(super) fn on_fields(self) -> bool {
        self.values || self.gradients
    }

    /// The first thing in it that is not in `allowed`.
    pub(super) fn excess(self, allowed: Self) -> Option<&'static str> {
        let checks = [
            (self.globals && !allowed.globals, "a scalar, `integral`, `mean` or `at`"),
            (
                self.noise && !allowed.noise,
                "`noise`: that stands only in the `source` or `equation` of a field",
            ),
            (
                self.normal && !allowed.normal,
                "`n`: the normal stands only in conditions, and in integrals over a side",
            ),
            (
                self.delta && !allowed.delta,
                "`delta`: that stands only in an equation, a source, an inflow or initial data",
            ),
            (self.values && !allowed.values, "a field"),
            (
                self.operators && !allowed.operators && allowed.values,
                "this derivative: formulas have first derivatives only, in space, and other ones belong in a field's `equation`",
            ),
            (self.gradients && !allowed.gradients, "the derivative of a field"),
            (self.operators && !allowed.operators, "the derivative of something that may jump"),
            (self.time && !allowed.time, "time"),
            (self.position && !allowed.position, "position"),
        ];
        checks.into_iter().find_map(|(exceeds, name)| exceeds.then_some(name))
    }

    fn or(self, other: Self) -> Self {
        Self {
            time: self.time || other.time,
            position: self.position || other.position,
            values: self.values || other.values,
            gradients: self.gradients || other.gradients,
            operators: self.operators || other.operators,
            noise: self.noise || other.noise,
            globals: self.globals || other.globals,
            normal: self.normal || other.normal,
            delta: self.delta || other.delta,
        }
    }
}

/// A global as the graph knows it.
#[derive(Clone)]
pub(super) struct Leaf {
    pub label: String,
    pub register: Register,
    /// For a scalar, the number of its time derivative.
    pub rate: Option<usize>,
    pub rule: Rule,
    /// A scalar gets it from its equation.
    pub expression: Option<NodeId>,
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub depends: Vec<Depends>,
    /// The order of the highest derivative in space that each node holds.
    pub orders: Vec<usize>,
    numbers: HashMap<Node, NodeId>,
    /// The tables and maps that it may read.
    pub data: Vec<Data>,
    pub globals: Vec<Leaf>,
    /// For the length of a vector or the size of a complex number, the sum of squares under its root.
    pub squares: HashMap<NodeId, NodeId>,
    /// That of its nodal functions, once it is known.
    pub mesh: Option<Arc<Mesh>>,
}

impl Graph {
    pub fn reading(data: &[Data], globals: &[Leaf]) -> Self {
        Self { data: data.to_vec(), globals: globals.to_vec(), ..Self::default() }
    }

    pub fn add(&mut self, node: Node) -> NodeId {
        *self.numbers.entry(node).or_insert_with(|| {
            let nothing = Depends::NOTHING;
            self.depends.push(match node {
                Node::Constant(_) => nothing,
                Node::Time => Depends { time: true, ..nothing },
                Node::Coordinate(_) | Node::Random { .. } => Depends { position: true, ..nothing },
                Node::Value { .. } => Depends { values: true, ..nothing },
                Node::Gradient { .. } => Depends { gradients: true, ..nothing },
                Node::Noise { .. } => Depends { noise: true, ..nothing },
                Node::Global(_) => Depends { time: true, globals: true, ..nothing },
                Node::Normal(_) => Depends { normal: true, ..nothing },
                Node::Delta { place, .. } => Depends { delta: true, position: true, ..self.depends[place] },
                Node::Jet { orders, .. } => {
                    Depends { values: orders == [0; 3], gradients: orders != [0; 3], ..nothing }
                }
                Node::Apply(_, arguments) => {
                    arguments.iter().fold(nothing, |all, &id| all.or(self.depends[id]))
                }
                Node::Derivative(_, arguments) => arguments
                    .iter()
                    .fold(Depends { operators: true, ..nothing }, |all, &id| all.or(self.depends[id])),
            });
            let highest =
                |arguments: [NodeId; 3]| arguments.iter().fold(0, |most, &id| self.orders[id].max(most));
            self.orders.push(match node {
                Node::Gradient { .. } => 1,
                Node::Apply(_, arguments) | Node::Derivative(Derivative::Rate, arguments) => {
                    highest(arguments)
                }
                Node::Derivative(_, arguments) => highest(arguments) + 1,
                _ => 0,
            });
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.add(Node::Constant(value.to_bits()))
    }

    pub fn value_of(&self, id: NodeId) -> Option<f64> {
        match self.nodes[id] {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The node for an operation, folded or simplified where that is safe.
    pub fn apply(&mut self, operation: Operation, arguments: &[NodeId]) -> NodeId {
        let arguments: [NodeId; 3] = std::array::from_fn(|at| arguments[at.min(arguments.len() - 1)]);
        let [a, b, c] = arguments;
        match (operation, arguments.map(|id| self.value_of(id))) {
            // The grid may change.
            (Operation::Read(call), _) if self.data[usize::from(call.data)].nodal().is_some() => {
                self.add(Node::Apply(operation, arguments))
            }
            // A read beyond the range stays a node, so that a run can report it.
            (Operation::Read(_), [Some(a), Some(b), Some(c)])
                if !watching(|| _ = operation.value([a, b, c], &self.data)).is_empty() =>
            {
                self.add(Node::Apply(operation, arguments))
            }
            (_, [Some(a), Some(b), Some(c)]) => self.constant(operation.value([a, b, c], &self.data)),
            (Operation::If, [Some(holds), ..]) => [c, b][usize::from(holds != 0.0)],
            // An even power of a size is smooth at zero.
            (Operation::Binary(Binary::Power), [_, Some(exponent), _])
                if exponent % 2.0 == 0.0 && self.squares.contains_key(&a) =>
            {
                let half = self.constant(exponent / 2.0);
                self.apply(operation, &[self.squares[&a], half])
            }
            (Operation::Binary(Binary::Power), [_, Some(exponent), _]) if is_simple(exponent) => {
                self.power(a, exponent)
            }
            (Operation::Binary(Binary::Add | Binary::Multiply), _) if a > b => {
                self.add(Node::Apply(operation, [b, a, a]))
            }
            _ => self.add(Node::Apply(operation, arguments)),
        }
    }

    /// A whole or half power by multiplications, which vectorise and beat `powf` many times over.
    fn power(&mut self, base: NodeId, exponent: f64) -> NodeId {
        let multiply = Operation::Binary(Binary::Multiply);
        if exponent < 0.0 {
            let (one, positive) = (self.constant(1.0), self.power(base, -exponent));
            self.apply(Operation::Binary(Binary::Divide), &[one, positive])
        } else if exponent == 0.5 {
            self.apply(Operation::Unary(Unary::Sqrt), &[base])
        } else if exponent == 1.0 {
            base
        } else {
            let half = (exponent / 2.0).floor().max(1.0);
            let factors = [self.power(base, half), self.power(base, exponent - half)];
            self.apply(multiply, &factors)
        }
    }

    /// For each node, whether one of `roots` needs it.
    pub fn needed_by(&self, roots: &[NodeId]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        roots.iter().for_each(|&root| needed[root] = true);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if let (true, Node::Apply(_, arguments)) = (needed[id], node) {
                arguments.iter().for_each(|&argument| needed[argument] = true);
            }
        }
        needed
    }

    /// The nodes that `roots` need, renumbered, and the new numbers of the roots.
    pub fn extract(&self, roots: &[NodeId]) -> (Vec<Node>, Vec<NodeId>) {
        let needed = self.needed_by(roots);
        let (mut nodes, mut renumbered) = (Vec::new(), vec![0; self.nodes.len()]);
        for (id, &node) in self.nodes.iter().enumerate().filter(|&(id, _)| needed[id]) {
            renumbered[id] = nodes.len();
            nodes.push(match node {
                Node::Apply(operation, arguments) => {
                    Node::Apply(operation, arguments.map(|id| renumbered[id]))
                }
                leaf => leaf,
            });
        }
        (nodes, roots.iter().map(|&root| renumbered[root]).collect())
    }
}

fn is_simple(exponent: f64) -> bool {
    (0.5..=16.0).contains(&exponent.abs()) && (2.0 * exponent).fract() == 0.0
}
