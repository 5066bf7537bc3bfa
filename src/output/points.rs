//! The points at which a result stores its fields, where those are not the run's own nodes.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::grid::{Basis, Line, Mesh};
use crate::problem::Initial;
use crate::simulation::State;
use crate::space::{fields_on, initial_state};
use crate::text::AXIS_NAMES;

/// The intervals that draw an axis well, in one, two and three dimensions.
const TO_DRAW: [usize; 3] = [1000, 256, 64];

/// The mesh of the snapshots of a run whose first one is `own`. A run that resumes a result keeps that one's, which
/// `earlier` gives with its path.
pub(super) fn stored_mesh(
    own: &Arc<Mesh>,
    intervals: Option<&[usize]>,
    earlier: Option<(&Path, &Mesh)>,
) -> Result<Arc<Mesh>> {
    let stored = match (intervals, earlier) {
        (Some(intervals), _) => Arc::new(even(own, intervals)?),
        _ if own.choice.is_none() => own.clone(),
        (None, Some((_, mesh))) if !own.spans_as(mesh) => {
            return Err(Error::invalid("its grid does not fit this run"));
        }
        (None, Some((_, mesh))) => {
            Arc::new(own.to_store(|axis, _| own.is_chosen(axis).then(|| mesh.lines[axis].clone()))?)
        }
        (None, None) => Arc::new(own.to_store(|axis, line| {
            own.is_chosen(axis)
                .then(|| with_layers(line, to_draw(line, TO_DRAW[own.dimension - 1]), own.dimension))
        })?),
    };
    match earlier.filter(|(_, mesh)| mesh.shape() != stored.shape()) {
        None => Ok(stored),
        Some((path, mesh)) => Err(Error::at_key(
            "output.intervals",
            format!(
                "cannot resume {}: `output.intervals` has changed, since it is stored at {} points; undo that, or start anew",
                path.display(),
                mesh.shape_text()
            ),
        )),
    }
}

/// Whether the snapshots on the `stored` mesh may be at other points than the nodes of `own`, now or later in the run.
pub(super) fn are_resampled(stored: &Mesh, own: &Mesh) -> bool {
    own.choice.is_some() || stored.whole() != own.whole()
}

/// Refuses `intervals` that do not suit the mesh of a run.
pub(super) fn require_intervals(own: &Mesh, intervals: Option<&[usize]>) -> Result<()> {
    let Some(intervals) = intervals else { return Ok(()) };
    let refuse = |why: String| Err(Error::at_key("output.intervals", format!("`output.intervals` {why}")));
    if !own.domain.is_portable() {
        return refuse(
            "does not go with a curved `Grid::hole`, which does not keep its closure; use `Grid::named_hole`"
                .into(),
        );
    }
    if ![1, own.dimension].contains(&intervals.len()) {
        return refuse(format!(
            "needs one number, or one for each of the {} axes, not {}",
            own.dimension,
            intervals.len()
        ));
    }
    let along = |axis: usize| intervals[axis % intervals.len()];
    let fewest = |axis: usize| match own.ranks().are_several() {
        true => own.fewest_intervals(axis),
        false => 2 + usize::from(own.lines[axis].is_periodic()),
    };
    if let Some(axis) = (0..own.dimension).find(|&axis| along(axis) < fewest(axis)) {
        return refuse(format!(
            "must be at least {} along {}, not {}",
            fewest(axis),
            AXIS_NAMES[axis],
            along(axis)
        ));
    }
    let points: f64 = (0..own.dimension).map(|axis| along(axis) as f64 + 1.0).product();
    let bytes = 8.0 * points / own.ranks().count as f64
        + Line::BYTES_PER_NODE * intervals.iter().map(|&n| n as f64).sum::<f64>();
    own.ranks().ensure_memory(bytes, || "a snapshot with these `output.intervals`".into())
}

fn even(own: &Mesh, intervals: &[usize]) -> Result<Mesh> {
    own.with_lines(|axis, line| {
        Some(Line::even(line.ends(), intervals[axis % intervals.len()], line.is_periodic()))
    })
}

