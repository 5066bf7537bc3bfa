//! The time loop: settings, schedules, observers, and what a run reports.

mod diagnosis;
mod engine;
mod observer;
mod plan;
mod run;
mod schedule;
mod state;
mod step_size;
mod warnings;

use std::sync::Arc;

pub(crate) use observer::Observer;
use observer::{Callback, Watcher};
pub use plan::Plan;
pub use run::{Run, Solution, Summary};
pub use schedule::Every;
pub use state::State;
pub(crate) use step_size::check_end;

use crate::error::{Error, Result, require_positive};
use crate::linear::{Linear, LinearSolver, SolverChoice};
use crate::problem::Problem;
use crate::scheme::{Scheme, Stepper};

/// A problem with the settings to solve it and the observers that watch.
///
/// The settings are checked when the run starts. The lifetime lets observers borrow local variables.
#[must_use]
pub struct Simulation<'a> {
    problem: Problem,
    settings: Settings,
    custom_scheme: Option<Box<dyn Stepper>>,
    watchers: Vec<Watcher<'a>>,
}

#[derive(Clone)]
struct Settings {
    start: f64,
    step: Option<f64>,
    /// `None` stands for the user's own.
    scheme: Option<Scheme>,
    solver: SolverChoice,
    threads: Option<usize>,
}

impl<'a> Simulation<'a> {
    /// A simulation that starts at `t = 0`.
    pub fn new(problem: Problem) -> Self {
        let solver = SolverChoice::BuiltIn(Linear::Auto);
        let settings = Settings { start: 0.0, step: None, scheme: Some(Scheme::Auto), solver, threads: None };
        Self { problem, settings, custom_scheme: None, watchers: Vec::new() }
    }

    /// Sets the time of the initial data.
    pub fn start_time(mut self, start: f64) -> Self {
        self.settings.start = start;
        self
    }

    /// Takes fixed steps. Between two output times they are equal, and as long as possible without exceeding `step`.
    pub fn step_size(mut self, step: f64) -> Self {
        self.settings.step = Some(step);
        self
    }

    /// Chooses a built-in scheme.
    pub fn scheme(mut self, scheme: Scheme) -> Self {
        (self.settings.scheme, self.custom_scheme) = (Some(scheme), None);
        self
    }

    /// Uses a scheme of your own.
    pub fn custom_scheme(mut self, stepper: impl Stepper + 'static) -> Self {
        self.settings.scheme = None;
        self.custom_scheme = Some(Box::new(stepper));
        self
    }

    /// Chooses a built-in linear solver.
    pub fn linear_solver(mut self, linear: Linear) -> Self {
        self.settings.solver = SolverChoice::BuiltIn(linear);
        self
    }

    /// Uses a linear solver of your own.
    pub fn custom_linear_solver(mut self, solver: impl LinearSolver + 'static) -> Self {
        self.settings.solver = SolverChoice::Custom(Arc::new(solver));
        self
    }

    /// Runs on `threads` threads of its own instead of rayon's current pool. The result is the same.
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Calls `observer` with the first state, on the schedule, and with the last state.
    /// An error from it ends the run.
    pub fn observe(self, every: Every, observer: impl FnMut(&State) -> Result<()> + 'a) -> Self {
        self.watched_by(every, Callback(observer))
    }

    pub(crate) fn watched_by(mut self, every: Every, observer: impl Observer + 'a) -> Self {
        self.watchers.push(Watcher::new(every, Box::new(observer)));
        self
    }

    /// Checks the problem and the settings, and says what a run would take. Nothing is factored or written.
    pub fn plan(&self) -> Result<Plan> {
        self.check_settings().and_then(|()| Plan::new(self)).map_err(|error| self.problem.locate(error))
    }

    /// Starts a run that you advance by hand.
    pub fn start(self) -> Result<Run<'a>> {
        let problem = self.problem.clone();
        self.check_settings().and_then(|()| Run::new(self)).map_err(|error| problem.locate(error))
    }

    /// Runs from the start to the time `end`.
    pub fn run_until(self, end: f64) -> Result<Solution> {
        // Before any observer replaces a file.
        self.check_settings()
            .and_then(|()| step_size::check_end(self.settings.start, end, self.settings.step))
            .map_err(|error| self.problem.locate(error))?;
        let mut run = self.start()?;
        run.advance_to(end)?;
        run.finish()
    }

    fn check_settings(&self) -> Result<()> {
        let Settings { start, step, threads, .. } = self.settings;
        if !start.is_finite() {
            return Err(Error::at_key("time.start", format!("the start time must be finite, not {start}")));
        }
        if let Some(step) = step {
            require_positive("time.step", "the step", step)?;
        }
        if let Some(threads) = threads.filter(|threads| !(1..=engine::MOST_THREADS).contains(threads)) {
            let most = engine::MOST_THREADS;
            return Err(Error::invalid(format!(
                "the number of threads must be from 1 to {most}, not {threads}"
            )));
        }
        self.watchers.iter().try_for_each(|watcher| watcher.every.check(start))
    }
}
