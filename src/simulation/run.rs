//! A simulation under way.

use std::ops::Deref;
use std::time::Instant;

use super::adaptive_steps::Goal;
use super::diagnosis::Failure;
use super::engine::{Control, Engine};
use super::observer::Watcher;
use super::pool::Pool;
use super::schedule::round_off;
use super::{Settings, Simulation, Solution, State, Stop, Summary};
use crate::error::{Error, Result};
use crate::grid::leading;
use crate::problem::Sites;
use crate::scheme::Scheme;
use crate::space::require_finite;

/// A simulation under way. It dereferences to its current [`State`].
///
/// If a step fails, the state stays as it was before that step and the observers are shown it.
///
/// ```
/// # use advecta::prelude::*;
/// # let u = Field::new("u").diffusion(1.0).initial(|[x]| x).boundary(Side::All, Boundary::constant(0.0));
/// # let problem = Problem::new(Grid::uniform([0.0..=1.0], [50])?, [u], |_| [0.0])?;
/// let mut run = Simulation::new(problem).start()?;
/// while run.field("u")?.max() > 0.5 {
///     run.step()?;
/// }
/// run.modify("u", |[x], u| u + x * (1.0 - x))?;
/// run.advance_to(0.2)?;
/// let solution = run.finish()?;
/// # Ok::<(), advecta::Error>(())
/// ```
pub struct Run<'a> {
    settings: Settings,
    pool: Pool,
    engine: Engine<'a>,
    /// The name of the scheme that was asked for.
    scheme_name: String,
    watchers: Vec<Watcher<'a>>,
    edits: Edits,
    clock: Instant,
}

/// Whether the state was changed by hand.
#[derive(PartialEq)]
enum Edits {
    Never,
    SinceLastStep,
    Earlier,
}

impl<'a> Run<'a> {
    pub(super) fn new(simulation: Simulation<'a>) -> Result<Self> {
        let clock = Instant::now();
        let Simulation { problem, settings, custom_scheme, condition, watchers } = simulation;
        let scheme_name = custom_scheme
            .as_ref()
            .map_or(settings.scheme.unwrap_or_default().name(), |own| own.name())
            .to_owned();
        let pool = Pool::new(&problem, settings.threads)?;
        let mut engine = pool.install(|| Engine::new(&problem, &settings, custom_scheme))?;
        engine.condition = condition;
        let mut run = Self { settings, pool, engine, scheme_name, watchers, edits: Edits::Never, clock };

        for watcher in &mut run.watchers {
            watcher.observer.begin(&run.engine.state, &run.scheme_name)?;
        }
        let (unknowns, solver) = (run.engine.system.unknowns(), run.engine.system.linear_solver().0);
        log::info!(
            "{} nodes, {unknowns} unknowns; scheme {}, solver {solver}",
            problem.mesh.shape_text(),
            run.scheme_name
        );
        run.notify()?;
        Ok(run)
    }

    /// Takes one step, which does not pass the next output time.
    pub fn step(&mut self) -> Result<()> {
        self.engine.stop = None;
        self.advance(f64::INFINITY, self.steps() + 1)
    }

    /// Steps until the time is `end`, or until there is a reason to stop. Each reason stops a run once.
    pub fn advance_to(&mut self, end: f64) -> Result<()> {
        self.settings.check_end(self.time(), end).map_err(|error| self.problem.locate(error))?;
        self.engine.stop = None;
        while self.stop().is_none() && end - self.time() > round_off(self.settings.start, self.time()) {
            self.advance(end, usize::MAX)?;
        }
        Ok(())
    }

    /// Why the last call of [`Self::step`] or [`Self::advance_to`] stopped early, if it did.
    pub fn stop(&self) -> Option<Stop> {
        self.engine.stop
    }

    /// The values of a field, to change in place. The next step restores the Dirichlet data,
    /// and ignores the nodes inside holes, which are zero here.
    pub fn values_mut(&mut self, name: &str) -> Result<&mut [f64]> {
        let range = self.range_of(name)?;
        self.edits = Edits::SinceLastStep;
        Ok(&mut self.engine.state.values[range])
    }

    /// Replaces each value of a field by `change(position, value)`.
    pub fn modify<const D: usize>(
        &mut self,
        name: &str,
        mut change: impl FnMut([f64; D], f64) -> f64,
    ) -> Result<()> {
        let mesh = self.problem.mesh.clone();
        mesh.require_dimension(D)?;
        for (value, index) in self.values_mut(name)?.iter_mut().zip(mesh.lattice.indices()) {
            *value = change(leading(mesh.coordinates(index)), *value);
        }
        Ok(())
    }

