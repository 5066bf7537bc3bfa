//! The shape of each function of one argument over an interval: its range, its slope and where it is not smooth.

use std::f64::consts::{FRAC_2_SQRT_PI, FRAC_PI_2, PI, TAU};

use super::operation::{Operation, Unary};
use super::special::digamma;
use crate::problem::Interval;

/// Where the gamma function is least for a positive argument (NIST DLMF 5.4, table 5.4.1).
const GAMMA_MINIMUM: f64 = 1.461_632_144_968_362;

/// The lengths over which a function is smooth, beside 1 for the exponential. They follow the distance of the poles
/// of `tanh` from the real axis, and two samples a period.
const SIGMOID_LENGTH: f64 = 0.5;
const WAVE_LENGTH: f64 = 0.6;

/// That share of the way to a pole.
const POLE_SHARE: f64 = 0.35;

pub(super) struct Shape {
    pub range: Interval,
    /// The largest magnitude of the derivative, which is infinite at a jump.
    pub slope: f64,
    pub flaw: Flaw,
}

/// What may make an operation rough.
#[derive(Clone, Copy)]
pub(super) enum Flaw {
    None,
    Jump,
    Kink,
    /// An argument that moves by several times this length.
    Steep(f64),
    /// The same, near a point where the function stays bounded.
    Cusp(f64),
}

impl Shape {
    /// That of a function which is constant between its jumps.
    pub fn of_steps(range: Interval) -> Self {
        let (slope, flaw) = if range.width() > 0.0 { (f64::INFINITY, Flaw::Jump) } else { (0.0, Flaw::None) };
        Self { range, slope, flaw }
    }
}

/// The length over which a function with a pole or a cusp at this distance is smooth.
pub(super) fn near_pole(distance: f64) -> f64 {
    POLE_SHARE * distance
}

/// Whether `a` holds a point `phase + k * period`.
fn meets(a: Interval, phase: f64, period: f64) -> bool {
    !a.width().is_finite() || ((a.high - phase) / period).floor() >= ((a.low - phase) / period).ceil()
}

