//! Keeps states in a checkpoint that are on another grid than the run's.

use super::grids::on_lines;
use crate::archive::{Archive, Spread, serialise};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::Problem;
use crate::simulation::{Settings, State};

/// The [notation](Mesh::notation) of a `mesh` on one line, as a checkpoint keeps a text.
pub(super) fn notation_of(mesh: &Mesh) -> String {
    mesh.notation().replace('\n', ";")
}

/// The `problem` with the chosen axes of such a `notation`.
pub(super) fn on_notation(problem: &Problem, notation: &str, settings: &Settings) -> Result<Problem> {
    let mesh = &problem.mesh;
    let noted = Mesh::from_notation(&notation.replace(';', "\n"), mesh.lines[0].geometry)
        .filter(|noted| mesh.spans_as(noted));
    let noted = noted.ok_or_else(|| Error::invalid("one of its grids does not fit this run"))?;
    on_lines(problem, settings, |axis, _| mesh.is_chosen(axis).then(|| noted.lines[axis].clone()))
}

/// Saves a `state` if there is one, or gives the one that was loaded. It is of a problem `like` this.
pub(super) fn serialise_state(
    archive: &mut Archive<'_>,
    state: Option<&mut State>,
    like: &Problem,
    settings: &Settings,
) -> Result<Option<State>> {
    let notation = state.as_ref().map(|state| notation_of(&state.problem.mesh));
    let Some(notation) = archive.exchange("grid", notation)? else { return Ok(None) };
    let mut loaded = None;
    let state = match state.filter(|_| !archive.is_loading()) {
        Some(state) => state,
        None => {
            let problem = on_notation(like, &notation, settings)?;
            loaded.insert(State::new(&problem, settings.start, problem.state_layout().zeros()))
        }
    };
    serialise!(state, archive: "time" => time, "steps" => steps, "last_step" => last_step);
    archive
        .on(&state.problem.mesh.slab, |archive| archive.array("values", &mut state.values, Spread::State))?;
    Ok(loaded)
}
