//! What a pass remembers of each field, and the error that it allows the field by that.

use super::Chooser;
use super::assessment::Allowance;
use crate::archive::serialise;
use crate::simulation::character::{carries_errors, lacks_diffusion};
use crate::simulation::decay::SHARE_OF_PEAK;
use crate::simulation::engine::{Control, Engine};
use crate::simulation::{State, Stop};

/// Explicit steps leave up to this many times their allowed error in the highest modes.
pub(super) const NOISE_OF_STEPS: f64 = 4.0;

#[derive(Clone, Copy, Default)]
pub(super) struct FieldRecord {
    /// Its largest size in a resolved state, and its widest range.
    pub peak: f64,
    pub range: f64,
    /// The error that round-off leaves in it, if the last look has asked.
    pub round_off: f64,
    /// The tail that has led to the present grid, and the largest that a finer grid has failed to reduce.
    pub refined_for: f64,
    pub noise: f64,
    /// When it has parted from the companion's, and by what share of its size.
    pub parting: Option<[f64; 2]>,
}

// The peak has a key of its own since format 2.
serialise! { FieldRecord { "range" => range, "round_off" => round_off, "refined_for" => refined_for, "noise" => noise, "parting" => parting } }

impl Chooser {
    pub(super) fn take_round_off(&mut self, engine: &mut Engine<'_>) {
        self.records.iter_mut().zip(engine.round_off()).for_each(|(record, floor)| record.round_off = floor);
    }

    /// Whether the tolerance is for a `field` in the present state. Initial data may be as rough as they like.
    pub(super) fn is_held(&self, engine: &Engine<'_>, field: usize) -> bool {
        let State { problem, values, steps, .. } = &engine.state;
        let is_round_off = self.records[field].round_off > 0.0
            && problem.layout().magnitude(values, field) <= self.records[field].round_off;
        problem.fields[field].descent.is_stated()
            && !is_round_off
            && (*steps > 0 || !problem.evolves(field) || engine.stop.is_some())
    }

    /// The least size that a `field` counts as having.
    pub(super) fn least_size(&self, engine: &Engine<'_>, field: usize) -> f64 {
        let (problem, model) = (&engine.state.problem, &engine.state.problem.fields[field]);
        let of_past = match () {
            // A standing wave passes through zero.
            () if carries_errors(problem) && lacks_diffusion(problem) => self.records[field].peak,
            () if model.evolves => engine.least_size(field),
            () if !problem.has_evolution() && engine.state.steps == 0 => 0.0,
            // A field without a time derivative has the round-off of this share of its peak.
            () => SHARE_OF_PEAK * self.records[field].peak,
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
            .max(self.records[field].round_off / self.grids.tolerance)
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
            allowance.error.max(self.records[field].round_off).max(self.records[field].noise)
        } else {
            f64::MAX
        };
        allowance
    }
}
