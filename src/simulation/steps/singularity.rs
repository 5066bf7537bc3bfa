//! Describes the point at which adaptive steps can go no further.

use crate::error::Error;
use crate::ode::SemiDiscrete;
use crate::simulation::State;
use crate::system::Discretisation;
use crate::text::{Short, Timestamp};

/// A source beyond this has grown without bound, in any units.
const OVERFLOWING: f64 = 1e50;

/// The error for a solution that no step can follow any further. `spare` holds the last attempt.
pub(super) fn singularity(ode: &mut Discretisation, state: &State, spare: &mut [f64]) -> Error {
    let (layout, is_plain) = (ode.layout().clone(), state.problem.is_plain());
    let failed: Vec<bool> = spare.iter().map(|value| !value.is_finite()).collect();
    if is_plain || ode.rate(state.time, &state.values, spare).is_err() {
        ode.write_explicit_part(state.time, &state.values, spare);
    }
    // The fastest change for its field's size, preferably among the nodes that failed.
    let sizes: Vec<f64> = (0..layout.components())
        .map(|at| layout.magnitude(&state.values, at).max(f64::MIN_POSITIVE))
        .collect();
    let any_failed = layout.slab.ranks.any(layout.own_fields(&failed).any(|own| own.contains(&true)));
    let speed = |field: usize, at: usize| {
        if any_failed && !failed[at] { 0.0 } else { spare[at].abs() / sizes[field] + f64::MIN_POSITIVE }
    };
    let spot = layout.find_largest(0..sizes.len(), |field, at| [speed(field, at), 0.0, 0.0]);
    let mut error = ode.blow_up(state.time, spot);
    if let (Error::BlowUp(blow_up), false) = (&mut error, is_plain) {
        const UNSOLVED: &str = "Either the solution has no bound, or a term stops being a number, or the equations stop having \
                                a solution that Newton's method finds";
        let reason = ode
            .backward_diffusion()
            .map_or(UNSOLVED.to_owned(), |backward| format!("The cause is that {backward}"));
        blow_up.cause = format!(
            "No step gets past this time, where the field is {}. {reason}.",
            Short(layout.value_at(&state.values, spot))
        );
    } else if let Error::BlowUp(blow_up) = &mut error {
        let (value, source) =
            (Short(layout.value_at(&state.values, spot)), Short(layout.value_at(spare, spot)));
        let peclet = ode.spectral_bounds(state.time, &state.values).peclet();
        let reads_gradient =
            ode.terms.source.needs().gradients.iter().any(|&(field, _)| field == spot.component);
        let reason = if reads_gradient && peclet.is_some() {
            "The likely cause is that the grid is too coarse for a steep layer there: the source depends on the gradient, \
             with a cell Peclet number over 2. Refine or stretch the grid"
        } else if any_failed && source.0.abs() < OVERFLOWING {
            "The source has a pole there, or the solution leaves its domain. If the field may turn negative, \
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

/// The error for a solution that chatters where `field` has the `value` at which its source switches.
pub(super) fn chatter(state: &State, (field, value): (usize, f64), can_be_implicit: bool) -> Error {
    let remedy = match can_be_implicit {
        true => {
            "smooth the switch, as in `(1 + tanh((threshold - u)/width))/2`, since its threshold is not constant"
        }
        false => "use the scheme `auto` or `bdf`, or smooth the switch",
    };
    Error::solver(format!(
        "at t = {} `{}` chatters: its source or its inflow switches on and off near the value {}, which holds the steps near {}; {remedy}",
        Timestamp(state.time),
        state.problem.fields[field].name,
        Short(value),
        Short(state.last_step)
    ))
}