/// At least these `intervals`, which are even within each element.
fn to_draw(line: &Line, intervals: usize) -> Line {
    match line.basis() {
        Some(Basis::Elements { ends, degrees }) if degrees.len() > 1 => {
            let of_element = |(ends, &degree): (&[f64], &usize)| {
                let share = ((ends[1] - ends[0]) / line.length() * intervals as f64).round() as usize;
                Line::even([ends[0], ends[1]], share.max(degree), true).nodes
            };
            Line::through(
                ends.windows(2).zip(degrees).flat_map(of_element).chain([line.end]).collect(),
                line.is_periodic(),
            )
        }
        _ => Line::even(line.ends(), intervals.max(line.gaps.len()), line.is_periodic()),
    }
}

/// In 1D there is room for points that crowd towards the ends of the `first` elements, where layers form later.
fn with_layers(first: &Line, even: Line, dimension: usize) -> Line {
    // Each distance is this share of the one before, down to the second share of the axis.
    const RATIO: f64 = 0.9;
    const LEAST: f64 = 1e-7;
    let Some(Basis::Elements { ends, .. }) = first.basis().filter(|_| dimension == 1) else { return even };
    let (mut nodes, length) = (even.nodes, first.length());
    nodes.extend(first.is_periodic().then_some(first.end));
    for pair in ends.windows(2) {
        let reach = (length / TO_DRAW[0] as f64 / (1.0 - RATIO)).min((pair[1] - pair[0]) / 3.0);
        let least = (LEAST * length).max(1e3 * f64::EPSILON * pair[0].abs().max(pair[1].abs()));
        let distances = std::iter::successors(Some(RATIO * reach), |distance| Some(RATIO * distance))
            .take_while(|&distance| distance > least);
        nodes.retain(|&x| {
            pair.iter().all(|end| x == *end || (x - end).abs() >= RATIO.sqrt() * reach)
                || x < pair[0]
                || x > pair[1]
        });
        nodes.extend(distances.flat_map(|distance| [pair[0] + distance, pair[1] - distance]));
    }
    nodes.sort_by(f64::total_cmp);
    Line::through(nodes, first.is_periodic())
}

/// The fields of `state` at the own nodes of the `stored` mesh.
pub(super) fn fields_at(stored: &Arc<Mesh>, state: &State) -> Vec<f64> {
    let mut values = fields_on(&state.problem, state.field_values(), stored);
    for field in values.chunks_mut(stored.len()) {
        stored.nodes_beyond_walls().for_each(|node| field[node] = f64::NAN);
    }
    if state.steps() == 0 {
        // Polynomials would wiggle round a jump in the initial data, and a first grid may be coarse.
        let (problem, mut given) = (state.problem.on(stored.clone()), vec![0.0; values.len()]);
        let mesh = &state.problem.mesh;
        let is_usable = (mesh.is_high_order() || mesh.choice.is_some())
            && initial_state(&problem, state.time(), &mut given).is_ok();
        for (number, field) in problem.fields.iter().enumerate() {
            if is_usable && field.evolves && matches!(field.initial, Initial::Function(_)) {
                let range = problem.layout().range(number);
                let inside =
                    values[range.clone()].iter_mut().zip(&given[range]).filter(|(own, _)| !own.is_nan());
                inside.for_each(|(own, given)| *own = *given);
            }
        }
    }
    values
}

/// A mesh of degree 1 on which a picture of fields of high order is as good as on their own.
#[cfg(feature = "plot")]
pub(super) fn for_pictures(mesh: &Mesh) -> Result<Mesh> {
    const FINER: usize = 2;
    let finer = |line: &Line| {
        line.basis().map_or(line.clone(), |_| to_draw(line, FINER * TO_DRAW[mesh.dimension - 1]))
    };
    Mesh::of_lines(mesh.dimension, mesh.lines.each_ref().map(finer))
}
