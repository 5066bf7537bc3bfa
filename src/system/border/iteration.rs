//! Newton's method for the globals of one stage, round the solves of its fields.

use super::lumped::{Balance, LEAST_SCALE};
use super::{Border, Fields, Trouble};
use crate::compute::{copy, max_magnitude_serial};
use crate::ode::{Failure, Implicit, Stage};
use crate::problem::{Few, Rule};
use crate::system::stage::Precision;

/// The share of a step's error that the last linear correction may be off by.
const SHARE_OF_ERROR: f64 = 0.03;

/// The doubt of the responses grows by at least this in a stage that does not check them.
const LEAST_AGEING: f64 = 3e-4;

/// A correction that keeps more than this share of the one before calls for new responses.
const STALLED: f64 = 0.5;

/// With new responses, corrections that stall below this share of the fields are the noise of their solver.
const SOLVER_NOISE: f64 = 1e-7;

/// For a stage that can be made shorter, and for one that cannot.
const MOST_ITERATIONS: [usize; 2] = [8, 60];

/// In the second, a correction for which the fields have no solution is cut by this factor, so many times.
const CUT: f64 = 4.0;
const MOST_CUTS: usize = 6;

/// A constraint may rest on a faint response. Until that is this share of a field, the difference that finds it grows by
/// this factor, so many times.
const VISIBLE_CHANGE: f64 = 1e-10;
const STEP_GROWTH: f64 = 1e3;
const MOST_GROWTHS: usize = 6;

/// A stage in the course of its solution.
struct Work<'a, F> {
    fields: &'a mut F,
    stage: Stage<'a>,
    precision: Precision,
    /// The globals for which the fields were last solved, and what was then measured.
    z: Few<f64>,
    measured: Few<f64>,
}

/// A correction of the drivers, with the scale of each.
struct Correction {
    changes: Few<f64>,
    scales: Few<f64>,
}

impl Correction {
    fn shares(&self) -> impl Iterator<Item = f64> {
        self.changes.iter().zip(&self.scales).map(|(change, scale)| change / scale)
    }
}

impl Border {
    /// As [`SemiDiscrete::solve`](crate::ode::SemiDiscrete::solve). With `c = 0`, the scalars that evolve stay as they are.
    pub(in crate::system) fn solve(
        &mut self,
        fields: &mut impl Fields,
        stage: Stage<'_>,
        precision: Precision,
        values: &mut [f64],
    ) -> Result<(), Trouble> {
        let ((x, globals), (guess, z)) =
            (values.split_at_mut(self.layout.len()), stage.guess.split_at(self.layout.len()));
        let mut work = Work { fields, stage, precision, z: z.into(), measured: z.into() };
        let is_whole = stage.implicit == Implicit::Whole;
        let is_driven =
            self.responses.iter().zip(&self.is_read).any(|(_, read)| is_whole || read.contains(&true));
        // Only responses for this very `c` keep conserved sums.
        let must_check = is_driven && (stage.c != self.c || stage.c == 0.0);
        if self.made_for != Some(is_whole) || stage.c == 0.0 || self.c == 0.0 {
            self.made_for = None;
        }
        (self.c, self.solves, self.age) = (stage.c, 0, self.age + 1);
        self.doubt = if must_check { 1.0 } else { (self.doubt + self.ageing).min(1.0) };
        copy(&mut self.room[0], x);
        self.respond(&mut work, guess, x)?;
        let outcome = self.iterate(&mut work, must_check, x, globals);
        self.made_for = self.made_for.filter(|_| outcome.is_ok());
        // A step that has blown up is for the time loop to report.
        outcome.or_else(
            |trouble| if self.solves == 1 && !self.layout.is_finite(x) { Ok(()) } else { Err(trouble) },
        )
    }

    /// Solves for the fields with the globals of the `work`, and measures them.
    fn respond(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        guess: &[f64],
        x: &mut [f64],
    ) -> Result<(), Failure> {
        if self.solves > 0 {
            copy(x, &self.room[0]);
        }
        self.solves += 1;
        (work.fields)(&work.z, guess, x)?;
        Ok(self.meters.measure(work.stage.t, [x, &work.z], &mut work.measured)?)
    }

    fn is_constrained(&self) -> bool {
        self.problem.globals.iter().any(|global| global.rule == Rule::Root)
    }

    /// Whether the fields answer to a driver in this stage.
    fn moves_fields(&self, at: usize, stage: Stage<'_>) -> bool {
        !self.responses[at].fields.is_empty() && (stage.implicit == Implicit::Whole || self.is_read[at][0])
    }

