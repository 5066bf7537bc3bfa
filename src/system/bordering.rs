//! What a [`Discretisation`] does for the globals that are coupled to its fields.

use super::Discretisation;
use super::border::Trouble;
use super::stage::Precision;
use crate::compute::update;
use crate::error::{Error, Result};
use crate::ode::{Failure, Implicit, SemiDiscrete, Stage};
use crate::text::Short;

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

    /// The same for a state that a run has reached.
    pub fn reach(&mut self, u: &[f64]) {
        let globals = &u[self.hold(u).len()..];
        self.border.iter_mut().for_each(|border| border.follow(globals));
    }

    /// Lets the globals of `u` that have no time derivative follow its fields at time `t`.
    pub fn settle(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        let (t, (fields, globals)) = (self.data_time(t), u.split_at_mut(self.terms.layout.len()));
        self.border.as_mut().map_or(Ok(()), |border| border.settle(t, fields, globals))
    }

    /// Has `write` give the fields' part of a rate at `u` with settled globals, and adds the rates of the scalars.
    pub(super) fn with_scalar_rates(
        &mut self,
        t: f64,
        u: &[f64],
        out: &mut [f64],
        write: impl FnOnce(&mut Self, &[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if self.border.is_none() {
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

    /// Solves a `stage` whose fields `solve` gives from a guess and a right-hand side.
    pub(super) fn solve_bordered(
        &mut self,
        stage: Stage<'_>,
        precision: Precision,
        values: &mut [f64],
        mut solve: impl FnMut(&mut Self, &[f64], &mut [f64]) -> Result<(), Failure>,
    ) -> Result<(), Trouble> {
        let Some(mut border) = self.border.take() else { return Ok(solve(self, stage.guess, values)?) };
        let mut fields = |globals: &[f64], guess: &[f64], values: &mut [f64]| {
            self.terms.hold(globals);
            solve(self, guess, values)
        };
        let outcome = border.solve(&mut fields, stage, precision, values);
        self.border = Some(border);
        self.hold(values);
        outcome
    }

    /// Solves for the globals without a time derivative in the state `u`, whose fields `follow` them at once.
    pub(super) fn solve_instant(
        &mut self,
        t: f64,
        u: &mut [f64],
        follow: impl Fn(&mut Self, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if self.border.is_none() {
            return follow(self, u);
        }
        let (given, first) = (u.to_vec(), self.terms.layout.len());
        let stage = Stage { implicit: Implicit::Whole, ..Stage::stiff(t, 0.0, &given) };
        let solve = |ode: &mut Self, _: &[f64], fields: &mut [f64]| {
            ode.terms.impose_dirichlet(t, fields)?;
            Ok(follow(ode, fields)?)
        };
        let trouble = match self.solve_bordered(stage, Precision::CONSISTENCY, u, solve) {
            Ok(()) => return self.terms.impose_dirichlet(t, &mut u[..first]),
            Err(Trouble::Singular) if self.problem.has_evolution() => {
                u[first..].copy_from_slice(&given[first..]);
                match self.find_multipliers(t, u) {
                    Err(Failure::NoConvergence { .. }) => Trouble::Singular,
                    outcome => return Ok(outcome?),
                }
            }
            Err(trouble) => trouble,
        };
        u.copy_from_slice(&given);
        self.border.as_ref().map_or(Ok(()), |border| Err(border.refuse(t, trouble)))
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
            let (stage, mut to) =
                (Stage { implicit: Implicit::Whole, ..Stage::stiff(t, c, from) }, from.to_vec());
            self.solve_stage(stage, Precision::CONSISTENCY, &mut to).map(|()| to)
        };
        first = step(t + c, u)?;
        let second = step(t + 2.0 * c, &first)?;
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
                        self.border.as_ref().map_or(String::new(), |border| border.constrained()),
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