    /// The figures of the run so far.
    pub fn summary(&self) -> Summary {
        let steps_by_scheme = self.engine.steps_by_scheme.clone();
        let (rejected, warning) = match &self.engine.control {
            Control::Fixed(steps) => (0, steps.warning.clone()),
            Control::Adaptive(steps) => (steps.rejected, steps.warning.clone()),
        };
        Summary {
            time: self.time(),
            steps: self.steps(),
            rejected,
            stop: self.stop(),
            scheme: steps_by_scheme
                .iter()
                .max_by_key(|(_, steps)| *steps)
                .map_or(&self.scheme_name, |(name, _)| name)
                .clone(),
            steps_by_scheme,
            linear_solver: self.engine.system.linear_solver().0,
            linear_iterations: self.engine.system.linear_iterations(),
            factorizations: self.engine.system.factorizations(),
            wall_seconds: self.clock.elapsed().as_secs_f64(),
            warnings: warning.into_iter().collect(),
        }
    }

    /// Shows the observers the last state and closes their files.
    pub fn finish(mut self) -> Result<Solution> {
        for watcher in &mut self.watchers {
            watcher.show(&self.engine.state)?;
            watcher.observer.end()?;
        }
        if let Engine { control: Control::Fixed(steps), system, state, .. } = &mut self.engine
            && self.settings.scheme != Some(Scheme::Auto)
        {
            self.pool.install(|| steps.look_at_limits(system, state));
        }
        Ok(Solution { summary: self.summary(), state: self.engine.state })
    }

    /// Steps to `end`, to the step count `last_step` or to the next output, whichever comes first.
    fn advance(&mut self, end: f64, last_step: usize) -> Result<()> {
        self.take_in_edits()?;
        let output = self.watchers.iter().map(|watcher| watcher.next_time).fold(f64::INFINITY, f64::min);
        let target = if output + round_off(self.settings.start, output) < end { output } else { end };
        let last_step = self.watchers.iter().map(|watcher| watcher.next_step).fold(last_step, usize::min);
        match self.pool.install(|| self.engine.march(Goal { target, end }, last_step)) {
            Ok(()) => self.notify(),
            Err(error) => Err(self.fail(error, end)),
        }
    }

    fn take_in_edits(&mut self) -> Result<()> {
        if self.edits == Edits::SinceLastStep {
            let Engine { system, state, .. } = &mut self.engine;
            system.impose_boundary(state.time, &mut state.values)?;
            let (sites, in_holes) = (Sites::nodes(&state.problem.mesh), state.problem.mesh.nodes_in_holes());
            for (field, values) in state.problem.fields.iter().zip(state.values.chunks_mut(sites.len())) {
                in_holes.iter().for_each(|&node| values[node] = 0.0);
                require_finite(values, &sites, || {
                    (field.key("initial"), format!("the changed field `{}`", field.name))
                })?;
            }
            self.engine.restart();
            self.edits = Edits::Earlier;
        }
        Ok(())
    }

    fn notify(&mut self) -> Result<()> {
        self.watchers
            .iter_mut()
            .try_for_each(|watcher| watcher.show_if_due(self.settings.start, &self.engine.state))
    }

    /// Saves what can be saved, and adds the cause to `error`.
    fn fail(&mut self, mut error: Error, end: f64) -> Error {
        for watcher in &mut self.watchers {
            if let Err(error) = watcher.show(&self.engine.state) {
                log::error!("{error}");
            }
        }
        // Trials start from the initial data, which say nothing about a state that was changed by hand.
        if let (Error::BlowUp(blow_up), Some(scheme), Edits::Never, Control::Fixed(steps)) =
            (&mut error, self.settings.scheme, &self.edits, &self.engine.control)
        {
            log::info!("the solution blew up; looking for the cause");
            let start = self.settings.start;
            let end = if end.is_finite() { end } else { start + 2.0 * (blow_up.time - start) };
            let scheme = if scheme == Scheme::Auto { Scheme::PredictorCorrector } else { scheme };
            let failure = Failure {
                last_good: &self.engine.state,
                settings: &self.settings,
                scheme,
                step: steps.size,
                end,
            };
            self.engine.system.forget_factors();
            self.pool.install(|| failure.explain(blow_up));
        }
        self.engine.restart();
        self.problem.locate(error)
    }
}

impl Deref for Run<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.engine.state
    }
}
