//! `[grid]`.

use std::sync::Arc;

use super::reader::{Reader, suspecting_decimal_comma};
use super::tree::{Entry, Section};
use crate::error::Result;
use crate::formula::Depends;
use crate::grid::{Axis, Mesh};
use crate::problem::{Sampler, Sites};
use crate::text::{AXIS_NAMES, Position};

pub(super) fn section(grid: &Entry) -> Result<Section<'_>> {
    grid.section(&["x", "y", "z", "geometry", "hole", "tolerance"])
}

/// The number of axes, which is needed before any formula can be read.
pub(super) fn dimension(grid: &Section<'_>) -> usize {
    AXIS_NAMES.iter().rposition(|name| grid.optional(name).is_some()).map_or(1, |last| last + 1)
}

pub(super) fn axes(reader: &mut Reader, grid: &Section<'_>, refinement: usize) -> Result<Mesh> {
    let axis = |name: &&str| Ok(axis(reader, grid.required(name)?)?.refined(refinement));
    let mut mesh = Mesh::new(&AXIS_NAMES[..dimension(grid)].iter().map(axis).collect::<Result<Vec<_>>>()?)?;
    mesh.set_geometry(grid.choice("geometry")?)?;
    if let Some(tolerance) = grid.optional("tolerance") {
        mesh.set_tolerance(reader.number(tolerance)?)?;
    }
    if let Some(choice) = &mut mesh.choice {
        choice.tighten(refinement);
    }
    reader.extent =
        mesh.whole().lines[..mesh.dimension].iter().map(|line| [line.nodes[0], line.end]).collect();
    Ok(mesh)
}

pub(super) fn cut_hole(reader: &mut Reader, grid: &Section<'_>, mut mesh: Mesh) -> Result<Arc<Mesh>> {
    if let Some(hole) = grid.optional("hole") {
        let inside = reader.function(hole, Depends::POSITION)?;
        mesh.ensure_room_for_an_array()?;
        let values = Sampler::once(&inside, &Sites::cell_centres(&mesh), 0.0);
        let mut cells = mesh.lattice.indices().zip(&values).filter(|&(cell, _)| mesh.is_kept(cell));
        let misfit = cells.find(|&(_, &value)| value != 0.0 && value != 1.0);
        mesh.ranks().agree(misfit.map_or(Ok(()), |(cell, value)| {
            let at = Position(&mesh.cell_centre(cell)[..mesh.dimension]).to_string();
            Err(hole
                .place
                .error(format!("`grid.hole` must be a condition such as `x < 1`, but it is {value} at {at}")))
        }))?;
        mesh.remove_cells(values.into_iter().map(|value| value == 1.0).collect())?;
    }
    Ok(Arc::new(mesh))
}

fn axis(reader: &mut Reader, entry: &Entry) -> Result<Axis> {
    let section = entry.section(&["range", "intervals", "periodic", "tanh", "nodes", "degree"])?;
    let axis = if let Some(nodes) = section.optional("nodes") {
        ["range", "intervals", "tanh"]
            .into_iter()
            .try_for_each(|rival| section.at_most_one(&["nodes", rival]).map(drop))?;
        Axis::nodes(reader.numbers(nodes)?)
    } else {
        let range = section.required("range")?;
        let [start, end] = reader.numbers(range)?[..] else {
            return Err(suspecting_decimal_comma(range, range.expected("a list of two numbers")));
        };
        match (section.optional("intervals"), section.optional("tanh")) {
            (None, None) => Axis::chosen(start..=end),
            (Some(intervals), None) => Axis::uniform(start..=end, reader.count(intervals)?),
            (_, Some(strength)) => Axis::tanh(
                start..=end,
                reader.count(section.required("intervals")?)?,
                reader.number(strength)?,
            ),
        }
    };
    let axis = match section.optional("degree") {
        Some(degree) if degree.text().is_ok_and(|text| text.eq_ignore_ascii_case("fourier")) => {
            axis.fourier()
        }
        Some(degree) => axis.degree(reader.count(degree).map_err(|error| match degree.text() {
            Ok(text) if text.chars().all(char::is_alphabetic) => {
                degree.expected("a whole number or \"fourier\"")
            }
            _ => error,
        })?),
        None => axis,
    };
    Ok(if section.optional("periodic").map_or(Ok(false), Entry::flag)? { axis.periodic() } else { axis })
}
