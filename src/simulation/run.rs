//! A simulation under way, and what is left when it ends.

use std::ops::Deref;
use std::time::Instant;

use super::diagnosis::{self, Failure};
use super::engine::{Engine, Pool};
use super::observer::Watcher;
use super::schedule::round_off;
use super::step_size::{FixedSteps, check_end};
use super::warnings::{self, Sizes};
use super::{Settings, Simulation, State};
use crate::error::{Error, Result};
use crate::grid::leading;
use crate::problem::Sites;
use crate::scheme::Stepper;
use crate::space::require_finite;

/// A simulation under way. It dereferences to its current [`State`].
///
/// If a step fails, the state stays as it was before that step and the observers are shown it.
///
/// ```
/// # use advecta::prelude::*;
/// # let u = Field::new("u").diffusion(1.0).initial(|[x]| x).boundary(Side::All, Boundary::constant(0.0));
/// # let problem = Problem::new(Grid::uniform([0.0..=1.0], [50])?, [u], |_| [0.0])?;
/// let mut run = Simulation::new(problem).step_size(1e-3).start()?;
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
    engine: Engine,
    stepper: Box<dyn Stepper>,
    steps: FixedSteps,
    watchers: Vec<Watcher<'a>>,
    edits: Edits,
    initial_sizes: Sizes,
    warnings: Vec<String>,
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
        let Simulation { problem, settings, custom_scheme, watchers } = simulation;
        let step = settings.step.ok_or_else(|| {
            Error::at_key(
                "time.step",
                "no step is given: set `time.step` in a problem file, or call `step_size` in Rust",
            )
        })?;
        let pool = Pool::new(&problem, settings.threads)?;
        let engine = pool.install(|| Engine::new(&problem, &settings))?;
        let stepper =
            custom_scheme.unwrap_or_else(|| settings.scheme.unwrap_or_default().stepper(&engine.system));
        let initial_sizes = pool.install(|| Sizes::of(&engine.state));
        let (steps, edits, warnings) = (FixedSteps::new(step), Edits::Never, Vec::new());
        let mut run =
            Self { settings, pool, engine, stepper, steps, watchers, edits, initial_sizes, warnings, clock };

        for watcher in &mut run.watchers {
            watcher.observer.begin(&run.engine.state, run.stepper.name())?;
        }
        let (unknowns, solver) = (run.engine.system.unknowns(), run.settings.solver.name());
        log::info!(
            "{} nodes, {unknowns} unknowns; {} with {solver}",
            problem.mesh.shape_text(),
            run.stepper.name()
        );
        run.notify()?;
        Ok(run)
    }

    /// Takes one step, which does not pass the next output time.
    pub fn step(&mut self) -> Result<()> {
        self.advance(f64::INFINITY, self.steps() + 1)
    }

    /// Steps until the time is `end`.
    pub fn advance_to(&mut self, end: f64) -> Result<()> {
        check_end(self.time(), end, self.settings.step).map_err(|error| self.problem.locate(error))?;
        while self.time() < end - round_off(self.settings.start, end) {
            self.advance(end, usize::MAX)?;
        }
        Ok(())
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
        Summary {
            time: self.time(),
            steps: self.steps(),
            rejected: 0,
            scheme: self.stepper.name().to_owned(),
            linear_solver: self.settings.solver.name().to_owned(),
            factorizations: self.engine.system.factorizations(),
            wall_seconds: self.clock.elapsed().as_secs_f64(),
            warnings: self.warnings.clone(),
        }
    }

    /// Shows the observers the last state and closes their files.
    pub fn finish(mut self) -> Result<Solution> {
        for watcher in &mut self.watchers {
            watcher.show(&self.engine.state)?;
            watcher.observer.end()?;
        }
        let (engine, scheme) = (&mut self.engine, self.settings.scheme);
        let doubts = self.pool.install(|| {
            let step = engine.step_size;
            [warnings::step_limit(engine, scheme, step), self.initial_sizes.runaway(&engine.state)]
        });
        self.warnings.extend(doubts.into_iter().flatten().inspect(|warning| log::warn!("{warning}")));
        Ok(Solution { summary: self.summary(), state: self.engine.state })
    }

    /// Steps to `end`, to the step count `last_step` or to the next output, whichever comes first.
    fn advance(&mut self, end: f64, last_step: usize) -> Result<()> {
        self.take_in_edits()?;
        let output = self.watchers.iter().map(|watcher| watcher.next_time).fold(f64::INFINITY, f64::min);
        let target = if output + round_off(self.settings.start, output) < end { output } else { end };
        let last_step = self.watchers.iter().map(|watcher| watcher.next_step).fold(last_step, usize::min);
        match self.pool.install(|| self.engine.march(&mut *self.stepper, &mut self.steps, target, last_step))
        {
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
            self.stepper.restart();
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
        if let (Error::BlowUp(blow_up), Some(scheme), Edits::Never) =
            (&mut error, self.settings.scheme, &self.edits)
        {
            log::info!("the solution blew up; looking for the cause");
            let start = self.settings.start;
            let end = if end.is_finite() { end } else { start + 2.0 * (blow_up.time - start) };
            let failure = Failure { scheme: scheme.resolved(), start, end };
            self.pool.install(|| diagnosis::explain(blow_up, &mut self.engine, &failure));
        }
        self.stepper.restart();
        self.problem.locate(error)
    }
}

impl Deref for Run<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.engine.state
    }
}

/// The end of a run. It dereferences to the last [`State`].
#[derive(Clone, Debug)]
pub struct Solution {
    state: State,
    summary: Summary,
}

impl Solution {
    /// The figures of the run.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}

impl Deref for Solution {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

/// The figures of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The time reached.
    pub time: f64,
    /// The steps taken.
    pub steps: usize,
    /// The steps that were tried and thrown away.
    pub rejected: usize,
    /// The name of the scheme.
    pub scheme: String,
    /// The name of the linear solver.
    pub linear_solver: String,
    /// How often a matrix was factored.
    pub factorizations: usize,
    /// The time on the clock since the run started.
    pub wall_seconds: f64,
    /// Reasons to doubt the result. Each is also logged.
    pub warnings: Vec<String>,
}
