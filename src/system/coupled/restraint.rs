//! How a thorough solve shortens the updates of Newton's method.

use super::equations::StageEquations;
use crate::compute::update;
use crate::error::Result;

/// An update is halved up to so many times, unless that is below this share of the fields.
const MOST_HALVINGS: i32 = 40;
const NEAR: f64 = 1e-6;

/// The slope of a storage is taken over this share of an update.
const SHORT: f64 = 1e-4;

/// A node is held back if its equation changes by this many times what the slope promises.
const OVERSHOOT: f64 = 1.5;

/// That counts this share of the other terms, so that a node without storage can gain some.
const SHARE_OF_STIFFNESS: f64 = 0.01;

impl StageEquations<'_> {
    /// Holds back the nodes that run into a steep part of their storage, such as a latent heat, to where their own
    /// equation has changed as much as its slope promised. Without that, they would leap to and fro across it. Says
    /// whether there were any.
    pub(super) fn restrain_storage(&mut self, x: &[f64], change: &mut [f64]) -> Result<bool> {
        let (layout, shift) = (self.terms.layout.clone(), self.shift);
        let [mut stored, mut moved, mut promised, mut response, mut step] = [(); 5].map(|()| layout.zeros());
        self.terms.general().take_in(shift.t, x, None)?;
        self.terms.general().add_stored(1.0, &mut stored);
        let mut respond = |shares: &[f64], out: &mut [f64]| {
            update(&mut moved, [x, change, shares], |_, [x, change, share]| x - share * change);
            self.terms.general().take_in(shift.t, &moved, None)?;
            out.fill(0.0);
            self.terms.general().add_storage_change([x, &stored], shift.rate, out);
            for (field, [_, stiffness]) in
                self.preconditioner.diagonals[..layout.components()].iter().enumerate()
            {
                let inputs = [layout.part(change, field), layout.part(shares, field)];
                update(layout.part_mut(out, field), inputs, |storage, [change, share]| {
                    storage.abs() + SHARE_OF_STIFFNESS * stiffness * share * change.abs()
                });
            }
            Result::<_>::Ok(())
        };
        let mut shares = vec![SHORT; x.len()];
        respond(&shares, &mut promised)?;
        shares.fill(1.0);
        respond(&shares, &mut response)?;
        update(&mut step, [&response, &promised], |_, [response, promised]| {
            if SHORT * response > OVERSHOOT * promised { 0.5 } else { 0.0 }
        });
        if layout.max_norm(&step, |_| 1.0) == 0.0 {
            return Ok(false);
        }
        for _ in 0..MOST_HALVINGS {
            update(&mut shares, [&step, &response, &promised], |share, [step, response, promised]| {
                if SHORT * response > promised { share - step } else { share + step }
            });
            update(&mut step, [], |step, []| step / 2.0);
            respond(&shares, &mut response)?;
        }
        update(change, [&shares], |change, [share]| share * change);
        layout.exchange(change);
        Ok(true)
    }

    /// The share of the update `x - change` that passes the natural monotonicity test (Deuflhard, *Newton Methods for
    /// Nonlinear Problems*, 2004): the residual must fall under the preconditioner in hand.
    pub(super) fn share_that_helps(&mut self, x: &[f64], change: &[f64]) -> Option<f64> {
        let layout = self.terms.layout.clone();
        let scale = |field| {
            self.preconditioner
                .scales
                .of(field, layout.magnitude(x, field).max(layout.magnitude(change, field)))
        };
        let weights: Vec<f64> = (0..layout.components()).map(|field| scale(field).recip()).collect();
        if layout.max_norm(change, |field| weights[field]) < NEAR {
            return Some(1.0);
        }
        let [mut trial, mut residual] = [(); 2].map(|()| layout.zeros());
        let mut size_after = |share: f64| {
            update(&mut trial, [x, change], |_, [x, change]| x - share * change);
            self.write_defect(&trial, &mut residual).ok().filter(|()| layout.is_finite(&residual))?;
            self.precondition_defect(&trial, &mut residual);
            Some(layout.dot(&residual, &residual, &weights).sqrt())
        };
        let present = size_after(0.0)?;
        let mut shares = (0..MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings));
        shares.find(|&share| size_after(share).is_some_and(|size| size <= (1.0 - share / 4.0) * present))
    }
}
