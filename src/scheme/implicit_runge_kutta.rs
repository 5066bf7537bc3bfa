//! The singly diagonally implicit pair of orders 4 and 3 in Hairer and Wanner, *Solving Ordinary Differential
//! Equations II*, table IV.6.5.
//!
//! It is L-stable, so waves and dispersion set no limit. Its last stage is its result, so it takes any storage.

use super::Trial;
use crate::compute::{copy, from, update, update_serial};
use crate::memory;
use crate::ode::{Failure, Form, SemiDiscrete, Stage};

const STAGES: usize = 5;
const DIAGONAL: f64 = 0.25;
const TIMES: [f64; STAGES] = [0.25, 0.75, 0.55, 0.5, 1.0];
const BELOW_DIAGONAL: [&[f64]; STAGES] = [
    &[],
    &[0.5],
    &[17.0 / 50.0, -1.0 / 25.0],
    &[371.0 / 1360.0, -137.0 / 2720.0, 15.0 / 544.0],
    &[25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0],
];
/// The weights of the result less those of the embedded one.
const ERROR: [f64; STAGES] = [-3.0 / 16.0, -27.0 / 32.0, 25.0 / 32.0, 0.0, 0.25];
/// A guess at each increment from the earlier ones, by a straight line in time.
const GUESS: [&[f64]; STAGES] = [&[], &[1.0], &[0.4, 0.6], &[0.5, 0.5], &[-0.5, 1.5]];

pub(crate) struct ImplicitRungeKutta {
    /// The step times the slope at each stage: of the state, and of the storage that is in conservative form.
    increments: [Vec<f64>; STAGES],
    stored_increments: [Vec<f64>; STAGES],
    guess: Vec<f64>,
    stored: Vec<f64>,
}

impl ImplicitRungeKutta {
    pub const STATES: usize = STAGES + 1;
    pub const STAGES: usize = STAGES;
    /// The power of the step in its error estimate.
    pub const POWER: usize = 4;

    pub fn new(len: usize) -> Self {
        let [guess, increments @ ..] = [(); STAGES + 1].map(|()| memory::zeros(len));
        Self { increments, stored_increments: Default::default(), guess, stored: Vec::new() }
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        copy(&mut self.guess, u);
        self.take_stages(ode, [t, dt], u, None, next)
    }

    /// Takes a step, and gives its error in units of the tolerance.
    pub fn attempt(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        next: &mut [f64],
    ) -> Result<f64, Failure> {
        trial.past.polynomial((trial.past.len - 1).min(2), TIMES[0] * trial.dt, 0.0).write(&mut self.guess);
        self.take_stages(trial.ode, [trial.t, trial.dt], trial.past.current(), Some(trial.weights), next)?;
        let increments = self.increments.each_ref().map(|increment| &increment[..]);
        Ok(trial.ode.norm(
            trial.weights,
            #[inline(always)]
            |start, out| {
                update_serial(out, from(increments, start), |_, all| {
                    (0..STAGES).map(|at| ERROR[at] * all[at]).sum()
                })
            },
        ))
    }

    /// The guess for the first stage is in place.
    fn take_stages(
        &mut self,
        ode: &mut impl SemiDiscrete,
        [t, dt]: [f64; 2],
        u: &[f64],
        weights: Option<&[f64]>,
        next: &mut [f64],
    ) -> Result<(), Failure> {
        let is_conservative = ode.form() == Form::Conservative;
        for stage in 0..STAGES {
            let (time, (earlier, [own, ..])) = (t + TIMES[stage] * dt, self.increments.split_at_mut(stage))
            else {
                break;
            };
            copy(next, u);
            add_weighted(next, 1.0, BELOW_DIAGONAL[stage], earlier);
            copy(own, next);
            if stage > 0 {
                copy(&mut self.guess, next);
                add_weighted(&mut self.guess, DIAGONAL, GUESS[stage], earlier);
            }
            if is_conservative {
                self.stored.clear();
                self.stored.resize(u.len(), 0.0);
                ode.add_stored(t, u, 1.0, &mut self.stored)?;
                add_weighted(&mut self.stored, 1.0, BELOW_DIAGONAL[stage], &self.stored_increments);
            }
            let stored = is_conservative.then_some(&self.stored[..]);
            ode.solve(Stage { stored, weights, ..Stage::full(time, DIAGONAL * dt, &self.guess) }, next)?;
            update(own, [next], |origin, [solution]| (solution - origin) / DIAGONAL);
            if is_conservative {
                let own = &mut self.stored_increments[stage];
                own.resize(u.len(), 0.0);
                update(own, [&self.stored], |_, [origin]| -origin / DIAGONAL);
                ode.add_stored(time, next, DIAGONAL.recip(), own)?;
            }
        }
        Ok(())
    }
}

fn add_weighted(out: &mut [f64], factor: f64, weights: &[f64], states: &[Vec<f64>]) {
    weights
        .iter()
        .zip(states)
        .for_each(|(weight, state)| update(out, [state], |sum, [value]| sum + factor * weight * value));
}
