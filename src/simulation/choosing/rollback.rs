//! The state that a run goes back to, and the change of engine that takes it there.

use super::assessment::Assessor;
use super::{Chooser, STEPS_BETWEEN_LOOKS, new_engine};
use crate::archive::{Archive, Serialise, Spread, serialise};
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::problem::Problem;
use crate::simulation::engine::{Control, Engine, SOLVING};
use crate::simulation::{Mark, Settings, State, Stop};
use crate::space::fields_on;

const MOST_WARNINGS: usize = 100;

/// The last state that was resolved, on the present grid.
pub(super) struct RollbackState {
    pub time: f64,
    /// `None` stands for the initial data.
    pub values: Option<Vec<f64>>,
    pub warnings: Vec<String>,
}

/// The `values` of a state of its `own` problem, on the mesh of an `other`.
pub(super) fn values_on(own: &Problem, values: &[f64], other: &Problem) -> Vec<f64> {
    let (fields, globals) = values.split_at(own.layout().len());
    let fields =
        fields_on(own, fields, &other.mesh).into_iter().map(|value| if value.is_nan() { 0.0 } else { value });
    fields.chain(globals.iter().copied()).collect()
}

impl RollbackState {
    /// Its values, which are on the grid of `own`, on that of `other`.
    pub fn values_on(&self, own: &Problem, other: &Problem) -> Option<Vec<f64>> {
        Some(values_on(own, self.values.as_ref()?, other))
    }

    /// Starts a new `engine` from those.
    pub fn start(&self, engine: &mut Engine<'_>, values: Option<Vec<f64>>) -> Result<()> {
        let Some(values) = values else { return engine.begin() };
        engine
            .take_up(Mark { time: self.time, steps: engine.state.steps, last_step: 0.0, stop: None }, values);
        engine.system.ode.prescribe(self.time, &mut engine.state.values)?;
        engine.make_consistent()
    }
}

impl Chooser {
    pub(super) fn set_rollback_state(&mut self, engine: &mut Engine<'_>) {
        let State { values, time, .. } = &engine.state;
        self.rollback = RollbackState {
            time: *time,
            values: Some(values.clone()),
            warnings: engine.warnings().cloned().collect(),
        };
        (engine.spent_condition, self.coarser) = (None, None);
        self.settle(engine);
    }

    /// Takes in that the state is resolved. Observers have seen those before `settled_to`.
    pub(super) fn settle(&mut self, engine: &mut Engine<'_>) {
        let State { problem, values, time, .. } = &engine.state;
        self.is_settled = *time > self.settled_to || engine.stop.is_some();
        (self.resolved_at, self.settled_to) = (*time, self.settled_to.max(*time));
        (0..)
            .zip(&mut self.peaks)
            .for_each(|(field, peak)| *peak = peak.max(problem.layout().magnitude(values, field)));
        engine.log_new_warnings();
    }

    /// Goes back to the rollback state, on the grid of `problem`.
    pub(super) fn go_back(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        problem: &Problem,
    ) -> Result<()> {
        let (values, steps) = (self.rollback.values_on(&engine.state.problem, problem), engine.state.steps);
        let seeks_rest = engine.steadiness.is_some() || engine.stop == Some(Stop::Steady);
        let mut old = self.replace(engine, settings, problem)?;
        (self.is_settled, self.resolved_at) = (false, self.rollback.time);
        self.past_errors.iter_mut().filter(|_| values.is_none()).for_each(|error| *error = 0.0);
        engine.steadiness = engine.steadiness.take().filter(|_| seeks_rest);
        engine.condition = old.condition.take().or(old.spent_condition.take());
        (engine.inherited, engine.steps_by_scheme) = (self.rollback.warnings.clone(), old.steps_by_scheme);
        (engine.state.steps, self.next_look) = (steps, steps + STEPS_BETWEEN_LOOKS);
        let work = old.system.ode.linear_work();
        self.earlier_work = [0, 1].map(|kind| self.earlier_work[kind] + work[kind]);
        if let (Control::Adaptive(steps), Control::Adaptive(old)) = (&mut engine.control, &old.control) {
            steps.controller.follow_on(&old.controller);
            steps.tolerance.round_off_so_far.clone_from(&old.tolerance.round_off_so_far);
            (steps.rejected, steps.spent) = (old.rejected, if values.is_some() { old.spent } else { 0.0 });
        }
        drop(old.system);
        (self.rollback.values, self.must_start) = (values, true);
        engine.interrupt.record_progress();
        self.start(engine, settings)
    }

    /// Gives a new engine its first state, unless it has that.
    pub(super) fn start(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        if !self.must_start {
            return Ok(());
        }
        engine.interrupt.enter(SOLVING);
        let outcome = self.rollback.start(engine, self.rollback.values.clone());
        self.rollback.values.iter_mut().for_each(|values| values.clone_from(&engine.state.values));
        engine.interrupt.outcome()?;
        self.must_start = false;
        engine.interrupt.record_progress();
        outcome.or_else(|error| self.recover(engine, settings, error))
    }

    /// Puts an engine for `problem` in the place of the old one, and gives that back.
    fn replace<'a>(
        &mut self,
        engine: &mut Engine<'a>,
        settings: &Settings,
        problem: &Problem,
    ) -> Result<Engine<'a>> {
        engine.interrupt.enter("setting up a finer grid");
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
        if let Control::Adaptive(steps) = &mut engine.control {
            // Only a checkpoint tells.
            steps.spent = f64::INFINITY;
        }
        (self.surveyed_to, self.next_look) = (mark.time, mark.steps + STEPS_BETWEEN_LOOKS);
        self.must_start = false;
        self.set_rollback_state(engine);
        Ok(())
    }

    pub fn serialise(&mut self, engine: &mut Engine<'_>, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "next_look" => next_look, "surveyed_to" => surveyed_to, "recoveries" => recoveries);
        serialise!(self, archive: "peaks" => peaks, "diffusion_time" => diffusion_time, "has_given_up" => has_given_up, "work" => earlier_work);
        serialise!(self, archive: "resolved_at" => resolved_at, "settled_to" => settled_to, "last_miss" => last_miss, "has_passed" => has_passed, "drain" => drain, "past_errors" => past_errors);
        if let Control::Adaptive(steps) = &mut engine.control {
            steps.spent.serialise(&mut archive.part("spent"))?;
        }
        self.must_start = archive.added("must_start", self.must_start)?;
        self.grids.cause.serialise(&mut archive.part("cause"))?;
        archive.part("warnings").list(&mut engine.inherited, MOST_WARNINGS)?;
        let (rollback, archive) = (&mut self.rollback, &mut archive.part("anchor"));
        rollback.time.serialise(&mut archive.part("time"))?;
        archive.part("warnings").list(&mut rollback.warnings, MOST_WARNINGS)?;
        // A run that loads has just been given a rollback state, and so has the room.
        let exists = archive.exchange("exists", rollback.values.is_some())?;
        rollback.values = rollback.values.take().filter(|_| exists);
        rollback.values.iter_mut().try_for_each(|values| archive.array("values", values, Spread::State))
    }
}
