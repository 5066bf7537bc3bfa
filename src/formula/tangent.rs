//! The exact partial derivatives of a formula, by the chain rule on its graph.

use super::graph::{Graph, Node, NodeId};
use super::operation::{Binary, Call, Operation, Unary};
use super::subgraph::Formula;
use crate::problem::{Argument, Partial};
use std::collections::{BTreeSet, HashMap};

impl Formula {
    /// The partial derivative of each result by each argument that it reads, and a formula with a result for each. That of a
    /// step is zero, but is listed, since a ramp may take the step's place.
    pub fn differentiated(&self) -> (Vec<Partial>, Self) {
        let (mut graph, copies) = self.copied();
        let (mut variables, mut users) = (Vec::new(), vec![Vec::new(); self.nodes.len()]);
        for (id, &node) in self.nodes.iter().enumerate() {
            match node {
                Node::Value { field } => variables.push((id, Argument::Value(field))),
                Node::Gradient { field, axis } => {
                    variables.push((id, Argument::Gradient(self.gradient_number(field, axis))))
                }
                Node::Global(number) => variables.push((id, Argument::Global(number))),
                Node::Apply(_, arguments) => arguments.iter().for_each(|&argument| users[argument].push(id)),
                _ => {}
            }
        }
        let (mut entries, mut roots) = (Vec::new(), Vec::new());
        for (variable, by) in variables {
            // Only what depends on the variable is visited, so many fields do not make this quadratic.
            let mut slopes = HashMap::from([(variable, Some(graph.constant(1.0)))]);
            let mut pending = BTreeSet::from_iter(users[variable].iter().copied());
            while let Some(id) = pending.pop_first() {
                let Node::Apply(operation, arguments) = self.nodes[id] else { continue };
                let changes = arguments.map(|id| slopes.get(&id).copied().flatten());
                let slope = graph.change_of(operation, arguments.map(|id| copies[id]), copies[id], changes);
                slopes.insert(id, slope.filter(|&slope| !graph.is_zero(slope)));
                pending.extend(&users[id]);
            }
            for (result, root) in self.roots.iter().enumerate() {
                if let Some(&slope) = slopes.get(root) {
                    entries.push(Partial { result, by });
                    roots.push(slope.unwrap_or_else(|| graph.constant(0.0)));
                }
            }
        }
        (entries, Self { gradients: self.gradients.clone(), ..graph.formula(&roots) })
    }
}

impl Graph {
    pub(super) fn unary(&mut self, unary: Unary, a: NodeId) -> NodeId {
        self.apply(Operation::Unary(unary), &[a])
    }

    pub(super) fn binary(&mut self, binary: Binary, a: NodeId, b: NodeId) -> NodeId {
        self.apply(Operation::Binary(binary), &[a, b])
    }

    fn with_constant(&mut self, constant: f64, binary: Binary, b: NodeId) -> NodeId {
        let a = self.constant(constant);
        self.binary(binary, a, b)
    }

