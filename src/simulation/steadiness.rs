//! Tells when a run has become steady.

use super::State;
use super::decay::SHARE_OF_PEAK;
use super::events::{Breaks, EventDetector, Stride};
use super::jitter::{JITTER, write_jittered};
use crate::archive::serialise;
use crate::compute::{copy, update, update_serial};
use crate::error::Result;
use crate::ode::{SemiDiscrete, Stage};
use crate::system::Discretisation;

/// The implicit steps that look for a slower change grow by this factor, up to so many times the run so far.
const LOOK_AHEAD_GROWTH: f64 = 1e4;
const FARTHEST_LOOK_AHEAD: f64 = 1e24;

/// They end before round-off in the source adds up to this share of the tolerance, and before the diffusion matrix
/// has this condition number. A general problem or one with scalars, whose sums no rescaling restores, bears less.
const NOISE_SHARE: f64 = 0.1;
const WORST_CONDITION: [f64; 2] = [1e14, 1e10];

/// In a field without such round-off, a drift by this share of the tolerance counts.
const LEAST_DRIFT: f64 = 0.02;

/// A relative change below this is no change.
const ROUND_OFF: f64 = 1e-13;

/// Where the source cancels the diffusion to this share, a field is the steady state of a source that differs as little.
/// The rest comes from round-off and quadrature, and would move a field whose level is free for ever.
const BALANCE: f64 = 1e-12;

/// Data are searched for an event up to this many times the run so far, in strides that grow by a factor over which a
/// power of the time is smooth.
const FARTHEST_EVENT: f64 = 1e15;
const STRIDE_GROWTH: f64 = 1.25;

/// A run must stay calm while it grows this many times longer.
const CALM_FACTOR: f64 = 4.0;

/// The measure is the change that the present rate would make over the time that has passed. It must stay
/// under the tolerance, and not rise, while that time grows fourfold. A slow drift makes it rise.
pub(super) struct Steadiness {
    tolerance: f64,
    start: f64,
    peaks: Vec<f64>,
    weights: Vec<f64>,
    /// The time from the start until the measure last fell under the tolerance, and its least value since.
    calm_since: Option<(f64, f64)>,
    /// Until something has visibly changed, the time that must pass. A drift can hide in the round-off of short steps.
    least_time: f64,
    /// Whether the last step has ended such a wait with a measure that was rising.
    pub is_creeping: bool,
    /// The times that were declared.
    breaks: Vec<f64>,
}

serialise! { Steadiness { "peaks" => peaks, "calm_since" => calm_since, "least_time" => least_time } }

impl Steadiness {
    pub fn new(tolerance: f64, state: &State, least_time: f64, breaks: &[f64]) -> Self {
        let fields = state.problem.state_layout().components();
        Self {
            tolerance,
            start: state.time,
            peaks: vec![0.0; fields],
            weights: vec![0.0; fields],
            calm_since: None,
            is_creeping: false,
            least_time,
            breaks: breaks.to_vec(),
        }
    }

    /// Takes in a step of `dt` from `before` to `after`, which is at time `t`, in a run that goes on until `end`.
    /// A change below the `round_off` of a field is none.
    pub fn is_reached(
        &mut self,
        ode: &mut Discretisation,
        [t, dt, end]: [f64; 3],
        [before, after]: [&[f64]; 2],
        may_grow: impl Fn(usize) -> bool,
        round_off: impl Fn(usize) -> f64,
    ) -> bool {
        for (field, (weight, peak)) in self.weights.iter_mut().zip(&mut self.peaks).enumerate() {
            if ode.problem.is_following_global(field) {
                continue;
            }
            let size = ode.layout().magnitude(after, field).max(ode.problem.size_of_siblings(after, field));
            *peak = peak.max(size);
            let floor = SHARE_OF_PEAK * *peak;
            let is_returning =
                size < floor && may_grow(field) && size > ode.layout().magnitude(before, field);
            let size = if is_returning { size } else { size.max(floor) };
            *weight = size.max(round_off(field) / self.tolerance).recip().min(f64::MAX);
        }
        let change = ode.norm(&self.weights, |start, out| {
            update_serial(out, [&after[start..], &before[start..]], |_, [after, before]| after - before);
        });
        let elapsed = t - self.start;
        let measure = if change < ROUND_OFF { 0.0 } else { change / dt * elapsed };
        self.is_creeping = false;
        match self.calm_since {
            _ if measure > self.tolerance => (self.calm_since, self.least_time) = (None, 0.0),
            Some((since, least)) if elapsed < (CALM_FACTOR * since).max(self.least_time) => {
                self.calm_since = Some((since, least.min(measure)))
            }
            Some((_, least))
                if (measure <= least || self.is_balanced(ode, t, dt, [before, after]))
                    && self.data_rest(ode, t, end, after).unwrap_or(false) =>
            {
                return true;
            }
            before => {
                self.is_creeping = before.is_some_and(|(_, least)| measure > least);
                self.calm_since = Some((elapsed, measure));
            }
        }
        false
    }

    fn is_balanced(&self, ode: &mut Discretisation, t: f64, dt: f64, [before, after]: [&[f64]; 2]) -> bool {
        let drifts = self.balanced_drifts(ode, t, after);
        let weigh = |(weight, drift): (&f64, f64)| (weight / (dt * drift).max(ROUND_OFF)).min(f64::MAX);
        let weights: Vec<f64> = self.weights.iter().zip(drifts).map(weigh).collect();
        ode.layout().distance([before, after], &weights) <= 1.0
    }

