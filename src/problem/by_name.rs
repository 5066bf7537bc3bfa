//! The methods whose closures reach the fields by name and may fail. With them, a program can count its fields at run time.

use std::sync::Arc;

use super::fallible::{self, Part, Sight};
use super::{
    Advection, AxisFlux, Boundary, Coefficient, Condition, Diffusivity, Field, General, Initial, NamedPoint,
    NoiseTerm, Problem, Role, Roster, Rule, Scalar, Storage, Watched,
};
use crate::error::{ClosureError, Result};
use crate::grid::{Mesh, Side};

impl Problem {
    /// The problem of `fields` that have no equation as text.
    pub(crate) fn of_closures<const D: usize>(
        mesh: Arc<Mesh>,
        fields: Vec<Field<D>>,
        roster: Arc<Roster>,
    ) -> Result<Self> {
        let owned =
            |field: &Field<D>, part: Option<&Part<D>>| Some(part?.clone().owned_by(&field.draft.name));
        let source = fallible::of_parts(
            fields.iter().map(|field| owned(field, field.source.as_ref())).collect(),
            &roster,
        );
        let with_flux: Vec<_> =
            fields.iter().enumerate().filter(|(_, field)| !field.flux.is_empty()).collect();
        let mut general = General::default();
        for axis in (0..D).filter(|_| !with_flux.is_empty()) {
            let (mut rows, mut parts) = (Vec::new(), Vec::new());
            for &(number, field) in &with_flux {
                let part = owned(field, field.flux.get(axis));
                let function = fallible::of_parts(vec![part.clone()], &roster);
                general.watched.push(Watched { field: number, role: Role::Flux, function });
                rows.push((number, field.draft.advection == Advection::Limited));
                parts.push(part);
            }
            general.rows.fluxes.push(AxisFlux::of_closure(axis, rows, &fallible::of_parts(parts, &roster)));
        }
        Self::from_drafts(mesh, Field::drafts(fields, &roster), source, general, roster)
    }

