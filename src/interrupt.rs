//! Lets long work answer a signal or the limit on the wall time, and show that it is alive.
//!
//! A run stops between two steps if it can, because it then resumes bit for bit. An [`Interrupt`] is for work that
//! does not get there in time: a set-up, a steady solve, a factorisation or a long step.

use std::cell::RefCell;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::ranks::{Ranks, announce};
use crate::signals;
use crate::text::Period;

/// The cause of an interruption, unless that is a signal.
pub(crate) const LIMIT: &str = "the limit on the wall time";

/// After a signal, the step in hand has this long to end by itself.
const PATIENCE: Duration = Duration::from_secs(1);

/// A shorter limit acts only between steps until then, so that a chain of very short jobs takes a step in each.
const SHORTEST_JOB: Duration = Duration::from_secs(2);

/// Lines about progress come at doubling intervals between these.
pub(crate) const FIRST_REPORT: Duration = Duration::from_secs(10);
pub(crate) const RAREST_REPORT: Duration = Duration::from_secs(600);

/// How often a thread that waits for another checks.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The work that is moved off a main thread gets the usual stack of one.
const STACK_BYTES: usize = 8 << 20;

/// So many cells are cut, or averaged over, in a fraction of a second.
const ITEMS_IN_A_BATCH: usize = 1024;

thread_local! {
    /// That of the set-up which this thread is doing, for [`map_in_batches`].
    static OF_SET_UP: RefCell<Interrupt> = RefCell::default();
}

/// A handle to the job's request to stop. The default never fires.
#[derive(Clone, Default)]
pub(crate) struct Interrupt(Option<Arc<Mutex<Job>>>);

struct Job {
    started: Instant,
    heeds_signals: bool,
    /// This and the next two count from the start.
    limit: Option<Duration>,
    next_report: Duration,
    /// When the job last did something that a checkpoint can keep.
    last_progress: Option<Duration>,
    /// What it is doing, as in "still solving".
    phase: &'static str,
    /// The cause that all ranks have agreed on. It stays.
    fired: Option<String>,
    #[cfg(test)]
    checks_left: Option<usize>,
}

impl Job {
    fn own_cause(&self) -> Option<&'static str> {
        #[cfg(test)]
        if self.checks_left == Some(0) {
            return Some("a test");
        }
        let signal = signals::received().filter(|&(_, age)| self.heeds_signals && age >= PATIENCE);
        let is_late = self.limit.is_some_and(|limit| self.started.elapsed() >= limit.max(SHORTEST_JOB));
        signal.map(|(name, _)| name).or(is_late.then_some(LIMIT))
    }

    /// While steps keep coming, the time loop reports instead.
    fn report(&mut self) {
        let elapsed = self.started.elapsed();
        if elapsed >= self.next_report.max(self.last_progress.unwrap_or_default() + FIRST_REPORT / 2) {
            self.next_report = elapsed + elapsed.min(RAREST_REPORT);
            announce!(log::Level::Info, "still {} after {}", self.phase, Period(elapsed.as_secs_f64()));
        }
    }
}

impl Interrupt {
    /// In place of the default, one for a job that has `started` then. It has no limit yet.
    pub fn or_new(self, started: Instant, heeds_signals: bool) -> Self {
        let job = Job {
            started,
            heeds_signals,
            limit: None,
            next_report: Duration::ZERO,
            last_progress: None,
            phase: "setting up",
            fired: None,
            #[cfg(test)]
            checks_left: None,
        };
        Self(self.0.or_else(|| Some(Arc::new(Mutex::new(job)))))
    }

    /// One that fires once it has passed so many `checks`.
    #[cfg(test)]
    pub fn after_checks(checks: usize) -> Self {
        let interrupt = Self::default().or_new(Instant::now(), true);
        interrupt.job().unwrap().checks_left = Some(checks + 1);
        interrupt
    }

