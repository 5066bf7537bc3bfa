//! Runs the active scheme, and takes in how it has done.

use super::order::{Attempt, OrderControl};
use super::probe::Probe;
use super::step_size::{Advice, StepSize, ideal_ratio};
use super::switching::{Candidate, Report, Switching};
use super::thresholds::*;

use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;
use crate::ode::{Failure, Form, Implicit, SemiDiscrete};
use crate::ranks::announce;
use crate::scheme::{
    Backward, Exponential, FilteredCorrector, HIGHEST_ORDER, ImplicitRungeKutta, PredictorCorrector,
    RungeKutta, SHARED_FACTOR_SLACK, Scheme, Trial,
};
use crate::text::{Short, Timestamp};

/// The schemes that have an error estimate.
#[derive(Clone, Copy, PartialEq)]
enum Active {
    Rk3,
    Backward(Implicit),
    PredictorCorrector,
    FilteredCorrector,
    Sdirk,
    Exponential,
}

impl Active {
    const ALL: [(Self, Scheme); 7] = [
        (Self::Rk3, Scheme::Rk3),
        (Self::Backward(Implicit::Stiff), Scheme::Sbdf),
        (Self::Backward(Implicit::Full), Scheme::Bdf),
        (Self::PredictorCorrector, Scheme::PredictorCorrector),
        (Self::FilteredCorrector, Scheme::FilteredCorrector),
        (Self::Sdirk, Scheme::Sdirk),
        (Self::Exponential, Scheme::Exponential),
    ];

    fn of(candidate: Candidate) -> Self {
        Self::ALL[candidate as usize].0
    }

    fn candidate(self) -> Candidate {
        match self {
            Self::Backward(Implicit::Full) | Self::Sdirk => Candidate::Bdf,
            Self::Backward(Implicit::Stiff) => Candidate::Sbdf,
            _ => Candidate::Rk3,
        }
    }
}

/// What lies ahead of a step.
#[derive(Clone, Copy)]
pub(crate) struct Horizon {
    /// The longest step that output and the data allow.
    pub longest: f64,
    /// The time left in the run, from the start of the step.
    pub remaining: f64,
}

pub(crate) struct Controller {
    active: Active,
    /// Those that can never be active have no room for a state.
    rk3: RungeKutta,
    backward: Backward,
    corrector: PredictorCorrector,
    filtered: FilteredCorrector,
    sdirk: ImplicitRungeKutta,
    /// It is made from the equations, by whoever asks for it.
    pub exponential: Option<Box<Exponential>>,
    step_size: StepSize,
    order: OrderControl,
    probe: Probe,
    /// The last of a backward formula.
    attempt: Attempt,
    /// Only `auto` has it.
    switching: Option<Switching>,
    changes: usize,
    /// The relative error that a step may make.
    tolerance: f64,
    /// The level at which it logs a change of scheme.
    pub log_level: log::Level,
}

impl Controller {
    /// The states before the current one that `scheme` reads.
    pub fn past_states(scheme: Scheme) -> usize {
        if matches!(scheme, Scheme::Auto | Scheme::Sbdf | Scheme::Bdf) {
            HIGHEST_ORDER
        } else {
            1 + usize::from(scheme == Scheme::Sdirk)
        }
    }

    /// The states that it keeps itself.
    pub fn states(scheme: Scheme) -> usize {
        match scheme {
            Scheme::Rk3 => RungeKutta::STATES,
            Scheme::Sdirk => ImplicitRungeKutta::STATES,
            Scheme::Sbdf | Scheme::Bdf => Backward::STATES,
            Scheme::PredictorCorrector => PredictorCorrector::STATES,
            Scheme::FilteredCorrector => FilteredCorrector::STATES,
            _ => RungeKutta::STATES.max(Backward::STATES),
        }
    }

