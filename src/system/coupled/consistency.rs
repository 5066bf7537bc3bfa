//! Makes the fields without a time derivative agree with the others.

use super::CoupledSolver;
use super::equations::Effort;
use crate::compute::{copy, update};
use crate::error::{Error, Result};
use crate::ode::{Failure, Implicit, Stage};
use crate::problem::Problem;
use crate::system::stage::Precision;
use crate::terms::{Fluxes, Terms};
use crate::text::{Short, Timestamp, alternatives};

/// A step of backward Euler that is this short moves nothing that has a storage, in any units.
const INSTANT: f64 = 1e-40;

/// The storage vanishes where a rise of the fields by this share of their size does not change it.
const RISE: f64 = 1e-7;

/// The sources of a floating field may fail to cancel by this share of their size, or by the error of the grid's
/// quadrature, which is taken as this over the square of its nodes along an axis.
const IMBALANCE: f64 = 1e-5;
const IMBALANCE_OF_GRID: f64 = 20.0;

impl CoupledSolver {
    /// Solves for whatever has no storage in the state `u`, which holds its Dirichlet data.
    pub fn make_consistent(&mut self, terms: &mut Terms, t: f64, u: &mut [f64]) -> Result<()> {
        let algebraic = self.problem.fields.iter().filter(|field| !field.evolves);
        let names: Vec<&str> = algebraic.map(|field| field.name.as_str()).collect();
        if names.is_empty() && !has_vanishing_storage(&self.problem, terms, t, u)? {
            return Ok(());
        }
        let failure = (!names.is_empty()).then(|| {
            Error::solver(format!(
                "Newton's method finds no solution for {} at t = {}: there may be none, or no single one; if there is, \
                 give a better first guess as `initial`",
                alternatives(&names),
                Timestamp(t)
            ))
        });
        let given = u.to_vec();
        let stage = Stage { implicit: Implicit::Whole, ..Stage::stiff(t, INSTANT, &given) };
        let outcome = self.solve_with(terms, stage, Precision::CONSISTENCY, Effort::Thorough, u);
        self.preconditioner.discard();
        if outcome.is_err() {
            copy(u, &given);
        }
        match outcome {
            Err(Failure::Other(error)) => Err(error),
            // Where the storage vanishes only in places, the first step can do this instead.
            Err(Failure::NoConvergence { .. }) => failure.map_or(Ok(()), Err),
            Ok(()) => Ok(()),
        }
    }

    /// Refuses a solution `x` if the equation of a floating field holds only up to a constant.
    pub(super) fn require_balance(&mut self, terms: &mut Terms, t: f64, x: &[f64], error: f64) -> Result<()> {
        let (unknowns, room, layout) = (&self.unknowns, &mut self.room, self.problem.layout());
        let nodes = unknowns.mesh.shape().iter().copied().min().unwrap_or(1) as f64;
        for &field in &unknowns.floating {
            let (excess, drift) = (
                unknowns.mean(layout.part(&room.defect, field)),
                error.max(IMBALANCE) * self.preconditioner.scales.others[field],
            );
            if excess.abs() <= drift {
                continue;
            }
            copy(&mut room.moved, x);
            layout.part_mut(&mut room.moved, field).fill(0.0);
            terms.write_rate(t, &room.moved, Fluxes::Limited, &mut room.anchor)?;
            let sources = unknowns.integral(layout.part(&room.anchor, field), f64::abs) / unknowns.volume;
            if excess.abs() > drift + sources * IMBALANCE.max(IMBALANCE_OF_GRID / (nodes * nodes)) {
                let model = &self.problem.fields[field];
                return Err(Error::at_key(
                    model.key("equation"),
                    format!(
                        "field `{}` has no solution at t = {}: no side holds its value, so its sources and inflows must add up \
                         to zero, but their mean is {}",
                        model.name,
                        Timestamp(t),
                        Short(-excess)
                    ),
                ));
            }
        }
        Ok(())
    }
}

fn has_vanishing_storage(problem: &Problem, terms: &mut Terms, t: f64, u: &[f64]) -> Result<bool> {
    if problem.is_explicit() {
        return Ok(false);
    }
    let (layout, general) = (problem.layout(), terms.general());
    let [mut stored, mut raised, mut change] = [(); 3].map(|()| layout.zeros());
    general.take_in(t, u, None)?;
    general.add_stored(1.0, &mut stored);
    for (field, size) in crate::space::typical_values(&layout, u).into_iter().enumerate() {
        update(layout.part_mut(&mut raised, field), [layout.part(u, field)], |_, [value]| {
            value + RISE * size
        });
    }
    general.take_in(t, &raised, None)?;
    general.add_storage_change([u, &stored], 1.0, &mut change);
    update(&mut change, [], |change, []| f64::from(change == 0.0));
    terms.clear_known(Implicit::Whole, &mut change);
    Ok(layout.max_norm(&change, |_| 1.0) > 0.0)
}
