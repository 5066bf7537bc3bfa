//! The datasets that grow with a run: one for each field and each series.

use std::path::{Path, PathBuf};

use hdf5::{Dataset, DatasetBuilderEmpty, File, Hyperslab, SliceOrIndex};

use super::description::Description;
use super::ffi;
use super::hdf::{self, as_source, frame_shape};
use super::stash::Stash;
use crate::grid::Mesh;
use crate::problem::Problem;

/// The most values in a chunk, so that reading a slice does not mean reading a snapshot.
const CHUNK_VALUES: usize = 1 << 19;

/// Storing or copying a snapshot of a field costs as much as this many bytes on top of its own.
const BYTES_PER_CHUNK: usize = 4096;

/// What storing a snapshot costs, in bytes.
pub(super) fn snapshot_weight(problem: &Problem) -> usize {
    problem.fields.len() * (8 * problem.mesh.slab.whole_len() + BYTES_PER_CHUNK)
}

/// A file that holds a stretch of each table.
#[derive(Clone, PartialEq)]
pub(super) struct Part {
    pub path: PathBuf,
    pub snapshots: usize,
    /// The length of the series.
    pub rows: usize,
}

/// What is yet to be stored.
#[derive(Default)]
pub(super) struct Batch {
    pub times: Vec<f64>,
    /// The state at each time, with NaN inside holes.
    pub states: Vec<Stash<f64>>,
    /// Their weight, by [`snapshot_weight`].
    pub state_bytes: usize,
    /// What the fingerprint needs of the last.
    pub samples: Vec<f64>,
    /// The series, row after row.
    pub series: Vec<f64>,
}

impl Batch {
    pub fn bytes(&self) -> usize {
        self.state_bytes + 8 * self.series.len()
    }
}

pub(super) fn series_path(column: &str) -> String {
    format!("series/{column}")
}

/// The entries `start..start + count` along the first dimension of `1 + rank`.
pub(super) fn entries(start: usize, count: usize, rank: usize) -> Hyperslab {
    let others = std::iter::repeat_n(SliceOrIndex::from(..), rank);
    [(start..start + count).into()].into_iter().chain(others).collect::<Vec<_>>().into()
}

/// An empty dataset for a field, which reads as NaN where nothing is stored.
pub(super) fn new_field(file: &File, is_single: bool) -> DatasetBuilderEmpty {
    if is_single {
        file.new_dataset::<f32>().fill_value(f32::NAN)
    } else {
        file.new_dataset::<f64>().fill_value(f64::NAN)
    }
}

impl Description {
    /// Writes the tables of `parts` and then `batch`, end to end. Gives the fields and the series.
    pub fn concatenate(&self, file: &File, parts: &[Part], batch: &Batch) -> hdf5::Result<[Vec<Dataset>; 2]> {
        let (shape, width) = (frame_shape(&self.problem.mesh), self.columns.len());
        let snapshots = parts.iter().map(|part| part.snapshots).sum::<usize>() + batch.times.len();
        let rows = parts.iter().map(|part| part.rows).sum::<usize>() + batch.series.len() / width;
        let (names, chunk) = (self.field_names(), chunk_shape(&shape));
        let create_field = |name: &String| {
            let builder = new_field(file, self.is_single).chunk(&chunk[..]).chunk_cache(1, 0, 1.0);
            let builder = if self.is_compressed { builder.shuffle().deflate(1) } else { builder };
            builder.shape([&[snapshots], &shape[..]].concat()).create(&**name)
        };
        // A part that has only rows of the series has no fields.
        let fields =
            names.iter().filter(|_| snapshots > 0).map(create_field).collect::<hdf5::Result<Vec<_>>>()?;
        let create_series =
            |column: &String| file.new_dataset::<f64>().shape(rows).create(&*series_path(column));
        let series = self.columns.iter().map(create_series).collect::<hdf5::Result<Vec<_>>>()?;

        let (mut snapshot, mut row, mut buffer) = (0, 0, Vec::new());
        for part in parts {
            let source = hdf::open(&part.path, "part of a result").map_err(|error| error.to_string())?;
            for (field, name) in fields.iter().zip(&names).filter(|_| part.snapshots > 0) {
                let from = source.dataset(name)?;
                if (from.chunk(), from.filters(), from.dtype()?)
                    != (field.chunk(), field.filters(), field.dtype()?)
                {
                    return Err(format!(
                        "{} stores `{name}` in another way than advecta does",
                        part.path.display()
                    )
                    .into());
                }
                chunk_corners(&[&[part.snapshots], &shape[..]].concat(), &chunk)
                    .try_for_each(|corner| ffi::copy_chunk(&from, field, &corner, snapshot, &mut buffer))?;
            }
            for (to, column) in series.iter().zip(&self.columns).filter(|_| part.rows > 0) {
                to.write_slice(
                    &source.dataset(&series_path(column))?.read_raw::<f64>()?,
                    row..row + part.rows,
                )?;
            }
            (snapshot, row) = (snapshot + part.snapshots, row + part.rows);
        }
        for (at, state) in (snapshot..).zip(&batch.states) {
            (0..)
                .zip(&fields)
                .try_for_each(|(field, to)| state.write_field(&self.problem.mesh, field, to, &[at]))?;
        }
        for (column, to) in series.iter().enumerate().filter(|_| row < rows) {
            let values: Vec<f64> = batch.series[column..].iter().step_by(width).copied().collect();
            to.write_slice(&values, row..rows)?;
        }
        Ok([fields, series])
    }

