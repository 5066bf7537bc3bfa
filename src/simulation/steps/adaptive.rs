//! Steps whose size follows their error.

use super::forcing::ForcingWatch;
use super::legs::Step;
use super::progress::Progress;
use super::round_off::RoundOffWatch;
use super::sharp_points::{SharpPoints, fence_poles, trespasses};
use super::singularity::{chatter, singularity};
use crate::archive::serialise;
use crate::archive::{Archive, Serialise};
use crate::compute::{SharedMax, copy, max_magnitude_serial};
use crate::control::{Controller, Horizon};
use crate::error::{Error, Result};
use crate::interrupt::Interrupt;
use crate::ode::{Failure, SemiDiscrete};
use crate::scheme::{Exponential, History, Scheme, Trial};
use crate::simulation::events::{Breaks, EventDetector, Stride};
use crate::simulation::local_dips::LocalDips;
use crate::simulation::schedule::round_off;
use crate::simulation::taken::Taken;
use crate::simulation::tolerance::{self, Slack, Tolerance};
use crate::simulation::{Settings, State};
use crate::system::{Discretisation, Signs};

/// Where data depend on time, a run takes at least this many steps, so as not to stride over an event.
const FEWEST_STEPS: f64 = 16.0;

/// Steps in a row that may be taken at the shortest size whatever their error. A jump in the data needs some.
const MOST_FORCED_STEPS: usize = 5000;

/// The source may change a field by this share in such a step. At a jump it stays far below; at a pole it does not.
const MOST_FORCED_ERROR: f64 = 1e-3;

/// Those steps are counted anew once the step has grown to this many times the shortest.
const RECOVERED: f64 = 1e3;

/// No step is shorter than this share of the run, even where the clock could tell it.
const SHORTEST_SHARE: f64 = 1e-30;

/// Below this share of the time, a step differs noticeably from the one that the clock makes.
const COARSE_CLOCK: f64 = 1e-5;

/// Diffusion forgets the errors of the first moments, so the tolerance starts this much wider. Those moments are at
/// most these shares of the way to the first output, and of the time in which a field diffuses across the grid.
const INITIAL_LENIENCY: f64 = 30.0;
const FORGOTTEN_OF_THE_WAY: f64 = 0.05;
const FORGOTTEN_OF_DIFFUSION: f64 = 0.01;

/// The first step is at most these shares of the explicit stability limit and of the run.
const FIRST_OF_LIMIT: f64 = 0.5;
const FIRST_OF_RUN: f64 = 1e-3;

/// A closure is sampled at least this many times in a run that has an end.
const SAMPLES_IN_A_RUN: f64 = 2e4;

pub(in crate::simulation) struct AdaptiveSteps {
    pub controller: Controller,
    pub tolerance: Tolerance,
    /// A factor on the tolerance, for a stretch whose errors do not count.
    pub least_leniency: f64,
    max_step: f64,
    start: f64,
    /// The time in which every field diffuses across the grid, if all do.
    diffusion_time: Option<f64>,
    /// Whether anything but the solution may change with time.
    has_moving_data: bool,
    /// Whether the run may stop before its end.
    may_stop: bool,
    pub detector: EventDetector,
    pub breaks: Breaks,
    /// For each field, its largest magnitude at either end of the last attempt.
    bounds: Vec<f64>,
    sharp_points: SharpPoints,
    pub local_dips: LocalDips,
    forcing: ForcingWatch,
    round_off: RoundOffWatch,
    /// The present target, and the way to it from the one before.
    leg: (f64, f64),
    pub rejected: usize,
    forced: usize,
    pub progress: Progress,
    interrupt: Interrupt,
}

impl Serialise for AdaptiveSteps {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "controller" => controller, "tolerance" => tolerance, "breaks" => breaks);
        serialise!(self, archive: "sharp_points" => sharp_points, "local_dips" => local_dips, "forcing" => forcing);
        serialise!(self, archive: "leg" => leg, "rejected" => rejected, "forced" => forced, "progress" => progress);
        archive.added("round_off", std::mem::take(&mut self.round_off)).map(|watch| self.round_off = watch)
    }
}

