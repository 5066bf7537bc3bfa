//! Pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998): implicit steps in a made-up time, which grow
//! until Newton's method needs them no more.

use super::{StageSolver, Tools, Way};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::nonlinear::{Goal, LEAST_REDUCTION};
use crate::system::preconditioner::{Leading, leading_coefficients};

/// For a stage on the way.
const ROUGH: Goal<'static> = Goal { precision: 1e-4, weights: None, share: 1.0 };

/// Each equation is damped by a share of its largest coefficient. That starts at the first, and ends at the second: with less, a
/// problem without a solution would drift so far that its residual were lost in round-off.
const DAMPING: [f64; 2] = [0.01, 1e-10];

/// What the share is multiplied by after a success and after a failure.
const DAMPING_AFTER: [f64; 2] = [0.2, 8.0];

/// It takes at most so many stages, and tries without damping after every few.
const MOST_STAGES: usize = 120;
const STAGES_BETWEEN_TRIES: usize = 4;

impl StageSolver {
    /// Says whether it has found the solution from `x`.
    pub(super) fn continue_with_damping(
        &mut self,
        tools: &mut Tools<'_>,
        goal: Goal<'_>,
        x: &mut [f64],
    ) -> Result<bool> {
        let (shift, mut guess, mut anchor) = (self.dae.shift, x.to_vec(), x.to_vec());
        if self.dae.linearise_at(tools.terms, shift.t, x).is_err() {
            self.dae.set_shift(tools.terms, shift);
            return Ok(false);
        }
        let leading = leading_coefficients(
            &mut self.dae.linearisation,
            if shift.instant.is_some() { 0.0 } else { shift.rate },
        );
        self.dae.set_shift(tools.terms, shift);
        let mut converges = |this: &mut Self, share: f64, goal: Goal<'_>, anchor: &[f64], x: &mut [f64]| {
            let damping = |(row, leading): (usize, &Leading)| {
                let is_held = shift.instant.is_some() && !this.dae.problem.fields[row].storage.is_none();
                (leading.field, if is_held { 0.0 } else { share * leading.whole })
            };
            this.dae.damping = leading.iter().enumerate().filter(|_| share > 0.0).map(damping).collect();
            this.dae.anchor = anchor.to_vec();
            let outcome = this.run(tools, Way::Damped, goal, x);
            (this.dae.damping, this.dae.anchor) = Default::default();
            match outcome {
                Err(Error::Solver { .. } | Error::Invalid { .. }) => Ok(false),
                outcome => outcome,
            }
        };
        let (mut share, mut successes) = (DAMPING[0], 0usize);
        for _ in 0..MOST_STAGES {
            let has_converged = converges(self, share, ROUGH, &anchor, x)?;
            log::debug!(
                "a stage with a damping of {share:.1e} {}",
                if has_converged { "converges" } else { "fails" }
            );
            share *= DAMPING_AFTER[usize::from(!has_converged)];
            if has_converged {
                copy(&mut anchor, x);
                successes += 1;
                if (successes.is_multiple_of(STAGES_BETWEEN_TRIES) || share < DAMPING[1])
                    && converges(self, 0.0, goal, &anchor, x)?
                {
                    return self.has_drifted(tools, &mut guess, x).map(|has_drifted| !has_drifted);
                }
            }
            if !(DAMPING[1]..DAMPING[1].recip()).contains(&share) {
                break;
            }
            copy(x, &anchor);
        }
        self.preconditioner.discard();
        Ok(false)
    }

    /// Whether `x` is far larger than the first `guess`, with no far smaller residual. Along a null space the stages can drift to a
    /// state so large that any residual passes for its round-off.
    fn has_drifted(&mut self, tools: &mut Tools<'_>, guess: &mut [f64], x: &mut [f64]) -> Result<bool> {
        let layout = self.dae.linearisation.layout.clone();
        let has_grown =
            |component| LEAST_REDUCTION * layout.magnitude(x, component) > layout.magnitude(guess, component);
        let Some(newton) = self.newton.as_ref().filter(|_| (0..layout.components()).any(has_grown)) else {
            return Ok(false);
        };
        let mut residual = layout.zeros();
        let mut norm_at = |state: &mut [f64]| {
            let outcome = self.dae.residual(tools.terms, state, &mut residual);
            outcome.map(|()| newton.scales.dot(&residual, &residual).sqrt())
        };
        // The terms are left at `x`.
        Ok(LEAST_REDUCTION * norm_at(guess)? < norm_at(x)?)
    }
}
