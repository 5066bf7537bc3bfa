//! Reads a result file.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use hdf5::File;
use ndarray::ArrayD;

use super::description::read_globals;
use super::description::{ESTIMATED_ERROR, GRID, LAST_STATE, OWN, Status, read_mark};
use super::hdf::{self, Entries, damaged, frame_shape, read_column, unreadable};
use super::stored_grid::{as_chosen, read_mesh, read_notation};
use super::stored_shape::{REMOVED_CELLS, WALL_DISTANCE, with_shape};
use super::tables::{Part, column_of, series_path};
use super::xdmf::Sidecar;
use super::{ffi, folder, index, slots};
use crate::error::{Error, Result};
use crate::grid::Layout;
use crate::grid::Mesh;
use crate::memory;
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::{Deadline, Saved};
use crate::space::FieldData;
use crate::text::{Timestamp, unknown_name};

/// A result file that is open for reading. If its run is still going, it shows what was stored when it was opened.
///
/// ```no_run
/// let result = advecta::ResultFile::open("run.h5")?;
/// let u = result.field("u", result.last_snapshot()?)?;
/// println!("{} snapshots; the last has the integral {}", result.times().len(), u.integral());
/// # Ok::<(), advecta::Error>(())
/// ```
pub struct ResultFile {
    pub(super) path: PathBuf,
    file: File,
    /// Without its holes, which are read with the first field.
    pub(super) mesh: Arc<Mesh>,
    mesh_with_holes: OnceLock<Arc<Mesh>>,
    pub(super) times: Vec<f64>,
    fields: Vec<String>,
    columns: Vec<String>,
    pub(super) status: Status,
    pub(super) parts: Vec<Part>,
    /// The rows of the series that follow those in the parts.
    pub(super) latest_rows: Vec<f64>,
    pub(super) fingerprint: Entries,
}

