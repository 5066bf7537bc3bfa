//! Reads a result file.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5::File;
use hdf5::types::VarLenUnicode;

use super::ffi;
use super::writer::{FORMAT_VERSION, REMOVED_CELLS};
use crate::error::{Error, Result};
use crate::grid::{Line, Mesh};
use crate::space::FieldData;
use crate::text::{AXIS_NAMES, Short, unknown_name};

/// A result file that is open for reading.
///
/// ```no_run
/// let result = advecta::ResultFile::open("run.h5")?;
/// let u = result.field("u", result.last_snapshot()?)?;
/// println!("{} snapshots; the last has the integral {}", result.times().len(), u.integral());
/// # Ok::<(), advecta::Error>(())
/// ```
pub struct ResultFile {
    path: PathBuf,
    file: File,
    mesh: Arc<Mesh>,
    times: Vec<f64>,
    fields: Vec<String>,
}

impl ResultFile {
    /// Opens the result at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        std::fs::File::open(path).map_err(|error| unreadable(path, error))?;
        let file = File::open(path)
            .map_err(|error| unreadable(path, format!("it is not a whole HDF5 file ({error})")))?;
        match file.attr("format_version").and_then(|version| version.read_scalar::<i32>()) {
            Ok(1..=FORMAT_VERSION) => {
                Self::index(path, file).map_err(|error| unreadable(path, format!("it is damaged ({error})")))
            }
            Ok(version) => {
                Err(unreadable(path, format!("its format version, {version}, needs a newer advecta")))
            }
            Err(_) => Err(unreadable(path, "it is not a result of advecta")),
        }
    }

    fn index(path: &Path, file: File) -> hdf5::Result<Self> {
        let (mesh, times) = (read_mesh(&file)?, file.dataset("time")?.read_raw()?);
        let is_field =
            |name: &String| file.dataset(name).is_ok_and(|dataset| dataset.ndim() == mesh.dimension + 1);
        let fields = file.member_names()?.into_iter().filter(is_field).collect();
        Ok(Self { path: path.to_owned(), file, mesh: Arc::new(mesh), times, fields })
    }

    /// The time of each snapshot.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The names of the fields, in alphabetical order.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(String::as_str)
    }

    /// The number of the last snapshot.
    pub fn last_snapshot(&self) -> Result<usize> {
        self.times.len().checked_sub(1).ok_or_else(|| unreadable(&self.path, "it holds no snapshot"))
    }

    /// The number of the snapshot at `time`.
    pub fn snapshot_at(&self, time: f64) -> Result<usize> {
        let distance = |at: usize| (self.times[at] - time).abs();
        let nearest =
            (0..=self.last_snapshot()?).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        if distance(nearest) <= 1e-12 * self.times[nearest].abs() {
            return Ok(nearest);
        }
        let (path, nearest) = (self.path.display(), self.times[nearest]);
        Err(Error::invalid(format!(
            "{path} has no snapshot at t = {}; the nearest is at {nearest}",
            Short(time)
        )))
    }

    /// The field called `name` in snapshot number `snapshot`, counted from 0.
    pub fn field(&self, name: &str, snapshot: usize) -> Result<FieldData<'static>> {
        if !self.field_names().any(|known| known == name) {
            return Err(Error::invalid(format!(
                "in {}: {}",
                self.path.display(),
                unknown_name("field", name, &self.fields)
            )));
        }
        if snapshot >= self.times.len() {
            return Err(unreadable(
                &self.path,
                format!("it has {} snapshots, and so no number {snapshot}", self.times.len()),
            ));
        }
        self.mesh.ensure_room_for_an_array()?;
        let (shape, mut values) =
            (self.mesh.shape().iter().rev().copied().collect::<Vec<_>>(), vec![0.0; self.mesh.len()]);
        (self
            .file
            .dataset(name)
            .and_then(|dataset| ffi::read_entry(&dataset, snapshot, &shape, &mut values)))
        .map_err(|error| unreadable(&self.path, format!("its field `{name}` is damaged ({error})")))?;
        Ok(FieldData::new(&self.mesh, values))
    }
}

impl fmt::Debug for ResultFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResultFile").field("path", &self.path).field("fields", &self.fields).finish()
    }
}

fn read_mesh(file: &File) -> hdf5::Result<Mesh> {
    let dimension = AXIS_NAMES.iter().take_while(|name| file.link_exists(name)).count().max(1);
    let mut lines = [Line::absent(), Line::absent(), Line::absent()];
    for (line, name) in lines.iter_mut().zip(AXIS_NAMES).take(dimension) {
        let scale = file.dataset(name)?;
        let periodic_end = scale.attr("periodic_end").ok().map(|end| end.read_scalar::<f64>()).transpose()?;
        let nodes: Vec<f64> = scale.read_raw()?.into_iter().chain(periodic_end).collect();
        if nodes.len() < 3 || !nodes.is_sorted_by(|a, b| a < b) {
            return Err(format!("the nodes of {name} do not increase").into());
        }
        *line = Line::through(nodes, periodic_end.is_some());
    }
    let geometry = file.attr("geometry")?.read_scalar::<VarLenUnicode>()?;
    let removed: Option<Vec<u8>> =
        file.dataset(REMOVED_CELLS).ok().map(|cells| cells.read_raw()).transpose()?;
    let build = || {
        let mut mesh = Mesh::of_lines(dimension, lines)?;
        mesh.set_geometry(geometry.as_str().parse()?)?;
        match removed {
            Some(removed) if removed.len() == mesh.len() => {
                mesh.remove_cells(removed.into_iter().map(|flag| flag != 0).collect())?
            }
            Some(_) => return Err(Error::invalid("its holes do not fit its grid")),
            None => {}
        }
        Ok(mesh)
    };
    build().map_err(|error| error.to_string().into())
}

fn unreadable(path: &Path, reason: impl fmt::Display) -> Error {
    Error::invalid(format!("cannot read {}: {reason}", path.display()))
}
