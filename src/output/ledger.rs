//! Adds to a result without changing a byte of what is stored.
//!
//! A small result is written anew each time. A larger one gets each batch as a part of its own, and its file
//! only points at the parts, until the end of the run joins them.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hdf5::File;

use super::ResultFile;
use super::description::{self, Description, GRID, LAST_STATE, OWN, Status};
use super::fingerprint::Fingerprinter;
use super::folder::{self, Folder};
use super::hdf::Format;
use super::hdf::{self, Entries};
use super::points::are_resampled;
use super::stash::Stash;
use super::tables::{Batch, Part, snapshot_weight};
use super::xdmf::Sidecar;
use crate::error::{Error, Result};
use crate::simulation::{Mark, State};

/// The bytes up to which a result is written anew, and a part is merged with its like.
const SMALL: usize = 4 << 20;

/// An unfinished result's sidecar stops at this many snapshots of fields: more would keep a job from stopping in time.
const MOST_LISTED_UNDER_WAY: usize = 3000;

const PARTS_PER_MERGE: usize = 32;

/// How long a merged part stays for readers that have the result open.
const GRACE: Duration = Duration::from_secs(120);

pub(super) struct Ledger {
    pub path: PathBuf,
    pub folder: Folder,
    pub description: Description,
    pub fingerprinter: Fingerprinter,
    fingerprint: Entries,
    times: Vec<f64>,
    /// A result that is whole is its own only part.
    parts: Vec<Part>,
    /// What the file says.
    status: Status,
    /// Parts that the result no longer needs, and when to remove each.
    leftovers: Vec<(PathBuf, Instant)>,
    /// The snapshots that the sidecar lists, and when it may next take time.
    listed: usize,
    next_sidecar: Instant,
}

/// What a file says of its run.
#[derive(Clone, Copy)]
pub(super) enum Outcome<'a> {
    Open(Status),
    /// With the last state, its fields if the snapshots do not have them as they are, and the estimated errors.
    Finished(Mark, (&'a State, Option<&'a Stash<f64>>), &'a [(String, f64)]),
}

impl Outcome<'_> {
    fn status(self) -> Status {
        if let Self::Open(status) = self { status } else { Status::Finished }
    }
}

impl Ledger {
    /// Goes on from `earlier`, or else replaces what is at `path` with its first batch.
    pub fn new(
        path: PathBuf,
        folder: Folder,
        description: Description,
        fingerprinter: Fingerprinter,
        earlier: Option<ResultFile>,
    ) -> Self {
        let (fingerprint, times, parts, status) = match earlier {
            Some(result) => (result.fingerprint, result.times, result.parts, result.status),
            None => (Entries::new(), Vec::new(), Vec::new(), Status::Unfinished),
        };
        let (now, grace) = (Instant::now(), if parts.is_empty() { Duration::ZERO } else { GRACE });
        let unused = folder.parts().into_iter().filter(|path| parts.iter().all(|part| part.path != *path));
        let leftovers = unused.map(|path| (path, now + grace)).collect();
        Self {
            path,
            folder,
            description,
            fingerprinter,
            fingerprint,
            times,
            parts,
            status,
            leftovers,
            listed: 0,
            next_sidecar: now,
        }
    }

    fn is_whole(&self) -> bool {
        self.parts.iter().all(|part| part.path == self.path)
    }

    /// What copying `parts` costs, in bytes.
    fn weight(&self, parts: &[Part]) -> usize {
        let per_snapshot = snapshot_weight(&self.description.problem);
        parts
            .iter()
            .map(|part| part.snapshots * per_snapshot + 8 * part.rows * self.description.columns.len())
            .sum()
    }

    /// `parts` and `batch` as one part at `path`.
    fn joined(&self, path: &Path, parts: &[Part], batch: &Batch) -> Part {
        let own = Part {
            path: path.to_owned(),
            snapshots: batch.times.len(),
            rows: batch.series.len() / self.description.columns.len(),
        };
        parts.iter().fold(own, |sum, part| Part {
            snapshots: sum.snapshots + part.snapshots,
            rows: sum.rows + part.rows,
            ..sum
        })
    }

    /// Adds `batch`. If that fails, the result is as it was.
    pub fn append(&mut self, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        if batch.series.is_empty() && batch.times.is_empty() && outcome.status() == self.status {
            return Ok(());
        }
        if self.parts.is_empty() || (self.is_whole() && self.weight(&self.parts) <= SMALL) {
            return self.rewrite(batch, outcome);
        }
        let mut parts = self.parts.clone();
        if self.is_whole() {
            parts[0].path = self.folder.new_part();
            let link = |draft: &Path| {
                std::fs::copy(&self.path, draft).map(drop).map_err(|error| Error::output(&self.path, error))
            };
            std::fs::hard_link(&self.path, &parts[0].path)
                .or_else(|_| folder::replace(&parts[0].path, &self.folder.draft(), link))?;
        }
        let small =
            parts.iter().rev().take_while(|&part| self.weight(std::slice::from_ref(part)) < SMALL).count();
        let merged = parts.split_off(parts.len() - if small >= PARTS_PER_MERGE { small } else { 0 });
        let path = self.folder.new_part();
        self.write(&path, Format::Result, |file| {
            self.description.concatenate(file, &merged, batch).map(drop)
        })?;
        parts.push(self.joined(&path, &merged, batch));
        self.publish(parts, batch, outcome)
    }

