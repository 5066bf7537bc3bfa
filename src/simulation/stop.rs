//! Reasons to end a run before its end time.

use super::State;
use super::schedule::round_off;
use super::tolerance::SHARE_OF_PEAK;
use crate::archive::keep;
use crate::compute::{update, update_serial};
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::scheme::Past;
use crate::system::Discretisation;

/// Why a run stopped before its end time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// Nothing changes any more.
    Steady,
    /// The condition of [`Simulation::stop_when`](super::Simulation::stop_when) holds.
    Condition,
}

impl Stop {
    /// The word for it in results and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Steady => "steady",
            Self::Condition => "condition",
        }
    }
}

pub(super) type Condition<'a> = Box<dyn FnMut(&State) -> Result<bool> + Send + 'a>;

/// The earlier states that locating a condition interpolates from.
pub(super) const PAST_STATES: usize = 4;

/// The share of a step to which it is located.
const LOCATED_TO: f64 = 1e-12;

/// Moves `probe` to the first moment within the last step at which `condition` holds. It holds at the step's end,
/// where `past` begins.
pub(super) fn locate(
    condition: &mut Condition<'_>,
    ode: &mut Discretisation,
    past: Past<'_>,
    probe: &mut State,
) -> Result<()> {
    let (end, mut too_early, mut in_time) = (probe.time, past.times[1], 0.0);
    let mut move_to = |probe: &mut State, offset: f64| {
        past.polynomial((past.len - 1).min(PAST_STATES), offset, 0.0).write(&mut probe.values);
        probe.time = end + offset;
        ode.prescribe(probe.time, &mut probe.values)
    };
    while in_time - too_early > round_off(0.0, end).max(-LOCATED_TO * past.times[1]) {
        let middle = (too_early + in_time) / 2.0;
        move_to(probe, middle)?;
        *(if condition(probe)? { &mut in_time } else { &mut too_early }) = middle;
    }
    move_to(probe, in_time)
}

/// A run must stay calm while it grows this many times longer.
const CALM_FACTOR: f64 = 4.0;

/// Tells when a run has become steady.
///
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
}

keep! { Steadiness { "peaks" => peaks, "calm_since" => calm_since, "least_time" => least_time } }

impl Steadiness {
    pub fn new(tolerance: f64, state: &State, least_time: f64) -> Self {
        let fields = state.problem.fields.len();
        Self {
            tolerance,
            start: state.time,
            peaks: vec![0.0; fields],
            weights: vec![0.0; fields],
            calm_since: None,
            least_time,
        }
    }

    /// Takes in a step of `dt` from `before` to `after`, which is at time `t`, in a run that goes on until `end`.
    pub fn is_reached(
        &mut self,
        ode: &mut Discretisation,
        [t, dt, end]: [f64; 3],
        before: &[f64],
        after: &[f64],
    ) -> bool {
        const ROUND_OFF: f64 = 1e-13;
        let fields = (0..self.peaks.len()).map(|field| ode.layout().magnitude(after, field));
        for ((weight, peak), size) in self.weights.iter_mut().zip(&mut self.peaks).zip(fields) {
            *peak = peak.max(size);
            *weight = size.max(SHARE_OF_PEAK * *peak).recip().min(f64::MAX);
        }
        let change = ode.norm(&self.weights, |start, out| {
            update_serial(out, [&after[start..], &before[start..]], |_, [after, before]| after - before);
        });
        let elapsed = t - self.start;
        let measure = if change < ROUND_OFF { 0.0 } else { change / dt * elapsed };
        match self.calm_since {
            _ if measure > self.tolerance => (self.calm_since, self.least_time) = (None, 0.0),
            Some((since, least)) if elapsed < (CALM_FACTOR * since).max(self.least_time) => {
                self.calm_since = Some((since, least.min(measure)))
            }
            Some((_, least)) if measure <= least && self.data_rest(ode, t, end, after).unwrap_or(false) => {
                return true;
            }
            _ => self.calm_since = Some((elapsed, measure)),
        }
        false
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
            ode.prescribe(time, &mut later)?;
            update(&mut later_rate, [&rate, &later, u], |later_rate, [rate, later, u]| {
                elapsed * (later_rate - rate) + (later - u)
            });
            if ode.layout().max_norm(&later_rate, |field| self.weights[field]) > self.tolerance {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
