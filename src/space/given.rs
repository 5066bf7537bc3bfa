//! Values that the user gives at the nodes, and their checks.

use super::Means;
use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh};
use crate::problem::{Initial, Pointwise, Problem, Sampler, Sites, Usage};
use crate::text::Position;

/// Writes the initial data of all fields, and zero inside holes.
pub(crate) fn initial_state(problem: &Problem, t: f64, state: &mut [f64]) -> Result<()> {
    let (mesh, sites, in_holes) = (&problem.mesh, Sites::nodes(&problem.mesh), problem.mesh.nodes_in_holes());
    for (field, u) in problem.fields.iter().zip(problem.layout().fields_mut(state)) {
        let (key, what) = (field.key("initial"), format!("the initial value of `{}`", field.name));
        mesh.ranks().agree(match &field.initial {
            Initial::Function(function) => {
                Sampler::new(function, &sites, Usage::Once).sample(t, u);
                let means = Means::at_nodes(mesh, &problem.profiles(function, t, &[]));
                means.map_err(|pole| pole.refuse(key.clone(), &what)).map(|means| {
                    for (node, samples) in means.within(0..mesh.len()) {
                        let node_of_whole = mesh.slab.whole_node(node);
                        u[node] =
                            Pointwise { function: &**function, fields: 0, t, samples, node: node_of_whole }
                                .value(&[])[0];
                    }
                })
            }
            Initial::Computed(fill) => {
                fill(mesh, u).map_err(|why| Error::at_key(&key, format!("cannot set {what}: {why}")))
            }
        })?;
        admit(mesh, &sites, &in_holes, u, || (key, what))?;
    }
    Ok(())
}

/// A value of each field at which to look for the shape of data in space: its size in `state`, or else 1.
pub(crate) fn typical_values(layout: &Layout, state: &[f64]) -> Vec<f64> {
    let typical = |field| Some(layout.slab.max_magnitude(field)).filter(|&size| size > 0.0).unwrap_or(1.0);
    layout.fields(state).map(typical).collect()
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
