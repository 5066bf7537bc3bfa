//! Steps whose size follows their error.

use super::State;
use super::ladder::Ladder;
use super::lull::Lull;
use super::schedule::round_off;
use super::singularity::singularity;
use super::step_size::Step;
use super::tolerance::Tolerance;
use crate::archive::keep_fields;
use crate::error::{Error, Result};
use crate::ranks::announce;
use crate::scheme::{Adaptive, History, System, Trial};
use crate::text::Short;

/// Where data depend on time, a run takes at least this many steps, so as not to stride over an event.
const FEWEST_STEPS: f64 = 16.0;

/// Steps in a row that may be taken at the shortest size whatever their error. A jump in the data needs some.
const MOST_FORCED_STEPS: usize = 5000;

/// The source may change a field by this share in such a step. At a jump it stays far below; at a pole it does not.
const MOST_FORCED_ERROR: f64 = 1e-3;

/// A run is slow if this many steps add less than the first share to the time since its start, and stuck at the second.
const STEPS_PER_MILESTONE: usize = 20_000;
const SLOW: f64 = 1e-4;
const STUCK: f64 = 1e-6;

/// It is also stuck after being slow this many times in a row.
const MOST_SLOW_MILESTONES: usize = 50;

/// Diffusion forgets the errors of the first moments, so the tolerance starts this much wider.
const INITIAL_LENIENCY: f64 = 30.0;

pub(super) struct AdaptiveSteps {
    pub scheme: Box<dyn Adaptive>,
    tolerance: Tolerance,
    ladder: Ladder,
    max_step: f64,
    start: f64,
    /// The time in which every field diffuses across the grid, if all do.
    diffusion_time: Option<f64>,
    pub rejected: usize,
    forced: usize,
    lull: Lull,
    /// The time at the last multiple of [`STEPS_PER_MILESTONE`].
    milestone: f64,
    slow_milestones: usize,
    pub warning: Option<String>,
}

keep_fields! { AdaptiveSteps { scheme, tolerance, ladder, rejected, forced, lull, milestone, slow_milestones, warning } }

/// Where a step is going.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The time to land on.
    pub target: f64,
    /// The end of the run. Either may be infinite.
    pub end: f64,
}

impl AdaptiveSteps {
    pub fn new(
        scheme: Box<dyn Adaptive>,
        system: &mut System,
        tolerance: f64,
        max_step: f64,
        start: f64,
    ) -> Self {
        let tolerance = Tolerance::new(tolerance, system.problem.fields.len());
        system.set_accuracy(tolerance.local);
        let ladder = Ladder::new(system.solver_costs().1, system.unknowns());
        Self {
            scheme,
            tolerance,
            ladder,
            max_step,
            start,
            diffusion_time: system.diffusion_time(),
            rejected: 0,
            forced: 0,
            lull: Lull::default(),
            milestone: start,
            slow_milestones: 0,
            warning: None,
        }
    }

    pub fn restart(&mut self) {
        self.scheme.restart();
        self.ladder.rung = f64::NAN;
    }

