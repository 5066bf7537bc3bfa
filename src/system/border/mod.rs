//! Solves a stage for the fields and the coupled globals together, by block elimination of the bordered system (Keller,
//! *Numerical solution of bifurcation and nonlinear eigenvalue problems*, 1977).
//!
//! The fields are solved for with the globals held, by whichever solver they have. Their response to each global that
//! drives them is kept from stage to stage, and mended by Broyden's update. Most stages then take one solve.

mod lumped;
mod response;

use std::collections::BTreeSet;

use self::lumped::{Balance, LEAST_SCALE, Lumped, Unsolved};
use self::response::Response;
use super::stage::Precision;
use crate::archive::{Archive, Keep, keep};
use crate::compute::{copy, max_magnitude_serial};
use crate::error::{Error, Result};
use crate::grid::Layout;
use crate::ode::{Failure, Implicit, Stage};
use crate::problem::{Few, Problem, Rule};
use crate::terms::Globals;
use crate::text::Timestamp;

/// The share of a step's error that the last linear correction may be off by.
const SHARE_OF_ERROR: f64 = 0.03;

/// What the doubt of the responses grows by in a stage that does not check them.
const AGEING: f64 = 0.002;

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

/// The fields' side of a stage: from the globals and a guess, it replaces a right-hand side by the solution.
pub(super) trait Fields: FnMut(&[f64], &[f64], &mut [f64]) -> Result<(), Failure> {}

impl<F: FnMut(&[f64], &[f64], &mut [f64]) -> Result<(), Failure>> Fields for F {}

/// Why a stage has no result.
pub(super) enum Trouble {
    /// The equations do not fix all globals.
    Singular,
    /// With the global that is most to blame.
    NoRoot(usize),
    Fields(Failure),
}

impl<T: Into<Failure>> From<T> for Trouble {
    fn from(failure: T) -> Self {
        Self::Fields(failure.into())
    }
}

pub(crate) struct Border {
    problem: Problem,
    /// That of the fields alone.
    layout: Layout,
    lumped: Lumped,
    meters: Globals,

    responses: Vec<Response>,
    /// For each of those: whether the stiff part reads its driver, and whether an integrand does.
    is_read: Vec<[bool; 2]>,
    /// Whether the responses are of a stage for the whole, if there are any; their `c`; and their relative error.
    made_for: Option<bool>,
    c: f64,
    doubt: f64,
    /// Fields: the right-hand side, a correction, and what the next solve should give.
    room: [Vec<f64>; 3],
    /// The solves of the fields in the stage.
    solves: usize,
}

/// A stage in the course of its solution.
struct Work<'a, F> {
    fields: &'a mut F,
    stage: Stage<'a>,
    precision: Precision,
    /// The globals for which the fields were last solved, and what was then measured.
    z: Few<f64>,
    measured: Few<f64>,
}

impl Border {
    /// The states that it keeps, at most.
    pub fn states(problem: &Problem) -> usize {
        let drivers = problem.read_by_terms(&[problem.stiff_functions(), problem.mild_functions()].concat());
        if problem.is_bordered() { 4 + drivers.len() } else { 0 }
    }

    /// Gives the globals of the `state` at the start their first values, which the terms can be made with.
    pub fn new(problem: &Problem, t: f64, state: &mut [f64]) -> Result<Self> {
        let (layout, lumped, count) = (problem.layout(), Lumped::new(problem), problem.globals.len());
        let (u, z) = state.split_at_mut(layout.len());
        lumped.unknowns.iter().for_each(|&number| z[number] = problem.globals[number].initial);
        lumped.set_registers(z);
        let measures =
            problem.globals.iter().filter(|global| global.is_coupled && global.rule.measures_fields());
        let [stiff, mild] =
            [problem.stiff_functions(), problem.mild_functions()].map(|terms| problem.read_by_terms(&terms));
        let integrands: BTreeSet<usize> =
            measures.flat_map(|global| problem.read_by_global(global)).collect();
        let drivers =
            (0..count).filter(|number| [&stiff, &mild, &integrands].iter().any(|read| read.contains(number)));
        let response = |driver: usize| Response {
            fields: if stiff.contains(&driver) || mild.contains(&driver) {
                layout.zeros()
            } else {
                Vec::new()
            },
            measures: vec![0.0; count],
            driver,
        };
        let mut border = Self {
            problem: problem.clone(),
            meters: Globals::coupled(problem)?,

            is_read: drivers
                .clone()
                .map(|driver| [&stiff, &integrands].map(|read| read.contains(&driver)))
                .collect(),
            responses: drivers.map(response).collect(),
            made_for: None,
            c: 0.0,
            doubt: 1.0,
            room: [(); 3].map(|()| layout.zeros()),
            solves: 1,
            layout,
            lumped,
        };
        // Each pass carries a value one link further along a chain.
        for _ in 0..border.lumped.unknowns.len().min(MOST_ITERATIONS[0]) {
            let mut measured = Few::from_slice(z);
            border.meters.measure(t, [u, z], &mut measured)?;
            z.iter_mut()
                .zip(measured)
                .filter(|(_, value)| value.is_finite())
                .for_each(|(z, value)| *z = value);
            border.lumped.substitute(t, z);
            border.lumped.set_registers(z);
        }
        Ok(border)
    }

