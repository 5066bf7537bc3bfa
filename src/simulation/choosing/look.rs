//! One look at the state by local estimates: whether it is resolved, may pass for now, or calls for another grid.

use super::assessment::{Allowance, ROUND_OFF, Verdict};
use super::checkpoint::notation_of;
use super::companion::Leg;
use super::first_grid::may_be_coarser;
use super::grading::add_bends;
use super::grids::Next;
use super::pass::ON_THE_WAY_TO_REST;
use super::{Agenda, Chooser, Occasion, STEPS_BETWEEN_LOOKS, regularity};
use crate::error::{Error, Result};
use crate::simulation::character::{carries_errors, lacks_diffusion};
use crate::simulation::decay::SHARE_OF_PEAK;
use crate::simulation::engine::{Control, Engine};
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State, Stop};
use crate::space::extremes;
use crate::text::Timestamp;

/// No grid resolves the first moments after a jump, and little of them is left at the next output. So a state may be unresolved for this
/// share of the way there. The global estimate tells what is left, and a later pass shortens the share.
const BRIEF: f64 = 0.05;

/// Most runs come to rest within so many steps, and then only the last state needs a grid.
const STEPS_ON_THE_WAY: usize = 400;

/// Explicit steps leave up to this many times their allowed error in the highest modes.
const NOISE_OF_STEPS: f64 = 4.0;

/// Steps may fail for want of nodes. After this many finer grids, degree 1 has the last word.
const MOST_RECOVERIES: usize = 3;

/// Between outputs, the companion catches up after so many steps, and a coarser grid is tried. Both wait for a share of the steps so far too.
const STEPS_BETWEEN_CHORES: usize = 200;
const STEPS_FOR_EACH_WAITED: usize = 8;

impl Chooser {
    pub(super) fn assess(&mut self, engine: &mut Engine<'_>) -> Vec<Verdict> {
        self.round_off.fill(0.0);
        let verdicts = self.assess_tails(engine);
        // Before a grid is given up, see whether all that it misses is round-off.
        if Verdict::largest_excess(&verdicts) > 1.0 {
            self.round_off = engine.round_off().to_vec();
        }
        if self.round_off.iter().any(|&floor| floor > 0.0) { self.assess_tails(engine) } else { verdicts }
    }

    fn assess_tails(&mut self, engine: &Engine<'_>) -> Vec<Verdict> {
        let mut verdicts = Vec::new();
        for (field, values) in engine.state.fields().enumerate() {
            let allowance = self.allowance(engine, field);
            verdicts.extend(self.assessor.assess(field, values, allowance));
        }
        verdicts
    }

    /// Whether the tolerance is for a `field` in the present state. Initial data may be as rough as they like.
    pub(super) fn is_held(&self, engine: &Engine<'_>, field: usize) -> bool {
        let State { problem, values, steps, .. } = &engine.state;
        let is_round_off =
            self.round_off[field] > 0.0 && problem.layout().magnitude(values, field) <= self.round_off[field];
        problem.fields[field].descent.is_stated()
            && !is_round_off
            && (*steps > 0 || !problem.evolves(field) || engine.stop.is_some())
    }

    /// The least size that a `field` counts as having.
    pub(super) fn least_size(&self, engine: &Engine<'_>, field: usize) -> f64 {
        let (problem, model) = (&engine.state.problem, &engine.state.problem.fields[field]);
        let of_past = match () {
            // A standing wave passes through zero.
            () if carries_errors(problem) && lacks_diffusion(problem) => self.peaks[field],
            () if model.evolves => engine.least_size(field),
            () if !problem.has_evolution() && engine.state.steps == 0 => 0.0,
            // A field without a time derivative has the round-off of this share of its peak.
            () => SHARE_OF_PEAK * self.peaks[field],
        };
        let under_load = if let Control::Adaptive(steps) = &engine.control {
            steps.tolerance.under_load[field]
        } else {
            0.0
        };
        of_past
            .max(under_load)
            .max(model.scale.unwrap_or(0.0))
            .max(problem.size_of_siblings(&engine.state.values, field))
            .max(self.round_off[field] / self.grids.tolerance)
    }

