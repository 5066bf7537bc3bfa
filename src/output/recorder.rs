//! The observer that stores a run's snapshots, series and checkpoints, and takes up those of an earlier run.

use std::path::{Path, PathBuf};

use super::background::Background;
use super::description::Description;
use super::earlier::Earlier;
use super::fingerprint::{Fingerprinter, has_sampled_data};
use super::folder::{self, Folder};
use super::hdf::Entries;
use super::ledger::{Ledger, Outcome};
use super::points::{are_resampled, fields_at, require_intervals, stored_mesh};
use super::series::Series;
use super::stash::Stash;
use super::stored_shape::StoredShape;
use super::tables::{Batch, snapshot_weight};
use super::{ResultFile, SnapshotFile, Status, checkpoint};
use crate::compute;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::{
    Deadline, Every, Mark, Memoir, Observer, Outset, Pool, Resumption, Saved, Simulation, State,
};
use crate::space::FieldData;
use crate::text::{Short, Timestamp};

/// The number of the snapshots' schedule. The series may have another.
const SNAPSHOTS: usize = 0;

struct Recorder {
    file: SnapshotFile,
    active: Option<Active>,
}

struct Active {
    path: PathBuf,
    /// Only the first rank has one.
    writer: Option<Background>,
    /// The nodes at which the fingerprint wants the fields.
    sampled_nodes: Vec<usize>,
    /// The problem on the mesh of the snapshots.
    stored: Problem,
    series: Series,
    row: Vec<f64>,
    /// The times of the last snapshot and the last row. A resumed run passes again through some that are stored.
    last_snapshot: f64,
    last_row: f64,
    /// What the result becomes if the run is dropped. `None` leaves it as it is.
    fate: Option<Status>,
    deadline: Deadline,
    /// Whether values that single precision cannot hold are yet to be warned of.
    watches_range: bool,
}

impl Simulation<'_> {
    /// Writes the first state, those on the schedule and the last to an HDF5 file, as the run goes.
    /// Checkpoints and a sidecar for ParaView go beside it.
    pub fn snapshots(self, file: impl Into<SnapshotFile>, every: Every) -> Self {
        let file = file.into();
        let schedules = [every].into_iter().chain(file.series.clone()).collect();
        self.watched_by(schedules, 1, Recorder { file, active: None })
    }
}

impl Recorder {
    /// The result to go on from, if there is one.
    fn earlier_result(&self, path: &Path) -> Result<Option<ResultFile>> {
        match (path.exists(), self.file.resume, self.file.overwrite) {
            (true, true, _) => ResultFile::open(path).map(Some),
            (true, false, false) => Err(Error::invalid(format!(
                "{} already exists; pass --overwrite to replace it or --resume to continue it \
                 (in Rust, `SnapshotFile::overwrite` or `resume`)",
                path.display()
            ))),
            _ => Ok(None),
        }
    }

    fn facts(&self) -> [(&'static str, String); 3] {
        let probes: Vec<_> =
            self.file.probes.iter().map(|probe| format!("{} at {:?}", probe.name, probe.position)).collect();
        [
            ("output.precision", if self.file.is_single { "single" } else { "double" }.into()),
            ("output.compress", self.file.is_compressed.to_string()),
            ("output.series.probes", if probes.is_empty() { "not given".into() } else { probes.join(", ") }),
        ]
    }
}

impl Observer for Recorder {
    fn check(&self, state: &State) -> Result<()> {
        require_intervals(&state.problem.mesh, self.file.intervals.as_deref())?;
        Series::new(state, &self.file.probes).map(drop)
    }

    fn resumes_sampled_data(&self) -> bool {
        // A result that cannot be read is reported when the run begins.
        self.file.resume
            && ResultFile::open(&self.file.path).is_ok_and(|result| has_sampled_data(&result.fingerprint))
    }

    fn starts_afresh(&self) -> bool {
        !(self.file.resume && self.file.path.exists())
    }

