//! The states that a run goes back to, and the change of engine that takes it there.

use super::assessment::{Assessor, LocalError};
use super::grids::Next;
use super::pass::Pass;
use super::record::FieldRecord;
use super::transfer::Handover;
use super::{Chooser, STEPS_BETWEEN_LOOKS, new_engine};
use crate::error::Result;
use crate::problem::Problem;
use crate::simulation::engine::{Control, Engine, SOLVING};
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State, Stop};
use crate::text::{Short, Timestamp};

/// The last state that was resolved, on the present grid.
#[derive(Default)]
pub(super) struct RollbackState {
    pub time: f64,
    pub steps: usize,
    pub rejected: usize,
    pub steps_by_scheme: Vec<(String, usize)>,
    /// `None` stands for the initial data.
    pub values: Option<Vec<f64>>,
    pub warnings: Vec<String>,
}

impl RollbackState {
    pub fn at_start(time: f64, warnings: Vec<String>) -> Self {
        Self { time, warnings, ..Self::default() }
    }
}

impl Chooser {
    pub(super) fn set_rollback_state(&mut self, engine: &mut Engine<'_>) {
        let State { values, time, steps, .. } = &engine.state;
        self.rollback = RollbackState {
            time: *time,
            steps: *steps,
            rejected: engine.rejected(),
            steps_by_scheme: engine.steps_by_scheme.clone(),
            values: Some(values.clone()),
            warnings: engine.warnings().cloned().collect(),
        };
        engine.spent_condition = None;
    }

    /// Lets the next grid go on from a steady state, if nothing is shown before that. Its warnings were of the old grid.
    pub(super) fn rest_here(&mut self, engine: &mut Engine<'_>, goal: Goal) {
        if goal.target.is_infinite() && engine.state.steps > 0 {
            if !self.has_leg {
                self.accept(engine, &[]).ok();
            }
            let warnings = std::mem::take(&mut self.rollback.warnings);
            self.set_rollback_state(engine);
            self.rollback.warnings = warnings;
        }
    }

    /// Makes the present state the one that all passes start from. Its fields have these `errors`.
    pub(super) fn set_origin(&mut self, engine: &mut Engine<'_>, errors: Vec<f64>) -> Result<()> {
        self.set_rollback_state(engine);
        self.origin = Some(Handover::of(engine)?);
        (self.origin_warnings, self.origin_errors) = (self.rollback.warnings.clone(), errors);
        self.companion.dismiss(&mut self.work);
        self.records.iter_mut().for_each(|record| record.parting = None);
        (self.has_leg, self.occasion, self.pass.first_miss, self.measured_at) =
            (false, None, None, engine.state.steps);
        (self.resolved_at, self.settled_to) = (engine.state.time, self.settled_to.max(engine.state.time));
        Ok(())
    }

    /// Takes in a state that was changed by hand, which is known only at its nodes.
    pub fn take_in_edit(&mut self, engine: &mut Engine<'_>) -> Result<()> {
        let local_errors = self.assess(engine);
        let excess = |local: &&LocalError| local.excess() * self.pass.tightening.space;
        if let Some(local) = local_errors.iter().find(|local| excess(local) > 1.0) {
            engine.inherited.push(format!(
                "at t = {} `{}` was changed by more than the chosen grid resolves, which leaves an error of about {}; give the axes",
                Timestamp(engine.state.time),
                engine.state.problem.fields[local.field].name,
                Short(local.error())
            ));
        }
        engine.verified = None;
        engine.log_new_warnings();
        self.set_origin(engine, vec![0.0; self.records.len()])
    }

    /// Goes back to the rollback state, on the `next` grid.
    pub(super) fn change_grid(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        next: Next,
    ) -> Result<()> {
        let problem = self.grids.take(&engine.state.problem, next, settings)?;
        // Polynomials may have left their mark on the rollback state, and outputs may wait.
        if !problem.mesh.has_chosen_high_order() && engine.state.problem.mesh.has_chosen_high_order() {
            return self.start_pass(engine, settings, &problem, Pass::default());
        }
        self.go_back(engine, settings, &problem)
    }

    /// The same on the grid of a `problem`.
    pub(super) fn go_back(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        problem: &Problem,
    ) -> Result<()> {
        self.step_back(engine, settings, problem).and_then(|()| self.start(engine, settings))
    }

