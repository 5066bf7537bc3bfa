//! The order of the backward formulas: that which allows the longest step, judged by the differences of the past
//! (Gear, *Numerical Initial Value Problems in Ordinary Differential Equations*, 1971).

use super::step_size::{Advice, ideal_ratio};
use super::thresholds::*;
use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;
use crate::ode::{Implicit, SemiDiscrete};
use crate::scheme::{HIGHEST_ORDER, Trial};

/// Doublings of a wait past this would outlast any run.
const MOST_SETBACKS: u32 = 20;

pub(super) struct OrderControl {
    order: usize,
    /// Accepted steps since the step size or the order last changed, and that size.
    equal_steps: usize,
    pub last_step: f64,
    /// Those in a row.
    pub rejections: usize,
    /// How often the highest order has proved unstable, and the steps until it may be tried again.
    setbacks: u32,
    barred_steps: usize,
    /// Whether higher differences have stopped getting smaller, as they do at a stability limit.
    pub is_rough: bool,
}

/// What a backward formula reports of an attempt.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub implicit: Implicit,
    pub order: usize,
    /// Its weighted departure from the prediction.
    pub departure: f64,
}

impl OrderControl {
    pub fn new() -> Self {
        Self {
            order: 1,
            equal_steps: 0,
            last_step: 0.0,
            rejections: 0,
            setbacks: 0,
            barred_steps: 0,
            is_rough: false,
        }
    }

    pub fn restart_at(&mut self, order: usize) {
        (self.order, self.equal_steps, self.rejections) = (order, 0, 0);
    }

    /// Order 6 shares no factor between steps, and its wedge of stability is too narrow for a stiff source.
    fn highest(&self, ode: &impl SemiDiscrete, implicit: Implicit) -> usize {
        HIGHEST_ORDER
            - usize::from(implicit == Implicit::Full || ode.costs().factor > 0.0 || self.barred_steps > 0)
    }

    /// The order of the next attempt, which a short past may lower.
    pub fn next(&mut self, trial: &Trial<'_, impl SemiDiscrete>, implicit: Implicit) -> usize {
        self.order = self.order.min(self.highest(trial.ode, implicit));
        self.order.min(trial.past.len - 1)
    }

    pub fn after_rejection(
        &mut self,
        trial: &Trial<'_, impl SemiDiscrete>,
        attempt: Attempt,
        next: &[f64],
        error: f64,
    ) -> Advice {
        (self.rejections, self.equal_steps) = (self.rejections + 1, 0);
        let (order, [suspect, sure]) = (attempt.order.max(1), REJECTIONS_AT_A_KINK);
        let lower_is_better = order > 1 && trial.errors_at([order - 1], next)[0] <= error;
        self.is_rough = lower_is_better || !error.is_finite();
        self.order = if self.rejections >= sure { 1 } else { order - usize::from(lower_is_better) };
        Advice {
            ratio: ideal_ratio(error, if self.rejections >= suspect { 2 } else { order + 1 }),
            may_grow: false,
        }
    }

    pub fn after_success(
        &mut self,
        trial: &Trial<'_, impl SemiDiscrete>,
        attempt: Attempt,
        next: &[f64],
        error: f64,
    ) -> Advice {
        self.equal_steps =
            if EQUAL_STEPS.contains(&(trial.dt / self.last_step)) { self.equal_steps + 1 } else { 1 };
        (self.last_step, self.rejections, self.barred_steps) =
            (trial.dt, 0, self.barred_steps.saturating_sub(1));
        log::trace!("t = {:e}: order {}, step {:.2e}, error {error:.2}", trial.t, attempt.order, trial.dt);

        let ([fewest, most], mut ratio) = (SETTLING_STEPS, ideal_ratio(error, attempt.order + 1));
        let is_settled =
            self.equal_steps > SETTLED_STEPS && !self.is_rough && attempt.implicit == Implicit::Stiff;
        let may_grow = self.equal_steps >= attempt.order.min(most);
        let interval = if is_settled { SETTLED_STEPS } else { attempt.order.clamp(fewest, most) };
        if attempt.order == self.order && self.equal_steps.is_multiple_of(interval) {
            ratio *= self.choose(trial, attempt, next);
        }
        Advice { ratio, may_grow }
    }

    /// Picks the order that allows the longest step, and gives how much longer that is.
    fn choose(&mut self, trial: &Trial<'_, impl SemiDiscrete>, attempt: Attempt, next: &[f64]) -> f64 {
        let order = attempt.order;
        let [lower, higher] = trial.rough_errors_at(
            [order - 1, (order + 1).min(trial.past.len - 1)],
            (order, attempt.departure),
            next,
        );
        let own = attempt.departure * trial.error_constant(order);
        let (lower, higher) = ((order > 1).then_some(lower), (order + 1 < trial.past.len).then_some(higher));
        let has_stopped = || trial.errors_at([0], next)[0] <= (MOTION_OVER_ERROR * own).min(1.0);
        if lower.is_some_and(|lower| own >= STALLED_DIFFERENCE * lower) && has_stopped() {
            // All that moves is the formula's own parasitic solution, which growing steps keep alive above order 1.
            self.restart_at(1);
            return 1.0;
        }
        let has_stalled = match order {
            HIGHEST_ORDER => lower.is_some_and(|lower| own > STALLED_DIFFERENCE * lower),
            _ => higher.is_some_and(|higher| higher > STALLED_DIFFERENCE * own),
        };
        self.is_rough = has_stalled && own > NEGLIGIBLE_DEPARTURE;
        if order == HIGHEST_ORDER && self.is_rough {
            // It has met its stability limit, where its steps would shrink for good, and where order 5 has room.
            (self.order, self.equal_steps, self.is_rough) = (order - 1, 0, false);
            self.setbacks += 1;
            self.barred_steps = HIGHEST_ORDER_BAR << self.setbacks.min(MOST_SETBACKS);
            return 1.0;
        }
        let may_rise = order < self.highest(trial.ode, attempt.implicit) && !self.is_rough;
        let others =
            [(order - 1, lower.filter(|_| own > SMALL_ERROR)), (order + 1, higher.filter(|_| may_rise))];
        let (present, mut gain) = (ideal_ratio(own, order + 1), 1.0);
        for (other, error) in others {
            let promise = error.map_or(0.0, |error| ideal_ratio(error, other + 1) / present);
            if promise > ORDER_BIAS.max(gain) {
                (self.order, self.equal_steps, gain) = (other, 0, promise);
            }
        }
        gain.min(f64::MAX)
    }
}

impl Serialise for OrderControl {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive:
            "equal_steps" => equal_steps,
            "last_step" => last_step,
            "rejections" => rejections,
            "setbacks" => setbacks,
            "barred_steps" => barred_steps,
            "is_rough" => is_rough,
        );
        self.order = archive.count("order", self.order, HIGHEST_ORDER)?.max(1);
        Ok(())
    }
}
