//! Boundary conditions.

use super::{Coefficient, SharedFunction, closure};
use crate::grid::Side;

/// The condition on one side of a field. Where a `value` meets another kind, the value holds the shared nodes.
#[derive(Clone)]
pub struct Boundary<const D: usize> {
    pub(super) condition: Condition,
}

impl<const D: usize> Boundary<D> {
    /// Holds the field at `value(t, position)`: a Dirichlet condition.
    pub fn value(value: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        Self { condition: Condition::Value(closure::of_time_and_position(value)) }
    }

    /// Holds the field at a fixed value.
    pub fn constant(value: f64) -> Self {
        Self { condition: Condition::Value(Coefficient::Constant(value).function()) }
    }

    /// A wall that nothing crosses, by diffusion or with the flow.
    pub fn closed() -> Self {
        Self { condition: Condition::Inflow { rate: Coefficient::ZERO, slope: Coefficient::ZERO } }
    }

    /// Gives the outward normal derivative. The flow carries the field across such a side.
    pub fn derivative(derivative: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        Self { condition: Condition::derivative(varying(derivative)) }
    }

    /// `a u + b du/dn = g(t, position)`, with the outward normal derivative.
    pub fn robin(a: f64, b: f64, g: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        if b == 0.0 && a != 0.0 {
            return Self::value(move |t, position| g(t, position) / a);
        }
        Self {
            condition: Condition::Robin {
                a: Coefficient::Constant(a),
                b: Coefficient::Constant(b),
                g: varying(g),
            },
        }
    }

    /// `a u + b du/dn = g`, where `coefficients(t, position)` gives `[a, b, g]` and `b` is nowhere zero.
    pub fn varying_robin(coefficients: impl Fn(f64, [f64; D]) -> [f64; 3] + Send + Sync + 'static) -> Self {
        let coefficients = std::sync::Arc::new(coefficients);
        let [a, b, g] = [0, 1, 2].map(|part| {
            let coefficients = coefficients.clone();
            varying(move |t, position| coefficients(t, position)[part])
        });
        Self { condition: Condition::Robin { a, b, g } }
    }

    /// Gives the total flux into the domain, by diffusion and flow together, per area and time.
    pub fn inflow(inflow: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        Self { condition: Condition::Inflow { rate: varying(inflow), slope: Coefficient::ZERO } }
    }

    /// The inflow `coefficient * (ambient(t, position) - u)`, as in Newton's law of cooling.
    pub fn exchange(
        coefficient: f64,
        ambient: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let rate = varying(move |t, position| coefficient * ambient(t, position));
        Self { condition: Condition::Inflow { rate, slope: Coefficient::Constant(-coefficient) } }
    }

    /// An inflow that depends on the values of the problem's `N` fields, as radiation does.
    ///
    /// ```
    /// # use advecta::Boundary;
    /// let radiating = Boundary::<2>::nonlinear_inflow(|_t, _x, [temperature]| -5.67e-8 * temperature.powi(4));
    /// ```
    pub fn nonlinear_inflow<const N: usize>(
        inflow: impl Fn(f64, [f64; D], [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self { condition: Condition::NonlinearInflow(closure::of_solution(inflow)) }
    }
}

fn varying<const D: usize>(f: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Coefficient {
    Coefficient::Varying(closure::of_time_and_position(f))
}

#[derive(Clone)]
pub(crate) enum Condition {
    Value(SharedFunction),
    /// `a u + b du/dn = g`.
    Robin {
        a: Coefficient,
        b: Coefficient,
        g: Coefficient,
    },
    /// The inflow `rate + slope * u`. Only `rate` may read fields, and only other ones.
    Inflow {
        rate: Coefficient,
        slope: Coefficient,
    },
    NonlinearInflow(SharedFunction),
}

impl Condition {
    pub fn derivative(derivative: Coefficient) -> Self {
        Self::Robin { a: Coefficient::ZERO, b: Coefficient::Constant(1.0), g: derivative }
    }

    /// The data, as functions.
    pub fn functions(&self) -> Vec<SharedFunction> {
        match self {
            Self::Value(function) | Self::NonlinearInflow(function) => vec![function.clone()],
            Self::Robin { a, b, g } => vec![a.function(), b.function(), g.function()],
            Self::Inflow { rate, slope } => vec![rate.function(), slope.function()],
        }
    }

    /// The flux or derivative, if that is all that the condition gives.
    pub fn plain_flux(&self) -> Option<&Coefficient> {
        match self {
            Self::Robin { a: weight, g: flux, .. } | Self::Inflow { rate: flux, slope: weight } => {
                weight.is_zero().then_some(flux)
            }
            _ => None,
        }
    }
}

/// The sides that one stated condition covers.
#[derive(Clone)]
pub(crate) struct SideGroup {
    pub stated_for: Side,
    pub sides: Vec<Side>,
    pub condition: Condition,
}
