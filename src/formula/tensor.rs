//! Vectors, tensors and the operators of an equation, in terms of their components.

use std::sync::Arc;

use super::calculus::Space;
use super::graph::{Derivative, Graph, Node, NodeId};
use super::operation::{Binary, Operation, Unary};
use super::quantity::{Number, Quantity, Rank};
use crate::data::Nodal;
use crate::grid::Mesh;
use crate::text::{AXIS_NAMES, abridged};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operator {
    Rate,
    Partial(usize),
    Gradient,
    Divergence,
    Laplacian,
    Dot,
    Curl,
    Cross,
    Outer,
    Transpose,
    Symmetric,
    Trace,
    Real,
    Imaginary,
    Conjugate,
    Argument,
}

pub(super) const OPERATORS: [(&str, Operator); 18] = [
    ("dt", Operator::Rate),
    ("dx", Operator::Partial(0)),
    ("dy", Operator::Partial(1)),
    ("dz", Operator::Partial(2)),
    ("grad", Operator::Gradient),
    ("div", Operator::Divergence),
    ("laplace", Operator::Laplacian),
    ("dot", Operator::Dot),
    ("curl", Operator::Curl),
    ("cross", Operator::Cross),
    ("outer", Operator::Outer),
    ("transpose", Operator::Transpose),
    ("sym", Operator::Symmetric),
    ("trace", Operator::Trace),
    ("re", Operator::Real),
    ("im", Operator::Imaginary),
    ("conj", Operator::Conjugate),
    ("arg", Operator::Argument),
];

impl Operator {
    pub fn arity(self) -> usize {
        if matches!(self, Self::Dot | Self::Cross | Self::Outer) { 2 } else { 1 }
    }

    /// Whether no table, map or closure may have its name.
    pub fn is_reserved(self) -> bool {
        use Operator::{Divergence, Dot, Gradient, Laplacian, Partial, Rate};
        matches!(self, Rate | Partial(_) | Gradient | Divergence | Laplacian | Dot)
    }

    fn name(self) -> &'static str {
        OPERATORS.iter().find(|(_, known)| *known == self).map_or("", |(name, _)| name)
    }
}

impl Graph {
    /// In 1D it is a scalar.
    pub(super) fn vector_of(
        &mut self,
        space: Space,
        mut component: impl FnMut(&mut Self, usize) -> Number,
    ) -> Quantity {
        let rank = if space.dimension == 1 { Rank::Scalar } else { Rank::Vector };
        Quantity::from_fn(rank, |axis| {
            if axis < space.dimension { component(self, axis) } else { self.zero().into() }
        })
    }

    fn tensor_of(&mut self, mut entry: impl FnMut(&mut Self, usize, usize) -> Number) -> Quantity {
        Quantity::from_fn(Rank::Tensor, |at| entry(self, at / 3, at % 3))
    }

    pub fn identity(&mut self, space: Space) -> Quantity {
        self.tensor_of(|graph, i, j| graph.constant(f64::from(i == j && i < space.hoops().end)).into())
    }

    /// What `[a, b]` makes of its `items`: a vector of scalars, or a tensor of its rows.
    pub fn list(&mut self, space: Space, items: &[Quantity]) -> Result<Quantity, String> {
        if items.len() != space.dimension {
            return Err(format!(
                "a vector needs one component for each axis ({} here), not {}; group with round brackets",
                space.dimension,
                items.len()
            ));
        }
        let mut all_of =
            |rank| items.iter().map(|&item| self.with_rank(space, item, rank)).collect::<Option<Vec<_>>>();
        if let Some(scalars) = all_of(Rank::Scalar) {
            return Ok(self.vector_of(space, |_, axis| scalars[axis].entry(0)));
        }
        let rows = all_of(Rank::Vector)
            .ok_or("the components of a vector must be scalars, and the rows of a tensor must be vectors")?;
        Ok(self.tensor_of(|graph, i, j| rows.get(i).map_or_else(|| graph.zero().into(), |row| row.entry(j))))
    }

