//! Steps of a given size, with a watch on their stability.

use super::step_size::{Legs, Step};
use super::{State, warnings};
use crate::archive::{Archive, keep_fields};
use crate::error::Result;
use crate::grid::Spot;
use crate::ranks::announce;
use crate::scheme::{Scheme, Stepper, System};
use crate::text::Short;

/// How often the stability limits are measured, once a run is under way.
const STEPS_BETWEEN_LOOKS: usize = 64;

/// `auto` must change its scheme before a mode has grown, so it looks more often within this factor of a limit.
const NEAR: f64 = 4.0;
const STEPS_BETWEEN_CLOSE_LOOKS: usize = 8;

pub(super) struct FixedSteps {
    pub stepper: Box<dyn Stepper>,
    /// `None` for the user's own.
    scheme: Option<Scheme>,
    pub legs: Legs,
    /// The size of the last step that was tried.
    pub size: f64,
    /// The first stability limit that a step was over.
    pub warning: Option<String>,
    is_near_limit: bool,
}

impl FixedSteps {
    pub fn new(stepper: Box<dyn Stepper>, scheme: Option<Scheme>, longest: f64) -> Self {
        Self {
            stepper,
            scheme,
            legs: Legs::new(longest),
            size: f64::NAN,
            warning: None,
            is_near_limit: false,
        }
    }

    /// Takes a step towards `target`, and leaves its result in `next`.
    pub fn take(
        &mut self,
        system: &mut System,
        state: &State,
        target: f64,
        next: &mut [f64],
    ) -> Result<Step> {
        let step = self.legs.propose(state.time, target)?;
        let last_size = std::mem::replace(&mut self.size, step.size);
        if last_size != step.size {
            system.forget_factors();
        }
        let interval = if self.is_near_limit { STEPS_BETWEEN_CLOSE_LOOKS } else { STEPS_BETWEEN_LOOKS };
        // Solutions change fastest at first.
        if last_size.is_nan() || state.steps.is_multiple_of(interval) || state.steps.is_power_of_two() {
            self.look_at_limits(system, state);
        }
        system.begin_step(&state.values);
        let outcome = self.stepper.step(system, state.time, step.size, &state.values, next);
        system.slab().ranks.agree(outcome)?;
        if !system.slab().max_magnitude(next).is_finite() {
            let place = origin_of_overflow(system, state, next);
            return Err(system.blow_up(step.end, place));
        }
        self.legs.accept();
        Ok(step)
    }

    fn go_implicit(&mut self, system: &System) {
        (self.stepper, self.scheme) = (Scheme::sturdy_stepper(system), Some(Scheme::Bdf));
    }

    /// Saves or loads what later steps depend on.
    pub fn keep(&mut self, system: &System, archive: &mut Archive<'_>) -> Result<()> {
        let is_implicit = self.scheme == Some(Scheme::Bdf);
        if archive.exchange("is_implicit", is_implicit)? && !is_implicit {
            self.go_implicit(system);
        }
        keep_fields!(self, archive: legs, size, warning, is_near_limit);
        self.stepper.checkpoint(system, &mut archive.part("stepper"))
    }

    /// Warns of a step that is over a stability limit. `auto` goes over to an implicit scheme instead.
    pub fn look_at_limits(&mut self, system: &mut System, state: &State) {
        let Some(scheme) = self.scheme.filter(|&scheme| self.warning.is_none() && scheme != Scheme::Bdf)
        else {
            return;
        };
        let sensitivity = system.sensitivity(state.time, &state.values);
        self.is_near_limit =
            scheme == Scheme::Auto && NEAR * self.size > warnings::limit(scheme, sensitivity).0;
        let Some(excess) = warnings::excess(scheme, sensitivity, self.size) else { return };
        if scheme == Scheme::Auto {
            announce!(
                system.log_level(log::Level::Info),
                "t = {}: from {} to bdf, because {excess}",
                Short(state.time),
                self.stepper.name()
            );
            self.go_implicit(system);
        } else {
            let warning = self.warning.insert(warnings::instability(state.time, &excess));
            announce!(system.log_level(log::Level::Warn), "{warning}");
        }
    }
}

/// A solve spreads NaN everywhere, so look for the strongest source among the nodes that failed.
fn origin_of_overflow(system: &mut System, state: &State, next: &[f64]) -> Spot {
    let mut source = system.zero_state();
    system.source.evaluate(state.time, &state.values, &mut source);
    // Where the source itself has overflowed, the largest value decides.
    let strength =
        |at: usize| [f64::from(!next[at].is_finite()), source[at].abs().min(f64::MAX), state.values[at]];
    system.slab().find_largest(0..state.problem.fields.len(), strength)
}
