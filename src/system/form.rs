//! What a problem lets a scheme do.

use crate::compute::update;
use crate::ode::Form;
use crate::problem::{FieldModel, finite_or_zero};
use crate::problem::{Problem, Rule, SharedFunction};
use crate::terms::{FieldTerms, Terms};

pub(super) fn form_of(problem: &Problem) -> Form {
    match () {
        () if problem.general.is_none() && !ties_explicit_part_to_scalars(problem) => Form::Split,
        () if problem.is_explicit() && !problem.is_bordered() => Form::Explicit,
        () if problem.has_stored_quantities() => Form::Conservative,
        () => Form::Implicit,
    }
}

/// If each field stores only itself, by a factor that lasts and is nowhere zero, the reciprocals of those factors at the
/// free nodes. An explicit step can then divide by them. Otherwise it is empty.
pub(super) fn inverse_capacities(problem: &Problem, terms: &mut Terms) -> Vec<f64> {
    let stores_itself = |(number, field): (usize, &FieldModel)| {
        field.storage.is_itself() || matches!(field.storage.terms(), [term] if term.column == Some(number))
    };
    let is_diagonal = form_of(problem) == Form::Implicit
        && !problem.is_bordered()
        && problem.fields.iter().enumerate().all(stores_itself);
    let Some(general) = terms.general.as_mut().filter(|general| is_diagonal && !general.capacities_evolve())
    else {
        return Vec::new();
    };
    let mut inverses = terms.layout.zeros();
    general.write_factors(&mut inverses);
    let never_vanishes = |(field, capacities): (&FieldTerms, &[f64])| {
        field.operator().extremes_at_free_nodes(capacities)[0] > 0.0
    };
    if !terms.fields.iter().zip(terms.layout.fields(&inverses)).all(never_vanishes) {
        return Vec::new();
    }
    update(&mut inverses, [], |capacity, []| finite_or_zero(capacity.recip()));
    terms.layout.exchange(&mut inverses);
    inverses
}

/// What the explicit part exchanges with a scalar is conserved only if both are implicit, and a constraint may act only through it.
fn ties_explicit_part_to_scalars(problem: &Problem) -> bool {
    let is_active = |function: &SharedFunction| {
        !function.needs().values.is_empty() || function.needs().may_read_globals()
    };
    let flows = problem.fields.iter().any(|field| field.has_velocity());
    problem.globals.iter().any(|global| matches!(global.rule, Rule::Root | Rule::Evolves { .. }))
        && (flows || problem.explicit_functions().iter().any(is_active))
}