/// Where a step is going.
#[derive(Clone, Copy)]
pub(in crate::simulation) struct Goal {
    /// The time to land on.
    pub target: f64,
    /// The end of the run. Either may be infinite.
    pub end: f64,
}

impl AdaptiveSteps {
    pub fn new(settings: &Settings, ode: &mut Discretisation, exponential: Option<Box<Exponential>>) -> Self {
        let tolerance = Tolerance::new(settings.tolerance.unwrap_or(tolerance::DEFAULT), ode);
        let (start, detector) = (settings.start, EventDetector::new(ode));
        ode.expect_errors(tolerance.local());
        let scheme =
            if exponential.is_some() { Scheme::Exponential } else { settings.scheme.unwrap_or_default() };
        let mut controller = Controller::new(scheme, ode, ode.unknowns(), tolerance.local());
        controller.exponential = exponential;
        Self {
            controller,
            bounds: tolerance.sizes.clone(),
            tolerance,
            least_leniency: 1.0,
            max_step: settings.max_step.unwrap_or(f64::INFINITY),
            start,
            diffusion_time: ode.diffusion_time(),
            has_moving_data: ode.has_moving_data(),
            may_stop: settings.has_condition || settings.until_steady,
            breaks: Breaks::new(&detector, &settings.breaks, start),
            detector,
            sharp_points: SharpPoints::default(),
            local_dips: LocalDips::new(ode),
            forcing: ForcingWatch::default(),
            round_off: RoundOffWatch::new(ode.layout()),
            leg: (start, f64::INFINITY),
            rejected: 0,
            forced: 0,
            progress: Progress::new(start),
            interrupt: settings.interrupt.clone(),
        }
    }

    /// Tries steps until one is good enough, and leaves its result in `next`. Also gives the scheme that took it.
    /// At a break, `state` gets the boundary values from behind it, and `history` is cleared.
    pub fn take(
        &mut self,
        ode: &mut Discretisation,
        state: &mut State,
        (history, signs): (&mut History, &mut Signs),
        goal: Goal,
        next: &mut [f64],
    ) -> Result<(Step, Scheme)> {
        let t = state.time;
        let span = if goal.end.is_finite() {
            goal.end - self.start
        } else {
            (t - self.start).max(self.diffusion_time.unwrap_or(1.0))
        };
        if self.progress.is_stuck(state) {
            next.fill(0.0);
            return Err(singularity(ode, state, next));
        }
        if let Some(sharp) =
            self.sharp_points.unmended.filter(|_| Progress::is_crawling(state, self.rejected, goal.end))
        {
            return Err(chatter(state, sharp, self.controller.can_be_implicit()));
        }
        ode.expect_errors(self.tolerance.local());
        if self.controller.nominal_step().is_none() {
            self.tolerance.start(ode, t, span, &state.values, next);
            if goal.end.is_finite() && !self.may_stop && !self.has_moving_data {
                self.tolerance.foresee_waves(ode, t, goal.end - t, &state.values, next);
            }
            self.choose_first_step(ode, state, span, next)?;
        }
        let shortest = (2.0 * round_off(self.start, t)).max(SHORTEST_SHARE * span);
        let (before_break, [resumed_at, _]) = (self.breaks.last_before(t), self.breaks.window());
        let is_at_break = self.breaks.advance(t, self.controller.nominal_step().unwrap_or(span), shortest);
        self.local_dips.weigh(ode, &state.values, &self.tolerance, self.controller.scheme() != Scheme::Rk3);
        let outcome = ode.within(self.breaks.window(), |ode| {
            if is_at_break {
                copy(next, &state.values);
                if let Err(error) = ode.cross_break(before_break, t, &mut state.values) {
                    copy(&mut state.values, next);
                    self.breaks.retreat(t, resumed_at);
                    return Err(error);
                }
                history.clear();
                self.tolerance.remeasure(ode, &state.values);
                let speed = self.speed(ode, state, span, next).inspect_err(|_| self.controller.restart())?;
                self.controller.start_over(speed, (self.tolerance.local().sqrt() * speed).recip());
            }
            self.find_step(ode, state, (history, signs), goal, [shortest, span], next)
        });
        ode.own_weights.clear();
        outcome
    }

