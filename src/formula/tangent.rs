//! The exact derivative of a formula in a direction, by forward differentiation of its graph.

use super::graph::{Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};
use super::program::Formula;

impl Formula {
    /// The formula for the change of each result, given a change of the fields.
    pub fn differentiated(&self) -> Self {
        let mut graph = Graph::default();
        // For each node, its copy in the new graph and its change, which is `None` if it is zero.
        let mut duals: Vec<(NodeId, Option<NodeId>)> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            duals.push(match node {
                Node::Value { field } => (graph.add(node), Some(graph.add(Node::Change { field }))),
                Node::Gradient { field, axis } => {
                    (graph.add(node), Some(graph.add(Node::GradientChange { field, axis })))
                }
                Node::Apply(operation, arguments) => {
                    let (values, changes) =
                        (arguments.map(|id| duals[id].0), arguments.map(|id| duals[id].1));
                    let result = graph.add(Node::Apply(operation, values));
                    (result, graph.change_of(operation, values, result, changes))
                }
                leaf => (graph.add(leaf), None),
            });
        }
        let zero = graph.constant(0.0);
        let roots: Vec<NodeId> = self.roots.iter().map(|&root| duals[root].1.unwrap_or(zero)).collect();
        let (nodes, roots) = graph.extract(&roots);
        Self { nodes, roots, gradients: self.gradients.clone() }
    }
}

impl Graph {
    fn unary(&mut self, unary: Unary, a: NodeId) -> NodeId {
        self.apply(Operation::Unary(unary), &[a])
    }

    fn binary(&mut self, binary: Binary, a: NodeId, b: NodeId) -> NodeId {
        self.apply(Operation::Binary(binary), &[a, b])
    }

    fn with_constant(&mut self, constant: f64, binary: Binary, b: NodeId) -> NodeId {
        let a = self.constant(constant);
        self.binary(binary, a, b)
    }

    /// The chain rule. Only those partial derivatives are built whose argument changes.
    fn change_of(
        &mut self,
        operation: Operation,
        [a, b, _]: [NodeId; 3],
        result: NodeId,
        [da, db, dc]: [Option<NodeId>; 3],
    ) -> Option<NodeId> {
        match operation {
            Operation::If => self.choice(a, db, dc),
            Operation::Unary(Unary::Negate) => da.map(|da| self.unary(Unary::Negate, da)),
            Operation::Unary(unary) => {
                let (da, slope) = (da?, self.unary_slope(unary, a, result)?);
                Some(self.binary(Binary::Chain, slope, da))
            }
            Operation::Binary(Binary::Add) => self.sum(da, db),
            Operation::Binary(Binary::Subtract) => match (da, db) {
                (Some(da), Some(db)) => Some(self.binary(Binary::Subtract, da, db)),
                _ => da.or_else(|| db.map(|db| self.unary(Unary::Negate, db))),
            },
            Operation::Binary(extreme @ (Binary::Min | Binary::Max)) => {
                let takes_a =
                    self.binary(if extreme == Binary::Min { Binary::Less } else { Binary::Greater }, a, b);
                self.choice(takes_a, da, db)
            }
            Operation::Binary(binary) => {
                let [by_a, by_b] = [(0, da), (1, db)].map(|(argument, change)| {
                    let (change, slope) = (change?, self.binary_slope(binary, argument, [a, b], result)?);
                    Some(self.binary(Binary::Chain, slope, change))
                });
                self.sum(by_a, by_b)
            }
            Operation::Random => None,
        }
    }

    fn sum(&mut self, a: Option<NodeId>, b: Option<NodeId>) -> Option<NodeId> {
        a.zip(b).map(|(a, b)| self.binary(Binary::Add, a, b)).or(a).or(b)
    }

    fn choice(&mut self, condition: NodeId, a: Option<NodeId>, b: Option<NodeId>) -> Option<NodeId> {
        let zero = self.constant(0.0);
        a.or(b).map(|_| self.apply(Operation::If, &[condition, a.unwrap_or(zero), b.unwrap_or(zero)]))
    }

    /// `None` for a function that is constant between its jumps.
    fn unary_slope(&mut self, unary: Unary, a: NodeId, result: NodeId) -> Option<NodeId> {
        use Binary::{Add, Divide, Multiply, Subtract};
        let sign = if matches!(unary, Unary::Acos | Unary::Erfc) { -1.0 } else { 1.0 };
        let [a_squared, result_squared] = [a, result].map(|id| self.binary(Multiply, id, id));
        Some(match unary {
            Unary::Not | Unary::Sign | Unary::Floor => return None,
            Unary::Negate => self.constant(-1.0),
            Unary::Abs => self.unary(Unary::Sign, a),
            Unary::Sqrt => self.with_constant(0.5, Divide, result),
            Unary::Exp => result,
            Unary::Log => self.with_constant(1.0, Divide, a),
            Unary::Log10 => self.with_constant(std::f64::consts::LOG10_E, Divide, a),
            Unary::Erf | Unary::Erfc => {
                let exponent = self.unary(Unary::Negate, a_squared);
                let bell = self.unary(Unary::Exp, exponent);
                self.with_constant(sign * std::f64::consts::FRAC_2_SQRT_PI, Multiply, bell)
            }
            Unary::Sin => self.unary(Unary::Cos, a),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, a);
                self.unary(Unary::Negate, sine)
            }
            Unary::Tan => self.with_constant(1.0, Add, result_squared),
            Unary::Asin | Unary::Acos => {
                let rest = self.with_constant(1.0, Subtract, a_squared);
                let root = self.unary(Unary::Sqrt, rest);
                self.with_constant(sign, Divide, root)
            }
            Unary::Atan => {
                let sum = self.with_constant(1.0, Add, a_squared);
                self.with_constant(1.0, Divide, sum)
            }
            Unary::Sinh => self.unary(Unary::Cosh, a),
            Unary::Cosh => self.unary(Unary::Sinh, a),
            Unary::Tanh => self.with_constant(1.0, Subtract, result_squared),
        })
    }

    /// The partial derivative by argument 0 or 1. `None` for a comparison.
    fn binary_slope(
        &mut self,
        binary: Binary,
        argument: usize,
        [a, b]: [NodeId; 2],
        result: NodeId,
    ) -> Option<NodeId> {
        use Binary::{Add, Atan2, Divide, Multiply, Power};
        Some(match (binary, argument) {
            (Multiply, _) => [b, a][argument],
            (Divide, 0) => self.with_constant(1.0, Divide, b),
            (Divide, _) => {
                let quotient = self.binary(Divide, result, b);
                self.unary(Unary::Negate, quotient)
            }
            (Power, 0) => {
                let lowered = self.with_constant(-1.0, Add, b);
                let power = self.binary(Power, a, lowered);
                self.binary(Multiply, b, power)
            }
            (Power, _) => {
                let logarithm = self.unary(Unary::Log, a);
                self.binary(Multiply, result, logarithm)
            }
            (Atan2, _) => {
                let [a_squared, b_squared] = [a, b].map(|id| self.binary(Multiply, id, id));
                let (radius_squared, minus_a) =
                    (self.binary(Add, a_squared, b_squared), self.unary(Unary::Negate, a));
                self.binary(Divide, [b, minus_a][argument], radius_squared)
            }
            _ => return None,
        })
    }
}