    /// Takes in the globals of a state that a run has reached.
    pub fn follow(&mut self, z: &[f64]) {
        self.lumped.peaks.iter_mut().zip(z).for_each(|(peak, value)| *peak = peak.max(value.abs()));
    }

    /// Lets the globals without a time derivative follow the fields `u`, as far as those fix them.
    pub fn settle(&mut self, t: f64, u: &[f64], z: &mut [f64]) -> Result<()> {
        for _ in 0..=self.is_read.iter().filter(|[_, by_integrand]| *by_integrand).count() {
            let (base, mut measured) = (Few::from_slice(z), Few::from_slice(z));
            self.lumped.set_registers(z);
            self.meters.measure(t, [u, &base], &mut measured)?;
            let balance = Balance { t, c: 0.0, origin: &base, measured: &measured, base: &base, slopes: &[] };
            if self.lumped.solve(balance, z).is_err() {
                z.copy_from_slice(&measured);
                self.lumped.substitute(t, z);
            }
        }
        Ok(())
    }

    /// The error for globals that cannot be solved for at time `t`.
    pub(super) fn refuse(&self, t: f64, trouble: Trouble) -> Error {
        let what = match trouble {
            Trouble::Fields(failure) => return failure.into(),
            Trouble::Singular => "the equations of the scalars do not fix them all".to_owned(),
            Trouble::NoRoot(number) => {
                format!("Newton's method finds no value for `{}`", self.problem.globals[number].label)
            }
        };
        Error::solver(format!(
            "{what} at t = {}: there may be no solution, or no single one; if there is, give a better first guess as `initial`",
            Timestamp(t)
        ))
    }