    fn find_step(
        &mut self,
        ode: &mut Discretisation,
        state: &State,
        (history, signs): (&History, &mut Signs),
        goal: Goal,
        [shortest, span]: [f64; 2],
        next: &mut [f64],
    ) -> Result<(Step, Scheme)> {
        let (t, past) = (state.time, history.with(&state.values));
        if self.leg.0 != goal.target {
            self.leg = (goal.target, goal.target - t);
        }
        let (longest, target) =
            (self.longest_step(t, goal, span), self.breaks.before(goal.target).unwrap_or(goal.target));
        let unbroken = span.min(self.breaks.window()[1] - t).max(0.0);
        let horizon = Horizon { longest: self.max_step.min(self.leg.1), remaining: goal.end - t };
        let forgotten = (FORGOTTEN_OF_THE_WAY * (goal.target - self.start))
            .min(FORGOTTEN_OF_DIFFUSION * self.diffusion_time.unwrap_or(0.0));
        let (foresight, mut may_reweigh) = (self.foresight(ode, state, goal, span), true);
        loop {
            let dt = self.controller.propose(target - t, [shortest, longest]);
            let end = if dt == target - t { target } else { t + dt };
            let dt = if dt < COARSE_CLOCK * t.abs() { end - t } else { dt };
            let nominal = self.controller.nominal_step().unwrap_or(dt);
            let leniency =
                (forgotten / (end - self.start)).sqrt().clamp(1.0, INITIAL_LENIENCY).max(self.least_leniency);
            self.tolerance.weigh(dt, shortest, unbroken, Slack { leniency, foresight });
            if fence_poles(ode, &self.detector, state, &self.tolerance.weights) {
                self.controller.go_implicit(t, "the source stops only just before a pole");
            }
            let mut trial = Trial { ode, past, t, dt, nominal, weights: &self.tolerance.weights };
            if nominal <= shortest {
                self.controller.stiffen(&mut trial, false);
            }

            let scheme = self.controller.scheme();
            let (mut error, failure) = attempt(&mut self.controller, signs, &mut trial, next)?;
            // Neither an attempt that was cut short nor its failure says anything of the step.
            self.interrupt.outcome()?;
            if error.is_finite()
                && self.measures_round_off(ode, history, &state.values, [t, dt, nominal], error, next)
            {
                continue;
            }
            let mut trial = Trial { ode, past, t, dt, nominal, weights: &self.tolerance.weights };
            let outlook = [error.is_finite(), self.controller.can_be_implicit()];
            if (error > 1.0 || error.is_nan())
                && self.detector.watches_fields()
                && self.sharp_points.after_rejection(trial.ode, state, trial.weights, outlook)
            {
                self.controller.go_implicit(t, "a switch or a root in the data attracts the solution");
                self.rejected += 1;
                continue;
            }
            if nominal <= shortest && (error > 1.0 || error.is_nan()) {
                (self.forced, may_reweigh) = (self.forced + 1, false);
                let local = self.tolerance.local()
                    / self.tolerance.amplifications.iter().copied().fold(1.0, f64::max);
                let is_tolerable = error.is_finite()
                    && (source_change(&mut trial, next) * local <= MOST_FORCED_ERROR
                        || self.breaks.cramped_gap(shortest).is_some());
                if self.forced > MOST_FORCED_STEPS || !is_tolerable {
                    self.forced = 0;
                    if self.controller.stiffen(&mut trial, true) {
                        continue;
                    }
                    return Err(match failure {
                        Some(Failure::Other(error)) => error,
                        _ => singularity(ode, state, next),
                    });
                }
                error = 1.0;
            }

            // An error grows by the amplification at the step's end, which may turn the verdict either way.
            if may_reweigh && error.is_finite() && self.reweigh(ode.data_time(end), next, error) {
                (may_reweigh, self.rejected) = (false, self.rejected + 1);
                continue;
            }
            may_reweigh = true;
            if error <= 1.0 {
                self.tolerance.measure(ode, next, &mut self.bounds);
                let waking = self.tolerance.waking_step(ode, ode.data_time(end), next);
                if nominal.min(dt) > shortest.max(waking) {
                    self.controller.set_step((waking / 2.0).max(dt / RECOVERED));
                    self.rejected += 1;
                    continue;
                }
                let stride = Stride {
                    times: [t, end].map(|time| ode.data_time(time)),
                    states: [&state.values, next],
                    sizes: &self.bounds,
                    weights: &self.tolerance.weights,
                    sampling: (goal.end - self.start) / SAMPLES_IN_A_RUN,
                };
                if nominal.min(dt) > shortest && self.detector.hiding(&stride).is_some() {
                    self.controller.set_step(dt * self.detector.smooth_share(&stride, shortest / dt));
                    self.rejected += 1;
                    continue;
                }
            }
            let lasting_error = self.controller.lasting_error(error);
            let mut trial = Trial { ode, past, t, dt, nominal, weights: &self.tolerance.weights };
            self.controller.review(&mut trial, next, error, horizon);
            if error <= 1.0 {
                self.forced = if nominal > RECOVERED * shortest { 0 } else { self.forced };
                let (is_unwatched, is_at_limit) = (goal.target.is_infinite(), nominal < RECOVERED * shortest);
                let taken = Taken {
                    t: end,
                    dt,
                    elapsed: end - self.start,
                    before: &state.values,
                    u: next,
                    error: lasting_error,
                    end: goal.end,
                    is_unwatched,
                    is_at_limit,
                };
                self.tolerance.follow(ode, taken);
                self.local_dips.follow(ode, taken, &self.tolerance, scheme != Scheme::Rk3);
                self.forcing.after_success(end, dt, error);
                return Ok((Step { size: dt, end }, scheme));
            }
            self.rejected += 1;
            self.forcing.after_failure(t, dt);
            self.interrupt.check(state.problem.mesh.ranks())?;
        }
    }

