//! How a thorough solve shortens the updates of Newton's method, and checks their result.

use super::equations::StageEquations;
use crate::compute::update;
use crate::error::Result;
use crate::noise;

/// An update is halved up to so many times, unless that is below this share of the fields.
const MOST_HALVINGS: i32 = 40;
const NEAR: f64 = 1e-6;

/// Without damping or a storage, an update that is so much too long comes from a nearly singular matrix, and could lead to
/// any root. Pseudo-transient continuation finds the one that a run in time would.
const MOST_FREE_HALVINGS: i32 = 10;

/// A root explains its residual by a change of this share in its fields, or of so many times the precision asked for.
const BACKWARD_ERROR: f64 = 1e-5;
const BACKWARD_ERROR_OVER_PRECISION: f64 = 100.0;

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

    /// Checks a solution of the equations without a time derivative by its backward error. A preconditioner that is far
    /// too stiff would make any state look like one.
    pub(super) fn is_root(&mut self, x: &[f64], precision: f64) -> Result<bool> {
        let (layout, unknowns) = (self.terms.layout.clone(), self.unknowns);
        let [mut moved, mut change, mut defect] = [(); 3].map(|()| layout.zeros());
        for (field, moved) in layout.fields_mut(&mut moved).enumerate() {
            let share = BACKWARD_ERROR.max(BACKWARD_ERROR_OVER_PRECISION * precision);
            let reach = (share * layout.magnitude(x, field))
                .max(self.preconditioner.scales.floor(field))
                .max(self.shift.negligible);
            for (node, (moved, x)) in moved.iter_mut().zip(layout.part(x, field)).enumerate() {
                *moved = x + reach * (1.0 + noise::uniform(field as u64, layout.whole_node(field, node)));
            }
        }
        self.write_defect(&moved, &mut change)?;
        self.write_defect(x, &mut defect)?;
        update(&mut change, [&defect], |moved, [defect]| moved - defect);
        let mut fields = (0..layout.components())
            .filter(|&field| unknowns.is_algebraic[field] && !unknowns.floating.contains(&field));
        Ok(!fields.any(|field| layout.magnitude(&defect, field) > layout.magnitude(&change, field)))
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
        let has_scale = |field: usize| self.unknowns.is_algebraic[field] || layout.magnitude(x, field) > 0.0;
        let weights: Vec<f64> =
            (0..layout.components()).map(|field| f64::from(has_scale(field)) / scale(field)).collect();
        if layout.max_norm(change, |field| weights[field]) < NEAR {
            return Some(1.0);
        }
        let is_free = self.shift.damping.is_empty() && !self.unknowns.has_stored_quantities;
        let [mut trial, mut residual] = [(); 2].map(|()| layout.zeros());
        let mut size_after = |share: f64| {
            update(&mut trial, [x, change], |_, [x, change]| x - share * change);
            self.write_defect(&trial, &mut residual).ok().filter(|()| layout.is_finite(&residual))?;
            self.precondition_defect(&trial, &mut residual);
            Some(layout.dot(&residual, &residual, &weights).sqrt())
        };
        let present = size_after(0.0)?;

        let mut shares = (0..if is_free { MOST_FREE_HALVINGS } else { MOST_HALVINGS })
            .map(|halvings| 0.5f64.powi(halvings));
        shares.find(|&share| size_after(share).is_some_and(|size| size <= (1.0 - share / 4.0) * present))
    }
}
