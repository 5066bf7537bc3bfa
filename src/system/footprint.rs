//! How much memory a discretisation takes, told before it is built.

use std::mem::discriminant;

use super::discretisation::passive::Passive;
use super::increment::Increments;
use super::stage::StageSolver;
use crate::grid::{Line, Mesh, Outline};
use crate::linear::{ConjugateGradients, Outlook, SolverChoice};
use crate::ode::Implicit;
use crate::problem::{Condition, FieldModel, Problem, Sites};
use crate::space::Stiffness;

/// The data, couplings and facets of one boundary node.
const BYTES_PER_BOUNDARY_NODE: f64 = 150.0;

/// The volumes of the mesh and of the series, the marks and distances of the nodes, and a field as it is shown.
const ARRAYS_OF_A_SHAPE: f64 = 7.0;

/// The peak bytes together with `states` states, for a scheme whose stages have this `implicit` part.
pub(crate) fn memory_needed(
    problem: &Problem,
    solver: &SolverChoice,
    states: usize,
    implicit: Implicit,
) -> f64 {
    let (mesh, fields) = (&problem.mesh, &problem.fields);
    let nodes = mesh.len() as f64;
    let needs_newton = implicit == Implicit::Full
        || fields.iter().any(|field| may_need_iteration(field) || reads_curved_wall(mesh, field));
    let newton = if needs_newton || !problem.is_plain() {
        StageSolver::footprint(problem, solver, implicit)
    } else {
        0.0
    };
    let arrays: usize = fields.iter().map(|field| states + coefficient_arrays(mesh, field)).sum();
    let axes: f64 = mesh.shape().iter().map(|&len| len as f64 * Line::BYTES_PER_NODE).sum();
    let faces: f64 = mesh.lattice.shape[..mesh.dimension].iter().map(|&len| 2.0 * nodes / len as f64).sum();

    let (mut kept, mut passing) = (0.0, 0.0_f64);
    for (number, field) in
        fields.iter().enumerate().filter(|(_, field)| !field.diffusion.is_zero() && problem.general.is_none())
    {
        if !fields[..number].iter().any(|earlier| surely_share_a_factor(earlier, field)) {
            let footprint = solver.estimate(mesh, outlook(mesh, field));
            (kept, passing) = (kept + footprint.kept, passing.max(footprint.passing));
        }
    }
    let boundaries = fields.len() as f64 * BYTES_PER_BOUNDARY_NODE * faces;
    8.0 * arrays as f64 * nodes
        + boundaries
        + Increments::footprint(problem)
        + Passive::footprint(problem)
        + mesh.outline().map_or(0.0, |outline| {
            Outline::bytes(mesh, outline.cells.len()) + 8.0 * ARRAYS_OF_A_SHAPE * nodes
        })
        + axes
        + newton
        + kept
        + passing
        + problem.source.table_bytes(&Sites::nodes(mesh))
}

fn outlook(mesh: &Mesh, field: &FieldModel) -> Outlook {
    let (couples_axes, evolves) = (!field.diffusion.coupled_axes().is_empty(), may_need_iteration(field));
    let has_even_transfer = |condition: &Condition| match condition {
        Condition::Robin { a, b, .. } => a.is_zero() || (a.constant().is_some() && b.constant().is_some()),
        Condition::Inflow { slope, .. } => slope.constant().is_some(),
        Condition::Value(_) | Condition::NonlinearInflow(_) => true,
    };
    let is_even = field.diffusion.constants().is_some()
        && field.boundaries.iter().all(|group| has_even_transfer(&group.condition));
    Outlook {
        couples_axes,
        evolves,
        separates: mesh.domain.is_box() && (mesh.dimension == 1 || (is_even && !couples_axes && !evolves)),
    }
}

fn reads_curved_wall(mesh: &Mesh, field: &FieldModel) -> bool {
    let reads_field =
        |condition: &Condition| !matches!(condition, Condition::Value(_)) && condition.plain_flux().is_none();
    let mut groups =
        field.boundaries.iter().filter(|group| mesh.cuts.is_some() && reads_field(&group.condition));
    groups.any(|group| group.sides.iter().any(|&side| mesh.face_of(side).is_none()))
}

fn may_need_iteration(field: &FieldModel) -> bool {
    let couples_axes = !field.diffusion.coupled_axes().is_empty();
    field.diffusion.evolves()
        || field.boundaries.iter().any(|group| match &group.condition {
            Condition::Value(_) => false,
            Condition::Robin { a, b, g } => {
                couples_axes
                    || !g.function().needs().values.is_empty()
                    || a.function().needs().evolves()
                    || b.function().needs().evolves()
            }
            Condition::Inflow { rate, slope } => {
                !rate.function().needs().values.is_empty() || slope.function().needs().evolves()
            }
            Condition::NonlinearInflow(_) => true,
        })
}

/// The arrays over all nodes that a field's diffusion and flow keep.
fn coefficient_arrays(mesh: &Mesh, field: &FieldModel) -> usize {
    let (tensor, holes) = (&field.diffusion, usize::from(mesh.has_holes()));
    let links = mesh.dimension + 2 * tensor.coupled_axes().len();
    let is_product = tensor.constants().is_some() && links == mesh.dimension && !mesh.has_holes();
    // An operator that changes is there twice, beside its changes and the samples that it is made from.
    let diffusion = if is_product { 0 } else { holes + links * if tensor.evolves() { 4 } else { 1 } };
    let components: usize =
        field.velocity.iter().map(|part| holes + holes.max(usize::from(part.constant().is_none()))).sum();
    diffusion
        + if mesh.is_high_order() {
            Stiffness::ARRAYS + if is_product { 0 } else { links + ConjugateGradients::ARRAYS }
        } else {
            0
        }
        + if field.has_velocity() { 4 + components } else { 0 }
        + if field.noise.is_empty() { 0 } else { 2 }
}

fn surely_share_a_factor(a: &FieldModel, b: &FieldModel) -> bool {
    let sides = |field: &FieldModel| {
        let plain = |condition: &Condition| {
            matches!(condition, Condition::Value(_)) || condition.plain_flux().is_some()
        };
        let groups = field.boundaries.iter();
        groups
            .map(|group| {
                plain(&group.condition).then(|| (group.sides.clone(), discriminant(&group.condition)))
            })
            .collect::<Option<Vec<_>>>()
    };
    a.diffusion.constants().is_some_and(|own| Some(own) == b.diffusion.constants())
        && sides(a).is_some_and(|own| Some(own) == sides(b))
}
