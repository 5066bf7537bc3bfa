//! One step of a backward differentiation formula, fully implicit (`bdf`) or implicit in the stiff part alone (`sbdf`).
//!
//! It is the form with a fixed leading coefficient (Jackson and Sacks-Davis, ACM Trans. Math. Softw. 6, 1980). With
//! `P` the polynomial through the storage of the last `order + 1` states, the new state `x` obeys
//! `P' + (S(x) - P)/c = D(x) + g`. Since `S(x) - P` is of the size of the local error, any `c` near
//! `dt / (1 + 1/2 + ... + 1/order)` keeps the order. That lets one factor serve several steps and orders.
//!
//! `sbdf` takes `g` at the extrapolated state, much as the semi-implicit formulas of Ascher, Ruuth and Wetton
//! (SIAM J. Numer. Anal. 32, 1995) extrapolate `g` itself.

use super::Trial;
use super::history::Combination;
use super::history::{Past, Serial};
use crate::compute::update;
use crate::error::Result;
use crate::memory;
use crate::ode::{Failure, Form, Implicit, SemiDiscrete, Stage};

pub(crate) const HIGHEST_ORDER: usize = 6;

/// `dt / c` for each order from 1. Orders 4 and 5 share one.
const STEP_OVER_C: [f64; HIGHEST_ORDER] = [1.0, 1.5, 1.85, 2.25, 2.25, 2.45];

/// A step may use the factor of one that is up to this much longer. More would be unstable at order 5, and any at order 6.
pub(crate) const SHARED_FACTOR_SLACK: f64 = 1.07;

/// What an iterative solve may leave of the departure from the prediction, which the next prediction multiplies
/// by up to 2^7. The first step has no prediction, and with fixed steps nothing bounds the departure.
const REDUCTION: f64 = 5e-3;
const FULL_REDUCTION: f64 = 1e-10;

/// Below the highest order, that factor is half as large. Then one more iteration is rarely needed.
const REDUCTION_OF_AN_INCREMENT: f64 = 2.0 * REDUCTION;

/// A contraction is wanted only to within a factor.
const PROBE_REDUCTION: f64 = 0.5;

#[derive(Default)]
pub(crate) struct Backward {
    /// Made when first needed.
    predicted: Vec<f64>,
    /// Empty unless some storage is in conservative form.
    stored: Vec<f64>,
    /// That storage in the states of the past, each with the serial of its state if it does not change with the time.
    storages: Vec<(Option<Serial>, Vec<f64>)>,
    /// Of the last step: its `c`, and its departure if that came with the solution, in place of a stored prediction.
    c: f64,
    departure: Option<f64>,
}

impl Backward {
    pub const STATES: usize = 1;

    /// The `c` of a step of unit length.
    pub fn c_per_step(order: usize) -> f64 {
        STEP_OVER_C[order.max(1) - 1].recip()
    }

    /// The [contraction](Self::contraction) at which `sbdf` of this order lets a mode grow that flips its sign each step.
    ///
    /// For that mode the `j`th backward difference is `2^j`, and `P'` sums them with the harmonic numbers as weights.
    pub fn critical_contraction(order: usize) -> f64 {
        let harmonic = |j: usize| (1..=j).map(|i| (i as f64).recip()).sum::<f64>();
        let (slope, departure) =
            ((1..=order).map(|j| harmonic(j) * f64::from(1 << j)).sum::<f64>(), f64::from(2 << order));
        (departure - Self::c_per_step(order) * slope) / (departure - 1.0)
    }