    /// For a `scheme` with an error estimate, or else for `auto`, on equations with so many `unknowns`.
    pub fn new(scheme: Scheme, ode: &impl SemiDiscrete, unknowns: usize, tolerance: f64) -> Self {
        let asked = Active::ALL.into_iter().find(|&(_, name)| name == scheme).map(|(active, _)| active);
        let switching = asked.is_none().then(|| Switching::new(ode));
        let may_have_waves = asked.is_none() && ode.form() != Form::Split;
        let active = asked.unwrap_or(Active::of(switching.as_ref().map_or(Candidate::Bdf, Switching::first)));
        let len = |is_needed: bool| if is_needed { ode.layout().len() } else { 0 };
        Self {
            active,
            rk3: RungeKutta::new(len(active == Active::Rk3)),
            backward: Backward::default(),
            corrector: PredictorCorrector::new(len(active == Active::PredictorCorrector)),
            filtered: FilteredCorrector::new(len(active == Active::FilteredCorrector)),
            sdirk: ImplicitRungeKutta::new(len(may_have_waves || active == Active::Sdirk)),
            exponential: None,

            step_size: StepSize::new(ode.costs().factor, unknowns),
            order: OrderControl::new(),
            probe: Probe::DUE,
            attempt: Attempt { implicit: Implicit::Full, order: 0, departure: f64::INFINITY },
            switching,
            changes: 0,
            tolerance,
            log_level: log::Level::Info,
        }
    }

    pub fn scheme(&self) -> Scheme {
        Active::ALL
            .into_iter()
            .find(|&(active, _)| active == self.active)
            .map_or(Scheme::Auto, |(_, scheme)| scheme)
    }

    /// The step to take unless a target is near, once there is one.
    pub fn nominal_step(&self) -> Option<f64> {
        Some(self.step_size.nominal).filter(|step| !step.is_nan())
    }

    pub fn set_step(&mut self, step: f64) {
        self.step_size.set(step, self.active != Active::Rk3);
    }

    /// Brings the nominal step within its limits, and gives the step towards a target `distance` away.
    pub fn propose(&mut self, distance: f64, [shortest, longest]: [f64; 2]) -> f64 {
        if !(shortest..=longest).contains(&self.step_size.nominal) {
            self.set_step(self.step_size.nominal.min(longest));
            self.step_size.nominal = self.step_size.nominal.max(shortest);
        }
        // A backward formula spreads the way over as many steps as let it keep its factor.
        let landing_steps = match self.active {
            Active::Backward(_) => (SHARED_FACTOR_SLACK / (SHARED_FACTOR_SLACK - 1.0)).ceil(),
            _ => 2.0,
        };
        self.step_size.towards(distance, landing_steps)
    }

    /// Writes the next state, and gives its error in units of the tolerance. It is accepted if that is at most 1.
    pub fn attempt(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        next: &mut [f64],
    ) -> Result<f64, Failure> {
        let (t, dt, u) = (trial.t, trial.dt, trial.past.current());
        match self.active {
            Active::Rk3 => Ok(self.rk3.attempt(trial, next)?),
            Active::Sdirk => self.sdirk.attempt(trial, next),
            Active::Exponential => {
                Ok(self.exponential.as_mut().expect("it comes with its name").attempt(trial, next)?)
            }
            Active::PredictorCorrector => {
                self.corrector.step(trial.ode, [t, dt], u, next, |_, _, _| {})?;
                Ok(trial.error_of_correction(&self.corrector.v, next))
            }
            Active::FilteredCorrector => {
                self.filtered.step(trial.ode, t, dt, u, next)?;
                Ok(trial.error_of_correction(&self.filtered.v, next))
            }
            Active::Backward(implicit) => {
                let order = self.order.next(trial, implicit);
                self.attempt = Attempt { implicit, order, departure: f64::INFINITY };
                self.backward.step(trial, implicit, order, next)?;
                self.attempt.departure = self.backward.departure(trial, next);
                let mut share = self.backward.error_share(trial, order);
                if implicit == Implicit::Stiff {
                    share +=
                        self.probe.error_share(&mut self.backward, trial, (self.attempt, &self.order), next);
                }
                Ok(share * self.attempt.departure)
            }
        }
    }

