//! Backward differentiation with step and order control.

use super::adaptive::{Adaptive, Advice, Trial, ideal_ratio};
use super::backward::{Backward, HIGHEST_ORDER, RUNG_SLACK};
use super::{Scheme, System};
use crate::archive::{Archive, Keep, keep_fields};
use crate::error::Result;

/// How often the cost of an explicit source is measured, at the price of one more solve.
const STEPS_BETWEEN_PROBES: usize = 12;

/// A contraction below this, grown in proportion to the step, needs no close watch.
const FAR_FROM_STIFF: f64 = 0.04;

/// Another order must promise a step this much longer.
const ORDER_BIAS: f64 = 1.1;

/// After the highest order has proved unstable, it waits this many steps times 2 for each such setback.
const FIRST_BAR: usize = 10;

/// An error below this share of the tolerance says little about which order is best, so the order stays up.
const SMALL_ERROR: f64 = 0.05;

/// A departure below this share of the tolerance may be round-off.
const NEGLIGIBLE_DEPARTURE: f64 = 1e-3;

pub(super) struct Multistep {
    pub formula: Backward,
    pub order: usize,
    /// The order of the last attempt, which a short past may have lowered.
    order_used: usize,
    departure: f64,
    /// Accepted steps since the step size or the order last changed, and that size.
    steady_steps: usize,
    last_step: f64,
    rejections: usize,
    /// How often the highest order has proved unstable, and the steps until it may be tried again.
    setbacks: u32,
    barred_steps: usize,
    /// The last measure of [`Backward::contraction`], and the steps since.
    pub contraction: f64,
    pub probe_age: usize,
    pub probed_step: f64,
    /// Whether higher differences have stopped getting smaller, as they do at a stability limit.
    pub is_rough: bool,
}

impl Multistep {
    pub fn new(system: &System, is_implicit: bool) -> Self {
        Self {
            formula: Backward::new(system, is_implicit),
            order: 1,
            order_used: 1,
            departure: 0.0,
            steady_steps: 0,
            last_step: 0.0,
            rejections: 0,
            setbacks: 0,
            barred_steps: 0,
            contraction: 0.0,
            probe_age: STEPS_BETWEEN_PROBES,
            probed_step: 0.0,
            is_rough: false,
        }
    }

    /// Order 6 shares no factor between steps, and its wedge of stability is too narrow for a stiff source.
    fn highest_order(&self, trial: &Trial<'_>) -> usize {
        let needs_factors = trial.system.solver_costs().1 > 0.0;
        HIGHEST_ORDER - usize::from(self.formula.is_implicit || needs_factors || self.barred_steps > 0)
    }

    /// The errors that the step to `next` would have had at other orders.
    fn errors_at<const K: usize>(trial: &Trial<'_>, orders: [usize; K], next: &[f64]) -> [f64; K] {
        let distances =
            trial.distances(next, orders.map(|order| trial.past.polynomial(order, trial.dt, 0.0)));
        std::array::from_fn(|at| distances[at] * trial.dt / (trial.dt - trial.past.times[orders[at]]))
    }

    fn after_rejection(&mut self, trial: &Trial<'_>, next: &[f64], error: f64) -> f64 {
        (self.rejections, self.steady_steps) = (self.rejections + 1, 0);
        let order = self.order_used.max(1);
        let lower_is_better = order > 1 && Self::errors_at(trial, [order - 1], next)[0] <= error;
        self.is_rough = lower_is_better || !error.is_finite();
        // Repeated failures mean a kink or a jump, which a high order cannot follow.
        self.order = if self.rejections >= 3 { 1 } else { order - usize::from(lower_is_better) };
        ideal_ratio(error, if self.rejections >= 2 { 2 } else { order + 1 })
    }

    /// Picks the order that allows the longest step, and gives that step as a ratio.
    fn choose_order(&mut self, trial: &Trial<'_>, next: &[f64], ratio: f64) -> f64 {
        let order = self.order_used;
        let [lower, higher] = Self::errors_at(trial, [order - 1, (order + 1).min(trial.past.len - 1)], next);
        let own = self.departure * trial.dt / (trial.dt - trial.past.times[order]);
        let (lower, higher) = ((order > 1).then_some(lower), (order + 1 < trial.past.len).then_some(higher));
        let has_stalled = match order {
            HIGHEST_ORDER => lower.is_some_and(|lower| own > 0.7 * lower),
            _ => higher.is_some_and(|higher| higher > 0.7 * own),
        };
        self.is_rough = has_stalled && own > NEGLIGIBLE_DEPARTURE;
        if order == HIGHEST_ORDER && self.is_rough {
            // It has met its stability limit, where its steps would shrink for good, and where order 5 has room.
            (self.order, self.steady_steps, self.is_rough) = (order - 1, 0, false);
            self.setbacks += 1;
            self.barred_steps = FIRST_BAR << self.setbacks.min(20);
            return ratio;
        }
        let may_rise = order < self.highest_order(trial) && !self.is_rough;
        let mut best = (ORDER_BIAS * ideal_ratio(own, order + 1), order, ratio);
        for (other, error) in
            [(order - 1, lower.filter(|_| own > SMALL_ERROR)), (order + 1, higher.filter(|_| may_rise))]
        {
            if let Some(promise) =
                error.map(|error| ideal_ratio(error, other + 1)).filter(|&promise| promise > best.0)
            {
                best = (promise, other, ratio * promise / ideal_ratio(own, order + 1));
            }
        }
        if best.1 != order {
            (self.order, self.steady_steps) = (best.1, 0);
        }
        if best.2.is_nan() { ratio } else { best.2 }
    }
}

