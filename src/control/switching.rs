//! The rule by which `auto` moves among `rk3`, `sbdf` and `bdf`: take the scheme that costs least for a unit of time.
//!
//! As in LSODA (Petzold, SIAM J. Sci. Stat. Comput. 4, 1983), each scheme's step is the shorter of what accuracy and
//! what stability allow, and both are estimated for the schemes that are not running. All three read the same past,
//! so a change costs no restart. `sdirk` stands in for `bdf` while a step spans part of a wave's period, where the
//! higher backward formulas are unstable.

use super::probe::Probe;
use super::step_size::ideal_ratio;
use super::thresholds::*;
use crate::archive::serialise;
use crate::ode::{Costs, Form, RK3_REAL_LIMIT, SemiDiscrete, SpectralBounds};
use crate::scheme::ImplicitRungeKutta;
use crate::scheme::{Backward, HIGHEST_ORDER, RungeKutta, Trial};

/// From the one that bears the least stiffness to the one that bears the most.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Candidate {
    Rk3,
    Sbdf,
    Bdf,
}

/// The highest order that every multistep scheme has.
const COMMON_ORDER: usize = HIGHEST_ORDER - 1;

/// How the running scheme has done in an accepted step.
#[derive(Clone, Copy)]
pub(super) struct Report<'a> {
    pub running: Candidate,
    /// Whether that is `bdf`, and `sdirk` stands in for it.
    pub is_sdirk: bool,
    /// The step that its own error estimate would allow.
    pub wanted: f64,
    /// The order of a multistep scheme.
    pub order: usize,
    pub departure: f64,
    pub probe: &'a Probe,
    /// The longest step that output and the data allow, and the time left in the run.
    pub longest: f64,
    pub remaining: f64,
    /// The relative error that a step may make.
    pub tolerance: f64,
}

/// What the running scheme has done since it took over.
#[derive(Default)]
struct Stay {
    steps: usize,
    time: f64,
    cost: f64,
    /// What a unit of time cost in the last step, and in the last step of the scheme before.
    rate: f64,
    rate_to_beat: Option<f64>,
}

serialise! { Stay { "steps" => steps, "time" => time, "cost" => cost, "rate" => rate, "rate_to_beat" => rate_to_beat } }

#[derive(Default)]
pub(super) struct Switching {
    /// Whether every step must solve.
    must_solve: bool,
    /// Whether it has been found too stiff for `rk3` on an earlier, coarser grid.
    pub was_stiff: bool,
    /// Whether a step may leave the source explicit.
    may_split: bool,
    /// As last measured, and the steps since.
    bounds: Option<SpectralBounds>,
    bounds_age: usize,
    stay: Stay,
    /// The comparisons in a row that the running scheme has lost.
    losses: usize,
    /// For each scheme: the steps until it may return, and its trials in a row that have failed.
    barred_steps: [usize; 3],
    setbacks: [u32; 3],
    /// By the last probe of `sbdf`: the `c` at which its contraction would be 1, and what the bounds gave for that.
    probed_limit: Option<(f64, f64)>,
    /// If `rk3` was last seen at a stability limit that the bounds miss: its step, and what the bounds gave.
    hidden_limit: Option<(f64, f64)>,
}

serialise! { Switching {
    "bounds" => bounds,
    "bounds_age" => bounds_age,
    "stay" => stay,
    "losses" => losses,
    "barred_steps" => barred_steps,
    "setbacks" => setbacks,
    "probed_limit" => probed_limit,
    "hidden_limit" => hidden_limit,
} }

impl Switching {
    pub fn new(ode: &impl SemiDiscrete) -> Self {
        Self {
            must_solve: ode.has_algebraic_entries() || ode.form() > Form::Explicit,
            may_split: ode.costs().stiff_stage.is_finite(),
            ..Self::default()
        }
    }

    /// The scheme that a run starts with.
    pub fn first(&self) -> Candidate {
        if self.must_solve || self.was_stiff { self.cheapest_implicit() } else { Candidate::Rk3 }
    }

