//! Chooses the axes that are left to the run.
//!
//! Every few steps, and before each output, it looks at the tails of the fields. A state that is resolved becomes the anchor. If
//! one is not, the run goes back to the anchor with a finer grid, unseen by the observers. Grids never get coarser.
//!
//! Where nothing diffuses, the anchor stays at the start. A finer grid would carry on the errors of the coarser one, and the
//! kinks between its elements as waves.

mod assessment;
mod estimate;
mod first_grid;
mod grids;
mod refinement;
mod regularity;
mod survey;

pub(super) use self::first_grid::first_engine;
pub(super) use self::regularity::carries_errors;

use self::assessment::{Allowance, Assessor, ROUND_OFF, Verdict};
use self::grids::{Grids, Next};
use super::adaptive_steps::Goal;
use super::engine::{Control, Engine};
use super::{Mark, Settings, State, Stop, tolerance_for};
use crate::archive::{Archive, Keep, Spread, keep};
use crate::error::{Error, Result};
use crate::ode::SemiDiscrete;
use crate::problem::Problem;
use crate::space::Resampling;
use crate::text::{AXIS_NAMES, Short, Timestamp};

/// A look costs about a step.
const STEPS_BETWEEN_LOOKS: usize = 12;

/// No grid resolves the first moments after a jump, and little of them lasts. So an error may exceed the tolerance by as much
/// as it is briefer than this share of the way to the next output.
const BRIEF: f64 = 0.05;

/// Steps may fail for want of nodes. After this many finer grids, degree 1 has the last word.
const MOST_RECOVERIES: usize = 3;

/// Explicit steps leave up to this many times their allowed error in the highest modes.
const NOISE_OF_STEPS: f64 = 4.0;

/// A field without a time derivative has the round-off of this share of its peak.
const SHARE_OF_PEAK: f64 = 0.01;

/// The way to a steady state that forgets it need only be right to these shares, in space and in time.
const ON_THE_WAY_TO_REST: [f64; 2] = [1e-2, 1e-5];

/// A flow adds up errors to about this many times the tail.
const CARRIED: f64 = 3.0;

/// The bounds on the default tolerance in time at degree 1, which is a third of that in space.
const TOLERANCES_AT_DEGREE_ONE: [f64; 2] = [1e-5, 1e-4];

const MOST_WARNINGS: usize = 100;

pub(super) struct Chooser {
    grids: Grids,
    assessor: Assessor,
    anchor: Anchor,
    /// The last time at which this grid or the anchor was found to resolve the state, and the latest on any grid.
    resolved_at: f64,
    settled_to: f64,
    /// Whether the present state will stand, so that observers may see it.
    pub is_settled: bool,
    /// At degree 1, the same run with half the intervals, once it is needed.
    coarser: Option<Box<Engine<'static>>>,
    next_look: usize,
    /// The time up to which the grid suits the data.
    surveyed_to: f64,
    recoveries: usize,
    /// The largest size of each field at an anchor.
    peaks: Vec<f64>,
    /// What stands for the way to an output that is never reached.
    diffusion_time: f64,
    carries_errors: bool,
    /// Whether an error that has died out has left nothing behind.
    forgives: bool,
    /// Roughly the slowest rate at which errors leave through the sides.
    drain: f64,
    /// For each field, its largest error at an anchor as a share of its size, less what has drained since.
    past_errors: Vec<f64>,
    /// Whether the warning that no grid holds the tolerance has been given.
    has_given_up: bool,
    /// The factorisations and the iterations on the grids before.
    pub earlier_work: [usize; 2],
}

/// The last state that was resolved, on the present grid.
struct Anchor {
    time: f64,
    /// `None` stands for the initial data.
    values: Option<Vec<f64>>,
    warnings: Vec<String>,
}

