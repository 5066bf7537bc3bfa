//! Reasons to doubt a run that has not failed.

use super::State;
use super::engine::Engine;
use crate::compute::max_magnitude;
use crate::scheme::Scheme;
use crate::text::Short;

/// Says so if `step` is over a stability limit of `scheme` at the current state.
pub(super) fn step_limit(engine: &mut Engine, scheme: Option<Scheme>, step: f64) -> Option<String> {
    let scheme = scheme?.resolved();
    let sensitivity = engine.system.sensitivity(engine.state.time, &engine.state.values);
    let (limit, name) = if step > sensitivity.decay_step() {
        (sensitivity.decay_step(), "the limit for an explicit treatment of so stiff a source")
    } else if scheme == Scheme::PredictorCorrector && step > sensitivity.cfl_step() {
        (sensitivity.cfl_step(), "the CFL limit of `predictor-corrector`")
    } else if step > sensitivity.flow_step() {
        (sensitivity.flow_step(), "the CFL limit of the flow")
    } else {
        return None;
    };
    let (time, step, limit) = (Short(engine.state.time), Short(step), Short(limit));
    Some(format!("at t = {time} the step {step} is over {name}, {limit}; the run may be unstable"))
}

/// The size of each field at some time, to tell runaway growth by.
pub(super) struct Sizes(Vec<f64>);

impl Sizes {
    pub fn of(state: &State) -> Self {
        Self(state.values.chunks(state.problem.mesh.len()).map(max_magnitude).collect())
    }

    /// Says so if a field of `later` has grown as only an instability usually makes it.
    pub fn runaway(&self, later: &State) -> Option<String> {
        const SUSPECT_FACTOR: f64 = 1e10;
        let sizes = self.0.iter().zip(Self::of(later).0);
        let factors = sizes.map(|(&first, last)| last / if first > 0.0 { first } else { SUSPECT_FACTOR });
        let (name, _) = later.field_names().zip(factors).find(|&(_, factor)| factor > SUSPECT_FACTOR)?;
        Some(format!(
            "field `{name}` has grown over {SUSPECT_FACTOR:e} times; unless you expect that, the step is unstable"
        ))
    }
}
