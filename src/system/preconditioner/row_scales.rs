//! The scales of Newton's method that come from the Jacobian: what each row's residual is small beside, and how well round-off
//! lets each component be known.

use super::{Context, Preconditioner};
use crate::compute::update;
use crate::error::Result;
use crate::noise;
use crate::nonlinear::Scales;
use crate::problem::{ShortVec, finite_or_zero};
use crate::system::stage::Dae;

/// A component is wanted no better than to this many times the error that round-off causes in it. The iteration aims at a
/// hundredth of what is wanted.
const MARGIN_OVER_ROUND_OFF: f64 = 300.0;

/// A component that stores itself may hold only the round-off of others. Adaptive steps know that, and say so by its weight.
pub(super) fn needs_floor(dae: &Dae, scales: &Scales, component: usize) -> bool {
    let is_unguided = scales.sizes.len() > 1
        && !scales.has_given_weight(component)
        && !dae.linearisation.is_known[component];
    is_unguided || !dae.is_plain(component)
}

impl Preconditioner {
    /// Measures the floors of the `scales`, and the size of what is still zero, at a state with this `residual`.
    pub(super) fn measure_scales(
        &mut self,
        context: &mut Context<'_>,
        x: &[f64],
        residual: &[f64],
        scales: &mut Scales,
    ) -> Result<()> {
        let layout = context.dae.linearisation.layout.clone();
        let (mut sizes, mut change) = (ShortVec::from_elem(0.0, layout.components()), layout.zeros());
        layout.magnitudes(x, &mut sizes);
        let floors = self.effect_of_round_off(context, &sizes, &mut change)?;
        for (component, &floor) in floors.iter().enumerate() {
            if !needs_floor(context.dae, scales, component) {
                continue;
            }
            scales.floors[component] = floor;
            // Its own round-off can be as large, where its equation is nearly singular. That excuses no error.
            if floor > f64::EPSILON.sqrt() * sizes[component] {
                let mut of_others = sizes.clone();
                scales.inherited_floors[component] = match std::mem::take(&mut of_others[component]) {
                    0.0 => floor,
                    _ if of_others.iter().all(|&size| size == 0.0) => 0.0,
                    _ => self.effect_of_round_off(context, &of_others, &mut change)?[component],
                };
            }
        }
        self.apply(context, residual, &mut change)?;
        for (component, expected) in scales.expected.iter_mut().enumerate() {
            *expected = finite_or_zero(layout.magnitude(&change, component));
            if sizes[component] == 0.0 && !context.dae.is_plain(component) {
                scales.sizes[component] = *expected;
            }
        }
        scales.weigh();
        if let Some(schur) = &self.schur {
            let own = &mut scales.influences[context.terms.fields.len()..];
            own.iter_mut()
                .zip(schur.influences(&scales.weights))
                .for_each(|(own, influence)| *own = influence);
        }
        Ok(())
    }

    /// For each component, the floor that round-off in values of these `sizes` puts under its error.
    fn effect_of_round_off(
        &mut self,
        context: &mut Context<'_>,
        sizes: &[f64],
        change: &mut [f64],
    ) -> Result<ShortVec<f64>> {
        let layout = context.dae.linearisation.layout.clone();
        let mut noise = layout.zeros();
        context.dae.linearisation.bound(context.dae.shift.mix(), sizes, change, &mut noise);
        for component in 0..layout.components() {
            for (node, value) in layout.part_mut(&mut noise, component).iter_mut().enumerate() {
                *value *= f64::EPSILON
                    .copysign(noise::uniform(component as u64, layout.whole_node(component, node)) - 0.5);
            }
        }
        context.null_space.remove_means(&mut noise);
        self.apply(context, &noise, change)?;
        let floor = |component| finite_or_zero(MARGIN_OVER_ROUND_OFF * layout.magnitude(change, component));
        Ok((0..layout.components()).map(floor).collect())
    }
}

/// Sets the scales of the rows that are not plain, for the errors in `rows_are_for`.
///
/// The smoothest error leaves the least residual: the storage sees all of it, and the other terms the share that the longest wave
/// has of the shortest.
pub(super) fn scale_rows(context: &mut Context<'_>, scales: &mut Scales) {
    let (dae, (weights, rate)) = (&mut *context.dae, &scales.rows_are_for);
    let layout = dae.linearisation.layout.clone();
    (scales.edition, scales.has_blind_rows) = (scales.edition + 1, false);
    scales.rows.iter_mut().for_each(Vec::clear);
    if (0..layout.components()).all(|component| dae.is_plain(component)) {
        return;
    }
    let smoothest = (dae.problem.mesh.shape().iter().copied().max().unwrap_or(1) as f64).powi(-2);
    let errors: ShortVec<f64> = weights.iter().map(|weight| finite_or_zero(weight.recip())).collect();
    let [mut spare, mut least] = [(); 2].map(|()| layout.zeros());
    dae.linearisation.bound([*rate, smoothest], &errors, &mut spare, &mut least);
    if dae.may_store_roots {
        // At a root, an error that the field is allowed would be any amount of what is stored.
        let (mut stored, mut of_rate) = (layout.zeros(), layout.zeros());
        context.terms.general().add_stored(*rate, &mut stored);
        dae.linearisation.bound([0.0, smoothest], &errors, &mut spare, &mut of_rate);
        for field in 0..dae.linearisation.fields() {
            let most = layout.magnitude(&stored, field) * errors[field] / dae.linearisation.sizes[field];
            if most > 0.0 {
                update(
                    layout.part_mut(&mut least, field),
                    [layout.part(&of_rate, field)],
                    |least, [of_rate]| least.min(most + of_rate),
                );
            }
        }
    }
    // The rows that are solved for and have no scale.
    update(&mut spare, [&least], |_, [least]| f64::from(!least.recip().is_finite()));
    dae.linearisation.clear_known(&mut spare);
    scales.has_blind_rows = layout.max_norm(&spare, |component| f64::from(!dae.is_plain(component))) > 0.0;
    for (component, rows) in
        scales.rows.iter_mut().enumerate().filter(|(component, _)| !dae.is_plain(*component))
    {
        let share = if component < dae.linearisation.fields() { 1.0 } else { smoothest };
        rows.extend_from_slice(layout.part(&least, component));
        let influence = scales.influences[component];
        update(rows, [], |least, []| finite_or_zero(share / least).max(influence));
    }
}