    /// Adds `batch`, and leaves one file that needs no other.
    pub fn complete(&mut self, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        let is_verified = matches!(outcome, Outcome::Finished(_, _, [_, ..]));
        let is_new = !batch.series.is_empty()
            || !batch.times.is_empty()
            || outcome.status() != self.status
            || is_verified;
        // Joining takes time and as much space again, so the batch must not depend on it.
        if self.weight(&self.parts) > 16 * SMALL.max(batch.bytes()) {
            self.append(batch, outcome)?;
            if !self.is_whole() || is_verified {
                self.rewrite(&Batch::default(), outcome)?;
            }
        } else if is_new || !self.is_whole() {
            self.rewrite(batch, outcome).inspect_err(|_| drop(self.append(batch, outcome)))?;
        }
        self.folder.parts().iter().for_each(|part| drop(folder::remove(part)));
        self.update_sidecar()
    }

    fn rewrite(&mut self, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        self.publish(vec![self.joined(&self.path, &self.parts, batch)], batch, outcome)
    }

    /// Replaces the result's file by one made of `parts`, which include `batch`.
    fn publish(&mut self, parts: Vec<Part>, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        let (times, is_whole) = ([&self.times[..], &batch.times].concat(), parts[0].path == self.path);
        if let Some(&time) = batch.times.last() {
            self.fingerprint = self.fingerprinter.take(time, &batch.samples);
        }
        if self.parts.is_empty() {
            self.sidecar().remove();
        }
        self.write(&self.path, Format::Result, |file| {
            let tables = match is_whole {
                true => self.description.concatenate(file, &self.parts, batch)?,
                false => {
                    self.description.point_at(file, &parts, self.path.parent().unwrap_or(Path::new("")))?
                }
            };
            self.description.describe(file, &times, outcome.status(), &tables)?;
            hdf::write_entries(&*file.group(OWN)?, "fingerprint", &self.fingerprint)?;
            if is_whole {
                // They can be large, and a file that points at its parts is written anew with each snapshot.
                self.description
                    .problem
                    .measured
                    .data
                    .iter()
                    .try_for_each(|data| description::write_data(file, data))?;
            } else {
                let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
                let line = |part: &Part| {
                    format!(
                        "{} {} {}/{}\n",
                        part.snapshots,
                        part.rows,
                        name(&self.folder.path),
                        name(&part.path)
                    )
                };
                hdf::write_text(&*file.group(OWN)?, "parts", &parts.iter().map(line).collect::<String>())?;
            }
            let Outcome::Finished(mark, (state, exact), estimated_errors) = outcome else { return Ok(()) };
            for (name, error) in estimated_errors {
                hdf::write_number(&*file.dataset(name)?, "estimated_error", *error)?;
            }
            if let Some(exact) = exact {
                let (mesh, layout) = (&state.problem.mesh, state.problem.layout());
                let is_resampled = are_resampled(&self.description.problem.mesh, mesh);
                let rows = 1 + usize::from(is_resampled && mesh.has_holes());
                let last = file.new_dataset::<f64>().shape([rows, layout.whole_len()]).create(LAST_STATE)?;
                (0..rows).try_for_each(|row| exact.write_flat(mesh, layout.components(), &last, row))?;
                if is_resampled {
                    hdf::write_text(&last, GRID, &mesh.notation())?;
                }
            }
            description::write_globals(file, state.globals())?;
            description::write_mark(file, mark)
        })?;
        log::debug!("{} holds {} snapshots", self.path.display(), times.len());

        let (now, old) = (Instant::now(), std::mem::replace(&mut self.parts, parts));
        let unused = old.into_iter().filter(|part| part.path != self.path && !self.parts.contains(part));
        self.leftovers.extend(unused.map(|part| (part.path, now + GRACE)));
        self.leftovers
            .extract_if(.., |(_, due)| *due <= now)
            .for_each(|(path, _)| drop(folder::remove(&path)));
        (self.times, self.status) = (times, outcome.status());
        if now >= self.next_sidecar && self.status == Status::Unfinished {
            // The snapshots are stored, and the sidecar has another chance at the end.
            self.update_sidecar().unwrap_or_else(|error| log::warn!("{error}"));
        }
        Ok(())
    }

    /// Writes an HDF5 file in the place of `target`.
    pub fn write(
        &self,
        target: &Path,
        format: Format,
        fill: impl FnOnce(&File) -> hdf5::Result<()>,
    ) -> Result<()> {
        folder::replace(target, &self.folder.draft(), |draft| {
            hdf::create(draft, format, fill).map_err(|error| hdf::failure(target, &error))
        })
    }

    fn sidecar(&self) -> Sidecar<'_> {
        let Description { problem, is_single, .. } = &self.description;
        Sidecar {
            result: &self.path,
            mesh: problem.mesh.whole(),
            fields: self.description.field_names(),
            times: &self.times,
            is_single: *is_single,
            has_distances: self.description.shape.has_distances(),
        }
    }

    pub fn update_sidecar(&mut self) -> Result<()> {
        let is_too_long = self.times.len() * self.description.problem.fields.len() > MOST_LISTED_UNDER_WAY
            && self.status == Status::Unfinished;
        let is_up_to_date =
            self.listed == self.times.len() || (self.listed == 0 && self.sidecar().is_newer_than_result());
        if !is_too_long && !is_up_to_date {
            let begun = Instant::now();
            let outcome = self.sidecar().write(&self.folder.draft());
            self.next_sidecar = Instant::now() + 20 * begun.elapsed();
            self.listed = outcome.map(|_| self.times.len())?;
        }
        Ok(())
    }
}