    pub(super) fn allowance(&self, engine: &Engine<'_>, field: usize) -> Allowance {
        let State { problem, values, .. } = &engine.state;
        let (values, tolerance) = (problem.layout().part(values, field), self.grids.rules.tolerance);
        let mut allowance = Allowance::new(&problem.mesh, values, self.least_size(engine, field), tolerance);
        if let Control::Adaptive(steps) = &engine.control
            && steps.tolerance.weights[field] > 0.0
            && engine.stop != Some(Stop::Steady)
        {
            allowance.noise = NOISE_OF_STEPS / steps.tolerance.weights[field];
        }
        allowance.error = if self.is_held(engine, field) {
            allowance.error.max(self.round_off[field]).max(self.noise[field])
        } else {
            f64::MAX
        };
        allowance
    }

    /// Leaves the run on another grid, or with a state that is settled, is to be measured, or is neither.
    pub(super) fn look(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        agenda: Agenda,
    ) -> Result<()> {
        let State { time, steps, .. } = engine.state;
        let (is_output, is_shown) =
            (engine.stop.is_some() || time >= agenda.goal.target, steps >= agenda.shown_step);
        let (mut verdicts, is_due) = (Vec::new(), !is_shown || steps.is_multiple_of(STEPS_BETWEEN_LOOKS / 2));
        if engine.state.problem.mesh.has_chosen_high_order() {
            verdicts = self.assess(engine);
            if self.finds_noise(engine, &verdicts) {
                verdicts = self.assess(engine);
            }
            let is_on_the_way = !is_output && self.is_on_the_way_to_rest(engine, agenda);
            let slack = if is_on_the_way { ON_THE_WAY_TO_REST[0] / self.grids.rules.tolerance } else { 1.0 };
            verdicts.iter_mut().for_each(|verdict| verdict.allowed *= slack.max(1.0));
            let Some(next) = self.next_grid(engine, &verdicts, agenda, is_output) else {
                self.was_unresolved = true;
                return Ok(());
            };
            if !matches!(next, Next::Same) {
                if engine.stop == Some(Stop::Steady) && matches!(next, Next::Bases(_)) {
                    self.rest_here(engine, agenda.goal);
                }
                self.refined_for =
                    (0..self.peaks.len()).map(|field| Verdict::largest_error(&verdicts, field)).collect();
                return self.change_grid(engine, settings, next);
            }
            self.pass.achieved = self.pass.achieved.max(Verdict::largest_excess(&verdicts));
        } else if !self.grids.is_carried
            && !self.is_on_the_way_to_rest(engine, agenda)
            && (is_due || is_output)
        {
            for (field, values) in engine.state.fields().enumerate() {
                if self.is_held(engine, field) {
                    let size = self.allowance(engine, field).size;
                    add_bends(&engine.state.problem.mesh, values, size, &mut self.pass.bends);
                }
            }
        }
        self.accept(engine, &verdicts)?;
        let waited = if is_shown { STEPS_BETWEEN_LOOKS } else { STEPS_BETWEEN_CHORES };
        if is_output || steps >= self.measured_at + waited.max(steps / STEPS_FOR_EACH_WAITED) {
            self.occasion = Some(Occasion { is_output, is_shown, target: agenda.goal.target });
        } else if !is_shown || self.pass.last_excess <= 1.0 || self.pass.warned_of > 0.0 {
            self.settle(engine);
        }
        Ok(())
    }

    /// A tail that is within the promised error, and that a finer grid has not reduced, is the noise of steps, solves or round-off.
    /// A derivative magnifies that, so refining for it would never end.
    fn finds_noise(&mut self, engine: &Engine<'_>, verdicts: &[Verdict]) -> bool {
        let mut is_found = false;
        for field in
            (0..self.peaks.len()).filter(|_| !self.has_leg && Verdict::largest_excess(verdicts) > 1.0)
        {
            let (error, allowance) = (Verdict::largest_error(verdicts, field), self.allowance(engine, field));
            let bounds = allowance.error.max(self.refined_for[field])
                ..self.grids.tolerance * allowance.size / NOISE_OF_STEPS;
            if self.refined_for[field] > allowance.error && bounds.contains(&error) {
                (self.noise[field], is_found) = (2.0 * error, true);
            }
        }
        is_found
    }