impl Anchor {
    /// Its values, which are on the grid of `own`, on that of `other`.
    fn values_on(&self, own: &Problem, other: &Problem) -> Option<Vec<f64>> {
        let (fields, globals) = self.values.as_ref()?.split_at(own.layout().len());
        Some([&Resampling::of_fields(&own.mesh, &other.mesh, fields), globals].concat())
    }

    /// Starts a new `engine` from those.
    fn start(&self, engine: &mut Engine<'_>, values: Option<Vec<f64>>) -> Result<()> {
        let Some(values) = values else { return engine.begin() };
        engine
            .take_up(Mark { time: self.time, steps: engine.state.steps, last_step: 0.0, stop: None }, values);
        let (ode, State { time, values, .. }) = (&mut engine.system.ode, &mut engine.state);
        ode.prescribe(*time, values).and_then(|()| ode.make_consistent(*time, values))
    }
}

impl Chooser {
    fn new(grids: Grids, engine: &Engine<'_>) -> Self {
        let State { problem, time, .. } = &engine.state;
        let carries_errors = regularity::carries_errors(problem);
        Self {
            assessor: Assessor::new(&problem.mesh, &grids.survey.seams),
            grids,
            anchor: Anchor { time: *time, values: None, warnings: engine.inherited.clone() },
            resolved_at: *time,
            settled_to: *time,
            is_settled: true,
            coarser: None,
            next_look: STEPS_BETWEEN_LOOKS,
            surveyed_to: *time,
            recoveries: 0,
            peaks: vec![0.0; problem.fields.len()],
            diffusion_time: engine.system.ode.diffusion_time().filter(|_| !carries_errors).unwrap_or(0.0),
            carries_errors,
            forgives: !carries_errors && regularity::is_linear(problem),
            drain: engine.system.ode.slowest_drain(),
            past_errors: vec![0.0; problem.fields.len()],
            has_given_up: false,
            earlier_work: [0; 2],
        }
    }

    /// As [`Engine::begin`]. Where that gives the whole solution, it goes on until that is resolved.
    pub fn begin(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        if let Err(error) = engine.begin() {
            self.recover(engine, settings, error)?;
        }
        let now = Goal { target: engine.state.time, end: engine.state.time };
        while !engine.state.problem.has_evolution()
            && self.anchor.values.is_none()
            && has_high_order(&engine.state)
        {
            self.look(engine, settings, now, false)?;
        }
        Ok(())
    }

    /// As [`Engine::march`], but it may return sooner, and at an earlier time than it began. `shown_step` is the next at which
    /// an observer wants the state.
    pub fn march(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        [last_step, shown_step]: [usize; 2],
        pause: impl FnMut() -> bool,
    ) -> Result<()> {
        self.survey_ahead(engine, settings, goal)?;
        let (last_step, is_on_the_way) =
            (last_step.min(shown_step), shown_step == usize::MAX && self.is_on_the_way_to_rest(engine, goal));
        (engine.is_tentative, self.is_settled) = (has_high_order(&engine.state), false);
        if !engine.is_tentative {
            engine.march(goal, last_step, pause)?;
            self.is_settled = engine.state.time > self.settled_to || engine.stop.is_some();
            if engine.state.time >= goal.target && goal.target < goal.end {
                self.check_output(engine, settings);
            }
            return Ok(());
        }
        if let (Control::Adaptive(steps), Some(tolerance)) = (&mut engine.control, settings.tolerance) {
            steps.least_leniency = if is_on_the_way { ON_THE_WAY_TO_REST[1] / tolerance } else { 1.0 };
        }
        let outcome = engine.march(goal, last_step.min(self.next_look), pause);
        let State { time, steps, .. } = engine.state;
        let is_due = steps >= self.next_look.min(shown_step) || time >= goal.target || engine.stop.is_some();
        if is_due {
            self.next_look = steps + STEPS_BETWEEN_LOOKS;
        }
        match outcome {
            Err(error) => self.recover(engine, settings, error),
            Ok(()) if is_due => self.look(engine, settings, goal, is_on_the_way && engine.stop.is_none()),
            Ok(()) => Ok(()),
        }
    }

