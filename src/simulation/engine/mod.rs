//! Takes steps: the part of a run that works inside the thread pool.

mod budget;
mod start;
mod warnings;

pub(super) use self::budget::take_held_rates;

use super::comparison::Verified;
use super::derivation::Numbers;
use super::monitors::{Context, Event, Monitor};
use super::steadiness::Steadiness;
use super::steps::adaptive::{AdaptiveSteps, Goal};
use super::steps::fixed::FixedSteps;
use super::steps::legs::Step;
use super::steps::round_off::RoundOffWatch;
use super::stop::{self, Condition, Stop};
use super::{Derivation, Mark, State};
use crate::archive::{Archive, Serialise, serialise};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::interrupt::Interrupt;
use crate::ode::{SemiDiscrete, Stage};
use crate::problem::ShortVec;
use crate::scheme::{History, Scheme};
use crate::system::{Signs, System};
use crate::terms::Budget;
use crate::text::Timestamp;

/// A search for a steady state with no end time gives up after this many steps, or at this time.
pub(super) const MOST_STEPS_TO_SETTLE: usize = 200_000;
const LATEST_TIME: f64 = 1e100;

/// A step that lands is too close to the last state to tell anything if it is below this share of the one before.
const VERY_SHORT: f64 = 0.02;

/// The phase of [`Engine::begin`], as an [`Interrupt`] names it.
pub(super) const SOLVING: &str = "solving for the steady or initial state";

pub(super) enum Control {
    Fixed(Box<FixedSteps>),
    Adaptive(Box<AdaptiveSteps>),
}

impl Control {
    /// What the round-off of the steps adds up to in a component that holds little else, or else zero.
    fn round_off(&self, component: usize) -> f64 {
        if let Self::Adaptive(steps) = self { steps.tolerance.round_off_so_far[component] } else { 0.0 }
    }
}

pub(super) struct Engine<'a> {
    pub system: System,
    pub state: State,
    pub control: Control,
    signs: Signs,
    monitors: Vec<(&'static str, Box<dyn Monitor>)>,
    pub verified: Option<Verified>,
    /// That of the steady equations, once a run has ended as steady.
    pub residual: Option<f64>,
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
    /// Present once the results have been asked for.
    derivation: Option<Box<Derivation>>,
    /// Each of these stops a run once.
    pub condition: Option<Condition<'a>>,
    pub steadiness: Option<Steadiness>,
    /// The condition once it has held.
    pub spent_condition: Option<Condition<'a>>,
    /// Whether it holds, and the search for the moment within the last step was interrupted.
    is_locating: bool,
    pub stop: Option<Stop>,
    pub interrupt: Interrupt,
    /// The steps that each scheme has taken.
    pub steps_by_scheme: Vec<(String, usize)>,
}

