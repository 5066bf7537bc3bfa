//! Pictures of a result: which panels it takes, and what goes into each.

use std::ops::RangeInclusive;
use std::path::Path;

use super::chart::{COLOURS, Chart, Curve};
use super::cut::Cut;
use super::heat_map::{self, HeatMap};
use super::page::{DrawResult, PANEL_SIZE, Page, Panel, has_extension};
use super::scale::{Scale, extremes};
use super::subject::{Subject, View};
use crate::error::{Error, Result};
use crate::output::ResultFile;
use crate::text::{AXIS_NAMES, Short, Timestamp};

/// An animation of more snapshots than this skips some.
const MOST_FRAMES: usize = 200;

/// A picture of a result, with a panel for each field: curves in 1D, a heat map in 2D, and in 3D three slices
/// through the middle. A vector is shown by its length with streamlines, and a complex field by its size and its phase.
///
/// ```no_run
/// use advecta::{ResultFile, plot::Picture};
///
/// let result = ResultFile::open("run.h5")?;
/// Picture::new(&result).field("u").slice(2, 0.5).save("slice.png")?;
/// Picture::new(&result).save("film.gif")?;
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Picture<'a> {
    result: &'a ResultFile,
    fields: Vec<String>,
    time: Option<f64>,
    slices: Vec<(usize, f64)>,
    range: Option<[f64; 2]>,
}

impl<'a> Picture<'a> {
    /// All fields at the last snapshot. Curves are drawn for up to six snapshots.
    pub fn new(result: &'a ResultFile) -> Self {
        Self { result, fields: Vec::new(), time: None, slices: Vec::new(), range: None }
    }

    /// Shows only this field, and others that are named.
    pub fn field(mut self, name: impl Into<String>) -> Self {
        self.fields.push(name.into());
        self
    }

    /// Shows the snapshot that is nearest to `time`.
    pub fn time(mut self, time: f64) -> Self {
        self.time = Some(time);
        self
    }

    /// Cuts the grid where `axis` (0 for x, 1 for y, 2 for z) is at `position`. One axis left gives curves.
    pub fn slice(mut self, axis: usize, position: f64) -> Self {
        self.slices.push((axis, position));
        self
    }

    /// Fixes the values that the colour bar or the upright axis spans.
    pub fn range(mut self, range: RangeInclusive<f64>) -> Self {
        self.range = Some(range.into_inner().into());
        self
    }

