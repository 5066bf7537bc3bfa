//! The one error type of the library.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::text::{Bytes, Position, Short, Timestamp};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What the closure of a `try_` method fails with: any error through `?`, or a text through `into()`.
pub type ClosureError = Box<dyn std::error::Error + Send + Sync>;

/// Everything that can go wrong. `Debug` prints the same message as `Display`, so `main` can return it.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem or a setting is wrong.
    #[error("{message}{}", Excerpt(.location))]
    #[non_exhaustive]
    Invalid {
        /// What is wrong.
        message: String,
        /// The setting at fault as a dotted problem-file key, such as `fields.u.initial`.
        key: Option<String>,
        /// Where it stands, if the problem came from a file.
        location: Option<Box<Location>>,
    },

    /// The problem does not fit in memory. It was refused before the allocation.
    #[error(
        "not enough memory: {what} needs about {}, and {} is available; use fewer intervals{}",
        Bytes(*.needed), Bytes(*.available), Excerpt(.location)
    )]
    #[non_exhaustive]
    OutOfMemory {
        /// What would not fit.
        what: String,
        /// Bytes needed.
        needed: f64,
        /// Bytes that this process may still take.
        available: f64,
        /// The grid's place, if the problem came from a file.
        location: Option<Box<Location>>,
    },

    /// The solution grew without bound or stopped being a number.
    #[error("{0}")]
    BlowUp(Box<BlowUp>),

    /// A linear solver or a scheme could not do its work.
    #[error("{message}")]
    #[non_exhaustive]
    Solver {
        /// What failed.
        message: String,
    },

    /// The closure of a `try_` method has failed on the solution, or in each step that was tried.
    #[error("{0}")]
    Closure(Box<ClosureFailure>),

    /// A file could not be written.
    #[error("cannot write {}: {reason}", .path.display())]
    #[non_exhaustive]
    Output {
        /// The file.
        path: PathBuf,
        /// What the system said.
        reason: String,
    },

    /// A signal or the limit on the wall time has stopped the run.
    #[error("stopped at t = {} by {cause}{}", Short(*.time), if *.is_resumable { "; the run can be resumed from there" } else { "" })]
    #[non_exhaustive]
    Interrupted {
        /// The time reached.
        time: f64,
        /// The signal or the limit.
        cause: String,
        /// Whether a checkpoint was stored, which takes a file of snapshots.
        is_resumable: bool,
    },

    /// An I/O error from the caller's own code, so that `?` works in an observer or in `main`.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    /// The status with which the command exits: 2 for bad input, 3 for a blow-up or a failure in solving,
    /// 4 for a failure to write, and 75 for an interruption.
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Invalid { .. } | Self::OutOfMemory { .. } => 2,
            Self::BlowUp(_) | Self::Solver { .. } | Self::Closure(_) => 3,
            Self::Output { .. } | Self::Io(_) => 4,
            Self::Interrupted { .. } => 75,
        }
    }

    /// An error for bad input.
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid { message: message.into(), key: None, location: None }
    }

    /// An error for a scheme or linear solver to return when it fails.
    pub fn solver(message: impl Into<String>) -> Self {
        Self::Solver { message: message.into() }
    }

    /// Bad input that a problem file would hold under `key`.
    pub(crate) fn at_key(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self::Invalid { message: message.into(), key: Some(key.into()), location: None }
    }

    /// The same error, which a problem file would hold under `key` if it is bad input.
    pub(crate) fn with_key(self, key: &str) -> Self {
        match self {
            Self::Invalid { message, .. } => Self::at_key(key, message),
            other => other,
        }
    }

    pub(crate) fn output(path: &Path, reason: impl fmt::Display) -> Self {
        Self::Output { path: path.to_owned(), reason: reason.to_string() }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A place in a problem file or in an override.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Location {
    /// The file's name, or `--set`.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The character within the line, from 1.
    pub column: usize,
    pub(crate) excerpt: String,
}

struct Excerpt<'a>(&'a Option<Box<Location>>);

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|location| write!(f, "\n{}", location.excerpt))
    }
}

/// When, where and why a run blew up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlowUp {
    /// The time at the end of the step that failed.
    pub time: f64,
    /// The field that failed.
    pub field: String,
    /// The coordinates of the node where it was worst.
    pub position: Vec<f64>,
    /// What is known of the cause, and what to try.
    pub cause: String,
    /// A step that avoids the failure, if the step was to blame.
    pub suggested_step: Option<f64>,
    /// The name of a scheme that avoids the failure, if the scheme was to blame.
    pub suggested_scheme: Option<String>,
}

impl fmt::Display for BlowUp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (time, position) = (Timestamp(self.time), Position(&self.position));
        match self.position.is_empty() {
            true => write!(f, "the solution blew up at t = {time}, in `{}`", self.field)?,
            false => {
                write!(f, "the solution blew up at t = {time}, in field `{}` near {position}", self.field)?
            }
        }
        if !self.cause.is_empty() {
            write!(f, "\n{}", self.cause)?;
        }
        Ok(())
    }
}

/// Which closure has failed, where, and why.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClosureFailure {
    /// The closure in words, such as "the source of `u`".
    pub what: String,
    /// The time that it was called with, if it takes one.
    pub time: Option<f64>,
    /// The position that it was called with.
    pub position: Vec<f64>,
    /// Its own error. On other MPI ranks, only the text of that.
    pub cause: Arc<dyn std::error::Error + Send + Sync>,
}

impl fmt::Display for ClosureFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} has failed at ", self.what)?;
        self.time.iter().try_for_each(|&time| write!(f, "t = {}, ", Timestamp(time)))?;
        write!(f, "{}: {}", Position(&self.position), self.cause)
    }
}

/// Refuses a setting that is not a finite number above zero.
pub(crate) fn require_positive(key: &str, what: &str, value: f64) -> Result<f64> {
    if value.is_finite() && value > 0.0 {
        Ok(value)
    } else {
        Err(Error::at_key(key, format!("{what} must be a positive number, not {}", Short(value))))
    }
}