    /// Looks back on an attempt, and chooses the next step, order and scheme.
    pub fn review(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        next: &[f64],
        error: f64,
        horizon: Horizon,
    ) {
        let is_accepted = error <= 1.0;
        let mut advice = self.advice(trial, next, error);
        if let Some(switching) = &mut self.switching {
            switching.follow(trial, is_accepted);
            let report = Report {
                running: self.active.candidate(),
                is_sdirk: self.active == Active::Sdirk,
                wanted: advice.ratio * trial.dt,
                order: self.attempt.order,
                departure: self.attempt.departure,
                probe: &self.probe,
                longest: horizon.longest,
                remaining: horizon.remaining,
                tolerance: self.tolerance,
            };
            let t = trial.t + trial.dt;
            let needs_sdirk =
                report.running == Candidate::Bdf && switching.needs_sdirk(trial.nominal, report.is_sdirk);
            match is_accepted.then(|| switching.choose(trial, next, report)) {
                Some(Some((other, f64::INFINITY))) => {
                    self.go_over(other, t, format_args!("the storage has become uneven"))
                }
                Some(Some((other, gain))) => self.go_over(
                    other,
                    t,
                    format_args!(
                        "that promises to be {gain:.1} times as fast as steps of {}",
                        Short(trial.dt)
                    ),
                ),
                Some(None) if needs_sdirk && !report.is_sdirk => self.activate(
                    Scheme::Sdirk,
                    t,
                    format_args!("the equations have waves that are short beside a step"),
                ),
                Some(None) if report.is_sdirk && !needs_sdirk => {
                    self.activate(Scheme::Bdf, t, format_args!("a step resolves all waves"))
                }
                _ => {}
            }
        }
        if self.active == Active::Rk3 {
            let limit = self.switching.as_ref().map(Switching::explicit_limit);

            advice.ratio = advice.ratio.min(limit.unwrap_or(f64::INFINITY) / trial.dt);
        }
        let is_quantised = self.active != Active::Rk3;
        if is_accepted {
            let recent = trial.dt.max(-trial.past.times[1]);
            self.step_size.after_success(
                trial.dt,
                recent,
                horizon.remaining - trial.dt,
                advice,
                is_quantised,
            );
        } else {
            self.step_size.after_rejection(trial.dt, advice, is_quantised);
        }
    }

    fn advice(&mut self, trial: &Trial<'_, impl SemiDiscrete>, next: &[f64], error: f64) -> Advice {
        let is_accepted = error <= 1.0;
        let mut advice = match self.active {
            Active::Rk3 => {
                if is_accepted {
                    self.rk3.accept();
                }
                return Advice { ratio: ideal_ratio(error, RungeKutta::POWER), may_grow: true };
            }
            Active::PredictorCorrector | Active::FilteredCorrector => {
                Advice { ratio: ideal_ratio(error, 2), may_grow: true }
            }
            Active::Exponential => Advice { ratio: ideal_ratio(error, Exponential::POWER), may_grow: true },
            Active::Sdirk => Advice { ratio: ideal_ratio(error, ImplicitRungeKutta::POWER), may_grow: true },
            Active::Backward(_) if is_accepted => {
                self.probe.age += 1;
                self.order.after_success(trial, self.attempt, next, error)
            }
            Active::Backward(_) => self.order.after_rejection(trial, self.attempt, next, error),
        };
        advice.may_grow &= !trial.ode.costs().is_strained;
        advice
    }

    /// For a step that cannot be any shorter: goes over to a scheme that bears more stiffness, if `auto` has one that
    /// is called for, and says so. That is so if the attempt `has_failed`, or is past the limit of `rk3`.
    pub fn stiffen(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, has_failed: bool) -> bool {
        let Some(switching) = &mut self.switching else { return false };
        switching.follow(trial, false);
        let other = match self.active.candidate() {
            Candidate::Rk3 if has_failed || trial.dt > switching.explicit_limit() => {
                switching.cheapest_implicit()
            }
            Candidate::Sbdf if has_failed => Candidate::Bdf,
            _ => return false,
        };
        self.go_over(other, trial.t, format_args!("no step is short enough"));
        true
    }

    /// Whether the source is implicit, or can be made so.
    pub fn can_be_implicit(&self) -> bool {
        self.switching.is_some() || matches!(self.scheme(), Scheme::Bdf | Scheme::Sdirk)
    }

