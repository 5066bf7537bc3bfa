//! The changes of grid that no tail calls for: ahead of data that move, to fewer nodes, and after a failure.

use super::assessment::LocalError;
use super::first_grid::may_be_coarser;
use super::grids::Next;
use super::{Agenda, Chooser, STEPS_BETWEEN_CHORES};
use crate::error::{Error, Result};
use crate::simulation::engine::Engine;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State};
use crate::text::Timestamp;

/// Steps may fail for want of nodes. After this many finer grids, degree 1 has the last word.
const MOST_RECOVERIES: usize = 3;

impl Chooser {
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
        let local_errors = self.assess_tails(engine);
        let allowances: Vec<_> = (0..self.records.len()).map(|field| self.allowance(engine, field)).collect();
        let coarser = match may_be_coarser(&engine.state.problem.mesh, &local_errors) {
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
        let (local_errors, front) = (self.assess(engine), self.front(engine));
        let is_unstable = matches!((&error, settings.step), (Error::BlowUp(_), Some(_)));
        let is_of_data = matches!(error, Error::Invalid { .. } | Error::Closure(_));
        if is_unstable || (is_of_data && LocalError::largest_excess(&local_errors) <= 1.0 && front.is_none())
        {
            return Err(error);
        }
        self.recoveries += 1;
        let next = match front {
            Some(cause) => Next::DegreeOne(cause),
            None if self.recoveries > MOST_RECOVERIES => Next::Same,
            None if engine.state.steps == 0 => self.grids.finer_everywhere(&engine.state.problem.mesh),
            None => self.finer(engine, &local_errors),
        };
        let failed =
            Next::DegreeOne(format!("high order has failed at t = {}", Timestamp(engine.state.time)));
        self.change_grid(engine, settings, if let Next::Same = next { failed } else { next })
    }
}