impl Unary {
    pub fn shape(self, a: Interval) -> Shape {
        let value = |a: f64| Operation::Unary(self).value([a; 3], &[]);
        let within =
            |from: f64, to: f64| Interval::hull([a.low, a.high].map(|end| value(end.clamp(from, to))));
        let monotone = || Interval::hull([value(a.low), value(a.high)]);
        let turning_at = |point: f64| Interval::hull([a.low, a.high, point.clamp(a.low, a.high)].map(value));
        let wave = |crest: f64| {
            let reaches = |phase: f64, extreme: f64| if meets(a, phase, TAU) { Some(extreme) } else { None };
            let ends = monotone();
            Interval {
                low: reaches(crest + PI, -1.0).unwrap_or(ends.low),
                high: reaches(crest, 1.0).unwrap_or(ends.high),
            }
        };
        let (least, inside_unit) = (a.distance_to(0.0), (1.0 - a.magnitude()).max(0.0));
        let above = |point: f64| (a.low - point).max(0.0);
        let (range, slope, flaw) = match self {
            Self::Sign | Self::Heaviside | Self::Floor | Self::Ceil | Self::Round => {
                return Shape::of_steps(monotone());
            }
            Self::Not => return Shape::of_steps(turning_at(0.0)),
            Self::Negate => (monotone(), 1.0, Flaw::None),
            Self::Abs => {
                (turning_at(0.0), 1.0, if a.low < 0.0 && a.high >= 0.0 { Flaw::Kink } else { Flaw::None })
            }
            Self::Sqrt => {
                (within(0.0, f64::INFINITY), 0.5 / above(0.0).sqrt(), Flaw::Cusp(near_pole(above(0.0))))
            }
            Self::Cbrt => (monotone(), least.cbrt().powi(-2) / 3.0, Flaw::Cusp(near_pole(least))),
            Self::Exp | Self::Expm1 => (monotone(), a.high.exp(), Flaw::Steep(1.0)),
            Self::Log | Self::Log2 | Self::Log10 => (
                within(0.0, f64::INFINITY),
                value(std::f64::consts::E) / above(0.0),
                Flaw::Steep(near_pole(above(0.0))),
            ),
            Self::Log1p => {
                (within(-1.0, f64::INFINITY), above(-1.0).recip(), Flaw::Steep(near_pole(above(-1.0))))
            }
            Self::Sin => (wave(FRAC_PI_2), 1.0, Flaw::Steep(WAVE_LENGTH)),
            Self::Cos => (wave(0.0), 1.0, Flaw::Steep(WAVE_LENGTH)),
            Self::Tan => {
                let range = if meets(a, FRAC_PI_2, PI) { Interval::ALL } else { monotone() };
                (
                    range,
                    1.0 + range.magnitude().powi(2),
                    Flaw::Steep(near_pole(range.magnitude().recip().atan())),
                )
            }
            Self::Asin | Self::Acos => {
                (within(-1.0, 1.0), inside_unit.sqrt().recip(), Flaw::Cusp(near_pole(inside_unit)))
            }
            Self::Atanh => (within(-1.0, 1.0), inside_unit.recip(), Flaw::Steep(near_pole(inside_unit))),
            Self::Acosh => {
                (within(1.0, f64::INFINITY), above(1.0).sqrt().recip(), Flaw::Cusp(near_pole(above(1.0))))
            }
            Self::Atan => (monotone(), least.hypot(1.0).powi(-2), Flaw::Steep(near_pole(least.hypot(1.0)))),
            Self::Asinh => (monotone(), least.hypot(1.0).recip(), Flaw::Steep(near_pole(least.hypot(1.0)))),
            Self::Sinh => (monotone(), a.magnitude().cosh(), Flaw::Steep(1.0)),
            Self::Cosh => (turning_at(0.0), a.magnitude().sinh(), Flaw::Steep(1.0)),
            Self::Tanh => (monotone(), least.cosh().powi(-2), Flaw::Steep(SIGMOID_LENGTH)),
            Self::Sech => (turning_at(0.0), least.cosh().recip(), Flaw::Steep(SIGMOID_LENGTH)),
            Self::Erf | Self::Erfc => {
                (monotone(), FRAC_2_SQRT_PI * (-least * least).exp(), Flaw::Steep(SIGMOID_LENGTH))
            }
            Self::Gamma if a.low > 0.0 => {
                let (range, rate) =
                    (turning_at(GAMMA_MINIMUM), Interval::hull([a.low, a.high].map(digamma)).magnitude());
                (range, range.high * rate, Flaw::Steep(near_pole(a.low).min(rate.recip())))
            }
            Self::BesselJ0 | Self::BesselJ1 => (around_middle(a, 1.0, value), 1.0, Flaw::Steep(WAVE_LENGTH)),
            Self::BesselY0 | Self::BesselY1 if a.low > 0.0 => {
                let slope = 1.0 + a.low.powi(-2);
                (around_middle(a, slope, value), slope, Flaw::Steep(near_pole(a.low).min(WAVE_LENGTH)))
            }
            // Between two poles the gamma function keeps its sign, and its magnitude is convex.
            Self::Gamma if !meets(a, 0.0, 1.0) => {
                let rate = Interval::hull([a.low, a.high].map(digamma)).magnitude();
                let slope = monotone().magnitude() * rate;
                (around_middle(a, slope, value), slope, Flaw::Steep(near_pole(rate.recip())))
            }
            Self::Gamma | Self::Digamma | Self::BesselY0 | Self::BesselY1 => {
                (Interval::ALL, f64::INFINITY, Flaw::Steep(0.0))
            }
        };
        Shape { range, slope, flaw }
    }
}

/// The range of a function by the mean value theorem.
fn around_middle(a: Interval, slope: f64, value: impl Fn(f64) -> f64) -> Interval {
    let (middle, reach) = (value(a.low.midpoint(a.high)), slope * a.width() / 2.0);
    Interval::hull([middle - reach, middle + reach])
}