    /// For a state that has these `verdicts`. `None` if it is unresolved, and may be so for now.
    fn next_grid(
        &mut self,
        engine: &mut Engine<'_>,
        verdicts: &[Verdict],
        agenda: Agenda,
        is_output: bool,
    ) -> Option<Next> {
        let (&State { time, steps, .. }, goal) = (&engine.state, agenda.goal);
        for field in 0..self.peaks.len() {
            let (size, remains) = (self.allowance(engine, field).size, goal.end - time);
            let gain = regularity::amplification(&mut engine.system.ode, &engine.state, field, size, remains);
            if gain * ROUND_OFF > self.grids.tolerance {
                let name = &engine.state.problem.fields[field].name;
                return Some(Next::DegreeOne(format!(
                    "`{name}` spreads into an unstable state, which the errors of polynomials would wake"
                )));
            }
        }
        if Verdict::largest_excess(verdicts) <= 1.0 {
            let seems_backward = engine.system.ode.backward_diffusion().is_some();
            return Some(if seems_backward {
                self.grids.for_damping(&engine.state.problem.mesh)
            } else {
                Next::Same
            });
        }
        if let Some(cause) = self.front(engine) {
            return Some(Next::DegreeOne(cause));
        }
        let way = if goal.target.is_finite() { goal.target - self.resolved_at } else { self.diffusion_time };
        let is_brief = time - self.resolved_at < BRIEF * self.pass.tightening[1].sqrt() * way;
        let is_early =
            self.is_on_the_way_to_rest(engine, agenda) && steps < self.rollback.steps + STEPS_ON_THE_WAY;
        (is_output || !(is_brief || is_early)).then(|| self.finer(engine, verdicts))
    }

    pub(super) fn finer(&mut self, engine: &Engine<'_>, verdicts: &[Verdict]) -> Next {
        self.grids
            .finer(&engine.state, verdicts, |axis| self.assessor.needs(axis, verdicts, &engine.state.values))
    }

    /// Takes in that the grid does for the present state, which has these `verdicts`.
    pub(super) fn accept(&mut self, engine: &mut Engine<'_>, verdicts: &[Verdict]) -> Result<()> {
        let State { problem, values, time, steps, .. } = &engine.state;
        if !std::mem::replace(&mut self.has_leg, true) {
            let notation =
                notation_of(&self.grids.for_companion(&problem.mesh, verdicts, self.was_unresolved)?);
            self.companion.legs.push_back(Leg {
                time: self.rollback.time,
                steps: self.rollback.steps,
                notation,
            });
        }
        self.resolved_at = *time;
        self.refined_for.fill(0.0);
        for (field, (peak, range)) in self.peaks.iter_mut().zip(&mut self.ranges).enumerate() {
            let [low, high] = extremes(&problem.mesh, problem.layout().part(values, field));
            (*peak, *range) = (peak.max(problem.layout().magnitude(values, field)), range.max(high - low));
        }
        // Where nothing diffuses, a finer grid would carry on the kinks between the old elements as waves.
        if problem.mesh.has_chosen_high_order()
            && *steps > 0
            && !self.grids.rules.is_undamped
            && engine.stop.is_none()
        {
            self.set_rollback_state(engine);
        }
        Ok(())
    }

    /// Lets observers see the present state, unless they have seen a later one or an earlier one waits for a better grid.
    pub(super) fn settle(&mut self, engine: &mut Engine<'_>) {
        if self.is_scouting() {
            return;
        }
        // Another pass may find the same steady state sooner.
        if engine.stop == Some(Stop::Steady) && engine.state.time <= self.settled_to && engine.state.steps > 0
        {
            engine.state.time = self.settled_to + engine.state.last_step;
        }
        self.is_settled = engine.state.time > self.settled_to || engine.stop.is_some();
        self.settled_to = self.settled_to.max(engine.state.time);
        engine.log_new_warnings();
    }

