//! Vectors and the operators of an equation, in terms of their components.

use super::calculus::{SECOND_RATE, Space};
use super::graph::{Derivative, Graph, NodeId};
use super::operation::{Binary, Operation, Unary};
use crate::text::AXIS_NAMES;

/// The value of a formula. On a 1D grid every vector is a scalar.
#[derive(Clone, Copy)]
pub(crate) enum Quantity {
    Scalar(NodeId),
    /// It is zero along the axes that the grid does not have.
    Vector([NodeId; 3]),
}

use Quantity::{Scalar, Vector};

#[derive(Clone, Copy)]
pub(super) enum Operator {
    Rate,
    Partial(usize),
    Gradient,
    Divergence,
    Laplacian,
    Dot,
}

pub(super) const OPERATORS: [(&str, Operator); 8] = [
    ("dt", Operator::Rate),
    ("dx", Operator::Partial(0)),
    ("dy", Operator::Partial(1)),
    ("dz", Operator::Partial(2)),
    ("grad", Operator::Gradient),
    ("div", Operator::Divergence),
    ("laplace", Operator::Laplacian),
    ("dot", Operator::Dot),
];

impl Operator {
    pub fn arity(self) -> usize {
        if matches!(self, Self::Dot) { 2 } else { 1 }
    }
}

impl Quantity {
    pub(super) fn components(self) -> [NodeId; 3] {
        match self {
            Scalar(id) => [id; 3],
            Vector(components) => components,
        }
    }

    pub(super) fn map(self, mut f: impl FnMut(NodeId) -> NodeId) -> Self {
        match self {
            Scalar(id) => Scalar(f(id)),
            Vector(components) => Vector(components.map(f)),
        }
    }
}

impl Graph {
    fn vector_of(&mut self, space: Space, mut component: impl FnMut(&mut Self, usize) -> NodeId) -> Quantity {
        let components =
            [0, 1, 2].map(|axis| if axis < space.dimension { component(self, axis) } else { self.zero() });
        if space.dimension == 1 { Scalar(components[0]) } else { Vector(components) }
    }

    pub fn vector(&mut self, space: Space, components: &[Quantity]) -> Result<Quantity, String> {
        if components.len() != space.dimension {
            return Err(format!(
                "a vector needs one component for each axis ({} here), not {}; group with round brackets",
                space.dimension,
                components.len()
            ));
        }
        if components.iter().any(|component| matches!(component, Vector(_))) {
            return Err("the components of a vector must be scalars".to_owned());
        }
        Ok(self.vector_of(space, |_, axis| components[axis].components()[0]))
    }

    fn as_vector(&mut self, space: Space, quantity: Quantity, name: &str) -> Result<[NodeId; 3], String> {
        match quantity {
            Vector(components) => Ok(components),
            Scalar(id) if space.dimension == 1 => Ok([id, self.zero(), self.zero()]),
            Scalar(_) => Err(format!("`{name}` takes a vector, such as `grad(u)` or `[a, b]`, not a scalar")),
        }
    }

    fn dot(&mut self, a: [NodeId; 3], b: [NodeId; 3]) -> NodeId {
        let products = [0, 1, 2].map(|axis| self.times(a[axis], b[axis]));
        products.into_iter().fold(self.zero(), |sum, product| self.plus(sum, product))
    }

    pub fn operate(
        &mut self,
        space: Space,
        operator: Operator,
        arguments: &[Quantity],
    ) -> Result<Quantity, String> {
        Ok(match (operator, arguments[0]) {
            (Operator::Dot, a) => {
                let (a, b) = (self.as_vector(space, a, "dot")?, self.as_vector(space, arguments[1], "dot")?);
                Scalar(self.dot(a, b))
            }
            (Operator::Divergence, flux) => {
                let flux = self.as_vector(space, flux, "div")?;
                Scalar(self.derivative(space, Derivative::Divergence, flux))
            }
            (_, Vector(_)) => return Err("this takes a scalar, not a vector".to_owned()),
            (Operator::Partial(axis), _) if axis >= space.dimension => {
                return Err(format!(
                    "this needs a {} axis, but the grid is {}D",
                    AXIS_NAMES[axis], space.dimension
                ));
            }
            (Operator::Partial(axis), Scalar(id)) => {
                Scalar(self.derivative(space, Derivative::Partial(axis), [id; 3]))
            }
            (Operator::Rate, Scalar(id)) if self.holds_rate(id) => return Err(SECOND_RATE.to_owned()),
            (Operator::Rate, Scalar(id)) => {
                self.require_rates(id)?;
                Scalar(self.derivative(space, Derivative::Rate, [id; 3]))
            }
            (Operator::Gradient, Scalar(id)) => {
                self.vector_of(space, |graph, axis| graph.gradient(space, id, axis))
            }
            (Operator::Laplacian, _) => {
                let gradient = self.operate(space, Operator::Gradient, arguments)?;
                self.operate(space, Operator::Divergence, &[gradient])?
            }
        })
    }

    /// An operation with a vector among its `arguments`.
    pub fn apply_to_vectors(
        &mut self,
        space: Space,
        operation: Operation,
        arguments: &[Quantity],
    ) -> Result<Quantity, String> {
        use Binary::{Add, Divide, Multiply, Subtract};
        let combine: fn(&mut Self, [NodeId; 3]) -> NodeId = match (operation, arguments) {
            (Operation::Unary(Unary::Abs), &[Vector(a)]) => {
                let square = self.dot(a, a);
                return Ok(Scalar(self.unary(Unary::Sqrt, square)));
            }
            (Operation::Unary(Unary::Negate), _) => |graph, [a, ..]| graph.negated(a),
            (Operation::Binary(Add), [Vector(_), Vector(_)]) => |graph, [a, b, _]| graph.plus(a, b),
            (Operation::Binary(Subtract), [Vector(_), Vector(_)]) => |graph, [a, b, _]| graph.minus(a, b),
            (Operation::Binary(Multiply), [Scalar(_), _] | [_, Scalar(_)]) => {
                |graph, [a, b, _]| graph.times(a, b)
            }
            (Operation::Binary(Divide), [_, Scalar(_)]) => |graph, [a, b, _]| graph.over(a, b),
            (Operation::If, [Scalar(_), Vector(_), Vector(_)]) => {
                |graph, all| graph.apply(Operation::If, &all)
            }
            (Operation::Binary(Add | Subtract), _) => {
                return Err("a vector and a scalar cannot be added".to_owned());
            }
            _ => {
                return Err("this does not take these vectors; write `dot(v, w)` for a product, and `abs(v)` for a length".to_owned());
            }
        };
        let argument = |at: usize, axis: usize| arguments[at.min(arguments.len() - 1)].components()[axis];
        Ok(self.vector_of(space, |graph, axis| combine(graph, [0, 1, 2].map(|at| argument(at, axis)))))
    }
}
