//! What step control needs from a scheme.

use super::System;
use super::history::{Combination, Past};
use crate::archive::Keep;
use crate::compute::update_serial;
use crate::error::Result;
use crate::stopwatch::Lap;

/// A step that is being tried.
pub(crate) struct Trial<'a> {
    pub system: &'a mut System,
    pub past: Past<'a>,
    pub t: f64,
    pub dt: f64,
    /// The step that `dt` was cut from in order to land on a given time. Its factor is likely to exist.
    pub rung: f64,
    /// The time left until the end of the run.
    pub remaining: f64,
    /// For each field, the reciprocal of the error that a step may make.
    pub weights: &'a [f64],
    /// Whether too large an error would reject the step.
    pub is_controlled: bool,
}

impl Trial<'_> {
    /// The weighted size of `state` less `other`.
    pub fn distance(&self, state: &[f64], other: Combination<'_>) -> f64 {
        self.distances(state, [other])[0]
    }

    /// The same for several combinations of the same states, which are read from memory only once.
    pub fn distances<const K: usize>(&self, state: &[f64], others: [Combination<'_>; K]) -> [f64; K] {
        let states = 1 + others.iter().map(Combination::states).max().unwrap_or(0);
        let _lap = Lap::start("error estimates", 8 * states * state.len());
        self.system.weighted_maxima(
            self.weights,
            #[inline(always)]
            |which, start, out| {
                others[which].write_part(start, out);
                update_serial(out, [&state[start..]], |other, [own]| own - other);
            },
        )
    }
}

/// What a scheme would like after a step.
#[derive(Clone, Copy)]
pub(crate) struct Advice {
    /// The best next step, as a multiple of the last.
    pub ratio: f64,
    /// False while a multistep scheme still needs steps of the present size.
    pub may_grow: bool,
}

/// The ratio that would bring an `error` of the given order in the step to a safe share of the tolerance.
pub(super) fn ideal_ratio(error: f64, power: usize) -> f64 {
    const TARGET: f64 = 0.45;
    if error.is_nan() { 0.0 } else { (TARGET / error).powf(1.0 / power as f64) }
}

pub(crate) trait Adaptive: Keep + Send {
    fn name(&self) -> &'static str;

    /// Over how many steps it spreads the way to a given time. `None` if it needs no factor, and so no ladder.
    fn landing_steps(&self) -> Option<f64>;

    /// Writes the next state, and gives its error in units of the tolerance. NaN or infinity means failure.
    fn attempt(&mut self, trial: &mut Trial<'_>, next: &mut [f64]) -> Result<f64>;

    /// Looks back on an attempt. It is accepted if `error` is at most 1.
    fn review(&mut self, trial: &mut Trial<'_>, next: &[f64], error: f64) -> Advice;

    /// Says that the state was changed from outside.
    fn restart(&mut self) {}
}
