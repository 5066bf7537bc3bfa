//! One step of a backward differentiation formula, with the source explicit or implicit.
//!
//! With `P` the polynomial through the last `order + 1` states, the new state `x` obeys
//! `P' + (x - P)/c = D(x) + g`. Since `x - P` is of the size of the local error, any `c` near
//! `dt / (1 + 1/2 + ... + 1/order)` keeps the order. That lets one factor serve several steps and orders.

use super::System;
use super::adaptive::Trial;
use super::history::Combination;
use super::implicit::Implicit;
use crate::archive::{Archive, Keep, keep_fields};
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::linear::Accuracy;
use crate::problem::Problem;
use crate::space::Source;

pub(super) const HIGHEST_ORDER: usize = 6;

/// `dt / c` for each order from 1. Orders 4 and 5 share one.
const STEP_OVER_C: [f64; HIGHEST_ORDER] = [1.0, 1.5, 1.85, 2.25, 2.25, 2.45];

/// A step may use the factor of a rung that is up to this much longer. More would be unstable at order 5,
/// and any at order 6.
pub(super) const RUNG_SLACK: f64 = 1.07;

/// What an iterative solve may leave of the departure from the prediction, which the next prediction multiplies
/// by up to 2^7. The first step has no prediction, and with fixed steps nothing bounds the departure.
const REDUCTION: f64 = 5e-3;
const FULL_REDUCTION: f64 = 1e-10;

pub(super) struct Backward {
    problem: Problem,
    predicted: Vec<f64>,

    c: f64,
    /// Made when the source first becomes implicit.
    pub implicit: Option<Implicit>,
    pub is_implicit: bool,
}

impl Backward {
    pub const STATES: usize = 1;

    pub fn new(system: &System, is_implicit: bool) -> Self {
        Self {
            problem: system.problem.clone(),
            predicted: system.zero_state(),
            c: 0.0,
            implicit: None,
            is_implicit,
        }
    }

    /// Takes a step of `order`, which the past must allow. Order 0 is backward Euler from a single state.
    /// False if the iteration for an implicit source did not converge.
    pub fn step(&mut self, trial: &mut Trial<'_>, order: usize, next: &mut [f64]) -> Result<bool> {
        let Trial { past, t, dt, rung, .. } = *trial;
        let is_on_rung = (1..HIGHEST_ORDER).contains(&order) && (dt..=RUNG_SLACK * dt).contains(&rung);
        self.c = if is_on_rung { rung } else { dt } / STEP_OVER_C[order.max(1) - 1];
        let polynomials = [0.0, self.c].map(|c| past.polynomial(order, dt, c));
        if !self.is_implicit {
            let (t, c) = (t + dt, self.c);
            Combination::write_both(polynomials, [&mut self.predicted, next]);
            add_source(&mut trial.system.source, t, c, &self.predicted, next);
            let reduction = if order == 0 || !trial.is_controlled { FULL_REDUCTION } else { REDUCTION };
            return trial
                .system
                .solve_to(t, c, next, Accuracy { guess: Some(&self.predicted), reduction })
                .map(|()| true);
        }
        let implicit = match &mut self.implicit {
            Some(implicit) => implicit,
            none => none.insert(Implicit::new(&self.problem)?),
        };
        Combination::write_both(polynomials, [&mut self.predicted, &mut implicit.rhs]);
        update(next, [&self.predicted], |_, [predicted]| predicted);
        implicit.solve(trial, t + dt, self.c, next)
    }

    /// The weighted size of the last step's departure from its prediction.
    pub fn departure(&self, trial: &Trial<'_>, next: &[f64]) -> f64 {
        trial.distance(next, Combination::of(&self.predicted))
    }

    /// The share of the departure that is local error, counted as it enters the global error.
    pub fn error_share(&self, trial: &Trial<'_>, order: usize) -> f64 {
        let spans = trial.past.times[..=order].iter().map(|time| trial.dt - time);
        let mismatch = (self.c * spans.map(f64::recip).sum::<f64>() - 1.0).abs() * trial.dt / self.c;
        mismatch.max(trial.dt / (trial.dt - trial.past.times[order]))
    }

    /// How far the step to `next` would move if it were taken again with the source at `next`, as a share of
    /// its `departure`. It measures what an explicit source costs, and uses up the prediction.
    pub fn contraction(&mut self, trial: &mut Trial<'_>, order: usize, next: &[f64], departure: f64) -> f64 {
        let mut again = std::mem::take(&mut self.predicted);
        trial.past.polynomial(order, trial.dt, self.c).write(&mut again);
        add_source(&mut trial.system.source, trial.t + trial.dt, self.c, next, &mut again);
        let outcome = trial.system.solve_to(
            trial.t + trial.dt,
            self.c,
            &mut again,
            Accuracy { guess: Some(next), reduction: 0.5 },
        );
        let moved = outcome.map_or(f64::NAN, |()| trial.distance(next, Combination::of(&again)));
        self.predicted = again;
        if moved.is_nan() { f64::INFINITY } else { moved / departure }
    }
}

/// Adds `c g(t, u)` to `out`.
fn add_source(source: &mut Source, t: f64, c: f64, u: &[f64], out: &mut [f64]) {
    source.for_each_block(
        t,
        u,
        [out],
        #[inline(always)]
        |block, [out]| update_serial(out, [block.g], |out, [g]| out + c * g),
    );
}

impl Keep for Backward {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: is_implicit);
        archive.part("implicit").optional(&mut self.implicit, || Implicit::new(&self.problem))
    }
}
