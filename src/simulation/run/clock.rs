//! What the clock on the wall and the signals ask of a run. They pause it between steps and never change one.
//! Work that does not get there in time checks the clock's [`Interrupt`].

use std::time::{Duration, Instant};

use crate::error::Result;
use crate::interrupt::{FIRST_REPORT, Interrupt, LIMIT, RAREST_REPORT, agreed_cause};
use crate::ranks::{Ranks, announce};
use crate::signals::{self, Listener};
use crate::simulation::{Settings, State};
use crate::text::{Period, Short, Timestamp};

/// The target of the log's lines about progress, for a program that shows a bar instead.
const PROGRESS: &str = "advecta::progress_lines";

/// A run that needs this many more seconds says why, and says so anew if it needs so many times as many.
pub(in crate::simulation) const LONG_RUN: f64 = 30.0;
const NEWS: f64 = 4.0;

/// A slow disk, to go by until a checkpoint has been timed.
const BYTES_PER_SECOND: f64 = 2e8;

/// What a limit on the wall time keeps free, for the start of the program and its end.
fn margin(limit: Duration) -> Duration {
    (limit / 50).min(Duration::from_secs(30))
}

/// When to give up work that a later job can do as well. By default, never.
#[derive(Clone, Copy, Default)]
pub(crate) struct Deadline {
    instant: Option<Instant>,
    heeds_signals: bool,
}

impl Deadline {
    /// The limit or the signal, if it has come.
    pub fn cause(self) -> Option<&'static str> {
        let is_late = self.instant.is_some_and(|instant| Instant::now() >= instant);
        signals::received().map(|(name, _)| name).filter(|_| self.heeds_signals).or(is_late.then_some(LIMIT))
    }

    pub fn check(self) -> Result<(), &'static str> {
        self.cause().map_or(Ok(()), Err)
    }

    #[cfg(test)]
    pub fn passed() -> Self {
        Self { instant: Some(Instant::now()), heeds_signals: false }
    }

    /// For work that answers a signal.
    pub fn despite_signals(self) -> Self {
        Self { heeds_signals: false, ..self }
    }
}

/// Each rank has its own, and what one asks for holds for all.
pub(super) struct Clock {
    ranks: Ranks,
    started: Instant,
    limit: Option<Duration>,
    listener: Option<Listener>,
    pub interrupt: Interrupt,
    last_step: Instant,
    longest_step: Duration,
    checkpoint_interval: Duration,
    /// This and the next count from the start.
    next_checkpoint: Duration,
    next_report: Duration,
    checkpoint_cost: Duration,
    /// The wall time, the run's own and its steps at the last report.
    reported: (Duration, f64, usize),
    /// The seconds that the last forecast had left.
    foretold: f64,
}

impl Clock {
    pub fn start(settings: &Settings, ranks: Ranks, checkpoint_bytes: f64) -> Self {
        let started = settings.started.unwrap_or_else(Instant::now);
        let clock = Self {
            ranks,
            started,
            interrupt: settings.interrupt.clone().or_new(started, settings.stops_on_signals),
            limit: settings.max_wall_time,
            listener: settings.stops_on_signals.then(Listener::new),
            last_step: Instant::now(),
            longest_step: Duration::ZERO,
            checkpoint_interval: settings.checkpoint_interval,
            next_checkpoint: settings.checkpoint_interval,
            next_report: FIRST_REPORT,
            checkpoint_cost: Duration::from_secs_f64((checkpoint_bytes / BYTES_PER_SECOND).min(1e9)),
            reported: (Duration::ZERO, settings.start, 0),
            foretold: 0.0,
        };
        clock.interrupt.set_limit(clock.usable());
        clock
    }

