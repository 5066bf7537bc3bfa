//! Reasons to doubt a run with fixed steps that has not failed.

use crate::scheme::Scheme;
use crate::space::Sensitivity;
use crate::text::Short;

/// The longest stable step of `scheme`, and what sets it.
pub(super) fn limit(scheme: Scheme, sensitivity: Sensitivity) -> (f64, &'static str) {
    const STIFF: &str = "the limit for an explicit treatment of so stiff a source";
    const FLOW: &str = "the CFL limit of transport with so little diffusion";
    const NONE: (f64, &str) = (f64::INFINITY, "");
    let (decay, flow) = (sensitivity.decay_step(), sensitivity.flow_step());
    let limits = match scheme {
        Scheme::Bdf => [NONE; 3],
        Scheme::Rk3 => [(sensitivity.explicit_step(), "the stability limit of `rk3`"), NONE, NONE],
        Scheme::Sbdf => [(0.17 * decay, STIFF), (0.3 * flow, FLOW), NONE],
        Scheme::Auto | Scheme::PredictorCorrector => {
            [(decay, STIFF), (sensitivity.cfl_step(), "the CFL limit of `predictor-corrector`"), (flow, FLOW)]
        }
        _ => [(decay, STIFF), (flow, FLOW), NONE],
    };
    limits.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(NONE)
}

/// Says so if `step` is over a stability limit of `scheme`.
pub(super) fn excess(scheme: Scheme, sensitivity: Sensitivity, step: f64) -> Option<String> {
    let (limit, name) = limit(scheme, sensitivity);
    (step > limit * (1.0 + 1e-6))
        .then(|| format!("the step {} is over {name}, {}", Short(step), Short(limit)))
}

pub(super) fn instability(t: f64, excess: &str) -> String {
    format!("at t = {} {excess}; the run may be unstable", Short(t))
}
