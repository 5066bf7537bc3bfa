//! A boundary value or a velocity with a strip that lies between the nodes. Neither gets a mean over cells.

use crate::grid::{Mesh, Side};
use crate::problem::{Condition, Problem, Profiles, SharedFunction};
use crate::space::{Means, Seeds};
use crate::text::{Position, Short};

/// A value between the nodes counts if it lies beyond all of theirs by this share of the largest.
const BEYOND: f64 = 0.25;

/// Below this share of the data's size it is a tail.
const TAIL: f64 = 0.01;

pub(super) fn evidence(problem: &Problem, t: f64) -> Option<String> {
    problem.fields.iter().filter(|_| !problem.is_sampled).find_map(|field| {
        let velocities = field.velocity.iter().map(|component| (component.function(), None, "velocity"));
        // A closure for a side may not bear a point off that side.
        let values = field.boundaries.iter().flat_map(|group| {
            group.sides.iter().filter_map(|&side| match &group.condition {
                Condition::Value(value) if !value.needs().is_opaque && problem.mesh.face_of(side).is_some() => Some((value.clone(), Some(side), "boundary value")),
                _ => None,
            })
        });
        velocities.chain(values).find_map(|(function, side, what)| {
            let (node, value) = find(&problem.mesh, function, t, side)?;
            Some(format!(
                "the {what} of `{}` reaches {} between the nodes near {}, and no node has that, so it is lost; \
                 put grid lines through the strip and on its edges",
                field.name,
                Short(value),
                Position(&problem.mesh.whole().position(node))
            ))
        })
    })
}

/// The first node of the whole grid, or of a `side`, whose cell hides a value of `function`, and that value.
fn find(mesh: &Mesh, function: SharedFunction, t: f64, side: Option<Side>) -> Option<(usize, f64)> {
    if !function.needs().position {
        return None;
    }
    let (profiles, whole) = (Profiles::of_state(function, t, &[]), mesh.whole());
    let seeds = Seeds::find(mesh, &profiles);
    let (across, on_side) = (
        side.and_then(|side| mesh.face_of(side)).map(|(axis, _)| axis),
        side.map(|side| mesh.nodes_on(side)),
    );
    let nodes = on_side.map(|nodes| nodes.into_iter().collect::<std::collections::BTreeSet<_>>());
    let is_wanted = |node: usize| nodes.as_ref().is_none_or(|nodes| nodes.contains(&node));
    let means = Means::among(mesh, &profiles, &seeds, is_wanted).unwrap_or_default();
    let first = means.within(0..mesh.len()).find_map(|(node, samples)| {
        let index = whole.lattice.index(mesh.slab.whole_node(node));
        let value_at = |mut x: [f64; 3]| {
            across.inspect(|&axis| x[axis] = whole.coordinates(index)[axis]);
            profiles.values_at(x)[0]
        };
        let offsets = (0..27i8).map(|code| [code % 3 - 1, code / 3 % 3 - 1, code / 9 - 1]);
        let around = offsets
            .filter_map(|offset| whole.shifted(index, offset))
            .map(|other| value_at(whole.coordinates(other)));
        let [low, high] = around
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)]);
        let stands_out = |value: &f64| {
            let size = value.abs().max(low.abs()).max(high.abs());
            (low - value).max(value - high) > (BEYOND * size).max(TAIL * seeds.sizes[0])
        };
        samples
            .iter()
            .map(|sample| value_at(sample.x))
            .find(stands_out)
            .map(|value| (mesh.slab.whole_node(node), value))
    });
    let node = mesh.ranks().least(first.map(|(node, _)| node))?;
    let [value] = mesh.ranks().sum([first.filter(|first| first.0 == node).map_or(0.0, |first| first.1)]);
    Some((node, value))
}