    /// Writes a picture if `path` ends in `.png`, and an animation of the snapshots if it ends in `.gif`.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, cuts) = (path.as_ref(), Cut::all(&self.result.mesh, &self.slices)?);
        let (is_animated, is_flat) = (has_extension(path, "gif"), cuts[0].free_axes.len() == 2);
        let fields = Subject::all(self.result, &self.fields, !is_flat)?;
        let snapshots = self.snapshots(if is_animated {
            MOST_FRAMES
        } else if is_flat {
            1
        } else {
            COLOURS.len()
        })?;
        let ranges =
            fields.iter().map(|field| self.range_of(field, &cuts, &snapshots)).collect::<Result<Vec<_>>>()?;
        let sizes = cuts.iter().filter(|_| is_flat).map(|cut| heat_map::panel_size(&self.plane(cut)));
        let panel_size = sizes.reduce(|a, b| (a.0.max(b.0), a.1.max(b.1))).unwrap_or(PANEL_SIZE);
        let page = Page {
            panels: fields.len() * cuts.len(),
            panel_size,
            frames: is_animated.then_some(snapshots.len()),
        };
        page.save(path, |frame, panels| {
            let shown = if is_animated { &snapshots[frame..=frame] } else { &snapshots[..] };
            for ((field, &range), panels) in fields.iter().zip(&ranges).zip(panels.chunks(cuts.len())) {
                match is_flat {
                    true => self.draw_maps(field, shown[0], &cuts, range, panels)?,
                    false => self.draw_curves(field, shown, &cuts[0], range, &panels[0])?,
                }
            }
            Ok(())
        })
    }

    /// Writes a PNG file of the time series: each field's extremes, integral and probes, the scalars, and the step.
    pub fn save_series(&self, path: impl AsRef<Path>) -> Result<()> {
        if self.time.is_some() || self.range.is_some() || !self.slices.is_empty() {
            return Err(Error::invalid("a picture of the series takes no time, slice or range"));
        }
        let (times, mut charts) = (self.result.series("time")?, Vec::new());
        let mut add = |title: String, columns: Vec<(&str, &str)>, skipped: usize| {
            let curve = |(label, column): (&str, &str)| {
                let points: Vec<_> =
                    times.iter().copied().zip(self.result.series(column)?).skip(skipped).collect();
                points
                    .iter()
                    .find(|(_, value)| !value.is_finite())
                    .inspect(|(time, _)| warn_of_gap(column, *time));
                Ok(Curve { label: label.to_owned(), points, is_guide: false })
            };
            let curves = columns.into_iter().map(curve).collect::<Result<_>>()?;
            charts.push(Chart { title, axis_labels: ["t".into(), String::new()], curves });
            Result::<()>::Ok(())
        };
        let mut fields: Vec<String> = Subject::all(self.result, &self.fields, true)?
            .into_iter()
            .filter(|own| own.view != View::Phase)
            .flat_map(|own| own.parts)
            .collect();
        fields.retain(|field| self.result.is_solved_for(field));
        for field in fields {
            add(
                format!("extremes of {field}"),
                vec![("max", &format!("{field}_max")), ("min", &format!("{field}_min"))],
                0,
            )?;
            add(format!("integral of {field}"), vec![("", &format!("{field}_integral"))], 0)?;
            let named = |prefix: String| -> Vec<_> {
                self.result
                    .series_names()
                    .filter_map(|name| Some((name.strip_prefix(&prefix)?, name)))
                    .collect()
            };
            let (mut budget, source) = (named(format!("{field}_flux_")), format!("{field}_source"));
            budget.extend((!budget.is_empty()).then_some(("source", &*source)));
            budget.retain(|(_, name)| {
                self.result.series(name).is_ok_and(|values| values.iter().any(|&value| value != 0.0))
            });
            // The first row is of data that need not fit their sides.
            budget.chunks(COLOURS.len()).try_for_each(|curves| {
                add(format!("what enters {field}"), curves.to_vec(), usize::from(times.len() > 1))
            })?;
            named(format!("{field}_at_"))
                .chunks(COLOURS.len())
                .try_for_each(|probes| add(format!("{field} at the probes"), probes.to_vec(), 0))?;
        }
        for scalar in self.scalars().filter(|_| self.fields.is_empty()) {
            add(scalar.to_owned(), vec![("", scalar)], 0)?;
        }
        // No step leads to the first state.
        if times.len() > 1 {
            add("step size".into(), vec![("", "step")], 1)?;
        }
        Page { panels: charts.len(), panel_size: PANEL_SIZE, frames: None }.save(
            path.as_ref(),
            |_, panels| {
                let scales = |chart: &Chart| {
                    [
                        Scale::linear(extremes(times.iter().copied()), 0.0),
                        Scale::linear(chart.extremes()[1], 0.04),
                    ]
                };
                charts.iter().zip(panels).try_for_each(|(chart, panel)| chart.draw(panel, scales(chart)))
            },
        )
    }

    /// The series that belong to no field.
    fn scalars(&self) -> impl Iterator<Item = &str> {
        let is_of = |column: &str, field: &str| {
            let measure = column.strip_prefix(field).unwrap_or_default();
            ["_integral", "_min", "_max", "_source"].contains(&measure)
                || ["_at_", "_flux_"].iter().any(|kind| measure.starts_with(kind))
        };
        let is_scalar = move |column: &&str| {
            !["time", "step"].contains(column) && !self.result.field_names().any(|field| is_of(column, field))
        };
        self.result.series_names().filter(is_scalar)
    }

    /// The one that was asked for, or else up to `most`, evenly spread and with the last among them.
    fn snapshots(&self, most: usize) -> Result<Vec<usize>> {
        let (last, times) = (self.result.last_snapshot()?, self.result.times());
        match self.time {
            Some(_) if most == MOST_FRAMES => {
                Err(Error::invalid("an animation shows all times, and takes no single one"))
            }
            Some(time) if !(times[0]..=times[last]).contains(&time) => {
                self.result.snapshot_at(time).map(|at| vec![at])
            }
            Some(time) => Ok(vec![self.result.nearest_snapshot(time)?]),
            None if most == 1 || last == 0 => Ok(vec![last]),
            None => Ok((0..most.min(last + 1)).map(|at| at * last / (most - 1).min(last)).collect()),
        }
    }

    fn plane(&self, cut: &Cut) -> [Scale; 2] {
        [0, 1].map(|at| Scale::linear(self.result.mesh.lines[cut.free_axes[at]].ends(), 0.0))
    }

    /// The range that was asked for, or else that of all that is shown of a field.
    fn range_of(&self, field: &Subject, cuts: &[Cut], snapshots: &[usize]) -> Result<[f64; 2]> {
        if field.view == View::Phase {
            return Ok([-std::f64::consts::PI, std::f64::consts::PI]);
        }
        let shown = self.extremes_of(field, cuts, snapshots)?;
        if let Some([low, high]) = self.range {
            let refusal = || {
                Error::invalid(format!(
                    "a range must be finite and increase, unlike {} to {}",
                    Short(low),
                    Short(high)
                ))
            };
            return (low < high && (high - low).is_finite()).then_some([low, high]).ok_or_else(refusal);
        }
        Ok(shown)
    }

    /// The range of all that is shown of a field. It warns if that leaves out values which are not finite.
    fn extremes_of(&self, field: &Subject, cuts: &[Cut], snapshots: &[usize]) -> Result<[f64; 2]> {
        let (mut ends, mut first_gap) = (Vec::new(), None);
        for &snapshot in snapshots {
            let data = field.at(self.result, snapshot)?;
            let axes = data.parts[0].axes();
            for cut in cuts {
                let (across, up) =
                    (axes[cut.free_axes[0]], cut.free_axes.get(1).map_or(&[0.0][..], |&axis| axes[axis]));
                let places = up.iter().flat_map(|&y| across.iter().map(move |&x| [x, y]));
                let values = places.filter_map(|place| data.value(cut, place)).inspect(|value| {
                    if !value.is_finite() {
                        first_gap.get_or_insert(self.result.times()[snapshot]);
                    }
                });
                let mut finite = values.filter(|value| value.is_finite()).peekable();
                ends.extend(finite.peek().is_some().then(|| extremes(finite)).into_iter().flatten());
            }
        }
        first_gap.inspect(|&time| warn_of_gap(&field.label, time));
        Ok(extremes(ends.into_iter()))
    }

    fn draw_maps(
        &self,
        field: &Subject,
        snapshot: usize,
        cuts: &[Cut],
        range: [f64; 2],
        panels: &[Panel<'_>],
    ) -> DrawResult<()> {
        let data = field.at(self.result, snapshot)?;
        cuts.iter().zip(panels).try_for_each(|(cut, panel)| {
            let (title, axis_labels) = (
                cut.title(&field.label, Some(self.result.times()[snapshot])),
                [0, 1].map(|at| AXIS_NAMES[cut.free_axes[at]]),
            );
            HeatMap {
                title,
                axis_labels,
                axes: self.plane(cut),
                colours: Scale::linear(range, 0.0),
                is_cyclic: field.view == View::Phase,
            }
            .draw(panel, |place| data.value(cut, place), |place| data.flow(cut, place))
        })
    }

    fn draw_curves(
        &self,
        field: &Subject,
        snapshots: &[usize],
        cut: &Cut,
        range: [f64; 2],
        panel: &Panel<'_>,
    ) -> DrawResult<()> {
        let (axis, times) = (cut.free_axes[0], self.result.times());
        let only_time = (snapshots.len() == 1).then(|| times[snapshots[0]]);
        let curve = |&snapshot: &usize| {
            let data = field.at(self.result, snapshot)?;
            let line = &data.parts[0].mesh.lines[axis];
            let nodes = line.nodes.iter().copied().chain(line.is_periodic().then_some(line.end));
            let points = nodes.map(|x| (x, data.value(cut, [x, 0.0]).unwrap_or(f64::NAN))).collect();
            let label = if only_time.is_some() {
                String::new()
            } else {
                format!("t = {}", Timestamp(times[snapshot]))
            };
            Ok(Curve { label, points, is_guide: false })
        };
        let curves = snapshots.iter().map(curve).collect::<Result<_>>()?;
        let chart = Chart {
            title: cut.title(&field.label, only_time),
            axis_labels: [AXIS_NAMES[axis].into(), field.label.clone()],
            curves,
        };
        chart.draw(
            panel,
            [
                Scale::linear(self.result.mesh.lines[axis].ends(), 0.0),
                Scale::linear(range, if self.range.is_some() { 0.0 } else { 0.04 }),
            ],
        )
    }
}

fn warn_of_gap(name: &str, time: f64) {
    log::warn!(
        "`{name}` has values that are not finite at t = {}; the picture cannot show them",
        Timestamp(time)
    );
}
