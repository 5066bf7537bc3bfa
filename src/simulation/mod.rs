//! The time loop: settings, schedules, observers, and what a run reports.

mod accumulation;
mod character;
mod choosing;
mod comparison;
mod decay;
mod derivation;
mod engine;
mod events;
mod feedback;
mod jitter;
mod local_dips;
mod monitors;
mod observer;
mod plan;
mod pool;
mod promise;
mod quoted;
mod resumption;
mod run;
mod schedule;
mod settings;
mod singular_points;
mod solution;
mod state;
mod steadiness;
mod steps;
mod stop;
mod surroundings;
mod swing;
mod taken;
#[cfg(test)]
mod tests;
mod tolerance;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use derivation::Derivation;
pub(crate) use observer::{Memoir, Observer, Outset};
pub(crate) use pool::Pool;
pub(crate) use resumption::{Mark, Resumption, Saved};
pub(crate) use run::Deadline;

use observer::{Callback, Watcher};
pub use plan::Plan;
pub use run::Run;
pub use schedule::Every;
use settings::Settings;
pub use solution::{Solution, Summary};
pub use state::State;
pub(crate) use steps::legs::check_end;
use stop::Condition;
pub use stop::Stop;
pub(crate) use tolerance::{tenth_of_tolerance, tolerance_for};

use crate::error::{Error, Result};
use crate::linear::{Linear, LinearSolver, Wish};
use crate::problem::{NEEDS_GIVEN_AXES, Problem};
use crate::scheme::Scheme;
use crate::system::Stepper;
use crate::terms::Terms;

/// A problem with the settings to solve it and the observers that watch.
///
/// The settings are checked when the run starts. The lifetime lets observers borrow local variables.
#[must_use]
pub struct Simulation<'a> {
    problem: Problem,
    settings: Settings,
    custom_scheme: Option<Box<dyn Stepper>>,
    condition: Option<Condition<'a>>,
    watchers: Vec<Watcher<'a>>,
}

impl<'a> Simulation<'a> {
    /// A simulation that starts at `t = 0` and chooses its own steps and scheme.
    pub fn new(problem: Problem) -> Self {
        Self {
            settings: Settings { tolerance: tolerance_for(&problem.mesh), ..Settings::default() },
            problem: Terms::with_fitted_halo(problem),
            custom_scheme: None,
            condition: None,
            watchers: Vec::new(),
        }
    }

    /// Sets the time of the initial data.
    pub fn start_time(mut self, start: f64) -> Self {
        self.settings.start = start;
        self
    }

