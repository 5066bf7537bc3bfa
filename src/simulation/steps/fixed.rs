//! Steps of a given size, with a watch on their stability.

use super::adaptive::Goal;
use super::legs::{Legs, Step};
use super::stability;
use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;
use crate::grid::Spot;
use crate::ode::SemiDiscrete;
use crate::problem::ShortVec;
use crate::ranks::announce;
use crate::scheme::{FixedScheme, Scheme};
use crate::simulation::State;
use crate::simulation::events::{EventDetector, Stride};
use crate::system::{Discretisation, Stepper, System};
use crate::text::Timestamp;

/// How often the stability limits are measured, once a run is under way.
const STEPS_BETWEEN_LOOKS: usize = 64;

/// `auto` must change its scheme before a mode has grown, so it looks more often within this factor of a limit.
const NEAR: f64 = 4.0;
const STEPS_BETWEEN_CLOSE_LOOKS: usize = 8;

/// A step that may be off by this share of a field, through what lies between its ends, gets a warning.
const NOTABLE_OVERSIGHT: f64 = 0.05;

pub(in crate::simulation) enum Method {
    /// With the scheme whose limits hold: that which was asked for, or `bdf` once `auto` has gone over to it.
    BuiltIn(FixedScheme, Scheme),
    Custom(Box<dyn Stepper>),
}

pub(in crate::simulation) struct FixedSteps {
    method: Method,
    /// The level at which it logs a change of scheme.
    pub log_level: log::Level,
    pub legs: Legs,
    /// The size of the last step that was tried.
    pub size: f64,
    /// The first stability limit that a step was over.
    pub warning: Option<String>,
    is_near_limit: bool,
    detector: EventDetector,
    /// The size of each field when it was last measured.
    sizes: Vec<f64>,
    /// The first step that passed over something in the data.
    pub oversight: Option<String>,
}

impl FixedSteps {
    pub fn new(method: Method, longest: f64, ode: &Discretisation) -> Self {
        Self {
            method,
            log_level: log::Level::Info,
            legs: Legs::new(longest),
            size: f64::NAN,
            warning: None,
            is_near_limit: false,
            detector: EventDetector::new(ode),
            sizes: vec![0.0; ode.layout().components()],
            oversight: None,
        }
    }

    /// Takes a step towards the goal's target, and leaves its result in `next`.
    pub fn take(&mut self, system: &mut System, state: &State, goal: Goal, next: &mut [f64]) -> Result<Step> {
        let step = self.legs.propose(state.time, goal.target)?;
        let last_size = std::mem::replace(&mut self.size, step.size);
        if last_size != step.size {
            system.ode.solvers.forget_factors();
        }
        if last_size.is_nan() {
            self.look_at_limits(&mut system.ode, state.time, &state.values);
        }
        let fields = system.ode.hold(&state.values);
        system.ode.terms.draw_noise(state.steps, [state.time, step.size], fields)?;
        self.attempt(system, state, step, next)?;
        let interval = if self.is_near_limit { STEPS_BETWEEN_CLOSE_LOOKS } else { STEPS_BETWEEN_LOOKS };
        let steps = state.steps + 1;
        // Solutions change fastest at first.
        let is_due = steps.is_multiple_of(interval) || steps.is_power_of_two() || step.end >= goal.end;
        // A step that has run into stiffness is itself in doubt, so the new scheme takes it again.
        if is_due && self.look_at_limits(&mut system.ode, step.end, next) {
            self.attempt(system, state, step, next)?;
        }
        if self.oversight.is_none() {
            self.look_between(state, step, next, is_due);
        }
        self.legs.accept();
        Ok(step)
    }

    /// Warns if `step` has passed over a pulse or a narrow feature. Sizes that are not `due` are measured only for a suspect step.
    fn look_between(&mut self, state: &State, step: Step, next: &[f64], is_due: bool) {
        let (layout, mut weights) = (state.problem.state_layout(), ShortVec::new());
        let mut hiding = None;
        for measures in [is_due || self.sizes[..state.problem.fields.len()].contains(&0.0), true] {
            if measures {
                for (field, size) in self.sizes.iter_mut().enumerate() {
                    *size = layout.magnitude(&state.values, field).max(layout.magnitude(next, field));
                }
            }
            weights.clear();
            weights.extend(self.sizes.iter().map(|size| (NOTABLE_OVERSIGHT * size).recip().min(f64::MAX)));
            let (times, sampling) = ([state.time, step.end], f64::INFINITY);
            let stride = Stride {
                times,
                states: [&state.values, next],
                sizes: &self.sizes,
                weights: &weights,
                sampling,
            };
            hiding = self.detector.hiding(&stride).map(str::to_owned);
            if hiding.is_none() || measures {
                break;
            }
        }
        self.oversight = hiding.map(|what| {
            format!(
                "the step from t = {} passes over a pulse or a narrow feature in {what}; take a smaller step, or none",
                Timestamp(state.time)
            )
        });
    }

