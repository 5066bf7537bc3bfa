//! A stage as Newton's method sees it.

use super::dae::Dae;
use super::null_space::NullSpace;
use super::restraint::restrain_storage;
use crate::error::Result;
use crate::nonlinear::{Equations, Scales};
use crate::system::preconditioner::{Context, Preconditioner};
use crate::system::solvers::DiffusionSolvers;
use crate::terms::Terms;

pub(super) struct StageEquations<'a> {
    pub dae: &'a mut Dae,
    pub terms: &'a mut Terms,
    pub solvers: &'a mut DiffusionSolvers,
    pub preconditioner: &'a mut Preconditioner,
    pub null_space: &'a mut NullSpace,
    /// Whether the linearisation is that at the last residual.
    pub is_linearised: bool,
}

impl StageEquations<'_> {
    fn parts(&mut self) -> (&mut Preconditioner, Context<'_>) {
        (
            self.preconditioner,
            Context { dae: self.dae, terms: self.terms, solvers: self.solvers, null_space: self.null_space },
        )
    }
}

impl Equations for StageEquations<'_> {
    fn residual(&mut self, x: &mut [f64], out: &mut [f64]) -> Result<()> {
        self.is_linearised = false;
        self.dae.residual(self.terms, x, out)?;
        self.null_space.take_excesses(out);
        Ok(())
    }

    fn prepare(&mut self, x: &[f64], residual: &[f64], scales: &mut Scales) -> Result<bool> {
        let (preconditioner, mut context) = self.parts();
        if preconditioner.is_due(&context, scales) {
            preconditioner.renew(&mut context, x, residual, scales)?;
            self.is_linearised =
                !self.terms.general.as_ref().is_some_and(|general| general.storage_depends_on_origin());
        }
        if self.preconditioner.reads_tangent() {
            self.linearise(x, &scales.sizes);
        }
        let (preconditioner, mut context) = self.parts();
        preconditioner.follow(&mut context)
    }

    fn linearise(&mut self, x: &[f64], sizes: &[f64]) {
        if !std::mem::replace(&mut self.is_linearised, true) {
            self.dae.linearise(self.terms, x, sizes, true);
        }
    }

    fn has_dear_derivative(&self) -> bool {
        self.terms.general.is_some() && self.has_bounded_slopes()
    }

    fn has_bounded_slopes(&self) -> bool {
        !self.dae.may_store_roots
    }

    fn tangent(&mut self, v: &[f64], out: &mut [f64]) {
        self.dae.linearisation.apply(self.dae.shift.mix(), v, out);
        self.null_space.remove_means(out);
    }

    fn precondition(&mut self, v: &[f64], out: &mut [f64]) -> Result<()> {
        let (preconditioner, mut context) = self.parts();
        preconditioner.apply(&mut context, v, out)
    }

    fn restrain(&mut self, x: &[f64], change: &mut [f64], is_damped: bool) -> bool {
        self.terms.ramps.iter().for_each(|ramp| ramp.restrain(&self.terms.layout, x, change));
        // At a root in the storage, plain updates flip the sign of a value near zero for ever.
        ((is_damped && self.dae.problem.has_stored_quantities()) || !self.has_bounded_slopes())
            && restrain_storage(self.terms, self.dae.shift, &self.preconditioner.leading, x, change)
                .unwrap_or(false)
    }

    fn review(&mut self, iterations: usize, has_converged: bool) -> bool {
        let (preconditioner, context) = self.parts();
        preconditioner.review(&context, iterations, has_converged)
    }
}