    /// It is a checkpoint without a result, whose points depend on the grid that is found.
    fn store_search(&mut self, outset: &Outset<'_>, memoir: &mut Memoir<'_>) -> Result<bool> {
        let (path, state) = (folder::followed(&self.file.path), outset.state);
        let ranks = state.problem.mesh.ranks();
        // The checkpoint of a result that is to be replaced belongs to that until then.
        if ranks.any(path.exists()) {
            return Ok(false);
        }
        ranks.agree(require_usable(&path))?;
        let _folder = ranks.agree(ranks.is_first().then(|| Folder::acquire(&path)).transpose())?;
        let fingerprinter = Fingerprinter::new(outset, &self.facts());
        let samples = samples(state, &fingerprinter.nodes);
        let fingerprint =
            if ranks.is_first() { fingerprinter.take(state.time(), &samples) } else { Entries::new() };
        checkpoint::write(&path, state, memoir, &fingerprint).map(|()| true)
    }

    fn stored_search(&self, outset: &Outset<'_>) -> Option<Saved> {
        let (path, problem) = (folder::followed(&self.file.path), &outset.state.problem);
        let (ranks, checkpoint) = (problem.mesh.ranks(), folder::checkpoint_of(&path));
        if !ranks.all(self.file.resume && !path.exists() && checkpoint.exists()) {
            return None;
        }
        // With no result to protect, the search of another problem is just done anew.
        let saved = checkpoint::read(&checkpoint, problem, &Fingerprinter::new(outset, &self.facts()));
        ranks.agree(saved).ok()?.filter(|saved| saved.mark.steps == 0)
    }

    fn begin(&mut self, outset: &Outset<'_>) -> Result<Resumption> {
        let (path, problem) = (folder::followed(&self.file.path), &outset.state.problem);
        let (mesh, ranks) = (&problem.mesh, problem.mesh.ranks());
        ranks.agree(require_usable(&path))?;
        // Bad `intervals` are refused before anything is made on disk.
        require_intervals(mesh, self.file.intervals.as_deref())?;
        let mut series = Series::new(outset.state, &self.file.probes)?;
        let folder = ranks.agree(ranks.is_first().then(|| Folder::acquire(&path)).transpose())?;
        let fingerprinter = Fingerprinter::new(outset, &self.facts());
        let earlier = ranks.agree(self.earlier_result(&path).and_then(|result| {
            result.map(|result| Earlier::new(result, problem, &fingerprinter)).transpose()
        }))?;
        let start = earlier.as_ref().map(|earlier| earlier.saved.as_ref().map(|saved| saved.mark.steps));
        if ranks
            .share(start.map_or(0, |steps| steps.map_or(1, |steps| steps + 2)))
            .windows(2)
            .any(|pair| pair[0] != pair[1])
        {
            return Err(Error::output(
                &path,
                "the ranks do not all find the same there; they need a shared file system",
            ));
        }
        let (result, saved, [last_snapshot, last_row]) = earlier
            .map_or((None, None, [f64::NEG_INFINITY; 2]), |earlier| {
                (Some(earlier.result), earlier.saved, earlier.reach)
            });
        let earlier_mesh = result.as_ref().map(|result| (&*result.path, &*result.mesh));
        let stored =
            problem.with_stored_fields().on(stored_mesh(mesh, self.file.intervals.as_deref(), earlier_mesh)?);
        if self.file.has_fluxes || result.is_some() {
            series.add_budgets(problem, result.as_ref());
        }
        let (SnapshotFile { is_single, is_compressed, .. }, sampled_nodes) =
            (&self.file, fingerprinter.nodes.clone());
        let description = Description {
            problem: stored.clone(),
            shape: StoredShape::collect(&stored.mesh, &path)?,
            scheme: outset.scheme.to_owned(),
            is_single: *is_single,
            is_compressed: *is_compressed,
            columns: series.columns.clone(),
        };
        let start_writer = |folder| {
            if result.is_none() {
                checkpoint::remove(&path)?;
            }
            Background::start(Ledger::new(path.clone(), folder, description, fingerprinter, result))
        };
        let writer = ranks.agree(folder.map(start_writer).transpose())?;
        self.active = Some(Active {
            path,
            writer,
            sampled_nodes,
            stored,
            series,
            row: Vec::new(),
            last_snapshot,
            last_row,
            fate: None,
            deadline: Deadline::default(),
            watches_range: *is_single,
        });
        Ok(saved.map_or(Resumption::FromStart, |saved| Resumption::From(Box::new(saved))))
    }

