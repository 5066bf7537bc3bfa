//! Chooses among `rk3`, `sbdf` and `bdf` as a run goes, by what each costs for a unit of time.
//!
//! Costs are counted, not timed, so the choice is reproducible. Their unit is one evaluation of the
//! right-hand side. All three schemes read the same past, so a change costs no restart.

use super::System;
use super::adaptive::{Adaptive, Advice, Trial};
use super::implicit::Implicit;
use super::multistep::Multistep;
use super::runge_kutta::RungeKutta;
use crate::archive::keep_fields;
use crate::error::Result;
use crate::ranks::announce;
use crate::space::Sensitivity;
use crate::text::Short;

const EXPLICIT_COST: f64 = 3.0;

/// A multistep scheme's passes over its past, and its source.
const MULTISTEP_OVERHEAD: f64 = 1.5;

/// An implicit iteration's residual, reactions and acceleration.
const ITERATION_OVERHEAD: f64 = 4.0;

/// The share of Heun's stability limit for the reactions up to which `sbdf` works, at a low order.
const REACTION_LIMIT: f64 = 0.5;

/// How often the explicit stability limit is measured.
const STEPS_BETWEEN_LOOKS: usize = 40;

/// Steps that a scheme gets at first before it is judged. Each change that is undone doubles them.
const FIRST_PATIENCE: usize = 20;

pub(super) struct Auto {
    explicit: RungeKutta,
    multistep: Multistep,
    is_explicit: bool,
    /// As last measured, and the steps since.
    sensitivity: Sensitivity,
    limit_age: usize,
    /// The steps since `rk3` took over, and the last that its error allowed if it gave up on those grounds.
    explicit_steps: usize,
    accurate_step: f64,
    /// Steps in a row that speak for a change between `sbdf` and its neighbour, or for going back to `rk3`.
    for_stiffer: usize,
    for_milder: usize,
    /// How often the run went back to `rk3`, and from `bdf` to `sbdf`.
    returns: [u32; 2],
}

keep_fields! { Auto { explicit, multistep, is_explicit, sensitivity, limit_age, explicit_steps, accurate_step, for_stiffer, for_milder, returns } }

impl Auto {
    pub fn new(system: &mut System, t: f64, u: &[f64]) -> Self {
        Self {
            explicit: RungeKutta::new(system),
            multistep: Multistep::new(system, false),
            is_explicit: true,
            sensitivity: system.sensitivity(t, u),
            limit_age: 0,
            explicit_steps: 0,
            accurate_step: f64::INFINITY,
            for_stiffer: 0,
            for_milder: 0,
            returns: [0; 2],
        }
    }

    fn active(&mut self) -> &mut dyn Adaptive {
        if self.is_explicit { &mut self.explicit } else { &mut self.multistep }
    }

    fn switch(
        &mut self,
        trial: &Trial<'_>,
        is_explicit: bool,
        is_implicit: bool,
        reason: std::fmt::Arguments<'_>,
    ) {
        let from = self.name();
        (self.is_explicit, self.multistep.formula.is_implicit) = (is_explicit, is_implicit);
        (self.for_stiffer, self.for_milder) = (0, 0);
        (self.multistep.contraction, self.multistep.probed_step) = (0.0, 0.0);
        self.explicit.restart();
        // A long run may change its mind often, and the log should not drown in that.
        let level = if self.returns[0] + self.returns[1] < 5 { log::Level::Info } else { log::Level::Debug };
        announce!(
            trial.system.log_level(level),
            "t = {}: from {from} to {}, because {reason}",
            Short(trial.t),
            self.name()
        );
    }

    fn explicit_limit(&self) -> f64 {
        0.95 * self.sensitivity.explicit_step()
    }

    fn patience(&self) -> usize {
        FIRST_PATIENCE << self.returns[0].min(20)
    }

    fn review_explicit(&mut self, trial: &mut Trial<'_>, advice: Advice) -> Advice {
        let (wanted, limit) = (advice.ratio * trial.dt, self.explicit_limit());
        let is_limited = wanted.min(trial.rung * 4.0) > 0.6 * limit;
        // Well below that limit, diffusion already costs an explicit method its order at a moving boundary.
        let is_hampered = trial.dt > 0.1 * self.sensitivity.diffusion_step();
        self.for_stiffer = if is_limited || is_hampered { self.for_stiffer + 1 } else { 0 };
        let needed = if is_limited && self.returns[0] == 0 { 2 } else { 2 * self.patience() };
        let (solve, factor) = trial.system.solver_costs();
        let is_worth_a_factor = EXPLICIT_COST * trial.remaining / limit.min(wanted) > 3.0 * solve * factor;
        // At a tight tolerance, a high order may pay for its solves although nothing is stiff.
        self.explicit_steps += 1;
        let is_long = self.explicit_steps > 250 * self.patience() && trial.remaining > 1000.0 * trial.dt;
        if (self.for_stiffer >= needed || is_long) && trial.past.len >= 4 && is_worth_a_factor {
            self.multistep.restart();
            (self.multistep.order, self.explicit_steps) = (3, 0);
            self.accurate_step = if is_long { 2.0 * wanted } else { f64::INFINITY };
            self.switch(
                trial,
                false,
                false,
                format_args!(
                    "{} limits explicit steps to {}",
                    if is_long { "accuracy" } else { "stiffness" },
                    Short(limit.min(wanted))
                ),
            );
            return advice;
        }
        Advice { ratio: advice.ratio.min(limit / trial.dt), ..advice }
    }

