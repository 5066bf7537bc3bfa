//! One look at the state by local estimates: whether it is resolved, may pass for now, or calls for another grid.

use super::assessment::{LocalError, ROUND_OFF};
use super::grading::add_bends;
use super::grids::Next;
use super::pass::ON_THE_WAY_TO_REST;
use super::record::NOISE_OF_STEPS;
use super::{Agenda, Chooser, Occasion, STEPS_BETWEEN_CHORES, STEPS_BETWEEN_LOOKS, regularity};
use crate::error::Result;
use crate::simulation::engine::Engine;
use crate::simulation::{Settings, State, Stop};
use crate::space::extremes;

/// No grid resolves the first moments after a jump, and little of them is left at the next output. So a state may be unresolved for this
/// share of the way there. The global estimate tells what is left, and a later pass shortens the share.
const BRIEF: f64 = 0.05;

/// Most runs come to rest within so many steps, and then only the last state needs a grid.
const STEPS_ON_THE_WAY: usize = 400;

/// The companion catches up no sooner than after this share of the steps so far.
const STEPS_FOR_EACH_WAITED: usize = 8;

impl Chooser {
    pub(super) fn assess(&mut self, engine: &mut Engine<'_>) -> Vec<LocalError> {
        self.records.iter_mut().for_each(|record| record.round_off = 0.0);
        let local_errors = self.assess_tails(engine);
        // Before a grid is given up, see whether all that it misses is round-off.
        if LocalError::largest_excess(&local_errors) > 1.0 {
            self.take_round_off(engine);
        }
        if self.records.iter().any(|record| record.round_off > 0.0) {
            self.assess_tails(engine)
        } else {
            local_errors
        }
    }