    /// Takes a step of `order`, which the past must allow. Order 0 is backward Euler from a single state.
    pub fn step(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        implicit: Implicit,
        order: usize,
        next: &mut [f64],
    ) -> Result<(), Failure> {
        let Trial { past, t, dt, nominal, weights, .. } = *trial;
        let shares_factor =
            (1..HIGHEST_ORDER).contains(&order) && (dt..=SHARED_FACTOR_SLACK * dt).contains(&nominal);
        self.c = if shares_factor { nominal } else { dt } / STEP_OVER_C[order.max(1) - 1];
        let weights = Some(weights).filter(|weights| !weights.is_empty());
        let reduction = Some(if order == 0 || weights.is_none() { FULL_REDUCTION } else { REDUCTION });
        let stage = Stage { implicit, reduction, weights, ..Stage::stiff(t + dt, self.c, &[]) };
        let prediction = [0.0, self.c].map(|c| past.polynomial(order, dt, c));
        let is_conservative = trial.ode.form() == Form::Conservative;
        if is_conservative {
            self.write_stored(trial, order)?;
        }
        let stage = Stage { stored: is_conservative.then_some(&self.stored[..]), ..stage };
        self.departure = None;
        // A first step that is accepted departs from the state by no more than an error, so a correction can spare it Newton's method.
        if implicit == Implicit::Stiff && (order > 0 || trial.ode.form() != Form::Split) {
            let reduction = if order < HIGHEST_ORDER { Some(REDUCTION_OF_AN_INCREMENT) } else { reduction };
            self.departure = trial.ode.correct(Stage { reduction, ..stage }, &prediction, next)?;
        }
        if self.departure.is_some() {
            return Ok(());
        }
        memory::provide(&mut self.predicted, next.len());
        Combination::write_both(prediction, [&mut self.predicted, next]);
        // Where the storage is not the state itself, only a correction can leave `g` out.
        let implicit = if trial.ode.form() == Form::Split { implicit } else { Implicit::Full };
        if implicit == Implicit::Stiff {
            trial.ode.add_explicit_part(t + dt, &self.predicted, self.c, next);
        }
        trial.ode.solve(Stage { implicit, guess: &self.predicted, ..stage }, next)
    }

    /// Takes `P - c P'` of the storage that is in conservative form. Differences keep one that is full exactly full.
    fn write_stored(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, order: usize) -> Result<()> {
        let (past, storages) = (trial.past, &mut self.storages);
        let serials = &past.serials[..=order];
        storages.resize_with(storages.len().max(serials.len()), Default::default);
        let is_lasting = !trial.ode.storage_reads_time();
        // What is known goes to its place first, so that nothing overwrites it.
        for (age, serial) in serials.iter().enumerate() {
            if let Some(known) = storages.iter().position(|known| serial.is_some() && known.0 == *serial) {
                storages.swap(age, known);
            }
        }
        for (age, (known, storage)) in storages.iter_mut().enumerate().take(serials.len()) {
            if known.take().is_none_or(|known| Some(known) != serials[age]) {
                memory::provide(storage, past.current().len());
                update(storage, [], |_, []| 0.0);
                trial.ode.add_stored(trial.t + past.times[age], past.states[age], 1.0, storage)?;
            }
            *known = serials[age].filter(|_| is_lasting);
        }
        let states = std::array::from_fn(|age| &storages[age.min(order)].1[..]);
        memory::provide(&mut self.stored, past.current().len());
        Past { states, ..past }.polynomial(order, trial.dt, self.c).write(&mut self.stored);
        Ok(())
    }

    /// The weighted size of the last step's departure from its prediction.
    pub fn departure(&self, trial: &Trial<'_, impl SemiDiscrete>, next: &[f64]) -> f64 {
        self.departure.unwrap_or_else(|| trial.distance(next, Combination::of(&self.predicted)))
    }

    /// The share of the departure that is local error, counted as it enters the global error.
    pub fn error_share(&self, trial: &Trial<'_, impl SemiDiscrete>, order: usize) -> f64 {
        let spans = trial.past.times[..=order].iter().map(|time| trial.dt - time);
        let mismatch = (self.c * spans.map(f64::recip).sum::<f64>() - 1.0).abs() * trial.dt / self.c;
        mismatch.max(trial.error_constant(order))
    }

    /// How far the step to `next` would move if it were taken again with the explicit part at `next`, as a share of
    /// its `departure`. It measures what an explicit source costs, and uses up the prediction.
    pub fn contraction(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        order: usize,
        next: &[f64],
        departure: f64,
    ) -> f64 {
        memory::provide(&mut self.predicted, next.len());
        let (again, rhs) = (&mut self.predicted, trial.past.polynomial(order, trial.dt, self.c));
        let stage = Stage {
            reduction: Some(PROBE_REDUCTION),
            stored: (trial.ode.form() == Form::Conservative).then_some(&self.stored[..]),
            ..Stage::stiff(trial.t + trial.dt, self.c, next)
        };
        let moved =
            match trial.ode.correct(Stage { weights: Some(trial.weights), ..stage }, &(next, rhs), again) {
                Ok(None) if trial.ode.form() != Form::Split => 0.0,
                Ok(None) => {
                    rhs.write(again);
                    trial.ode.add_explicit_part(stage.t, next, self.c, again);
                    trial
                        .ode
                        .solve(stage, again)
                        .map_or(f64::NAN, |()| trial.distance(next, Combination::of(again)))
                }
                outcome => outcome.ok().flatten().unwrap_or(f64::NAN),
            };
        if moved.is_nan() { f64::INFINITY } else { moved / departure }
    }
}
