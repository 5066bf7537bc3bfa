//! A simulation under way.

mod clock;
mod diagnosis;
mod edits;
mod forecast;
mod start;
mod verification;

pub(crate) use self::clock::Deadline;
pub(super) use self::clock::LONG_RUN;

use std::ops::Deref;
use std::time::{Duration, Instant};

use self::clock::Clock;
use self::diagnosis::Failure;
use super::choosing::{Agenda, Chooser};
use super::comparison::SERIES;
use super::engine::{Control, Engine};
use super::observer::Watcher;
use super::pool::Pool;
use super::schedule::round_off;
use super::steps::adaptive::Goal;
use super::{Settings, Solution, State, Stop, Summary};
use crate::archive::{Archive, Store};
use crate::error::{Error, Result};
use crate::interrupt::limit_too_short;
use crate::problem::Claim;
use crate::ranks::announce;
use crate::scheme::Scheme;
use crate::text::Timestamp;

/// How soon a run learns that writing has failed.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Whether the state was changed by hand.
#[derive(PartialEq)]
enum Edits {
    Never,
    SinceLastStep,
    Earlier,
}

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
    /// Present if an axis is left to the run.
    chooser: Option<Chooser>,
    /// The name of the scheme that was asked for.
    scheme_name: String,
    watchers: Vec<Watcher<'a>>,
    edits: Edits,
    clock: Clock,
    resumed_at: Option<f64>,
    /// Whether it has found its reason to stop before any step, or has taken up a run that had, and has yet to say so.
    owes_stop: bool,
    /// Whether an interruption has come between the step that led to the state and its check and output.
    is_pending: bool,
    /// The steps of the finished result that it has taken up.
    finished_after: Option<usize>,
    _claim: Claim,
}

