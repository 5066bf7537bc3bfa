//! A source or an inflow that is narrower than a cell and moves or appears later, so that the means from the start do not hold it.

use crate::ode::SemiDiscrete;
use crate::problem::{
    Course, Enclosure, Needs, Pointwise, Problem, Profiles, Region, Sample, Scrutiny, SharedFunction,
    ShortVec,
};
use crate::simulation::State;
use crate::space::{Means, Seeds, typical_values};
use crate::system::Discretisation;
use crate::text::{Position, Short, Timestamp};

/// The nodes may miss this share of a peak's total. They miss up to an interval at each edge of a box, but that evens out
/// as it moves, so it takes the second share, as does an inflow.
const MISSED_SHARE: [f64; 2] = [0.02, 0.3];

pub(super) fn evidence(ode: &mut Discretisation, state: &State) -> Option<String> {
    let (problem, mesh, layout, t) =
        (&ode.problem.clone(), &state.problem.mesh, state.problem.state_layout(), state.time);
    let needs = ode.terms.source.needs();
    if !may_move_narrowly(problem, &problem.source, needs, t) {
        return None;
    }
    let profiles = Profiles::of_state(problem.source.clone(), t, &typical_values(&layout, &state.values));
    let seeds = Seeds::find(mesh, &profiles);
    if mesh.ranks().all(seeds.is_empty()) {
        return None;
    }
    let allowed = MISSED_SHARE[usize::from(!mesh.ranks().any(seeds.has_steep()))];
    let (fields, gradients) = (needs.fields_spanned(), needs.gradients.len());
    let (fresh, mut rate) = (Means::around(mesh, &profiles, &seeds).unwrap_or_default(), layout.zeros());
    ode.write_explicit_part(t, &state.values, &mut rate);
    let mut missed = layout.zeros();
    for (node, samples) in fresh.within(0..mesh.len()) {
        let at_node = [Sample { x: mesh.coordinates(mesh.lattice.index(node)), weight: 1.0 }];
        let used = ode
            .terms
            .source
            .means()
            .within(node..node + 1)
            .next()
            .map_or(&at_node[..], |(_, samples)| samples);
        let mut arguments: ShortVec<f64> = state.fields().take(fields).map(|field| field[node]).collect();
        arguments.resize(fields + gradients, 0.0);
        let [right, used] = [samples, used].map(|samples| {
            Pointwise { function: &*problem.source, fields, t, samples, node: mesh.slab.whole_node(node) }
                .value(&arguments)
        });
        for (field, terms) in ode.terms.fields.iter().enumerate() {
            if !terms.operator().fixed.contains(mesh.lattice.index(node)) {
                missed[layout.entry(field, node)] = right[field] - used[field];
            }
        }
    }
    (0..problem.fields.len()).find_map(|field| {
        let (operator, [rate, missed_here]) =
            (ode.terms.fields[field].operator(), [&rate, &missed].map(|all| layout.part(all, field)));
        let sum = |term: &dyn Fn(usize) -> f64| {
            mesh.slab.own_nodes().map(|node| operator.mass_of(node) * term(node)).sum()
        };
        let [error, whole] = mesh
            .ranks()
            .sum([sum(&|node| missed_here[node]), sum(&|node| (rate[node] + missed_here[node]).abs())]);
        (error.abs() > allowed * whole).then(|| {
            let spot = layout.find_largest(field..field + 1, |_, entry| [missed[entry], 0.0, 0.0]);
            describe(state, "source", field, spot.node, error.abs() / whole)
        })
    })
}

pub(super) fn in_inflows(ode: &Discretisation, state: &State) -> Option<String> {
    let (problem, mesh, t) = (&state.problem, &state.problem.mesh, state.time);
    ode.terms.fields.iter().enumerate().find_map(|(field, terms)| {
        let suppliers = terms.sides.suppliers().enumerate();
        let mut suspects = suppliers.filter(|(_, (function, needs))| {
            mesh.dimension > 1 && may_move_narrowly(problem, function, needs, t)
        });
        suspects.find_map(|(supplier, (function, _))| {
            let profiles =
                Profiles::of_state(function.clone(), t, &typical_values(ode.layout(), &state.values));
            let (mut sums, mut worst) = ([0.0; 2], [0u64; 2]);
            terms.sides.compare_means(supplier, &profiles, t, |node, [right, used]| {
                if mesh.slab.own_nodes().contains(&node) {
                    sums = [sums[0] + right - used, sums[1] + right.abs()];
                    worst = worst.max([(right - used).abs().to_bits(), mesh.slab.whole_node(node) as u64]);
                }
            });
            let ([error, whole], [_, node]) = (mesh.ranks().sum(sums), mesh.ranks().reduce(worst, Ord::max));
            (error.abs() > MISSED_SHARE[1] * whole)
                .then(|| describe(state, "inflow", field, node as usize, error.abs() / whole))
        })
    })
}

fn describe(state: &State, what: &str, field: usize, node: usize, share: f64) -> String {
    format!(
        "at t = {} the {what} of `{}` is narrower than a cell near {}, and its place or shape changes with time, so the \
         nodes get its total wrong by a share of {}; refine the grid there, or make the {what} wider than an interval",
        Timestamp(state.time),
        state.problem.fields[field].name,
        Position(&state.problem.mesh.whole().position(node)),
        Short(share)
    )
}

/// Whether a function changes with time, and may jump or be steep across some cell, whatever the fields are.
fn may_move_narrowly(problem: &Problem, function: &SharedFunction, needs: &Needs, t: f64) -> bool {
    let may_move = needs.time && needs.position && !problem.is_sampled;
    if !may_move || needs.is_opaque {
        return may_move;
    }
    let [values, gradients] =
        [needs.fields_spanned(), needs.gradients.len()].map(|len| ShortVec::from_elem(Course::UNKNOWN, len));
    let x = problem.mesh.whole().lines.each_ref().map(|line| Course {
        from: line.nodes[0],
        to: line.end,
        travel: line.gaps.iter().copied().fold(0.0, f64::max),
    });
    let region = Region {
        t: Course::at(t),
        x,
        values: &values,
        gradients: &gradients,
        node: None,
        scrutiny: Scrutiny::Coarse,
    };
    let mut results = ShortVec::from_elem(Enclosure::ZERO, function.results());
    function.enclose(&region, &mut results);
    results.iter().any(|result| result.roughness.total() > 0.0)
}