    pub fn cheapest_implicit(&self) -> Candidate {
        if self.may_split { Candidate::Sbdf } else { Candidate::Bdf }
    }

    /// Whether `sdirk` should stand in for `bdf` at this `step`, given whether it does now.
    pub fn needs_sdirk(&self, step: f64, is_sdirk: bool) -> bool {
        step * self.bounds.unwrap_or_default().oscillation > PHASES_FOR_SDIRK[usize::from(!is_sdirk)]
    }

    /// Counts an attempt, and measures the spectral bounds if that is due.
    pub fn follow(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, is_accepted: bool) {
        self.bounds_age += if is_accepted { 1 } else { STEPS_PER_REJECTION };
        self.may_split = trial.ode.costs().stiff_stage.is_finite();
        let is_cheap = self.bounds.is_none_or(|bounds| bounds.radius == 0.0)
            || self.stay.steps == 0
            || self.bounds_age as f64 * self.stay.cost >= COST_BETWEEN_WAVES * self.stay.steps as f64;
        if self.bounds.is_none() || (self.bounds_age >= STEPS_BETWEEN_BOUNDS && is_cheap) {
            (self.bounds, self.bounds_age) =
                (Some(trial.ode.spectral_bounds(trial.t, trial.past.current())), 0);
        }
    }

    pub fn restart(&mut self) {
        (self.bounds, self.stay, self.losses) = (None, Stay::default(), 0);
    }

    /// The longest step of `rk3`.
    pub fn explicit_limit(&self) -> f64 {
        if self.must_solve { 0.0 } else { EXPLICIT_SAFETY * self.bounds.unwrap_or_default().explicit_step() }
    }

    /// The rule. It gives the scheme to go over to after an accepted step, if there is one, and the gain that is expected.
    pub fn choose(
        &mut self,
        trial: &Trial<'_, impl SemiDiscrete>,
        next: &[f64],
        report: Report<'_>,
    ) -> Option<(Candidate, f64)> {
        if report.running == Candidate::Sbdf && !self.may_split {
            return Some((Candidate::Bdf, f64::INFINITY));
        }
        let cost = step_costs(trial.ode.costs(), report.is_sdirk)[report.running as usize];
        let Stay { steps, time, cost: before, rate_to_beat, .. } = self.stay;
        self.stay = Stay {
            steps: steps + 1,
            time: time + trial.dt,
            cost: before + cost,
            rate: cost / trial.nominal,
            rate_to_beat,
        };
        self.barred_steps = self.barred_steps.map(|steps| steps.saturating_sub(1));
        self.take_in_probe(report);
        let is_due = self.losses > 0
            || self.stay.steps < STEPS_BETWEEN_COMPARISONS
            || self.stay.steps.is_multiple_of(STEPS_BETWEEN_COMPARISONS);
        if !is_due || trial.past.len < STATES_TO_COMPARE || !self.may_leave(trial, report) {
            self.losses = 0;
            return None;
        }
        let rates = self.cost_rates(trial, next, report);
        let allowed = [Candidate::Rk3, Candidate::Sbdf, Candidate::Bdf]
            .into_iter()
            .filter(|&other| self.barred_steps[other as usize] == 0);
        let best = allowed.min_by(|&a, &b| rates[a as usize].total_cmp(&rates[b as usize]))?;
        let gain = rates[report.running as usize] / rates[best as usize];
        self.losses = if gain > WORTHWHILE_GAIN { self.losses + 1 } else { 0 };
        // Only the probe of `sbdf` can tell whether the source must be implicit, so `rk3` goes there first.
        let best = if report.running == Candidate::Rk3 { self.cheapest_implicit() } else { best };
        (self.losses >= AGREEING_COMPARISONS || gain > DECISIVE_GAIN).then_some((best, gain))
    }

