//! An equation of first order takes a condition where the flow comes in, and none where it leaves.

use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::Side;
use crate::problem::{Condition, FieldModel, Problem, Sampler, SharedFunction, Sites, Usage};
use crate::text::AXIS_NAMES;

/// A speed below this share of the largest is the round-off of one that vanishes.
const AT_REST: f64 = 1e-12;

/// Refuses a condition that is missing or surplus, judged by the flow in the `state` at time `t`.
pub(in crate::terms) fn require_upwind_conditions(problem: &Problem, t: f64, state: &[f64]) -> Result<()> {
    for (number, field) in problem.fields.iter().enumerate() {
        let Some(equation) = &field.equation else { continue };
        // With derivatives of other fields, the waves of the system decide.
        let is_alone =
            |axis: usize| equation.reads.iter().all(|(other, orders)| other == number || orders[axis] == 0);
        for (axis, speed) in equation.speeds.iter().filter(|(axis, _)| is_alone(*axis)) {
            for side in problem
                .mesh
                .sides()
                .into_iter()
                .filter(|&side| problem.mesh.face_of(side).is_some_and(|face| face.0 == *axis))
            {
                judge(field, side, speed.needs().evolves(), directions(problem, side, speed, t, state))?;
            }
        }
    }
    Ok(())
}

/// A warning if a field is carried across a side by a term that the `inflow` there does not count.
pub(in crate::terms) fn uncounted_transport(problem: &Problem, t: f64, state: &[f64]) -> Option<String> {
    let mesh = &problem.mesh;
    // What carries a vector is no part of its traction.
    for field in problem.fields.iter().filter(|field| field.descent.axis.is_none()) {
        for (axis, drift) in field.equation.iter().flat_map(|equation| &equation.drifts) {
            let fastest = |nodes: &[usize]| {
                mesh.ranks().max(max_magnitude(&speeds_at(problem, nodes, drift, t, state)))
            };
            let has_inflow = |side: Side| {
                field.condition_on(side).is_some_and(|group| {
                    matches!(group.condition, Condition::Inflow { .. } | Condition::NonlinearInflow(_))
                })
            };
            let mut sides = mesh
                .sides()
                .into_iter()
                .filter(|&side| has_inflow(side) && mesh.face_of(side).is_some_and(|face| face.0 == *axis));
            let anywhere = || fastest(&mesh.slab.own_nodes().collect::<Vec<_>>());
            if let Some(side) = sides.find(|&side| fastest(&mesh.nodes_on(side)) > AT_REST * anywhere()) {
                return Some(format!(
                    "the `inflow` of `{name}` on `{side}` gives only the flux that is in divergence form, and the term in `{name}_{}` \
                     carries `{name}` across that side besides; write that term inside `div` or `dx` to count it, or give a \
                     `derivative` or `robin` condition to leave it out",
                    AXIS_NAMES[*axis],
                    name = field.name
                ));
            }
        }
    }
    None
}

fn speeds_at(problem: &Problem, nodes: &[usize], speed: &SharedFunction, t: f64, state: &[f64]) -> Vec<f64> {
    let sites = Sites::list(&problem.mesh, nodes);
    let (mut fields, mut speeds) = (vec![0.0; problem.fields.len() * sites.len()], vec![0.0; sites.len()]);
    sites.gather(problem.layout().fields(state), &mut fields);
    Sampler::new(speed, &sites, Usage::Once).sample_with(t, &fields, &mut speeds);
    speeds
}

/// Whether the flow comes in somewhere on `side`, and whether it leaves somewhere.
fn directions(problem: &Problem, side: Side, speed: &SharedFunction, t: f64, state: &[f64]) -> [bool; 2] {
    let speeds = speeds_at(problem, &problem.mesh.nodes_on(side), speed, t, state);
    let least = AT_REST * problem.mesh.ranks().max(max_magnitude(&speeds));
    let outward = if problem.mesh.face_of(side).is_some_and(|(_, is_upper)| is_upper) { 1.0 } else { -1.0 };
    [-outward, outward].map(|sign| problem.mesh.ranks().any(speeds.iter().any(|speed| sign * speed > least)))
}

fn judge(field: &FieldModel, side: Side, may_turn: bool, [enters, leaves]: [bool; 2]) -> Result<()> {
    let Some(group) = field.condition_on(side) else { return Ok(()) };
    let complaint = match group.condition {
        _ if enters && field.open_sides.contains(&side) => {
            "no boundary condition where the flow comes in; give a `value` or an `inflow`"
        }
        _ if may_turn || enters == leaves => return Ok(()),
        Condition::Robin { .. } if enters => {
            "a condition on its derivative where the flow comes in; give a `value` or an `inflow`"
        }
        Condition::Robin { .. } => return Ok(()),
        _ if leaves => {
            "a surplus condition: its equation is of first order, and the flow leaves there; give none, or `derivative = 0`"
        }
        _ => return Ok(()),
    };
    let key = field.key(&format!("boundary.{}", group.stated_for));
    Err(Error::at_key(key, format!("field `{}` has on `{side}` {complaint}", field.name)))
}
