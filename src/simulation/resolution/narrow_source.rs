//! A source that is narrower than a cell and moves or appears later, so that the means from the start do not hold it.

use crate::ode::SemiDiscrete;
use crate::problem::{Course, Enclosure, Few, Needs, Pointwise, Problem, Profiles, Region, Sample, Scrutiny};
use crate::simulation::State;
use crate::space::{Means, Seeds, typical_values};
use crate::system::Discretisation;
use crate::text::{Position, Short, Timestamp};

/// The nodes may miss this share of a field's whole source.
const MISSED_SHARE: f64 = 0.02;

pub(super) fn evidence(ode: &mut Discretisation, state: &State) -> Option<String> {
    let (problem, mesh, layout, t) =
        (&state.problem, &state.problem.mesh, state.problem.layout(), state.time);
    let needs = ode.terms.source.needs();
    if !needs.time
        || !needs.position
        || problem.is_sampled
        || !(needs.is_opaque || may_be_steep(problem, needs, t))
    {
        return None;
    }
    let profiles = Profiles::of_state(problem.source.clone(), t, &typical_values(&layout, &state.values));
    let seeds = Seeds::find(mesh, &profiles);
    if !mesh.ranks().any(seeds.has_steep()) {
        return None;
    }
    let (fields, gradients) = (needs.fields_spanned(), needs.gradients.len());
    let (fresh, mut rate) = (Means::around(mesh, &profiles, &seeds).unwrap_or_default(), layout.zeros());
    ode.write_mild(t, &state.values, &mut rate);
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
        let mut arguments: Few<f64> = state.fields().take(fields).map(|field| field[node]).collect();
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
    problem.fields.iter().enumerate().find_map(|(field, model)| {
        let (operator, [rate, missed_here]) = (ode.terms.fields[field].operator(), [&rate, &missed].map(|all| layout.part(all, field)));
        let sum = |term: &dyn Fn(usize) -> f64| mesh.slab.own_nodes().map(|node| operator.mass_of(node) * term(node)).sum();
        let [error, whole] = mesh.ranks().sum([sum(&|node| missed_here[node]), sum(&|node| (rate[node] + missed_here[node]).abs())]);
        (error.abs() > MISSED_SHARE * whole).then(|| {
            let spot = layout.find_largest(field..field + 1, |_, entry| [missed[entry], 0.0, 0.0]);
            format!(
                "at t = {} the source of `{}` is narrower than a cell near {}, and its place or shape changes with time, so \
                 the nodes get its total wrong by a share of {}; refine the grid there, or make the source wider than an interval",
                Timestamp(t),
                model.name,
                Position(&mesh.whole().position(spot.node)),
                Short(error.abs() / whole)
            )
        })
    })
}

/// Whether a formula may be steep across some cell, whatever the fields are.
fn may_be_steep(problem: &Problem, needs: &Needs, t: f64) -> bool {
    let [values, gradients] =
        [needs.fields_spanned(), needs.gradients.len()].map(|len| Few::from_elem(Course::UNKNOWN, len));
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
    let mut results = Few::from_elem(Enclosure::ZERO, problem.source.results());
    problem.source.enclose(&region, &mut results);
    results.iter().any(|result| result.roughness.steep > 0.0)
}
