//! Scalars for closures.

use std::sync::{Arc, Once};

use super::traced::trace;
use super::{Coefficient, Global, Point, Problem, Register, Rule, SharedFunction, closure};
use crate::error::{Error, Result};
use crate::grid::Side;
use crate::reads::note_scalar;

/// One number that is solved for with the fields: a tank's temperature, a total, a reading at a point.
///
/// One of the `with_` methods of [`Problem`] says what it is, or [an equation](crate::ProblemBuilder::scalar). A closure reads a clone of it
/// with [`Self::now`], or by name as `p["bath"]`. It serves one run at a time.
///
/// ```
/// use advecta::{Point, Scalar, prelude::*};
///
/// // A sheet takes up solute from a stirred bath of its own volume.
/// let [bath, uptake] = ["bath", "uptake"].map(Scalar::new);
/// let (outside, gained) = (bath.clone(), uptake.clone());
/// let u = Field::new("u")
///     .diffusion(1.0)
///     .initial(|_| 0.0)
///     .boundary(Side::XMin, Boundary::closed())
///     .boundary(Side::XMax, Boundary::value(move |t, _| outside.now(t)));
/// let left = bath.clone();
/// let problem = Problem::new(Grid::uniform([0.0..=1.0], [200])?, [u], |_| [0.0])?
///     .with_integral(&uptake, |p: &Point<1, 1>| p.u[0])?
///     .with_constraint(&bath, 1.0, move |t| left.now(t) + gained.now(t) - 1.0)?;
/// assert!((Simulation::new(problem).run_until(0.1)?.scalar("bath")? - 0.7236).abs() < 1e-4);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scalar {
    name: Arc<str>,
    pub(crate) register: Register,
    pub(crate) scale: Option<f64>,
}

impl From<&str> for Scalar {
    fn from(name: &str) -> Self {
        Self::new(name)
    }
}

impl From<&Scalar> for Scalar {
    fn from(scalar: &Scalar) -> Self {
        scalar.clone()
    }
}

impl Scalar {
    /// Results show it under this `name`.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), register: Register::default(), scale: None }
    }

    /// Makes the tolerance relative to at least `scale`, as [`Field::scale`](crate::Field::scale) does.
    #[must_use]
    pub fn scale(self, scale: f64) -> Self {
        Self { scale: Some(scale), ..self }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Its value within a closure of the problem that was called with the time `t`, or within one that is shown a state.
    /// A run refuses any other closure that reads it, and a scalar that the problem does not have. Elsewhere it is the last value
    /// that a run has given it, or NaN before any: ask [`State::scalar`](crate::State::scalar).
    #[inline(always)]
    pub fn now(&self, _t: f64) -> f64 {
        if note_scalar(&self.name, self.register.id()) || self.register.has_served() {
            self.register.get()
        } else {
            self.unheard()
        }
    }

    #[cold]
    fn unheard(&self) -> f64 {
        static WARNING: Once = Once::new();
        WARNING.call_once(|| log::warn!("the scalar `{}` has no value before a run", self.name));
        f64::NAN
    }
}

impl Problem {
    /// Gives `scalar` the time derivative `rate(t)`, from its `initial` value on.
    pub fn with_ode(
        self,
        scalar: &Scalar,
        initial: f64,
        rate: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        let rule = Rule::Evolves { rate: self.globals.len() + 1 };
        let problem = self.with_scalar(scalar, rule, Coefficient::ZERO.function(), initial)?;
        let own = Scalar::new(&format!("{}_t", scalar.name));
        let rate = problem.traced(scalar, of_time(rate));
        Ok(problem.with_global(Global { is_scalar: false, ..global(&own, Rule::Value, rate, 0.0) }))
    }

    /// Makes `scalar` such that `residual(t)` is zero at all times. The first search starts at `guess`, which should be of its
    /// typical size even if it starts at zero.
    pub fn with_constraint(
        self,
        scalar: &Scalar,
        guess: f64,
        residual: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        let residual = self.traced(scalar, of_time(residual));
        self.with_scalar(scalar, Rule::Root, residual, guess)
    }