    /// Takes in a change. A scheme that has cost more than the one before it has broken its promise, and is barred.
    pub fn change(&mut self, from: Candidate, to: Candidate) {
        let Stay { time, cost, rate, rate_to_beat, .. } = self.stay;
        let setbacks = &mut self.setbacks[from as usize];
        // `sbdf` may have been only the way to `bdf`.
        let was_on_the_way = (from, to) == (Candidate::Sbdf, Candidate::Bdf);
        if !was_on_the_way && rate_to_beat.is_some_and(|rate| cost > rate * time) {
            self.barred_steps[from as usize] = FIRST_BAR * BAR_GROWTH.pow(MOST_BAR_GROWTHS.min(*setbacks));
            *setbacks = setbacks.saturating_add(1);
        } else if !was_on_the_way {
            *setbacks = 0;
        }
        (self.stay, self.losses) = (Stay { rate_to_beat: Some(rate), ..Stay::default() }, 0);
    }

    fn take_in_probe(&mut self, Report { running, probe, .. }: Report<'_>) {
        if running == Candidate::Sbdf && probe.age <= 1 && probe.c > 0.0 {
            self.probed_limit = Some((probe.c / probe.contraction, self.bounded_limit()));
        }
    }

    /// Like the first part of `probed_limit`, for the contraction that a middle order bears.
    fn bounded_limit(&self) -> f64 {
        let contraction = Backward::critical_contraction(ORDER_AFTER_RK3);
        self.bounds.unwrap_or_default().contracting_up_to(contraction) / contraction
    }

    /// The longest stable step of `sbdf`. The bounds ignore much of what diffusion damps, so the last probe scales them.
    fn sbdf_limit(&self, order: usize) -> f64 {
        let limit = corrected(self.bounded_limit(), self.probed_limit);
        limit * Backward::critical_contraction(order) / Backward::c_per_step(order)
    }

    fn is_at_limit(&self, trial: &Trial<'_, impl SemiDiscrete>, report: Report<'_>) -> bool {
        match report.running {
            Candidate::Rk3 => {
                report.wanted.min(MOST_GROWTH * trial.nominal) > NEAR_LIMIT * self.explicit_limit()
            }
            Candidate::Sbdf => trial.nominal > NEAR_SOURCE_LIMIT * self.sbdf_limit(report.order.max(1)),
            Candidate::Bdf => false,
        }
    }

    /// False where a comparison is sure to change nothing, or is not wanted yet.
    fn may_leave(&self, trial: &Trial<'_, impl SemiDiscrete>, report: Report<'_>) -> bool {
        let matters = match report.running {
            Candidate::Rk3 if self.barred_steps[self.cheapest_implicit() as usize] > 0 => return false,
            Candidate::Bdf if self.must_solve && !self.may_split => return false,
            Candidate::Rk3 => {
                self.stay.steps >= STEPS_WITHOUT_SOLVES
                    || trial.dt * self.bounds.unwrap_or_default().diffusion
                        > DIFFUSION_MATTERS * RK3_REAL_LIMIT
            }
            Candidate::Sbdf => self.losses > 0 || RK3_COST / self.explicit_limit() < self.stay.rate,
            // It gets time to reach its promise, unless that has cost more than `rk3` would for the rest of the run.
            Candidate::Bdf => {
                let limit = self.explicit_limit();
                self.stay.steps >= STEPS_TO_REACH_PROMISE
                    || (trial.nominal > limit && self.stay.cost * limit > RK3_COST * report.remaining)
            }
        };
        matters || self.is_at_limit(trial, report)
    }

