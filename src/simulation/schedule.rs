//! When an observer is called.

use std::time::{Duration, Instant};

use crate::error::{Error, Result, require_positive};
use crate::text::{Short, Timestamp};

/// So many steps take over a week on the smallest grid. A run that is to be stopped by hand may name a far end that it never reaches.
const MOST_OUTPUTS: f64 = 1e10;

/// A schedule for output. The first and the last state are part of every schedule.
#[derive(Clone, Debug, PartialEq)]
pub struct Every(Kind);

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Interval(f64),
    Times(Vec<f64>),
    Steps(usize),
    WallTime(Duration),
}

impl Every {
    /// At each multiple of `interval` after the start. Steps land on these times.
    pub fn time(interval: f64) -> Self {
        Self(Kind::Interval(interval))
    }

    /// At the given times, which must increase. Steps land on them.
    pub fn times(times: impl IntoIterator<Item = f64>) -> Self {
        Self(Kind::Times(times.into_iter().collect()))
    }

    /// After each `count` steps.
    pub fn steps(count: usize) -> Self {
        Self(Kind::Steps(count))
    }

    /// After the first step that ends `interval` later on the clock, as for a progress bar.
    pub fn wall_time(interval: Duration) -> Self {
        Self(Kind::WallTime(interval))
    }

    /// Only the first and the last state.
    pub fn end() -> Self {
        Self::times([])
    }

    pub(crate) fn check(&self, start: f64) -> Result<()> {
        let refuse = |message: String| Err(Error::at_key("output.times", message));
        match &self.0 {
            Kind::Interval(interval) => {
                require_positive("output.every", "the output interval", *interval).map(drop)
            }
            Kind::Steps(0) => Err(Error::invalid("output cannot come every 0 steps")),
            Kind::Steps(_) | Kind::WallTime(_) => Ok(()),
            Kind::Times(times) => {
                if let Some(&time) = times.iter().find(|time| !(time.is_finite() && **time >= start)) {
                    return refuse(format!(
                        "output time {} is not in a run that starts at {}",
                        Timestamp(time),
                        Timestamp(start)
                    ));
                }
                match times.windows(2).find(|pair| pair[0] >= pair[1]) {
                    Some(pair) => refuse(format!(
                        "output times must increase, but {} follows {}",
                        Short(pair[1]),
                        Short(pair[0])
                    )),
                    None => Ok(()),
                }
            }
        }
    }

    /// The time between two outputs, if that is always the same.
    pub(super) fn interval(&self) -> Option<f64> {
        if let Kind::Interval(interval) = self.0 { Some(interval) } else { None }
    }

    /// Refuses more outputs in a `span` of time than any run can give.
    pub(crate) fn check_count(&self, span: f64) -> Result<()> {
        match self.interval().filter(|&interval| span > MOST_OUTPUTS * interval) {
            Some(interval) => Err(Error::at_key(
                "output.every",
                format!(
                    "an output every {} for a time of {} makes {:.0e} of them, and each takes a step; a run gives at most {MOST_OUTPUTS:e}",
                    Short(interval),
                    Short(span),
                    span / interval
                ),
            )),
            None => Ok(()),
        }
    }

    /// The first scheduled time after `t`, or infinity.
    pub(super) fn time_after(&self, start: f64, t: f64) -> f64 {
        let later = t + round_off(start, t);
        match &self.0 {
            Kind::Interval(interval) => {
                let passed = ((later - start) / interval).floor();
                let mut times =
                    [0.0, 1.0, 2.0].into_iter().map(|more| tidied(start, start + (passed + more) * interval));
                // An interval too fine to count in comes out as a step of nothing, which is refused.
                times.find(|&time| time > later).unwrap_or(t)
            }
            Kind::Times(times) => {
                times.get(times.partition_point(|&time| time <= later)).copied().unwrap_or(f64::INFINITY)
            }
            Kind::Steps(_) | Kind::WallTime(_) => f64::INFINITY,
        }
    }

    /// When it is next due by the clock.
    pub(super) fn next_instant(&self) -> Option<Instant> {
        if let Kind::WallTime(interval) = self.0 { Instant::now().checked_add(interval) } else { None }
    }

    /// The first scheduled step count after `steps`, or the largest there is.
    pub(super) fn step_after(&self, steps: usize) -> usize {
        match self.0 {
            Kind::Steps(count) => (steps / count + 1).saturating_mul(count),
            _ => usize::MAX,
        }
    }
}

/// Two times between `start` and `t` that are closer than this count as the same.
pub(super) fn round_off(start: f64, t: f64) -> f64 {
    8.0 * f64::EPSILON * start.abs().max(t.abs())
}

/// The short decimal that `t` misses only by round-off, so that three tenths are stored as 0.3.
fn tidied(start: f64, t: f64) -> f64 {
    let size = start.abs().max(t.abs());
    let digits = 11 - size.log10().floor().clamp(-99.0, 99.0) as i32;
    // Larger powers of ten are not exact.
    let scale = (0..digits.clamp(0, 22)).fold(1.0, |scale, _| scale * 10.0);
    let rounded = (t * scale).round() / scale;
    if (rounded - t).abs() <= round_off(start, t) / 2.0 { rounded + 0.0 } else { t }
}
