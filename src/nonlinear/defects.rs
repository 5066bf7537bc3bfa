//! Defect correction (Böhmer, Hemker and Stetter, Computing Suppl. 5, 1984): the true residual, and the Jacobian of a scheme of
//! first order. The kinks of a limiter, on which Newton's method stalls, do not throw that.

use super::newton::STALLED;
use super::{Equations, Goal, Newton};
use crate::compute::update;
use crate::error::Result;

/// It converges only linearly, so it stops at an error that is merely far below that of an upwinded flux.
const GOAL: Goal<'static> = Goal { precision: 1e-7, weights: None, share: 1.0 };

/// The shares of each update that it takes, which damp the limiter's flips.
const RELAXATIONS: [f64; 3] = [0.5, 0.2, 0.08];

/// It goes on to the next share once so many whole updates have not halved the least so far.
const PATIENCE: f64 = 20.0;

impl Newton {
    /// Like [`Self::solve`], for equations whose derivative is only roughly that of their residual.
    pub fn correct_defects(&mut self, equations: &mut impl Equations, x: &mut [f64]) -> Result<bool> {
        self.work = Default::default();
        self.scales.aim_at(GOAL);
        let mut least = f64::INFINITY;
        for relaxation in RELAXATIONS {
            let mut wait = PATIENCE;
            while wait > 0.0 && self.take_residual(equations, x)?.is_some() {
                self.prepare(equations, x)?;
                if self.find_fresh_update(equations, x)? > STALLED {
                    return Ok(false);
                }
                let change = &self.gmres.directions[0];
                let size = self.layout.max_norm(change, |component| self.scales.weights[component]);
                update(x, [change], |x, [change]| x - relaxation * change);
                if size <= GOAL.share {
                    return Ok(true);
                }
                (least, wait) =
                    if size < least / 2.0 { (size, PATIENCE) } else { (least, wait - relaxation) };
            }
        }
        Ok(false)
    }
}
