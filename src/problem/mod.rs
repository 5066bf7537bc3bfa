//! What to solve: fields with their coefficients and boundaries, and the source that couples them.

mod advection;
mod boundary;
mod by_name;
mod closure;
mod closure_rate;
mod coefficient;
mod derived;
mod descent;
mod enclosure;
mod fallible;
mod field;
mod field_text;
mod function;
mod general;
mod global;
mod line;
mod measured;
mod model;
mod moving;
mod named_point;
mod partials;
mod passive;
mod pointwise;
mod posedness;
mod product;
mod profiles;
mod roster;
mod scalar;
mod sites;
mod survey;
mod traced;

use std::fmt;
use std::sync::Arc;

pub use advection::Advection;
pub use boundary::Boundary;
pub(crate) use boundary::{Condition, SideGroup};
pub use closure::Point;
pub(crate) use closure_rate::rate_of_closure;
pub use coefficient::Diffusivity;
pub(crate) use coefficient::{Coefficient, Tensor};
pub(crate) use derived::{Array, Derived, Quoted};
pub(crate) use descent::{Descent, Purpose};
pub(crate) use enclosure::{
    Course, Enclosure, Enclosures, Interval, Place, Region, Roughness, Scrutiny, ShortVec,
};
pub use field::Field;
pub(crate) use function::{
    Arguments, Block, Function, Indicator, Kernel, Needs, Sampler, SharedFunction, Strided, Usage,
};
pub(crate) use general::{
    AxisFlux, Balance, Equation, General, Inner, Reads, Role, Storage, StorageTerm, Watched,
};
pub(crate) use global::{Claim, Global, Register, Rule};
pub(crate) use line::Line;
pub(crate) use measured::{Measured, Reach};
pub(crate) use model::{FieldDraft, FieldModel, Initial, NEEDS_GIVEN_AXES, NoiseTerm, require_storable_name};
pub use named_point::{FieldKey, NamedPoint};
pub(crate) use partials::{Argument, Partial, Partials, difference_step, finite_or_zero};
pub(crate) use passive::PLACEHOLDER;
pub(crate) use pointwise::{Pointwise, Sample};
pub(crate) use product::product;
pub(crate) use profiles::Profiles;
pub(crate) use roster::Roster;
pub use scalar::Scalar;
pub(crate) use sites::Sites;
pub(crate) use survey::SURVEY_INTERVALS;
pub(crate) use traced::Tracer;

use self::traced::trace;
use crate::error::{Error, Location, Result};
use crate::grid::{EmbeddedBoundary, Grid, Layout, Mesh};

/// The equations `u_t + div(v u) = div(K grad u) + f(t, x, u, grad u)` for one or more fields on a grid, or with
/// [any flux](Self::with_flux) and [any storage](Field::storage).
///
/// Clones share their data.
#[derive(Clone)]
pub struct Problem {
    pub(crate) mesh: Arc<Mesh>,
    pub(crate) fields: Arc<[FieldModel]>,
    /// Gives `f` for all fields at once.
    pub(crate) source: SharedFunction,
    /// Present if some equation is not of the form above. Then all fields are solved for together.
    pub(crate) general: Option<Arc<General>>,
    pub(crate) globals: Arc<[Global]>,
    pub(crate) derived: Arc<Derived>,
    pub(crate) measured: Arc<Measured>,
    pub(crate) roster: Arc<Roster>,
    pub(crate) origin: Option<Arc<dyn Origin>>,
    /// Whether all data are taken at single points, as in the runs of format 1.
    pub(crate) is_sampled: bool,
}

impl Problem {
    /// A problem whose `source` returns `f` for each field, in the order of `fields`.
    ///
    /// A closure that uses local variables needs `move`.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let grid = Grid::uniform([0.0..=1.0], [100])?;
    /// let u = Field::new("u")
    ///     .diffusion(0.01)
    ///     .initial(|[x]| x * (1.0 - x))
    ///     .boundary(Side::All, Boundary::constant(0.0));
    /// let burgers = Problem::new(grid, [u], |p| [-p.u[0] * p.grad[0][0]])?;
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn new<const D: usize, const N: usize>(
        grid: Grid<D>,
        fields: [Field<D>; N],
        source: impl Fn(&Point<D, N>) -> [f64; N] + Send + Sync + 'static,
    ) -> Result<Self> {
        let roster = Field::roster(&fields, &grid.mesh);
        let source = trace(closure::source(source), &roster, "the source".into());
        Self::from_drafts(grid.mesh, Field::bare_drafts(fields, &roster)?, source, General::default(), roster)
    }