    fn attempt(&mut self, system: &mut System, state: &State, step: Step, next: &mut [f64]) -> Result<()> {
        let (t, u) = (state.time, &state.values);
        let outcome = match &mut self.method {
            Method::BuiltIn(scheme, _) => {
                scheme.step(&mut system.ode, t, step.size, u, next).map_err(Into::into)
            }
            Method::Custom(stepper) => {
                // It may have changed its memory before it was interrupted.
                system.step_with(&mut **stepper, t, step.size, u, next).inspect_err(|_| stepper.restart())
            }
        };
        state.problem.mesh.ranks().agree(outcome)?;
        if !system.ode.layout().is_finite(next) {
            let place = origin_of_overflow(&mut system.ode, state, next);
            return Err(system.ode.blow_up(step.end, place));
        }
        Ok(())
    }

    pub fn name(&self) -> &str {
        match &self.method {
            Method::BuiltIn(scheme, _) => scheme.scheme().name(),
            Method::Custom(stepper) => stepper.name(),
        }
    }

    /// Whether its steps leave a steady state of the equations as it is.
    pub fn keeps_steady_states(&self) -> bool {
        matches!(self.method, Method::BuiltIn(_, scheme) if !matches!(scheme, Scheme::Lie | Scheme::Strang))
    }

    pub fn restart(&mut self) {
        match &mut self.method {
            Method::BuiltIn(scheme, _) => scheme.restart(),
            Method::Custom(stepper) => stepper.restart(),
        }
    }

    fn go_implicit(&mut self, ode: &Discretisation) {
        self.method = Method::BuiltIn(FixedScheme::a_stable(ode.layout()), Scheme::Bdf);
    }

    /// Saves or loads what later steps depend on.
    pub fn serialise(&mut self, system: &System, archive: &mut Archive<'_>) -> Result<()> {
        let is_implicit = matches!(self.method, Method::BuiltIn(_, Scheme::Bdf));
        if archive.exchange("is_implicit", is_implicit)? && !is_implicit {
            self.go_implicit(&system.ode);
        }
        serialise!(self, archive: "legs" => legs, "size" => size, "warning" => warning, "is_near_limit" => is_near_limit, "sizes" => sizes, "oversight" => oversight);
        match &mut self.method {
            Method::BuiltIn(scheme, _) => scheme.serialise(&mut archive.part("stepper")),
            Method::Custom(stepper) => stepper.checkpoint(system, &mut archive.part("stepper")),
        }
    }

    /// Warns of a step that is over a stability limit at the state `u`. `auto` goes over to an implicit scheme
    /// instead, and then gives true.
    pub fn look_at_limits(&mut self, ode: &mut Discretisation, t: f64, u: &[f64]) -> bool {
        let Method::BuiltIn(_, scheme) = self.method else { return false };
        if scheme != Scheme::Rk3 && ode.problem.general.is_some() {
            // These have no limit, but the look finds backward diffusion.
            ode.spectral_bounds(t, u);
        }
        if self.warning.is_some() || matches!(scheme, Scheme::Bdf | Scheme::Sdirk | Scheme::Exponential) {
            return false;
        }
        let bounds = ode.spectral_bounds(t, u);
        self.is_near_limit = scheme == Scheme::Auto && NEAR * self.size > stability::limit(scheme, bounds).0;
        let Some(excess) = stability::excess(scheme, bounds, self.size) else { return false };
        if scheme == Scheme::Auto {
            announce!(self.log_level, "t = {}: from {} to bdf, because {excess}", Timestamp(t), self.name());
            self.go_implicit(ode);
        } else {
            self.warning = Some(stability::instability(t, &excess));
        }
        scheme == Scheme::Auto
    }
}

/// A solve spreads NaN everywhere, so look for the strongest source among the nodes that failed.
fn origin_of_overflow(ode: &mut Discretisation, state: &State, next: &[f64]) -> Spot {
    let mut source = ode.layout().zeros();
    ode.write_explicit_part(state.time, &state.values, &mut source);
    // Where the source itself has overflowed, the largest value decides.
    let strength =
        |_, at: usize| [f64::from(!next[at].is_finite()), source[at].abs().min(f64::MAX), state.values[at]];
    ode.layout().find_largest(0..ode.layout().components(), strength)
}