    /// What `.name` picks from a `quantity`.
    pub fn member(&mut self, space: Space, quantity: Quantity, name: &str) -> Result<Quantity, String> {
        let axes: Option<Vec<usize>> = name.chars().map(|letter| "xyz".find(letter)).collect();
        let (rank, at) = match (name, axes.as_deref()) {
            ("re", _) => return self.operate(space, Operator::Real, &[quantity]),
            ("im", _) => return self.operate(space, Operator::Imaginary, &[quantity]),
            ("hoop", _) => (Rank::Tensor, 4 * space.hoops().next().ok_or("only a radial grid has `.hoop`")?),
            (_, Some(axes)) if axes.iter().any(|&axis| axis >= space.dimension) => {
                return Err(format!(
                    "`.{name}` needs an axis that a {}D grid does not have",
                    space.dimension
                ));
            }
            (_, Some(&[axis])) => (Rank::Vector, axis),
            (_, Some(&[i, j])) => (Rank::Tensor, 3 * i + j),
            ("T", _) => return Err("write `transpose(...)` for `.T`".to_owned()),
            _ => {
                return Err(format!(
                    "unknown part `.{}`; a vector has `.x`, a tensor `.xy`, and a complex number `.re` and `.im`",
                    abridged(name)
                ));
            }
        };
        let whole = self.with_rank(space, quantity, rank);
        let refusal = || format!("`.{name}` takes {}, not {}", rank.name(), quantity.rank.name());
        Ok(whole.ok_or_else(refusal)?.entry(at).into())
    }

    fn argument_of(
        &mut self,
        space: Space,
        operator: Operator,
        of: Quantity,
        rank: Rank,
    ) -> Result<Quantity, String> {
        let example =
            if rank == Rank::Vector { "`grad(u)` or `[a, b]`" } else { "`grad(v)` or `[[a, b], [c, d]]`" };
        self.with_rank(space, of, rank).ok_or_else(|| {
            let hint =
                if of.rank == Rank::Vector { "; a vector field `v` needs `vector = true`" } else { "" };
            format!(
                "`{}` takes {}, such as {example}, not {}{hint}",
                operator.name(),
                rank.name(),
                of.rank.name()
            )
        })
    }

    fn sum_of_products(&mut self, mut pair: impl FnMut(usize) -> [Number; 2]) -> Number {
        let products = [0, 1, 2].map(|k| {
            let [a, b] = pair(k);
            self.product_of(a, b)
        });
        products.into_iter().fold(self.zero().into(), |sum, product| self.sum_of(sum, product))
    }

    pub fn operate(
        &mut self,
        space: Space,
        operator: Operator,
        arguments: &[Quantity],
    ) -> Result<Quantity, String> {
        let (a, b) = (arguments[0], arguments[arguments.len() - 1]);
        let mut each =
            |f: fn(&mut Self, Number) -> Number| Quantity::from_fn(a.rank, |at| f(self, a.entry(at)));
        Ok(match operator {
            Operator::Real => each(|_, z| z.re.into()),
            Operator::Imaginary => each(|graph, z| z.im.unwrap_or_else(|| graph.zero()).into()),
            Operator::Conjugate => each(Self::conjugate),
            Operator::Argument if a.rank == Rank::Scalar => each(|graph, z| graph.argument(z).into()),
            Operator::Argument => return Err(format!("`arg` takes a scalar, not {}", a.rank.name())),
            Operator::Partial(axis) if axis >= space.dimension => {
                return Err(format!(
                    "this needs a {} axis, but the grid is {}D",
                    AXIS_NAMES[axis], space.dimension
                ));
            }
            Operator::Partial(axis) => a.map(|id| self.derivative(space, Derivative::Partial(axis), [id; 3])),
            Operator::Rate => {
                a.nodes().try_for_each(|id| self.require_rates(id))?;
                a.map(|id| self.derivative(space, Derivative::Rate, [id; 3]))
            }
            Operator::Gradient => self.gradient_of(space, a)?,
            Operator::Divergence if a.rank == Rank::Tensor => self.divergence_of_tensor(space, a),
            Operator::Divergence => {
                let flux = self.argument_of(space, operator, a, Rank::Vector)?;
                self.divergence_of(space, [0, 1, 2].map(|axis| flux.entry(axis))).into()
            }
            Operator::Laplacian => {
                let gradient = self.gradient_of(space, a)?;
                self.operate(space, Operator::Divergence, &[gradient])?
            }
            Operator::Dot => self.dot(space, a, b)?,
            Operator::Curl => self.curl(space, a)?,
            Operator::Cross => self.cross(space, a, b)?,
            Operator::Outer => {
                let [a, b] = [a, b].map(|of| self.argument_of(space, operator, of, Rank::Vector));
                let (a, b) = (a?, b?);
                self.tensor_of(|graph, i, j| graph.product_of(a.entry(i), b.entry(j)))
            }
            Operator::Transpose | Operator::Symmetric => {
                let (a, half) = (self.argument_of(space, operator, a, Rank::Tensor)?, self.constant(0.5));
                self.tensor_of(|graph, i, j| match (a.entry(3 * i + j), a.entry(3 * j + i)) {
                    (own, other) if operator == Operator::Transpose || own == other => other,
                    (own, other) => graph.sum_of(own, other).map(|sum| graph.times(half, sum)),
                })
            }
            Operator::Trace => {
                let (a, one) = (self.argument_of(space, operator, a, Rank::Tensor)?, self.constant(1.0));
                self.sum_of_products(|k| [a.entry(4 * k), one.into()]).into()
            }
        })
    }

