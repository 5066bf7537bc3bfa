//! Writes a result file, whose layout `docs/output.md` describes.

use std::path::{Path, PathBuf};

use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, Extent, File, Location};

use super::{dimension_scale, ffi};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::simulation::State;
use crate::text::AXIS_NAMES;

pub(super) const FORMAT_VERSION: i32 = 1;

/// For each node, 1 if the grid lacks the cell that starts there. Only a grid with holes has it.
pub(super) const REMOVED_CELLS: &str = "advecta/removed_cells";

/// The most values in a chunk, so that reading a slice does not mean reading a snapshot.
const CHUNK_VALUES: usize = 1 << 19;

pub(super) struct ResultWriter {
    path: PathBuf,
    file: File,
    time: Dataset,
    fields: Vec<Dataset>,
    /// The shape of one snapshot of one field, slowest axis first.
    shape: Vec<usize>,
    stored: usize,
}

impl ResultWriter {
    pub fn create(path: &Path, problem: &Problem, scheme: &str) -> Result<Self> {
        // The system's own words say more than HDF5's.
        let mut options = std::fs::File::options();
        options
            .write(true)
            .create_new(!path.is_symlink())
            .create(true)
            .open(path)
            .map_err(|error| Error::output(path, error))?;
        Self::lay_out(path, problem, scheme).map_err(|error| failure(path, &error))
    }

    fn lay_out(path: &Path, problem: &Problem, scheme: &str) -> hdf5::Result<Self> {
        let (file, mesh) = (File::create(path)?, &problem.mesh);
        file.new_attr::<i32>().create("format_version")?.write_scalar(&FORMAT_VERSION)?;
        write_text(&file, "program_version", concat!("advecta ", env!("CARGO_PKG_VERSION")))?;
        write_text(&file, "scheme", scheme)?;
        write_text(&file, "geometry", mesh.lines[0].geometry.name())?;
        if let Some(origin) = &problem.origin {
            write_text(&file, "problem", &origin.effective_text())?;
            write_text(&file, "overrides", &origin.overrides().join("\n"))?;
        }

        let time = file.new_dataset::<f64>().chunk(256).shape(Extent::resizable(0)).create("time")?;
        let mut scales = vec![("time", time.clone())];
        for (line, name) in mesh.lines.iter().zip(AXIS_NAMES).take(mesh.dimension).rev() {
            let scale = file.new_dataset_builder().with_data(&line.nodes).create(name)?;
            if line.is_periodic() {
                scale.new_attr::<f64>().create("periodic_end")?.write_scalar(&line.end)?;
            }
            scales.push((name, scale));
        }

        let shape: Vec<usize> = mesh.shape().iter().rev().copied().collect();
        if mesh.has_holes() {
            let removed: Vec<u8> = mesh.removed.iter().map(|&removed| removed.into()).collect();
            file.new_dataset::<u8>().shape(&shape[..]).create(REMOVED_CELLS)?.write_raw(&removed)?;
        }
        let extents: Vec<Extent> =
            [Extent::resizable(0)].into_iter().chain(shape.iter().map(|&len| len.into())).collect();
        let create_field = |name: &str| {
            let builder = file.new_dataset::<f64>().chunk(chunk_shape(&shape)).chunk_cache(1, 0, 1.0);
            builder.shape(&extents[..]).create(name)
        };
        let fields =
            problem.fields.iter().map(|field| create_field(&field.name)).collect::<Result<Vec<_>, _>>()?;
        dimension_scale::attach(&file, &scales, &fields)?;
        Ok(Self { path: path.to_owned(), file, time, fields, shape, stored: 0 })
    }

    pub fn append(&mut self, state: &State) -> Result<()> {
        let stored = |outcome: hdf5::Result<()>| outcome.map_err(|error| failure(&self.path, &error));
        for (dataset, name) in self.fields.iter().zip(state.field_names()) {
            stored(extend(dataset, self.stored, &self.shape, state.field(name)?.values()))?;
        }
        // The time goes last, so that each stored time has its fields.
        stored(extend(&self.time, self.stored, &[], &[state.time()]).and_then(|()| self.file.flush()))?;
        self.stored += 1;
        Ok(())
    }

    pub fn close(self) -> Result<()> {
        drop((self.time, self.fields));
        self.file.close().map_err(|error| failure(&self.path, &error))
    }
}

/// Appends `values`, which have `shape`, as entry `at` along the first dimension.
fn extend(dataset: &Dataset, at: usize, shape: &[usize], values: &[f64]) -> hdf5::Result<()> {
    dataset.resize([&[at + 1], shape].concat())?;
    ffi::write_entry(dataset, at, shape, values)
}

/// One snapshot, cut into nearly equal pieces along its slowest axes.
fn chunk_shape(shape: &[usize]) -> Vec<usize> {
    let mut chunk = [&[1], shape].concat();
    for axis in 1..chunk.len() {
        let pieces = chunk.iter().product::<usize>().div_ceil(CHUNK_VALUES);
        chunk[axis] = chunk[axis].div_ceil(pieces);
    }
    chunk
}

fn write_text(location: &Location, name: &str, text: &str) -> hdf5::Result<()> {
    let text: VarLenUnicode = text.replace('\0', " ").parse().map_err(|error| format!("{error}"))?;
    location.new_attr::<VarLenUnicode>().create(name)?.write_scalar(&text)
}

/// The system's reason if HDF5 quotes one, such as a full disk, or else HDF5's own.
fn failure(path: &Path, error: &hdf5::Error) -> Error {
    let text = error.to_string();
    let quoted = text.split_once("error message = '").and_then(|(_, rest)| rest.split_once('\''));
    Error::output(path, quoted.map_or(&text[..], |(reason, _)| reason))
}