    fn survey_ahead(&mut self, engine: &mut Engine<'_>, settings: &Settings, goal: Goal) -> Result<()> {
        let (from, to) = (self.surveyed_to, if goal.end.is_finite() { goal.end } else { goal.target });
        if to <= from || to.is_infinite() || !self.grids.survey.has_moving_data() {
            return Ok(());
        }
        let mut problem = engine.state.problem.clone();
        while let next @ (Next::Bases(_) | Next::DegreeOne(_)) =
            self.grids.for_data(&problem.mesh, Some([from, to]))
        {
            problem = self.grids.take(&problem, next, settings)?;
        }
        self.surveyed_to = to;
        if problem.mesh == engine.state.problem.mesh {
            Ok(())
        } else {
            self.go_back(engine, settings, &problem)
        }
    }

    /// Also says whether some field asks for more than double precision gives.
    fn assess(&mut self, engine: &mut Engine<'_>, remains: f64) -> (Vec<Verdict>, Option<usize>) {
        let (mut verdicts, mut beyond) = (Vec::new(), None);
        for field in 0..self.peaks.len() {
            let mut allowance = self.allowance(engine, field);
            allowance.error /= regularity::amplification(
                &mut engine.system.ode,
                &engine.state,
                field,
                allowance.size,
                remains,
            );
            beyond = beyond.or((allowance.error < ROUND_OFF * allowance.size).then_some(field));
            allowance.error /=
                if self.carries_errors && engine.stop != Some(Stop::Steady) { CARRIED } else { 1.0 };
            verdicts.extend(self.assessor.assess(
                field,
                engine.state.problem.layout().part(&engine.state.values, field),
                allowance,
            ));
        }
        (verdicts, beyond)
    }

    fn allowance(&self, engine: &Engine<'_>, field: usize) -> Allowance {
        let (problem, model) = (&engine.state.problem, &engine.state.problem.fields[field]);
        let of_past =
            if model.evolves { engine.least_size(field) } else { SHARE_OF_PEAK * self.peaks[field] };
        let values = problem.layout().part(&engine.state.values, field);
        let noise = match &engine.control {
            Control::Adaptive(steps) if steps.tolerance.weights[field] > 0.0 => {
                NOISE_OF_STEPS / steps.tolerance.weights[field]
            }
            _ => 0.0,
        };
        Allowance { noise, ..Allowance::new(&problem.mesh, values, of_past.max(model.scale.unwrap_or(0.0))) }
    }

    /// By how much the present state may exceed the tolerance.
    fn leniency(&self, engine: &Engine<'_>, goal: Goal) -> f64 {
        let (time, since) = (engine.state.time, self.resolved_at);
        let way = if goal.target.is_finite() { goal.target - since } else { self.diffusion_time };
        match BRIEF * way / (time - since) {
            _ if engine.stop.is_some() || time >= goal.target => 1.0,
            factor if factor > 1.0 && self.forgives => f64::INFINITY,
            factor => factor.max(1.0),
        }
    }

    /// Whether nothing is shown before a steady state in which no error of the way is left.
    fn is_on_the_way_to_rest(&self, engine: &Engine<'_>, goal: Goal) -> bool {
        self.drain > 0.0
            && goal.target.is_infinite()
            && engine.steadiness.is_some()
            && engine.condition.is_none()
    }

