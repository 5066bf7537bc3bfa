//! What a result file holds besides its snapshots and series. `docs/output.md` describes it.

use hdf5::dataset::Layout;
use hdf5::{Dataset, File};

use super::hdf::{read_number, read_text, unused_name, write_number, write_text};
use super::stored_shape::StoredShape;
use super::{dimension_scale, ffi, vtkhdf};
use crate::data::Data;
use crate::problem::Problem;
use crate::simulation::{Mark, Stop};
use crate::text::AXIS_NAMES;

/// The group of what only advecta reads.
pub(super) const OWN: &str = "advecta";

/// The last state in double precision and on the run's own nodes, if the snapshots are not. If they are at other points and
/// there are holes, a second row has the fields with NaN in those, and continued beyond the walls.
pub(super) const LAST_STATE: &str = "advecta/last_state";

/// The attribute that has the notation of a grid, where its nodes are not all there is to know.
pub(super) const GRID: &str = "grid";

/// An attribute of a field, for its last snapshot.
pub(super) const ESTIMATED_ERROR: &str = "estimated_error";

/// How far the run behind a result has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It is still running, or was stopped or killed.
    Unfinished,
    /// It has reached its end, or a reason to stop.
    Finished,
    /// Its solution blew up, or a solver failed.
    Failed,
}

impl Status {
    pub(super) const ALL: [Self; 3] = [Self::Unfinished, Self::Finished, Self::Failed];

    /// The word for it in the file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unfinished => "unfinished",
            Self::Finished => "finished",
            Self::Failed => "failed",
        }
    }
}

/// What stays the same from snapshot to snapshot.
pub(super) struct Description {
    /// On the mesh of the snapshots.
    pub problem: Problem,
    pub shape: StoredShape,
    pub scheme: String,
    pub is_single: bool,
    pub is_compressed: bool,
    /// The names of the series, of which the first is `time`.
    pub columns: Vec<String>,
}

impl Description {
    pub fn field_names(&self) -> Vec<String> {
        self.problem.fields.iter().map(|field| field.name.clone()).collect()
    }

    /// Makes a result of a file that has the `fields` and the `series`.
    pub fn describe(
        &self,
        file: &File,
        times: &[f64],
        status: Status,
        [fields, series]: &[Vec<Dataset>; 2],
    ) -> hdf5::Result<()> {
        let (mesh, own) = (self.problem.mesh.whole(), file.group(OWN).or_else(|_| file.create_group(OWN))?);
        write_text(file, "status", status.name())?;
        write_text(file, "scheme", &self.scheme)?;
        write_text(file, "geometry", mesh.lines[0].geometry.name())?;
        if let Some(origin) = self.problem.file() {
            write_text(file, "problem", &origin.effective_text())?;
            write_text(file, "overrides", &origin.overrides().join("\n"))?;
        }
        write_text(&own, "fields", &self.field_names().join("\n"))?;
        write_text(&own, "series", &self.columns.join("\n"))?;

        if mesh.is_high_order() {
            write_text(&own, GRID, &mesh.notation())?;
        }

        let mut scales = vec![("time", file.new_dataset_builder().with_data(times).create("time")?)];
        for (line, name) in mesh.lines.iter().zip(AXIS_NAMES).take(mesh.dimension).rev() {
            let scale = file.new_dataset_builder().with_data(&line.nodes).create(name)?;
            if line.is_periodic() {
                write_number(&scale, "periodic_end", line.end)?;
            }
            scales.push((name, scale));
        }
        dimension_scale::attach(file, &scales, fields)?;
        match series[0].size() == times.len() {
            true => dimension_scale::attach(file, &[("time", series[0].clone())], &series[1..])?,
            false => self.attach_own_times(file, series)?,
        }
        self.shape.write(file, mesh)?;
        vtkhdf::write(file, mesh, &self.field_names(), times.len())
    }

    /// In a tree of xarray's, a dimension's name stands for the same values in all groups. So `series` that have other times
    /// than the snapshots get a dimension of their own, and keep `time` as a second coordinate.
    fn attach_own_times(&self, file: &File, series: &[Dataset]) -> hdf5::Result<()> {
        let name = unused_name("series_time", &[self.field_names(), self.columns.clone()].concat());
        let (times, path) = (&series[0], format!("series/{name}"));
        let rows = times.size();
        let scale = match times.layout() {
            Layout::Virtual => file
                .new_dataset::<f64>()
                .virtual_map(".", times.name(), rows, .., rows, ..)
                .shape(rows)
                .create(&*path)?,
            _ => file.new_dataset_builder().with_data(&times.read_raw::<f64>()?).create(&*path)?,
        };
        series[1..]
            .iter()
            .try_for_each(|column| ffi::write_terminated_text(column, "coordinates", "time"))?;
        dimension_scale::attach(file, &[(&name, scale)], series)
    }
}

pub(super) fn write_data(file: &File, data: &Data) -> hdf5::Result<()> {
    let (shape, values) = data.array();
    let dataset = file.new_dataset::<f64>().shape(shape).create(&*format!("{OWN}/data/{}", data.name))?;
    dataset.write_raw(&values)?;
    let ranges = data.ranges();
    dataset.new_attr::<f64>().shape([ranges.len(), 2]).create("range")?.write_raw(ranges.as_flattened())?;
    ["interpolation", "outside"]
        .into_iter()
        .zip(data.rule_names())
        .try_for_each(|(key, name)| write_text(&dataset, key, name))
}

pub(super) fn write_mark(file: &File, mark: Mark) -> hdf5::Result<()> {
    write_number(file, "steps", mark.steps as u64)?;
    write_number(file, "last_step", mark.last_step)?;
    mark.stop.map_or(Ok(()), |stop| write_text(file, "stop", stop.name()))
}

pub(super) fn read_mark(file: &File, time: f64) -> hdf5::Result<Mark> {
    let stop = read_text(file, "stop").ok();
    Ok(Mark {
        time,
        steps: read_number::<u64>(file, "steps")? as usize,
        last_step: read_number(file, "last_step")?,
        stop: stop.as_deref().and_then(Stop::named),
    })
}

/// Stores the globals that are solved for with the fields, if there are any.
pub(super) fn write_globals(file: &File, globals: &[f64]) -> hdf5::Result<()> {
    let text: String = globals.iter().map(|value| format!("{value:?} ")).collect();
    if globals.is_empty() { Ok(()) } else { write_text(file, "globals", &text) }
}

/// Appends them to the `fields` of a state of `problem`, and says how many they are.
pub(super) fn read_globals(file: &File, problem: &Problem, fields: &mut Vec<f64>) -> hdf5::Result<usize> {
    let (before, text) = (fields.len(), read_text(file, "globals").unwrap_or_default());
    fields.extend(text.split_whitespace().filter_map(|word| word.parse::<f64>().ok()));
    if fields.len() == problem.state_layout().len() {
        Ok(fields.len() - before)
    } else {
        Err("its scalars do not fit this run".into())
    }
}
