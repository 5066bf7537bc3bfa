//! What kind of equations a problem has: whether they smooth, carry or mix their errors.

use crate::problem::{Equation, FieldModel, Problem, SharedFunction};

/// Whether nothing in the equation of an evolving `field` smooths a jump.
pub(super) fn keeps_jumps(problem: &Problem, field: &FieldModel) -> bool {
    let is_of_low_order =
        field.equation.as_ref().map_or(problem.general.is_none(), |equation| equation.reads.highest() < 2);
    field.evolves && field.diffusion.is_zero() && is_of_low_order
}

/// Whether errors add up without meeting, so that one which has died out has left nothing behind.
pub(super) fn is_linear(problem: &Problem) -> bool {
    let is_linear = |function: &SharedFunction| {
        let reads = |function: &SharedFunction| !function.needs().values.is_empty();
        function.needs().gradients.is_empty()
            && (!reads(function) || function.partials().is_some_and(|(_, partials)| !reads(&partials)))
    };
    let has_linear_diffusion = |field: &FieldModel| {
        field.diffusion.entries().all(|entry| entry.function().needs().values.is_empty())
    };
    problem.is_plain()
        && problem.fields.iter().all(has_linear_diffusion)
        && problem.functions().iter().all(|(function, _)| is_linear(function))
}

/// Whether no field has a diffusion of its own, or a derivative of even order above the second that damps as that does.
pub(super) fn lacks_diffusion(problem: &Problem) -> bool {
    let damps =
        |equation: &Equation| equation.reads.highest() > 2 && equation.reads.highest().is_multiple_of(2);
    problem.fields.iter().all(|field| {
        !field.evolves || (field.diffusion.is_zero() && !field.equation.as_ref().is_some_and(damps))
    })
}

/// Whether something may press a layer against a side.
pub(super) fn may_press_layers(problem: &Problem) -> bool {
    let mut fluxes = problem.general.iter().flat_map(|general| &general.rows.fluxes);
    let drifts =
        |field: &FieldModel| field.equation.as_ref().is_some_and(|equation| !equation.drifts.is_empty());
    problem.fields.iter().any(|field| field.has_velocity() || drifts(field))
        || !problem.source.needs().gradients.is_empty()
        || fluxes.any(|flux| !flux.on_edges.needs().values.is_empty())
}

/// Whether a flow or a wave carries errors along, so that they outlast the moment at which they were made.
pub(super) fn carries_errors(problem: &Problem) -> bool {
    let is_odd = |field: &FieldModel| {
        field.equation.as_ref().is_some_and(|equation| equation.reads.highest() % 2 == 1)
    };
    problem.fields.iter().any(|field| field.has_velocity() || is_odd(field) || keeps_jumps(problem, field))
}

/// Whether a jump can last or form: some field does not diffuse.
pub(super) fn may_have_shocks(problem: &Problem) -> bool {
    problem.fields.iter().any(|field| keeps_jumps(problem, field))
}