    /// How long the job may work, if it is to store a checkpoint afterwards.
    fn usable(&self) -> Option<Duration> {
        self.limit.map(|limit| limit.saturating_sub(self.checkpoint_cost + margin(limit) / 2))
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Says that the set-up is over, and that the steps begin at this `state`.
    pub fn begin_steps(&mut self, state: &State) {
        (self.last_step, self.reported) = (Instant::now(), (self.elapsed(), state.time, state.steps));
    }

    /// Takes in the end of a step, and says whether something is due, or `alarm` has come.
    pub fn after_step(&mut self, alarm: Option<Instant>) -> bool {
        let now = Instant::now();
        self.interrupt.record_progress();
        self.longest_step = self.longest_step.max(now - std::mem::replace(&mut self.last_step, now));
        self.ranks.any(
            now - self.started >= self.next_checkpoint.min(self.next_report)
                || alarm.is_some_and(|alarm| alarm <= now)
                || self.own_reason_to_stop().is_some(),
        )
    }

    pub fn reason_to_stop(&self) -> Option<String> {
        agreed_cause(self.ranks, self.own_reason_to_stop())
    }

    /// Whether work beside the steps must end now.
    pub fn is_out_of_time(&self) -> bool {
        self.ranks.any(
            self.leaves_no_room(self.elapsed())
                || self.own_reason_to_stop().is_some()
                || self.interrupt.is_due(),
        )
    }

    fn leaves_no_room(&self, elapsed: Duration) -> bool {
        self.limit.is_some_and(|limit| {
            elapsed + 2 * (self.longest_step + self.checkpoint_cost) + margin(limit) >= limit
        })
    }

    /// That of the work after the last step. A job that has taken no step has no limit, or no job might ever do that work.
    pub fn deadline(&self) -> Deadline {
        let limit = self.usable().filter(|_| !self.longest_step.is_zero());
        Deadline {
            instant: limit.and_then(|limit| self.started.checked_add(limit)),
            heeds_signals: self.listener.is_some(),
        }
    }

    fn own_reason_to_stop(&self) -> Option<&'static str> {
        let is_late = !self.longest_step.is_zero() && self.leaves_no_room(self.last_step - self.started);
        let signal = self.listener.as_ref().and_then(|_| signals::received()).map(|(name, _)| name);
        signal.or(is_late.then_some(LIMIT))
    }

    pub fn is_checkpoint_due(&self) -> bool {
        self.ranks.any(self.elapsed() >= self.next_checkpoint)
    }

    pub fn ask_for_checkpoint(&mut self) {
        self.next_checkpoint = Duration::ZERO;
    }

    /// Takes in a checkpoint that was `begun` then and is now written.
    pub fn after_checkpoint(&mut self, begun: Instant) {
        (self.checkpoint_cost, self.last_step) = (begun.elapsed(), Instant::now());
        self.next_checkpoint = self.elapsed().saturating_add(self.checkpoint_interval);
        self.interrupt.set_limit(self.usable());
    }

    /// Logs the progress from `start` to `end`, if that is due. Gives the seconds and the steps that are left, if those are many and are news.
    pub fn report(&mut self, state: &State, start: f64, end: f64) -> Option<[f64; 2]> {
        let elapsed = self.elapsed();
        // A run that goes again has a new pace.
        if state.steps == 0 {
            self.reported = (elapsed, state.time, 0);
        }
        if elapsed < self.next_report {
            return None;
        }
        self.next_report = elapsed + elapsed.min(RAREST_REPORT);
        let (then, earlier, before) =
            std::mem::replace(&mut self.reported, (elapsed, state.time, state.steps));
        let (t, steps, step) = (Timestamp(state.time), state.steps, Short(state.last_step));
        // One that has gone back for a finer grid has none to go by.
        if end.is_finite() && state.time > earlier && steps > before {
            let recent = (steps - before) as f64;
            let size = state.last_step.max((state.time - earlier) / recent);
            let to_come = steps_to_come(steps, size, [state.time - start, end - start]);
            let left = Period((elapsed - then).as_secs_f64() * to_come / recent);
            let share = 100.0 * (state.time - start) / (end - start);
            announce!(target: PROGRESS, log::Level::Info, "t = {t} ({share:.0}%) after {steps} steps, now of {step}; about {left} left");
            let is_news = left.0 > LONG_RUN.max(NEWS * self.foretold);
            return is_news.then(|| self.foretold = left.0).map(|()| [left.0, to_come]);
        }
        announce!(target: PROGRESS, log::Level::Info, "t = {t} after {steps} steps, now of {step}");
        None
    }
}

/// For a run whose `steps` have `covered` some of the `whole` time and now have this `size`. It goes on growing as the power of
/// the time that fits those, as it does after a rough start.
fn steps_to_come(steps: usize, size: f64, [covered, whole]: [f64; 2]) -> f64 {
    let power = (covered / (steps as f64 * size)).min(1.0);
    covered / size * ((whole / covered).powf(power) - 1.0).max(0.0) / power
}

#[cfg(test)]
mod tests {
    use super::steps_to_come;

    #[test]
    fn steps_that_grow_as_a_power_of_the_time_are_foretold() {
        for power in [1, 2, 5] {
            let time = |steps: f64| steps.powi(power);
            let to_come = steps_to_come(100, time(100.5) - time(99.5), [time(100.0), time(400.0)]);
            assert!((to_come - 300.0).abs() < 1.0, "{to_come}");
        }
    }
}