    pub(super) fn assess_tails(&mut self, engine: &Engine<'_>) -> Vec<LocalError> {
        let mut local_errors = Vec::new();
        for (field, values) in engine.state.fields().enumerate() {
            let allowance = self.allowance(engine, field);
            local_errors.extend(self.assessor.assess(field, values, allowance));
        }
        local_errors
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
        let (mut local_errors, is_due) =
            (Vec::new(), !is_shown || steps.is_multiple_of(STEPS_BETWEEN_LOOKS / 2));
        if engine.state.problem.mesh.has_chosen_high_order() {
            local_errors = self.assess(engine);
            if self.finds_noise(engine, &local_errors) {
                local_errors = self.assess(engine);
            }
            let is_on_the_way = !is_output && self.is_on_the_way_to_rest(engine, agenda);
            let slack = if is_on_the_way { ON_THE_WAY_TO_REST[0] / self.grids.rules.tolerance } else { 1.0 };
            local_errors.iter_mut().for_each(|local| local.allowed *= slack.max(1.0));
            let Some(next) = self.next_grid(engine, &local_errors, agenda, is_output) else {
                let beyond = (LocalError::largest_excess(&local_errors) - 1.0) * self.grids.rules.tolerance;
                self.unresolved =
                    self.unresolved.max(beyond / engine.state.problem.mesh.dimension.max(2) as f64);
                return Ok(());
            };
            if !matches!(next, Next::Same) {
                if engine.stop == Some(Stop::Steady) && matches!(next, Next::Bases(_)) {
                    self.rest_here(engine, agenda.goal);
                }
                for (field, record) in self.records.iter_mut().enumerate() {
                    record.refined_for = LocalError::largest_error(&local_errors, field);
                }
                return self.change_grid(engine, settings, next);
            }
            self.pass.achieved = self.pass.achieved.max(LocalError::largest_excess(&local_errors));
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
        self.accept(engine, &local_errors)?;
        let waited = if is_shown { STEPS_BETWEEN_LOOKS } else { STEPS_BETWEEN_CHORES };
        if is_output || steps >= self.measured_at + waited.max(steps / STEPS_FOR_EACH_WAITED) {
            self.occasion = Some(Occasion { is_output, is_shown, target: agenda.goal.target });
        } else if !is_shown || self.pass.last_excess <= 1.0 || self.pass.has_warned() {
            self.settle(engine);
        }
        Ok(())
    }

    /// A tail that is within the promised error, and that a finer grid has not reduced, is the noise of steps, solves or round-off.
    /// A derivative magnifies that, so refining for it would never end.
    fn finds_noise(&mut self, engine: &Engine<'_>, local_errors: &[LocalError]) -> bool {
        let mut is_found = false;
        for field in (0..self.records.len())
            .filter(|_| !self.has_leg && LocalError::largest_excess(local_errors) > 1.0)
        {
            let (error, allowance) =
                (LocalError::largest_error(local_errors, field), self.allowance(engine, field));
            let bounds = allowance.error.max(self.records[field].refined_for)
                ..self.grids.tolerance * allowance.size / NOISE_OF_STEPS;
            if self.records[field].refined_for > allowance.error && bounds.contains(&error) {
                (self.records[field].noise, is_found) = (2.0 * error, true);
            }
        }
        is_found
    }

    /// For a state that has these `local_errors`. `None` if it is unresolved, and may be so for now.
    fn next_grid(
        &mut self,
        engine: &mut Engine<'_>,
        local_errors: &[LocalError],
        agenda: Agenda,
        is_output: bool,
    ) -> Option<Next> {
        let (&State { time, steps, .. }, goal) = (&engine.state, agenda.goal);
        for field in 0..self.records.len() {
            let (size, remains) = (self.allowance(engine, field).size, goal.end - time);
            let gain = regularity::amplification(&mut engine.system.ode, &engine.state, field, size, remains);
            if gain * ROUND_OFF > self.grids.tolerance {
                let name = &engine.state.problem.fields[field].name;
                return Some(Next::DegreeOne(format!(
                    "`{name}` spreads into an unstable state, which the errors of polynomials would wake"
                )));
            }
        }
        if LocalError::largest_excess(local_errors) <= 1.0 {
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
        let is_brief = match self.is_on_the_way_to_rest(engine, agenda) {
            true => steps < self.rollback.steps + STEPS_ON_THE_WAY,
            false => time - self.resolved_at < BRIEF * self.pass.tightening.time.sqrt() * way,
        };
        (is_output || !is_brief).then(|| self.finer(engine, local_errors))
    }

    pub(super) fn finer(&mut self, engine: &Engine<'_>, local_errors: &[LocalError]) -> Next {
        self.grids.finer(
            &engine.state,
            (local_errors, |field: usize| self.records[field].refined_for),
            |axis| self.assessor.needs(axis, local_errors, &engine.state.values),
        )
    }

    /// Takes in that the grid does for the present state, which has these `local_errors`.
    pub(super) fn accept(&mut self, engine: &mut Engine<'_>, local_errors: &[LocalError]) -> Result<()> {
        let State { problem, values, time, steps, .. } = &engine.state;
        if !std::mem::replace(&mut self.has_leg, true) {
            let mesh = self.grids.for_companion(&problem.mesh, local_errors, self.unresolved > 0.0)?;
            self.companion.add_leg(self.rollback.time, self.rollback.steps, &mesh);
        }
        (self.resolved_at, self.pass.roughest) = (*time, self.pass.roughest.max(self.unresolved));
        for (field, record) in self.records.iter_mut().enumerate() {
            let [low, high] = extremes(&problem.mesh, problem.layout().part(values, field));
            record.peak = record.peak.max(problem.layout().magnitude(values, field));
            (record.range, record.refined_for) = (record.range.max(high - low), 0.0);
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

    /// The values of an unresolved state overshoot, so those of the rollback state are asked, with the sides' of the present.
    pub(super) fn front(&self, engine: &mut Engine<'_>) -> Option<String> {
        let State { problem, time, .. } = &engine.state;
        let mut state = match &self.rollback.values {
            Some(values) => State { values: values.clone(), ..engine.state.clone() },
            None => State::as_given(problem, self.rollback.time).ok()?,
        };
        // The first values of a field that is solved for are only a guess.
        for field in (0..problem.fields.len()).filter(|&field| !problem.evolves(field)) {
            let layout = problem.layout();
            layout
                .part_mut(&mut state.values, field)
                .copy_from_slice(layout.part(&engine.state.values, field));
        }
        engine.system.ode.terms.impose_dirichlet(*time, &mut state.values).ok()?;
        regularity::front(&state)
    }
}
