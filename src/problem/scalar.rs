//! Scalars for closures.

use std::sync::Arc;

use super::{Coefficient, Global, Point, Problem, Register, Rule, SharedFunction, closure};
use crate::error::{Error, Result};
use crate::grid::Side;

/// One number that is solved for with the fields: a tank's temperature, a total, a reading at a point.
///
/// Closures read a clone of it, and one of the `with_` methods of [`Problem`] says what it is. It serves one run at a time.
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
    register: Register,
}

impl Scalar {
    /// Results show it under this `name`.
    pub fn new(name: &str) -> Self {
        let register = Register::default();
        // A closure that reads it in a problem that does not define it is then refused.
        register.set(f64::NAN);
        Self { name: name.into(), register }
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Its value within a closure that was called with the time `t`. Only such closures may read it, since those of the
    /// position alone are called once. Outside of them, ask [`State::scalar`](crate::State::scalar).
    #[inline(always)]
    pub fn now(&self, _t: f64) -> f64 {
        self.register.get()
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
        Ok(problem.with_global(Global { is_scalar: false, ..global(&own, Rule::Value, of_time(rate), 0.0) }))
    }

    /// Makes `scalar` such that `residual(t)` is zero at all times. The first search starts at `guess`, which should be of its
    /// typical size even if it starts at zero.
    pub fn with_constraint(
        self,
        scalar: &Scalar,
        guess: f64,
        residual: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Self> {
        self.with_scalar(scalar, Rule::Root, of_time(residual), guess)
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
        self.with_scalar(scalar, rule, closure::of_point(quantity), 0.0)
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
            () if self.origin.is_some() => "a problem from a file has its scalars in that file",
            () if is_taken => "a field or another scalar has that name",
            () if name.is_empty() || name == "." || name.contains(|c: char| c == '/' || c.is_control()) => {
                "a result file could not hold that name"
            }
            () if !initial.is_finite() => "its first value is not finite",
            () => return Ok(self.with_global(global(scalar, rule, function, initial))),
        };
        Err(Error::at_key(format!("scalars.{name}"), format!("cannot add the scalar `{name}`: {objection}")))
    }

    fn with_global(self, global: Global) -> Self {
        Self { globals: self.globals.iter().cloned().chain([global]).collect(), ..self }
    }
}

fn global(scalar: &Scalar, rule: Rule, function: SharedFunction, initial: f64) -> Global {
    let (label, register) = (scalar.name.to_string(), scalar.register.clone());
    Global { label, is_scalar: true, rule, function, register, initial, scale: None, is_coupled: true }
}

fn of_time(f: impl Fn(f64) -> f64 + Send + Sync + 'static) -> SharedFunction {
    closure::of_time_and_position(move |t, _: [f64; 1]| f(t))
}
