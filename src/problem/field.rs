//! One unknown function with its coefficients, initial data and boundary conditions.

use std::sync::Arc;

use super::fallible::Part;
use super::field_text::FieldText;
use super::model::{FieldDraft, Initial};
use super::{
    Advection, Boundary, Coefficient, Diffusivity, Roster, SharedFunction, Storage, Tensor, closure,
};
use crate::data::Samples;
use crate::error::{Error, Result};
use crate::grid::{Mesh, Side, leading};
use crate::noise;
use crate::reads::strictly;

/// One unknown of a [`Problem`](super::Problem) in `D` dimensions.
///
/// It needs an [equation](Self::equation) or a diffusion coefficient, initial data and a condition on every side; none has a default.
/// A field that neither diffuses nor flows needs no conditions.
#[derive(Clone)]
#[must_use]
pub struct Field<const D: usize> {
    pub(crate) draft: FieldDraft,
    pub(crate) equation: Option<String>,
    pub(crate) text: FieldText,
    pub(super) source: Option<Part<D>>,
    /// One for each axis, or none.
    pub(super) flux: Vec<Part<D>>,
}

impl<const D: usize> Field<D> {
    /// A field that results and messages call `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            draft: FieldDraft::new(name.into()),
            equation: None,
            text: FieldText::default(),
            source: None,
            flux: Vec::new(),
        }
    }

    /// Gives its equation as text, as a problem file does. It takes [`Problem::from_fields`](super::Problem::from_fields),
    /// or [`Problem::builder`](super::Problem::builder) if it has parameters, functions or scalars.
    ///
    /// The text holds all terms. Initial data, conditions, a scale and an exact solution are given as for any field, and an
    /// inflow is that of the flux as it is written.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let u = Field::new("u")
    ///     .equation("2*u_t = laplace(u)")
    ///     .initial(|[_]| 0.0)
    ///     .boundary(Side::All, Boundary::inflow(|_, _| 1.0));
    /// let problem = Problem::from_fields(Grid::uniform([0.0..=1.0], [10])?, [u])?;
    /// assert!((Simulation::new(problem).run_until(3.0)?.field("u")?.integral() - 3.0).abs() < 1e-6);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn equation(mut self, equation: impl Into<String>) -> Self {
        self.equation = Some(equation.into());
        self
    }

    /// Refuses what does not go with its own equation, or with that of another field.
    pub(crate) fn require_fit_for_equations(&self) -> Result<()> {
        let (draft, has_equation) = (&self.draft, self.equation.is_some());
        let has_closure = draft.initial.is_some()
            || draft.exact.is_some()
            || self.text.initial_rate.is_some()
            || !draft.boundaries.is_empty();
        if has_closure && (self.text.is_vector || self.text.is_complex) {
            let message = format!(
                "field `{}` has several parts, but data for one; give it `initial_formula`, `initial_rate_formula`, `exact_formula` and `condition`",
                draft.name
            );
            return Err(Error::at_key(format!("fields.{}", draft.name), message));
        }
        let terms = [
            (self.source.is_some(), "`try_source`"),
            (!self.flux.is_empty(), "`try_flux`"),
            (has_equation && draft.diffusion.is_some(), "`diffusion`"),
            (has_equation && !draft.velocity.is_empty(), "`velocity`"),
            (has_equation && !draft.storage.is_itself(), "`capacity`, `storage` or `algebraic`"),
            (has_equation && !draft.noise.is_empty(), "`noise`"),
        ];
        let Some((_, method)) = terms.into_iter().find(|&(is_given, _)| is_given) else { return Ok(()) };
        let (rival, remedy) = match has_equation {
            true => ("an `equation`", "write that term in the equation"),
            false => ("another field has an `equation`", "give this one an equation too"),
        };
        Err(Error::at_key(
            format!("fields.{}", draft.name),
            format!(
                "field `{}` has {method}, and {rival}; {remedy}, which can call a closure that `ProblemBuilder::function` has named",
                draft.name
            ),
        ))
    }

    pub(crate) fn roster(fields: &[Self], mesh: &Arc<Mesh>) -> Arc<Roster> {
        Roster::new(fields.iter().flat_map(Self::part_names).collect(), mesh)
    }

    /// Those of a problem that has one source and one flux for all its fields.
    pub(super) fn bare_drafts<const N: usize>(
        fields: [Self; N],
        roster: &Arc<Roster>,
    ) -> Result<Vec<FieldDraft>> {
        let is_whole = |field: &&Self| field.has_text() || field.source.is_some() || !field.flux.is_empty();
        match fields.iter().find(is_whole) {
            Some(Self { draft, .. }) => Err(Error::invalid(format!(
                "field `{}` has its own equation, formulas, source or flux, which takes `Problem::from_fields`",
                draft.name
            ))),
            None => Ok(Self::drafts(fields, roster)),
        }
    }

    /// Those of a problem. A capacity is on the time derivative of its own field, whose number is known only now.
    pub(crate) fn drafts(fields: impl IntoIterator<Item = Self>, roster: &Arc<Roster>) -> Vec<FieldDraft> {
        let mut drafts: Vec<FieldDraft> = fields.into_iter().map(|field| field.draft).collect();
        for draft in &mut drafts {
            let number = roster.names.iter().position(|name| *name == draft.name).unwrap_or_default();
            draft.enrol(roster);
            if let Storage::Terms(terms) = &mut draft.storage {
                terms.iter_mut().flat_map(|term| &mut term.column).for_each(|column| *column = number);
            }
        }
        drafts
    }

    /// Makes its equation `capacity(t, position, values) * u_t = ...`, as for a heat capacity.
    /// The closure reads the problem's `N` fields.
    pub fn capacity<const N: usize>(
        mut self,
        capacity: impl Fn(f64, [f64; D], [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.draft.storage = Storage::capacity(closure::of_solution(capacity));
        self
    }

    /// Makes its equation `d/dt stored(t, position, values) = ...`, which conserves that quantity.
    ///
    /// ```
    /// # use advecta::Field;
    /// let sorbing = Field::<1>::new("c").storage(|_t, _x, [c]| c + 2.0 * c / (1.0 + c));
    /// ```
    pub fn storage<const N: usize>(
        mut self,
        stored: impl Fn(f64, [f64; D], [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.draft.storage = Storage::quantity(closure::of_solution(stored));
        self
    }

    /// Adds `amplitude(t, position, values)` times unit white noise in space and time to its source, in Ito's sense.
    ///
    /// The noise depends only on the `seed`, the node and the number of the step, and needs a fixed step.
    ///
    /// ```
    /// # use advecta::Field;
    /// let population = Field::<2>::new("n").noise(7, |_t, _x, [n]| 0.1 * n.max(0.0).sqrt());
    /// ```
    pub fn noise<const N: usize>(
        mut self,
        seed: u64,
        amplitude: impl Fn(f64, [f64; D], [f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.draft.noise.push(super::NoiseTerm { seed, amplitude: closure::of_solution(amplitude) });
        self
    }

    /// Drops its time derivative: its equation becomes `0 = ...`, and is solved at each moment.
    /// Initial data are then only a first guess, and may be left out.
    pub fn algebraic(mut self) -> Self {
        self.draft.storage = Storage::Terms(Vec::new());
        self
    }

    /// Sets a constant diffusion coefficient, which may be zero.
    pub fn diffusion<K: Diffusivity<D>>(mut self, k: K) -> Self {
        self.draft.diffusion =
            Some(Tensor::from_fn(D, K::IS_MATRIX, |row, column| Coefficient::Constant(k.entry(row, column))));
        self
    }

    /// Sets a diffusion coefficient `k(position)`. It may jump, as between layers.
    pub fn diffusion_in_space<K: Diffusivity<D>>(
        self,
        k: impl Fn([f64; D]) -> K + Send + Sync + 'static,
    ) -> Self {
        self.varying_diffusion(K::IS_MATRIX, k, |k, row, column| {
            closure::of_position(move |x| k(x).entry(row, column))
        })
    }

    /// Sets a diffusion coefficient `k(t, position)`.
    pub fn diffusion_in_time<K: Diffusivity<D>>(
        self,
        k: impl Fn(f64, [f64; D]) -> K + Send + Sync + 'static,
    ) -> Self {
        self.varying_diffusion(K::IS_MATRIX, k, |k, row, column| {
            closure::of_time_and_position(move |t, x| k(t, x).entry(row, column))
        })
    }

    /// Sets a diffusion coefficient `k(t, position, values)` that reads the problem's `N` fields.
    ///
    /// ```
    /// # use advecta::Field;
    /// let porous = Field::<1>::new("u").nonlinear_diffusion(|_t, _x, [u]| 2.0 * u);
    /// ```
    pub fn nonlinear_diffusion<K: Diffusivity<D>, const N: usize>(
        self,
        k: impl Fn(f64, [f64; D], [f64; N]) -> K + Send + Sync + 'static,
    ) -> Self {
        self.varying_diffusion(K::IS_MATRIX, k, |k, row, column| {
            closure::of_solution(move |t, x, u| k(t, x, u).entry(row, column))
        })
    }

    pub(super) fn varying_diffusion<F>(
        mut self,
        is_matrix: bool,
        k: F,
        entry: impl Fn(Arc<F>, usize, usize) -> SharedFunction,
    ) -> Self {
        let k = Arc::new(k);
        let entry = |row, column| Coefficient::Varying(entry(k.clone(), row, column));
        self.draft.diffusion = Some(Tensor::from_fn(D, is_matrix, entry));
        self
    }

    /// Carries the field with a constant velocity: adds `div(v u)` on the left of its equation.
    pub fn velocity(mut self, velocity: [f64; D]) -> Self {
        self.draft.velocity = velocity.map(Coefficient::Constant).to_vec();
        self
    }

    /// Carries the field with the steady flow `velocity(position)`.
    pub fn velocity_in_space(self, velocity: impl Fn([f64; D]) -> [f64; D] + Send + Sync + 'static) -> Self {
        self.varying_velocity(velocity, |velocity, axis| closure::of_position(move |x| velocity(x)[axis]))
    }

    /// Carries the field with the flow `velocity(t, position)`.
    pub fn velocity_in_time(
        self,
        velocity: impl Fn(f64, [f64; D]) -> [f64; D] + Send + Sync + 'static,
    ) -> Self {
        self.varying_velocity(velocity, |velocity, axis| {
            closure::of_time_and_position(move |t, x| velocity(t, x)[axis])
        })
    }

    pub(super) fn varying_velocity<F>(
        mut self,
        velocity: F,
        component: impl Fn(Arc<F>, usize) -> SharedFunction,
    ) -> Self {
        let velocity = Arc::new(velocity);
        self.draft.velocity =
            (0..D).map(|axis| Coefficient::Varying(component(velocity.clone(), axis))).collect();
        self
    }

    /// Chooses how the velocity's flux is discretised.
    pub fn advection(mut self, advection: Advection) -> Self {
        self.draft.advection = advection;
        self
    }

    /// Sets the values at the start, as a function of position.
    pub fn initial(mut self, initial: impl Fn([f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        self.draft.initial = Some(Initial::Function(closure::of_position(initial)));
        self
    }

    /// Sets the values at the start to `initial(position, noise)`. The noise is uniform in `[0, 1)`,
    /// and is what `random(seed)` gives in a problem file.
    pub fn initial_with_noise(
        mut self,
        seed: u64,
        initial: impl Fn([f64; D], f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.draft.initial = Some(Initial::computed(move |mesh: &Mesh, values: &mut [f64]| {
            for ((node, value), index) in values.iter_mut().enumerate().zip(mesh.lattice.indices()) {
                let (x, noise) =
                    (leading(mesh.coordinates(index)), noise::uniform(seed, mesh.slab.whole_node(node)));
                *value = match strictly("`initial_with_noise`", |_| false, || initial(x, noise)) {
                    Err(error) if mesh.has_node(node) => return Err(error.to_string()),
                    value => value.unwrap_or(0.0),
                };
            }
            Ok(())
        }));
        self
    }

    /// Sets the values at the start, one for each node: x runs fastest, then y, then z.
    pub fn initial_values(mut self, values: impl Into<Vec<f64>>) -> Self {
        self.draft.initial = Some(Initial::of_values(values.into()));
        self
    }

    /// Sets the values at the start from an array that is indexed by z, y and x, less the axes that the grid lacks.
    ///
    /// Along a given axis it has a value for each node. Along a chosen one it may have any number, at even points from one end to the
    /// other, of which a periodic axis lacks the last. Smooth values are interpolated to high order, and rough ones by straight lines.
    pub fn initial_array<E: ndarray::Dimension>(mut self, values: ndarray::ArrayView<'_, f64, E>) -> Self {
        let (shape, values) =
            (values.shape().iter().rev().copied().collect(), values.iter().copied().collect());
        self.draft.initial =
            Some(Initial::Samples(Samples { shape, values, coordinates: Default::default() }.into()));
        self
    }

    /// Sets the condition on `side`, in place of any earlier one there.
    pub fn boundary(mut self, side: Side, boundary: Boundary<D>) -> Self {
        let side = side.canonical();
        self.draft.boundaries.retain(|(earlier, _)| *earlier != side);
        self.draft.boundaries.push((side, boundary.condition));
        self
    }

    /// Makes the tolerance relative to at least `scale`, for a field whose small values do not matter.
    /// By default it is relative to the field's largest magnitude, also when that has decayed by many decades.
    pub fn scale(mut self, scale: f64) -> Self {
        self.draft.scale = Some(scale);
        self
    }

    /// Gives the exact solution `exact(t, position)`, for [`State::error`](crate::State::error).
    pub fn exact(mut self, exact: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        self.draft.exact = Some(closure::of_time_and_position(exact));
        self
    }
}
