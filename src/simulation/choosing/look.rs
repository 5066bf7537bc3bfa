//! One look at the state: whether it is resolved, may pass for now, or calls for another grid.

use super::assessment::{Allowance, ROUND_OFF, Verdict};
use super::grids::Next;
use super::{Chooser, ON_THE_WAY_TO_REST, regularity};
use crate::error::Result;
use crate::simulation::decay::SHARE_OF_PEAK;
use crate::simulation::engine::{Control, Engine};
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State, Stop};
use crate::text::{AXIS_NAMES, Short, Timestamp};

/// No grid resolves the first moments after a jump, and little of them lasts. So an error may exceed the tolerance by as much
/// as it is briefer than this share of the way to the next output.
const BRIEF: f64 = 0.05;

/// Explicit steps leave up to this many times their allowed error in the highest modes.
const NOISE_OF_STEPS: f64 = 4.0;

/// A flow adds up errors to about this many times the tail.
const CARRIED: f64 = 3.0;

impl Chooser {
    /// Also says whether some field asks for more than double precision gives.
    pub(super) fn assess(&mut self, engine: &mut Engine<'_>, remains: f64) -> (Vec<Verdict>, Option<usize>) {
        self.round_off.fill(0.0);
        let outcome = self.assess_tails(engine, remains);
        // Before a grid is given up, see whether all that it misses is round-off.
        if outcome.0.iter().any(|verdict| verdict.excess() > 1.0) {
            self.round_off = engine.round_off().to_vec();
        }
        if self.round_off.iter().any(|&floor| floor > 0.0) {
            self.assess_tails(engine, remains)
        } else {
            outcome
        }
    }

    fn assess_tails(&mut self, engine: &mut Engine<'_>, remains: f64) -> (Vec<Verdict>, Option<usize>) {
        let (mut verdicts, mut beyond) = (Vec::new(), None);
        for field in 0..self.peaks.len() {
            let mut allowance = self.allowance(engine, field);
            allowance.error /= regularity::amplification(
                &mut engine.system.ode,
                &engine.state,
                field,
                allowance.size,
                remains,
            );
            beyond = beyond.or((allowance.error < ROUND_OFF * allowance.size).then_some(field));
            allowance.error /=
                if self.carries_errors && engine.stop != Some(Stop::Steady) { CARRIED } else { 1.0 };
            if self.holds_only_round_off(engine, field)
                || !engine.state.problem.fields[field].descent.is_stated()
            {
                allowance.error = f64::MAX;
            }
            verdicts.extend(self.assessor.assess(
                field,
                engine.state.problem.layout().part(&engine.state.values, field),
                allowance,
            ));
        }
        (verdicts, beyond)
    }

    /// Such a field has nothing to resolve.
    pub(super) fn holds_only_round_off(&self, engine: &Engine<'_>, field: usize) -> bool {
        let State { problem, values, .. } = &engine.state;
        self.round_off[field] > 0.0 && problem.layout().magnitude(values, field) <= self.round_off[field]
    }

    pub(super) fn allowance(&self, engine: &Engine<'_>, field: usize) -> Allowance {
        let (problem, model) = (&engine.state.problem, &engine.state.problem.fields[field]);
        let of_past = match () {
            // A standing wave passes through zero.
            () if self.is_undamped => self.peaks[field],
            () if model.evolves => engine.least_size(field),
            // A field without a time derivative has the round-off of this share of its peak.
            () => SHARE_OF_PEAK * self.peaks[field],
        };
        let of_past = if let Control::Adaptive(steps) = &engine.control {
            of_past.max(steps.tolerance.under_load[field])
        } else {
            of_past
        };
        let values = problem.layout().part(&engine.state.values, field);
        let noise = match &engine.control {
            Control::Adaptive(steps) if steps.tolerance.weights[field] > 0.0 => {
                NOISE_OF_STEPS / steps.tolerance.weights[field]
            }
            _ => 0.0,
        };
        let floor = of_past
            .max(model.scale.unwrap_or(0.0))
            .max(problem.size_of_siblings(&engine.state.values, field))
            .max(self.round_off[field] / self.grids.rules.tolerance);
        Allowance { noise, ..Allowance::new(&problem.mesh, values, floor) }
    }

    /// By how much the present state may exceed the tolerance.
    fn leniency(&self, engine: &Engine<'_>, goal: Goal) -> f64 {
        let (time, since) = (engine.state.time, self.resolved_at);
        let way = if goal.target.is_finite() { goal.target - since } else { self.diffusion_time };
        match BRIEF * way / (time - since) {
            _ if engine.stop.is_some() || time >= goal.target => 1.0,
            factor if factor > 1.0 && self.forgives => f64::INFINITY,
            factor => factor.max(1.0),
        }
    }