    /// [`Self::with_integral`], by name.
    pub fn try_with_integral<const D: usize>(
        self,
        scalar: &Scalar,
        integrand: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Result<Self> {
        self.try_with_measure(scalar, Rule::Integral { side: None, is_mean: false }, integrand)
    }

    /// [`Self::with_integral_over`], by name.
    pub fn try_with_integral_over<const D: usize>(
        self,
        scalar: &Scalar,
        side: Side,
        integrand: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Result<Self> {
        self.try_with_measure(scalar, Rule::Integral { side: Some(side), is_mean: false }, integrand)
    }

    /// [`Self::with_mean`], by name.
    pub fn try_with_mean<const D: usize>(
        self,
        scalar: &Scalar,
        quantity: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Result<Self> {
        self.try_with_measure(scalar, Rule::Integral { side: None, is_mean: true }, quantity)
    }

    /// [`Self::with_value_at`], by name.
    pub fn try_with_value_at<const D: usize>(
        self,
        scalar: &Scalar,
        position: [f64; D],
        quantity: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Result<Self> {
        self.try_with_measure(scalar, Rule::At(position.to_vec()), quantity)
    }

    fn try_with_measure<const D: usize>(
        self,
        scalar: &Scalar,
        rule: Rule,
        quantity: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Result<Self> {
        self.mesh.require_dimension(D)?;
        let part = Part::new("the closure", quantity).owned_by(scalar.name());
        let part = if matches!(rule, Rule::Integral { side: Some(_), .. }) { part.on_side() } else { part };
        let function = fallible::of_parts(vec![Some(part)], &self.roster);
        self.with_scalar(scalar, rule, function, 0.0)
    }
}

/// These closures may fail, and reach the fields by name; see [`Problem::from_fields`].
impl<const D: usize> Field<D> {
    /// Sets its source, for [`Problem::from_fields`].
    ///
    /// ```
    /// # use advecta::Field;
    /// let fuel = Field::<2>::new("fuel").try_source(|p| match p["T"] {
    ///     kelvin if kelvin > 0.0 => Ok(-1e6 * (-8000.0 / kelvin).exp() * p["fuel"]),
    ///     kelvin => Err(format!("{kelvin} K is no temperature").into()),
    /// });
    /// ```
    pub fn try_source(
        mut self,
        source: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        self.source = Some(Part::new("the source", source));
        self
    }

    /// Adds `div(flux)` on the right of its equation, for [`Problem::from_fields`]. The rules of [`Problem::with_flux`] hold.
    pub fn try_flux(
        mut self,
        flux: impl Fn(&NamedPoint<'_, D>) -> Result<[f64; D], ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let flux = Arc::new(flux);
        let along = |axis: usize| {
            let flux = flux.clone();
            Part::new("the flux", move |p| Ok(flux(p)?[axis])).on_edges()
        };
        self.flux = (0..D).map(along).collect();
        self
    }

    /// [`Self::nonlinear_diffusion`], by name.
    pub fn try_nonlinear_diffusion<K: Diffusivity<D>>(
        self,
        k: impl Fn(&NamedPoint<'_, D>) -> Result<K, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        self.varying_diffusion(K::IS_MATRIX, k, |k, row, column| {
            Part::new("the diffusion coefficient", move |p| Ok(k(p)?.entry(row, column)))
                .on_edges()
                .seeing(Sight::Values)
        })
    }

    /// [`Self::capacity`], by name.
    pub fn try_capacity(
        mut self,
        capacity: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        self.draft.storage = Storage::capacity(Part::new("the capacity", capacity).seeing(Sight::Values));
        self
    }

    /// [`Self::storage`], by name.
    pub fn try_storage(
        mut self,
        stored: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        self.draft.storage = Storage::quantity(Part::new("the storage", stored).seeing(Sight::Values));
        self
    }

    /// [`Self::noise`], by name.
    pub fn try_noise(
        mut self,
        seed: u64,
        amplitude: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let amplitude = Part::new("the noise", amplitude).seeing(Sight::Values);
        self.draft.noise.push(NoiseTerm { seed, amplitude });
        self
    }

    /// [`Self::velocity_in_time`], with a closure that may fail.
    pub fn try_velocity_in_time(
        self,
        velocity: impl Fn(f64, [f64; D]) -> Result<[f64; D], ClosureError> + Send + Sync + 'static,
    ) -> Self {
        self.varying_velocity(velocity, |velocity, axis| {
            Part::new("the velocity", move |p| Ok(velocity(p.t, p.x)?[axis])).seeing(Sight::Time)
        })
    }

    /// [`Self::initial`], with a closure that may fail.
    pub fn try_initial(
        mut self,
        initial: impl Fn([f64; D]) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let part = Part::new("the initial value", move |p| initial(p.x));
        self.draft.initial = Some(Initial::Function(part.seeing(Sight::Position)));
        self
    }
}

/// These closures may fail; see [`Problem::from_fields`].
impl<const D: usize> Boundary<D> {
    /// [`Self::value`], with a closure that may fail.
    pub fn try_value(
        value: impl Fn(f64, [f64; D]) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let part = Part::new("the boundary value", move |p| value(p.t, p.x)).on_side();
        Self { condition: Condition::Value(part.seeing(Sight::Time)) }
    }

    /// [`Self::inflow`], with a closure that may fail.
    pub fn try_inflow(
        inflow: impl Fn(f64, [f64; D]) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let rate = Part::new("the inflow", move |p| inflow(p.t, p.x)).on_side().seeing(Sight::Time);
        Self { condition: Condition::Inflow { rate: Coefficient::Varying(rate), slope: Coefficient::ZERO } }
    }

    /// [`Self::nonlinear_inflow`], by name.
    pub fn try_nonlinear_inflow(
        inflow: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let part = Part::new("the inflow", inflow).on_side();
        Self { condition: Condition::NonlinearInflow(part.seeing(Sight::Values)) }
    }
}
