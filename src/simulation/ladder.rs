//! The next step size. With a factor that costs, steps keep to a ladder so that it is reused.

use crate::archive::keep_fields;
use crate::scheme::Advice;

const MOST_GROWTH: f64 = 5.0;
const MOST_SHRINKAGE: f64 = 0.1;

/// A factorisation counts as dear if it costs as much as solving for this many unknowns.
const DEAR: f64 = 3e6;

pub(super) struct Ladder {
    /// The step to take unless a target is near.
    pub rung: f64,
    /// What a factorisation costs, in solves.
    factor_cost: f64,
    rungs_per_octave: f64,
    steps_on_rung: f64,
}

keep_fields! { Ladder { rung, steps_on_rung } }

impl Ladder {
    pub fn new(factor_cost: f64, unknowns: usize) -> Self {
        let rungs_per_octave = if factor_cost * unknowns as f64 > DEAR {
            1.0
        } else if factor_cost > 0.0 {
            4.0
        } else {
            8.0
        };
        Self { rung: f64::NAN, factor_cost, rungs_per_octave, steps_on_rung: 0.0 }
    }

    /// Goes to `step`, or with a factor to the rung at or below it.
    pub fn set(&mut self, step: f64, has_factor: bool) {
        let below = || ((step.log2() * self.rungs_per_octave + 1e-9).floor() / self.rungs_per_octave).exp2();
        (self.rung, self.steps_on_rung) = (if has_factor { below() } else { step }, 0.0);
    }

    pub fn after_rejection(&mut self, dt: f64, advice: Advice, has_factor: bool) {
        self.set(dt * advice.ratio.clamp(MOST_SHRINKAGE, 0.8), has_factor);
    }

    /// `recent` is the longer of the last two steps, and `remaining` the time left in the run.
    pub fn after_success(&mut self, dt: f64, recent: f64, remaining: f64, advice: Advice, has_factor: bool) {
        let ideal = (dt * advice.ratio).clamp(MOST_SHRINKAGE * dt, MOST_GROWTH * recent);
        let was_cut_short = advice.ratio > 1.0 && dt < 0.9 * self.rung;
        self.steps_on_rung += 1.0;
        if was_cut_short && ideal < self.rung {
            // Such a step says little about the rung, but the past must stay close enough to extrapolate from.
            return self.set(self.rung.min(MOST_GROWTH * recent), has_factor);
        }
        if !has_factor || ideal < 0.92 * dt {
            return self.set(ideal, has_factor);
        }
        let growth = ideal / self.rung;
        let is_dear = self.rungs_per_octave == 1.0;
        // A dear factor must save more solves than it costs, and waiting a little may allow a longer leap.
        let pays = remaining / self.rung * (1.0 - growth.recip()) > self.factor_cost
            && (growth >= 0.9 * MOST_GROWTH || self.steps_on_rung >= self.factor_cost / 10.0);
        if advice.may_grow && growth >= self.rungs_per_octave.recip().exp2() && (pays || !is_dear) {
            self.set(ideal, true);
        }
    }

    /// The step towards a target `distance` away: the rung, or within `landing_steps` of it an equal share.
    pub fn step_towards(&self, distance: f64, landing_steps: f64) -> f64 {
        let count = (distance / self.rung * (1.0 - 1e-9)).ceil().max(1.0);
        if count <= landing_steps { distance / count } else { self.rung }
    }
}
