//! Describes the point at which adaptive steps can go no further.

use super::State;
use crate::error::Error;
use crate::scheme::System;
use crate::text::Short;

/// The error for a solution that no step can follow any further. `spare` holds the last attempt.
pub(super) fn singularity(system: &mut System, state: &State, spare: &mut [f64]) -> Error {
    let (slab, len) = (&state.problem.mesh.slab, state.problem.mesh.len());
    let failed: Vec<bool> = spare.iter().map(|value| !value.is_finite()).collect();
    system.source.evaluate(state.time, &state.values, spare);
    // The fastest change for its field's size, preferably among the nodes that failed.
    let sizes: Vec<f64> =
        state.values.chunks(len).map(|field| slab.max_magnitude(field).max(f64::MIN_POSITIVE)).collect();
    let any_failed = slab.ranks.any(slab.own_parts(&failed).any(|own| own.contains(&true)));
    let speed = |at: usize| {
        if any_failed && !failed[at] { 0.0 } else { spare[at].abs() / sizes[at / len] + f64::MIN_POSITIVE }
    };
    let spot = slab.find_largest(0..sizes.len(), |at| [speed(at), 0.0, 0.0]);
    let mut error = system.blow_up(state.time, spot);
    if let Error::BlowUp(blow_up) = &mut error {
        let (value, source) = (Short(slab.value_at(&state.values, spot)), Short(slab.value_at(spare, spot)));
        let reason = if any_failed && source.0.abs() < 1e50 {
            "The source has a pole there, or the solution leaves its domain. If the field should rest at zero, \
             write `max(u, 0)` under a root"
        } else {
            "Either the solution or its source has no bound, or the grid is too coarse for a steep layer there"
        };
        blow_up.cause = format!(
            "No step gets past this time, where the field is {value} and its source is {source}. {reason}."
        );
    }
    error
}