    fn wants_budget(&self) -> bool {
        self.active.as_ref().is_some_and(|active| !active.series.budget_places.is_empty())
    }

    fn observe(&mut self, state: &State, schedule: usize, pool: &Pool) -> Result<()> {
        self.active
            .as_mut()
            .map_or(Ok(()), |active| pool.install(|| active.record(state, schedule == SNAPSHOTS)))
    }

    fn poll(&mut self) -> Result<()> {
        self.active.as_ref().and_then(|active| active.writer.as_ref()).map_or(Ok(()), Background::poll)
    }

    fn checkpoint(
        &mut self,
        state: &State,
        memoir: &mut Memoir<'_>,
        deadline: Option<Deadline>,
    ) -> Result<bool> {
        let Some(active) = &mut self.active else { return Ok(false) };
        // Joining the parts could take longer than the job has left.
        active.fate = active.fate.filter(|_| deadline.is_none());
        let (ranks, samples, mut fingerprint) =
            (state.problem.mesh.ranks(), samples(state, &active.sampled_nodes), Entries::new());
        ranks.agree(active.flush(|ledger, batch| {
            fingerprint = ledger.fingerprinter.take(state.time(), &samples);
            if batch.bytes() > 0 { ledger.append(batch, Outcome::Open(Status::Unfinished)) } else { Ok(()) }
        }))?;
        // Nothing waits to be stored now, so the draft is free.
        checkpoint::write(&active.path, state, memoir, &fingerprint)?;
        announce!(log::Level::Debug, "stored a checkpoint at t = {}", Timestamp(state.time()));
        deadline.map_or(Ok(()), |deadline| ranks.agree(active.flush(|ledger, _| ledger.pause(deadline))))?;
        Ok(true)
    }

    fn fail(&mut self, deadline: Deadline) -> Result<()> {
        let Some(active) = &mut self.active else { return Ok(()) };
        (active.fate, active.deadline) = (Some(Status::Failed), deadline);
        active.flush(|ledger, batch| ledger.append(batch, Outcome::Open(Status::Failed)))
    }

    fn end(
        &mut self,
        state: &State,
        mark: Mark,
        estimated_errors: &[(String, f64)],
        deadline: Deadline,
    ) -> Result<()> {
        let Some(active) = self.active.take() else { return Ok(()) };
        if mark.time < active.last_row {
            let (stored, end) = (Timestamp(active.last_row), Timestamp(mark.time));
            let message = format!(
                "{} reaches to t = {stored}, so its run cannot end at {end}",
                self.file.path.display()
            );
            return Err(state.problem.locate(Error::at_key("time.end", message)));
        }
        let mesh = &state.problem.mesh;
        let exact = if self.file.is_single || mesh.cuts.is_some() || are_resampled(&active.stored.mesh, mesh)
        {
            let mut values = state.field_values().to_vec();
            for name in
                state.field_names().filter(|_| mesh.has_holes() && are_resampled(&active.stored.mesh, mesh))
            {
                values.extend(state.field(name)?.padded());
            }
            Stash::collect(mesh, values, &active.path)?
        } else {
            None
        };
        let (outcome, mut cause) = (Outcome::Finished(mark, (state, exact.as_ref()), estimated_errors), None);
        mesh.ranks().agree(active.flush(|ledger, batch| {
            cause = ledger.complete(batch, outcome, deadline)?;
            checkpoint::remove(&ledger.path)
        }))?;
        let cause = mesh.ranks().broadcast(0, cause.unwrap_or_default().as_bytes());
        if cause.is_empty() {
            return Ok(());
        }
        announce!(log::Level::Info, "all is stored; a resumed run will join the parts and write the sidecar");
        Err(Error::Interrupted {
            time: mark.time,
            cause: String::from_utf8_lossy(&cause).into_owned(),
            is_resumable: true,
        })
    }
}

fn require_usable(path: &Path) -> Result<()> {
    if path.file_name().is_none() || path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(Error::output(path, "it is not a regular file"));
    }
    if path.to_str().is_none_or(|name| name.contains(char::is_control)) {
        return Err(Error::invalid(format!(
            "the path of a result must be UTF-8 without control characters, unlike {path:?}"
        )));
    }
    Ok(())
}