    /// The chain rule. Only those partial derivatives are built whose argument changes.
    pub(super) fn change_of(
        &mut self,
        operation: Operation,
        arguments @ [a, b, _]: [NodeId; 3],
        result: NodeId,
        [da, db, dc]: [Option<NodeId>; 3],
    ) -> Option<NodeId> {
        match operation {
            Operation::If => self.choice(a, db, dc),
            Operation::Unary(Unary::Negate) => da.map(|da| self.unary(Unary::Negate, da)),
            Operation::Unary(unary) => {
                let (da, slope) = (da?, self.unary_slope(unary, a, result)?);
                Some(self.chain(slope, da))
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
                    Some(self.chain(slope, change))
                });
                self.sum(by_a, by_b)
            }
            Operation::Read(call) => {
                let changes = [da, db, dc].into_iter().take(operation.arity()).enumerate();
                changes.fold(None, |sum, (argument, change)| {
                    let part = change.map(|change| {
                        let mut orders = call.orders;
                        orders[argument] += 1;
                        let slope =
                            self.apply(Operation::Read(Call { orders, may_jump: true, ..call }), &arguments);
                        self.chain(slope, change)
                    });
                    self.sum(sum, part)
                })
            }
            Operation::Random | Operation::Clamp => unreachable!("the scope replaces it"),
        }
    }

    /// A slope times a change. One that the solution sets may be infinite where the change vanishes.
    pub(super) fn chain(&mut self, slope: NodeId, change: NodeId) -> NodeId {
        let is_given = |id: NodeId| !self.depends[id].on_fields();
        match is_given(change) && (is_given(slope) || self.value_of(change).is_some()) {
            true => self.times(slope, change),
            false => self.binary(Binary::Chain, slope, change),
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
        let sign = if matches!(unary, Unary::Acos | Unary::Erfc | Unary::Acosh) { -1.0 } else { 1.0 };
        let [a_squared, result_squared] = [a, result].map(|id| self.binary(Multiply, id, id));
        Some(match unary {
            Unary::Not | Unary::Sign | Unary::Heaviside | Unary::Floor | Unary::Ceil | Unary::Round => {
                return None;
            }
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
            Unary::Sech => {
                let (tanh, minus_result) = (self.unary(Unary::Tanh, a), self.unary(Unary::Negate, result));
                self.binary(Multiply, minus_result, tanh)
            }
            Unary::Asinh | Unary::Acosh => {
                let sum = self.with_constant(sign, Add, a_squared);
                let root = self.unary(Unary::Sqrt, sum);
                self.with_constant(1.0, Divide, root)
            }
            Unary::Atanh => {
                let rest = self.with_constant(1.0, Subtract, a_squared);
                self.with_constant(1.0, Divide, rest)
            }
            Unary::Cbrt => self.with_constant(1.0 / 3.0, Divide, result_squared),
            Unary::Expm1 => self.unary(Unary::Exp, a),
            Unary::Log1p => {
                let sum = self.with_constant(1.0, Add, a);
                self.with_constant(1.0, Divide, sum)
            }
            Unary::Log2 => self.with_constant(std::f64::consts::LOG2_E, Divide, a),
            Unary::Gamma => {
                let digamma = self.unary(Unary::Digamma, a);
                self.binary(Multiply, result, digamma)
            }
            Unary::Digamma => {
                // No formula can name it, so a central difference serves the rare second derivative of `gamma`.
                const STEP: f64 = 1e-5;
                let [above, below] = [STEP, -STEP].map(|step| {
                    let moved = self.with_constant(step, Add, a);
                    self.unary(Unary::Digamma, moved)
                });
                let difference = self.binary(Subtract, above, below);
                self.with_constant(0.5 / STEP, Multiply, difference)
            }
            Unary::BesselJ0 | Unary::BesselY0 => {
                let next =
                    self.unary(if unary == Unary::BesselJ0 { Unary::BesselJ1 } else { Unary::BesselY1 }, a);
                self.unary(Unary::Negate, next)
            }
            Unary::BesselJ1 | Unary::BesselY1 => {
                let before =
                    self.unary(if unary == Unary::BesselJ1 { Unary::BesselJ0 } else { Unary::BesselY0 }, a);
                let (quotient, half) = (self.binary(Divide, result, a), self.constant(0.5));
                // J1(a)/a tends to a half at zero.
                let quotient = self.apply(Operation::If, &[a, quotient, half]);
                self.binary(Subtract, before, quotient)
            }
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
        use Binary::{Add, Atan2, Divide, Hypot, Mod, Multiply, Power, Subtract};
        Some(match (binary, argument) {
            (Multiply | Binary::Chain, _) => [b, a][argument],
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
            (Hypot, _) => self.binary(Divide, [a, b][argument], result),
            (Mod, 0) => self.constant(1.0),
            (Mod, _) => {
                let difference = self.binary(Subtract, result, a);
                self.binary(Divide, difference, b)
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