    fn look(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        is_on_the_way: bool,
    ) -> Result<()> {
        if is_on_the_way && self.forgives {
            return Ok(());
        }
        let ((mut verdicts, beyond), leniency) =
            (self.assess(engine, goal.end - engine.state.time), self.leniency(engine, goal));
        let slack = if is_on_the_way { ON_THE_WAY_TO_REST[0] / self.grids.rules.tolerance } else { 1.0 };
        verdicts.iter_mut().for_each(|verdict| verdict.allowed *= slack.max(1.0));
        let excess = verdicts.iter().map(Verdict::excess).fold(0.0, f64::max);
        let next = match beyond.map(|field| &engine.state.problem.fields[field].name) {
            Some(name) => Next::DegreeOne(format!(
                "`{name}` spreads into an unstable state, which the errors of polynomials would wake"
            )),
            None if excess <= 1.0 => Next::Same,
            None => match self.front(engine) {
                Some(cause) => Next::DegreeOne(cause),
                None if excess <= leniency => return Ok(()),
                None => self.grids.finer(&engine.state, &verdicts, |axis| {
                    self.assessor.needs(axis, &verdicts, &engine.state.values, leniency)
                }),
            },
        };
        if let Next::Same = next {
            let is_shown = engine.stop.is_some() || engine.state.time >= goal.target;
            verdicts
                .iter()
                .filter(|verdict| is_shown && verdict.excess() > 1.0)
                .for_each(|verdict| self.give_up(engine, verdict));
            self.remember(&engine.state, &verdicts);
            let is_undamped = self.carries_errors
                && regularity::lacks_diffusion(&engine.state.problem)
                && engine.stop.is_none();
            if is_undamped {
                self.settle(engine)
            } else {
                self.set_anchor(engine)
            }
            return Ok(());
        }
        if self.drain > 0.0
            && goal.target.is_infinite()
            && engine.stop == Some(Stop::Steady)
            && matches!(next, Next::Bases(_))
        {
            (self.anchor.time, self.anchor.values) = (engine.state.time, Some(engine.state.values.clone()));
        }
        let problem = self.grids.take(&engine.state.problem, next, settings)?;
        self.go_back(engine, settings, &problem)
    }

    /// The values of an unresolved state overshoot, so those of the anchor are asked, with the sides' of the present.
    fn front(&self, engine: &mut Engine<'_>) -> Option<String> {
        let State { problem, time, .. } = &engine.state;
        let mut state = match &self.anchor.values {
            Some(values) => State { values: values.clone(), ..engine.state.clone() },
            None => State::as_given(problem, self.anchor.time).ok()?,
        };
        engine.system.ode.terms.impose_dirichlet(*time, &mut state.values).ok()?;
        regularity::front(&state)
    }

    fn give_up(&mut self, engine: &mut Engine<'_>, verdict: &Verdict) {
        let (problem, axis) = (&engine.state.problem, verdict.axis);
        let worst = verdict.tails.iter().position(|tail| tail.error == verdict.error()).unwrap_or(0);
        let Some(basis) = problem.mesh.whole().lines[axis]
            .basis()
            .filter(|_| !std::mem::replace(&mut self.has_given_up, true))
        else {
            return;
        };
        engine.inherited.push(format!(
            "at t = {} no grid holds `grid.tolerance` for `{}` near {} = {}, where it is singular; its error there is about {}",
            Timestamp(engine.state.time),
            problem.fields[verdict.field].name,
            AXIS_NAMES[axis],
            Short(basis.ends()[worst]),
            Short(verdict.error())
        ));
    }

    fn remember(&mut self, state: &State, verdicts: &[Verdict]) {
        let left = (-self.drain * (state.time - self.resolved_at)).exp();
        for (field, past) in self.past_errors.iter_mut().enumerate() {
            let error: f64 =
                verdicts.iter().filter(|verdict| verdict.field == field).map(Verdict::error).sum();
            *past = (left * *past).max(error / state.problem.layout().magnitude(&state.values, field));
        }
    }

    fn set_anchor(&mut self, engine: &mut Engine<'_>) {
        let State { values, time, .. } = &engine.state;
        self.anchor = Anchor {
            time: *time,
            values: Some(values.clone()),
            warnings: engine.warnings().cloned().collect(),
        };
        (engine.spent_condition, self.coarser) = (None, None);
        self.settle(engine);
    }