impl Run<'_> {
    /// Takes one step, which does not pass the next output time.
    pub fn step(&mut self) -> Result<()> {
        if self.is_pending {
            self.advance(f64::INFINITY, self.steps())?;
        }
        (self.engine.stop, self.owes_stop) = (None, false);
        let before = self.time();
        self.advance(f64::INFINITY, self.steps() + 1)?;
        // It may have gone back for a finer grid.
        while self.is_being_judged()
            || (self.chooser.is_some() && self.time() <= before && self.stop().is_none())
        {
            self.advance(f64::INFINITY, self.steps() + 1)?;
        }
        Ok(())
    }

    /// Steps until the time is `end`, or until there is a reason to stop. Each reason stops a run once.
    pub fn advance_to(&mut self, end: f64) -> Result<()> {
        if let Some(reached) = self.resumed_at.filter(|&reached| end < reached - round_off(end, reached)) {
            let message = format!(
                "the run that is resumed has reached t = {}, so it cannot end at {}",
                Timestamp(reached),
                Timestamp(end)
            );
            return Err(self.problem.locate(Error::at_key("time.end", message)));
        }
        check_way(&self.settings, &self.watchers, self.time(), end)
            .map_err(|error| self.problem.locate(error))?;
        if !std::mem::take(&mut self.owes_stop) && !self.is_pending && !self.is_being_judged() {
            self.engine.stop = None;
        }
        while self.is_pending
            || self.is_being_judged()
            || (self.stop().is_none() && end - self.time() > round_off(self.settings.start, self.time()))
        {
            self.advance(end, usize::MAX)?;
        }
        Ok(())
    }

    fn is_being_judged(&self) -> bool {
        self.chooser.as_ref().is_some_and(Chooser::is_pending)
    }

    /// Stores a checkpoint with the [snapshots](super::Simulation::snapshots) now, and waits until all are on the disk.
    pub fn checkpoint(&mut self) -> Result<()> {
        self.take_in_edits()?;
        self.store_checkpoint(false).map(drop)
    }

    /// Says whether there was somewhere to store it.
    fn store_checkpoint(&mut self, is_last: bool) -> Result<bool> {
        let (begun, mut is_stored) = (Instant::now(), false);
        let deadline = is_last.then(|| self.clock.deadline().despite_signals());
        // The memory does not include the state's values, which can so be lent.
        let values = std::mem::take(&mut self.engine.state.values);
        let state = State { values, ..self.engine.state.clone() };
        let outcome = self.watchers.iter_mut().try_for_each(|watcher| {
            watcher
                .observer
                .checkpoint(
                    &state,
                    &mut |store| {
                        serialise_memory(
                            &mut self.engine,
                            &mut self.chooser,
                            &self.settings,
                            &mut self.is_pending,
                            store,
                        )
                    },
                    deadline,
                )
                .map(|stored| is_stored |= stored)
        });
        self.engine.state = state;
        self.clock.after_checkpoint(begun);
        outcome.map(|()| is_stored)
    }

    /// Why the last call of [`Self::step`] or [`Self::advance_to`] stopped early, if it did.
    pub fn stop(&self) -> Option<Stop> {
        self.engine.stop
    }

    /// The figures of the run so far.
    pub fn summary(&self) -> Summary {
        let steps_by_scheme = self.engine.steps_by_scheme.clone();
        let (own, earlier) = (
            self.engine.system.ode.linear_work(),
            self.chooser.as_ref().map_or([0; 2], Chooser::other_solves),
        );
        let [factorizations, linear_iterations] = [own[0] + earlier[0], own[1] + earlier[1]];
        Summary {
            time: self.time(),
            steps: self.steps(),
            rejected: self.engine.rejected(),
            passes: self.chooser.as_ref().map_or(1, Chooser::passes),
            other_steps: self.chooser.as_ref().map_or(0, |chooser| chooser.work.steps),
            stop: self.stop(),
            residual: self.engine.residual,
            shape: self.problem.mesh.shape().to_vec(),
            grid: self.problem.mesh.description(),
            scheme: steps_by_scheme
                .iter()
                .max_by_key(|(_, steps)| *steps)
                .map_or(&self.scheme_name, |(name, _)| name)
                .clone(),
            steps_by_scheme,
            linear_solver: self.engine.system.ode.solver_description().0,
            linear_iterations,
            factorizations,
            resumed_at: self.resumed_at,
            threads: self.pool.threads(),
            wall_seconds: self.clock.elapsed().as_secs_f64(),
            estimated_errors: self
                .estimates()
                .iter()
                .filter(|(name, _)| !name.starts_with(SERIES))
                .cloned()
                .collect(),
            estimated_result_errors: self
                .estimates()
                .iter()
                .filter_map(|(name, error)| Some((name.strip_prefix(SERIES)?.to_owned(), *error)))
                .collect(),
            warnings: self.engine.warnings().cloned().collect(),
        }
    }

    fn estimates(&self) -> &[(String, f64)] {
        self.engine.verified().map_or(&[], |verified| &verified.estimates)
    }

    /// Shows the observers the last state and closes their files.
    ///
    /// If a signal or the limit on the wall time comes while the error is estimated or the parts of a large result are joined, this gives
    /// [`Error::Interrupted`]. All is stored then, and a resumed run does the rest.
    pub fn finish(mut self) -> Result<Solution> {
        self.show(true)?;
        // The last state of a finished result does not tell its error, so its stored estimate stands.
        let is_new = self.finished_after != Some(self.steps());
        let Self { chooser, engine, settings, pool, .. } = &mut self;
        if let Some(chooser) = chooser.as_mut().filter(|_| is_new)
            && let Err(error) = pool.install(|| chooser.conclude(engine, settings))
        {
            return Err(self.suspend(error));
        }
        let mark = self.engine.mark();
        let (estimates, deadline) = (self.estimates().to_vec(), self.clock.deadline());
        self.watchers
            .iter_mut()
            .try_for_each(|watcher| watcher.observer.end(&self.engine.state, mark, &estimates, deadline))?;
        let is_scheme_given = self.settings.scheme != Some(Scheme::Auto);
        self.pool.install(|| self.engine.conclude(is_scheme_given))?;
        Ok(Solution { summary: self.summary(), state: self.engine.state })
    }

    /// Steps to `end`, to the step count `last_step` or to the next thing that is due, whichever comes first.
    fn advance(&mut self, end: f64, last_step: usize) -> Result<()> {
        // An edit that is cut short is not stored, since the program makes it again.
        self.take_in_edits().map_err(|error| self.interrupted(error, false))?;
        // Checkpoints come just before a step, so that they hold all changes by hand at their time.
        if let Some(cause) = self.clock.reason_to_stop() {
            return Err(self.suspend(Error::Interrupted { time: self.time(), cause, is_resumable: false }));
        }
        if self.clock.is_checkpoint_due() {
            self.store_checkpoint(false)?;
        }
        let (start, alarms) =
            (self.settings.start, || self.watchers.iter().flat_map(|watcher| &watcher.alarms));
        let (is_scouting, t) = (self.chooser.as_ref().is_some_and(Chooser::is_scouting), self.time());
        let outputs = alarms().map(|alarm| {
            if is_scouting { alarm.time.max(alarm.every.time_after(start, t)) } else { alarm.time }
        });
        let output = outputs.fold(f64::INFINITY, f64::min);
        let goal = Goal { target: if output + round_off(start, output) < end { output } else { end }, end };
        let shown_step = alarms().map(|alarm| alarm.step).fold(usize::MAX, usize::min);
        let instant = alarms()
            .map(|alarm| {
                let poll = Instant::now() + POLL_INTERVAL;
                // A chosen grid pauses for each look, and shows no state in between.
                alarm.instant.filter(|_| self.chooser.is_none()).map_or(poll, |own| own.min(poll))
            })
            .min();
        let steps_before = self.steps();
        self.clock.interrupt.enter("taking a step");
        let pause = || self.clock.after_step(instant);
        let outcome = self.pool.install(|| match &mut self.chooser {
            Some(chooser) => {
                chooser.march(&mut self.engine, &self.settings, Agenda { goal, last_step, shown_step }, pause)
            }
            None => self.engine.march(goal, last_step.min(shown_step), pause),
        });
        if let Err(error @ Error::Interrupted { .. }) = outcome {
            self.is_pending |= self.steps() != steps_before;
            return Err(self.suspend(error));
        }
        if std::mem::take(&mut self.is_pending) {
            self.clock.interrupt.record_progress();
        }
        outcome.map_err(|error| self.fail(error, end))?;
        self.pool.suit(&self.engine.state.problem);
        match self.chooser.as_ref().is_none_or(|chooser| chooser.is_settled) {
            true => self.show(false)?,
            false if self.is_being_judged() => {}
            false => {
                self.watchers.iter_mut().try_for_each(|watcher| watcher.pass_over(&self.engine.state))?
            }
        }
        if let Some([seconds, steps]) = self.clock.report(&self.engine.state, start, end) {
            let alarms = self.watchers.iter().flat_map(|watcher| &watcher.alarms);
            let between = alarms.filter_map(|alarm| alarm.every.interval()).fold(f64::INFINITY, f64::min);
            let cause = self.chooser.as_ref().and_then(Chooser::cause_of_degree_one);
            announce!(
                log::Level::Info,
                "{}",
                forecast::forecast(&self.engine, &self.summary(), [seconds, steps, between], cause)
            );
        }
        Ok(())
    }

    /// Stores a last checkpoint, and gives the error that ends the job.
    fn suspend(&mut self, interruption: Error) -> Error {
        self.store_checkpoint(true)
            .map_or_else(|error| error, |is_stored| self.interrupted(interruption, is_stored))
    }

    fn interrupted(&self, error: Error, is_stored: bool) -> Error {
        interrupted(error, &self.settings, self.time(), is_stored)
    }

    fn prepare_to_show(&mut self, is_last: bool) {
        if self
            .watchers
            .iter()
            .any(|watcher| watcher.needs_budget(self.settings.start, &self.engine.state, is_last))
        {
            self.pool.install(|| self.engine.take_budget());
        }
    }

    fn show(&mut self, is_last: bool) -> Result<()> {
        self.prepare_to_show(is_last);
        self.watchers.iter_mut().try_for_each(|watcher| {
            watcher.show(self.settings.start, &self.engine.state, is_last, &self.pool)
        })
    }

    /// Saves what can be saved, and adds the cause to `error`.
    fn fail(&mut self, error: Error, end: f64) -> Error {
        let mut error = self.problem.roster.explain(error, self.time());
        self.engine.log_new_warnings();
        self.prepare_to_show(true);
        for watcher in &mut self.watchers {
            let shown = watcher.show(self.settings.start, &self.engine.state, true, &self.pool);
            if let Err(error) = shown.and_then(|()| watcher.observer.fail(self.clock.deadline())) {
                announce!(log::Level::Error, "{error}");
            }
        }
        // Trials start from the initial data, which say nothing about a state that was changed by hand.
        if let (Error::BlowUp(blow_up), Some(scheme), Edits::Never, Control::Fixed(steps), true) = (
            &mut error,
            self.settings.scheme,
            &self.edits,
            &self.engine.control,
            self.engine.state.problem.is_plain(),
        ) {
            announce!(log::Level::Info, "the solution blew up; looking for the cause");
            self.clock.interrupt.enter("looking for the cause");
            let start = self.settings.start;
            let end = if end.is_finite() { end } else { start + 2.0 * (blow_up.time - start) };
            let scheme = if scheme == Scheme::Auto { Scheme::PredictorCorrector } else { scheme };
            let failure = Failure {
                last_good: &self.engine.state,
                settings: &self.settings,
                scheme,
                step: steps.size,
                is_out_of_time: &|| self.clock.is_out_of_time(),
                end,
            };
            self.engine.system.ode.solvers.forget_factors();
            self.pool.install(|| failure.explain(blow_up));
        }
        self.engine.restart();
        self.problem.locate(error)
    }
}