    /// Measures the round-off in the attempt from `u` to `next` if that is due, and says so. The attempt must then be made again,
    /// since the controller remembers only its last.
    fn measures_round_off(
        &mut self,
        ode: &mut Discretisation,
        history: &History,
        u: &[f64],
        [t, dt, nominal]: [f64; 3],
        error: f64,
        next: &[f64],
    ) -> bool {
        let Self { controller, tolerance, round_off, .. } = self;
        let is_held = tolerance.round_off.iter().any(|&floor| floor > 0.0);
        if tolerance.weights.len() == 1 || !round_off.is_due(dt, error > 1.0, is_held) {
            return false;
        }
        let (layout, problem) = (ode.layout().clone(), ode.problem.clone());
        let allowed = |field: usize| {
            if problem.evolves(field) && tolerance.size(field) > 0.0 {
                tolerance.local() * tolerance.size(field)
            } else {
                f64::INFINITY
            }
        };
        let floors = round_off.look(&layout, [u, next], allowed, |from, to| {
            controller.forget_slope();
            let mut trial =
                Trial { ode, past: history.with_other(from), t, dt, nominal, weights: &tolerance.weights };
            controller.attempt(&mut trial, to).is_ok_and(f64::is_finite)
        });
        controller.forget_slope();
        log::trace!("t = {t:e}: round-off leaves {floors:?} in a step of {dt:.2e}");
        tolerance.round_off.copy_from_slice(&floors);
        true
    }

    /// Takes the fields' amplifications from the state `u`, and says whether that may change the verdict on an `error`.
    fn reweigh(&mut self, t: f64, u: &[f64], error: f64) -> bool {
        let (mut least, mut most) = (1f64, 1f64);
        for field in 0..self.bounds.len() {
            let now = self.detector.amplification(
                field,
                t,
                u,
                [self.tolerance.size(field), self.tolerance.local()],
            );
            let rise = now / std::mem::replace(&mut self.tolerance.amplifications[field], now);
            (least, most) = (least.min(rise), most.max(rise));
        }
        if error <= 1.0 { error * most > 1.0 } else { error * least <= 1.0 }
    }