    /// Sums over the last index of `a` and the first of `b`.
    pub(super) fn dot(&mut self, space: Space, a: Quantity, b: Quantity) -> Result<Quantity, String> {
        let [a, b] = [a, b].map(|of| match of.rank {
            Rank::Tensor => Ok(of),
            _ => self.argument_of(space, Operator::Dot, of, Rank::Vector),
        });
        let (a, b) = (a?, b?);
        Ok(match [a.rank, b.rank].map(|rank| rank == Rank::Tensor) {
            [false, false] => self.sum_of_products(|k| [a.entry(k), b.entry(k)]).into(),
            [false, true] => Quantity::from_fn(Rank::Vector, |j| {
                self.sum_of_products(|k| [a.entry(k), b.entry(3 * k + j)])
            }),
            [true, false] => Quantity::from_fn(Rank::Vector, |i| {
                self.sum_of_products(|k| [a.entry(3 * i + k), b.entry(k)])
            }),
            [true, true] => self
                .tensor_of(|graph, i, j| graph.sum_of_products(|k| [a.entry(3 * i + k), b.entry(3 * k + j)])),
        })
    }

    /// In 2D a scalar is the component across the plane.
    fn cross(&mut self, space: Space, a: Quantity, b: Quantity) -> Result<Quantity, String> {
        let zero = Number::from(self.zero());
        let in_space = |of: Quantity| match (of.rank, space.dimension) {
            (Rank::Vector, 2 | 3) => Ok([0, 1, 2].map(|axis| of.entry(axis))),
            (Rank::Scalar, 2) => Ok([zero, zero, of.entry(0)]),
            _ => Err("`cross` takes two vectors in 2D or 3D, or in 2D a vector and a scalar".to_owned()),
        };
        let (u, v) = (in_space(a)?, in_space(b)?);
        let component = |graph: &mut Self, axis: usize| {
            let [j, k] = [1, 2].map(|next| (axis + next) % 3);
            let (first, second) = (graph.product_of(u[j], v[k]), graph.product_of(u[k], v[j]));
            graph.difference_of(first, second)
        };
        Ok(if space.dimension == 2 && a.rank == b.rank {
            component(self, 2).into()
        } else {
            self.vector_of(space, component)
        })
    }

    fn slope(&mut self, space: Space, of: Number, axis: usize) -> Number {
        of.map(|id| if axis < space.dimension { self.gradient(space, id, axis) } else { self.zero() })
    }

    /// A radial component over the radius. At the centre that tends to its slope.
    fn over_radius(&mut self, space: Space, radial: Number) -> Number {
        radial.map(|id| {
            let slope = self.gradient(space, id, 0);
            if self.is_zero(id) { id } else { self.by_radius(id, slope) }
        })
    }