    /// For each field, the relative rate of change that [`BALANCE`] allows.
    fn balanced_drifts(&self, ode: &mut Discretisation, t: f64, u: &[f64]) -> Vec<f64> {
        let mut source = ode.layout().zeros();
        ode.write_explicit_part(t, u, &mut source);
        (0..)
            .zip(&self.weights)
            .map(|(field, weight)| BALANCE * weight * ode.layout().magnitude(&source, field))
            .collect()
    }

    /// Looks for a change that is too slow to have shown by time `t`, with ever longer steps of backward Euler from
    /// `u`. They end in Newton's method for the steady state, but keep conserved sums. Gives the last of their
    /// results, or `None` if one has moved by more than the tolerance.
    pub fn look_ahead(&self, ode: &mut Discretisation, t: f64, u: &[f64]) -> Option<Vec<f64>> {
        let (elapsed, weights) =
            (t - self.start, self.weights.iter().map(|weight| weight / self.tolerance).collect::<Vec<_>>());
        let by_condition =
            WORST_CONDITION[usize::from(!ode.problem.is_plain())] / ode.spectral_bounds(t, u).diffusion;
        let (noises, drifts) = (source_noise(ode, t, u, &weights), self.balanced_drifts(ode, t, u));
        let longest = (FARTHEST_LOOK_AHEAD * elapsed)
            .min(by_condition)
            .min(NOISE_SHARE / noises.iter().copied().fold(0.0, f64::max));
        let (mut reached, mut next, mut c) = (u.to_vec(), u.to_vec(), elapsed);
        while c < longest {
            c = longest.min(LOOK_AHEAD_GROWTH * c);
            copy(&mut next, u);
            let stage = Stage { weights: Some(&weights), ..Stage::full(t, c, &reached) };
            if ode.solve(stage, &mut next).is_err() {
                break;
            }
            // Another field's round-off may end the look before a slow drift has reached the tolerance.
            let strict = |field: usize| {
                let allowed = (c * noises[field] / NOISE_SHARE).clamp(LEAST_DRIFT, 1.0);
                (weights[field] / allowed.max(c * drifts[field] / self.tolerance)).min(f64::MAX)
            };
            if ode.norm(&(0..weights.len()).map(strict).collect::<Vec<_>>(), |start, out| {
                update_serial(out, [&next[start..], &u[start..]], |_, [next, u]| next - u)
            }) > 1.0
            {
                return None;
            }
            std::mem::swap(&mut reached, &mut next);
        }
        Some(reached)
    }

    /// Says that the run is not steady after all.
    pub fn go_on(&mut self) {
        self.calm_since = None;
    }

    /// Whether the data are, at a sample of later times, what they are at `t`.
    fn data_rest(&self, ode: &mut Discretisation, t: f64, end: f64, u: &[f64]) -> Result<bool> {
        const LOOKS: i32 = 24;
        // Neither spacing falls in step with a period of the data.
        const UNEVEN: f64 = 1.1;
        const GROWTH: f64 = 1.7;
        let (mut later, mut rate, mut later_rate, elapsed) =
            (u.to_vec(), ode.layout().zeros(), ode.layout().zeros(), t - self.start);
        ode.rate(t, u, &mut rate)?;
        for look in 1..=if ode.has_moving_data() { LOOKS } else { 0 } {
            let time = if end.is_finite() {
                t + (end - t) * (f64::from(look) / f64::from(LOOKS)).powf(UNEVEN)
            } else {
                t + elapsed * GROWTH.powi(look)
            };
            ode.rate(time, u, &mut later_rate)?;
            ode.settle(time, &mut later)?;
            ode.prescribe(time, &mut later)?;
            update(&mut later_rate, [&rate, &later, u], |later_rate, [rate, later, u]| {
                elapsed * (later_rate - rate) + (later - u)
            });
            if ode.layout().max_norm(&later_rate, |field| self.weights[field]) > self.tolerance {
                return Ok(false);
            }
        }
        Ok(!ode.has_moving_data() || !self.awaits_event(ode, t, end, u))
    }

    /// Whether a break or a pulse lies between those samples.
    fn awaits_event(&self, ode: &Discretisation, t: f64, end: f64, u: &[f64]) -> bool {
        let (mut detector, elapsed) = (EventDetector::new(ode), t - self.start);
        let last = end.min(t + FARTHEST_EVENT * elapsed);
        let weights: Vec<f64> =
            self.weights.iter().map(|weight| (weight / self.tolerance).min(f64::MAX)).collect();
        let later =
            |&time: &f64| (time < last).then(|| last.min(self.start + STRIDE_GROWTH * (time - self.start)));
        let times: Vec<f64> = std::iter::successors(Some(t), later).collect();
        Breaks::new(&detector, &self.breaks, self.start).any_between(t, last)
            || times.windows(2).any(|times| {
                let times = [times[0], times[1]];
                let stride = Stride {
                    times,
                    states: [u; 2],
                    sizes: &self.peaks,
                    weights: &weights,
                    sampling: f64::INFINITY,
                };
                detector.hiding(&stride).is_some()
            })
    }
}

/// How much each field's weighted explicit part changes with round-off in `u`.
fn source_noise(ode: &mut Discretisation, t: f64, u: &[f64], weights: &[f64]) -> Vec<f64> {
    let (layout, mut jittered) = (ode.layout().clone(), u.to_vec());
    write_jittered(&layout, u, JITTER, &mut jittered);
    let mut change = layout.zeros();
    ode.write_explicit_part(t, u, &mut change);
    ode.add_explicit_part(t, &jittered, -1.0, &mut change);
    weights.iter().enumerate().map(|(field, weight)| weight * layout.magnitude(&change, field)).collect()
}