    /// Refines the grid for data that move before the end.
    pub(super) fn survey_ahead(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
    ) -> Result<()> {
        let (from, to) = (self.surveyed_to, if goal.end.is_finite() { goal.end } else { goal.target });
        if to <= from || to.is_infinite() || !self.grids.survey.has_moving_data() {
            return Ok(());
        }
        let mut problem = engine.state.problem.clone();
        while let next @ (Next::Bases(_) | Next::DegreeOne(_)) =
            self.grids.for_data(&problem.mesh, Some([from, to]))
        {
            problem = self.grids.take(&problem, next, settings)?;
        }
        self.surveyed_to = to;
        if problem.mesh == engine.state.problem.mesh {
            return Ok(());
        }
        self.go_back(engine, settings, &problem).inspect_err(|_| self.surveyed_to = from)
    }

    /// Now and then fits a new grid to the rollback state, and takes that if it has far fewer nodes.
    pub(super) fn try_coarser_grid(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        agenda: Agenda,
    ) -> Result<()> {
        let State { time, steps, .. } = engine.state;
        let is_rollback_state = self.rollback.values.is_some()
            && self.rollback.time == time
            && self.has_leg
            && engine.state.problem.mesh.has_chosen_high_order();
        if !is_rollback_state
            || steps < self.next_coarsening
            || self.grids.rules.is_undamped
            || self.is_on_the_way_to_rest(engine, agenda)
        {
            return Ok(());
        }
        let verdicts = self.assess_tails(engine);
        let allowances: Vec<_> = (0..self.peaks.len()).map(|field| self.allowance(engine, field)).collect();
        let coarser = match may_be_coarser(&engine.state.problem.mesh, &verdicts) {
            true => self.grids.coarser(&engine.state, &allowances, [time, self.surveyed_to], settings)?,
            false => None,
        };
        coarser.iter().try_for_each(|problem| self.go_back(engine, settings, problem))?;
        self.next_coarsening = steps + STEPS_BETWEEN_CHORES.max(steps) / 4;
        Ok(())
    }

    /// Tries another grid after a failure that the present one may have caused, or else gives the `error` back.
    pub(super) fn recover(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        error: Error,
    ) -> Result<()> {
        if !matches!(
            error,
            Error::BlowUp(_) | Error::Solver { .. } | Error::Invalid { .. } | Error::Closure(_)
        ) {
            return Err(error);
        }
        // The outputs that wait come first.
        if self.is_scouting() {
            engine.state.problem.roster.forget_failure();
            return self.go_again(engine, settings, self.pass.worst, None);
        }
        if !engine.state.problem.mesh.has_chosen_high_order() {
            return Err(error);
        }
        let (verdicts, front) = (self.assess(engine), self.front(engine));
        let is_unstable = matches!((&error, settings.step), (Error::BlowUp(_), Some(_)));
        let is_of_data = matches!(error, Error::Invalid { .. } | Error::Closure(_));
        if is_unstable || (is_of_data && Verdict::largest_excess(&verdicts) <= 1.0 && front.is_none()) {
            return Err(error);
        }
        self.recoveries += 1;
        let next = match front {
            Some(cause) => Next::DegreeOne(cause),
            None if self.recoveries > MOST_RECOVERIES => Next::Same,
            None if engine.state.steps == 0 => self.grids.finer_everywhere(&engine.state.problem.mesh),
            None => self.finer(engine, &verdicts),
        };
        let failed =
            Next::DegreeOne(format!("high order has failed at t = {}", Timestamp(engine.state.time)));
        self.change_grid(engine, settings, if let Next::Same = next { failed } else { next })
    }

    /// The values of an unresolved state overshoot, so those of the rollback state are asked, with the sides' of the present.
    fn front(&self, engine: &mut Engine<'_>) -> Option<String> {
        let State { problem, time, .. } = &engine.state;
        let mut state = match &self.rollback.values {
            Some(values) => State { values: values.clone(), ..engine.state.clone() },
            None => State::as_given(problem, self.rollback.time).ok()?,
        };
        engine.system.ode.terms.impose_dirichlet(*time, &mut state.values).ok()?;
        regularity::front(&state)
    }
}
