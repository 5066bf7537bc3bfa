//! Makes the fields without a time derivative agree with the others, and refuses a state that solves no equation.

use super::CoupledSolver;
use super::equations::Effort;
use crate::compute::{copy, largest};
use crate::error::{Error, Result};
use crate::ode::{Failure, Implicit, Stage};

use crate::system::stage::Precision;
use crate::terms::{Fluxes, Terms};
use crate::text::{Short, Timestamp, alternatives};

/// A step of backward Euler that is this short moves nothing that has a storage, in any units.
const INSTANT: f64 = 1e-40;

/// A density may fall below zero by this share of its size, or by so many times the error of a step.
const DEEPEST_DIP: f64 = 1e-3;
const DIP_OVER_ERROR: f64 = 100.0;

/// The sources of a floating field may fail to cancel by this share of their size, or by the error of the grid's
/// quadrature, which is taken as this over the square of its nodes along an axis.
const IMBALANCE: f64 = 1e-5;
const IMBALANCE_OF_GRID: f64 = 20.0;

impl CoupledSolver {
    /// Solves for whatever has no storage in the state `u`, which holds its Dirichlet data.
    pub fn make_consistent(&mut self, terms: &mut Terms, t: f64, u: &mut [f64]) -> Result<()> {
        let algebraic = self.problem.fields.iter().filter(|field| !field.evolves);
        let names: Vec<&str> = algebraic.map(|field| field.name.as_str()).collect();
        self.vanishing.measure(&self.problem, terms, t, u)?;
        if names.is_empty() && self.vanishing.marks().is_none() {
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

    /// Refuses a state `x` in which a field is well below zero although its root or its power is taken.
    pub fn require_densities(&self, t: f64, x: &[f64], error: f64) -> Result<()> {
        let layout = self.problem.layout();
        for &field in self.problem.general.iter().flat_map(|general| &general.densities) {
            let depth = layout
                .slab
                .ranks
                .reduce(largest(&layout.part(x, field)[layout.slab.own_nodes()], |value| -value), f64::max);
            if depth > DEEPEST_DIP.max(DIP_OVER_ERROR * error) * layout.magnitude(x, field) {
                return Err(Error::solver(format!(
                    "field `{}` turns negative at t = {}, where an equation takes its root or its power; if that is meant, \
                     say what should happen there with `abs` or `max`",
                    self.problem.fields[field].name,
                    Timestamp(t)
                )));
            }
        }
        Ok(())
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