impl Engine<'_> {
    /// Saves or loads all that later steps depend on besides the state.
    pub fn serialise_memory(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        const MOST_SCHEMES: usize = 100;
        let stop = archive.added("stop", self.stop.map_or("", Stop::name).to_owned())?;
        self.stop = Stop::named(&stop);
        self.is_locating = archive.added("is_locating", self.is_locating)?;
        self.system.ode.serialise(&mut archive.part("system"))?;
        serialise!(self, archive: "history" => history, "signs" => signs);
        self.monitors.iter_mut().try_for_each(|(key, monitor)| monitor.serialise(&mut archive.part(key)))?;
        archive.part("steps_by_scheme").list(&mut self.steps_by_scheme, MOST_SCHEMES)?;
        archive
            .part("steadiness")
            .optional(&mut self.steadiness, || Err(Error::invalid("it seeks a steady state")))?;
        if !archive.exchange("has_condition", self.condition.is_some())? {
            let spent = self.condition.take().or(self.spent_condition.take());
            self.spent_condition =
                spent.filter(|_| self.stop == Some(Stop::Condition) || !archive.is_loading());
        }
        match &mut self.control {
            Control::Fixed(steps) => steps.serialise(&self.system, &mut archive.part("fixed")),
            Control::Adaptive(steps) => steps.serialise(&mut archive.part("adaptive")),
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
        Mark { stop: self.stop, ..self.state.mark() }
    }

    /// Takes over what the engine of an `earlier` grid has learned.
    pub fn follow_on(&mut self, earlier: &Engine<'_>) {
        if let (Control::Adaptive(steps), Control::Adaptive(earlier)) = (&mut self.control, &earlier.control)
        {
            steps.controller.follow_on(&earlier.controller);
            steps.tolerance.round_off_so_far.clone_from(&earlier.tolerance.round_off_so_far);
        }
    }

    /// The steps that were tried and thrown away.
    pub fn rejected(&self) -> usize {
        if let Control::Adaptive(steps) = &self.control { steps.rejected } else { 0 }
    }

    /// The single numbers of the present state, or of one with `other` values.
    pub fn read_numbers(&mut self, other: Option<Vec<f64>>) -> Result<Numbers> {
        let other = other.map(|values| State { values, ..self.state.clone() });
        let derivation = match &mut self.derivation {
            Some(derivation) => derivation,
            None => self.derivation.insert(Derivation::new(&self.state)?.into()),
        };
        derivation.numbers(other.as_ref().unwrap_or(&self.state))
    }

    /// Forgets the past, as when the state was changed from outside.
    pub fn restart(&mut self) {
        self.history.clear();
        match &mut self.control {
            Control::Fixed(steps) => steps.restart(),
            Control::Adaptive(steps) => steps.controller.restart(),
        }
    }

    /// Also plans the way to the next target anew, for a state that is not where the steps have left it.
    pub fn start_anew(&mut self) {
        self.restart();
        if let Control::Fixed(steps) = &mut self.control {
            steps.legs.leave();
        }
    }

    /// Steps until the time is the goal's target, the step count is `last_step`, or there is a reason to stop.
    /// It also returns if `pause` says so after a step, which changes none of the steps to come.
    /// A step that fails or is interrupted leaves the state as it was.
    pub fn march(&mut self, goal: Goal, last_step: usize, pause: impl FnMut() -> bool) -> Result<()> {
        self.system.ode.hide_passive_fields(&mut self.state.values);
        let outcome = self.take_steps(goal, last_step, pause);
        let shown = self.system.ode.solve_passive_fields(self.state.time, &mut self.state.values);
        outcome.and(shown)
    }

    fn take_steps(&mut self, goal: Goal, last_step: usize, mut pause: impl FnMut() -> bool) -> Result<()> {
        if self.state.steps == 0 && self.condition_holds()? {
            (self.stop, self.spent_condition) = (Some(Stop::Condition), self.condition.take());
        }
        if self.is_locating {
            self.stop_at_condition()?;
        }
        while self.stop.is_none() && self.state.time < goal.target && self.state.steps < last_step {
            let outcome = self.take_step(goal);
            if !self.is_tentative {
                self.log_new_warnings();
            }
            outcome.or_else(|error| self.interrupt.outcome().and(Err(error)))?;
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
        let (step, name) = match &mut self.control {
            Control::Fixed(steps) => match steps.take(system, state, goal, next) {
                Ok(step) => (step, steps.name()),
                Err(error @ Error::Solver { .. }) => {
                    let dt = steps.size;
                    return self.notify(Event::Failed { dt }).and(Err(error));
                }
                Err(error) => return Err(error),
            },
            Control::Adaptive(steps) => steps
                .take(&mut system.ode, state, (history, &mut self.signs), goal, next)
                .map(|(step, scheme)| (step, scheme.name()))?,
        };
        count_step(&mut self.steps_by_scheme, name);
        let is_implicit = name == Scheme::Bdf.name() && matches!(self.control, Control::Adaptive(_));
        // The scheme has taken the step for granted.
        self.accept(step, goal, is_implicit).inspect_err(|_| {
            if self.interrupt.outcome().is_err() {
                self.start_anew();
            }
        })
    }

    /// Checks the result of a step, which is in `next`, and makes it the state.
    fn accept(&mut self, step: Step, goal: Goal, is_implicit: bool) -> Result<()> {
        let Self { system, state, next, .. } = self;
        // `t + dt` can miss the end by round-off, and a custom scheme need not set these nodes.
        system.ode.prescribe(step.end, next)?;
        system.ode.require_densities(step.end, next)?;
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
        let is_output = step.end == goal.target;
        self.notify(Event::Proposed { t: step.end, is_output })?;
        let Self { system, state, next, .. } = self;
        // Whatever else is wrong there, the next step finds.
        state
            .problem
            .roster
            .confirm(state.time, || drop(system.ode.rate(step.end, next, &mut vec![0.0; next.len()])))?;
        self.stop_if_steady(step, goal);
        let Self { state, history, next, .. } = self;
        let was_cut_very_short = is_output && step.size < -VERY_SHORT * history.with(&state.values).times[1];
        history.advance(step.size, &mut state.values, next);
        if was_cut_very_short && self.condition.is_none() {
            history.drop_latest();
        }
        (state.time, state.steps, state.last_step) = (step.end, state.steps + 1, step.size);
        self.system.ode.hold(&self.state.values);
        self.notify(Event::Accepted)?;
        if is_output && goal.target < goal.end {
            self.notify(Event::Output { is_last: false })
        } else {
            Ok(())
        }
    }

    pub fn notify(&mut self, event: Event) -> Result<()> {
        let Self { system, state, history, next, monitors, .. } = self;
        let of_component =
            |component: usize| self.control.round_off(component).max(system.ode.round_off(component));
        let round_off: ShortVec<f64> = (0..state.problem.fields.len()).map(of_component).collect();
        let mut context =
            Context { ode: &mut system.ode, state, history, next, round_off: &round_off, is_changed: false };
        monitors.iter_mut().try_for_each(|(_, monitor)| monitor.on(event, &mut context))?;
        match &mut self.control {
            Control::Fixed(steps) if context.is_changed => steps.restart(),
            Control::Adaptive(steps) if context.is_changed => steps.controller.forget_slope(),
            _ => {}
        }
        Ok(())
    }

    /// The error that round-off in the others leaves in each field, where that may matter beside its size. Fixed steps know nothing
    /// of it, so it is then measured on a step of backward Euler.
    pub fn round_off(&mut self) -> ShortVec<f64> {
        let Self { system: System { ode, .. }, state, control, next, tolerance, .. } = self;
        let (layout, u) = (ode.layout().clone(), &state.values[..]);
        let mut floors: ShortVec<f64> =
            (0..layout.components()).map(|component| control.round_off(component)).collect();
        if matches!(control, Control::Fixed(_)) && floors.len() > 1 && state.last_step > 0.0 {
            let mut step = |from: &[f64], to: &mut [f64]| {
                copy(to, from);
                ode.solve(Stage::full(state.time, state.last_step, from), to).is_ok()
            };
            if step(u, next) {
                floors = RoundOffWatch::default().look(
                    &layout,
                    [u, next],
                    |field| *tolerance * layout.magnitude(u, field),
                    step,
                );
                floors.iter_mut().for_each(|floor| *floor *= state.steps as f64);
            }
            ode.hold(u);
        }
        (0..state.problem.fields.len()).map(|field| floors[field].max(ode.round_off(field))).collect()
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
        if !steadiness.is_reached(
            ode,
            [step.end, step.size, goal.end],
            [&state.values, next],
            may_grow,
            |field| self.control.round_off(field),
        ) {
            // Where the source balances the diffusion, a long step of `sbdf` keeps whatever slope its past has.
            if let (true, Control::Adaptive(steps)) = (steadiness.is_creeping, &mut self.control)
                && steps.controller.scheme() == Scheme::Sbdf
            {
                steps.controller.go_implicit(step.end, "the solution creeps");
            }
            return;
        }
        if !matches!(&self.control, Control::Fixed(steps) if !steps.keeps_steady_states()) {
            let settled = steadiness.look_ahead(ode, step.end, next);
            // A look that was cut short proves nothing. The next step looks again.
            if self.interrupt.outcome().is_err() {
                return;
            }
            let Some(settled) = settled else { return steadiness.go_on() };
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
        let Some(condition) = &mut self.condition else { return Ok(false) };
        self.system.ode.solve_passive_fields(self.state.time, &mut self.state.values)?;
        let holds = condition(&self.state);
        self.system.ode.hide_passive_fields(&mut self.state.values);
        holds
    }

    fn stop_at_condition(&mut self) -> Result<()> {
        let Some(condition) = &mut self.condition else { return Ok(()) };
        let (mut located, past) = (self.state.clone(), self.history.with(&self.state.values));
        let outcome = stop::locate(condition, &mut self.system.ode, past, &mut located);
        self.is_locating = self.interrupt.outcome().is_err();
        self.interrupt.outcome().and(outcome)?;
        (self.state, self.stop, self.spent_condition) =
            (located, Some(Stop::Condition), self.condition.take());
        self.start_anew();
        Ok(())
    }
}

fn count_step(steps_by_scheme: &mut Vec<(String, usize)>, name: &str) {
    match steps_by_scheme.iter_mut().find(|(known, _)| known == name) {
        Some((_, count)) => *count += 1,
        None => steps_by_scheme.push((name.to_owned(), 1)),
    }
}
