//! Adds to a result without changing a value that is stored.
//!
//! A small result is written anew each time. A larger one fills the slots of a few parts, each larger than the last, and its
//! file only points at them, until the end of the run joins them.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::description::{self, Description, ESTIMATED_ERROR, GRID, LAST_STATE, OWN, Status};
use super::fingerprint::Fingerprinter;
use super::folder::{self, Folder};
use super::hdf::{self, Entries, Format};
use super::points::are_resampled;
use super::slots::{self, Slots};
use super::stash::Stash;
use super::tables::{Batch, Part, snapshot_weight};
use super::xdmf::Sidecar;
use super::{ResultFile, index};
use crate::error::{Error, Result};
use crate::simulation::{Deadline, Mark, State};

/// The bytes up to which a result is written anew, and is completed however late it is.
const SMALL: usize = 4 << 20;

/// An unfinished result's sidecar stops at this many snapshots of fields: more would keep a job from stopping in time.
const MOST_LISTED_UNDER_WAY: usize = 3000;

/// A new part has room for this many times what is stored, so a million snapshots take 14 parts.
const ROOM_PER_STORED: usize = 2;

/// A reader holds each part open. More than these, as a limit on a file's size can make them, are joined.
const MOST_PARTS: usize = 20;

pub(super) struct Ledger {
    pub path: PathBuf,
    pub description: Description,
    pub fingerprinter: Fingerprinter,
    fingerprint: Entries,
    times: Vec<f64>,
    /// A result that is whole is its own only part.
    parts: Vec<Part>,
    has_parts_of_version_1: bool,
    /// Those of the last part, once they are needed.
    slots: Option<Slots>,
    /// The rows of the series that are too few to fill a slot.
    latest_rows: Vec<f64>,
    /// What the file says.
    status: Status,
    estimated_errors: Vec<(String, f64)>,
    /// The snapshots that the sidecar lists, and when it may next take time.
    listed: Option<usize>,
    next_sidecar: Instant,
    /// For readers of the parts that were last joined.
    aliases: Vec<[String; 2]>,
    /// It is dropped last: on NFS, a file that is still open keeps its folder.
    pub folder: Folder,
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
        let mut ledger = Self {
            path,
            description,
            fingerprinter,
            fingerprint: Entries::new(),
            times: Vec::new(),
            parts: Vec::new(),
            has_parts_of_version_1: false,
            slots: None,
            latest_rows: Vec::new(),
            status: Status::Unfinished,
            estimated_errors: Vec::new(),
            listed: None,
            next_sidecar: Instant::now(),
            aliases: Vec::new(),
            folder,
        };
        if let Some(result) = earlier {
            ledger.has_parts_of_version_1 = result.has_parts_of_version_1();
            (ledger.status, ledger.estimated_errors) = (result.status, result.estimated_errors());
            (ledger.fingerprint, ledger.times) = (result.fingerprint, result.times);
            (ledger.parts, ledger.latest_rows) = (result.parts, result.latest_rows);
            ledger.listed = ledger.sidecar().is_newer_than_result().then_some(ledger.times.len());
        }
        ledger
    }

    fn is_whole(&self) -> bool {
        self.parts.iter().all(|part| part.path == self.path)
    }

    /// The snapshots and the rows in the parts.
    fn counts(&self) -> [usize; 2] {
        self.parts
            .iter()
            .fold([0; 2], |[snapshots, rows], part| [snapshots + part.snapshots, rows + part.rows])
    }

    /// What a snapshot and a row cost to copy, in bytes.
    fn weights(&self) -> [usize; 2] {
        [snapshot_weight(&self.description.problem), 8 * self.description.columns.len()]
    }

    fn weight(&self) -> usize {
        self.counts().iter().zip(self.weights()).map(|(count, weight)| count * weight).sum()
    }

    fn is_news(&self, batch: &Batch, outcome: Outcome<'_>) -> bool {
        !batch.series.is_empty() || !batch.times.is_empty() || outcome.status() != self.status
    }

    /// Adds `batch`. If that fails, the result is as it was.
    pub fn append(&mut self, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        if !self.is_news(batch, outcome) {
            return Ok(());
        }
        let must_join = self.has_parts_of_version_1 || self.parts.len() > MOST_PARTS;
        if must_join || (self.is_whole() && self.weight() <= SMALL) {
            self.rewrite(batch, outcome, Deadline::default())?;
        } else {
            self.extend(batch, outcome)?;
        }
        self.remove_unused_parts();
        if Instant::now() >= self.next_sidecar && self.status == Status::Unfinished {
            // The snapshots are stored, and the sidecar has another chance at the end.
            self.update_sidecar(Deadline::default()).unwrap_or_else(|error| log::warn!("{error}"));
        }
        Ok(())
    }

    /// Adds `batch`, and leaves one file that needs no other. If the `deadline` comes before that, it gives the cause.
    pub fn complete(
        &mut self,
        batch: &Batch,
        outcome: Outcome<'_>,
        deadline: Deadline,
    ) -> Result<Option<&'static str>> {
        let (mut batch, nothing) = (batch, Batch::default());
        // Joining takes time and as much space again, so the batch must not depend on it.
        if self.weight() > 16 * SMALL.max(batch.bytes()) {
            self.append(std::mem::replace(&mut batch, &nothing), outcome)?;
        }
        let deadline = self.heeded(deadline);
        let is_verified =
            matches!(outcome, Outcome::Finished(_, _, own @ [_, ..]) if own != self.estimated_errors);
        if (self.is_news(batch, outcome) || is_verified || !self.is_whole())
            && let Err(error) = self.rewrite(batch, outcome, deadline)
        {
            let (cause, appended) = (deadline.cause(), self.append(batch, outcome));
            return if cause.is_some() { appended.map(|()| cause) } else { Err(error) };
        }
        // Readers of the parts need the sidecar before those go, but it may need their space.
        let listed = self.update_sidecar(deadline);
        self.remove_unused_parts();
        match listed.or_else(|_| self.update_sidecar(deadline)) {
            Ok(()) => Ok(None),
            Err(error) => deadline.cause().map(Some).ok_or(error),
        }
    }

    /// Brings the sidecar up to date for a run that stops here, unless the `deadline` comes first.
    pub fn pause(&mut self, deadline: Deadline) -> Result<()> {
        let deadline = self.heeded(deadline);
        self.update_sidecar(deadline).or_else(|error| deadline.cause().map(drop).ok_or(error))
    }

    fn heeded(&self, deadline: Deadline) -> Deadline {
        if self.weight() > SMALL { deadline } else { Deadline::default() }
    }

    fn remove_unused_parts(&self) {
        let is_unused =
            |path: &PathBuf| self.parts.iter().all(|part| part.path.file_name() != path.file_name());
        self.folder.parts().into_iter().filter(is_unused).for_each(|path| drop(folder::remove(&path)));
    }

    /// Replaces the result's file by one that has all values itself.
    fn rewrite(&mut self, batch: &Batch, outcome: Outcome<'_>, deadline: Deadline) -> Result<()> {
        if self.parts.is_empty() {
            self.sidecar().remove();
        }
        let rows = [&self.latest_rows[..], &batch.series].concat();
        self.publish(batch, outcome, Format::Result, |ledger, file| {
            let Self { description, parts, .. } = ledger;
            let tables = description.concatenate(file, parts, (&batch.states, &rows), deadline)?;
            // They can be large, so a file that is written anew with each snapshot leaves them out.
            description
                .problem
                .measured
                .data
                .iter()
                .try_for_each(|data| description::write_data(file, data))?;
            Ok(tables)
        })?;
        if !self.is_whole() {
            (self.aliases, self.listed) = (index::aliases(&self.description, &self.parts), None);
        }
        let rows = self.counts()[1] + rows.len() / self.description.columns.len();
        self.parts = vec![Part { path: self.path.clone(), snapshots: self.times.len(), rows }];
        (self.slots, self.latest_rows, self.has_parts_of_version_1) = (None, Vec::new(), false);
        Ok(())
    }

    /// Puts `batch` in the last part or a new one, and replaces the result's file by one that points at that too.
    fn extend(&mut self, batch: &Batch, outcome: Outcome<'_>) -> Result<()> {
        let mut parts = self.parts.clone();
        if self.is_whole() {
            parts[0].path = self.folder.new_part();
            let copy = |draft: &Path| {
                std::fs::copy(&self.path, draft).map(drop).map_err(|error| Error::output(&self.path, error))
            };
            std::fs::hard_link(&self.path, &parts[0].path)
                .or_else(|_| folder::replace(&parts[0].path, &self.folder.draft(), copy))?;
        }
        let (width, mut rows) =
            (self.description.columns.len(), [&self.latest_rows[..], &batch.series].concat());
        let latest_rows =
            rows.split_off(rows.len() - rows.len() % (width * slots::rows_per_block(&self.description)));
        let (needed, mut slots) = ([batch.states.len(), rows.len() / width], self.slots.take());
        if needed != [0; 2] {
            let (roomy, last) = (self.slots_for(needed, &mut parts, slots)?, parts.len() - 1);
            roomy.fill(&mut parts[last], &self.description, &batch.states, &rows)?;
            slots = Some(roomy);
        }
        self.publish(batch, outcome, Format::Index, |ledger, file| {
            index::write(file, &ledger.description, &ledger.path, (&parts, &latest_rows))
        })?;
        (self.parts, self.slots, self.latest_rows) = (parts, slots, latest_rows);
        Ok(())
    }

    /// The slots of the last of `parts`, which may be `open` already. It adds a part if that lacks the `needed` room.
    fn slots_for(&mut self, needed: [usize; 2], parts: &mut Vec<Part>, open: Option<Slots>) -> Result<Slots> {
        let last = &parts[parts.len() - 1];
        let slots = open.or_else(|| Slots::open(&last.path, &self.description).ok());
        if let Some(slots) = slots.filter(|slots| slots.have_room(last, needed)) {
            return Ok(slots);
        }
        let (counts, weights, path) = (self.counts(), self.weights(), self.folder.new_part());
        let wanted = [0, 1].map(|kind| (ROOM_PER_STORED * counts[kind]).max(SMALL / weights[kind]));
        let slots = Slots::create(&path, &self.folder.draft(), &self.description, wanted, needed)?;
        parts.push(Part { path, snapshots: 0, rows: 0 });
        Ok(slots)
    }

    /// Replaces the result's file by one whose `tables` include `batch`.
    fn publish(
        &mut self,
        batch: &Batch,
        outcome: Outcome<'_>,
        format: Format,
        tables: impl FnOnce(&Self, &hdf5::File) -> hdf5::Result<[Vec<hdf5::Dataset>; 2]>,
    ) -> Result<()> {
        let times = [&self.times[..], &batch.times].concat();
        if let Some(&time) = batch.times.last() {
            self.fingerprint = self.fingerprinter.take(time, &batch.samples);
        }
        let estimated_errors = match outcome {
            // A job that only joins the parts has none of its own.
            Outcome::Finished(_, _, []) if batch.times.is_empty() => self.estimated_errors.clone(),
            Outcome::Finished(_, _, own) => own.to_vec(),
            Outcome::Open(_) => Vec::new(),
        };
        hdf::store(&self.path, &self.folder.draft(), format, |file| {
            self.description.describe(file, &times, outcome.status(), &tables(self, file)?)?;
            hdf::write_entries(&*file.group(OWN)?, "fingerprint", &self.fingerprint)?;
            for (name, error) in &estimated_errors {
                hdf::write_number(&*file.dataset(name)?, ESTIMATED_ERROR, *error)?;
            }
            let Outcome::Finished(mark, (state, exact), _) = outcome else { return Ok(()) };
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
        (self.times, self.status, self.estimated_errors) = (times, outcome.status(), estimated_errors);
        Ok(())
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
            aliases: &self.aliases,
        }
    }

    fn update_sidecar(&mut self, deadline: Deadline) -> Result<()> {
        let is_too_long = self.times.len() * self.description.problem.fields.len() > MOST_LISTED_UNDER_WAY
            && self.status == Status::Unfinished;
        if !is_too_long && self.listed != Some(self.times.len()) {
            let begun = Instant::now();
            let outcome = self.sidecar().write(&self.folder.draft(), deadline);
            self.next_sidecar = Instant::now() + 20 * begun.elapsed();
            self.listed = Some(outcome.map(|_| self.times.len())?);
        }
        Ok(())
    }
}