    /// Takes in that the state is resolved. Observers have seen those before `settled_to`.
    fn settle(&mut self, engine: &mut Engine<'_>) {
        let State { problem, values, time, .. } = &engine.state;
        self.is_settled = *time > self.settled_to || engine.stop.is_some();
        (self.resolved_at, self.settled_to) = (*time, self.settled_to.max(*time));
        (0..)
            .zip(&mut self.peaks)
            .for_each(|(field, peak)| *peak = peak.max(problem.layout().magnitude(values, field)));
        engine.log_new_warnings();
    }

    /// Takes in a state that was changed by hand, which is known only at its nodes.
    pub fn take_in_edit(&mut self, engine: &mut Engine<'_>) {
        if let Some(verdict) =
            self.assess(engine, f64::INFINITY).0.iter().find(|verdict| verdict.excess() > 1.0)
        {
            engine.inherited.push(format!(
                "at t = {} `{}` was changed by more than the chosen grid resolves, which leaves an error of about {}; give the axes",
                Timestamp(engine.state.time),
                engine.state.problem.fields[verdict.field].name,
                Short(verdict.error())
            ));
        }
        self.set_anchor(engine);
    }

    /// Tries another grid after a failure that the present one may have caused, or else gives the `error` back.
    fn recover(&mut self, engine: &mut Engine<'_>, settings: &Settings, error: Error) -> Result<()> {
        if !has_high_order(&engine.state)
            || !matches!(error, Error::BlowUp(_) | Error::Solver { .. } | Error::Invalid { .. })
        {
            return Err(error);
        }
        let (verdicts, _) = self.assess(engine, f64::INFINITY);
        let is_resolved = verdicts.iter().all(|verdict| verdict.excess() <= 1.0);
        let is_unstable = matches!((&error, settings.step), (Error::BlowUp(_), Some(_)));
        if is_unstable
            || (is_resolved && matches!(error, Error::Invalid { .. }) && self.front(engine).is_none())
        {
            return Err(error);
        }
        self.recoveries += 1;
        let next = match self.front(engine) {
            Some(cause) => Next::DegreeOne(cause),
            None if self.recoveries > MOST_RECOVERIES => Next::Same,
            None if engine.state.steps == 0 => self.grids.finer_everywhere(&engine.state.problem.mesh),
            None => self.grids.finer(&engine.state, &verdicts, |axis| {
                self.assessor.needs(axis, &verdicts, &engine.state.values, 1.0)
            }),
        };
        let failed =
            || Next::DegreeOne(format!("high order has failed at t = {}", Timestamp(engine.state.time)));
        let problem = self.grids.take(
            &engine.state.problem,
            if let Next::Same = next { failed() } else { next },
            settings,
        )?;
        self.go_back(engine, settings, &problem)
    }

    /// Goes back to the anchor, on the grid of `problem`.
    fn go_back(&mut self, engine: &mut Engine<'_>, settings: &Settings, problem: &Problem) -> Result<()> {
        let (values, steps) = (self.anchor.values_on(&engine.state.problem, problem), engine.state.steps);
        (self.is_settled, self.resolved_at) = (false, self.anchor.time);
        self.past_errors.iter_mut().filter(|_| values.is_none()).for_each(|error| *error = 0.0);
        let seeks_rest = engine.steadiness.is_some() || engine.stop == Some(Stop::Steady);
        let mut old = self.replace(engine, settings, problem)?;
        engine.steadiness = engine.steadiness.take().filter(|_| seeks_rest);
        engine.condition = old.condition.take().or(old.spent_condition.take());
        (engine.inherited, engine.steps_by_scheme) = (self.anchor.warnings.clone(), old.steps_by_scheme);
        (engine.state.steps, self.next_look) = (steps, steps + STEPS_BETWEEN_LOOKS);
        let work = old.system.ode.linear_work();
        self.earlier_work = [0, 1].map(|kind| self.earlier_work[kind] + work[kind]);
        if let (Control::Adaptive(steps), Control::Adaptive(old)) = (&mut engine.control, &old.control) {
            steps.rejected = old.rejected;
        }
        drop(old.system);
        let outcome = self.anchor.start(engine, values);
        self.anchor.values.iter_mut().for_each(|values| values.clone_from(&engine.state.values));
        outcome.or_else(|error| self.recover(engine, settings, error))
    }

