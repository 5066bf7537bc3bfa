//! What the equations say of whether polynomials can follow their solution.

use crate::compute::update;
use crate::problem::{Coefficient, Course, Enclosure, Place, Region, Scrutiny, SharedFunction};
use crate::simulation::State;
use crate::space::extremes;
use crate::system::Discretisation;

/// A diffusivity that falls below this share of its largest value makes a front with a corner.
const DEGENERATE: f64 = 1e-6;

/// So does a storage of which this share changes in a kink, as that of a melting material does.
const LATENT: f64 = 0.1;

/// A field is at rest where it is below this share of its size, and in full swing above the second.
const AT_REST: f64 = 1e-6;
const IN_FULL_SWING: f64 = 0.5;

/// Why the solution has a front with a corner, if the coefficients say so for the values that `state` spans.
pub(super) fn front(state: &State) -> Option<String> {
    let (problem, mesh) = (&state.problem, state.problem.mesh.whole());
    let spans = state.fields().map(|field| extremes(&problem.mesh, field));
    let spans: Vec<Course> = spans.map(|[low, high]| Course::moving(low, high)).collect();
    let x = mesh.lines.each_ref().map(|line| line.nodes[0].midpoint(line.end));
    let is_of_fields =
        |function: &SharedFunction| (1..=spans.len()).contains(&function.needs().fields_spanned());
    let enclose = |function: &SharedFunction| {
        let (gradients, mut out) =
            (vec![Course::at(0.0); function.needs().gradients.len()], [Enclosure::ZERO]);
        let (t, x, scrutiny) = (Course::at(state.time), x.map(Course::at), Scrutiny::Coarse);
        function.enclose(
            &Region { t, x, values: &spans, gradients: &gradients, node: Some(0), scrutiny },
            &mut out,
        );
        out[0]
    };
    let jumps = |function: &SharedFunction| enclose(function).roughness.jump > 0.0;
    let has_latent_heat = |function: &SharedFunction| {
        let Enclosure { range, roughness, .. } = enclose(function);
        roughness.jump > 0.0 || roughness.kink > LATENT * range.width()
    };
    let vanishes = |function: &SharedFunction| {
        let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| {
            let (values, mut out) = (spans.iter().map(|span| span.after(share)).collect::<Vec<_>>(), [0.0]);
            let gradients = &vec![0.0; function.needs().gradients.len()];
            function.value_at(&Place { t: state.time, x, values: &values, gradients, node: 0 }, &mut out);
            out[0]
        });
        low.min(high) < DEGENERATE * low.max(middle).max(high)
    };
    problem.fields.iter().find_map(|field| {
        let diagonal = (0..mesh.dimension).map(|axis| field.diffusion.entry(axis, axis));
        let diffusivities: Vec<_> = diagonal.map(Coefficient::function).filter(is_of_fields).collect();
        let stored = field.storage.terms().iter().map(|term| term.function.clone()).filter(is_of_fields);
        let cause = match () {
            () if diffusivities.iter().any(vanishes) => "diffusivity vanishes",
            () if diffusivities.iter().any(jumps) => "diffusivity jumps",
            () if stored.into_iter().any(|function| has_latent_heat(&function)) => {
                "storage jumps or has a sharp kink"
            }
            () => return None,
        };
        Some(format!("`{}` has a front at which its {cause}", field.name))
    })
}

/// By how much errors grow beside a field of this `size` in the time that `remains`, where it rests near zero and its source
/// drives it away, as ahead of a Fisher front.
pub(super) fn amplification(
    ode: &mut Discretisation,
    state: &State,
    field: usize,
    size: f64,
    remains: f64,
) -> f64 {
    let (mesh, layout) = (&state.problem.mesh, state.problem.state_layout());
    if !remains.is_finite() || !state.problem.source.needs().values.contains(&field) {
        return 1.0;
    }
    let u = layout.part(&state.values, field);
    // A field that only passes through zero, or is held there, is not small at neighbouring nodes.
    let mut around: Vec<f64> = u.iter().map(|u| u.abs()).collect();
    if extremes(mesh, &around)[0] > AT_REST * size {
        return 1.0;
    }
    for stride in (0..mesh.dimension).map(|axis| mesh.lattice.shape[..axis].iter().product::<usize>()) {
        let before = around.clone();
        update(&mut around[stride..], [&before], |own, [other]| own.max(other));
        update(&mut around[..before.len() - stride], [&before[stride..]], |own, [other]| own.max(other));
    }
    let (own, ranks) = (mesh.slab.own_nodes(), mesh.ranks());
    let depth = extremes(mesh, &around)[0] / size;
    if depth > AT_REST {
        return 1.0;
    }
    let [mut direction, mut slopes] = [(); 2].map(|()| layout.zeros());
    layout.part_mut(&mut direction, field).fill(1.0);
    let mut sizes = vec![0.0; layout.components()];
    layout.magnitudes(&state.values, &mut sizes);
    ode.write_source_change(state.time, [&state.values, &direction], &sizes, &mut slopes);
    let fastest = |is_meant: &dyn Fn(f64) -> bool| {
        let slopes = layout.part(&slopes, field)[own.clone()].iter().zip(&around[own.clone()]);
        ranks.max(
            slopes
                .filter(|(_, around)| is_meant(**around / size))
                .fold(0.0, |most: f64, (slope, _)| most.max(*slope)),
        )
    };
    let rate = fastest(&|share| share < AT_REST) - fastest(&|share| share > IN_FULL_SWING);
    (rate * remains).exp().min(depth.recip()).max(1.0)
}
