//! The error of the last state of a run that has chosen its grid.

use super::assessment::Allowance;
use super::grids::on_lines;
use super::rollback::values_on;
use super::{Chooser, new_engine, tolerance_on};
use crate::error::Result;
use crate::grid::Line;
use crate::ode::SemiDiscrete;
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::engine::{Control, Engine, Verified};
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State, Stop};
use crate::space::{Neighbourhood, Norm, extremes};
use crate::text::{AXIS_NAMES, Short, Timestamp};

/// The error of adaptive steps is typically this share of their tolerance: where something diffuses, and where nothing does.
const ERROR_IN_TIME: [f64; 2] = [0.7, 2.5];

/// Diffusion typically leaves this share of an error that a flow carries.
const LASTING_BESIDE_DIFFUSION: f64 = 0.25;

/// The error at degree 1 as a share of the difference from half the intervals: a third at order 2, and all of it at order 1.
const SHARE_OF_DIFFERENCE: f64 = 0.5;

/// An interval that holds this share of a field's range has a front.
const FRONT: f64 = 0.2;

impl Chooser {
    /// Gives the engine its estimates, unless a finer run has, and a warning for each that is above the tolerance.
    pub fn conclude(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        let in_space = match engine.state.problem.mesh.has_chosen_high_order() {
            true => Some(self.by_tails(engine, settings.start)),
            false => self.by_coarser_run_or_never(engine, settings)?,
        };
        let Some(in_space) = in_space else {
            self.cannot_tell(engine);
            return Ok(());
        };
        let State { problem, values, steps, .. } = &engine.state;
        let mut verified = Verified { steps: *steps, estimates: Vec::new(), warnings: Vec::new() };
        let steps_err = settings.step.is_none()
            && engine.stop != Some(Stop::Steady)
            && problem.has_evolution()
            && *steps > 0;
        let tolerance = tolerance_on(problem, settings).filter(|_| steps_err);
        let spent = if let Control::Adaptive(steps) = &engine.control { steps.spent } else { 0.0 };
        let in_time = spent.min(ERROR_IN_TIME[usize::from(self.is_undamped)] * tolerance.unwrap_or(0.0));
        let mut relative = 0f64;
        for (field, (model, error)) in problem
            .fields
            .iter()
            .zip(in_space)
            .enumerate()
            .filter(|(_, (model, _))| !model.descent.is_auxiliary())
        {
            let Allowance { size, range, .. } = self.allowance(engine, field);
            if !problem.mesh.domain.is_box() {
                engine
                    .state
                    .leave_out_singular_points(field, false, &mut vec![0.0; problem.mesh.len()])
                    .into_iter()
                    .for_each(|line| announce!(log::Level::Info, "{line}"));
            }
            let of_given = self.assessor.of_given_axes(problem.layout().part(values, field), range);
            verified.estimates.push((model.name.clone(), error + of_given + in_time * size));
            relative = relative.max(if model.descent.is_stated() { (error + of_given) / size } else { 0.0 });
            verified.warnings.extend(self.complaint(engine, field, error).filter(|_| !self.has_given_up));
        }
        if let Some(mut finer) = engine.verified.take().filter(|finer| finer.steps == verified.steps) {
            verified.warnings.append(&mut finer.warnings);
            verified.estimates = finer.estimates;
        } else if !problem.derived.results.is_empty() || problem.scalars().next().is_some() {
            self.estimate_quoted(&engine.state, settings, [relative, in_time], &mut verified)?;
        }
        engine.verified = Some(verified);
        Ok(())
    }