    /// The same, but it leaves the first state to [`Self::start`]. An interruption changes nothing.
    pub(super) fn step_back(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        problem: &Problem,
    ) -> Result<()> {
        let RollbackState { time, steps, .. } = self.rollback;
        let earlier =
            self.rollback.values.clone().map(|values| State { time, steps, values, ..engine.state.clone() });
        let earlier = earlier.map(|state| Handover::of_earlier(engine, state)).transpose()?;
        let new = engine_from(earlier.as_ref(), problem, &self.pass.settings(settings, &problem.mesh))?;
        self.replace(engine, new);
        Ok(())
    }

    /// Begins a new `pass` at the origin, on the grid of a `problem`.
    pub(super) fn start_pass(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        problem: &Problem,
        pass: Pass,
    ) -> Result<()> {
        let new = engine_from(self.origin.as_ref(), problem, &pass.settings(settings, &problem.mesh))?;
        self.rollback = RollbackState {
            steps: new.state.steps,
            values: self.origin.as_ref().map(|_| Vec::new()),
            ..RollbackState::at_start(new.state.time, self.origin_warnings.clone())
        };
        (self.pass, self.recoveries, self.next_coarsening) = (pass, 0, 0);
        self.surveyed_to = new.state.time;
        self.tighten_rules();
        self.records.fill(FieldRecord::default());
        self.replace(engine, new);
        self.start(engine, settings)
    }

    /// Puts a `new` engine, which is at the rollback state, in the place of the old one.
    fn replace<'a>(&mut self, engine: &mut Engine<'a>, new: Engine<'a>) {
        let mut old = std::mem::replace(engine, new);
        let State { problem, values, time, steps, .. } = &engine.state;
        self.work.steps += old.state.steps.saturating_sub(*steps);
        self.work.add_solves(&old);
        if *time == self.origin.as_ref().map_or(engine.state.start, |origin| origin.state.time) {
            self.companion.dismiss(&mut self.work);
        }
        self.rollback.values.iter_mut().for_each(|own| own.clone_from(values));
        self.assessor = Assessor::new(&problem.mesh, &self.grids.survey.seams);
        self.grid_since = std::time::Instant::now();
        (self.must_start, self.is_settled, self.occasion) = (true, false, None);
        (self.has_leg, self.unresolved, self.resolved_at) = (false, 0.0, *time);
        (self.next_look, self.measured_at) = (steps + STEPS_BETWEEN_LOOKS, self.measured_at.min(*steps));
        self.next_coarsening = self.next_coarsening.max(steps + steps / 4 + 4 * STEPS_BETWEEN_LOOKS);
        let seeks_rest = old.steadiness.is_some() || old.stop == Some(Stop::Steady);
        engine.steadiness = engine.steadiness.take().filter(|_| seeks_rest);
        engine.condition = old.condition.take().or(old.spent_condition.take());
        (engine.logged, engine.is_tentative) = (old.logged.take(), true);
        (engine.inherited, engine.steps_by_scheme) =
            (self.rollback.warnings.clone(), self.rollback.steps_by_scheme.clone());
        engine.follow_on(&old);
        engine.system.ode.whole().prefer(old.system.ode.whole().experience());
        if let Control::Adaptive(steps) = &mut engine.control {
            steps.rejected = self.rollback.rejected;
        }
        engine.interrupt.record_progress();
    }

    /// Solves for the first state of a new engine, unless that is done.
    pub(super) fn start(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        if !self.must_start {
            return Ok(());
        }
        engine.interrupt.enter(SOLVING);
        let outcome = if self.rollback.values.is_some() { engine.make_consistent() } else { engine.begin() };
        self.rollback.values.iter_mut().for_each(|values| values.clone_from(&engine.state.values));
        engine.interrupt.outcome()?;
        self.must_start = false;
        engine.interrupt.record_progress();
        outcome.or_else(|error| self.recover(engine, settings, error))
    }
}

/// An engine for a `problem`, at an `earlier` state or else at the initial data.
pub(super) fn engine_from<'a>(
    earlier: Option<&Handover>,
    problem: &Problem,
    settings: &Settings,
) -> Result<Engine<'a>> {
    settings.interrupt.enter("setting up another grid");
    let mut engine = new_engine(problem, settings)?;
    // Each new engine makes the same first changes of scheme.
    if let Control::Adaptive(steps) = &mut engine.control {
        steps.controller.log_level = log::Level::Debug;
    }
    earlier.iter().try_for_each(|earlier| earlier.hand_to(&mut engine))?;
    Ok(engine)
}