    /// Tries steps until one is good enough, and leaves its result in `next`.
    pub fn take(
        &mut self,
        system: &mut System,
        state: &State,
        history: &History,
        goal: Goal,
        next: &mut [f64],
    ) -> Result<Step> {
        let (t, past) = (state.time, history.with(&state.values));
        let span = if goal.end.is_finite() {
            goal.end - self.start
        } else {
            (t - self.start).max(self.diffusion_time.unwrap_or(1.0))
        };
        self.require_progress(system, state, next)?;
        if self.ladder.rung.is_nan() {
            self.choose_first_step(system, state, span, next)?;
        }
        let unseen = if goal.end.is_finite() { span / FEWEST_STEPS } else { f64::INFINITY }
            .min(self.lull.longest_step(self.start, span, t));
        let longest = if system.has_moving_data { self.max_step.min(unseen) } else { self.max_step };
        let shortest = (2.0 * round_off(self.start, t)).max(1e-30 * span);
        let memory = (0.05 * (goal.target - self.start)).min(0.01 * self.diffusion_time.unwrap_or(0.0));
        loop {
            let landing_steps = self.scheme.landing_steps();
            if !(shortest..=longest).contains(&self.ladder.rung) {
                self.ladder.set(self.ladder.rung.min(longest), landing_steps.is_some());
                self.ladder.rung = self.ladder.rung.max(shortest);
            }
            let (rung, distance) = (self.ladder.rung, goal.target - t);
            let dt = self.ladder.step_towards(distance, landing_steps.unwrap_or(2.0));
            let end = if dt == distance { goal.target } else { t + dt };
            // The step that the clock will really make, where round-off matters.
            let dt = if dt < 1e-5 * t.abs() { end - t } else { dt };

            self.tolerance.weigh(
                dt,
                4.0 * shortest,
                span,
                (memory / (end - self.start)).sqrt().clamp(1.0, INITIAL_LENIENCY),
            );
            system.begin_step(&state.values);
            let mut trial = Trial {
                system,
                past,
                t,
                dt,
                rung,
                remaining: goal.end - t,
                weights: &self.tolerance.weights,
                is_controlled: true,
            };
            let (mut error, failure) = match self.scheme.attempt(&mut trial, next) {
                Ok(error) => (error, None),
                Err(failure @ (Error::Solver { .. } | Error::Invalid { .. })) => {
                    (f64::INFINITY, Some(failure))
                }
                Err(other) => return Err(other),
            };
            let is_forced = rung <= shortest && (error > 1.0 || error.is_nan());
            if is_forced {
                self.forced += 1;
                let is_tolerable = error.is_finite()
                    && source_change(&mut trial, next) * self.tolerance.local <= MOST_FORCED_ERROR;
                if self.forced > MOST_FORCED_STEPS || !is_tolerable {
                    self.forced = 0;
                    return Err(failure.unwrap_or_else(|| singularity(system, state, next)));
                }
                error = 1.0;
            }

            let advice = self.scheme.review(&mut trial, next, error);
            let has_factor = self.scheme.landing_steps().is_some();
            if error <= 1.0 {
                self.forced = if rung > 1e3 * shortest { 0 } else { self.forced };
                self.ladder.after_success(dt, dt.max(-past.times[1]), goal.end - end, advice, has_factor);
                system.restore_signs(end, &state.values, next, &self.tolerance.weights)?;
                self.tolerance.follow(system.slab(), next, dt);
                self.lull.after_success(end, dt, error);
                return Ok(Step { size: dt, end });
            }
            self.rejected += 1;
            self.lull.after_failure(t, dt);
            self.ladder.after_rejection(dt, advice, has_factor);
        }
    }

    /// Catches a solution that chatters round a pole or a switch in its source.
    fn require_progress(&mut self, system: &mut System, state: &State, spare: &mut [f64]) -> Result<()> {
        if state.steps == 0 || !state.steps.is_multiple_of(STEPS_PER_MILESTONE) {
            return Ok(());
        }
        let progress =
            (state.time - std::mem::replace(&mut self.milestone, state.time)) / (state.time - self.start);
        self.slow_milestones = if progress < SLOW { self.slow_milestones + 1 } else { 0 };
        if progress < STUCK || self.slow_milestones > MOST_SLOW_MILESTONES {
            spare.fill(0.0);
            return Err(singularity(system, state, spare));
        }
        if progress < SLOW && self.warning.is_none() {
            let warning = self.warning.insert(format!(
                "at t = {} the steps have stayed near {} for a long time; if the source switches with the solution, \
                 smooth the switch, and if a field is only round-off, give it a `scale`",
                Short(state.time),
                Short(self.ladder.rung)
            ));
            announce!(system.log_level(log::Level::Warn), "{warning}");
        }
        Ok(())
    }

    /// A step over which the state changes by about the root of the tolerance, and that is stable for any scheme.
    fn choose_first_step(
        &mut self,
        system: &mut System,
        state: &State,
        span: f64,
        spare: &mut [f64],
    ) -> Result<()> {
        self.tolerance.start(system, state.time, span, &state.values, spare);
        self.tolerance.weigh(0.0, 0.0, span, 1.0);
        system.rate(state.time, &state.values, spare)?;
        let speed = system.weighted_max(&self.tolerance.weights, |start, out| {
            out.copy_from_slice(&spare[start..][..out.len()])
        });
        let stable = 0.5 * system.sensitivity(state.time, &state.values).explicit_step();
        let step = (self.tolerance.local.sqrt() * speed).recip().min(stable).min(1e-3 * span);
        self.ladder.set(step, self.scheme.landing_steps().is_some());
        Ok(())
    }
}

/// The weighted change that the source at `next` makes over the step.
fn source_change(trial: &mut Trial<'_>, next: &[f64]) -> f64 {
    let mut g = trial.system.zero_state();
    trial.system.source.evaluate(trial.t + trial.dt, next, &mut g);
    trial.dt * trial.system.weighted_max(trial.weights, |at, out| out.copy_from_slice(&g[at..][..out.len()]))
}
