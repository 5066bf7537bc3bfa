//! The size of each unknown, for the steps of differences. One without a time derivative may be zero or mere
//! round-off, so what its equation reads gives it a least size.

use super::unknowns::Unknowns;
use crate::archive::keep;
use crate::linear::coupled::Fit;

/// An unknown counts as at least this share of what would balance the other terms of its equation at one node.
const SHARE_OF_BALANCE: f64 = 0.01;

/// What its scale is multiplied by if its equation shows no response at all.
const GROWTH_IF_UNSEEN: f64 = 1e6;

/// The round-off of a sum of a few terms, as a share of them.
const ROUND_OFF: f64 = 100.0 * f64::EPSILON;

/// A matrix is probed again once a scale has changed by this factor.
const MOST_DRIFT: f64 = 100.0;

pub(super) struct Scales {
    least: Vec<f64>,
    /// For each unknown, the error that round-off in the other terms of its equation can cause.
    pub noise: Vec<f64>,
    /// For each equation, the size of the terms in the other unknowns.
    pub others: Vec<f64>,
}

keep! { Scales { "least" => least, "noise" => noise, "others" => others } }

impl Scales {
    pub fn new(size: usize) -> Self {
        Self { least: vec![0.0; size], noise: vec![0.0; size], others: vec![0.0; size] }
    }

    /// The scale of an `unknown` whose largest magnitude is `size`.
    pub fn of(&self, unknown: usize, size: f64) -> f64 {
        Some(size.max(self.least[unknown])).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    }

    pub fn of_state(&self, unknowns: &Unknowns, state: &[f64]) -> Vec<f64> {
        (0..unknowns.size())
            .map(|unknown| self.of(unknown, unknowns.layout.magnitude(state, unknown)))
            .collect()
    }

    pub fn have_drifted(then: f64, now: f64) -> bool {
        then.max(now) > MOST_DRIFT * then.min(now)
    }

    /// Takes in a matrix that was probed with these `scales`, at a state with these `rates`. Says whether one of them
    /// was much too small.
    pub fn take_in(&mut self, unknowns: &Unknowns, fit: &Fit, scales: &[f64], rates: &[f64]) -> bool {
        let mut was_too_small = false;
        for row in (0..fit.size).filter(|&row| unknowns.is_algebraic[row]) {
            let responses = |column: usize| fit.responses(fit.of(row, column));
            let others = |wave: usize| {
                (0..fit.size)
                    .filter(|&column| column != row)
                    .map(|column| responses(column)[wave])
                    .sum::<f64>()
            };
            let ([own_long, own_short], residual) = (responses(row), unknowns.layout.magnitude(rates, row));
            self.others[row] = others(0);
            if own_short > 0.0 {
                self.least[row] = SHARE_OF_BALANCE * scales[row] * (others(1) + residual) / own_short;
                self.noise[row] = ROUND_OFF * scales[row] * (others(0) / own_long).max(others(1) / own_short);
            } else if residual > 0.0 && others(1) == 0.0 {
                self.least[row] = GROWTH_IF_UNSEEN * scales[row];
            }
            was_too_small |= self.least[row] > MOST_DRIFT * scales[row];
        }
        was_too_small
    }
}