/// Refuses an `end` that cannot be reached from `t`, or only with more outputs than any run can give.
pub(super) fn check_way(settings: &Settings, watchers: &[Watcher<'_>], t: f64, end: f64) -> Result<()> {
    settings.check_end(t, end)?;
    let alarms = watchers.iter().flat_map(|watcher| &watcher.alarms);
    alarms
        .filter(|_| !settings.until_steady && !settings.has_condition)
        .try_for_each(|alarm| alarm.every.check_count(end - t))
}

/// Completes an `error` if it is an interruption at this `time`. A chain of jobs that gets nowhere must end, so that is another error.
fn interrupted(error: Error, settings: &Settings, time: f64, is_stored: bool) -> Error {
    let Error::Interrupted { cause, .. } = error else { return error };
    if !is_stored {
        settings.interrupt.forget_progress();
    }
    match settings.interrupt.stalled_in().filter(|_| settings.stores_checkpoints()) {
        Some(phase) => limit_too_short(phase),
        None => Error::Interrupted { time, cause, is_resumable: is_stored },
    }
}

fn serialise_memory(
    engine: &mut Engine<'_>,
    chooser: &mut Option<Chooser>,
    settings: &Settings,
    is_pending: &mut bool,
    store: &mut dyn Store,
) -> Result<()> {
    *is_pending = Archive::new(store, "memory").added("is_pending", *is_pending)?;
    // The chooser's memory is of use even if the scheme's does not fit.
    let of_engine = engine.serialise_memory(&mut Archive::new(store, "memory"));
    chooser
        .iter_mut()
        .try_for_each(|chooser| chooser.serialise(engine, settings, &mut Archive::new(store, "choice")))
        .and(of_engine)
}

impl Deref for Run<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.engine.state
    }
}