    fn gradient_of(&mut self, space: Space, of: Quantity) -> Result<Quantity, String> {
        match of.rank {
            Rank::Scalar => Ok(self.vector_of(space, |graph, axis| graph.slope(space, of.entry(0), axis))),
            Rank::Vector => Ok(self.tensor_of(|graph, i, j| match i == j && space.hoops().contains(&i) {
                true => graph.over_radius(space, of.entry(0)),
                false => graph.slope(space, of.entry(j), i),
            })),
            Rank::Tensor => {
                Err("a tensor has no gradient here; take that of a component, such as `S.xy`".to_owned())
            }
        }
    }

    fn divergence_of(&mut self, space: Space, flux: [Number; 3]) -> Number {
        self.by_parts(flux, |graph, flux| graph.derivative(space, Derivative::Divergence, flux))
    }

    pub(super) fn divergence_of_tensor(&mut self, space: Space, tensor: Quantity) -> Quantity {
        let zero = Number::from(self.zero());
        // The grid's divergence is in balance only with the grid's pull, so either both are exact or neither.
        let is_exact = !space.hoops().is_empty()
            && tensor.nodes().all(|id| !self.depends[id].on_fields() && self.is_continuous(id));
        Quantity::from_fn(Rank::Vector, |j| {
            let column =
                [0, 1, 2].map(|i| if i.max(j) < space.dimension { tensor.entry(3 * i + j) } else { zero });
            let divergence = self
                .divergence_of(space, column)
                .map(|id| if is_exact { self.settled(space, id) } else { id });
            let Some(hoop) = space.hoops().next().filter(|_| j == 0) else { return divergence };
            let inward = tensor.entry(4 * hoop).map(|hoop| self.pull_of_hoops(space, hoop, is_exact));
            self.difference_of(divergence, inward)
        })
    }

    /// What a `hoop` stress pulls inwards. With the grid's own divergence of the radial direction, a uniform stress is in balance.
    fn pull_of_hoops(&mut self, space: Space, hoop: NodeId, is_exact: bool) -> NodeId {
        if is_exact || self.is_zero(hoop) {
            let (curvature, quotient) =
                (self.constant(space.curvature()), self.over_radius(space, hoop.into()).re);
            return self.times(curvature, quotient);
        }
        let curvature = self.nodal(Nodal::Curvature, &[]);
        let pull = self.times(curvature, hoop);
        let has_central_element = |mesh: &Arc<Mesh>| {
            mesh.whole().lines[0].starts_at_centre() && (mesh.is_chosen(0) || mesh.is_high_order_along(0))
        };
        if !self.mesh.as_ref().is_none_or(has_central_element) {
            return pull;
        }
        // A basis function over the radius is not zero at the centre, so an element's quadrature has a term there. Summation by parts
        // makes that the slope of the centre's own basis function.
        let (centre, share) = (
            self.nodal(Nodal::CentreOfElement, &[]),
            self.constant(space.curvature() / (1.0 + space.curvature())),
        );
        let at_centre = self.times(centre, hoop);
        let slope = self.derivative(space, Derivative::Partial(0), [at_centre; 3]);
        let term = self.times(share, slope);
        self.minus(pull, term)
    }

    /// Whether `root` calls a function of this `kind`, or is a derivative of something that does.
    pub(super) fn calls(&self, root: NodeId, kind: Nodal) -> bool {
        let root = if let Node::Derivative(_, [of, ..]) = self.nodes[root] { of } else { root };
        self.below(root).into_iter().any(|id| match self.nodes[id] {
            Node::Apply(Operation::Read(call), _) => {
                self.data[usize::from(call.data)].nodal().is_some_and(|own| own.kind == kind)
            }
            _ => false,
        })
    }