/// The fields at the fingerprint's `nodes`. On a chosen grid, other nodes serve as well.
fn samples(state: &State, nodes: &[usize]) -> Vec<f64> {
    let slab = &state.problem.mesh.slab;
    let nodes: Vec<usize> = nodes.iter().map(|node| node % slab.whole_len()).collect();
    state.fields().flat_map(|field| slab.pick(field, &nodes)).collect()
}

impl Active {
    /// On the first rank, has `store` store what is waiting.
    fn flush(&self, store: impl FnOnce(&mut Ledger, &Batch) -> Result<()>) -> Result<()> {
        self.writer.as_ref().map_or(Ok(()), |writer| writer.flush(store))
    }

    /// The state that was measured last, as a result has it.
    fn snapshot(&self, state: &State) -> Result<Option<Stash<f64>>> {
        let derivation = self.series.derivation.as_ref().filter(|_| !state.problem.derived.fields.is_empty());
        let with_stored = derivation.map(|derivation| derivation.with_stored_fields(state));
        let state = with_stored.as_ref().unwrap_or(state);
        if are_resampled(&self.stored.mesh, &state.problem.mesh) {
            return Stash::collect(&self.stored.mesh, fields_at(&self.stored.mesh, state), &self.path);
        }
        let layout = state.problem.layout();
        let mut copy = layout.zeros();
        for (number, (field, out)) in state.fields().zip(layout.fields_mut(&mut copy)).enumerate() {
            let field = FieldData::with_holes(&state.problem.mesh, field, &self.series.in_holes);
            compute::copy(out, field.held_by(state.problem.shown_boundary(number)).shown());
        }
        Stash::collect(&state.problem.mesh, copy, &self.path)
    }

    fn record(&mut self, state: &State, with_snapshot: bool) -> Result<()> {
        let (time, slab) = (state.time(), &state.problem.mesh.slab);
        let (is_new_snapshot, is_new_row) =
            (with_snapshot && time > self.last_snapshot, time > self.last_row);
        if !is_new_snapshot && !is_new_row {
            return Ok(());
        }
        self.series.measure(state, is_new_snapshot, &mut self.row)?;
        let bytes = snapshot_weight(&self.stored);
        slab.ranks.agree(
            self.writer.as_ref().map_or(Ok(()), |writer| writer.make_room(is_new_snapshot.then_some(bytes))),
        )?;
        let (snapshot, samples) = if is_new_snapshot {
            (self.snapshot(state)?, samples(state, &self.sampled_nodes))
        } else {
            (None, Vec::new())
        };
        if let Some(writer) = &self.writer {
            writer.push(|batch| {
                batch.series.extend(self.row.iter().filter(|_| is_new_row));
                if let Some(snapshot) = snapshot {
                    batch.times.push(time);
                    batch.states.push(snapshot);
                    (batch.state_bytes, batch.samples) = (batch.state_bytes + bytes, samples);
                }
            });
        }
        (self.last_row, self.fate) = (self.last_row.max(time), Some(Status::Unfinished));
        if is_new_snapshot {
            self.last_snapshot = time;
            let is_beyond = |size: &f64| *size != 0.0 && !(*size as f32).is_normal();
            if let Some(size) = state
                .fields()
                .filter(|_| self.watches_range)
                .map(|field| slab.max_magnitude(field))
                .find(is_beyond)
            {
                announce!(
                    log::Level::Warn,
                    "at t = {} a field has the size {}, which single precision cannot hold",
                    Timestamp(time),
                    Short(size)
                );
                self.watches_range = false;
            }
        }
        Ok(())
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some(Active { writer: Some(writer), fate: Some(status), deadline, .. }) = &self.active
            && writer.poll().is_ok()
            && let Err(error) = writer
                .flush(|ledger, batch| ledger.complete(batch, Outcome::Open(*status), *deadline).map(drop))
        {
            log::error!("{error}");
        }
    }
}
