//! Notices that data are read beyond their range.
//!
//! Trial steps and differences do that harmlessly, so the count of all such reads only says when to look. What a run
//! really needs is found by evaluating its functions again on one thread, while that thread is [`watching`].

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::Outside;
use crate::reads::{Overrun, UNNAMED_DATA, note_overrun};

/// An argument may pass the end by this share of the range, as the error of a step can make it do, but by at most the
/// second share of the last interval.
const SLACK: [f64; 2] = [1e-4, 1e-2];

/// The limits of the arguments that count as within `range`. `gaps` are the intervals at its ends.
pub(super) fn with_slack([from, to]: [f64; 2], gaps: [f64; 2]) -> [f64; 2] {
    let [below, above] = gaps.map(|gap| (SLACK[0] * (to - from)).min(SLACK[1] * gap));
    [from - below, to + above]
}

/// Who reads a table or a map.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Caller {
    /// The problem knows these data by name, and watches their [`Counter`].
    Formula,
    Program,
}

/// It is shared by the clones of a table or a map.
#[derive(Clone, Default)]
pub(crate) struct Counter(Arc<Tally>);

#[derive(Default)]
struct Tally {
    count: AtomicUsize,
    has_warned: AtomicBool,
}

/// One read beyond the range.
#[derive(Clone)]
pub(crate) struct Excursion {
    counter: Counter,
    pub overrun: Overrun,
    /// Whether the clone that was read has [`Outside::Error`].
    pub is_fatal: bool,
}

thread_local! {
    static SEEN: RefCell<Option<Vec<Excursion>>> = const { RefCell::new(None) };
}

impl Counter {
    pub fn count(&self) -> usize {
        self.0.count.load(Ordering::Relaxed)
    }

    #[cold]
    pub(super) fn note(&self, overrun: Overrun, outside: Outside, caller: Caller) {
        let is_fatal = outside == Outside::Error;
        let is_watched = SEEN.with_borrow_mut(|seen| {
            let Some(seen) = seen else { return false };
            if !seen.iter().any(|excursion| excursion.is_of(self) && excursion.is_fatal == is_fatal) {
                seen.push(Excursion { counter: self.clone(), overrun, is_fatal });
            }
            true
        });
        if is_watched {
            return;
        }
        self.0.count.fetch_add(1, Ordering::Relaxed);
        // Outside a run there is nothing to end.
        let is_unheard = is_fatal && caller == Caller::Program && !note_overrun(overrun);
        if is_unheard && !self.0.has_warned.swap(true, Ordering::Relaxed) {
            log::warn!("{UNNAMED_DATA} {overrun}; outside a run it gives the nearest value");
        }
    }
}

impl Excursion {
    pub fn is_of(&self, counter: &Counter) -> bool {
        Arc::ptr_eq(&self.counter.0, &counter.0)
    }
}

/// The first excursion of each table or map that `work` makes on this thread.
pub(crate) fn watching(work: impl FnOnce()) -> Vec<Excursion> {
    SEEN.set(Some(Vec::new()));
    work();
    SEEN.take().unwrap_or_default()
}
