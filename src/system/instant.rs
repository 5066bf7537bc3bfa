//! What holds at each moment: the globals of a state, and whatever else has no time derivative.

use super::Discretisation;
use super::stage::{Precision, Tools};
use crate::compute::{largest, update};
use crate::error::{Error, Result};
use crate::ode::{Failure, SemiDiscrete, Stage};
use crate::problem::Rule;
use crate::text::{Short, Timestamp, alternatives};

/// A density may fall below zero by this share of its size, or by so many times the error of a step.
const DEEPEST_DIP: f64 = 1e-3;
const DIP_OVER_ERROR: f64 = 100.0;

/// A step that finds a multiplier is this share of an explicit one, and changes the fields by at most its square.
const SHORT_SHARE: f64 = 0.01;

/// The initial data may miss a constraint by this share of their size, as the grid's quadrature does.
const LARGEST_PROJECTION: f64 = 1e-2;

impl Discretisation {
    /// Lets the terms read the globals of the state `u`, and gives its fields.
    pub fn hold<'u>(&mut self, u: &'u [f64]) -> &'u [f64] {
        let (fields, globals) = u.split_at(self.terms.layout.len());
        self.terms.hold(globals);
        fields
    }

    /// Lets the globals of `u` that have no time derivative follow its fields at time `t`.
    pub fn settle(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        let (t, (fields, globals)) = (self.data_time(t), u.split_at_mut(self.terms.layout.len()));
        self.stages.dae.globals.as_mut().map_or(Ok(()), |coupled| coupled.settle(t, fields, globals, true))
    }

    /// Has `write` give the fields' part of a rate at `u` with settled globals, and adds the rates of the scalars.
    pub(super) fn with_scalar_rates(
        &mut self,
        t: f64,
        u: &[f64],
        out: &mut [f64],
        write: impl FnOnce(&mut Self, &[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if !self.problem.is_bordered() {
            return write(self, u, out);
        }
        let (mut settled, first) = (u.to_vec(), self.terms.layout.len());
        self.settle(t, &mut settled)?;
        write(self, &settled, out)?;
        for (out, global) in out[first..].iter_mut().zip(self.problem.globals.iter()) {
            *out = global.rate().map_or(0.0, |rate| settled[first + rate]);
        }
        Ok(())
    }

    /// Solves for what has no time derivative in the state `u` at time `t`.
    pub fn make_consistent(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.solve_instant(self.data_time(t), u, None)
    }

    /// Takes the state `u` across a break at time `t`. The data before that were those of the time `before`.
    pub fn cross_break(&mut self, before: f64, t: f64, u: &mut [f64]) -> Result<()> {
        let (t, mut stored) =
            (self.data_time(t), self.problem.general.as_ref().map(|_| self.problem.layout().zeros()));
        self.hold(u);
        if let Some(stored) = stored.as_mut().filter(|_| self.problem.has_stored_quantities()) {
            self.terms.impose_dirichlet(before, u)?;
            self.terms.general().take_in(before, u)?;
            self.terms.general().add_stored(1.0, stored);
        }
        self.terms.impose_dirichlet(t, u)?;
        self.solve_instant(t, u, stored.as_deref())
    }

    /// As [`StageSolver::make_consistent`](super::stage::StageSolver::make_consistent), with an error that names the cause.
    fn solve_instant(&mut self, t: f64, u: &mut [f64], stored: Option<&[f64]>) -> Result<()> {
        let mut outcome = self.stages.make_consistent(
            &mut Tools { terms: &mut self.terms, solvers: &mut self.solvers },
            t,
            u,
            stored,
        );
        let is_singular = self.stages.preconditioner.has_singular_globals();
        // A guess that happens to meet the equations is not fixed by them either.
        if matches!(outcome, Ok(()) | Err(Failure::NoConvergence { .. }))
            && is_singular
            && self.problem.has_evolution()
        {
            outcome = self.find_multipliers(t, u);
        }
        self.hold(u);
        match outcome {
            Err(Failure::NoConvergence { .. }) => Err(self.no_solution(t, u, is_singular)),
            outcome => Ok(outcome?),
        }
    }

    /// The scalars that nothing gives outright, for a message.
    fn constrained(&self) -> Vec<&str> {
        self.problem
            .globals
            .iter()
            .filter(|global| global.rule == Rule::Root)
            .map(|global| &*global.label)
            .collect()
    }

    fn no_solution(&mut self, t: f64, u: &[f64], is_singular: bool) -> Error {
        let (problem, mut rates) = (self.problem.clone(), vec![0.0; self.problem.globals.len()]);
        let state = u.split_at(self.terms.layout.len());
        self.stages
            .dae
            .globals
            .iter_mut()
            .for_each(|coupled| drop(coupled.write_rates(t, state.into(), &mut rates)));
        if let Some(number) = rates.iter().position(|rate| !rate.is_finite()) {
            return Error::solver(format!(
                "`{}` is no finite number at t = {}; look for a division by zero, or a root or a logarithm of a negative number",
                problem.globals[number].label,
                Timestamp(t)
            ));
        }
        let fields = problem.fields.iter().filter(|field| !field.evolves).map(|field| &*field.name);
        let mut names: Vec<&str> = fields.filter(|_| !is_singular).chain(self.constrained()).collect();
        if names.is_empty() {
            names = problem.scalars().map(|(name, _)| name).collect();
        }
        if names.is_empty() {
            names = problem.fields.iter().map(|field| &*field.name).collect();
        }
        let what = match () {
            () if is_singular => "the equations do not fix",
            () if problem.general.is_some() => "Newton's method finds no solution for",
            () => "Newton's method finds no value for",
        };
        Error::solver(format!(
            "{what} {} at t = {}: there may be no solution, or no single one; if there is, give a better first guess as `initial`, or add \
             a time derivative and run until it is steady",
            alternatives(&names),
            Timestamp(t)
        ))
    }

    /// Refuses a state `u` at time `t` in which a field is well below zero although its root or its power is taken.
    pub fn require_densities(&self, t: f64, u: &[f64]) -> Result<()> {
        let layout = &self.terms.layout;
        for &field in self.problem.general.iter().flat_map(|general| &general.densities) {
            let depth = layout.slab.ranks.reduce(largest(layout.own(u, field), |value| -value), f64::max);
            if depth > DEEPEST_DIP.max(DIP_OVER_ERROR * self.precision.relative) * layout.magnitude(u, field)
            {
                return Err(Error::solver(format!(
                    "field `{}` turns negative at t = {}, where an equation takes its root or its power; if that is meant, \
                     say what should happen there with `abs` or `max`",
                    self.problem.fields[field].name,
                    Timestamp(t)
                )));
            }
        }
        Ok(())
    }

    /// Solves for scalars that act on their constraints only over time, as a heater does on a temperature. A short step
    /// moves `u` onto the constraints, and a second finds what keeps it there.
    fn find_multipliers(&mut self, t: f64, u: &mut [f64]) -> Result<(), Failure> {
        let (layout, mut first) = (self.layout().clone(), u.to_vec());
        let evolving: Vec<usize> =
            (0..layout.components()).filter(|&component| self.problem.evolves(component)).collect();
        self.rate(t, u, &mut first)?;
        let times = evolving.iter().map(|&at| layout.magnitude(u, at) / layout.magnitude(&first, at));
        let by_rate = times.filter(|time| *time > 0.0).fold(f64::INFINITY, f64::min);
        let longest = (SHORT_SHARE * by_rate).min(self.spectral_bounds(t, u).explicit_step());
        let c = SHORT_SHARE * if longest.is_finite() { longest } else { 1.0 };
        // The second step is taken at a later time, so that a constraint may move.
        let mut step = |t: f64, from: &[f64]| {
            let (stage, mut to) = (Stage::full(t, c, from), from.to_vec());
            self.solve_stage(stage, Precision::CONSISTENCY, &mut to).map(|()| to)
        };
        first = step(t + c, u)?;
        let second = step(t + 2.0 * c, &first)?;
        if self.stages.preconditioner.has_singular_globals() {
            return Err(Failure::NoConvergence { t });
        }
        update(&mut first, [&second], |first, [second]| 2.0 * first - second);
        for component in 0..layout.components() {
            if !evolving.contains(&component) {
                layout.part_mut(&mut first, component).copy_from_slice(layout.part(&second, component));
                continue;
            }
            let size = layout.magnitude(&first, component).max(layout.magnitude(&second, component));
            let weights: Vec<f64> =
                (0..layout.components()).map(|other| f64::from(other == component)).collect();
            let moved = layout.distance([&first, u], &weights);
            if moved > LARGEST_PROJECTION * size {
                return Err(Failure::Other(Error::at_key(
                    "scalars",
                    format!(
                        "the equation of {} does not hold at t = {}, and `{}` would have to jump by {} for it; start from data that meet it",
                        alternatives(&self.constrained()),
                        Short(t),
                        self.problem.name_of(component),
                        Short(moved)
                    ),
                )));
            }
        }
        u.copy_from_slice(&first);
        Ok(self.prescribe(t, u)?)
    }
}
