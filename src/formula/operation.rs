//! The operations of a formula, each as a loop over a block.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Unary(Unary),
    Binary(Binary),
    If,
    /// Becomes a leaf of the graph once its seed is known.
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[rustfmt::skip]
pub(super) enum Unary {
    Negate, Not, Abs, Sign, Floor, Sqrt, Exp, Log, Log10, Erf, Erfc,
    Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[rustfmt::skip]
pub(super) enum Binary {
    Add, Subtract, Multiply, Divide, Power, Min, Max, Atan2,
    Less, LessOrEqual, Greater, GreaterOrEqual, Equal, NotEqual, And, Or,
    /// A slope times a change, or zero where there is no finite slope.
    Chain,
}

pub(super) const FUNCTIONS: [(&str, Operation); 23] = [
    ("sin", Operation::Unary(Unary::Sin)),
    ("cos", Operation::Unary(Unary::Cos)),
    ("tan", Operation::Unary(Unary::Tan)),
    ("asin", Operation::Unary(Unary::Asin)),
    ("acos", Operation::Unary(Unary::Acos)),
    ("atan", Operation::Unary(Unary::Atan)),
    ("atan2", Operation::Binary(Binary::Atan2)),
    ("sinh", Operation::Unary(Unary::Sinh)),
    ("cosh", Operation::Unary(Unary::Cosh)),
    ("tanh", Operation::Unary(Unary::Tanh)),
    ("exp", Operation::Unary(Unary::Exp)),
    ("log", Operation::Unary(Unary::Log)),
    ("log10", Operation::Unary(Unary::Log10)),
    ("sqrt", Operation::Unary(Unary::Sqrt)),
    ("abs", Operation::Unary(Unary::Abs)),
    ("sign", Operation::Unary(Unary::Sign)),
    ("floor", Operation::Unary(Unary::Floor)),
    ("min", Operation::Binary(Binary::Min)),
    ("max", Operation::Binary(Binary::Max)),
    ("erf", Operation::Unary(Unary::Erf)),
    ("erfc", Operation::Unary(Unary::Erfc)),
    ("if", Operation::If),
    ("random", Operation::Random),
];

/// An argument over a block: the same at every point, or one value a point.
#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    Uniform(f64),
    Varying(&'a [f64]),
}

impl Input<'_> {
    /// Writes `f` of each value.
    #[inline(always)]
    pub fn map(self, out: &mut [f64], f: impl Fn(f64) -> f64) {
        match self {
            Self::Uniform(a) => out.fill(f(a)),
            Self::Varying(a) => out.iter_mut().zip(a).for_each(|(out, &a)| *out = f(a)),
        }
    }

    #[inline(always)]
    fn zip(self, other: Self, out: &mut [f64], f: impl Fn(f64, f64) -> f64) {
        match (self, other) {
            (Self::Uniform(a), b) => b.map(out, |b| f(a, b)),
            (a, Self::Uniform(b)) => a.map(out, |a| f(a, b)),
            (Self::Varying(a), Self::Varying(b)) => {
                out.iter_mut().zip(a).zip(b).for_each(|((out, &a), &b)| *out = f(a, b));
            }
        }
    }

    /// Overwrites `out` with this input where `condition` holds.
    #[inline(always)]
    fn blend(self, condition: &[f64], out: &mut [f64]) {
        let places = out.iter_mut().zip(condition);
        match self {
            Self::Uniform(a) => places.for_each(|(out, &holds)| *out = if holds != 0.0 { a } else { *out }),
            Self::Varying(a) => {
                places.zip(a).for_each(|((out, &holds), &a)| *out = if holds != 0.0 { a } else { *out })
            }
        }
    }
}

impl Operation {
    pub fn arity(self) -> usize {
        match self {
            Self::Unary(_) | Self::Random => 1,
            Self::Binary(_) => 2,
            Self::If => 3,
        }
    }

