//! The observer that stores snapshots.

use std::path::{Path, PathBuf};

use super::writer::ResultWriter;
use crate::error::{Error, Result};
use crate::simulation::{Every, Observer, Simulation, State};
use crate::text::Short;

/// An HDF5 file to write snapshots to. A plain path converts to one.
#[derive(Clone, Debug)]
#[must_use]
pub struct SnapshotFile {
    path: PathBuf,
    overwrite: bool,
}

impl SnapshotFile {
    /// A file at `path`, which must not exist yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().to_owned(), overwrite: false }
    }

    /// Allows an existing file to be replaced. That happens only once the problem has passed its checks.
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Makes way for a new file.
    fn clear(&self) -> Result<()> {
        let path = &self.path;
        let Ok(metadata) = std::fs::metadata(path) else { return Ok(()) };
        if !metadata.is_file() {
            return Err(Error::output(path, "it exists and is not a regular file"));
        }
        if !self.overwrite {
            return Err(Error::invalid(format!(
                "{} already exists; to replace it, pass --overwrite (in Rust, `SnapshotFile::overwrite`)",
                path.display()
            )));
        }
        // Unlinking leaves a reader of the old file undisturbed. A symbolic link keeps pointing at the result.
        path.canonicalize().and_then(std::fs::remove_file).map_err(|error| Error::output(path, error))
    }
}

impl<P: AsRef<Path>> From<P> for SnapshotFile {
    fn from(path: P) -> Self {
        Self::new(path)
    }
}

impl Simulation<'_> {
    /// Writes the first state, those on the schedule and the last to an HDF5 file, as the run goes.
    pub fn snapshots(self, file: impl Into<SnapshotFile>, every: Every) -> Self {
        self.watched_by(every, Snapshots { file: file.into(), writer: None })
    }
}

struct Snapshots {
    file: SnapshotFile,
    writer: Option<ResultWriter>,
}

impl Observer for Snapshots {
    fn begin(&mut self, state: &State, scheme: &str) -> Result<()> {
        self.file.clear()?;
        self.writer = Some(ResultWriter::create(&self.file.path, &state.problem, scheme)?);
        Ok(())
    }

    fn observe(&mut self, state: &State) -> Result<()> {
        log::debug!("storing t = {} after {} steps", Short(state.time()), state.steps());
        self.writer.iter_mut().try_for_each(|writer| writer.append(state))
    }

    fn end(&mut self) -> Result<()> {
        self.writer.take().map_or(Ok(()), ResultWriter::close)
    }
}