    /// Like [`Self::concatenate`], with virtual datasets that only point at the parts, from the folder `base`.
    pub fn point_at(&self, file: &File, parts: &[Part], base: &Path) -> hdf5::Result<[Vec<Dataset>; 2]> {
        let table =
            |mut builder: DatasetBuilderEmpty, name: &str, shape: &[usize], count: fn(&Part) -> usize| {
                let (whole, mut start) = ([&[parts.iter().map(count).sum()], shape].concat(), 0);
                for part in parts.iter().filter(|part| count(part) > 0) {
                    let path =
                        as_source(&part.path.strip_prefix(base).unwrap_or(&part.path).to_string_lossy());
                    let (own, place) =
                        ([&[count(part)], shape].concat(), entries(start, count(part), shape.len()));
                    builder = builder.virtual_map(
                        path,
                        as_source(name),
                        own,
                        entries(0, count(part), shape.len()),
                        whole.clone(),
                        place,
                    );
                    start += count(part);
                }
                builder.shape(whole).create(name)
            };
        let shape = frame_shape(&self.problem.mesh);
        let field =
            |name: &String| table(new_field(file, self.is_single), name, &shape, |part| part.snapshots);
        let series =
            |column: &String| table(new_field(file, false), &series_path(column), &[], |part| part.rows);
        Ok([
            self.field_names().iter().map(field).collect::<hdf5::Result<_>>()?,
            self.columns.iter().map(series).collect::<hdf5::Result<_>>()?,
        ])
    }
}

/// One snapshot, cut into nearly equal pieces along its slowest axes. Resuming a stored result relies on this rule.
fn chunk_shape(shape: &[usize]) -> Vec<usize> {
    let mut chunk = [&[1], shape].concat();
    for axis in 1..chunk.len() {
        let pieces = chunk.iter().product::<usize>().div_ceil(CHUNK_VALUES);
        chunk[axis] = chunk[axis].div_ceil(pieces);
    }
    chunk
}

/// The nodes that are passed on at a time: the whole levels that one chunk spans.
pub(super) fn piece_len(mesh: &Mesh) -> usize {
    mesh.slab.plane * chunk_shape(&frame_shape(mesh))[1]
}

fn chunk_corners(shape: &[usize], chunk: &[usize]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let cuts: Vec<(usize, usize)> =
        shape.iter().zip(chunk).map(|(len, &piece)| (len.div_ceil(piece), piece)).collect();
    (0..cuts.iter().map(|cut| cut.0).product()).map(move |mut number: usize| {
        let mut corner = vec![0; cuts.len()];
        for (at, &(pieces, piece)) in corner.iter_mut().zip(&cuts).rev() {
            (*at, number) = (number % pieces * piece, number / pieces);
        }
        corner
    })
}
