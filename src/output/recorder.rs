//! The observer that stores a run's snapshots, series and checkpoints, and takes up those of an earlier run.

use std::path::Path;

use super::background::Background;
use super::fingerprint::Fingerprinter;
use super::folder::{self, Folder};
use super::layout::Layout;
use super::ledger::{Ledger, Outcome};
use super::series::Series;
use super::{ResultFile, SnapshotFile, Status, checkpoint};
use crate::compute::{max_magnitude, update};
use crate::error::{Error, Result};
use crate::memory;
use crate::simulation::{Mark, Memoir, Observer, Outset, Pool, Resumption, State};
use crate::text::Short;

/// The number of the snapshots' schedule. The series may have another.
const SNAPSHOTS: usize = 0;

pub(super) struct Recorder {
    file: SnapshotFile,
    active: Option<Active>,
}

struct Active {
    writer: Background,
    series: Series,
    row: Vec<f64>,
    /// The times of the last snapshot and the last row. A resumed run passes again through some that are stored.
    last_snapshot: f64,
    last_row: f64,
    /// What the result becomes if the run is dropped. `None` leaves it as it is.
    fate: Option<Status>,
    /// Whether values that single precision cannot hold are yet to be warned of.
    watches_range: bool,
}

impl Recorder {
    pub fn new(file: SnapshotFile) -> Self {
        Self { file, active: None }
    }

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
        Series::new(state, &self.file.probes).map(drop)
    }

    fn begin(&mut self, outset: &Outset<'_>) -> Result<Resumption> {
        let (path, problem) = (folder::followed(&self.file.path), &outset.state.problem);
        if path.file_name().is_none() || path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(Error::output(&path, "it is not a regular file"));
        }
        if path.to_str().is_none_or(|name| name.contains(char::is_control)) {
            return Err(Error::invalid(format!(
                "the path of a result must be UTF-8 without control characters, unlike {path:?}"
            )));
        }
        let series = Series::new(outset.state, &self.file.probes)?;
        let folder = Folder::acquire(&path)?;
        let (earlier, fingerprinter) =
            (self.earlier_result(&path)?, Fingerprinter::new(outset, &self.facts()));

        let (mut resumption, mut last_snapshot, mut last_row) =
            (Resumption::FromStart, f64::NEG_INFINITY, f64::NEG_INFINITY);
        if let Some(result) = &earlier {
            fingerprinter.require_same(&result.fingerprint, &path)?;
            last_snapshot = result.times()[result.last_snapshot()?];
            last_row = result.series("time")?.last().copied().unwrap_or(last_snapshot);
            let checkpoint = checkpoint::read(&folder.checkpoint(), problem, &fingerprinter)?;
            let saved = match checkpoint {
                Some(saved) if saved.mark.time > last_snapshot || result.status() != Status::Finished => {
                    Some(saved)
                }
                _ => result.end()?,
            };
            if saved.is_none() {
                log::info!(
                    "{} has no checkpoint, so the run repeats its steps and keeps its snapshots",
                    path.display()
                );
            }
            resumption = saved.map_or(resumption, Resumption::From);
        } else {
            folder::remove(&folder.checkpoint())
                .map_err(|error| Error::output(&folder.checkpoint(), error))?;
        }

        let SnapshotFile { is_single, is_compressed, .. } = self.file;
        let layout = Layout {
            problem: problem.clone(),
            scheme: outset.scheme.to_owned(),
            is_single,
            is_compressed,
            columns: series.columns.clone(),
        };
        let writer = Background::start(Ledger::new(path, folder, layout, fingerprinter, earlier))?;
        self.active = Some(Active {
            writer,
            series,
            row: Vec::new(),
            last_snapshot,
            last_row,
            fate: None,
            watches_range: is_single,
        });
        Ok(resumption)
    }

    fn observe(&mut self, state: &State, schedule: usize, pool: &Pool) -> Result<()> {
        self.active
            .as_mut()
            .map_or(Ok(()), |active| pool.install(|| active.record(state, schedule == SNAPSHOTS)))
    }

    fn poll(&mut self) -> Result<()> {
        self.active.as_ref().map_or(Ok(()), |active| active.writer.poll())
    }

    fn checkpoint(&mut self, state: &State, memoir: &mut Memoir<'_>, is_last: bool) -> Result<bool> {
        let Some(active) = &mut self.active else { return Ok(false) };
        // Joining the parts could take longer than the job has left.
        active.fate = active.fate.filter(|_| !is_last);
        active.writer.flush(|ledger, batch| {
            if batch.bytes() > 0 {
                ledger.append(batch, Outcome::Open(Status::Unfinished))?;
            }
            checkpoint::write(ledger, state, memoir)?;
            log::debug!("stored a checkpoint at t = {}", Short(state.time()));
            if is_last { ledger.update_sidecar() } else { Ok(()) }
        })?;
        Ok(true)
    }

    fn fail(&mut self) -> Result<()> {
        let Some(active) = &mut self.active else { return Ok(()) };
        active.fate = Some(Status::Failed);
        active.writer.flush(|ledger, batch| ledger.append(batch, Outcome::Open(Status::Failed)))
    }

    fn end(&mut self, state: &State, mark: Mark) -> Result<()> {
        let Some(active) = self.active.take() else { return Ok(()) };
        if mark.time < active.last_row {
            let (stored, end) = (Short(active.last_row), Short(mark.time));
            let message = format!(
                "{} reaches to t = {stored}, so its run cannot end at {end}",
                self.file.path.display()
            );
            return Err(state.problem.locate(Error::at_key("time.end", message)));
        }
        active.writer.flush(|ledger, batch| {
            ledger.complete(batch, Outcome::Finished(mark, &state.values))?;
            folder::remove(&ledger.folder.checkpoint()).map_err(|error| Error::output(&ledger.path, error))
        })
    }
}

impl Active {
    fn record(&mut self, state: &State, with_snapshot: bool) -> Result<()> {
        let (time, len) = (state.time(), state.problem.mesh.len());
        let (is_new_snapshot, is_new_row) =
            (with_snapshot && time > self.last_snapshot, time > self.last_row);
        if !is_new_snapshot && !is_new_row {
            return Ok(());
        }
        self.series.measure(state, &mut self.row)?;
        self.writer.push(is_new_snapshot.then_some(8 * state.values.len()), |batch| {
            batch.series.extend(self.row.iter().filter(|_| is_new_row));
            if is_new_snapshot {
                let mut copy = memory::zeros(state.values.len());
                update(&mut copy, [&state.values], |_, [value]| value);
                for field in copy.chunks_mut(len) {
                    self.series.in_holes.iter().for_each(|&node| field[node] = f64::NAN);
                }
                batch.times.push(time);
                batch.states.push(copy);
            }
        })?;
        (self.last_row, self.fate) = (self.last_row.max(time), Some(Status::Unfinished));
        if is_new_snapshot {
            self.last_snapshot = time;
            let is_beyond = |size: &f64| *size != 0.0 && !(*size as f32).is_normal();
            if let Some(size) =
                state.values.chunks(len).filter(|_| self.watches_range).map(max_magnitude).find(is_beyond)
            {
                log::warn!(
                    "at t = {} a field has the size {}, which single precision cannot hold",
                    Short(time),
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
        if let Some(Active { writer, fate: Some(status), .. }) = &self.active
            && writer.poll().is_ok()
            && let Err(error) = writer.flush(|ledger, batch| ledger.complete(batch, Outcome::Open(*status)))
        {
            log::error!("{error}");
        }
    }
}
