//! Takes steps: the part of a run that works inside the thread pool.

mod doubts;
mod start;

use super::adaptive_steps::{AdaptiveSteps, Goal};
use super::aliasing::AliasingGuard;
use super::fixed_steps::FixedSteps;
use super::ranges::{Occasion, RangeWatch};
use super::resolution::Resolution;
use super::steadiness::Steadiness;
use super::step_size::Step;
use super::stop::{self, Condition, Stop};
use super::stored_jumps::JumpWatch;
use super::{Mark, State};
use crate::archive::{Archive, Keep, Store, keep};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::ode::SemiDiscrete;
use crate::scheme::{History, Scheme};
use crate::system::{Signs, System};
use crate::terms::Budget;
use crate::text::Timestamp;

/// A search for a steady state with no end time gives up after this many steps, or at this time.
const MOST_STEPS_TO_SETTLE: usize = 200_000;
const LATEST_TIME: f64 = 1e100;

/// A step that lands is too close to the last state to tell anything if it is below this share of the one before.
const VERY_SHORT: f64 = 0.02;

pub(super) enum Control {
    Fixed(Box<FixedSteps>),
    Adaptive(Box<AdaptiveSteps>),
}

/// What is known of the errors after so many steps.
pub(super) struct Verified {
    pub steps: usize,
    pub estimates: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

pub(super) struct Engine<'a> {
    pub system: System,
    pub state: State,
    pub control: Control,
    signs: Signs,
    resolution: Resolution,
    aliasing: Option<AliasingGuard>,
    pub ranges: RangeWatch,
    jumps: Vec<JumpWatch>,
    pub verified: Option<Verified>,
    /// With fixed steps, the relative error that counts as none.
    tolerance: f64,
    /// The warnings that are in the log. A trial run, which should not be heard, has `None`.
    pub logged: Option<Vec<String>>,
    /// Whether steps may yet be taken back, so that their warnings wait.
    pub is_tentative: bool,
    /// Warnings of the grid, and from the grids before it.
    pub inherited: Vec<String>,
    pub history: History,
    pub next: Vec<f64>,
    /// With the number of steps at which it was last taken.
    pub budget: Option<(usize, Budget)>,
    /// Each of these stops a run once.
    pub condition: Option<Condition<'a>>,
    pub steadiness: Option<Steadiness>,
    /// The condition once it has held.
    pub spent_condition: Option<Condition<'a>>,
    pub stop: Option<Stop>,
    /// The steps that each scheme has taken.
    pub steps_by_scheme: Vec<(String, usize)>,
}

