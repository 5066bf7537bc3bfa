//! Fixed steps that land on given times.

use crate::archive::serialise;
use crate::error::{Error, Result};
use crate::simulation::schedule::round_off;
use crate::text::{Short, Timestamp};

/// Cuts the way to each target into equal steps, so that regular output needs one factorisation.
pub(in crate::simulation) struct Legs {
    longest: f64,
    leg: Leg,
}

serialise! { Legs { "leg" => leg } }

/// The way from one target to the next.
struct Leg {
    from: f64,
    to: f64,
    step: f64,
    count: f64,
    taken: f64,
}

serialise! { Leg { "from" => from, "to" => to, "step" => step, "count" => count, "taken" => taken } }

/// One step to take.
#[derive(Clone, Copy)]
pub(in crate::simulation) struct Step {
    pub size: f64,
    pub end: f64,
}

impl Legs {
    pub fn new(longest: f64) -> Self {
        Self { longest, leg: Leg { from: f64::NAN, to: f64::NAN, step: longest, count: 0.0, taken: 0.0 } }
    }

    /// The step from `t` towards `target`, which may be infinite. Call [`Self::accept`] once it is taken.
    pub fn propose(&mut self, t: f64, target: f64) -> Result<Step> {
        if self.leg.to != target {
            self.leg = self.plan_leg(t, target);
        }
        let Leg { from, to, step, count, taken } = self.leg;
        let end = if taken + 1.0 >= count { to } else { from + (taken + 1.0) * step };
        if end <= t {
            let message =
                format!("the step or the output interval is too small to advance from t = {}", Timestamp(t));
            return Err(Error::at_key("time.step", message));
        }
        Ok(Step { size: step, end })
    }

    /// Says that the last leg, in an earlier run, had steps of this size.
    pub fn follow_on(&mut self, step: f64) {
        self.leg.step = step;
    }

    pub fn leave(&mut self) {
        self.leg.to = f64::NAN;
    }

    pub fn accept(&mut self) {
        self.leg.taken += 1.0;
    }

    fn plan_leg(&self, from: f64, to: f64) -> Leg {
        if to.is_infinite() {
            return Leg { from, to, step: self.longest, count: f64::INFINITY, taken: 0.0 };
        }
        let slack = round_off(from, to);
        let count = ((to - from - slack) / self.longest).ceil().max(1.0);
        // A step that differs from the last by round-off alone would cost a new factor.
        let same = (self.leg.step * count - (to - from)).abs() <= slack;
        Leg { from, to, step: if same { self.leg.step } else { (to - from) / count }, count, taken: 0.0 }
    }
}

/// Refuses an end that cannot be reached from `t`.
pub(crate) fn check_end(t: f64, end: f64, step: Option<f64>) -> Result<()> {
    if !(end.is_finite() && end >= t - round_off(t, end)) {
        let message = format!(
            "the end time must be finite and not before t = {}, but it is {}",
            Timestamp(t),
            Timestamp(end)
        );
        return Err(Error::at_key("time.end", message));
    }
    match step {
        Some(step) if step <= round_off(t, end) => {
            let message =
                format!("a step of {} is lost in round-off before t = {}", Short(step), Timestamp(end));
            Err(Error::at_key("time.step", message))
        }
        _ => Ok(()),
    }
}
