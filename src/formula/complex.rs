//! Complex arithmetic in terms of real and imaginary parts. For real numbers it makes the nodes of real arithmetic.

use super::graph::{Graph, NodeId};
use super::operation::{Binary, FUNCTIONS, Operation, Unary};
use super::quantity::Number;

/// Up to this, a whole power is a product.
const HIGHEST_PRODUCT: f64 = 16.0;

impl Graph {
    fn both_parts(&mut self, number: Number) -> [NodeId; 2] {
        [number.re, number.im.unwrap_or_else(|| self.zero())]
    }

    /// Applies a real, linear `f` of some `numbers` to their real parts, and to their imaginary ones.
    pub fn by_parts<const N: usize>(
        &mut self,
        numbers: [Number; N],
        mut f: impl FnMut(&mut Self, [NodeId; N]) -> NodeId,
    ) -> Number {
        let parts = numbers.map(|number| self.both_parts(number));
        let is_complex = numbers.iter().any(|number| number.im.is_some());
        Number {
            re: f(self, parts.map(|[re, _]| re)),
            im: is_complex.then(|| f(self, parts.map(|[_, im]| im))),
        }
    }

    pub fn sum_of(&mut self, a: Number, b: Number) -> Number {
        self.by_parts([a, b], |graph, [a, b]| graph.plus(a, b))
    }

    pub fn difference_of(&mut self, a: Number, b: Number) -> Number {
        self.by_parts([a, b], |graph, [a, b]| graph.minus(a, b))
    }

    pub fn product_of(&mut self, a: Number, b: Number) -> Number {
        let (Some(a_im), Some(b_im)) = (a.im, b.im) else {
            let (real, other) = if a.im.is_none() { (a.re, b) } else { (b.re, a) };
            return other.map(|part| self.times(real, part));
        };
        let [rr, ii, ri, ir] =
            [(a.re, b.re), (a_im, b_im), (a.re, b_im), (a_im, b.re)].map(|(a, b)| self.times(a, b));
        Number { re: self.minus(rr, ii), im: Some(self.plus(ri, ir)) }
    }

    pub fn quotient_of(&mut self, a: Number, b: Number) -> Number {
        let (numerator, denominator) = match b.im {
            None => (a, b.re),
            Some(_) => {
                let conjugate = self.conjugate(b);
                (self.product_of(a, conjugate), self.square_of_size(&[b]))
            }
        };
        numerator.map(|part| self.over(part, denominator))
    }

    pub fn conjugate(&mut self, z: Number) -> Number {
        Number { im: z.im.map(|im| self.negated(im)), ..z }
    }

    pub fn argument(&mut self, z: Number) -> NodeId {
        let [re, im] = self.both_parts(z);
        self.binary(Binary::Atan2, im, re)
    }

    fn square_of_size(&mut self, entries: &[Number]) -> NodeId {
        let parts = entries.iter().flat_map(|entry| [Some(entry.re), entry.im]).flatten();
        let squares: Vec<NodeId> = parts.map(|part| self.times(part, part)).collect();
        squares.into_iter().fold(self.zero(), |sum, square| self.plus(sum, square))
    }

    /// The Euclidean norm of some `entries`.
    pub fn size_of(&mut self, entries: &[Number]) -> NodeId {
        let square = self.square_of_size(entries);
        let size = self.unary(Unary::Sqrt, square);
        self.squares.insert(size, square);
        size
    }

    /// An operation with a complex number among its `arguments`.
    pub fn apply_to_complex(&mut self, operation: Operation, arguments: &[Number]) -> Result<Number, String> {
        let (a, b) = (arguments[0], arguments[arguments.len().min(2) - 1]);
        Ok(match operation {
            Operation::Binary(Binary::Add) => self.sum_of(a, b),
            Operation::Binary(Binary::Subtract) => self.difference_of(a, b),
            Operation::Binary(Binary::Multiply) => self.product_of(a, b),
            Operation::Binary(Binary::Divide) => self.quotient_of(a, b),
            Operation::Binary(Binary::Power) => self.power_of(a, b),
            Operation::If if a.im.is_none() => {
                self.by_parts([b, arguments[2]], |graph, [b, c]| graph.apply(Operation::If, &[a.re, b, c]))
            }
            _ => {
                if let Operation::Unary(unary) = operation
                    && let Some(value) = self.function_of(unary, a)
                {
                    return Ok(value);
                }
                let name = FUNCTIONS.iter().find(|(_, known)| *known == operation);
                return Err(format!(
                    "{} does not take a complex number; take `re(...)`, `im(...)` or `abs(...)` of that",
                    name.map_or("this".to_owned(), |(name, _)| format!("`{name}`"))
                ));
            }
        })
    }

    /// The principal value.
    fn function_of(&mut self, function: Unary, z: Number) -> Option<Number> {
        use Unary::{Cos, Cosh, Exp, Sin, Sinh};
        let [a, b] = self.both_parts(z);
        let mut product = |[of_a, of_b]: [Unary; 2]| {
            let (a, b) = (self.unary(of_a, a), self.unary(of_b, b));
            self.times(a, b)
        };
        let [re, im] = match function {
            Exp => [[Exp, Cos], [Exp, Sin]].map(product),
            Sin => [[Sin, Cosh], [Cos, Sinh]].map(product),
            Sinh => [[Sinh, Cos], [Cosh, Sin]].map(product),
            Cosh => [[Cosh, Cos], [Sinh, Sin]].map(product),
            Cos => {
                let (re, im) = (product([Cos, Cosh]), product([Sin, Sinh]));
                [re, self.negated(im)]
            }
            Unary::Negate => [a, b].map(|part| self.negated(part)),
            Unary::Log => {
                let size = self.size_of(&[z]);
                [self.unary(Unary::Log, size), self.argument(z)]
            }
            Unary::Abs => return Some(self.size_of(&[z]).into()),
            Unary::Sqrt => {
                let half = self.constant(0.5);
                return Some(self.power_of(z, half.into()));
            }
            Unary::Tan | Unary::Tanh | Unary::Sech => {
                let above = match function {
                    Unary::Sech => self.constant(1.0).into(),
                    _ => self.function_of(if function == Unary::Tan { Sin } else { Sinh }, z)?,
                };
                let below = self.function_of(if function == Unary::Tan { Cos } else { Cosh }, z)?;
                return Some(self.quotient_of(above, below));
            }
            _ => return None,
        };
        Some(Number { re, im: Some(im) })
    }

    fn power_of(&mut self, base: Number, exponent: Number) -> Number {
        let (one, whole) = (Number::from(self.constant(1.0)), self.value_of(exponent.re));
        let whole = whole.filter(|n| exponent.im.is_none() && n.fract() == 0.0 && n.abs() <= HIGHEST_PRODUCT);
        if let Some(count) = whole {
            let power = (0..count.abs() as usize).fold(one, |power, _| self.product_of(power, base));
            return if count < 0.0 { self.quotient_of(one, power) } else { power };
        }
        // In polar form, zero to a real power is zero.
        let (size, angle, [p, q]) = (self.size_of(&[base]), self.argument(base), self.both_parts(exponent));
        let (log, turn) = (self.unary(Unary::Log, size), self.times(q, angle));
        let (spin, rest) = (self.times(q, log), self.times(p, angle));
        let phase = Number { re: self.negated(turn), im: Some(self.plus(spin, rest)) };
        let (factor, rotation) = (self.binary(Binary::Power, size, p), self.function_of(Unary::Exp, phase));
        self.product_of(factor.into(), rotation.expect("`exp` takes a complex number"))
    }
}