    /// How long a field that grows from nothing can count on growing on: not at all if a pulse or a break comes sooner.
    fn foresight(&mut self, ode: &Discretisation, state: &State, goal: Goal, span: f64) -> f64 {
        let Some(foresight) = self.tolerance.wanted_foresight(span) else { return 0.0 };
        (0..self.bounds.len()).for_each(|field| self.bounds[field] = self.tolerance.size(field));
        self.tolerance.weigh(0.0, 0.0, span, Slack { foresight, ..Slack::NONE });
        let ahead = Stride {
            times: [state.time, state.time + foresight].map(|time| ode.data_time(time)),
            states: [&state.values; 2],
            sizes: &self.bounds,
            weights: &self.tolerance.weights,
            sampling: (goal.end - self.start) / SAMPLES_IN_A_RUN,
        };
        let is_calm = self.breaks.before(state.time + foresight).is_none() && self.detector.is_calm(&ahead);
        if is_calm { foresight } else { 0.0 }
    }

    fn longest_step(&self, t: f64, goal: Goal, span: f64) -> f64 {
        if !self.has_moving_data {
            return self.max_step;
        }
        let of_run = if goal.end.is_finite() { span / FEWEST_STEPS } else { f64::INFINITY };
        let by_forcing = self.detector.samples_time().then(|| self.forcing.longest_step(self.start, span, t));
        self.max_step.min(of_run).min(by_forcing.unwrap_or(f64::INFINITY))
    }

    /// How fast the state changes, in units of the error that a step may make.
    fn speed(
        &mut self,
        ode: &mut Discretisation,
        state: &State,
        span: f64,
        spare: &mut [f64],
    ) -> Result<f64> {
        self.tolerance.weigh(0.0, 0.0, span, Slack::NONE);
        ode.rate(state.time, &state.values, spare)?;
        Ok(ode.norm(&self.tolerance.weights, |start, out| out.copy_from_slice(&spare[start..][..out.len()])))
    }

    /// A step over which the state changes by about the root of the tolerance, and that is stable for any scheme.
    fn choose_first_step(
        &mut self,
        ode: &mut Discretisation,
        state: &State,
        span: f64,
        spare: &mut [f64],
    ) -> Result<()> {
        let speed = self.speed(ode, state, span, spare)?;
        let bounds = ode.spectral_bounds(state.time, &state.values);
        // As in `Tolerance::waking_step`, for fields that act on each other.
        let waking = self.tolerance.local().sqrt() / bounds.decay.max(bounds.growth).max(0.0);
        let stable = (FIRST_OF_LIMIT * bounds.explicit_step()).min(if self.tolerance.has_dormant_field() {
            waking
        } else {
            f64::INFINITY
        });
        self.controller
            .set_step((self.tolerance.local().sqrt() * speed).recip().min(stable).min(FIRST_OF_RUN * span));
        Ok(())
    }
}

/// The error of a step, which is infinite if it has failed or has left the states that the equations allow, and the failure.
fn attempt(
    controller: &mut Controller,
    signs: &mut Signs,
    trial: &mut Trial<'_, Discretisation>,
    next: &mut [f64],
) -> Result<(f64, Option<Failure>)> {
    let error = match controller.attempt(trial, next) {
        Ok(error) => error,
        Err(Failure::Other(error)) if !matches!(error, Error::Solver { .. } | Error::Invalid { .. }) => {
            return Err(error);
        }
        Err(failure) => return Ok((f64::INFINITY, Some(failure))),
    };
    let (end, states) = (trial.t + trial.dt, [trial.past.current(), &*next]);
    let is_barred = error <= 1.0
        && (trespasses(trial.ode, next, trial.weights)
            || (controller.scheme() == Scheme::Bdf
                && signs.is_on_false_branch(trial.ode, end, states, trial.weights)));
    Ok((if is_barred { f64::INFINITY } else { error }, None))
}

/// The weighted change that the source at `next` makes over the step.
fn source_change(trial: &mut Trial<'_, Discretisation>, next: &[f64]) -> f64 {
    let largest = SharedMax::default();
    trial.ode.explicit_part(trial.t + trial.dt, next, [], |piece, []| {
        largest.raise(trial.weights[piece.component] * max_magnitude_serial(piece.g.iter().copied()));
    });
    trial.dt * trial.ode.layout().slab.ranks.max(largest.take())
}