    /// Makes `scalar` the integral of `integrand` over the domain.
    pub fn with_integral<const D: usize, const N: usize>(
        self,
        scalar: &Scalar,
        integrand: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.with_measure(scalar, Rule::Integral { side: None, is_mean: false }, integrand)
    }

    /// Makes `scalar` the integral of `integrand` over a `side`.
    pub fn with_integral_over<const D: usize, const N: usize>(
        self,
        scalar: &Scalar,
        side: Side,
        integrand: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.with_measure(scalar, Rule::Integral { side: Some(side), is_mean: false }, integrand)
    }

    /// Makes `scalar` the mean of `quantity` over the domain.
    pub fn with_mean<const D: usize, const N: usize>(
        self,
        scalar: &Scalar,
        quantity: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.with_measure(scalar, Rule::Integral { side: None, is_mean: true }, quantity)
    }

    /// Makes `scalar` the value of `quantity` at a fixed `position`.
    pub fn with_value_at<const D: usize, const N: usize>(
        self,
        scalar: &Scalar,
        position: [f64; D],
        quantity: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.with_measure(scalar, Rule::At(position.to_vec()), quantity)
    }

    fn with_measure<const D: usize, const N: usize>(
        self,
        scalar: &Scalar,
        rule: Rule,
        quantity: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.mesh.require_dimension(D)?;
        if N != self.fields.len() {
            let (name, count) = (&scalar.name, self.fields.len());
            return Err(Error::invalid(format!(
                "the closure of `{name}` takes the values of {N} fields, but the problem has {count}"
            )));
        }
        let quantity = self.traced(scalar, closure::of_point(quantity));
        self.with_scalar(scalar, rule, quantity, 0.0)
    }

    fn traced(&self, scalar: &Scalar, closure: SharedFunction) -> SharedFunction {
        trace(closure, &self.roster, format!("the closure of `{}`", scalar.name))
    }

    pub(super) fn with_scalar(
        self,
        scalar: &Scalar,
        rule: Rule,
        function: SharedFunction,
        initial: f64,
    ) -> Result<Self> {
        let name = &*scalar.name;
        let is_taken = self.fields.iter().any(|field| field.name == name)
            || self.scalars().any(|(taken, _)| taken == name);
        let objection = match () {
            () if self.file().is_some() => "a problem from a file has its scalars in that file",
            () if is_taken => "a field or another scalar has that name",
            () if name.is_empty() || name == "." || name.contains(|c: char| c == '/' || c.is_control()) => {
                "a result file could not hold that name"
            }
            () if !initial.is_finite() => "its first value is not finite",
            () if scalar.scale.is_some_and(|scale| !(scale > 0.0 && scale.is_finite())) => {
                "its scale is not a positive number"
            }
            () => return Ok(self.with_global(global(scalar, rule, function, initial))),
        };
        Err(Error::at_key(format!("scalars.{name}"), format!("cannot add the scalar `{name}`: {objection}")))
    }

    /// Its closure may read any scalar, so those that had a formula of their own are solved for too.
    fn with_global(self, global: Global) -> Self {
        let earlier = self.globals.iter().map(|earlier| Global { is_coupled: true, ..earlier.clone() });
        Self { globals: earlier.chain([global]).collect(), ..self }
    }
}

fn global(scalar: &Scalar, rule: Rule, function: SharedFunction, initial: f64) -> Global {
    let (label, register) = (scalar.name.to_string(), scalar.register.clone());
    Global {
        label,
        is_scalar: true,
        rule,
        function,
        register,
        initial,
        scale: scalar.scale,
        is_coupled: true,
    }
}

fn of_time(f: impl Fn(f64) -> f64 + Send + Sync + 'static) -> SharedFunction {
    closure::of_time_and_position(move |t, _: [f64; 1]| f(t))
}