    fn review_multistep(&mut self, trial: &mut Trial<'_>, advice: Advice, accepted: bool) -> Advice {
        let implicit =
            self.multistep.formula.implicit.as_ref().filter(|_| self.multistep.formula.is_implicit);
        let solve = trial.system.solver_costs().0;
        let cost = MULTISTEP_OVERHEAD
            + implicit.map_or(solve, |implicit| implicit.iterations as f64 * (solve + ITERATION_OVERHEAD));
        // At the same error, a third-order step is shorter than one of the fifth.
        let (wanted, limit) = (advice.ratio.clamp(0.1, 4.0) * trial.dt, self.explicit_limit());
        let explicit_is_cheaper =
            1.2 * EXPLICIT_COST / limit.min(0.7 * wanted).min(self.accurate_step) < cost / wanted;
        self.for_milder = if explicit_is_cheaper { self.for_milder + 1 } else { 0 };
        let has_collapsed = !accepted && wanted < 0.1 * limit.min(self.accurate_step);
        if has_collapsed || self.for_milder > self.patience().min(4 * FIRST_PATIENCE) {
            self.returns[0] += u32::from(!has_collapsed);
            self.switch(trial, true, false, format_args!("explicit steps cost less than solves here"));
            return Advice { ratio: advice.ratio.min(limit / trial.dt), may_grow: true };
        }

        let (contraction, returns) = (self.multistep.contraction, self.returns[1].min(20));
        let has_transport = self.sensitivity.cfl_step().is_finite();
        // Extrapolation multiplies a mode that flips its sign each step by this much.
        let amplification = f64::from((2 << self.multistep.order) - 1);
        if implicit.is_some() {
            // For reactions the limit of an explicit treatment is known. For transport only the iteration can tell.
            let explicit_source_step = (0.7 * wanted).min(REACTION_LIMIT * self.sensitivity.decay_step());
            let is_cheaper = 1.2 * (MULTISTEP_OVERHEAD + solve) / explicit_source_step < cost / wanted;
            let converges_alone = |implicit: &Implicit| {
                implicit.reactions_are_mild() && implicit.contraction * amplification < 0.4
            };
            let is_mild = accepted && is_cheaper && (!has_transport || implicit.is_some_and(converges_alone));
            self.for_stiffer = if is_mild { self.for_stiffer + 1 } else { 0 };
            if self.for_stiffer > if has_transport { FIRST_PATIENCE } else { FIRST_PATIENCE / 4 } << returns {
                self.returns[1] += 1;
                self.switch(
                    trial,
                    false,
                    false,
                    format_args!("the source is not stiff enough to pay for an iteration"),
                );
            }
        } else if self.multistep.probe_age <= 1 {
            let is_near_limit =
                has_transport || trial.dt > 0.5 * REACTION_LIMIT * self.sensitivity.decay_step();
            let is_limited = is_near_limit
                && (contraction > 0.15 || (self.multistep.is_rough && contraction * amplification > 0.7));
            self.for_stiffer = if is_limited { self.for_stiffer + 1 } else { 0 };
            if self.for_stiffer >= 2 << (2 * returns) || contraction > if has_transport { 0.15 } else { 0.5 }
            {
                self.switch(
                    trial,
                    false,
                    true,
                    format_args!("the source or the flow is stiff at a step of {}", Short(trial.dt)),
                );
            }
        }
        advice
    }
}

impl Adaptive for Auto {
    fn name(&self) -> &'static str {
        if self.is_explicit { Adaptive::name(&self.explicit) } else { self.multistep.name() }
    }

    fn landing_steps(&self) -> Option<f64> {
        self.multistep.landing_steps().filter(|_| !self.is_explicit)
    }

    fn attempt(&mut self, trial: &mut Trial<'_>, next: &mut [f64]) -> Result<f64> {
        // Round-off in the time can force a step past the limit, which no rejection would then shorten.
        let leeway = if trial.dt < 1e-13 * trial.t.abs() { 1.05 } else { 4.0 };
        if self.is_explicit && trial.dt > leeway * self.explicit_limit() {
            self.switch(trial, false, false, format_args!("no explicit step is short enough"));
        }
        self.active().attempt(trial, next)
    }

    fn review(&mut self, trial: &mut Trial<'_>, next: &[f64], error: f64) -> Advice {
        let (advice, accepted) = (self.active().review(trial, next, error), error <= 1.0);
        // Rejections are the sign of a limit that has moved.
        self.limit_age += if accepted { 1 } else { STEPS_BETWEEN_LOOKS / 4 };
        if self.limit_age >= STEPS_BETWEEN_LOOKS {
            (self.sensitivity, self.limit_age) = (trial.system.sensitivity(trial.t, trial.past.current()), 0);
        }
        if self.is_explicit {
            self.review_explicit(trial, advice)
        } else {
            self.review_multistep(trial, advice, accepted)
        }
    }

    fn restart(&mut self) {
        self.multistep.restart();
        self.explicit.restart();
        (self.is_explicit, self.limit_age, self.for_stiffer) = (true, STEPS_BETWEEN_LOOKS, 0);
    }
}
