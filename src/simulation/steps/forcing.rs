//! Keeps steps from striding over data that have moved before and may move again.

use crate::archive::serialise;

/// A step with at least this share of the tolerance as its error had something to follow.
const ACTIVE: f64 = 0.01;

/// In a pause, a step may be this share of the pause so far, so that forcing which is on for a third of the time is met.
const SHARE: f64 = 0.3;

/// It may also be this share of the last pause that is over, and this many times the last active step.
const SHARE_OF_LAST_PAUSE: f64 = 0.1;
const GROWTH: f64 = 3.0;

/// A pause is at least this many times as long as the step that ends it.
const STEPS_IN_A_PAUSE: f64 = 100.0;

/// Before anything has happened, a step may also be this share of the run.
const FIRST_SHARE: f64 = 0.004;

#[derive(Default)]
pub(super) struct ForcingWatch {
    /// The end and the size of the last active step.
    last_active: Option<(f64, f64)>,
    last_pause: f64,
    /// When an attempt last failed, and the longest step so far.
    last_failure: Option<f64>,
    longest: f64,
}

serialise! { ForcingWatch { "last_active" => last_active, "previous" => last_pause, "last_failure" => last_failure, "longest" => longest } }

impl ForcingWatch {
    /// Takes in a step that has ended at `end`.
    pub fn after_success(&mut self, end: f64, dt: f64, error: f64) {
        self.longest = self.longest.max(dt);
        self.record(end, dt, error);
    }

    /// Takes in an attempt from `t` that has failed.
    pub fn after_failure(&mut self, t: f64, dt: f64) {
        self.last_failure = Some(t);
        self.record(t, dt, 1.0);
    }

    fn record(&mut self, end: f64, dt: f64, error: f64) {
        if error >= ACTIVE {
            let pause = self.last_active.map_or(0.0, |(then, _)| end - dt - then);
            self.last_pause = if pause > STEPS_IN_A_PAUSE * dt { pause } else { self.last_pause };
            self.last_active = Some((end, dt));
        }
    }

    /// The limit at time `t` of a run that began at `start` and lasts for `span`.
    pub fn longest_step(&self, start: f64, span: f64, t: f64) -> f64 {
        let by_activity = match self.last_active {
            Some((then, dt)) => {
                (SHARE * (t - then)).max(SHARE_OF_LAST_PAUSE * self.last_pause).max(GROWTH * dt)
            }
            None => (SHARE * (t - start)).max(FIRST_SHARE * span),
        };
        // The echo of a kink in a multistep scheme's past looks like activity, however fast the steps grow.
        let by_events =
            self.last_failure.map_or(f64::INFINITY, |then| (SHARE * (t - then)).max(self.longest));
        if self.longest > 0.0 { by_activity.min(by_events) } else { by_activity }
    }
}