    /// What a unit of time would cost with each scheme.
    fn cost_rates(
        &mut self,
        trial: &Trial<'_, impl SemiDiscrete>,
        next: &[f64],
        report: Report<'_>,
    ) -> [f64; 3] {
        let orders: [usize; COMMON_ORDER] = std::array::from_fn(|at| (at + 1).min(trial.past.len - 1));
        let errors = match report.running == Candidate::Rk3 || report.is_sdirk {
            true => trial.errors_at(orders, next),
            false => trial.rough_errors_at(orders, (report.order, report.departure), next),
        };
        let mut accurate: [f64; COMMON_ORDER] =
            std::array::from_fn(|at| trial.dt * ideal_ratio(errors[at], orders[at] + 1));
        let is_at_limit = self.is_at_limit(trial, report);
        let is_rough = errors[1] > errors[0];
        if report.running == Candidate::Rk3 {
            self.hidden_limit = (is_rough && !is_at_limit).then(|| (trial.nominal, self.explicit_limit()));
        }
        if is_at_limit || is_rough {
            accurate[COMMON_ORDER - 1] =
                accurate[COMMON_ORDER - 1].max(trial.dt * ratio_by_curvature(errors, report.tolerance));
        }
        let of_rk3 = trial.dt * ideal_ratio(RungeKutta::ERROR_BESIDE_BDF2 * errors[1], RungeKutta::POWER);
        let of_sbdf = orders
            .iter()
            .zip(accurate)
            .map(|(&order, step)| step.min(self.sbdf_limit(order)))
            .fold(0.0, f64::max);
        let mut steps = [
            of_rk3.min(corrected(self.explicit_limit(), self.hidden_limit)),
            of_sbdf,
            accurate.into_iter().fold(0.0, f64::max),
        ];
        let costs = trial.ode.costs();
        steps[report.running as usize] = match report.running {
            Candidate::Rk3 => report.wanted.min(self.explicit_limit()),
            Candidate::Sbdf if is_at_limit => trial.nominal,
            Candidate::Bdf if costs.is_strained => trial.nominal,
            _ => report.wanted.max(trial.nominal),
        };

        let factors = if report.running == Candidate::Rk3 && self.may_split {
            EXPECTED_FACTORS * costs.factor * costs.stiff_stage / report.remaining
        } else {
            0.0
        };
        let per_step = step_costs(costs, self.needs_sdirk(steps[Candidate::Bdf as usize], report.is_sdirk));
        let longest = |at: usize| {
            let dearer = (per_step[at] / per_step[report.running as usize]).max(1.0);
            report.longest.min(report.remaining).min(MOST_PROMISE * dearer * trial.nominal)
        };
        let [rk3, sbdf, bdf] = steps.map(|step| step / trial.dt);
        log::trace!(
            "t = {:e}: the schemes promise {rk3:.2}, {sbdf:.2} and {bdf:.2} steps for {per_step:.1?}",
            trial.t
        );
        std::array::from_fn(|at| {
            per_step[at] / steps[at].min(longest(at)) + if at > 0 { factors } else { 0.0 }
        })
    }
}

fn step_costs(costs: Costs, is_sdirk: bool) -> [f64; 3] {
    let stages = if is_sdirk { ImplicitRungeKutta::STAGES as f64 } else { 1.0 };
    [RK3_COST, MULTISTEP_OVERHEAD + costs.stiff_stage, MULTISTEP_OVERHEAD + stages * costs.full_stage]
}

/// A limit by the bounds, scaled by one that was `seen` beside what the bounds gave at that time.
fn corrected(bounded: f64, seen: Option<(f64, f64)>) -> f64 {
    seen.map_or(bounded, |(seen, then)| {
        seen * Some(bounded / then).filter(|change| change.is_normal()).unwrap_or(1.0)
    })
}

/// How much longer a step of the common order could be, by the `errors` of orders 1 and 2 alone.
fn ratio_by_curvature(errors: [f64; COMMON_ORDER], tolerance: f64) -> f64 {
    // A mode that flips its sign has a third difference of twice its second, and a smooth one has next to none.
    let second_difference = (2.0 * errors[0] - 3.0 * errors[1]).max(0.0);
    let rate_times_step = (second_difference * tolerance).sqrt();
    let power = (COMMON_ORDER + 1) as f64;
    GEOMETRIC_DISCOUNT * (TARGET_ERROR * power * tolerance).powf(power.recip()) / rate_times_step
}
