//! Starts a run: afresh, or from what an earlier one has stored.

use super::clock::Clock;
use super::{Edits, Run, interrupted, serialise_memory};
use crate::error::{Error, Result};
use crate::ranks::{Ranks, announce};
use crate::simulation::choosing::first_engine;
use crate::simulation::comparison::Verified;
use crate::simulation::engine::SOLVING;
use crate::simulation::schedule::round_off;
use crate::simulation::stop::Condition;
use crate::simulation::{Outset, Pool, Resumption, Saved, Settings, Simulation, State};
use crate::text::Timestamp;

impl<'a> Run<'a> {
    pub(in crate::simulation) fn new(simulation: Simulation<'a>) -> Result<Self> {
        let Simulation { mut problem, mut settings, custom_scheme, condition, watchers } = simulation;
        let (ranks, state_bytes) = (Ranks::of_job(), 8.0 * problem.layout().whole_len() as f64);
        let stored_states = settings.observed_states * (3 + settings.past_states());
        let clock = Clock::start(&settings, ranks, state_bytes * stored_states as f64);
        settings.interrupt = clock.interrupt.clone();
        problem.is_sampled =
            ranks.any(watchers.iter().any(|watcher| watcher.observer.resumes_sampled_data()));
        if problem.is_sampled && problem.mesh.cuts.is_some() {
            problem = problem.on(problem.mesh.with_stepped_hole());
        }
        let scheme_name = custom_scheme
            .as_ref()
            .map_or(settings.scheme.unwrap_or_default().name(), |own| own.name())
            .to_owned();
        let (mut pool, _claim) = (Pool::new(&problem, settings.threads)?, problem.claim()?);
        let (mut engine, chooser) = pool
            .install(|| first_engine(&problem, &settings, custom_scheme))
            .map_err(|error| interrupted(error, &settings, settings.start, false))?;
        pool.suit(&engine.state.problem);
        // A result is known by the data as they were given, which no solver has touched.
        let given = match chooser {
            Some(_) => Some(State::as_given(&problem, settings.start)?),
            None => (!problem.is_plain()).then(|| engine.state.clone()),
        };
        engine.condition = condition.map(|mut holds| -> Condition<'a> {
            Box::new(move |state| Ok(ranks.any(ranks.agree(holds(state))?)))
        });
        let mut run = Self {
            settings,
            pool,
            engine,
            chooser,
            scheme_name,
            watchers,
            edits: Edits::Never,
            clock,
            resumed_at: None,
            owes_stop: false,
            is_pending: false,
            finished_after: None,
            _claim,
        };
        run.begin(given.as_ref()).map_err(|error| match error {
            Error::Interrupted { is_resumable, .. } => run.interrupted(error, is_resumable),
            error => error,
        })?;
        run.owes_stop = run.stop().is_some();
        run.engine.log_new_warnings();
        run.clock.begin_steps(&run.engine.state);
        Ok(run)
    }

    /// A new result waits for the first state, which may be refused. A resumed run does not solve for that again.
    fn begin(&mut self, given: Option<&State>) -> Result<()> {
        let is_fresh =
            Ranks::of_job().any(self.watchers.iter().any(|watcher| watcher.observer.starts_afresh()));
        if is_fresh {
            self.solve_first_state(given)?;
        }
        let outset = outset(&self.engine.state, given, &self.settings, &self.scheme_name);
        let mut resumption = Resumption::Indifferent;
        for watcher in &mut self.watchers {
            resumption = resumption.earlier(watcher.observer.begin(&outset)?);
        }
        match resumption {
            Resumption::From(saved) => self.resume(*saved),
            _ => {
                if !is_fresh {
                    self.solve_first_state(given)?;
                }
                self.announce_size();
                self.show(false)
            }
        }
    }

    fn announce_size(&self) {
        let (unknowns, solver) =
            (self.engine.system.ode.unknowns(), self.engine.system.ode.solver_description().0);
        announce!(
            log::Level::Info,
            "{} nodes, {unknowns} unknowns; scheme {}, solver {solver}",
            self.problem.mesh.shape_text(),
            self.scheme_name
        );
    }

    /// With chosen axes this can be a search through many grids, which one job hands on to the next.
    fn solve_first_state(&mut self, given: Option<&State>) -> Result<()> {
        if self.chooser.is_some() {
            let outset = outset(&self.engine.state, given, &self.settings, &self.scheme_name);
            if let Some(saved) =
                self.watchers.iter().find_map(|watcher| watcher.observer.stored_search(&outset))
            {
                announce!(
                    log::Level::Info,
                    "resuming the search for a grid at {} nodes",
                    saved.problem.mesh.shape_text()
                );
                self.take_up(saved)?;
            }
        }
        let Self { pool, engine, chooser, settings, .. } = self;
        settings.interrupt.enter(SOLVING);
        let outcome = pool.install(|| match chooser {
            Some(chooser) => chooser.begin(engine, settings),
            None => engine.begin().inspect(|()| settings.interrupt.record_progress()),
        });
        pool.suit(&engine.state.problem);
        let (Err(Error::Interrupted { time, cause, .. }), Some(_)) = (&outcome, &chooser) else {
            return outcome;
        };
        let (state, mut is_resumable) = (engine.state.clone(), false);
        let outset = outset(&state, given, settings, &self.scheme_name);
        for watcher in &mut self.watchers {
            is_resumable |= watcher.observer.store_search(&outset, &mut |store| {
                serialise_memory(engine, chooser, settings, &mut false, store)
            })?;
        }
        Err(Error::Interrupted { time: *time, cause: cause.clone(), is_resumable })
    }

    fn resume(&mut self, saved: Saved) -> Result<()> {
        let (time, steps) = (saved.mark.time, saved.mark.steps);
        announce!(log::Level::Info, "resuming at t = {}, after {steps} steps", Timestamp(time));
        let (is_finished, estimates) = (saved.memory.is_none(), saved.estimated_errors.clone());
        self.take_up(saved)?;
        self.announce_size();
        if is_finished {
            self.engine.verified = Some(Verified { steps, estimates, warnings: Vec::new() });
            self.finished_after = Some(steps);
            // Otherwise a kill would throw the extension of a finished result back to the very start.
            self.clock.ask_for_checkpoint();
        }
        self.resumed_at = Some(time);
        // A pending state has yet to be shown. A run that has gone back for a finer grid has shown later ones.
        let start = self.settings.start;
        let (time, steps) = match self.is_pending || self.is_being_judged() {
            true => (time - 2.0 * round_off(start, time), steps.saturating_sub(1)),
            false => (time, steps),
        };
        let shown_to = self.chooser.as_ref().map_or(time, |chooser| chooser.settled_to);
        let alarms = self.watchers.iter_mut().flat_map(|watcher| &mut watcher.alarms);
        alarms.for_each(|alarm| alarm.set(start, shown_to, steps));
        Ok(())
    }

    /// Goes over to a saved state, and to its memory if that fits.
    fn take_up(&mut self, mut saved: Saved) -> Result<()> {
        let Self { pool, engine, chooser, settings, is_pending, .. } = self;
        pool.suit(&saved.problem);
        match chooser {
            Some(chooser) => pool.install(|| chooser.take_up(engine, settings, &mut saved))?,
            None => engine.take_up(saved.mark, saved.values),
        }
        let Some(mut memory) = saved.memory else { return Ok(()) };
        match pool.install(|| serialise_memory(engine, chooser, settings, is_pending, &mut *memory)) {
            Err(error @ Error::Invalid { .. }) => {
                announce!(
                    log::Level::Warn,
                    "the scheme starts anew from the checkpoint's state, because {error}"
                );
                engine.start_anew();
                Ok(())
            }
            outcome => outcome,
        }
    }
}

fn outset<'a>(
    state: &'a State,
    given: Option<&'a State>,
    settings: &Settings,
    scheme: &'a str,
) -> Outset<'a> {
    Outset { state, given: given.unwrap_or(state), scheme, settings: settings.defining(scheme) }
}
