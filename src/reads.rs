//! Traces what a user's closure reads through handles that it has captured: scalars, and tables beyond their range.
//!
//! The library cannot look into a closure, so the handles leave a note with the thread, and the closure's caller collects it.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::text::Timestamp;

#[derive(Clone)]
pub(crate) enum Read {
    /// With the identity of its register.
    Scalar { name: Arc<str>, id: usize },
    /// Of a table or a map that forbids it.
    Overrun(Overrun),
}

/// An argument of a table or a map that lies beyond its range.
#[derive(Clone, Copy)]
pub(crate) struct Overrun {
    /// Its number from 0, if there are several.
    pub argument: Option<usize>,
    pub value: f64,
    pub range: [f64; 2],
}

/// Stands in a message for the name of data that have none.
pub(crate) const UNNAMED_DATA: &str = "a table or a map with `Outside::Error`";

impl fmt::Display for Overrun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = self.range.map(Timestamp);
        write!(f, "is read at {}, beyond its range", Timestamp(self.value))?;
        self.argument.iter().try_for_each(|argument| write!(f, " of argument {}", argument + 1))?;
        write!(f, " from {from} to {to}")
    }
}

thread_local! {
    /// Where the notes of the innermost [`traced`] call start, and where all end.
    static SPAN: Cell<Option<[usize; 2]>> = const { Cell::new(None) };
    static NOTES: RefCell<Vec<Read>> = const { RefCell::new(Vec::new()) };
}

/// Leaves a note unless there is one that `is_same`. Gives false if no caller will collect it.
#[inline]
fn note(is_same: impl Fn(&Read) -> bool, read: impl FnOnce() -> Read) -> bool {
    let Some([start, end]) = SPAN.get() else { return false };
    NOTES.with_borrow_mut(|notes| {
        if !notes[start..].iter().any(is_same) {
            notes.push(read());
            SPAN.set(Some([start, end + 1]));
        }
    });
    true
}

#[inline]
pub(crate) fn note_scalar(name: &Arc<str>, id: usize) -> bool {
    let is_same = |read: &Read| matches!(*read, Read::Scalar { id: other, .. } if other == id);
    note(is_same, || Read::Scalar { name: name.clone(), id })
}

pub(crate) fn note_overrun(overrun: Overrun) -> bool {
    note(|read| matches!(read, Read::Overrun(_)), || Read::Overrun(overrun))
}

/// Does `work`, and then hands `collect` what that has read on this thread, but for what a nested call has collected.
#[inline]
pub(crate) fn traced<T>(work: impl FnOnce() -> T, collect: impl FnMut(Read)) -> T {
    let outer = SPAN.get();
    let start = outer.map_or(0, |[_, end]| end);
    SPAN.set(Some([start; 2]));
    let result = work();
    if SPAN.replace(outer) != Some([start; 2]) {
        NOTES.with_borrow_mut(|notes| notes.drain(start..).for_each(collect));
    }
    result
}

/// Calls a closure that sees no trial values and may read only the scalars whose identity `is_known`. Messages call it `what`.
pub(crate) fn strictly<T>(
    what: &str,
    is_known: impl Fn(usize) -> bool,
    closure: impl FnOnce() -> T,
) -> Result<T> {
    let mut first = None;
    let result = traced(closure, |read| {
        if !matches!(read, Read::Scalar { id, .. } if is_known(id)) {
            first.get_or_insert(read);
        }
    });
    match first {
        None => Ok(result),
        Some(Read::Scalar { name, .. }) => Err(Error::invalid(forbidden_scalar(what, &name))),
        Some(Read::Overrun(overrun)) => Err(Error::invalid(format!("in {what}, {UNNAMED_DATA} {overrun}"))),
    }
}

pub(crate) fn forbidden_scalar(what: &str, name: &str) -> String {
    format!(
        "{what} may not read the scalar `{name}`: only a closure that gets the time or a state may, if the problem has that scalar; \
         a named function takes it as an argument, and `State::scalar` gives that of a state"
    )
}
