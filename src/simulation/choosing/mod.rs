//! Chooses the axes that are left to the run.
//!
//! Every few steps, and before each output, it looks at the tails of the fields. A state that is resolved becomes the rollback state. If
//! one is not, the run goes back to the rollback state with a finer grid, unseen by the observers. Grids never get coarser.
//!
//! Where nothing diffuses, the rollback state stays at the start. A finer grid would carry on the errors of the coarser one, and the
//! kinks between its elements as waves.

mod assessment;
mod estimate;
mod first_grid;
mod grids;
mod look;
mod paths;
mod refinement;
mod regularity;
mod rollback;
mod shapes;
mod survey;

pub(super) use self::first_grid::first_engine;

use self::assessment::Assessor;
use self::grids::{Grids, Next};
use self::rollback::RollbackState;
use super::engine::{Control, Engine};
use super::steps::adaptive::Goal;
use super::{Settings, State, character, tolerance_for};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::text::{Short, Timestamp};

/// A look costs about a step.
const STEPS_BETWEEN_LOOKS: usize = 12;

/// Steps may fail for want of nodes. After this many finer grids, degree 1 has the last word.
const MOST_RECOVERIES: usize = 3;

/// The way to a steady state that forgets it need only be right to these shares, in space and in time.
const ON_THE_WAY_TO_REST: [f64; 2] = [1e-2, 1e-5];

/// The bounds on the default tolerance in time at degree 1, which is a third of that in space.
const TOLERANCES_AT_DEGREE_ONE: [f64; 2] = [1e-5, 1e-4];

pub(super) struct Chooser {
    grids: Grids,
    assessor: Assessor,
    rollback: RollbackState,
    /// Whether the engine has yet to solve for its first state, as after an interruption.
    must_start: bool,
    /// The last time at which this grid or the rollback state was found to resolve the state, and the latest on any grid.
    resolved_at: f64,
    pub settled_to: f64,
    /// Whether the present state will stand, so that observers may see it.
    pub is_settled: bool,
    /// At degree 1, the same run with half the intervals, once it is needed.
    coarser: Option<Box<Engine<'static>>>,
    next_look: usize,
    /// The time up to which the grid suits the data.
    surveyed_to: f64,
    recoveries: usize,
    /// The largest size of each field at a rollback state.
    peaks: Vec<f64>,
    /// The error that round-off leaves in each field, if the last look has asked.
    round_off: Vec<f64>,
    /// What stands for the way to an output that is never reached.
    diffusion_time: f64,
    carries_errors: bool,
    /// Whether nothing diffuses them either.
    is_undamped: bool,
    /// Whether an error that has died out has left nothing behind.
    forgives: bool,
    /// Roughly the slowest rate at which errors leave through the sides.
    drain: f64,
    /// For each field, its largest error at a rollback state as a share of its size, less what has drained since.
    past_errors: Vec<f64>,
    /// Whether the warning that no grid holds the tolerance has been given.
    has_given_up: bool,
    /// In a shape: the output, the number of nodes and the error in tolerances at the last look.
    last_miss: [f64; 3],
    /// Whether the state met the tolerance then.
    has_passed: bool,
    /// The factorisations and the iterations on the grids before.
    pub earlier_work: [usize; 2],
}

impl Chooser {
    fn new(grids: Grids, engine: &Engine<'_>) -> Self {
        let State { problem, time, .. } = &engine.state;
        let carries_errors = character::carries_errors(problem);
        Self {
            assessor: Assessor::new(&problem.mesh, &grids.survey.seams),
            grids,
            rollback: RollbackState { time: *time, values: None, warnings: engine.inherited.clone() },
            must_start: true,
            resolved_at: *time,
            settled_to: *time,
            is_settled: true,
            coarser: None,
            next_look: STEPS_BETWEEN_LOOKS,
            surveyed_to: *time,
            recoveries: 0,
            peaks: vec![0.0; problem.fields.len()],
            round_off: vec![0.0; problem.fields.len()],
            diffusion_time: engine.system.ode.diffusion_time().filter(|_| !carries_errors).unwrap_or(0.0),
            carries_errors,
            is_undamped: carries_errors && character::lacks_diffusion(problem),
            forgives: !carries_errors && character::is_linear(problem),
            drain: engine.system.ode.slowest_drain(),
            past_errors: vec![0.0; problem.fields.len()],
            has_given_up: false,
            has_passed: false,
            last_miss: [f64::NEG_INFINITY, 0.0, 0.0],
            earlier_work: [0; 2],
        }
    }

