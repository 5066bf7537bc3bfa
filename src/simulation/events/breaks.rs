//! The times at which data jump or have a kink. Steps land on each, and start afresh behind it.
//!
//! Those of formulas are found by bisection, and others can be declared.

use super::EventDetector;
use crate::archive::serialise;
use crate::problem::{Course, Enclosure, Needs, Region, Scrutiny, SharedFunction, ShortVec};
use crate::simulation::schedule::round_off;
use crate::text::{Short, Timestamp};

/// A search looks this many steps ahead, and is repeated once it has fewer than the second number left.
const STEPS_AHEAD: f64 = 1e6;
const STEPS_IN_HAND: f64 = 100.0;

/// One break takes about 200 enclosures. A search that has taken this many is held up by a switch that only seems to
/// be about to act, as in `t - t < 0`. It is left to the error estimate for so many steps.
const MOST_ENCLOSURES: usize = 2000;
const STEPS_AFTER_GIVING_UP: usize = 100;

/// A kink in a sum with a far larger term changes no digit over a time of fewer than about so many of the shortest steps.
const FAINT_KINK: f64 = 1e6;

/// What lies between two breaks needs room for this many of the shortest steps, or it is off by over a thousandth.
const FEWEST_TICKS: f64 = 1e3;

pub(in crate::simulation) struct Breaks {
    /// In increasing order.
    declared: Vec<f64>,
    formulas: Vec<(SharedFunction, Needs)>,
    x: [Course; 3],
    start: f64,
    /// The time of the data just behind the last break.
    resumed_at: Option<f64>,
    next: Option<f64>,
    /// Without a `next` one: how far there is none, and the steps until the next search.
    clear_until: Option<f64>,
    wait: usize,
    /// Of the first two that are too close for the clock.
    pub warning: Option<String>,
}

serialise! { Breaks { "resumed_at" => resumed_at, "next" => next, "clear_until" => clear_until, "wait" => wait, "warning" => warning } }

impl Breaks {
    pub fn new(detector: &EventDetector, declared: &[f64], start: f64) -> Self {
        let formulas = detector.data.iter().filter(|datum| datum.needs.time && !datum.needs.is_opaque);
        let mut declared = declared.to_vec();
        declared.sort_by(f64::total_cmp);
        Self {
            declared,
            formulas: formulas.map(|datum| (datum.function.clone(), datum.needs.clone())).collect(),
            x: detector.mesh.whole().lines.each_ref().map(|line| Course::resting(line.nodes[0], line.end)),
            start,
            resumed_at: None,
            next: None,
            clear_until: None,
            wait: 0,
            warning: None,
        }
    }

    /// The break to land on, unless that is the same as landing on `target`.
    pub fn before(&self, target: f64) -> Option<f64> {
        self.next.filter(|&next| next + round_off(self.start, next) < target)
    }

    /// The times that the data of a step may be taken at, which keep clear of the round-off in both breaks.
    pub fn window(&self) -> [f64; 2] {
        let from = self.resumed_at.unwrap_or(f64::NEG_INFINITY);
        [from, self.next.map_or(f64::INFINITY, |next| from.max(next - round_off(self.start, next)))]
    }

    /// A time whose data are those of the step that has led to `t`. It keeps clear of a break that is not yet known.
    pub fn last_before(&self, t: f64) -> f64 {
        if self.next.is_some() { t.min(self.window()[1]) } else { t - round_off(self.start, t) }
            .max(self.start)
    }

    /// Makes ready for a step of about `step` from `t`, and says whether that starts at a break. Nothing is told apart
    /// within `shortest`.
    pub fn advance(&mut self, t: f64, step: f64, shortest: f64) -> bool {
        self.wait = self.wait.saturating_sub(1);
        let mut has_passed = false;
        loop {
            let is_due =
                self.wait == 0 && self.clear_until.is_none_or(|until| t + STEPS_IN_HAND * step > until);
            if self.next.is_none() && is_due {
                let from = self.resumed_at.map_or(t, |resumed_at| t.max(resumed_at));
                self.search(from, from + STEPS_AHEAD * step.max(shortest), shortest);
            }
            let Some(next) = self.next.filter(|&next| next <= t + shortest) else { return has_passed };
            if let (Some(gap), None) = (self.cramped_gap(shortest), &self.warning) {
                self.warning = Some(too_close(next, gap));
            }
            (self.resumed_at, self.next, self.clear_until) = (Some(next.max(t) + shortest), None, None);
            has_passed = true;
        }
    }

    /// Takes back the passing of a break at `t`, whose crossing was interrupted. `resumed_at` is the start of the window before.
    pub fn retreat(&mut self, t: f64, resumed_at: f64) {
        (self.resumed_at, self.next) = (Some(resumed_at).filter(|time| time.is_finite()), Some(t));
    }

    /// The time from the last break to the next, if the clock leaves too few steps between them.
    pub fn cramped_gap(&self, shortest: f64) -> Option<f64> {
        Some(self.next? - self.resumed_at? + shortest).filter(|&gap| gap < FEWEST_TICKS * shortest)
    }

    /// Whether a break is known to come between `t` and `end`.
    pub fn any_between(&self, t: f64, end: f64) -> bool {
        let mut budget = MOST_ENCLOSURES;
        self.declared.iter().any(|&time| t < time && time < end)
            || self.first_switch([t, end], round_off(self.start, t), &mut budget).is_some()
    }

    fn search(&mut self, from: f64, to: f64, shortest: f64) {
        let declared =
            self.declared.get(self.declared.partition_point(|&time| time < from)).filter(|&&time| time <= to);
        let mut budget = MOST_ENCLOSURES;
        self.next =
            self.first_switch([from, *declared.unwrap_or(&to)], shortest, &mut budget).or(declared.copied());
        (self.clear_until, self.wait) =
            if budget == 0 { (None, STEPS_AFTER_GIVING_UP) } else { (Some(to), 0) };
    }

    /// The first time at which a formula has switched, to the last digit or to far within `shortest`.
    fn first_switch(&self, [from, to]: [f64; 2], shortest: f64, budget: &mut usize) -> Option<f64> {
        *budget = budget.checked_sub(1)?;
        if !self
            .formulas
            .iter()
            .any(|(function, needs)| self.may_switch(function, needs, Course::moving(from, to)))
        {
            return None;
        }
        let middle = from.midpoint(to);
        if middle <= from || middle >= to || to - from < f64::EPSILON * shortest {
            return Some(to);
        }
        self.first_switch([from, middle], shortest, budget)
            .or_else(|| self.first_switch([middle, to], shortest, budget))
            .or((to - from < FAINT_KINK * shortest).then_some(to))
    }

    fn may_switch(&self, function: &SharedFunction, needs: &Needs, t: Course) -> bool {
        let [values, gradients] = [needs.fields_spanned(), needs.gradients.len()]
            .map(|len| ShortVec::from_elem(Course::UNKNOWN, len));
        let region = Region {
            t,
            x: self.x,
            values: &values,
            gradients: &gradients,
            node: None,
            scrutiny: Scrutiny::Switches,
        };
        let mut results = ShortVec::from_elem(Enclosure::ZERO, function.results());
        function.enclose(&region, &mut results);
        results.iter().any(|result| result.roughness.jump + result.roughness.kink > 0.0)
    }
}

fn too_close(t: f64, gap: f64) -> String {
    format!(
        "the data switch twice within {} at t = {}, which is too brief for the digits of so late a time, so its effect is \
         not known; start the clock near zero, or spread the same amount over a longer time",
        Short(gap),
        Timestamp(t)
    )
}