    /// Sets the error in time that adaptive steps aim for, relative to each field's size. The default is 1e-6. With chosen
    /// axes it follows the grid's tolerance. With fixed steps it says only what counts as steady.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = Some(tolerance);
        self
    }

    /// Declares times at which a closure jumps, has a kink, or begins or ends a short pulse. Adaptive steps land on
    /// each, and start afresh behind it. Those of formulas are found without this.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let u = Field::new("u").diffusion(1.0).initial(|[_]| 0.0).boundary(Side::All, Boundary::closed());
    /// let flash = |t: f64| if (0.3..0.3 + 1e-9).contains(&t) { 1e9 } else { 0.0 };
    /// let problem = Problem::new(Grid::uniform([0.0..=1.0], [10])?, [u], move |p| [flash(p.t)])?;
    /// let solution = Simulation::new(problem).break_times([0.3, 0.3 + 1e-9]).run_until(1.0)?;
    /// assert!((solution.field("u")?.mean() - 1.0).abs() < 1e-6);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn break_times(mut self, times: impl IntoIterator<Item = f64>) -> Self {
        self.settings.breaks.extend(times);
        self
    }

    /// Limits adaptive steps.
    pub fn max_step(mut self, step: f64) -> Self {
        self.settings.max_step = Some(step);
        self
    }

    /// Stops the run once nothing changes any more. Its end time may then be infinite.
    pub fn stop_when_steady(mut self) -> Self {
        self.settings.until_steady = true;
        self
    }

    /// Stops the run at the first moment when `condition` holds. Its end time may then be infinite.
    ///
    /// The condition is tested after each step, and the moment is then located within that step.
    pub fn stop_when(mut self, mut condition: impl FnMut(&State) -> Result<bool> + Send + 'a) -> Self {
        self.condition = Some(Box::new(move |state| {
            state.problem.show(&state.values, "the condition of `stop_when`", || condition(state))?
        }));
        self.settings.has_condition = true;
        self
    }

    /// Caps the bytes of the factors that are kept for reuse at other step sizes. One is always kept.
    /// The default is 1 GB, or half the free memory if that is less.
    pub fn factor_memory(mut self, bytes: u64) -> Self {
        self.settings.factor_memory = Some(bytes as f64);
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
        self.settings.solver = Wish::BuiltIn(linear);
        self
    }

    /// Uses a linear solver of your own.
    pub fn custom_linear_solver(mut self, solver: impl LinearSolver + 'static) -> Self {
        self.settings.solver = Wish::Custom(Arc::new(solver));
        self
    }

    /// Runs on `threads` threads of its own instead of rayon's current pool. The result is the same.
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Sets how often a checkpoint is stored with the [snapshots](Self::snapshots). The default is 10 minutes.
    pub fn checkpoint_every(mut self, interval: Duration) -> Self {
        self.settings.checkpoint_interval = interval;
        self
    }

    /// Stops with a checkpoint and [`Error::Interrupted`](crate::Error::Interrupted) before the run has lasted
    /// this long. If it has stored nothing new by then, so that no later run would get further, the error is
    /// [`Error::Invalid`](crate::Error::Invalid). In its first two seconds it stops only after a step.
    pub fn max_wall_time(mut self, limit: Duration) -> Self {
        self.settings.max_wall_time = Some(limit);
        self
    }

    /// Counts the wall time from an earlier `instant`, such as the start of the program.
    pub fn started_at(mut self, instant: Instant) -> Self {
        self.settings.started = Some(instant);
        self
    }

    /// Stops as at the [limit](Self::max_wall_time) on SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2 and SIGXCPU. The program's own
    /// handlers are still called, and once the run is over each signal does what it did before.
    pub fn stop_on_signals(mut self) -> Self {
        self.settings.stops_on_signals = true;
        self
    }

    /// Calls `observer` with the first state, on the schedule, and with the last state. In a resumed run it
    /// goes on from the checkpoint. An error from it ends the run.
    pub fn observe(self, every: Every, observer: impl FnMut(&State) -> Result<()> + 'a) -> Self {
        self.watched_by(vec![every], 0, Callback(observer))
    }

    /// Adds an observer that holds copies of `states` states.
    pub(crate) fn watched_by(
        mut self,
        schedules: Vec<Every>,
        states: usize,
        observer: impl Observer + 'a,
    ) -> Self {
        self.watchers.push(Watcher::new(schedules, Box::new(observer)));
        self.settings.observed_states += states;
        self
    }

    /// Checks the problem and the settings, and says what a run would take. Nothing is factored or written.
    pub fn plan(&self) -> Result<Plan> {
        self.problem.roster.forget_failure();
        let plan = self.check_settings().and_then(|()| Plan::new(self));
        plan.map_err(|error| self.problem.locate(self.problem.roster.explain(error, self.settings.start)))
    }

    /// Starts a run that you advance by hand.
    pub fn start(self) -> Result<Run<'a>> {
        let (problem, start) = (self.problem.clone(), self.settings.start);
        problem.roster.forget_failure();
        let run = self.check_settings().and_then(|()| Run::new(self));
        run.map_err(|error| problem.locate(problem.roster.explain(error, start)))
    }

    /// Runs from the start to the time `end`, or to an earlier reason to stop.
    pub fn run_until(self, end: f64) -> Result<Solution> {
        // Before any observer replaces a file.
        self.check_settings()
            .and_then(|()| run::check_way(&self.settings, &self.watchers, self.settings.start, end))
            .map_err(|error| self.problem.locate(error))?;
        let mut run = self.start()?;
        run.advance_to(end)?;
        run.finish()
    }

    /// Runs until nothing changes any more.
    pub fn run_until_steady(self) -> Result<Solution> {
        self.stop_when_steady().run_until(f64::INFINITY)
    }

    fn check_settings(&self) -> Result<()> {
        self.settings.check()?;
        if self.custom_scheme.is_some() && self.problem.mesh.choice.is_some() {
            return Err(Error::at_key(
                "grid",
                format!("a custom scheme keeps values at the nodes, {NEEDS_GIVEN_AXES}"),
            ));
        }
        self.watchers
            .iter()
            .flat_map(|watcher| &watcher.alarms)
            .try_for_each(|alarm| alarm.every.check(self.settings.start))
    }
}