    /// Goes over to `bdf` at time `t`, if this is `auto`.
    pub fn go_implicit(&mut self, t: f64, reason: &str) {
        if self.switching.is_some() && self.active.candidate() != Candidate::Bdf {
            self.go_over(Candidate::Bdf, t, format_args!("{reason}"));
        }
    }

    fn go_over(&mut self, other: Candidate, t: f64, reason: std::fmt::Arguments<'_>) {
        let left = self.active.candidate();
        self.switching.iter_mut().for_each(|switching| switching.change(left, other));
        self.activate([Scheme::Rk3, Scheme::Sbdf, Scheme::Bdf][other as usize], t, reason);
    }

    fn activate(&mut self, other: Scheme, t: f64, reason: std::fmt::Arguments<'_>) {
        let from = self.scheme();
        if !matches!(self.active, Active::Backward(_)) {
            self.order.restart_at(ORDER_AFTER_RK3);
        }
        self.active = Active::ALL
            .into_iter()
            .find(|&(_, scheme)| scheme == other)
            .map_or(self.active, |(active, _)| active);
        // Only one of the two holds memory at a time.
        self.rk3 = RungeKutta::new(0);
        if self.active == Active::Rk3 {
            self.backward = Backward::default();
        }
        (self.probe, self.changes) = (Probe::DUE, self.changes + 1);
        let level = if self.changes <= CHANGES_TO_ANNOUNCE { self.log_level } else { log::Level::Debug };
        announce!(level, "t = {}: from {from} to {}, because {reason}", Timestamp(t), self.scheme());
    }

    /// The share of the last attempt's `error` that stays in the solution, in units of that of a typical step.
    /// The one-step schemes go on from a result of higher order than their estimate. A low order means a kink, where
    /// errors have no common sign.
    pub fn lasting_error(&self, error: f64) -> f64 {
        match self.active {
            Active::Backward(_) if self.attempt.order >= ORDER_AFTER_RK3 => error / TARGET_ERROR,
            Active::Exponential => error / TARGET_ERROR,
            Active::Rk3 | Active::Sdirk => LASTING_SHARE_OF_RK3 * error / TARGET_ERROR,
            _ => 0.0,
        }
    }

    /// Forgets the past, and takes a first step for a state that changes at `speed` in units of the allowed error.
    /// `first_order` is one whose error is about that for a scheme with an estimate of the second derivative.
    pub fn start_over(&mut self, speed: f64, first_order: f64) {
        self.forget();
        let by_speed =
            if matches!(self.active, Active::Backward(_)) { TARGET_ERROR / speed } else { first_order };
        self.set_step(by_speed.min(self.step_size.nominal));
    }

    /// Takes over from the controller of another grid. A general problem that needed solves there does not try `rk3` first.
    pub fn follow_on(&mut self, coarser: &Self) {
        if let Some(switching) = &mut self.switching {
            switching.was_stiff =
                coarser.active != Active::Rk3 && switching.cheapest_implicit() == Candidate::Bdf;
            self.active = Active::of(switching.first());
        }
    }

    /// Says that the state was changed together with its past.
    pub fn forget_slope(&mut self) {
        self.rk3.restart();
    }

    fn forget(&mut self) {
        self.rk3.restart();
        self.order.restart_at(1);
        self.probe = Probe::DUE;
    }

    /// Says that the state was changed from outside.
    pub fn restart(&mut self) {
        self.forget();
        self.step_size.nominal = f64::NAN;
        if let Some(switching) = &mut self.switching {
            switching.restart();
            self.active = Active::of(switching.first());
        }
    }
}

impl Serialise for Controller {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let candidates = Active::ALL.map(|(active, scheme)| (active, scheme.name()));
        if let Some(switching) = &mut self.switching {
            archive.choice("active", &mut self.active, &[&candidates[..3], &candidates[5..6]].concat())?;
            switching.was_stiff = archive.added("was_stiff", switching.was_stiff)?;
            // In format 2, equations that are not split have none of this.
            match switching.serialise(&mut archive.part("switching")) {
                Err(_) if archive.is_loading() => switching.restart(),
                outcome => outcome?,
            }
        }
        serialise!(self, archive: "rk3" => rk3, "step_size" => step_size, "order" => order, "probe" => probe, "changes" => changes);
        Ok(())
    }
}