    /// Puts an engine for `problem` in the place of the old one, and gives that back.
    fn replace<'a>(
        &mut self,
        engine: &mut Engine<'a>,
        settings: &Settings,
        problem: &Problem,
    ) -> Result<Engine<'a>> {
        let mut old = std::mem::replace(engine, new_engine(problem, settings)?);
        // Each new engine makes the same first changes of scheme.
        if let Control::Adaptive(steps) = &mut engine.control {
            steps.controller.log_level = log::Level::Debug;
        }
        (engine.logged, self.assessor) =
            (old.logged.take(), Assessor::new(&problem.mesh, &self.grids.survey.seams));
        Ok(old)
    }

    /// Goes over to the state of an earlier run, which has these `values` on the grid of `problem`.
    pub fn take_up(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        problem: &Problem,
        mark: Mark,
        values: Vec<f64>,
    ) -> Result<()> {
        let old = self.replace(engine, settings, problem)?;
        (engine.condition, engine.inherited) = (old.condition, old.inherited);
        engine.take_up(mark, values);
        (self.surveyed_to, self.next_look) = (mark.time, mark.steps + STEPS_BETWEEN_LOOKS);
        self.set_anchor(engine);
        Ok(())
    }

    pub fn keep(&mut self, engine: &mut Engine<'_>, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive: "next_look" => next_look, "surveyed_to" => surveyed_to, "recoveries" => recoveries);
        keep!(self, archive: "peaks" => peaks, "diffusion_time" => diffusion_time, "has_given_up" => has_given_up, "work" => earlier_work);
        keep!(self, archive: "resolved_at" => resolved_at, "settled_to" => settled_to, "drain" => drain, "past_errors" => past_errors);
        self.grids.cause.keep(&mut archive.part("cause"))?;
        archive.part("warnings").list(&mut engine.inherited, MOST_WARNINGS)?;
        let (anchor, archive) = (&mut self.anchor, &mut archive.part("anchor"));
        anchor.time.keep(&mut archive.part("time"))?;
        archive.part("warnings").list(&mut anchor.warnings, MOST_WARNINGS)?;
        // A run that loads has just been given an anchor, and so has the room.
        let exists = archive.exchange("exists", anchor.values.is_some())?;
        anchor.values = anchor.values.take().filter(|_| exists);
        anchor.values.iter_mut().try_for_each(|values| archive.array("values", values, Spread::State))
    }
}

fn has_high_order(state: &State) -> bool {
    state.problem.mesh.chosen_axes().any(|axis| state.problem.mesh.is_high_order_along(axis))
}

/// At degree 1 the error in space is so large that the default tolerance in time would be wasted.
fn tolerance_on(problem: &Problem, settings: &Settings) -> Option<f64> {
    let (mesh, [least, most]) = (&problem.mesh, TOLERANCES_AT_DEGREE_ONE);
    let is_wasted = settings.tolerance == tolerance_for(mesh)
        && !mesh.chosen_axes().any(|axis| mesh.is_high_order_along(axis));
    mesh.choice
        .filter(|_| is_wasted)
        .map(|choice| (choice.tolerance / 3.0).clamp(least, most))
        .or(settings.tolerance)
}

fn new_engine<'a>(problem: &Problem, settings: &Settings) -> Result<Engine<'a>> {
    Engine::new(problem, &Settings { tolerance: tolerance_on(problem, settings), ..settings.clone() }, None)
}
