//! Reasons to doubt a run with fixed steps that has not failed.

use crate::ode::SpectralBounds;
use crate::scheme::Scheme;
use crate::text::{Short, Timestamp};

/// The shares of a second-order method's limits that `sbdf` of order 4 has, along the real and near the imaginary axis.
const SBDF_DECAY_SHARE: f64 = 0.17;
const SBDF_FLOW_SHARE: f64 = 0.3;

/// The bounds of a closure come from differences, which have about this error.
const SLACK: f64 = 1e-6;

/// The longest stable step of `scheme`, and what sets it.
pub(in crate::simulation) fn limit(scheme: Scheme, bounds: SpectralBounds) -> (f64, &'static str) {
    const STIFF: &str = "the limit for an explicit treatment of so stiff a source";
    const FLOW: &str = "the CFL limit of transport with so little diffusion";
    const NONE: (f64, &str) = (f64::INFINITY, "");
    let (decay, flow) = (bounds.decay_step(), bounds.flow_step());
    let limits = match scheme {
        Scheme::Bdf | Scheme::Sdirk | Scheme::Exponential => [NONE; 3],
        Scheme::Rk3 => [(bounds.explicit_step(), "the stability limit of `rk3`"), NONE, NONE],
        Scheme::Sbdf => [(SBDF_DECAY_SHARE * decay, STIFF), (SBDF_FLOW_SHARE * flow, FLOW), NONE],
        Scheme::Auto | Scheme::PredictorCorrector => {
            [(decay, STIFF), (bounds.cfl_step(), "the CFL limit of `predictor-corrector`"), (flow, FLOW)]
        }
        _ => [(decay, STIFF), (flow, FLOW), NONE],
    };
    limits.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(NONE)
}

/// Says so if `step` is over a stability limit of `scheme`.
pub(in crate::simulation) fn excess(scheme: Scheme, bounds: SpectralBounds, step: f64) -> Option<String> {
    let (limit, name) = limit(scheme, bounds);
    (step > limit * (1.0 + SLACK))
        .then(|| format!("the step {} is over {name}, {}", Short(step), Short(limit)))
}

pub(in crate::simulation) fn instability(t: f64, excess: &str) -> String {
    format!("at t = {} {excess}; the run may be unstable", Timestamp(t))
}