impl Engine<'_> {
    /// Saves or loads all that later steps depend on besides the state.
    pub fn keep_memory(&mut self, store: &mut dyn Store) -> Result<()> {
        const MOST_SCHEMES: usize = 100;
        let archive = &mut Archive::new(store, "memory");
        self.system.ode.keep(&mut archive.part("system"))?;
        keep!(self, archive: "history" => history, "signs" => signs, "resolution" => resolution, "ranges" => ranges);
        self.aliasing.iter_mut().try_for_each(|guard| guard.keep(&mut archive.part("aliasing")))?;
        archive.part("steps_by_scheme").list(&mut self.steps_by_scheme, MOST_SCHEMES)?;
        archive
            .part("steadiness")
            .optional(&mut self.steadiness, || Err(Error::invalid("it seeks a steady state")))?;
        if !archive.exchange("has_condition", self.condition.is_some())? {
            self.condition = None;
        }
        match &mut self.control {
            Control::Fixed(steps) => steps.keep(&self.system, &mut archive.part("fixed")),
            Control::Adaptive(steps) => steps.keep(&mut archive.part("adaptive")),
        }
    }

    /// Goes over to the state of an earlier run.
    pub fn take_up(&mut self, mark: Mark, values: Vec<f64>) {
        let Mark { time, steps, last_step, stop } = mark;
        (self.state.time, self.state.steps, self.state.last_step, self.stop) = (time, steps, last_step, stop);
        self.state.values = values;
        self.system.ode.layout().exchange(&mut self.state.values);
        if let Control::Fixed(fixed) = &mut self.control {
            fixed.legs.follow_on(last_step);
        }
    }

    pub fn mark(&self) -> Mark {
        Mark {
            time: self.state.time,
            steps: self.state.steps,
            last_step: self.state.last_step,
            stop: self.stop,
        }
    }

    /// Forgets the past, as when the state was changed from outside.
    pub fn restart(&mut self) {
        self.history.clear();
        match &mut self.control {
            Control::Fixed(steps) => steps.restart(),
            Control::Adaptive(steps) => steps.controller.restart(),
        }
    }

    /// Steps until the time is the goal's target, the step count is `last_step`, or there is a reason to stop.
    /// It also returns if `pause` says so after a step, which changes none of the steps to come.
    /// A failed step leaves the state as it was.
    pub fn march(&mut self, goal: Goal, last_step: usize, mut pause: impl FnMut() -> bool) -> Result<()> {
        if self.state.steps == 0 && self.condition_holds()? {
            (self.stop, self.spent_condition) = (Some(Stop::Condition), self.condition.take());
        }
        while self.stop.is_none() && self.state.time < goal.target && self.state.steps < last_step {
            let outcome = self.take_step(goal);
            if !self.is_tentative {
                self.log_new_warnings();
            }
            outcome?;
            if self.condition_holds()? {
                self.stop_at_condition()?;
            }
            if pause() {
                break;
            }
        }
        Ok(())
    }

    fn take_step(&mut self, goal: Goal) -> Result<()> {
        let Self { system, state, history, next, .. } = self;
        let is_endless = goal.end.is_infinite() && self.steadiness.is_some();
        if state.time > LATEST_TIME || (is_endless && state.steps >= MOST_STEPS_TO_SETTLE) {
            let (t, steps) = (Timestamp(state.time), state.steps);
            return Err(Error::solver(format!(
                "the run has found no reason to stop by t = {t}, after {steps} steps; give it an end time"
            )));
        }
        system.ode.reach(&state.values);
        let (step, name) = match &mut self.control {
            Control::Fixed(steps) => (steps.take(system, state, goal, next)?, steps.name()),
            Control::Adaptive(steps) => steps
                .take(&mut system.ode, state, (history, &mut self.signs), goal, next)
                .map(|(step, scheme)| (step, scheme.name()))?,
        };
        count_step(&mut self.steps_by_scheme, name);
        // `t + dt` can miss the end by round-off, and a custom scheme need not set these nodes.
        system.ode.prescribe(step.end, next)?;
        system.ode.require_densities(step.end, next)?;
        let is_implicit = name == Scheme::Bdf.name() && matches!(self.control, Control::Adaptive(_));
        self.signs.restore(
            &mut system.ode,
            (step.end, is_implicit),
            &state.values,
            next,
            |field| match &self.control {
                Control::Adaptive(steps) => steps.tolerance.weights[field].recip(),
                Control::Fixed(_) => self.tolerance * state.problem.layout().magnitude(&state.values, field),
            },
        )?;
        let occasion = if step.end == goal.target { Occasion::Output } else { Occasion::Step };
        self.ranges.look(&state.problem, (step.end, next), occasion)?;
        self.jumps
            .iter_mut()
            .try_for_each(|watch| watch.check(&state.problem, step.end, [&state.values, next]))?;
        // Whatever else is wrong there, the next step finds.
        state
            .problem
            .roster
            .confirm(state.time, || drop(system.ode.rate(step.end, next, &mut vec![0.0; next.len()])))?;
        self.stop_if_steady(step, goal);
        let Self { state, history, next, .. } = self;
        let was_cut_very_short =
            step.end == goal.target && step.size < -VERY_SHORT * history.with(&state.values).times[1];
        history.advance(step.size, &mut state.values, next);
        if was_cut_very_short && self.condition.is_none() {
            history.drop_latest();
        }
        (state.time, state.steps, state.last_step) = (step.end, state.steps + 1, step.size);
        let is_shown = step.end == goal.target && goal.target < goal.end;
        self.guard_against_aliasing(is_shown)?;
        self.system.ode.hold(&self.state.values);
        self.resolution.after_step(&mut self.system.ode, &self.state, is_shown);
        Ok(())
    }

    fn guard_against_aliasing(&mut self, is_shown: bool) -> Result<()> {
        let Self { aliasing: Some(guard), state, history, next, .. } = self else { return Ok(()) };
        if guard.after_step(state, history, next) {
            self.system.ode.prescribe(state.time, &mut state.values)?;
            match &mut self.control {
                Control::Fixed(steps) => steps.restart(),
                Control::Adaptive(steps) => steps.controller.forget_slope(),
            }
        }
        if is_shown {
            guard.judge(state);
        }
        Ok(())
    }

    /// The size below which a field is not followed.
    pub fn least_size(&self, field: usize) -> f64 {
        if let Control::Adaptive(steps) = &self.control { steps.tolerance.least_size(field) } else { 0.0 }
    }

    /// Takes in a step whose result is in `next`. With adaptive steps a steady run ends with one more, of `bdf`,
    /// which leads to the steady state itself and takes no time.
    fn stop_if_steady(&mut self, step: Step, goal: Goal) {
        let Self { system, state, next, steadiness: Some(steadiness), .. } = self else { return };
        let ode = &mut system.ode;
        let may_grow = |field| matches!(&self.control, Control::Adaptive(steps) if steps.tolerance.decay.may_grow_again(field));
        if !steadiness.is_reached(ode, [step.end, step.size, goal.end], [&state.values, next], may_grow) {
            return;
        }
        if !matches!(&self.control, Control::Fixed(steps) if !steps.keeps_steady_states()) {
            let Some(settled) = steadiness.look_ahead(ode, step.end, next) else { return steadiness.go_on() };
            if let Control::Adaptive(steps) = &mut self.control {
                copy(next, &settled);
                steps.controller.restart();
                count_step(&mut self.steps_by_scheme, Scheme::Bdf.name());
                state.steps += 1;
            }
        }
        (self.stop, self.steadiness) = (Some(Stop::Steady), None);
    }

    fn condition_holds(&mut self) -> Result<bool> {
        self.condition.as_mut().map_or(Ok(false), |condition| condition(&self.state))
    }

    fn stop_at_condition(&mut self) -> Result<()> {
        let Some(mut condition) = self.condition.take() else { return Ok(()) };
        let mut located = self.state.clone();
        stop::locate(
            &mut condition,
            &mut self.system.ode,
            self.history.with(&self.state.values),
            &mut located,
        )?;

        (self.state, self.stop, self.spent_condition) = (located, Some(Stop::Condition), Some(condition));
        self.restart();
        if let Control::Fixed(steps) = &mut self.control {
            steps.legs.leave();
        }
        Ok(())
    }
}

fn count_step(steps_by_scheme: &mut Vec<(String, usize)>, name: &str) {
    match steps_by_scheme.iter_mut().find(|(known, _)| known == name) {
        Some((_, count)) => *count += 1,
        None => steps_by_scheme.push((name.to_owned(), 1)),
    }
}