    /// As [`SemiDiscrete::solve`](crate::ode::SemiDiscrete::solve). With `c = 0`, the scalars that evolve stay as they are.
    pub(super) fn solve(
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
        (self.c, self.solves, self.doubt) =
            (stage.c, 0, if must_check { 1.0 } else { (self.doubt + AGEING).min(1.0) });
        copy(&mut self.room[0], x);
        self.respond(&mut work, guess, x)?;
        if !self.layout.is_finite(x) {
            // The step has blown up, which the time loop will report.
            return Ok(());
        }
        let outcome = self.iterate(&mut work, must_check, x, globals);
        self.made_for = self.made_for.filter(|_| outcome.is_ok());
        outcome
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

    /// Newton's method for the globals, from the solution `x` of the fields. `globals` has their right-hand side.
    fn iterate(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        must_check: bool,
        x: &mut [f64],
        globals: &mut [f64],
    ) -> Result<(), Trouble> {
        let (origin, Stage { t, c, weights, .. }) = (Few::from_slice(globals), work.stage);
        let insists = !work.precision.can_retreat && weights.is_none();
        let (mut last, mut is_checked, mut worst) = ([f64::INFINITY; 2], false, self.lumped.unknowns[0]);
        let mut was_fresh = false;
        for _ in 0..MOST_ITERATIONS[usize::from(insists)] {
            let is_fresh = self.made_for.is_none();
            if is_fresh {
                self.renew(work, x)?;
                self.doubt = 1.0;
            }
            let slopes: Few<_> =
                self.responses.iter().map(|response| (response.driver, &response.measures[..])).collect();
            globals.copy_from_slice(&work.z);
            let balance =
                Balance { t, c, origin: &origin, measured: &work.measured, base: &work.z, slopes: &slopes };
            let outcome = self.lumped.solve(balance, globals);
            drop(slopes);
            match outcome {
                Ok(()) => {}
                Err(_) if !is_fresh => {
                    self.made_for = None;
                    continue;
                }
                Err(Unsolved::Singular) => return Err(Trouble::Singular),
                Err(Unsolved::NoRoot(number)) => return Err(Trouble::NoRoot(number)),
            }

            let mut changes: Few<f64> = (0..self.responses.len())
                .map(|at| {
                    (self.responses[at].driver, self.moves_fields(at, work.stage) || self.is_read[at][1])
                })
                .map(|(driver, counts)| if counts { globals[driver] - work.z[driver] } else { 0.0 })
                .collect();
            if changes.iter().all(|&change| change == 0.0) {
                return Ok(());
            }
            let scales: Few<f64> = (self.responses.iter().zip(&changes))
                .map(|(response, change)| {
                    self.lumped.scales[response.driver].max(change.abs()).max(LEAST_SCALE)
                })
                .collect();
            let shares: Few<f64> =
                changes.iter().zip(&scales).map(|(change, scale)| change / scale).collect();
            let distance = max_magnitude_serial(shares.iter().copied());
            worst = shares
                .iter()
                .position(|share| share.abs() == distance)
                .map_or(worst, |at| self.responses[at].driver);
            let weights = self.weights(work, x, globals, is_checked);
            let foreseen = self.foresee(work, &changes, x);
            let size = self.size(&weights, [&self.room[2], &foreseen], [x, &work.measured]);
            let is_linear = distance <= work.precision.relative.sqrt();
            let has_stalled = size > STALLED * last[0];
            let is_done = match is_checked {
                false => !must_check && is_linear && self.doubt * size <= SHARE_OF_ERROR,
                true if has_stalled
                    && was_fresh
                    && size * work.precision.relative <= SOLVER_NOISE
                    && is_linear =>
                {
                    true
                }
                true if is_linear => self.doubt * size <= SHARE_OF_ERROR,
                true => size <= SHARE_OF_ERROR && distance <= last[1],
            };
            if is_done {
                copy(x, &self.room[2]);
                return Ok(());
            }
            if has_stalled && !is_fresh {
                (self.made_for, last) = (None, [f64::INFINITY; 2]);
                continue;
            }
            let foreseen =
                self.advance(work, [&mut changes, &mut Few::from_slice(globals)], foreseen, insists, x)?;
            let miss = self.size(&weights, [x, &work.measured], [&self.room[2], &foreseen]);
            let length: f64 =
                changes.iter().zip(&scales).map(|(change, scale)| (change / scale).powi(2)).sum();
            for ((response, change), scale) in self.responses.iter_mut().zip(&changes).zip(&scales) {
                let share = change / scale / length / scale;
                if share.is_normal() {
                    response.learn(share, [x, &work.measured], [&self.room[2], &foreseen]);
                }
            }
            self.doubt = if miss < size { miss / size } else { f64::from(miss != 0.0) };
            (last, is_checked, was_fresh) = ([size, distance], true, is_fresh);
        }
        Err(Trouble::NoRoot(worst))
    }

    /// Writes the fields that these `changes` of the drivers should give to the room, and gives the measurements.
    fn foresee(&mut self, work: &Work<'_, impl Fields>, changes: &[f64], x: &[f64]) -> Few<f64> {
        let mut foreseen = work.measured.clone();
        copy(&mut self.room[2], x);
        for (response, &change) in self.responses.iter().zip(changes).filter(|(_, change)| **change != 0.0) {
            response.add_to(change, &mut self.room[2]);
            foreseen.iter_mut().zip(&response.measures).for_each(|(value, slope)| *value += change * slope);
        }
        foreseen
    }

    /// Solves for the fields `x` with the globals at `target`, or only part of the way there if it `insists` and must.
    /// Gives the measurements that were `foreseen` for the `changes` that it has made.
    fn advance(
        &mut self,
        work: &mut Work<'_, impl Fields>,
        [changes, target]: [&mut Few<f64>; 2],
        mut foreseen: Few<f64>,
        insists: bool,
        x: &mut [f64],
    ) -> Result<Few<f64>, Failure> {
        let (base, measured) = (work.z.clone(), work.measured.clone());
        let mut cuts = if insists { MOST_CUTS } else { 0 };
        if insists {
            copy(&mut self.room[1], x);
        }
        loop {
            work.z.copy_from_slice(target);
            let expected = std::mem::take(&mut self.room[2]);
            let outcome = self.respond(work, &expected, x);
            self.room[2] = expected;
            if outcome.is_ok() || cuts == 0 {
                return outcome.map(|()| foreseen);
            }
            cuts -= 1;
            changes.iter_mut().for_each(|change| *change /= CUT);
            target.iter_mut().zip(&base).for_each(|(target, base)| *target = base + (*target - base) / CUT);
            copy(x, &self.room[1]);
            work.measured.copy_from_slice(&measured);
            foreseen = self.foresee(work, changes, x);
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
                (Some(number), _) => self.lumped.scales[number],
            };
            Some((work.precision.relative * size).recip().min(given.unwrap_or(f64::MAX)))
                .filter(|&weight| weight < LEAST_SCALE.recip())
                .unwrap_or(0.0)
        };
        (0..fields + globals.len()).map(weight).collect()
    }

    /// The weighted distance between two sets of fields, and between the globals that their measurements lead to.
    fn size(&self, weights: &[f64], [a, measured_a]: [&[f64]; 2], [b, measured_b]: [&[f64]; 2]) -> f64 {
        let of_globals = self.lumped.effect_of(|number| measured_a[number] - measured_b[number]);
        let of_globals =
            of_globals.map(|(number, effect)| weights[self.layout.components() + number] * effect);
        max_magnitude_serial(of_globals.chain([self.layout.distance([a, b], weights)]))
    }
}

impl Keep for Border {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive: "made_for" => made_for, "c" => c, "doubt" => doubt);
        self.lumped.peaks.keep(&mut archive.part("peaks"))?;
        self.responses.iter_mut().try_for_each(|response| response.keep(&mut archive.part(response.driver)))
    }
}
