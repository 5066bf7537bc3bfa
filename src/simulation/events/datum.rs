//! The sources, coefficients and boundary data that change as a run goes, and how strongly each acts on its field.

use crate::grid::Mesh;
use crate::problem::{Condition, Needs, Problem, Role, SharedFunction, Watched};

/// There is a probe for this many nodes, but their number stays within these bounds.
const NODES_PER_PROBE: usize = 64;
const PROBES: [usize; 2] = [8, 64];

/// A closure is sampled so often at each that it gets one for this many nodes, which costs about a tenth of a run.
const NODES_PER_SAMPLED_PROBE: usize = 8192;

/// Multiples of the golden ratio spread evenly, and fall in step with no row of the grid.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub(super) struct Datum {
    pub function: SharedFunction,
    pub needs: Needs,
    /// The field of its first result.
    pub field: usize,
    pub effect: Effect,
    /// The own nodes at which it is looked at, with their positions, unless it is at all of them.
    pub nodes: Option<Vec<(usize, [f64; 3])>>,
    /// Its name in a message.
    pub what: String,
}

/// A generous bound on what a unit of a datum does to its field. Too much costs only a few steps in a pulse's tail.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    /// It is the field's value.
    Value,
    /// It changes the field at this rate.
    Rate(f64),
    /// The same, as a share of the field's size.
    RelativeRate(f64),
    /// It is stored, or is the factor on the time derivative. The number is the reciprocal of the typical capacity.
    Stored(f64),
    Factor(f64),
}

impl Effect {
    pub fn over(self, dt: f64, size: f64) -> f64 {
        match self {
            Self::Value => 1.0,
            Self::Stored(per_unit) => per_unit,
            Self::Factor(per_unit) => per_unit * size,
            Self::Rate(rate) => dt * rate,
            Self::RelativeRate(rate) => dt * rate * size,
        }
    }
}

/// All data of `problem` that can be rough in time or along the solution. `fastest(field)` is the largest rate of diffusion.
pub(super) fn changing_data(
    problem: &Problem,
    fastest: impl Fn(usize) -> f64,
    capacity: impl Fn(usize) -> f64,
) -> Vec<Datum> {
    let mesh = &problem.mesh;
    let gaps = || mesh.whole().lines.iter().flat_map(|line| line.gaps.iter().copied());
    let (shortest, longest) = (mesh.shortest_gap(), gaps().fold(0.0, f64::max));
    let mut data = Vec::new();
    let mut add = |function: SharedFunction, field, effect, nodes: Option<&[usize]>, what: &str| {
        let needs = function.needs();
        if needs.evolves()
            && (needs.is_opaque
                || !needs.globals.is_empty()
                || function.roughness().iter().any(|own| own.total() != 0.0))
        {
            let nodes = match needs.is_opaque {
                true => Some(spread(mesh, nodes, NODES_PER_SAMPLED_PROBE)),
                false => nodes.map(|nodes| nodes.iter().map(|&node| placed(mesh, node)).collect()),
            };
            data.push(Datum { function, needs, field, effect, nodes, what: what.to_owned() });
        }
    };
    add(problem.source.clone(), 0, Effect::Rate(1.0), None, "the source");
    for Watched { field, role, function } in problem.general.iter().flat_map(|general| &general.watched) {
        let rate = if *role == Role::Flux { 2.0 / shortest } else { 1.0 } / capacity(*field);
        add(function.clone(), *field, Effect::Rate(rate), None, "a term of an equation");
    }
    for (field, model) in problem.fields.iter().enumerate() {
        let [diffusion, velocity] =
            ["diffusion", "velocity"].map(|what| format!("the {what} of `{}`", model.name));
        for entry in model.diffusion.entries() {
            add(entry.function(), field, Effect::RelativeRate(4.0 / (shortest * shortest)), None, &diffusion);
        }
        for component in &model.velocity {
            add(component.function(), field, Effect::RelativeRate(2.0 / shortest), None, &velocity);
        }
        // A quantity in conservative form hides nothing along the way of its field.
        for term in
            model.storage.terms().iter().filter(|term| term.column.is_some() || term.function.needs().time)
        {
            let effect =
                if term.column.is_some() { Effect::Factor } else { Effect::Stored }(capacity(field).recip());
            add(term.function.clone(), field, effect, None, &format!("the storage of `{}`", model.name));
        }
        for group in model.conditions() {
            let mut nodes: Vec<usize> = group.sides.iter().flat_map(|&side| mesh.nodes_on(side)).collect();
            nodes.retain(|node| mesh.slab.own_nodes().contains(node));
            nodes.sort();
            nodes.dedup();
            let per_area = 2.0 / shortest;
            let effects = match &group.condition {
                Condition::Value(_) => vec![Effect::Value],
                Condition::Inflow { .. } | Condition::NonlinearInflow(_) => {
                    vec![Effect::Rate(per_area), Effect::RelativeRate(per_area)]
                }
                Condition::Robin { b, .. } => {
                    // Where a general flux reads the derivative, no diffusion tells how strongly that acts.
                    let fastest = if problem.general.is_some() { f64::MAX.sqrt() } else { fastest(field) };
                    let rate = fastest * longest / b.constant().map_or(shortest, f64::abs);
                    vec![
                        Effect::RelativeRate(rate),
                        Effect::RelativeRate(rate * per_area),
                        Effect::Rate(rate),
                    ]
                }
            };
            let what = format!("the condition of `{}` on `{}`", model.name, group.stated_for);
            for (function, effect) in group.condition.functions().into_iter().zip(effects) {
                add(function, field, effect, Some(&nodes), &what);
            }
        }
    }
    let lumped = [mesh.slab.own_nodes().start];
    for (number, global) in problem.globals.iter().enumerate().filter(|(_, global)| global.is_coupled) {
        let evolving = problem.globals.iter().position(|scalar| scalar.rate() == Some(number));
        let effect = if evolving.is_some() { Effect::Rate(1.0) } else { Effect::Value };
        let nodes = (!global.rule.measures_fields()).then_some(&lumped[..]);
        let (component, what) =
            (problem.fields.len() + evolving.unwrap_or(number), format!("`{}`", global.label));
        add(global.function.clone(), component, effect, nodes, &what);
    }
    data
}

fn placed(mesh: &Mesh, node: usize) -> (usize, [f64; 3]) {
    (node, mesh.coordinates(mesh.lattice.index(node)))
}

/// This rank's share of a few nodes, which are the same for any number of ranks.
pub(in crate::simulation) fn probes(mesh: &Mesh) -> Vec<(usize, [f64; 3])> {
    spread(mesh, None, NODES_PER_PROBE)
}

/// The same among the `listed` nodes, or all.
fn spread(mesh: &Mesh, listed: Option<&[usize]>, nodes_per_probe: usize) -> Vec<(usize, [f64; 3])> {
    let own = mesh.slab.own_nodes();
    let len = listed.map_or(own.len(), <[usize]>::len);
    let (offset, total) = mesh.ranks().offset_and_total(len);
    let count = (total / nodes_per_probe).clamp(PROBES[0], PROBES[1]);
    let mut places: Vec<usize> = (0..count)
        .map(|probe| ((0.5 + probe as f64 * GOLDEN_RATIO).fract() * total as f64) as usize)
        .collect();
    places.sort();
    places.dedup();
    let here = places.into_iter().filter_map(|place| place.checked_sub(offset).filter(|&place| place < len));
    here.map(|place| placed(mesh, listed.map_or(own.start + place, |nodes| nodes[place]))).collect()
}