    /// Takes the responses anew by differences, round the solution `x`.
    fn renew(&mut self, work: &mut Work<'_, impl Fields>, x: &[f64]) -> Result<(), Failure> {
        let (base, measured, mut moved) =
            (work.z.clone(), work.measured.clone(), std::mem::take(&mut self.room[1]));
        let drivers = self.responses.len();
        let differentiate = |at: usize| {
            let driver = self.responses[at].driver;
            let size = base[driver].abs().max(self.lumped.peaks[driver]);
            let mut step = work.precision.relative.sqrt() * if size > LEAST_SCALE { size } else { 1.0 };
            work.z.copy_from_slice(&base);
            work.z[driver] += step;
            let moves_fields = self.moves_fields(at, work.stage);
            if moves_fields {
                self.respond(work, x, &mut moved)?;
                for _ in 0..if self.is_constrained() && work.stage.c > 0.0 { MOST_GROWTHS } else { 0 } {
                    let weights: Few<f64> = (0..self.layout.components())
                        .map(|field| self.layout.magnitude(x, field).recip().min(f64::MAX))
                        .collect();
                    if self.layout.distance([&moved, x], &weights) > VISIBLE_CHANGE {
                        break;
                    }
                    step *= STEP_GROWTH;
                    work.z[driver] = base[driver] + step;
                    self.respond(work, x, &mut moved)?;
                }
            } else if self.is_read[at][1] {
                self.lumped.set_registers(&work.z);
                self.meters.measure(work.stage.t, [x, &work.z], &mut work.measured)?;
            }
            let response = &mut self.responses[at];
            [&mut response.fields, &mut response.measures].into_iter().for_each(|slopes| slopes.fill(0.0));
            response.learn(
                &self.layout,
                step.recip(),
                [if moves_fields { &moved } else { x }, &work.measured],
                [x, &measured],
            );
            work.measured.copy_from_slice(&measured);
            Ok(())
        };
        let outcome = (0..drivers).try_for_each(differentiate);
        (work.z, self.room[1], self.made_for) = (base, moved, Some(work.stage.implicit == Implicit::Whole));
        outcome
    }

    /// Goes on from the solution `x` of the fields. `globals` has their right-hand side.
    fn iterate(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        must_check: bool,
        x: &mut [f64],
        globals: &mut [f64],
    ) -> Result<(), Trouble> {
        let (origin, precision) = (Few::from_slice(globals), work.precision.relative);
        let insists = !work.precision.can_retreat && work.stage.weights.is_none();
        let (mut last, mut checks, mut was_fresh) = ([f64::INFINITY; 2], 0, false);
        let mut worst = self.lumped.unknowns[0];
        for _ in 0..MOST_ITERATIONS[usize::from(insists)] {
            let is_fresh = self.made_for.is_none();
            if is_fresh {
                self.renew(work, x)?;
                self.doubt = 1.0;
            }
            let mut correction = match self.correct(work, &origin, globals) {
                Err(_) if !is_fresh => {
                    self.made_for = None;
                    continue;
                }
                outcome => outcome?,
            };
            let distance = max_magnitude_serial(correction.shares());
            if distance == 0.0 {
                return Ok(());
            }
            worst = correction
                .shares()
                .position(|share| share.abs() == distance)
                .map_or(worst, |at| self.responses[at].driver);
            let weights = self.weights(work, x, globals, checks > 0);
            let size = self.size(&weights, &correction.changes);
            let (is_linear, has_stalled) = (distance <= precision.sqrt(), size > STALLED * last[0]);
            let is_noise = has_stalled && was_fresh && size * precision <= SOLVER_NOISE;
            let is_done = match is_linear {
                true => (checks > 0 || !must_check) && (is_noise || self.doubt * size <= SHARE_OF_ERROR),
                false => checks > 0 && (is_noise || (size <= SHARE_OF_ERROR && distance <= last[1])),
            };
            if is_done {
                self.add_responses(&correction.changes, x);
                // A secant leaves nothing of the past in the response to a single driver.
                if checks > 0 && correction.changes.iter().filter(|&&change| change != 0.0).count() == 1 {
                    self.doubt = self.doubt.min(self.ageing);
                }
                return Ok(());
            }
            if has_stalled && !is_fresh {
                (self.made_for, last) = (None, [f64::INFINITY; 2]);
                continue;
            }
            let miss = self.check(work, (&mut correction, globals), &weights, insists, x)?;
            self.doubt = if miss < size { miss / size } else { f64::from(miss != 0.0) };
            if checks == 0 && !must_check {
                self.ageing = (self.doubt / self.age as f64).max(LEAST_AGEING);
            }
            (last, checks, was_fresh, self.age) = ([size, distance], checks + 1, is_fresh, 0);
        }
        Err(Trouble::NoRoot(worst))
    }

    /// Solves for the `globals` as if the fields answered linearly.
    fn correct(
        &mut self,
        work: &Work<'_, impl Fields>,
        origin: &[f64],
        globals: &mut [f64],
    ) -> Result<Correction, Trouble> {
        let slopes: Few<_> =
            self.responses.iter().map(|response| (response.driver, &response.measures[..])).collect();
        let Stage { t, c, .. } = work.stage;
        globals.copy_from_slice(&work.z);
        self.lumped.solve(
            Balance { t, c, origin, measured: &work.measured, base: &work.z, slopes: &slopes },
            globals,
        )?;
        let of_driver = |(at, &(driver, _)): (usize, &(usize, _))| {
            let counts = self.moves_fields(at, work.stage) || self.is_read[at][1];
            let change = if counts { globals[driver] - work.z[driver] } else { 0.0 };
            (change, self.scale(driver).max(change.abs()))
        };
        let (changes, scales) = slopes.iter().enumerate().map(of_driver).unzip();
        Ok(Correction { changes, scales })
    }