    /// The errors of the results and the scalars are what those of the fields, in space and in time as shares of their sizes, do to them.
    /// Derivatives also feel the highest modes far more than values do, so those are dropped for a look.
    fn estimate_quoted(
        &self,
        state: &State,
        settings: &Settings,
        [in_space, in_time]: [f64; 2],
        verified: &mut Verified,
    ) -> Result<()> {
        let is_high_order = state.problem.mesh.has_chosen_high_order();
        let factor = 1.0 + in_time + if is_high_order { in_space } else { 0.0 };
        let scaled =
            State { values: state.values.iter().map(|value| factor * value).collect(), ..state.clone() };
        if let Some(coarser) = self.coarser.as_ref().filter(|_| !is_high_order) {
            return verified.add_quoted(
                state,
                &[(1.0, &scaled), (SHARE_OF_DIFFERENCE, &coarser.state)],
                factor - 1.0,
            );
        }
        let mesh = &state.problem.mesh;
        let reduced = |axis, line: &Line| {
            Some(
                line.basis()
                    .filter(|_| mesh.is_chosen(axis))?
                    .reduced(mesh.fewest_intervals(axis))
                    .line(line.is_periodic(), line.geometry),
            )
        };
        let problem = on_lines(
            &state.problem,
            &Settings { interrupt: Default::default(), ..settings.clone() },
            reduced,
        )?;
        let mut values = values_on(&state.problem, &state.values, &problem);
        problem.state_layout().exchange(&mut values);
        verified.add_quoted(
            state,
            &[(1.0, &scaled), (1.0, &State { problem, values, budget: Vec::new(), ..*state })],
            factor - 1.0,
        )
    }

    /// At degree 1, warns of the first output that misses the tolerance.
    pub(super) fn check_output(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        if self.has_given_up {
            return Ok(());
        }
        match self.by_coarser_run_or_never(engine, settings)? {
            Some(errors) => {
                let complaint =
                    (0..).zip(errors).find_map(|(field, error)| self.complaint(engine, field, error));
                self.has_given_up = complaint.is_some();
                engine.inherited.extend(complaint);
            }
            None => self.cannot_tell(engine),
        }
        engine.log_new_warnings();
        Ok(())
    }

    fn at_degree_one(&self, state: &State) -> String {
        let cause = self.grids.cause.as_ref().map_or(String::new(), |cause| format!(", because {cause}"));
        format!("has taken {} nodes of degree 1{cause}", state.problem.mesh.shape_text())
    }

    fn cannot_tell(&mut self, engine: &mut Engine<'_>) {
        if !std::mem::replace(&mut self.has_given_up, true) {
            engine
                .inherited
                .push(format!("the run {}, and cannot tell their error", self.at_degree_one(&engine.state)));
        }
    }

    /// The warning for an `error` in space, if that is above the tolerance.
    fn complaint(&self, engine: &Engine<'_>, field: usize, error: f64) -> Option<String> {
        let (state, size) = (&engine.state, self.allowance(engine, field).size);
        let remedy = match state.problem.mesh.has_chosen_high_order() {
            true => "The tolerance holds at output times, and the run has ended between two".to_owned(),
            false => format!(
                "The run {}; for more, give `intervals` in place of the tolerance",
                self.at_degree_one(state)
            ),
        };
        (error > self.grids.rules.tolerance * size && state.problem.fields[field].descent.is_stated() && !self.holds_only_round_off(engine, field)).then(|| {
            let (t, name, error, size) = (Timestamp(state.time), &state.problem.fields[field].name, Short(error), Short(size));
            format!("at t = {t} `{name}` misses `grid.tolerance`: its error is about {error}, in a field of size {size}. {remedy}")
        })
    }

    /// As the next, for an estimate that only informs. The run does without it if no later job could finish it either.
    fn by_coarser_run_or_never(
        &mut self,
        engine: &Engine<'_>,
        settings: &Settings,
    ) -> Result<Option<Vec<f64>>> {
        let can_wait = || settings.stores_checkpoints() && settings.interrupt.stalled_in().is_none();
        self.by_coarser_run(engine, settings).or_else(|error| if can_wait() { Err(error) } else { Ok(None) })
    }

    /// From a second run from the rollback state, with half the intervals along the chosen axes. `None` if that fails.
    /// The only error is an interruption.
    pub(super) fn by_coarser_run(
        &mut self,
        engine: &Engine<'_>,
        settings: &Settings,
    ) -> Result<Option<Vec<f64>>> {
        settings.interrupt.enter("estimating the error");
        let errors = self.compare_with_coarser(engine, settings);
        settings.interrupt.outcome().map(|()| errors)
    }

