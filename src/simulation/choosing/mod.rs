//! Chooses the axes that are left to the run.
//!
//! Two estimates share the work. The local one of a `look` tells where a grid of high order must be finer or may be coarser, and the run
//! then goes back a few steps. The global one, from a `companion` run, is the judge: observers see an output only once that has passed it.
//! After a miss the run goes again from the start with tighter local tolerances, and shows nothing until it is back at that output.

mod assessment;
mod checkpoint;
mod companion;
mod convergence;
mod estimate;
mod excess;
mod first_grid;
mod grading;
mod grids;
mod look;
mod memory;
mod numbers;
mod parting;
mod pass;
mod paths;
mod record;
mod refinement;
mod regridding;
mod regularity;
mod remedy;
mod rollback;
mod scan;
mod survey;
mod transfer;
mod verdict;
mod warning;

pub(super) use self::first_grid::first_engine;

use std::time::Instant;

use self::assessment::Assessor;
use self::companion::Companion;
use self::grids::Grids;
use self::pass::Pass;
use self::record::FieldRecord;
use self::rollback::RollbackState;
use self::transfer::Handover;
use super::engine::{Control, Engine, MOST_STEPS_TO_SETTLE};
use super::steps::adaptive::Goal;
use super::{Settings, State};
use crate::error::Result;
use crate::problem::Problem;
use crate::ranks::announce;

/// A look costs about a step.
const STEPS_BETWEEN_LOOKS: usize = 12;

/// Between outputs, the companion catches up after so many steps, and a coarser grid is tried.
const STEPS_BETWEEN_CHORES: usize = 200;

/// A field that is solved for at the start is singular there if finer grids make it this many times as large.
const UNBOUNDED: f64 = 2.0;

/// What the run wants of the next steps.
#[derive(Clone, Copy)]
pub(super) struct Agenda {
    pub goal: Goal,
    pub last_step: usize,
    /// The next step at which an observer wants the state.
    pub shown_step: usize,
}

/// Why the error of a state is measured.
#[derive(Clone, Copy, Default)]
struct Occasion {
    /// Whether the state is at an output time or the last, and whether a schedule by steps wants it.
    is_output: bool,
    is_shown: bool,
    /// The time that the steps were heading for.
    target: f64,
}

/// What was done besides the steps that are kept.
#[derive(Default)]
pub(super) struct Work {
    pub steps: usize,
    /// The factorisations and the iterations of engines that are gone.
    solves: [usize; 2],
}

impl Work {
    fn add_solves(&mut self, engine: &Engine<'_>) {
        self.solves.iter_mut().zip(engine.system.ode.linear_work()).for_each(|(sum, own)| *sum += own);
    }
}

pub(super) struct Chooser {
    grids: Grids,
    assessor: Assessor,
    companion: Companion,
    pass: Pass,
    /// What the run goes again from, if it was changed by hand or taken up from a result. Otherwise that is the initial data.
    origin: Option<Handover>,
    /// The warnings and the estimated errors of the fields that it had by then.
    origin_warnings: Vec<String>,
    origin_errors: Vec<f64>,
    rollback: RollbackState,
    /// Whether the engine has yet to solve for its first state, as after an interruption.
    must_start: bool,
    /// Present while the companion catches up.
    occasion: Option<Occasion>,
    /// Whether the companion has a leg for the present grid.
    has_leg: bool,
    /// The most by which a state on that grid has exceeded the allowed local error, as a share of its field.
    unresolved: f64,
    /// The last time at which the state was resolved, and the latest of a state that observers may have seen.
    resolved_at: f64,
    pub settled_to: f64,
    /// Whether observers may see the present state.
    pub is_settled: bool,
    /// The steps at which the next look is due and the next try of a coarser grid, and those at the last estimate.
    next_look: usize,
    next_coarsening: usize,
    measured_at: usize,
    /// The time up to which the grid suits the data.
    surveyed_to: f64,
    recoveries: usize,
    records: Vec<FieldRecord>,
    /// What stands for the way to an output that is never reached.
    diffusion_time: f64,
    /// The line for the log about where the last estimate does not hold.
    exempt_places: Option<String>,
    pub work: Work,
    /// When the work on the present grid began.
    grid_since: Instant,
}

impl Chooser {
    fn new(grids: Grids, engine: &Engine<'_>) -> Self {
        let State { problem, time, .. } = &engine.state;
        Self {
            assessor: Assessor::new(&problem.mesh, &grids.survey.seams),
            grids,
            companion: Companion::default(),
            pass: Pass::default(),
            origin: None,
            origin_warnings: engine.inherited.clone(),
            origin_errors: vec![0.0; problem.fields.len()],
            rollback: RollbackState::at_start(*time, engine.inherited.clone()),
            must_start: true,
            occasion: None,
            has_leg: false,
            unresolved: 0.0,
            resolved_at: *time,
            settled_to: *time,
            is_settled: true,
            next_look: STEPS_BETWEEN_LOOKS,
            next_coarsening: 0,
            measured_at: 0,
            surveyed_to: *time,
            recoveries: 0,
            records: vec![FieldRecord::default(); problem.fields.len()],
            diffusion_time: engine.system.ode.diffusion_time().unwrap_or(0.0),
            exempt_places: None,
            work: Work::default(),
            grid_since: Instant::now(),
        }
    }

