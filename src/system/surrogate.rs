//! A constant matrix that stands in for the Jacobian of a stiff stage, where a capacity or a side makes that vary only slightly.
//!
//! One simplified Newton iteration from the prediction then does as well as an iterative linear solve has to. The residual is
//! the true one, so the difference between the matrices only multiplies the departure.

use std::sync::Arc;

use super::rest::shift_to_increment;
use super::solvers::DiffusionSolvers;
use crate::compute::{max_magnitude_serial, update, update_serial};
use crate::error::Result;
use crate::linear::{Accuracy, FactorCache, SolverChoice};
use crate::memory;
use crate::problem::{FieldModel, Problem, ShortVec, StorageTerm};
use crate::space::Operator;
use crate::terms::{FieldTerms, Terms};

/// The share by which it may differ from the true matrix, which is what an iterative solve may leave of a departure.
pub(super) const MOST_MISMATCH: f64 = 5e-3;

/// What the storage adds to the cost of a solve, in evaluations.
const STORAGE_COST: f64 = 2.0;

pub(super) struct Surrogates {
    /// For each field, a solver if its own matrix varies, and its capacity there.
    pub solvers: Vec<Option<FactorCache>>,
    pub capacities: Vec<f64>,
    /// Room for a state.
    base: Vec<f64>,
}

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
        !field.diffusion.evolves()
            && !field.has_tied_values()
            && (field.storage.is_itself() || has_own_storage)
    };
    problem.general.iter().all(|general| general.functions().next().is_none())
        && problem.fields.iter().enumerate().all(suits)
}

impl Surrogates {
    /// `None` if the matrices vary too much in the `state` that the terms have taken in.
    pub fn new(terms: &mut Terms, choice: &SolverChoice, state: &[f64]) -> Result<Option<Self>> {
        let (layout, fields) = (terms.layout.clone(), terms.fields.len());
        let mut own = Self { solvers: Vec::new(), capacities: vec![1.0; fields], base: Vec::new() };
        let sizes: Vec<f64> = (0..fields).map(|field| layout.magnitude(state, field)).collect();
        let is_slow =
            |field: &FieldTerms| omitted_rate(field) <= MOST_MISMATCH * field.operator().largest_rate();
        if !terms.fields.iter().all(is_slow)
            || (terms.general.is_some() && !own.take_capacities(terms, &sizes))
        {
            return Ok(None);
        }
        for field in &terms.fields {
            let operator = match field.evolves {
                true => Arc::new(Operator { transfers: Vec::new(), ..Operator::clone(field.operator()) }),
                false => field.operator().clone(),
            };
            own.solvers
                .push(field.needs_newton.then(|| FactorCache::new(operator, choice, false)).transpose()?);
        }
        Ok(Some(own))
    }

    /// What a stage costs, in evaluations.
    pub fn cost(&self, solvers: &DiffusionSolvers) -> f64 {
        let of_field = |(field, own): (usize, &Option<FactorCache>)| {
            own.as_ref().map_or_else(|| solvers.costs(field), FactorCache::costs).solve
        };
        STORAGE_COST + self.solvers.iter().enumerate().map(of_field).sum::<f64>() / self.solvers.len() as f64
    }

    /// Whether the sides that they leave out are weak in a stage of `c`.
    pub fn bear(&self, terms: &Terms, c: f64) -> bool {
        let bears =
            |(field, capacity): (&FieldTerms, &f64)| c * omitted_rate(field) <= MOST_MISMATCH * capacity;
        terms.fields.iter().zip(&self.capacities).all(bears)
    }

    /// Takes the middle of each field's capacities in the state that the general terms have taken in, and says whether all
    /// are near that.
    pub fn take_capacities(&mut self, terms: &mut Terms, sizes: &[f64]) -> bool {
        let scratch = &mut self.base;
        memory::provide(scratch, terms.layout.len());
        terms.general().write_capacities(sizes, scratch);
        let of_field = |((field, capacities), middle): ((&FieldTerms, &[f64]), &mut f64)| {
            let [least, most] = field.operator().extremes_at_free_nodes(capacities);
            *middle = least.midpoint(most);
            most / *middle - 1.0
        };
        let fields = terms.fields.iter().zip(terms.layout.fields(scratch));
        let spreads: ShortVec<f64> = fields.zip(&mut self.capacities).map(of_field).collect();
        spreads.iter().all(|&spread| spread <= MOST_MISMATCH)
    }

    /// Corrects the prediction `x` in double precision, for the stage `x - rhs = c F(t, x)` with each field's own `c` in `shifts`.
    /// Gives the weighted size of the correction.
    pub fn correct(
        &mut self,
        terms: &mut Terms,
        solvers: &mut DiffusionSolvers,
        (t, shifts, weights): (f64, &[f64], &[f64]),
        accuracy: Accuracy<'_>,
        [rhs, x]: [&mut [f64]; 2],
    ) -> Result<f64> {
        terms.explicit_part(
            t,
            x,
            [&mut *rhs],
            #[inline(always)]
            |piece, [out]| {
                let c = shifts[piece.component];
                update_serial(out, [piece.g], |sum, [g]| sum + c * g)
            },
        );
        terms.impose_dirichlet(t, rhs)?;
        memory::provide(&mut self.base, terms.layout.len());
        let base = terms.layout.part_mut(&mut self.base, 0);
        for (number, field) in terms.fields.iter().enumerate() {
            let (change, x) = (terms.layout.part_mut(rhs, number), terms.layout.part_mut(x, number));
            shift_to_increment(field, shifts[number], x, base, change);
            match &mut self.solvers[number] {
                Some(solver) => solver.solve(shifts[number], change, accuracy)?,
                None => _ = solvers.solve(number, shifts[number], change, accuracy)?,
            }
            update(x, [base, change], |_, [base, change]| base + change);
        }
        terms.layout.exchange(x);
        Ok(terms.layout.max_norm(rhs, |field| weights[field]))
    }
}

/// The fastest rate at which the transfers that a surrogate leaves out empty a node.
fn omitted_rate(field: &FieldTerms) -> f64 {
    if !field.evolves {
        return 0.0;
    }
    let operator = field.operator();
    let rates = operator.transfers.iter().map(|&(node, transfer)| transfer / operator.mass_of(node));
    operator.mesh.ranks().max(max_magnitude_serial(rates))
}