    fn compare_with_coarser(&mut self, engine: &Engine<'_>, settings: &Settings) -> Option<Vec<f64>> {
        let State { problem, time, .. } = &engine.state;
        // In a shape, a steady state is compared with another.
        let is_at_rest = engine.stop == Some(Stop::Steady) && !problem.mesh.domain.is_box();
        let mut coarser =
            self.coarser.take().or_else(|| self.start_coarser(problem, settings, is_at_rest).ok())?;
        let target = if is_at_rest && coarser.steadiness.is_some() { f64::INFINITY } else { *time };
        let is_out_of_time = || settings.interrupt.check(problem.mesh.ranks()).is_err();
        coarser.march(Goal { target, end: target }, usize::MAX, is_out_of_time).ok()?;
        // A run that has just been given this state differs only by its interpolation, which is four times that on this grid.
        let is_given = self.rollback.values.is_some()
            && *time == self.rollback.time
            && !is_at_rest
            && problem.has_evolution();
        let share = if is_given { 0.25 } else { SHARE_OF_DIFFERENCE };
        let error = |(number, (name, values)): (usize, (&str, &[f64]))| {
            if !problem.mesh.domain.is_box() {
                let own = engine.state.field(name).ok()?;
                let mut differences = own.minus_where_known(&coarser.state.field(name).ok()?).ok()?;
                engine.state.leave_out_singular_points(number, false, &mut differences);
                return Some(share * problem.mesh.slab.max_magnitude(&differences));
            }
            let difference = engine
                .state
                .field(name)
                .and_then(|own| own.minus(&coarser.state.field(name)?))
                .ok()?
                .norm(Norm::Max);
            // Both runs smear a front alike, and its place is known to an interval at best.
            let [low, high] = extremes(&problem.mesh, values);
            let steps = problem
                .mesh
                .chosen_axes()
                .map(|axis| Neighbourhood::along(&problem.mesh, axis, values).steepest);
            Some(
                steps
                    .filter(|&step| step > FRONT * (high - low))
                    .fold(SHARE_OF_DIFFERENCE * difference, f64::max),
            )
        };
        let errors = engine.state.field_names().zip(engine.state.fields()).enumerate().map(error).collect();
        let coarser = self.coarser.insert(coarser);
        if coarser.state.time >= *time || coarser.stop.is_some() { errors } else { None }
    }

    fn start_coarser(
        &self,
        problem: &Problem,
        settings: &Settings,
        until_steady: bool,
    ) -> Result<Box<Engine<'static>>> {
        let half = |axis, line: &Line| {
            problem
                .mesh
                .is_chosen(axis)
                .then(|| Line::even(line.ends(), line.gaps.len() / 2, line.is_periodic()))
        };
        let coarser = on_lines(problem, settings, half)?;
        let mut engine =
            new_engine(&coarser, &Settings { until_steady, has_condition: false, ..settings.clone() })?;
        engine.silence();
        self.rollback
            .start(&mut engine, self.rollback.values_on(problem, &coarser))
            .map(|()| Box::new(engine))
    }

    fn by_tails(&mut self, engine: &mut Engine<'_>, start: f64) -> Vec<f64> {
        let (verdicts, mut errors) = (self.assess(engine, f64::INFINITY).0, vec![0.0; self.peaks.len()]);
        let State { time, values, .. } = &engine.state;
        let growth = engine.system.ode.spectral_bounds(*time, values).growth * (time - start);
        // Where errors are carried along or grow, those of earlier times are still there.
        let lasting = match engine.stop != Some(Stop::Steady) {
            true if growth > 1.0 || self.is_undamped => 1.0,
            true if self.carries_errors => LASTING_BESIDE_DIFFUSION,
            _ => 0.0,
        };
        for (field, (error, model)) in errors.iter_mut().zip(&*engine.state.problem.fields).enumerate() {
            let own = || verdicts.iter().filter(|verdict| verdict.field == field);
            let past = lasting * self.past_errors[field] * self.allowance(engine, field).size;
            *error = own().map(|verdict| verdict.error()).sum::<f64>().max(past);
            let mut places: Vec<String> = own()
                .flat_map(|verdict| {
                    verdict.singular.iter().map(|&x| format!("{} = {}", AXIS_NAMES[verdict.axis], Short(x)))
                })
                .collect();
            places.dedup();
            if !places.is_empty() {
                announce!(
                    log::Level::Info,
                    "`{}` is singular at corners with {}; the tolerance and the estimate leave out their surroundings, a twentieth of each axis",
                    model.name,
                    places.join(" or ")
                );
            }
        }
        errors
    }
}