    /// The equations `u_t = div(flux) + source`. Each closure gives its result for each field, in the order of `fields`.
    ///
    /// The flux adds to the diffusion and the velocity that a field has, and every field needs a condition on each side.
    /// For a derivative above the second, make the inner one an [algebraic](Field::algebraic) field.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// // Cahn-Hilliard: c_t = laplace(mu), and 0 = 0.04 laplace(c) + mu - c^3 + c.
    /// let c = Field::new("c").initial(|[x]| 0.1 * (3.0 * x).cos()).boundary(Side::All, Boundary::closed());
    /// let mu = Field::new("mu").algebraic().boundary(Side::All, Boundary::closed());
    /// let problem = Problem::with_flux(
    ///     Grid::uniform([0.0..=1.0], [100])?,
    ///     [c, mu],
    ///     |p| [p.grad[1], p.grad[0].map(|slope| 0.04 * slope)],
    ///     |p| [0.0, p.u[1] - p.u[0].powi(3) + p.u[0]],
    /// )?;
    /// let solution = Simulation::new(problem).run_until(5.0)?;
    /// assert!((solution.field("c")?.max() - 0.87).abs() < 0.01);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn with_flux<const D: usize, const N: usize>(
        grid: Grid<D>,
        fields: [Field<D>; N],
        flux: impl Fn(&Point<D, N>) -> [[f64; D]; N] + Send + Sync + 'static,
        source: impl Fn(&Point<D, N>) -> [f64; N] + Send + Sync + 'static,
    ) -> Result<Self> {
        let roster = Field::roster(&fields, &grid.mesh);
        let (drafts, mut general) = (Field::bare_drafts(fields, &roster)?, General::default());
        for (axis, function) in closure::components(flux).into_iter().enumerate() {
            let function = trace(function, &roster, "the flux".into());
            let rows = drafts.iter().map(|draft| draft.advection == Advection::Limited).enumerate().collect();
            general.rows.fluxes.push(AxisFlux::of_closure(axis, rows, &function));
            general.watched.push(Watched { field: 0, role: Role::Flux, function });
        }
        let source = trace(closure::source(source), &roster, "the source".into());
        Self::from_drafts(grid.mesh, drafts, source, general, roster)
    }

    pub(crate) fn from_drafts(
        mesh: Arc<Mesh>,
        drafts: Vec<FieldDraft>,
        source: SharedFunction,
        general: General,
        roster: Arc<Roster>,
    ) -> Result<Self> {
        if drafts.is_empty() {
            return Err(Error::at_key("fields", "a problem needs at least one field"));
        }
        let mut fields: Vec<FieldModel> = Vec::new();
        let evolves = posedness::evolving(&drafts);
        for (number, draft) in drafts.into_iter().enumerate() {
            if fields.iter().any(|field| field.name == draft.name) {
                return Err(Error::at_key("fields", format!("two fields are called `{}`", draft.name)));
            }
            fields.push(draft.check(&mesh, &roster, evolves[number], general.has_flux(number))?);
        }
        posedness::check(&mesh, &mut fields)?;
        let is_general = general.functions().next().is_some() || fields.iter().any(FieldModel::is_general);
        let general = is_general.then(|| Arc::new(general));
        Ok(Self {
            mesh,
            fields: fields.into(),
            source,
            general,
            globals: Arc::default(),
            derived: Arc::default(),
            measured: Arc::default(),
            roster,
            origin: None,
            is_sampled: false,
        })
    }

    /// That of a field, if it has values on a curved wall.
    pub(crate) fn embedded_boundary(&self, field: usize) -> Option<Arc<EmbeddedBoundary>> {
        self.mesh
            .cuts
            .as_ref()
            .and_then(|_| self.mesh.embedded_boundary(&self.fields.get(field)?.held_sides()))
    }

    /// That by which a field is shown. One whose equation has no derivative in space follows the first held field that it reads.
    pub(crate) fn shown_boundary(&self, field: usize) -> Option<Arc<EmbeddedBoundary>> {
        self.mesh.cuts.as_ref()?;
        self.embedded_boundary(field).or_else(|| {
            let reads = &self.fields.get(field)?.equation.as_ref()?.reads;
            let mut others = reads.iter().filter(|_| reads.highest() == 0);
            others.find_map(|(other, _)| self.mesh.followed_boundary(&self.fields.get(other)?.held_sides()))
        })
    }

    pub(crate) fn embedded_boundaries(&self) -> Vec<Option<Arc<EmbeddedBoundary>>> {
        (0..self.fields.len()).map(|field| self.embedded_boundary(field)).collect()
    }

    /// The profiles of one of its functions whose roughness calls for means.
    pub(crate) fn profiles(&self, function: &SharedFunction, t: f64, typical: &[f64]) -> Profiles {
        if self.is_sampled { Profiles::default() } else { function.clone().profiles(t, typical) }
    }

    /// Whether each equation gives the time derivative of its field outright.
    pub(crate) fn is_explicit(&self) -> bool {
        self.fields.iter().all(|field| field.storage.is_itself())
    }

    pub(crate) fn stream_functions(&self) -> Vec<usize> {
        self.general.as_ref().map(|general| general.stream_functions()).unwrap_or_default()
    }

    /// Whether a stored quantity may have an infinite slope, as the root of a density has at zero.
    pub(crate) fn may_store_roots(&self) -> bool {
        let is_density =
            |field: &usize| self.general.as_ref().is_some_and(|general| general.densities.contains(field));
        let mut stored =
            self.fields.iter().flat_map(|field| field.storage.terms()).filter(|term| term.column.is_none());
        stored.any(|term| term.function.needs().values.iter().any(is_density))
    }

    /// Whether some equation may store a field that has no time derivative of its own.
    pub(crate) fn stores_algebraic_fields(&self) -> bool {
        let mut stored =
            self.fields.iter().flat_map(|field| &field.equation).flat_map(|equation| &equation.stored_fields);
        let is_opaque = |field: &FieldModel| field.equation.is_none() && !field.storage.terms().is_empty();
        stored.any(|&field| !self.fields[field].evolves)
            || (self.fields.iter().any(is_opaque) && self.fields.iter().any(|field| !field.evolves))
    }

    /// Whether some storage is in conservative form.
    pub(crate) fn has_stored_quantities(&self) -> bool {
        self.fields.iter().flat_map(|field| field.storage.terms()).any(|term| term.column.is_none())
    }

    pub(crate) fn has_noise(&self) -> bool {
        self.fields.iter().any(|field| !field.noise.is_empty())
    }

    /// That of the fields alone.
    pub(crate) fn layout(&self) -> Layout {
        Layout::new(&self.mesh.slab, self.fields.len(), 0)
    }

    /// The problem file that it was read from, if any.
    pub(crate) fn file(&self) -> Option<&dyn Origin> {
        self.origin.as_deref().filter(|origin| origin.is_file())
    }

    /// Adds the place in the problem file, if there is one, to an error about a setting.
    pub(crate) fn locate(&self, error: Error) -> Error {
        match &self.origin {
            Some(origin) => origin.locate(error),
            None => error,
        }
    }
}

impl fmt::Debug for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.fields.iter().map(|field| &field.name).collect();
        f.debug_struct("Problem").field("shape", &self.mesh.shape()).field("fields", &names).finish()
    }
}

/// The text that a problem was read from.
pub(crate) trait Origin: Send + Sync {
    /// False for the equations and parameters of a program.
    fn is_file(&self) -> bool;

    /// The problem file with its overrides worked in.
    fn effective_text(&self) -> String;

    /// The keys that shape the equations, each with its value as text.
    fn definition(&self) -> Vec<(String, String)>;

    /// The overrides, as they were given.
    fn overrides(&self) -> Vec<String>;

    /// The place of a dotted key, or of its nearest ancestor that the file has.
    fn location_of(&self, key: &str) -> Option<Location>;

    fn locate(&self, mut error: Error) -> Error {
        match &mut error {
            Error::Invalid { key: Some(key), location: location @ None, .. } => {
                *location = self.location_of(key).map(Box::new);
            }
            Error::OutOfMemory { location, .. } => *location = self.location_of("grid").map(Box::new),
            _ => {}
        }
        error
    }
}
