//! Values that the user gives at the nodes, and their checks.

use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::{Initial, Problem, Sampler, Sites, Usage};
use crate::text::Position;

/// Writes the initial data of all fields, and zero inside holes.
pub(crate) fn initial_state(problem: &Problem, t: f64, state: &mut [f64]) -> Result<()> {
    let (mesh, sites, in_holes) = (&problem.mesh, Sites::nodes(&problem.mesh), problem.mesh.nodes_in_holes());
    for (field, u) in problem.fields.iter().zip(problem.layout().fields_mut(state)) {
        let (key, what) = (field.key("initial"), format!("the initial value of `{}`", field.name));
        mesh.ranks().agree(match &field.initial {
            Initial::Function(function) => {
                Sampler::new(function, &sites, Usage::Once).sample(t, u);
                Ok(())
            }
            Initial::Computed(fill) => {
                fill(mesh, u).map_err(|why| Error::at_key(&key, format!("cannot set {what}: {why}")))
            }
        })?;
        admit(mesh, &sites, &in_holes, u, || (key, what))?;
    }
    Ok(())
}

/// Makes a field of values that were given at the own nodes, or refuses them. `describe` gives their key and their name.
pub(crate) fn admit(
    mesh: &Mesh,
    sites: &Sites,
    in_holes: &[usize],
    u: &mut [f64],
    describe: impl FnOnce() -> (String, String),
) -> Result<()> {
    in_holes.iter().for_each(|&node| u[node] = 0.0);
    mesh.slab.exchange(u);
    mesh.ranks().agree(require_finite(u, sites, describe))
}

/// Refuses data that are not finite at one of their sites. `describe` gives their key and their name.
pub(crate) fn require_finite(
    values: &[f64],
    sites: &Sites,
    describe: impl FnOnce() -> (String, String),
) -> Result<()> {
    if max_magnitude(values).is_finite() {
        return Ok(());
    }
    let point = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
    let ((key, what), position) = (describe(), sites.position(point));
    Err(Error::at_key(
        key,
        format!("{what} is not finite: it is {} at {}", values[point], Position(&position)),
    ))
}
