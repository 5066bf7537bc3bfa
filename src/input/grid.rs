//! `[grid]`.

use std::sync::Arc;

use super::reader::Reader;
use super::tree::{Entry, Section, suspecting_decimal_comma};
use crate::error::Result;
use crate::formula::{Depends, NodeId};
use crate::grid::{Axis, Effect, Mesh, Predicate, Side};
use crate::problem::{Indicator, Sampler, Sites};
use crate::text::{AXIS_NAMES, Position};

pub(super) fn section(grid: &Entry) -> Result<Section<'_>> {
    grid.section(&["x", "y", "z", "geometry", "inside", "hole", "holes", "patches", "tolerance"])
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
    reader.extent =
        mesh.whole().lines[..mesh.dimension].iter().map(|line| (line.ends(), line.is_periodic())).collect();
    Ok(mesh)
}

/// The entries of `holes` or of `patches`.
fn named<'a>(grid: &Section<'a>, key: &str) -> Result<&'a [Entry]> {
    grid.optional(key).map_or(Ok(&[]), Entry::entries)
}

/// The sides that a formula may name.
pub(super) fn side_names(grid: &Section<'_>) -> Result<Vec<Side>> {
    let own =
        named(grid, "holes")?.iter().chain(named(grid, "patches")?).map(|entry| Side::named(&entry.name));
    Ok(Side::standard().chain(own.filter(|side| matches!(side, Side::Named(_)))).collect())
}

pub(super) fn cut_shape(reader: &mut Reader, grid: &Section<'_>, mut mesh: Mesh) -> Result<Arc<Mesh>> {
    if let Some(hole) = grid.optional("hole").filter(|hole| hole.entries().is_ok()) {
        return Err(hole.key_place.error("`hole` is one condition; holes with names go under `holes`"));
    }
    let holes = grid.optional("hole").into_iter().chain(named(grid, "holes")?);
    let holes = holes.map(|entry| (entry, Side::named(&entry.name), Effect::Removes));
    let mut regions = Vec::new();
    for (entry, side, effect) in
        grid.optional("inside").map(|entry| (entry, Side::Wall, Effect::Keeps)).into_iter().chain(holes)
    {
        let (root, predicate) = condition(reader, entry, &mesh, &regions)?;
        reader.scope.add_wall(side, root, effect);
        regions.push((side, predicate, effect));
    }
    mesh.add_regions(&regions)?;
    for entry in named(grid, "patches")? {
        let section = entry.section(&["side", "where"])?;
        let (base, place) = (Side::named(section.required("side")?.text()?), section.required("where")?);
        mesh.add_patch(Side::named(&entry.name), base, condition(reader, place, &mesh, &[])?.1)?;
    }
    Ok(Arc::new(mesh))
}

/// It need not be defined where the `mesh` or the `earlier` regions, which that has yet to get, leave nothing.
fn condition(
    reader: &mut Reader,
    entry: &Entry,
    mesh: &Mesh,
    earlier: &[(Side, Arc<dyn Predicate>, Effect)],
) -> Result<(NodeId, Arc<dyn Predicate>)> {
    let root = reader.expression(entry, Depends::POSITION)?;
    mesh.ensure_room_for_an_array()?;
    let function = reader.scope.function(&[root]);
    let values = Sampler::once(&function, &Sites::cell_centres(mesh), 0.0);
    let mut cells = mesh.lattice.indices().zip(&values).filter(|&(cell, _)| mesh.is_kept(cell));
    let is_open = |cell| {
        earlier.iter().all(|(_, own, effect)| own.holds(mesh.cell_centre(cell)) == (*effect == Effect::Keeps))
    };
    let misfit = cells.find(|&(cell, &value)| value != 0.0 && value != 1.0 && is_open(cell));
    mesh.ranks().agree(misfit.map_or(Ok(()), |(cell, value)| {
        let at = Position(&mesh.cell_centre(cell)[..mesh.dimension]).to_string();
        Err(entry.place.error(format!(
            "`{}` must be a condition such as `x < 1`, but it is {value} at {at}",
            entry.path
        )))
    }))?;
    // Random numbers belong to the cells.
    match reader.scope.reads_random(root) {
        true if mesh.choice.is_some() || entry.path != "grid.hole" => Err(entry
            .place
            .error(format!("`{}` cannot use `random`: only `hole` can, on given axes", entry.path))),
        true => Ok((root, mesh.marked_cells(values.into_iter().map(|value| value == 1.0).collect()))),
        false => Ok((root, Arc::new(Indicator(function)))),
    }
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
