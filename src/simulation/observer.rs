//! Things that watch a run, each on its own schedule.

use super::schedule::round_off;
use super::{Every, State};
use crate::error::Result;

pub(crate) trait Observer {
    /// Prepares for a run that starts from `state`.
    fn begin(&mut self, _state: &State, _scheme: &str) -> Result<()> {
        Ok(())
    }

    fn observe(&mut self, state: &State) -> Result<()>;

    /// Completes its work after the last state.
    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}

pub(super) struct Callback<F>(pub F);

impl<F: FnMut(&State) -> Result<()>> Observer for Callback<F> {
    fn observe(&mut self, state: &State) -> Result<()> {
        self.0(state)
    }
}

/// An observer and its place in its schedule.
pub(super) struct Watcher<'a> {
    pub every: Every,
    pub observer: Box<dyn Observer + 'a>,
    pub next_time: f64,
    pub next_step: usize,
    last_seen_step: Option<usize>,
}

impl<'a> Watcher<'a> {
    pub fn new(every: Every, observer: Box<dyn Observer + 'a>) -> Self {
        Self { every, observer, next_time: f64::NEG_INFINITY, next_step: 0, last_seen_step: None }
    }

    pub fn show_if_due(&mut self, start: f64, state: &State) -> Result<()> {
        let due =
            self.next_time <= state.time + round_off(start, state.time) || self.next_step <= state.steps;
        if !due {
            return Ok(());
        }
        self.next_time = self.every.time_after(start, state.time);
        self.next_step = self.every.step_after(state.steps);
        self.show(state)
    }

    /// Shows `state` unless the observer has seen it.
    pub fn show(&mut self, state: &State) -> Result<()> {
        if self.last_seen_step.replace(state.steps) == Some(state.steps) {
            return Ok(());
        }
        self.observer.observe(state)
    }
}