impl Adaptive for Multistep {
    fn name(&self) -> &'static str {
        if self.formula.is_implicit { Scheme::Bdf } else { Scheme::Sbdf }.name()
    }

    fn landing_steps(&self) -> Option<f64> {
        Some((RUNG_SLACK / (RUNG_SLACK - 1.0)).ceil())
    }

    fn attempt(&mut self, trial: &mut Trial<'_>, next: &mut [f64]) -> Result<f64> {
        self.order = self.order.min(self.highest_order(trial));
        self.order_used = self.order.min(trial.past.len - 1);
        self.departure = f64::INFINITY;
        if self.formula.step(trial, self.order_used, next)? {
            self.departure = self.formula.departure(trial, next);
        }
        let share = self.formula.error_share(trial, self.order_used);
        if self.formula.is_implicit {
            return Ok(share * self.departure);
        }
        let has_grown = trial.dt > 1.5 * self.last_step;
        // A probe that finds the source far from mattering may wait longer for the next.
        let is_far = self.contraction * trial.dt.max(self.probed_step) < FAR_FROM_STIFF * self.probed_step
            && !self.is_rough;
        let is_due = self.rejections > 0
            || if is_far {
                self.probe_age >= 3 * STEPS_BETWEEN_PROBES
            } else {
                self.probe_age >= STEPS_BETWEEN_PROBES || has_grown
            };
        if is_due && (NEGLIGIBLE_DEPARTURE..f64::INFINITY).contains(&self.departure) {
            (self.contraction, self.probe_age) =
                (self.formula.contraction(trial, self.order_used, next, self.departure), 0);
            self.probed_step = trial.dt;
        }
        // The contraction is the share of the departure that the explicit source got wrong.
        Ok((share + 2.0 * self.contraction.min(1e3)) * self.departure)
    }

    fn review(&mut self, trial: &mut Trial<'_>, next: &[f64], error: f64) -> Advice {
        if error > 1.0 || error.is_nan() {
            return Advice { ratio: self.after_rejection(trial, next, error), may_grow: false };
        }
        let is_same_size = (0.8..1.15).contains(&(trial.dt / self.last_step));
        self.steady_steps = if is_same_size { self.steady_steps + 1 } else { 1 };
        (self.last_step, self.rejections, self.probe_age) = (trial.dt, 0, self.probe_age + 1);

        self.barred_steps = self.barred_steps.saturating_sub(1);
        log::trace!("t = {:e}: order {}, step {:.2e}, error {error:.2}", trial.t, self.order_used, trial.dt);
        let mut ratio = ideal_ratio(error, self.order_used + 1);
        // Beside a single solve, the pass over the past that compares orders is dear.
        let is_settled = self.steady_steps > 6 && !self.is_rough && !self.formula.is_implicit;
        let may_grow = self.steady_steps >= self.order_used.min(3);
        if self.order_used == self.order
            && self.steady_steps.is_multiple_of(if is_settled { 6 } else { self.order_used.clamp(2, 3) })
        {
            ratio = self.choose_order(trial, next, ratio);
        }
        let is_laborious = self.formula.is_implicit
            && self.formula.implicit.as_ref().is_some_and(|implicit| implicit.is_laborious());
        Advice { ratio, may_grow: may_grow && !is_laborious }
    }

    fn restart(&mut self) {
        (self.order, self.steady_steps, self.rejections, self.probe_age) = (1, 0, 0, STEPS_BETWEEN_PROBES);
        self.probed_step = 0.0;
    }
}

impl Keep for Multistep {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: formula, steady_steps, last_step, rejections, setbacks, barred_steps, contraction, probe_age, probed_step, is_rough);
        self.order = archive.count("order", self.order, HIGHEST_ORDER)?;
        Ok(())
    }
}
