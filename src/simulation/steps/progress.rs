//! Catches a solution that chatters round a pole or a switch in its source.

use crate::archive::serialise;
use crate::simulation::State;
use crate::text::{Short, Timestamp};

/// A run is slow if this many steps add less than the first share to the time since its start, and stuck at the second.
const STEPS_PER_MILESTONE: usize = 20_000;
const SLOW: f64 = 1e-4;
const STUCK: f64 = 1e-6;

/// It is also stuck after being slow this many times in a row.
const MOST_SLOW_MILESTONES: usize = 50;

/// A run crawls if this share of its steps are rejected, and at its pace it needs over so many more.
const CRAWLING_REJECTIONS: f64 = 0.1;
const CRAWLING_STEPS: f64 = 3e5;
const STEPS_BETWEEN_CRAWL_CHECKS: usize = 10_000;

pub(in crate::simulation) struct Progress {
    start: f64,
    /// The time at the last multiple of [`STEPS_PER_MILESTONE`].
    milestone: f64,
    slow_milestones: usize,
    pub warning: Option<String>,
}

serialise! { Progress { "milestone" => milestone, "slow_milestones" => slow_milestones, "warning" => warning } }

impl Progress {
    pub fn new(start: f64) -> Self {
        Self { start, milestone: start, slow_milestones: 0, warning: None }
    }

    /// Whether a run that has `rejected` so many steps is too slow to reach its `end`.
    pub fn is_crawling(state: &State, rejected: usize, end: f64) -> bool {
        state.steps.is_multiple_of(STEPS_BETWEEN_CRAWL_CHECKS)
            && rejected as f64 > CRAWLING_REJECTIONS * state.steps as f64
            && end - state.time > CRAWLING_STEPS * state.last_step
    }

    /// Takes in the state before a step.
    pub fn is_stuck(&mut self, state: &State) -> bool {
        // An interrupted step comes here twice.
        if state.time == self.milestone || !state.steps.is_multiple_of(STEPS_PER_MILESTONE) {
            return false;
        }
        let progress =
            (state.time - std::mem::replace(&mut self.milestone, state.time)) / (state.time - self.start);
        self.slow_milestones = if progress < SLOW { self.slow_milestones + 1 } else { 0 };
        let is_stuck = progress < STUCK || self.slow_milestones > MOST_SLOW_MILESTONES;
        if progress < SLOW && !is_stuck && self.warning.is_none() {
            self.warning = Some(format!(
                "at t = {} the steps have stayed near {} for a long time; if the source switches with the solution, \
                 smooth the switch, and if a field is only round-off, give it a `scale`",
                Timestamp(state.time),
                Short(state.last_step)
            ));
        }
        is_stuck
    }
}
