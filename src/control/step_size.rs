//! The next step size. For a scheme that solves, steps are quantised, so that a factor is reused.

use super::thresholds::*;
use crate::archive::serialise;

/// The ratio that would bring an `error` that goes as this `power` of the step to its target.
pub(super) fn ideal_ratio(error: f64, power: usize) -> f64 {
    if error.is_nan() { 0.0 } else { (TARGET_ERROR / error).powf(1.0 / power as f64) }
}

/// What a scheme would like after a step.
#[derive(Clone, Copy)]
pub(super) struct Advice {
    /// The best next step, as a multiple of the last.
    pub ratio: f64,
    /// False while a multistep scheme still needs steps of the present size.
    pub may_grow: bool,
}

pub(super) struct StepSize {
    /// The step to take unless a target is near. NaN before the first.
    pub nominal: f64,
    /// The steps that were taken with it.
    age: f64,
    /// What a factorisation costs, in solves.
    factor_cost: f64,
    is_dear: bool,
}

serialise! { StepSize { "nominal" => nominal, "age" => age } }

impl StepSize {
    pub fn new(factor_cost: f64, unknowns: usize) -> Self {
        Self {
            nominal: f64::NAN,
            age: 0.0,
            factor_cost,
            is_dear: factor_cost * unknowns as f64 > DEAR_FACTOR,
        }
    }

    fn levels_per_octave(&self) -> f64 {
        let [if_dear, if_cheap, if_free] = LEVELS_PER_OCTAVE;
        if self.is_dear {
            if_dear
        } else if self.factor_cost > 0.0 {
            if_cheap
        } else {
            if_free
        }
    }

    /// Goes to `step`, or if it `is_quantised` to the level at or below it.
    pub fn set(&mut self, step: f64, is_quantised: bool) {
        let levels = self.levels_per_octave();
        let below = || ((step.log2() * levels + ROUND_OFF).floor() / levels).exp2();
        (self.nominal, self.age) = (if is_quantised { below() } else { step }, 0.0);
    }

    pub fn after_rejection(&mut self, dt: f64, advice: Advice, is_quantised: bool) {
        self.set(dt * advice.ratio.clamp(MOST_SHRINKAGE, LEAST_SHRINKAGE), is_quantised);
    }

    /// `recent` is the longer of the last two steps, and `remaining` the time left in the run.
    pub fn after_success(
        &mut self,
        dt: f64,
        recent: f64,
        remaining: f64,
        advice: Advice,
        is_quantised: bool,
    ) {
        let ideal = (dt * advice.ratio).clamp(MOST_SHRINKAGE * dt, MOST_GROWTH * recent);
        let was_cut_short = advice.ratio > 1.0 && dt < CUT_SHORT * self.nominal;
        self.age += 1.0;
        if was_cut_short && ideal < self.nominal {
            // The past must stay close enough to extrapolate from.
            return self.set(self.nominal.min(MOST_GROWTH * recent), is_quantised);
        }
        if !is_quantised || ideal < WORTH_SHRINKING * dt {
            return self.set(ideal, is_quantised);
        }
        let growth = ideal / self.nominal;
        let saved_solves = remaining / self.nominal * (1.0 - growth.recip());
        let pays = saved_solves > self.factor_cost
            && (growth >= FULL_LEAP * MOST_GROWTH || self.age >= STEPS_PER_FACTOR_COST * self.factor_cost);
        if advice.may_grow && growth >= self.levels_per_octave().recip().exp2() && (pays || !self.is_dear) {
            self.set(ideal, true);
        }
    }

    /// The step towards a target `distance` away: the nominal one, or within `landing_steps` of it an equal share.
    pub fn towards(&self, distance: f64, landing_steps: f64) -> f64 {
        let count = (distance / self.nominal * (1.0 - ROUND_OFF)).ceil().max(1.0);
        if count <= landing_steps { distance / count } else { self.nominal }
    }
}