    /// As [`Engine::begin`]. It goes on until the fields that are solved for there hold the tolerance, unless they are singular.
    pub fn begin(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        self.start(engine, settings)?;
        let (first, time) = (engine.state.problem.clone(), engine.state.time);
        let is_solved_for = |&field: &usize| !first.evolves(field) && first.fields[field].descent.is_stated();
        let solved_for: Vec<usize> = (0..first.fields.len()).filter(is_solved_for).collect();
        let size = |state: &State, field: usize| state.problem.layout().magnitude(&state.values, field);
        let sizes: Vec<f64> = solved_for.iter().map(|&field| size(&engine.state, field)).collect();
        let agenda = Agenda { goal: Goal { target: time, end: time }, last_step: 0, shown_step: 0 };
        while !solved_for.is_empty() && engine.verified().is_none() {
            let has_grown = solved_for
                .iter()
                .zip(&sizes)
                .any(|(&field, first)| size(&engine.state, field) > UNBOUNDED * first);
            if first.has_evolution() && (has_grown || self.grids.survey.starts_rough) {
                announce!(
                    log::Level::Info,
                    "the initial data are rough or do not meet the conditions, so `grid.tolerance` holds only after the start"
                );
                self.pass = Pass::default();
                self.tighten_rules();
                return if has_grown { self.go_back(engine, settings, &first) } else { Ok(()) };
            }
            if self.occasion.is_none() {
                self.look(engine, settings, agenda)?;
            }
            self.measure(engine, settings, agenda, || false)?;
        }
        self.pass.refinements = 0;
        Ok(())
    }

    /// As [`Engine::march`], but it may return sooner, and at an earlier time than it began.
    pub fn march(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        agenda: Agenda,
        mut pause: impl FnMut() -> bool,
    ) -> Result<()> {
        self.start(engine, settings)?;
        (engine.is_tentative, self.is_settled) = (true, false);
        if self.occasion.is_none() {
            self.survey_ahead(engine, settings, agenda.goal)?;
            self.try_coarser_grid(engine, settings, agenda)?;
            let leniency = self.leniency_of_steps(engine, settings, agenda);
            if let Control::Adaptive(steps) = &mut engine.control {
                steps.least_leniency = leniency;
            }
            let due = self.next_look.min(agenda.shown_step);
            if let Err(error) = engine.march(agenda.goal, due.min(agenda.last_step), &mut pause) {
                return self.recover(engine, settings, error);
            }
            let State { time, steps, .. } = engine.state;
            if steps >= due || time >= agenda.goal.target || engine.stop.is_some() {
                self.next_look = steps + STEPS_BETWEEN_LOOKS;
                self.look(engine, settings, agenda)?;
            }
        }
        self.measure(engine, settings, agenda, pause)
    }

    /// Whether the present state is yet to be judged.
    pub fn is_pending(&self) -> bool {
        self.occasion.is_some()
    }

    /// Whether it only looks at the outputs that follow a miss, so that no schedule moves on.
    pub fn is_scouting(&self) -> bool {
        self.pass.first_miss.is_some()
    }

    pub fn cause_of_degree_one(&self) -> Option<&str> {
        self.grids.cause.as_deref()
    }

    /// How often the run has begun.
    pub fn passes(&self) -> usize {
        1 + self.pass.repeats
    }

    /// The factorisations and the iterations that the present engine does not know of.
    pub fn other_solves(&self) -> [usize; 2] {
        let of_companion =
            self.companion.engine.as_ref().map_or([0; 2], |engine| engine.system.ode.linear_work());
        [0, 1].map(|kind| self.work.solves[kind] + of_companion[kind])
    }

    /// Whether nothing is shown before a steady state, and no miss has shown that the way there matters.
    fn is_on_the_way_to_rest(&self, engine: &Engine<'_>, agenda: Agenda) -> bool {
        self.pass.repeats == 0
            && agenda.goal.target.is_infinite()
            && agenda.shown_step > MOST_STEPS_TO_SETTLE
            && engine.condition.is_none()
            && (engine.steadiness.is_some() || engine.stop.is_some())
    }
}

fn new_engine<'a>(problem: &Problem, settings: &Settings) -> Result<Engine<'a>> {
    Engine::new(problem, settings, None)
}