    fn scale(&self, global: usize) -> f64 {
        self.lumped.scales[global].max(self.lumped.peaks[global]).max(LEAST_SCALE)
    }

    fn add_responses(&self, changes: &[f64], x: &mut [f64]) {
        let changed = self.responses.iter().zip(changes).filter(|(_, change)| **change != 0.0);
        changed.for_each(|(response, &change)| response.add_to(change, x));
    }

    /// Solves for the fields with the globals at `target`, and mends the responses by Broyden's update. Gives the weighted
    /// error that they had.
    fn check(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        (correction, target): (&mut Correction, &mut [f64]),
        weights: &[f64],
        insists: bool,
        x: &mut [f64],
    ) -> Result<f64, Failure> {
        let measured = work.measured.clone();
        self.advance(work, [&mut correction.changes, target], insists, x)?;
        let foreseen: Few<f64> = (0..measured.len())
            .map(|number| measured[number] + self.shift(number, &correction.changes))
            .collect();
        let length: f64 = correction.shares().map(|share| share * share).sum();
        for ((response, share), scale) in
            self.responses.iter_mut().zip(correction.shares()).zip(&correction.scales)
        {
            let share = share / length / scale;
            if share.is_normal() {
                response.learn(&self.layout, share, [x, &work.measured], [&self.room[2], &foreseen]);
            }
        }
        let of_globals = self.effect(weights, |number| work.measured[number] - foreseen[number]);
        Ok(max_magnitude_serial([of_globals, self.layout.distance([x, &self.room[2]], weights)].into_iter()))
    }

    /// Solves for the fields `x` with the globals at `target`, or only part of the way there if it `insists` and must.
    /// The room gets what the responses foresaw for the `changes` that it has made.
    fn advance(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        [changes, target]: [&mut [f64]; 2],
        insists: bool,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        let (base, mut cuts) = (work.z.clone(), if insists { MOST_CUTS } else { 0 });
        if insists {
            copy(&mut self.room[1], x);
        }
        loop {
            let mut expected = std::mem::take(&mut self.room[2]);
            copy(&mut expected, x);
            self.add_responses(changes, &mut expected);
            work.z.copy_from_slice(target);
            let outcome = self.respond(work, &expected, x);
            self.room[2] = expected;
            if outcome.is_ok() || cuts == 0 {
                return outcome;
            }
            cuts -= 1;
            changes.iter_mut().for_each(|change| *change /= CUT);
            target.iter_mut().zip(&base).for_each(|(target, base)| *target = base + (*target - base) / CUT);
            copy(x, &self.room[1]);
        }
    }

    /// For each component of a state, the reciprocal of the error that it is allowed. Globals without a time derivative
    /// count only until the responses are checked, since they may be all noise.
    fn weights(
        &self,
        work: &Work<'_, impl Fields>,
        x: &[f64],
        globals: &[f64],
        is_checked: bool,
    ) -> Few<f64> {
        let fields = self.layout.components();
        let weight = |component: usize| {
            let given = work
                .stage
                .weights
                .map(|weights| weights[component])
                .filter(|&given| given > 0.0 && given < LEAST_SCALE.recip());
            let size = match (component.checked_sub(fields), given) {
                (None, Some(given)) => return given,
                (None, None) => self.layout.magnitude(x, component),
                (Some(number), _) if self.problem.evolves(component) => globals[number].abs(),
                (Some(_), _) if is_checked => return 0.0,
                (Some(number), _) => self.scale(number),
            };
            Some((work.precision.relative * size).recip().min(given.unwrap_or(f64::MAX)))
                .filter(|&weight| weight < LEAST_SCALE.recip())
                .unwrap_or(0.0)
        };
        (0..fields + globals.len()).map(weight).collect()
    }

    /// How far these `changes` of the drivers move the measurement with this `number`.
    fn shift(&self, number: usize, changes: &[f64]) -> f64 {
        self.responses.iter().zip(changes).map(|(response, change)| change * response.measures[number]).sum()
    }

    /// How far the weighted globals move with a `shift` of each measurement.
    fn effect(&self, weights: &[f64], shift: impl Fn(usize) -> f64) -> f64 {
        max_magnitude_serial(
            self.lumped
                .effect_of(shift)
                .map(|(number, effect)| weights[self.layout.components() + number] * effect),
        )
    }

    /// A bound on the weighted answer of the fields and the globals to these `changes` of the drivers.
    fn size(&self, weights: &[f64], changes: &[f64]) -> f64 {
        let of_field = |field: usize| {
            let answers = self
                .responses
                .iter()
                .zip(changes)
                .map(|(response, change)| change.abs() * response.sizes[field]);
            weights[field] * answers.sum::<f64>()
        };
        let of_globals = self.effect(weights, |number| self.shift(number, changes));
        max_magnitude_serial((0..self.layout.components()).map(of_field).chain([of_globals]))
    }
}