    /// In 2D a scalar is the component across the plane.
    fn curl(&mut self, space: Space, of: Quantity) -> Result<Quantity, String> {
        let component = |graph: &mut Self, axis: usize| {
            let [j, k] = [1, 2].map(|next| (axis + next) % 3);
            let (first, second) = (graph.slope(space, of.entry(k), j), graph.slope(space, of.entry(j), k));
            graph.difference_of(first, second)
        };
        Ok(match (of.rank, space.dimension) {
            (Rank::Vector, 3) => self.vector_of(space, component),
            (Rank::Vector, 2) => component(self, 2).into(),
            (Rank::Scalar, 2) => {
                let [mut along_x, along_y] = [0, 1].map(|axis| self.slope(space, of.entry(0), axis));
                if !space.hoops().is_empty() {
                    let spreading = self.over_radius(space, of.entry(0));
                    along_x = self.sum_of(along_x, spreading);
                }
                let components = [along_y, along_x.map(|id| self.negated(id))];
                self.vector_of(space, |_, axis| components[axis])
            }
            _ => return Err("`curl` takes a vector in 2D or 3D, or in 2D a scalar".to_owned()),
        })
    }

    /// Both with one rank, if they can have that.
    pub(super) fn aligned(&mut self, space: Space, a: Quantity, b: Quantity) -> Option<[Quantity; 2]> {
        let rank = if a.rank as usize > b.rank as usize { a.rank } else { b.rank };
        Some([self.with_rank(space, a, rank)?, self.with_rank(space, b, rank)?])
    }

    /// A linear operation with a vector or a tensor among its `arguments`, or `abs`. `None` for any other.
    pub fn apply_to_tensors(
        &mut self,
        space: Space,
        operation: Operation,
        arguments: &[Quantity],
    ) -> Option<Quantity> {
        use Binary::{Add, Divide, Multiply, Subtract};
        let (a, b) = (arguments[0], arguments[arguments.len() - 1]);
        let (combine, [a, b]): (fn(&mut Self, Number, Number) -> Number, _) = match operation {
            Operation::Unary(Unary::Abs) if space.dimension > 1 || a.rank == Rank::Tensor => {
                return Some(self.size_of(a.entries()).into());
            }
            Operation::Unary(Unary::Negate) => return Some(a.map(|id| self.negated(id))),
            Operation::Binary(Add) => (Self::sum_of, self.aligned(space, a, b)?),
            Operation::Binary(Subtract) => (Self::difference_of, self.aligned(space, a, b)?),
            Operation::Binary(Multiply) if a.rank == Rank::Scalar || b.rank == Rank::Scalar => {
                (Self::product_of, [a, b])
            }
            Operation::Binary(Divide) if b.rank == Rank::Scalar => (Self::quotient_of, [a, b]),
            Operation::If => {
                let (holds, [a, b]) = (a.node()?, self.aligned(space, arguments[1], b)?);
                let choose = |graph: &mut Self, [a, b]: [NodeId; 2]| {
                    if a == b { a } else { graph.apply(Operation::If, &[holds, a, b]) }
                };
                return Some(Quantity::from_fn(a.rank, |at| {
                    self.by_parts([a.entry(at), b.entry(at)], choose)
                }));
            }
            _ => return None,
        };
        let rank = if a.rank == Rank::Scalar { b.rank } else { a.rank };
        Some(Quantity::from_fn(rank, |at| combine(self, a.entry(at), b.entry(at))))
    }
}

/// Why an `operation` does not take these `arguments`.
pub(super) fn misfit(operation: Operation, arguments: &[Quantity]) -> String {
    let ranks: Vec<Rank> = arguments.iter().map(|argument| argument.rank).collect();
    match (operation, &ranks[..]) {
        (
            Operation::Binary(Binary::Add | Binary::Subtract),
            [Rank::Scalar, Rank::Tensor] | [Rank::Tensor, Rank::Scalar],
        ) => "a tensor and a scalar cannot be added; multiply the scalar by `I`".to_owned(),
        (Operation::Binary(Binary::Add | Binary::Subtract), [Rank::Tensor, _] | [_, Rank::Tensor]) => {
            "a tensor and a vector cannot be added".to_owned()
        }
        (Operation::Binary(Binary::Add | Binary::Subtract), _) => {
            "a vector and a scalar cannot be added".to_owned()
        }
        _ => format!(
            "this does not take these {}; write `dot(v, w)` for a product, `abs(v)` for a length, and `v.x` for a component",
            if ranks.contains(&Rank::Tensor) { "tensors" } else { "vectors" }
        ),
    }
}
