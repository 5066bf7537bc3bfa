//! The solution at one time.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use super::Mark;
use super::monitors::require_exact_in_range;
use crate::compute::update;
use crate::error::{Error, Result};
use crate::problem::{Problem, Sampler, Sites};
use crate::space::{FieldData, Resampling, initial_state, require_finite};
use crate::terms::Globals;
use crate::text::{Timestamp, unknown_name};

/// All fields at one time.
#[derive(Clone)]
pub struct State {
    pub(crate) problem: Problem,
    pub(crate) values: Vec<f64>,
    /// The time of the initial data.
    pub(super) start: f64,
    pub(super) time: f64,
    pub(super) steps: usize,
    pub(super) last_step: f64,
    /// For an observer that asks: the inflow through each side and then the source, field after field.
    pub(crate) budget: Vec<f64>,
}

impl State {
    /// The initial data at the nodes, with 1 for each global. No solver has a part in it.
    pub(super) fn as_given(problem: &Problem, time: f64) -> Result<Self> {
        let mut values = vec![1.0; problem.state_layout().len()];
        initial_state(problem, time, &mut values[..problem.layout().len()])?;
        Ok(Self::new(problem, time, values))
    }

    /// One at the `start`.
    pub(super) fn new(problem: &Problem, start: f64, values: Vec<f64>) -> Self {
        Self {
            problem: problem.clone(),
            values,
            start,
            time: start,
            steps: 0,
            last_step: 0.0,
            budget: Vec::new(),
        }
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark { time: self.time, steps: self.steps, last_step: self.last_step, stop: None }
    }

    /// The time.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The number of steps that led here.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The size of the step that led here, or 0 at the start.
    pub fn last_step(&self) -> f64 {
        self.last_step
    }

    /// The names of the fields, in the problem's order.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.problem.fields.iter().map(|field| field.name.as_str())
    }

    /// The field called `name`.
    pub fn field(&self, name: &str) -> Result<FieldData<'_>> {
        let embedded = self.problem.shown_boundary(self.number_of(name)?);
        Ok(FieldData::new(&self.problem.mesh, &self.values[self.range_of(name)?]).held_by(embedded))
    }

    /// The field called `name` less its exact solution, if one was given. Along an axis of high order it has twice the
    /// nodes, since the error is largest between those of the field.
    pub fn error(&self, name: &str) -> Result<Option<FieldData<'_>>> {
        let (own, field) = (&self.problem.mesh, &self.problem.fields[self.number_of(name)?]);
        let Some(exact) = &field.exact else { return Ok(None) };
        let solved = self.field(name)?;
        let (mut mesh, mut values) = (own.clone(), Cow::from(solved.smooth()));
        if own.is_high_order() {
            mesh = own
                .with_lines(|_, line| Some(line.basis()?.halved().line(line.is_periodic(), line.geometry)))?
                .into();
            mesh.ensure_room_for_an_array()?;
            values = Resampling::of_fields(own, &mesh, &values).into();
        }
        let mesh = &mesh;
        let sites = Sites::nodes(mesh);
        let overruns = self.problem.roster.overruns();
        let mut error =
            self.problem.with_globals_of(&self.values, || Sampler::once(exact, &sites, self.time));
        require_exact_in_range(&self.problem, exact, self.time, overruns)?;
        mesh.nodes_in_holes().into_iter().chain(mesh.nodes_beyond_walls()).for_each(|node| error[node] = 0.0);
        let describe = || {
            (field.key("exact"), format!("the exact solution of `{name}` at t = {}", Timestamp(self.time)))
        };
        mesh.ranks()
            .agree(require_finite(&error, &sites, describe))
            .map_err(|error| self.problem.locate(error))?;
        update(&mut error, [&values], |exact, [value]| value - exact);
        Ok(Some(FieldData::continued(mesh, error)))
    }

    /// The names of the scalars.
    pub fn scalar_names(&self) -> impl Iterator<Item = &str> {
        self.problem.scalars().map(|(name, _)| name)
    }

    /// The scalar called `name`.
    pub fn scalar(&self, name: &str) -> Result<f64> {
        let unknown =
            || Error::invalid(unknown_name("scalar", name, &self.scalar_names().collect::<Vec<_>>()));
        let (_, number) = self.problem.scalars().find(|(known, _)| *known == name).ok_or_else(unknown)?;
        Ok(Globals::new(&self.problem, [number])?.evaluate(self.time, &self.values)?[number])
    }

    fn number_of(&self, name: &str) -> Result<usize> {
        let unknown = || Error::invalid(unknown_name("field", name, &self.field_names().collect::<Vec<_>>()));
        self.field_names().position(|known| known == name).ok_or_else(unknown)
    }

    pub(super) fn range_of(&self, name: &str) -> Result<Range<usize>> {
        Ok(self.problem.layout().range(self.number_of(name)?))
    }

    /// The values of all fields, and those of the globals if they are coupled.
    pub(crate) fn field_values(&self) -> &[f64] {
        &self.values[..self.problem.layout().len()]
    }

    pub(crate) fn globals(&self) -> &[f64] {
        &self.values[self.problem.layout().len()..]
    }

    /// The values of each field, with its halo.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &[f64]> {
        self.problem.layout().fields(&self.values)
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("State").field("time", &self.time).field("problem", &self.problem).finish()
    }
}
