//! The zigzag that central differences make of transport above a cell Peclet number of 2.

use super::Shown;
use crate::grid::Mesh;
use crate::ode::SemiDiscrete;
use crate::problem::Advection;
use crate::system::Discretisation;
use crate::text::{AXIS_NAMES, Short};

/// Two extremes in a row count if each stands out by this share of the field's range.
const VISIBLE: f64 = 1e-3;

pub(super) fn evidence(ode: &mut Discretisation, shown: &Shown<'_>, axis: usize) -> Option<String> {
    let (problem, mesh) = (&shown.state.problem, shown.mesh());
    // There the estimate of the error sees it.
    if mesh.is_chosen(axis) {
        return None;
    }
    let model = &problem.fields[shown.field];
    let in_flow = model.advection == Advection::Central
        && model.velocity.get(axis).is_some_and(|speed| !speed.is_zero());
    if !in_flow && !ode.terms.source.needs().gradients.contains(&(shown.field, axis)) {
        return None;
    }
    let peclet = ode.spectral_bounds(shown.state.time, &shown.state.values).peclet()?;
    // How far each node stands out as an extreme.
    let mut extremes = vec![0.0; mesh.len()];
    let prominence = |index| {
        let [before, own, after] = [-1, 0, 1].map(|steps| shown.beside(index, axis, steps));
        let [rise, fall] = [own? - before?, own? - after?];
        Some(if (rise > 0.0) == (fall > 0.0) { rise.abs().min(fall.abs()) } else { 0.0 })
    };
    mesh.lattice.fill(&mut extremes, |index| prominence(index).unwrap_or(0.0));
    mesh.slab.exchange(&mut extremes);
    let extreme = |index, steps| {
        mesh.shifted(index, Mesh::offset(axis, steps))
            .map_or(0.0, |other| extremes[mesh.lattice.number(other)])
    };
    let (spot, height) = shown.find_largest(|index| extreme(index, 0).min(extreme(index, 1)));
    let remedy = match () {
        () if in_flow => "use `advection = \"limited\"`",
        () if model.equation.is_some() => "write the transport inside `div` or `dx`, add diffusion",
        () => "state the transport as a `velocity`",
    };
    (height > VISIBLE * shown.range).then(|| {
        format!(
            "`{}` wiggles by {} from node to node {}, because central differences cannot carry its transport at a cell \
             Peclet number of {}; {remedy}, or refine the {} axis until that number is below 2",
            shown.name(),
            Short(height),
            shown.place(spot),
            Short(peclet),
            AXIS_NAMES[axis]
        )
    })
}