    /// Whether the result can jump although the arguments do not. `abs(x)/x` is a common way to write a step.
    pub fn may_jump(self) -> bool {
        use Binary::{Add, Divide, Max, Min, Multiply, Power, Subtract};
        match self {
            Self::Unary(unary) => matches!(unary, Unary::Not | Unary::Sign | Unary::Floor | Unary::Abs),
            Self::Binary(binary) => !matches!(binary, Add | Subtract | Multiply | Divide | Power | Min | Max),
            Self::If | Self::Random => true,
        }
    }

    /// Writes the result for a block. Inputs past the arity are ignored.
    #[inline(always)]
    pub fn apply(self, [a, b, c]: [Input<'_>; 3], out: &mut [f64]) {
        match (self, a) {
            (Self::Unary(unary), _) => unary.apply(a, out),
            (Self::Binary(binary), _) => binary.apply(a, b, out),
            (Self::If, Input::Uniform(holds)) => (if holds != 0.0 { b } else { c }).map(out, |value| value),
            (Self::If, Input::Varying(condition)) => {
                c.map(out, |value| value);
                b.blend(condition, out);
            }
            (Self::Random, _) => unreachable!("the scope turns `random` into a leaf"),
        }
    }
}

#[inline(always)]
fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
}

impl Unary {
    #[inline(always)]
    fn apply(self, a: Input<'_>, out: &mut [f64]) {
        match self {
            Self::Negate => a.map(out, |a| -a),
            Self::Not => a.map(out, |a| truth(a == 0.0)),
            Self::Abs => a.map(out, f64::abs),
            Self::Sign => a.map(out, |a| if a == 0.0 { 0.0 } else { a.signum() }),
            Self::Floor => a.map(out, f64::floor),
            Self::Sqrt => a.map(out, f64::sqrt),
            Self::Exp => a.map(out, f64::exp),
            Self::Log => a.map(out, f64::ln),
            Self::Log10 => a.map(out, f64::log10),
            Self::Erf => a.map(out, libm::erf),
            Self::Erfc => a.map(out, libm::erfc),
            Self::Sin => a.map(out, f64::sin),
            Self::Cos => a.map(out, f64::cos),
            Self::Tan => a.map(out, f64::tan),
            Self::Asin => a.map(out, f64::asin),
            Self::Acos => a.map(out, f64::acos),
            Self::Atan => a.map(out, f64::atan),
            Self::Sinh => a.map(out, f64::sinh),
            Self::Cosh => a.map(out, f64::cosh),
            Self::Tanh => a.map(out, f64::tanh),
        }
    }
}

impl Binary {
    #[inline(always)]
    fn apply(self, a: Input<'_>, b: Input<'_>, out: &mut [f64]) {
        match self {
            Self::Add => a.zip(b, out, |a, b| a + b),
            Self::Subtract => a.zip(b, out, |a, b| a - b),
            Self::Multiply => a.zip(b, out, |a, b| a * b),
            Self::Chain => a.zip(b, out, |a, b| if (a * b).is_finite() { a * b } else { 0.0 }),
            Self::Divide => a.zip(b, out, |a, b| a / b),
            Self::Power => a.zip(b, out, f64::powf),
            // Unlike `f64::min` and `f64::max`, these do not hide a NaN.
            Self::Min => a.zip(b, out, |a, b| if a < b || a.is_nan() { a } else { b }),
            Self::Max => a.zip(b, out, |a, b| if a > b || a.is_nan() { a } else { b }),
            Self::Atan2 => a.zip(b, out, f64::atan2),
            Self::Less => a.zip(b, out, |a, b| truth(a < b)),
            Self::LessOrEqual => a.zip(b, out, |a, b| truth(a <= b)),
            Self::Greater => a.zip(b, out, |a, b| truth(a > b)),
            Self::GreaterOrEqual => a.zip(b, out, |a, b| truth(a >= b)),
            Self::Equal => a.zip(b, out, |a, b| truth(a == b)),
            Self::NotEqual => a.zip(b, out, |a, b| truth(a != b)),
            Self::And => a.zip(b, out, |a, b| truth(a != 0.0 && b != 0.0)),
            Self::Or => a.zip(b, out, |a, b| truth(a != 0.0 || b != 0.0)),
        }
    }
}
