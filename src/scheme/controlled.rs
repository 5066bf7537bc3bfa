//! Step control for the two schemes with a corrector.

use super::adaptive::{Adaptive, Advice, Trial, ideal_ratio};
use super::history::Combination;
use super::{Scheme, System};
use crate::archive::Keep;
use crate::error::Result;

/// A second-order scheme made of a first-order predictor and a correction.
pub(super) trait Corrected: Keep + Send {
    const SCHEME: Scheme;

    fn predict_and_correct(
        &mut self,
        system: &mut System,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()>;

    /// The last state before its correction.
    fn predicted(&self) -> &[f64];
}

/// The correction says nothing about the diffusion flow. This share of the state's departure from a straight line does.
const BEND_SHARE: f64 = 0.02;

/// Both measure the error of a first-order step, which the second-order result stays well below.
const TRUST: f64 = 0.4;

impl<S: Corrected> Adaptive for S {
    fn name(&self) -> &'static str {
        S::SCHEME.name()
    }

    fn landing_steps(&self) -> Option<f64> {
        Some(2.0)
    }

    fn attempt(&mut self, trial: &mut Trial<'_>, next: &mut [f64]) -> Result<f64> {
        let Trial { past, t, dt, .. } = *trial;
        self.predict_and_correct(trial.system, t, dt, past.current(), next)?;
        let degree = (past.len - 1).min(1);
        let bend =
            trial.distance(next, past.polynomial(degree, dt, 0.0)) * 2.0 * dt / (dt - past.times[degree]);
        Ok(TRUST * (trial.distance(next, Combination::of(self.predicted())) + BEND_SHARE * bend))
    }

    fn review(&mut self, _: &mut Trial<'_>, _: &[f64], error: f64) -> Advice {
        Advice { ratio: ideal_ratio(error, 2), may_grow: true }
    }
}
