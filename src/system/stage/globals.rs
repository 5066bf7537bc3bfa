//! The second half of block elimination: solves for the globals of a stiff stage whose fields are linear, and have been solved for
//! with the globals held. The fields follow by their sensitivities, so this takes no further solve.

use super::{Precision, Shift, StageSolver, Tools};
use crate::compute::update;
use crate::error::Result;
use crate::memory;
use crate::nonlinear::RAPID;
use crate::ode::{Implicit, Stage};
use crate::problem::ShortVec;
use crate::system::preconditioner::Context;
use crate::system::surrogate::MOST_MISMATCH;

impl StageSolver {
    /// Whether an earlier stage has left the Schur complement that [`Self::solve_globals`] needs.
    pub fn can_solve_globals(&self) -> bool {
        self.dae.fluxes.is_none()
            && self.preconditioner.serves_stiff_stages()
            && !self.preconditioner.has_singular_globals()
    }

    /// Corrects the state `x`, whose globals have the right-hand side `origin`. False if the Schur complement is too old for that,
    /// or the sides are not linear in the globals. Newton's method must then take the whole stage.
    pub fn solve_globals(
        &mut self,
        Tools { terms, solvers }: &mut Tools<'_>,
        (stage, precision): (Stage<'_>, Precision),
        origin: &[f64],
        x: &mut [f64],
    ) -> Result<bool> {
        let (t, weights, fields) = (stage.t, self.weights_for(stage), terms.fields.len());
        let Self { dae, preconditioner, null_space, spare, .. } = self;
        dae.set_shift(terms, Shift::of_step(t, stage.c, Implicit::Stiff));
        preconditioner.begin_stage(false);
        preconditioner.follow(&mut Context { dae, terms, solvers, null_space })?;
        let (Some(schur), (u, z)) = (preconditioner.schur(), x.split_at_mut(terms.layout.len())) else {
            return Ok(false);
        };
        let (held, mut residuals) = (ShortVec::from_slice(z), ShortVec::from_slice(z));
        let mut last = f64::NAN;
        let has_converged = loop {
            dae.write_residuals_of_globals([u, z], origin, &mut residuals)?;
            let changes: ShortVec<f64> = schur.solve(&residuals).into_iter().map(|update| -update).collect();
            let own = changes.iter().zip(&weights[fields..]).map(|(change, weight)| (change * weight).abs());
            let size = own.sum::<f64>() + schur.answer_to(&changes, &weights);
            // Only a second residual shows how good the complement is. One that is next to nothing may be round-off.
            let contracts = size <= RAPID * last || size <= precision.share.powi(2);
            if !size.is_finite() || !(contracts || last.is_nan()) {
                break false;
            }
            z.iter_mut().zip(&changes).for_each(|(z, change)| *z += change);
            schur.move_fields(&changes, u);
            terms.hold(z);
            terms.impose_dirichlet(t, u)?;
            if contracts && !last.is_nan() && size <= precision.share {
                break true;
            }
            last = size;
        };
        // The residual of the fields is what the data on the sides have gained beyond their linear part.
        let changes: ShortVec<f64> = z.iter().zip(&held).map(|(z, held)| z - held).collect();
        let mut is_solved = has_converged;
        if has_converged && dae.stiff_part_reads_globals {
            memory::provide(spare, u.len());
            update(spare, [], |_, []| 0.0);
            schur.add_rates(&changes, spare);
            let norm = |rates: &[f64], terms: &crate::terms::Terms| {
                terms.layout.max_norm(rates, |field| stage.c * weights[field])
            };
            let allowed = precision.share.max(MOST_MISMATCH * norm(spare, terms));
            for (globals, sign) in [(&held[..], 1.0), (z, -1.0)] {
                terms.hold(globals);
                terms.add_boundary_data(t, u, sign, spare)?;
            }
            is_solved = norm(spare, terms) <= allowed;
        }
        if !is_solved {
            preconditioner.discard();
        }
        Ok(is_solved)
    }
}
