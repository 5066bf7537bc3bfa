//! A reaction front so narrow that the grid sets its speed, or pins it.

use super::Shown;
use crate::grid::{Mesh, Spot};
use crate::problem::{Pointwise, Sample, ShortVec};
use crate::problem::{difference_step, finite_or_zero};
use crate::system::Discretisation;
use crate::text::{AXIS_NAMES, Short};

/// The cell Damköhler number is the source's rate of growth times the time to diffuse across an interval. At this one,
/// the fronts of Fisher and of Nagumo are a tenth off their speed.
const CRITICAL_DAMKOHLER: f64 = 2.0;

/// Such a front has at least this share of its field's range in one interval.
pub(super) const STEEP: f64 = 0.15;

/// Across it the growth falls below this share, or else the slope is no front.
const SATURATED: f64 = 0.5;

/// The growth is sought at this many states in each of the three intervals round the steepest.
const SAMPLES: u32 = 8;

/// The field changes by `steepest` from the node at `spot` to the next along `axis`, and nowhere by more.
pub(super) fn evidence(
    ode: &Discretisation,
    shown: &Shown<'_>,
    axis: usize,
    spot: Spot,
    steepest: f64,
) -> Option<String> {
    let (state, mesh, needs) = (shown.state, shown.mesh(), ode.terms.source.needs());
    if steepest < STEEP * shown.range || !needs.values.contains(&shown.field) {
        return None;
    }
    let (whole, operator) = (mesh.whole(), ode.terms.fields[shown.field].operator());
    let index = whole.lattice.index(spot.node);
    // A layer at a side with given values does not move.
    let crossing_time = mesh.slab.own_node(spot.node).and_then(|node| {
        let (index, links) = (mesh.lattice.index(node), operator.along(axis)?);
        let is_free = !operator.fixed.contains(index)
            && !operator.fixed.contains(mesh.shifted(index, Mesh::offset(axis, 1))?);
        Some(operator.mass.at(index) / links.at(index)).filter(|time| is_free && time.is_finite())
    });
    let crossing_time = mesh.ranks().max(crossing_time.unwrap_or(0.0));

    let reach = if mesh.has_holes() { 0..=1 } else { -1..=2 };
    let nodes: Vec<usize> = reach
        .filter_map(|steps| whole.shifted(index, Mesh::offset(axis, steps)))
        .map(|index| whole.lattice.number(index))
        .collect();
    let values: Vec<Vec<f64>> =
        state.fields().take(needs.fields_spanned()).map(|field| mesh.slab.pick(field, &nodes)).collect();
    let sizes: Vec<f64> =
        values.iter().map(|values| values.iter().fold(0.0, |size, value| value.abs().max(size))).collect();
    let samples = &[Sample { x: whole.coordinates(index), weight: 1.0 }];
    let source = Pointwise {
        function: &*ode.problem.source,
        fields: values.len(),
        t: state.time,
        samples,
        node: spot.node,
    };
    let growth_at = |(node, sample): (usize, u32)| {
        let share = (f64::from(sample) + 0.5) / f64::from(SAMPLES);
        let mut arguments: ShortVec<f64> =
            values.iter().map(|values| values[node] + share * (values[node + 1] - values[node])).collect();
        arguments.resize(values.len() + needs.gradients.len(), 0.0);
        let (base, step) = (
            source.value(&arguments)[shown.field],
            difference_step(arguments[shown.field], sizes[shown.field]),
        );
        arguments[shown.field] += step;
        finite_or_zero((source.value(&arguments)[shown.field] - base) / step)
    };
    let states = (0..nodes.len() - 1).flat_map(|node| (0..SAMPLES).map(move |sample| (node, sample)));
    let [least, most] = states
        .map(growth_at)
        .fold([f64::INFINITY, 0.0], |[least, most], growth| [least.min(growth), most.max(growth)]);
    let damkohler = crossing_time * most;
    (damkohler > CRITICAL_DAMKOHLER && least < SATURATED * most).then(|| {
        format!(
            "`{}` has a reaction front {} that is too narrow for the grid, which then sets its speed: the source grows {} \
             times as fast as diffusion crosses an interval; refine the {} axis at least {} times",
            shown.name(),
            shown.place(spot),
            Short(damkohler),
            AXIS_NAMES[axis],
            (4.0 * damkohler / CRITICAL_DAMKOHLER).sqrt().ceil()
        )
    })
}
