//! Things that watch a run, each on its own schedules.

use std::time::Instant;

use super::pool::Pool;
use super::schedule::round_off;
use super::{Deadline, Every, Mark, Resumption, Saved, State};
use crate::archive::Store;
use crate::error::Result;

/// What an observer is told of a run before it begins.
pub(crate) struct Outset<'a> {
    /// The initial state, even if the run resumes.
    pub state: &'a State,
    /// What the run is known by: the same as it was given, on the stand-ins of chosen axes.
    pub given: &'a State,
    pub scheme: &'a str,
    /// The settings that shape the solution, by their keys in a problem file.
    pub settings: Vec<(&'static str, String)>,
}

/// Writes what a run has learned to a checkpoint.
pub(crate) type Memoir<'a> = dyn FnMut(&mut dyn Store) -> Result<()> + 'a;

pub(crate) trait Observer {
    /// Refuses settings that do not suit the initial `state`. It writes nothing.
    fn check(&self, _state: &State) -> Result<()> {
        Ok(())
    }

    /// Whether it will take up a run whose data were all taken at single points.
    fn resumes_sampled_data(&self) -> bool {
        false
    }

    /// Whether it needs the solved initial state before it can [begin](Self::begin), having no earlier result to go by.
    fn starts_afresh(&self) -> bool {
        false
    }

    /// Before it has begun, stores how far the search for the first grid has come, and says whether it has.
    fn store_search(&mut self, _outset: &Outset<'_>, _memoir: &mut Memoir<'_>) -> Result<bool> {
        Ok(false)
    }

    /// What an earlier run has stored in that way.
    fn stored_search(&self, _outset: &Outset<'_>) -> Option<Saved> {
        None
    }

    /// Prepares for a run, and says what it needs of it.
    fn begin(&mut self, _outset: &Outset<'_>) -> Result<Resumption> {
        Ok(Resumption::Indifferent)
    }

    /// Whether the states that it is shown must have their budget.
    fn wants_budget(&self) -> bool {
        false
    }

    /// Takes in a state that is due on its schedule number `schedule`.
    fn observe(&mut self, state: &State, schedule: usize, pool: &Pool) -> Result<()>;

    /// Reports a failure of work that it does in the background.
    fn poll(&mut self) -> Result<()> {
        Ok(())
    }

    /// Stores all that a later run needs to go on from here, and says whether it does such a thing.
    /// A `deadline` means that this run will not go on itself.
    fn checkpoint(
        &mut self,
        _state: &State,
        _memoir: &mut Memoir<'_>,
        _deadline: Option<Deadline>,
    ) -> Result<bool> {
        Ok(false)
    }

    /// Hears that a step has failed.
    fn fail(&mut self, _deadline: Deadline) -> Result<()> {
        Ok(())
    }

    /// Completes its work after the last state, or at the `deadline` leaves the rest to a later run.
    fn end(
        &mut self,
        _state: &State,
        _mark: Mark,
        _estimated_errors: &[(String, f64)],
        _deadline: Deadline,
    ) -> Result<()> {
        Ok(())
    }
}

pub(super) struct Callback<F>(pub F);

impl<F: FnMut(&State) -> Result<()>> Observer for Callback<F> {
    fn observe(&mut self, state: &State, _: usize, _: &Pool) -> Result<()> {
        state.problem.show(&state.values, "an observer", || self.0(state))?
    }
}

/// An observer and its place in each of its schedules.
pub(super) struct Watcher<'a> {
    pub observer: Box<dyn Observer + 'a>,
    pub alarms: Vec<Alarm>,
}

pub(super) struct Alarm {
    pub every: Every,
    pub time: f64,
    pub step: usize,
    pub instant: Option<Instant>,
    /// The steps and the time of the last state that it was shown.
    last_seen: Option<(usize, f64)>,
}

impl Alarm {
    fn has_come(&self, start: f64, state: &State) -> bool {
        self.time <= state.time + round_off(start, state.time) || self.step <= state.steps
    }

    /// Sets it for the first occasion after this `time` and so many `steps`.
    pub fn set(&mut self, start: f64, time: f64, steps: usize) {
        (self.time, self.step) = (self.every.time_after(start, time), self.every.step_after(steps));
        self.instant = self.every.next_instant();
    }
}

impl<'a> Watcher<'a> {
    pub fn new(schedules: Vec<Every>, observer: Box<dyn Observer + 'a>) -> Self {
        let alarm = |every| Alarm { every, time: f64::NEG_INFINITY, step: 0, instant: None, last_seen: None };
        Self { observer, alarms: schedules.into_iter().map(alarm).collect() }
    }

    /// Whether it may be about to need the budget of `state`.
    pub fn needs_budget(&self, start: f64, state: &State, is_last: bool) -> bool {
        let may_be_due = |alarm: &Alarm| is_last || alarm.has_come(start, state) || alarm.instant.is_some();
        self.observer.wants_budget() && self.alarms.iter().any(may_be_due)
    }

    /// Leaves out a `state` that may be taken back. A schedule by the clock waits for the next that stands.
    pub fn pass_over(&mut self, state: &State) -> Result<()> {
        for alarm in &mut self.alarms {
            alarm.step = alarm.every.step_after(state.steps);
        }
        state.problem.mesh.ranks().agree(self.observer.poll())
    }

    /// Shows `state` on the schedules on which it is due, or on all if it `is_last`, unless they have seen it.
    pub fn show(&mut self, start: f64, state: &State, is_last: bool, pool: &Pool) -> Result<()> {
        let (ranks, seen) = (state.problem.mesh.ranks(), (state.steps, state.time));
        for (schedule, alarm) in self.alarms.iter_mut().enumerate() {
            let is_due = alarm.has_come(start, state)
                || (alarm.instant.is_some() && ranks.any(alarm.instant <= Some(Instant::now())));
            if is_due {
                alarm.set(start, state.time, state.steps);
            }
            if (is_due || is_last) && alarm.last_seen.replace(seen) != Some(seen) {
                ranks.agree(self.observer.observe(state, schedule, pool))?;
            }
        }
        ranks.agree(self.observer.poll())
    }
}