    fn job(&self) -> Option<MutexGuard<'_, Job>> {
        self.0.as_ref().map(|job| job.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whether this process should stop. Any thread may ask. Work that gives up for this must then call [`Self::check`].
    pub fn is_due(&self) -> bool {
        self.job().is_some_and(|job| job.fired.is_some() || job.own_cause().is_some())
    }

    /// Gives [`Error::Interrupted`] on all `ranks` if one is due, and from then on. All call it together.
    /// It also logs a line about progress now and then.
    #[track_caller]
    pub fn check(&self, ranks: Ranks) -> Result<()> {
        let Some(mut job) = self.job() else { return Ok(()) };
        #[cfg(test)]
        job.checks_left.iter_mut().for_each(|left| *left = left.saturating_sub(1));
        job.report();
        if job.fired.is_none() && (job.heeds_signals || job.limit.is_some()) {
            job.fired = agreed_cause(ranks, job.own_cause());
        }
        drop(job);
        self.outcome()
    }

    /// The error that a check has given, if any has. It is the same on all ranks.
    /// A solver may take that error for a failure of its own, so its caller asks here before it believes the result.
    pub fn outcome(&self) -> Result<()> {
        self.job().and_then(|job| job.fired.clone()).map_or(Ok(()), |cause| {
            // The run fills in the rest.
            Err(Error::Interrupted { time: 0.0, cause, is_resumable: false })
        })
    }

    /// Runs `work`, which cannot check, on a thread of its own. If the interrupt fires first, that thread is left to end
    /// by itself. The work must not involve other ranks.
    pub fn abandonable<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        if self.0.is_none() {
            return Ok(work());
        }
        let (sender, receiver) = mpsc::channel();
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        // The caller's pool may have no other thread than the one that waits here, so the work gets one like it.
        let pool = rayon::current_thread_index()
            .map(|_| rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build());
        let pool = pool.transpose().map_err(std::io::Error::other)?;
        let thread = thread.spawn(move || {
            drop(sender.send(match pool {
                Some(pool) => pool.install(work),
                None => work(),
            }))
        })?;
        loop {
            self.check(Ranks::ALONE)?;
            match receiver.recv_timeout(POLL_INTERVAL) {
                Ok(result) => return Ok(result),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    std::panic::resume_unwind(thread.join().expect_err("only a panic sends nothing"))
                }
            }
        }
    }

    /// Runs `work` that sets a problem up on some `ranks`. A process alone can [abandon](Self::abandonable) it, if it `may_be_left`
    /// running. Otherwise it runs in place, and its long loops check between their [batches](map_in_batches).
    pub fn set_up<T: Send + 'static>(
        &self,
        ranks: Ranks,
        may_be_left: bool,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if may_be_left && !ranks.are_several() {
            return self.abandonable(work)?;
        }
        let outer = OF_SET_UP.replace(self.clone());
        let outcome = work();
        OF_SET_UP.set(outer);
        self.outcome().and(outcome)
    }

    /// Names the work that follows, for the lines about progress.
    pub fn enter(&self, phase: &'static str) {
        self.job().iter_mut().for_each(|job| job.phase = phase);
    }

    pub fn set_limit(&self, limit: Option<Duration>) {
        self.job().iter_mut().for_each(|job| job.limit = limit);
    }

    /// Says that the job has done something that a checkpoint can keep.
    pub fn record_progress(&self) {
        self.job().iter_mut().for_each(|job| job.last_progress = Some(job.started.elapsed()));
    }

    /// Says that no checkpoint has kept it after all.
    pub fn forget_progress(&self) {
        self.job().iter_mut().for_each(|job| job.last_progress = None);
    }

    /// The phase in which the limit has stopped a job without any progress. The next job would fare no better.
    pub fn stalled_in(&self) -> Option<&'static str> {
        let job = self.job()?;
        (job.fired.as_deref() == Some(LIMIT) && job.last_progress.is_none()).then_some(job.phase)
    }
}

/// The error of a job that the limit has stopped in a `phase` with nothing to keep. Its status is not 75, so that no script requeues it.
pub(crate) fn limit_too_short(phase: &str) -> Error {
    Error::invalid(format!(
        "{LIMIT} is too short: the job was still {phase} and had nothing new to store, so the next would get no further; \
         raise the limit, or use more threads or a coarser grid"
    ))
}

/// Does the `work` that comes before a run, such as reading a large problem, as a part of a batch job that has `started`
/// then. It logs progress, and gives up on a [signal](crate::Simulation::stop_on_signals) or at the `limit` on the wall time.
///
/// The work runs on a thread of its own, which is then left to end by itself. Under MPI it runs in place, and is given up while it cuts a shape.
pub fn prepare<T: Send + 'static>(
    started: Instant,
    limit: Option<Duration>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (_listener, interrupt) = (signals::Listener::new(), Interrupt::default().or_new(started, true));
    interrupt.set_limit(limit);
    interrupt.enter("reading the problem");
    let outcome = interrupt.set_up(Ranks::of_job(), true, work);
    outcome.map_err(|error| interrupt.stalled_in().map_or(error, limit_too_short))
}

/// What `map` gives for this rank's `items`, end to end. Within a [set-up](Interrupt::set_up) all `ranks` check after each batch.
pub(crate) fn map_in_batches<T, R>(
    ranks: Ranks,
    items: &[T],
    mut map: impl FnMut(&[T]) -> Vec<R>,
) -> Result<Vec<R>> {
    let interrupt = OF_SET_UP.with_borrow(Interrupt::clone);
    if interrupt.0.is_none() {
        return Ok(map(items));
    }
    let (mut batches, mut results) = (items.chunks(ITEMS_IN_A_BATCH), Vec::with_capacity(items.len()));
    while ranks.any(batches.len() > 0) {
        interrupt.check(ranks)?;
        results.extend(batches.next().map(&mut map).unwrap_or_default());
    }
    Ok(results)
}

/// The cause of the first rank that has one of its `own`.
#[track_caller]
pub(crate) fn agreed_cause(ranks: Ranks, own: Option<&str>) -> Option<String> {
    let source = ranks.least(own.map(|_| ranks.rank))?;
    Some(String::from_utf8_lossy(&ranks.broadcast(source, own.unwrap_or_default().as_bytes())).into_owned())
}