    /// As [`Engine::begin`]. Where that gives the whole solution, it goes on until that is resolved.
    pub fn begin(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        self.start(engine, settings)?;
        let now = Goal { target: engine.state.time, end: engine.state.time };
        while !engine.state.problem.has_evolution() && !engine.state.problem.mesh.domain.is_box() {
            let tried = engine.state.problem.mesh.clone();
            self.look_in_shape(engine, settings, now, true)?;
            if tried == engine.state.problem.mesh {
                break;
            }
        }
        while !engine.state.problem.has_evolution()
            && self.rollback.values.is_none()
            && engine.state.problem.mesh.has_chosen_high_order()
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
        self.start(engine, settings)?;
        if !engine.state.problem.mesh.domain.is_box() {
            return self.march_in_shape(engine, settings, goal, [last_step, shown_step], pause);
        }
        self.survey_ahead(engine, settings, goal)?;
        let (last_step, is_on_the_way) =
            (last_step.min(shown_step), shown_step == usize::MAX && self.is_on_the_way_to_rest(engine, goal));
        (engine.is_tentative, self.is_settled) = (engine.state.problem.mesh.has_chosen_high_order(), false);
        if !engine.is_tentative {
            engine.march(goal, last_step, pause)?;
            self.is_settled = engine.state.time > self.settled_to || engine.stop.is_some();
            if engine.state.time >= goal.target && goal.target < goal.end {
                self.check_output(engine, settings)?;
            }
            return Ok(());
        }
        if let (Control::Adaptive(steps), Some(tolerance)) = (&mut engine.control, settings.tolerance) {
            steps.least_leniency = if is_on_the_way { ON_THE_WAY_TO_REST[1] / tolerance } else { 1.0 };
        }
        let outcome = engine.march(goal, last_step.min(self.next_look), pause);
        let State { time, steps, .. } = engine.state;
        let is_due = steps >= self.next_look.min(shown_step) || time >= goal.target || engine.stop.is_some();
        match outcome {
            Err(error) => self.recover(engine, settings, error)?,
            Ok(()) if is_due => self.look(engine, settings, goal, is_on_the_way && engine.stop.is_none())?,
            Ok(()) => {}
        }
        if is_due {
            self.next_look = steps + STEPS_BETWEEN_LOOKS;
        }
        Ok(())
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
        if problem.mesh != engine.state.problem.mesh {
            self.go_back(engine, settings, &problem)?;
        }
        self.surveyed_to = to;
        Ok(())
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
        self.set_rollback_state(engine);
    }

    /// Tries another grid after a failure that the present one may have caused, or else gives the `error` back.
    fn recover(&mut self, engine: &mut Engine<'_>, settings: &Settings, error: Error) -> Result<()> {
        if !engine.state.problem.mesh.has_chosen_high_order()
            || !matches!(
                error,
                Error::BlowUp(_) | Error::Solver { .. } | Error::Invalid { .. } | Error::Closure(_)
            )
        {
            return Err(error);
        }
        let (verdicts, _) = self.assess(engine, f64::INFINITY);
        let is_resolved = verdicts.iter().all(|verdict| verdict.excess() <= 1.0);
        let is_unstable = matches!((&error, settings.step), (Error::BlowUp(_), Some(_)));
        if is_unstable
            || (is_resolved
                && matches!(error, Error::Invalid { .. } | Error::Closure(_))
                && self.front(engine).is_none())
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
}

/// At degree 1 the error in space is so large that the default tolerance in time would be wasted.
fn tolerance_on(problem: &Problem, settings: &Settings) -> Option<f64> {
    let (mesh, [least, most]) = (&problem.mesh, TOLERANCES_AT_DEGREE_ONE);
    let is_wasted =
        settings.tolerance == tolerance_for(mesh) && !mesh.has_chosen_high_order() && mesh.domain.is_box();
    mesh.choice
        .filter(|_| is_wasted)
        .map(|choice| (choice.tolerance / 3.0).clamp(least, most))
        .or(settings.tolerance)
}

fn new_engine<'a>(problem: &Problem, settings: &Settings) -> Result<Engine<'a>> {
    Engine::new(problem, &Settings { tolerance: tolerance_on(problem, settings), ..settings.clone() }, None)
}
