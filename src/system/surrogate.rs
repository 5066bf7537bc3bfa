//! A constant matrix that stands in for the Jacobian of a stiff stage, where a capacity or a side makes that vary only slightly.
//!
//! One simplified Newton iteration from the prediction then does as well as an iterative linear solve has to. The residual is
//! the true one, so the difference between the matrices only multiplies the departure.

use std::sync::Arc;

use crate::compute::{SharedMax, max_magnitude_serial, update_serial};
use crate::error::Result;
use crate::linear::{FactorCache, SolverChoice};
use crate::problem::{Few, FieldModel, Problem, StorageTerm};
use crate::space::Operator;
use crate::terms::{FieldTerms, Terms};

/// Whether each field has only a storage of its own besides the terms that have kernels.
pub(super) fn suits(problem: &Problem) -> bool {
    let suits = |(number, field): (usize, &FieldModel)| {
        let is_own = |term: &StorageTerm| {
            let needs = term.function.needs();
            term.column.is_none_or(|column| column == number)
                && needs.gradients.is_empty()
                && needs.values.iter().all(|&read| read == number)
        };
        // With diffusion, a capacity that is not positive has been refused.
        let has_own_storage =
            matches!(field.storage.terms(), [term] if is_own(term)) && !field.diffusion.is_zero();
        !field.diffusion.evolves() && (field.storage.is_itself() || has_own_storage)
    };
    !problem.is_bordered()
        && problem
            .general
            .iter()
            .all(|general| general.functions().next().is_none() && problem.mesh.cuts.is_none())
        && problem.fields.iter().enumerate().all(suits)
}

/// The operator of a field, without its transfers if those change.
pub(super) fn solver(field: &FieldTerms, choice: &SolverChoice) -> Result<FactorCache> {
    let operator = match field.evolves {
        true => Arc::new(Operator { transfers: Vec::new(), ..Operator::clone(field.operator()) }),
        false => field.operator().clone(),
    };
    FactorCache::new(operator, choice, false)
}

/// The fastest rate at which the transfers that [`solver`] leaves out empty a node.
pub(super) fn omitted_rate(field: &FieldTerms) -> f64 {
    if !field.evolves {
        return 0.0;
    }
    let operator = field.operator();
    let rates = operator.transfers.iter().map(|&(node, transfer)| transfer / operator.mass_of(node));
    operator.mesh.ranks().max(max_magnitude_serial(rates))
}

/// Writes the middle of each field's capacities in the state that the general terms have taken in, and gives the largest share
/// by which any differs from that. `scratch` is a state.
pub(super) fn measure_capacities(
    terms: &mut Terms,
    sizes: &[f64],
    scratch: &mut [f64],
    middles: &mut [f64],
) -> f64 {
    terms.general().write_capacities(sizes, scratch);
    let of_field = |((field, capacities), middle): ((&FieldTerms, &[f64]), &mut f64)| {
        let (Operator { mesh, fixed, .. }, extremes) = (&**field.operator(), <[SharedMax; 2]>::default());
        mesh.own.visit_with_scratch(
            #[inline(always)]
            |span, values| {
                for (extreme, is_least) in extremes.iter().zip([false, true]) {
                    update_serial(values, [&capacities[span.range()]], |_, [own]| {
                        if is_least { own.recip() } else { own }
                    });
                    fixed.fill_block(span, values, 0.0);
                    extreme.raise(max_magnitude_serial(values.iter().copied()));
                }
            },
        );
        let [most, reciprocal] = mesh.ranks().maxima(extremes.map(|extreme| extreme.take()));
        *middle = (most + reciprocal.recip()) / 2.0;
        most / *middle - 1.0
    };
    let spreads: Few<f64> =
        terms.fields.iter().zip(terms.layout.fields(scratch)).zip(middles).map(of_field).collect();
    max_magnitude_serial(spreads.into_iter())
}