impl ResultFile {
    /// Opens the result at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = &folder::followed(path.as_ref());
        let result = Self::open_once(path)?;
        if result.missing_part().is_none() {
            return Ok(result);
        }
        // Its run may have finished this moment.
        let result = Self::open_once(path)?;
        match result.missing_part() {
            Some(part) => Err(unreadable(
                path,
                format!(
                    "its snapshots are in {}, which is missing; keep that folder with it",
                    part.display()
                ),
            )),
            None => Ok(result),
        }
    }

    fn missing_part(&self) -> Option<&Path> {
        self.parts.iter().map(|part| &*part.path).find(|path| !path.exists())
    }

    fn open_once(path: &Path) -> Result<Self> {
        let file = hdf::open(path, "result")?;
        if !file.link_exists(OWN) {
            let is_checkpoint = file.attr("memory").is_ok();
            return Err(unreadable(
                path,
                if is_checkpoint {
                    "it is a checkpoint, not a result"
                } else {
                    "it is not a result of advecta"
                },
            ));
        }
        Self::index(path, file).map_err(|error| damaged(path, error))
    }

    fn index(path: &Path, file: File) -> hdf5::Result<Self> {
        let (own, times, status) =
            (file.group(OWN)?, read_column(&file, "time")?, hdf::read_text(&file, "status")?);
        let lines =
            |name| hdf::read_text(&own, name).map(|text| text.lines().map(str::to_owned).collect::<Vec<_>>());
        let parts = match index::read_parts(&file, path)? {
            Some(parts) => parts,
            None => vec![Part {
                path: path.to_owned(),
                snapshots: times.len(),
                rows: file.dataset(&series_path("time"))?.size(),
            }],
        };
        if parts.iter().try_fold(0usize, |sum, part| sum.checked_add(part.snapshots)) != Some(times.len()) {
            return Err("its parts do not match its times".into());
        }
        Ok(Self {
            path: path.to_owned(),
            mesh: Arc::new(read_mesh(&file)?),
            mesh_with_holes: OnceLock::new(),
            fields: lines("fields")?,
            columns: lines("series")?,
            status: Status::ALL
                .into_iter()
                .find(|known| known.name() == status)
                .ok_or("its status is unknown")?,
            fingerprint: hdf::read_entries(&own, "fingerprint")?,
            latest_rows: index::read_latest_rows(&file)?,
            file,
            times,
            parts,
        })
    }

    /// How far its run has come.
    pub fn status(&self) -> Status {
        self.status
    }

    /// A text among the attributes of the root, such as `scheme` or `problem`.
    pub fn attribute(&self, name: &str) -> Option<String> {
        hdf::read_text(&self.file, name).ok()
    }

    /// The coordinates of the nodes along each axis that the grid has.
    pub fn axes(&self) -> Vec<&[f64]> {
        self.mesh.axes()
    }

    /// Whether the fields are stored in single precision.
    pub fn is_single_precision(&self) -> bool {
        self.fields
            .first()
            .and_then(|name| self.file.dataset(name).ok()?.dtype().ok())
            .is_some_and(|kind| kind.size() == 4)
    }

    /// The time of each snapshot.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The names of the fields, in the problem's order.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(String::as_str)
    }

    /// The number of the last snapshot.
    pub fn last_snapshot(&self) -> Result<usize> {
        self.times.len().checked_sub(1).ok_or_else(|| unreadable(&self.path, "it holds no snapshot"))
    }

    /// The number of the snapshot at `time`.
    pub fn snapshot_at(&self, time: f64) -> Result<usize> {
        let nearest = self.nearest_snapshot(time)?;
        if (self.times[nearest] - time).abs() <= 1e-12 * self.times[nearest].abs() {
            return Ok(nearest);
        }
        let (path, nearest) = (self.path.display(), self.times[nearest]);
        Err(Error::invalid(format!(
            "{path} has no snapshot at t = {}; the nearest is at {nearest}",
            Timestamp(time)
        )))
    }

    pub(super) fn nearest_snapshot(&self, time: f64) -> Result<usize> {
        let distance = |at: usize| (self.times[at] - time).abs();
        Ok((0..=self.last_snapshot()?).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0))
    }

    /// Whether a field is not one of those that are only stored. Those have no series, and come last.
    pub(super) fn is_solved_for(&self, name: &str) -> bool {
        let first = self.columns.iter().any(|column| column.strip_suffix("_integral") == Some(name));
        first && self.columns.iter().any(|column| column.strip_suffix("_min") == Some(name))
    }

    pub(super) fn require_field(&self, name: &str) -> Result<()> {
        self.require_known("field", name, &self.fields)
    }

    /// The field called `name` in snapshot number `snapshot`, counted from 0. Under MPI, a rank that asks gets all of it.
    pub fn field(&self, name: &str, snapshot: usize) -> Result<FieldData<'static>> {
        let values = self.read_levels(name, snapshot, 0..self.mesh.slab.levels)?;
        let mesh = match self.mesh_with_holes.get() {
            Some(mesh) => mesh.clone(),
            None => with_shape(&self.file, &self.mesh).map_err(|error| damaged(&self.path, error))?,
        };
        let field = FieldData::continued(self.mesh_with_holes.get_or_init(|| mesh), values);
        if field.mesh.cuts.is_none() {
            return Ok(field);
        }
        // The nodes beyond the walls are not stored, but the run has counted them.
        let row = self.series("time")?.iter().position(|&time| time == self.times[snapshot]);
        let integrals =
            if self.is_solved_for(name) { self.series(&format!("{name}_integral"))? } else { Vec::new() };
        Ok(field.with_integral(row.and_then(|row| integrals.get(row).copied())))
    }

    /// All snapshots of the field called `name`, indexed by the snapshot and then as [`FieldData::view`] is.
    pub fn array(&self, name: &str) -> Result<ArrayD<f64>> {
        self.require_field(name)?;
        let (snapshots, nodes) = (self.times.len(), self.mesh.len());
        memory::ensure(8.0 * (snapshots + 1) as f64 * nodes as f64, || {
            format!("an array of {snapshots} snapshots of {} nodes", self.mesh.shape_text())
        })?;
        let mut values = Vec::with_capacity(snapshots * nodes);
        for snapshot in 0..snapshots {
            values.extend(self.read_levels(name, snapshot, 0..self.mesh.slab.levels)?);
        }
        let shape = [snapshots].into_iter().chain(self.mesh.shape().iter().rev().copied());
        Ok(ArrayD::from_shape_vec(shape.collect::<Vec<_>>(), values).expect("each snapshot has all nodes"))
    }

    /// As much of that field as this rank needs to interpolate it to `target`.
    pub(crate) fn field_round(
        &self,
        name: &str,
        snapshot: usize,
        target: &Mesh,
    ) -> Result<FieldData<'static>> {
        if let Some(own) = self.on_own_nodes(name, snapshot)? {
            return Ok(own);
        }
        if self.file.dataset(LAST_STATE).is_ok_and(|dataset| dataset.attr(GRID).is_ok()) {
            announce!(
                log::Level::Warn,
                "this snapshot of {} is known only at its {} stored points, and is taken as linear between them; only the last \
                 has the accuracy of its run",
                self.path.display(),
                self.mesh.shape_text()
            );
        }
        if !target.ranks().are_several()
            || target.dimension != self.mesh.dimension
            || self.mesh.is_high_order()
            || self.file.link_exists(WALL_DISTANCE)
        {
            return self.field(name, snapshot);
        }
        FieldData::window(&self.mesh, self.file.link_exists(REMOVED_CELLS), target, |levels| {
            self.read_levels(name, snapshot, levels)
        })
    }

    /// The field as the run had it, if that is stored beside the snapshot.
    fn on_own_nodes(&self, name: &str, snapshot: usize) -> Result<Option<FieldData<'static>>> {
        let number = self
            .fields
            .iter()
            .position(|field| field == name)
            .filter(|_| snapshot + 1 == self.times.len() && self.is_solved_for(name));
        let (Ok(dataset), Some(number)) = (self.file.dataset(LAST_STATE), number) else { return Ok(None) };
        let read = |mut mesh: Mesh| {
            let row = dataset.shape().first().map_or(0, |rows| rows.saturating_sub(1));
            mesh.ensure_room_for_an_array().map_err(|error| error.to_string())?;
            let mut values = vec![0.0; mesh.len()];
            ffi::read_part(
                &dataset,
                &[row],
                &[self.fields.iter().filter(|name| self.is_solved_for(name)).count() * mesh.len()],
                number * mesh.len(),
                &mut values,
            )?;
            if row > 0 {
                mesh.set_removed(vec![false; mesh.len()]);
            }
            Ok(FieldData::new(&Arc::new(mesh), values))
        };
        read_notation(&dataset, &self.mesh)
            .and_then(|mesh| mesh.map(read).transpose())
            .map_err(|error| damaged(&self.path, error))
    }

    /// Like [`Self::field`], at degree 1, so that a value between the nodes costs little.
    #[cfg(feature = "plot")]
    pub(super) fn field_to_draw(&self, name: &str, snapshot: usize) -> Result<FieldData<'static>> {
        let field = self.field(name, snapshot)?;
        if !self.mesh.is_high_order() {
            return Ok(field);
        }
        let mesh = Arc::new(super::points::for_pictures(&self.mesh)?);
        Ok(FieldData::new(&mesh, crate::space::Resampling::of_fields(&self.mesh, &mesh, field.values())))
    }

    fn read_levels(&self, name: &str, snapshot: usize, levels: Range<usize>) -> Result<Vec<f64>> {
        self.require_field(name)?;
        if snapshot >= self.times.len() {
            return Err(unreadable(
                &self.path,
                format!("it has {} snapshots, and so no number {snapshot}", self.times.len()),
            ));
        }
        let (plane, mut at) = (self.mesh.slab.plane, snapshot);
        memory::ensure(8.0 * (levels.len() * plane) as f64, || {
            format!("a field of {} nodes", self.mesh.shape_text())
        })?;
        let mut values = vec![0.0; levels.len() * plane];
        for part in &self.parts {
            if at >= part.snapshots {
                at -= part.snapshots;
                continue;
            }
            let read = self.in_part(part, |file| {
                ffi::read_part(
                    &file.dataset(name)?,
                    &[at],
                    &frame_shape(&self.mesh),
                    levels.start * plane,
                    &mut values,
                )
            });
            return read
                .map(|()| values)
                .or_else(|error| self.successor(error)?.read_levels(name, snapshot, levels));
        }
        unreachable!("the parts hold a snapshot for each time")
    }

    /// The names of the time series, which all go with the first, `time`.
    pub fn series_names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(String::as_str)
    }

    /// The time series called `name`.
    pub fn series(&self, name: &str) -> Result<Vec<f64>> {
        self.require_known("series", name, &self.columns)?;
        let (width, column) =
            (self.columns.len(), self.columns.iter().take_while(|&own| own != name).count());
        let pieces = self.parts.iter().map(|part| self.in_part(part, |file| part.read_column(file, name)));
        let mut series = pieces
            .chain([Ok(column_of(&self.latest_rows, column, width))])
            .collect::<Result<Vec<_>>>()
            .map(|pieces| pieces.concat())
            .or_else(|error| self.successor(error)?.series(name))?;
        series.truncate(
            self.parts.iter().map(|part| part.rows).sum::<usize>() + self.latest_rows.len() / width,
        );
        Ok(series)
    }

    /// Writes the `.xmf` sidecar anew, as after renaming the result, and gives its path.
    pub fn write_xmf(&self) -> Result<PathBuf> {
        let sidecar = Sidecar {
            result: &self.path,
            mesh: &self.mesh,
            fields: self.fields.clone(),
            times: &self.times,
            is_single: self.is_single_precision(),
            has_distances: self.file.link_exists(WALL_DISTANCE),
            aliases: &[],
        };
        sidecar.write(
            &folder::beside(&self.path, &format!(".{}.draft", std::process::id())),
            Deadline::default(),
        )
    }

    /// Whether it has parts as release 0.1.0 made them: one for each batch.
    pub(super) fn has_parts_of_version_1(&self) -> bool {
        self.parts[0].path != self.path
            && hdf::read_number(&self.file, "format_version").is_ok_and(|version: i32| version == 1)
    }

    pub(super) fn estimated_errors(&self) -> Vec<(String, f64)> {
        let stored = |name: &String| hdf::read_number(&*self.file.dataset(name).ok()?, ESTIMATED_ERROR).ok();
        let paths = self.fields.iter().cloned().chain(self.columns.iter().map(|column| series_path(column)));
        paths.filter_map(|path| stored(&path).map(|error| (path, error))).collect()
    }

    /// Where a finished run has ended, at the own nodes of `problem`, which is its own.
    pub(super) fn end(&self, problem: &Problem) -> Result<Option<Saved>> {
        if self.status != Status::Finished {
            return Ok(None);
        }
        let own_state = self.file.dataset(LAST_STATE).ok();
        let chosen = own_state.as_ref().map(|dataset| as_chosen(dataset, problem)).transpose();
        let problem = chosen.map_err(|error| damaged(&self.path, error))?.unwrap_or_else(|| problem.clone());
        let mesh = &problem.mesh;
        let layout = Layout::new(&mesh.slab, problem.fields.len(), 0);
        let (last, mut values) = (self.last_snapshot()?, layout.zeros());
        if let Some(dataset) = own_state {
            hdf::read_flat_fields(&dataset, &layout, &mut values)
                .map_err(|error| damaged(&self.path, error))?;
        } else {
            for (name, values) in self.fields.iter().zip(layout.fields_mut(&mut values)) {
                values[mesh.slab.own_nodes()].copy_from_slice(&self.read_levels(
                    name,
                    last,
                    mesh.slab.own_of_whole(),
                )?);
                mesh.nodes_in_holes().into_iter().for_each(|node| values[node] = 0.0);
            }
        }
        read_globals(&self.file, &problem, &mut values).map_err(|error| damaged(&self.path, error))?;
        let mark = read_mark(&self.file, self.times[last]).map_err(|error| damaged(&self.path, error))?;
        Ok(Some(Saved { mark, problem, values, memory: None, estimated_errors: self.estimated_errors() }))
    }

    fn require_known(&self, kind: &str, name: &str, known: &[String]) -> Result<()> {
        match known.iter().any(|known| known == name) {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "in {}: {}",
                self.path.display(),
                unknown_name(kind, name, known)
            ))),
        }
    }

    /// A part is read directly, since a virtual dataset would pass over a missing one in silence.
    fn in_part<R>(&self, part: &Part, read: impl FnOnce(&File) -> hdf5::Result<R>) -> Result<R> {
        let file = if part.path == self.path {
            self.file.clone()
        } else {
            hdf::open(&part.path, "part of a result")?
        };
        slots::require_filled(&file, part)
            .and_then(|()| read(&file))
            .map_err(|error| damaged(&part.path, error))
    }

    /// The result as it is now, if its run has joined the part behind `error`.
    fn successor(&self, error: Error) -> Result<Self> {
        let is_same_run = |newer: &Self| {
            newer.parts != self.parts && newer.times.starts_with(&self.times) && newer.mesh == self.mesh
        };
        self.missing_part().and_then(|_| Self::open(&self.path).ok()).filter(is_same_run).ok_or(error)
    }
}

impl fmt::Debug for ResultFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResultFile").field("path", &self.path).field("fields", &self.fields).finish()
    }
}