    /// Whether nothing is shown before a steady state in which no error of the way is left.
    pub(super) fn is_on_the_way_to_rest(&self, engine: &Engine<'_>, goal: Goal) -> bool {
        self.drain > 0.0
            && goal.target.is_infinite()
            && engine.steadiness.is_some()
            && engine.condition.is_none()
    }

    pub(super) fn look(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        is_on_the_way: bool,
    ) -> Result<()> {
        if is_on_the_way && self.forgives {
            return Ok(());
        }
        let ((mut verdicts, beyond), leniency) =
            (self.assess(engine, goal.end - engine.state.time), self.leniency(engine, goal));
        let slack = if is_on_the_way { ON_THE_WAY_TO_REST[0] / self.grids.rules.tolerance } else { 1.0 };
        verdicts.iter_mut().for_each(|verdict| verdict.allowed *= slack.max(1.0));
        let excess = verdicts.iter().map(Verdict::excess).fold(0.0, f64::max);
        let next = match beyond.map(|field| &engine.state.problem.fields[field].name) {
            Some(name) => Next::DegreeOne(format!(
                "`{name}` spreads into an unstable state, which the errors of polynomials would wake"
            )),
            None if excess <= 1.0 && engine.system.ode.backward_diffusion().is_some() => {
                self.grids.for_damping(&engine.state.problem.mesh)
            }
            None if excess <= 1.0 => Next::Same,
            None => match self.front(engine) {
                Some(cause) => Next::DegreeOne(cause),
                None if excess <= leniency => return Ok(()),
                None => self.grids.finer(&engine.state, &verdicts, |axis| {
                    self.assessor.needs(axis, &verdicts, &engine.state.values, leniency)
                }),
            },
        };
        if let Next::Same = next {
            let is_shown = engine.stop.is_some() || engine.state.time >= goal.target;
            verdicts
                .iter()
                .filter(|verdict| is_shown && verdict.excess() > 1.0)
                .for_each(|verdict| self.give_up(engine, verdict));
            self.remember(engine, &verdicts);
            if self.is_undamped && engine.stop.is_none() {
                self.settle(engine)
            } else {
                self.set_rollback_state(engine)
            }
            return Ok(());
        }
        if self.drain > 0.0
            && goal.target.is_infinite()
            && engine.stop == Some(Stop::Steady)
            && matches!(next, Next::Bases(_))
        {
            (self.rollback.time, self.rollback.values) =
                (engine.state.time, Some(engine.state.values.clone()));
        }
        let problem = self.grids.take(&engine.state.problem, next, settings)?;
        self.go_back(engine, settings, &problem)
    }

    /// The values of an unresolved state overshoot, so those of the rollback state are asked, with the sides' of the present.
    pub(super) fn front(&self, engine: &mut Engine<'_>) -> Option<String> {
        let State { problem, time, .. } = &engine.state;
        let mut state = match &self.rollback.values {
            Some(values) => State { values: values.clone(), ..engine.state.clone() },
            None => State::as_given(problem, self.rollback.time).ok()?,
        };
        engine.system.ode.terms.impose_dirichlet(*time, &mut state.values).ok()?;
        regularity::front(&state)
    }

    fn give_up(&mut self, engine: &mut Engine<'_>, verdict: &Verdict) {
        let (problem, axis) = (&engine.state.problem, verdict.axis);
        let worst = verdict.tails.iter().position(|tail| tail.error == verdict.error()).unwrap_or(0);
        let Some(basis) = problem.mesh.whole().lines[axis]
            .basis()
            .filter(|_| !std::mem::replace(&mut self.has_given_up, true))
        else {
            return;
        };
        engine.inherited.push(format!(
            "at t = {} no grid holds `grid.tolerance` for `{}` near {} = {}, where it is singular; its error there is about {}",
            Timestamp(engine.state.time),
            problem.fields[verdict.field].name,
            AXIS_NAMES[axis],
            Short(basis.ends()[worst]),
            Short(verdict.error())
        ));
    }

    fn remember(&mut self, engine: &Engine<'_>, verdicts: &[Verdict]) {
        let left = (-self.drain * (engine.state.time - self.resolved_at)).exp();
        for field in 0..self.past_errors.len() {
            if self.holds_only_round_off(engine, field) {
                continue;
            }
            let error: f64 =
                verdicts.iter().filter(|verdict| verdict.field == field).map(Verdict::error).sum();
            self.past_errors[field] =
                (left * self.past_errors[field]).max(error / self.allowance(engine, field).size);
        }
    }
}
