//! Values that the user gives at the nodes, and their checks.

use super::Resampling;
use super::means::Pole;
use super::{FieldData, Means};
use crate::compute::max_magnitude;
use crate::data::Samples;
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh};
use crate::problem::{
    FieldModel, Initial, Pointwise, Problem, Sample, Sampler, SharedFunction, Sites, Usage,
};
use crate::text::Position;

/// Writes the initial data of all fields, and zero inside holes.
pub(crate) fn initial_state(problem: &Problem, t: f64, state: &mut [f64]) -> Result<()> {
    let (mesh, sites, in_holes) = (&problem.mesh, Sites::nodes(&problem.mesh), problem.mesh.nodes_in_holes());
    for (field, u) in problem.fields.iter().zip(problem.layout().fields_mut(state)) {
        let (key, what) = (field.key("initial"), format!("the initial value of `{}`", field.name));
        mesh.ranks().agree(match &field.initial {
            Initial::Function(function) => {
                Sampler::new(function, &sites, Usage::Once).sample(t, u);
                take_means(problem, field, function, t, u).map_err(|pole| pole.refuse(key.clone(), &what))
            }
            Initial::Samples(samples) => interpolate(samples, mesh, u)
                .map_err(|why| Error::at_key(&key, format!("cannot set {what}: {why}"))),
            Initial::Computed(fill) | Initial::Interpolated(fill) => {
                fill(mesh, u).map_err(|why| Error::at_key(&key, format!("cannot set {what}: {why}")))
            }
        })?;
        // A snapshot has NaN beyond a curved wall, where a cut cell still needs a value.
        let is_of_nodes = matches!(field.initial, Initial::Computed(_));
        if is_of_nodes && mesh.ranks().any(mesh.nodes_beyond_walls().any(|node| u[node].is_nan())) {
            let continued = FieldData::continued(mesh, u.to_vec());
            mesh.nodes_beyond_walls().for_each(|node| u[node] = continued.smooth()[node]);
        }
        admit(mesh, &sites, &in_holes, u, || (key, what))?;
    }
    Ok(())
}

/// Writes the `samples` at the own nodes of a `mesh`.
fn interpolate(samples: &Samples, mesh: &Mesh, u: &mut [f64]) -> Result<(), String> {
    let points = samples.points(mesh)?;
    let (is_smooth, lines) = (samples.is_smooth(&points, mesh), &points.lines[..mesh.dimension]);
    let smooth: Vec<_> = lines.iter().map(Samples::smooth_interpolation).collect();
    let row = |axis: usize, x: f64| {
        if is_smooth && mesh.is_chosen(axis) { smooth[axis](x) } else { lines[axis].interpolation(x) }
    };
    Resampling::by(mesh, row)?.apply(
        &points,
        &samples.continued(&points, mesh),
        &mut u[mesh.slab.own_nodes()],
    );
    Ok(())
}

/// Gives the nodes at which the `initial` data are rough their mean. Where there is a capacity, that is the mean which
/// stores the right amount.
fn take_means(
    problem: &Problem,
    field: &FieldModel,
    initial: &SharedFunction,
    t: f64,
    u: &mut [f64],
) -> Result<(), Pole> {
    let mesh = &problem.mesh;
    let means_of = |function| Means::at_nodes(mesh, &problem.profiles(function, t, &[]));
    let mean = |function: &SharedFunction, means: &Means, node: usize| {
        let own = [Sample { x: mesh.coordinates(mesh.lattice.index(node)), weight: 1.0 }];
        let samples = means.within(node..node + 1).next().map_or(&own[..], |(_, samples)| samples);
        Pointwise { function: &**function, fields: 0, t, samples, node: mesh.slab.whole_node(node) }
            .value(&[])[0]
    };
    let (plain, weighted) = (
        means_of(initial),
        field.initial_storage.as_ref().map(|parts| parts.each_ref().map(|part| (part, means_of(part)))),
    );
    let plain = plain?;
    for (node, _) in plain.within(0..mesh.len()) {
        let quotient = match &weighted {
            Some([(stored, Ok(of_stored)), (capacity, Ok(of_capacity))]) => {
                mean(stored, of_stored, node) / mean(capacity, of_capacity, node)
            }
            _ => f64::NAN,
        };
        u[node] = if quotient.is_finite() { quotient } else { mean(initial, &plain, node) };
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
