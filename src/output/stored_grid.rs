//! Reads the grid of a result.

use hdf5::{File, Location};

use super::description::{GRID, OWN};
use super::hdf::{self, read_column};
use crate::grid::{Line, Mesh};
use crate::problem::Problem;
use crate::terms::Terms;
use crate::text::AXIS_NAMES;

/// It has no holes yet.
pub(super) fn read_mesh(file: &File) -> hdf5::Result<Mesh> {
    let dimension = AXIS_NAMES.iter().take_while(|name| file.link_exists(name)).count().max(1);
    let mut lines = [Line::absent(), Line::absent(), Line::absent()];
    for (line, name) in lines.iter_mut().zip(AXIS_NAMES).take(dimension) {
        let scale = file.dataset(name)?;
        let periodic_end = scale.attr("periodic_end").ok().map(|end| end.read_scalar::<f64>()).transpose()?;
        let nodes: Vec<f64> = read_column(file, name)?.into_iter().chain(periodic_end).collect();
        if nodes.len() < 3 || !nodes.is_sorted_by(|a, b| a < b) {
            return Err(format!("the nodes of {name} do not increase").into());
        }
        *line = Line::through(nodes, periodic_end.is_some());
    }
    let mut mesh = Mesh::of_lines(dimension, lines).map_err(|error| error.to_string())?;
    hdf::read_text(file, "geometry")?
        .parse()
        .and_then(|geometry| mesh.set_geometry(geometry))
        .map_err(|error| error.to_string())?;
    match read_notation(&*file.group(OWN)?, &mesh)? {
        Some(full) if full.shape() != mesh.shape() => Err("its elements do not fit its nodes".into()),
        full => Ok(full.unwrap_or(mesh)),
    }
}

/// The whole grid that is noted at `location`, if one is. It has the geometry of `like`.
pub(super) fn read_notation(location: &Location, like: &Mesh) -> hdf5::Result<Option<Mesh>> {
    let parse = |text: String| {
        Mesh::from_notation(&text, like.lines[0].geometry).ok_or("its grid makes no sense".into())
    };
    hdf::read_text(location, GRID).ok().map(parse).transpose()
}

/// `problem` on the axes that its run had chosen, as noted at `location`.
pub(super) fn as_chosen(location: &Location, problem: &Problem) -> hdf5::Result<Problem> {
    let Some(noted) = read_notation(location, &problem.mesh)?.filter(|_| problem.mesh.choice.is_some())
    else {
        return Ok(problem.clone());
    };
    Ok(Terms::with_fitted_halo(
        problem.on(problem.mesh.with_choices_of(&noted).map_err(|error| error.to_string())?),
    ))
}
