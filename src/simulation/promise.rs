//! The size that rising data promise a field which is still nearly nothing, as in the foot of a pulse.
//!
//! Following such a field in its own size would take steps through hundreds of decades that do not matter.

use super::decay::SHARE_OF_PEAK;
use crate::compute::{copy, update};
use crate::grid::Spot;
use crate::ode::{SemiDiscrete, Stage};
use crate::problem::{Line, ShortVec};
use crate::system::Discretisation;

/// The data are looked at after times that grow by this factor, which is small enough to meet a bell near its top.
const LOOK_GROWTH: f64 = 1.25;

/// A size that each field will reach within a `span` as a wave, from rest under a steady load, or `None` if that cannot be solved for.
///
/// Backward Euler takes energy away, so a long step of it stays below the swing. Two lengths guard against a pole, where a mode grows.
pub(super) fn sizes_under_load(
    ode: &mut Discretisation,
    (t, u): (f64, &[f64]),
    span: f64,
    spare: &mut [f64],
) -> Option<Vec<f64>> {
    let (mut least, mut sizes) =
        (vec![f64::INFINITY; ode.layout().components()], vec![0.0; ode.layout().components()]);
    for c in [span / 2.0, span / 3.0] {
        copy(spare, u);
        let outcome = ode.solve(Stage::full(t + c, c, u), spare);
        ode.hold(u);
        outcome.ok()?;
        ode.layout().magnitudes(spare, &mut sizes);
        least.iter_mut().zip(&sizes).for_each(|(least, &size)| *least = size.min(*least));
    }
    ode.problem.share_sizes(&mut least);
    least.iter().all(|size| size.is_finite()).then_some(least)
}

/// A size that `field` will reach from the state `u` at time `t`, by looks from `nearest` to `farthest` ahead for as long
/// as its rate rises, or the field itself if it has no time derivative.
pub(super) fn promised_size(
    ode: &mut Discretisation,
    (t, u): (f64, &[f64]),
    field: usize,
    [nearest, farthest]: [f64; 2],
) -> f64 {
    let (bounds, layout) = (ode.spectral_bounds(t, u), ode.layout().clone());
    // What a field has now matters after all if it grows by itself.
    let farthest = farthest.min(bounds.growth.max(0.0).recip());
    let (mut later, mut rate, mut last, mut promised) = (layout.zeros(), layout.zeros(), 0.0, 0.0);
    copy(&mut later, u);
    let aheads = std::iter::successors(Some(nearest), |ahead| Some(LOOK_GROWTH * ahead));
    for ahead in aheads.take_while(|&ahead| ahead <= farthest) {
        // Data that fail at some time are reported when the run gets there.
        let time = t + ahead;
        let look = ode.prescribe(time, &mut later).is_ok()
            && ode.make_consistent(time, &mut later).is_ok()
            && ode.rate(time, &later, &mut rate).is_ok();
        if !look {
            break;
        }
        if !ode.problem.evolves(field) {
            let size = layout.magnitude(&later, field);
            if size < promised {
                break;
            }
            promised = size;
            continue;
        }
        let speed = layout.magnitude(&rate, field);
        if speed < last || !speed.is_finite() {
            break;
        }
        // The lower rate has lasted from one look to the next, and nothing takes its gain back within an explicit step.
        let size = last * (ahead - ahead / LOOK_GROWTH).min(bounds.explicit_step());
        if size > 0.0 && !drives_on(ode, (time, &later), field, SHARE_OF_PEAK * size / speed, &mut rate) {
            break;
        }
        (promised, last) = (size, speed);
    }
    promised
}

/// How long a growing `field` can keep its rate: the time in which its own source acts on it, at its peak in the state `u`.
pub(super) fn time_to_saturate(ode: &Discretisation, (t, u): (f64, &[f64]), field: usize) -> f64 {
    let (layout, mesh, needs) = (&ode.terms.layout, ode.problem.mesh.whole(), ode.terms.source.needs());
    if field >= layout.components() || !needs.values.contains(&field) {
        return f64::INFINITY;
    }
    let Spot { node, .. } = layout.find_largest(field..field + 1, |_, entry| [u[entry], 0.0, 0.0]);
    let value = |component: usize| {
        if component < layout.components() { layout.value_at(u, Spot { component, node }) } else { 0.0 }
    };
    let source = Line {
        function: &*ode.problem.source,
        result: field,
        field,
        t,
        node,
        x: mesh.coordinates(mesh.lattice.index(node)),
        values: (0..needs.fields_spanned().max(layout.components())).map(value).collect(),
        gradients: ShortVec::from_elem(0.0, needs.gradients.len()),
    };
    let (peak, half) = (source.values[field], source.values[field] / 2.0);
    let time = (ode.capacity(field) * half / (source.at(peak) - source.at(half))).abs();
    if time.is_nan() { f64::INFINITY } else { time }
}

/// Whether half of the `rate` of `field` is left once that has acted for a `duration`. A diode's is gone at once.
fn drives_on(
    ode: &mut Discretisation,
    (t, u): (f64, &[f64]),
    field: usize,
    duration: f64,
    rate: &mut [f64],
) -> bool {
    let (layout, mut moved) = (ode.layout().clone(), u.to_vec());
    let spot = layout.find_largest(field..field + 1, |_, entry| [rate[entry], 0.0, 0.0]);
    let before = layout.value_at(rate, spot);
    update(layout.part_mut(&mut moved, field), [layout.part(rate, field)], |u, [rate]| u + duration * rate);
    ode.rate(t, &moved, rate).is_ok() && layout.value_at(rate, spot) / before > 0.5
}
