//! Shortens an update of Newton's method at the nodes that run into a steep part of their storage, such as a latent heat.
//!
//! Each is held back to where its own equation has changed as much as its slope promised. Without that, it would leap to and
//! fro across the steep part.

use super::dae::Shift;
use crate::compute::update;
use crate::error::Result;
use crate::system::preconditioner::Leading;
use crate::terms::Terms;

/// The share of the update is found to about 1e-12.
const BISECTIONS: usize = 40;

/// The slope of a storage is taken over this share of an update.
const SHORT: f64 = 1e-4;

/// A node is held back if its equation changes by this many times what the slope promises.
const OVERSHOOT: f64 = 1.5;

/// That counts this share of the other terms, so that a node without storage can gain some.
const SHARE_OF_STIFFNESS: f64 = 0.01;

/// Says whether it has held back any node of the update `x - change`.
pub(super) fn restrain_storage(
    terms: &mut Terms,
    shift: Shift,
    leading: &[Leading],
    x: &[f64],
    change: &mut [f64],
) -> Result<bool> {
    let layout = terms.layout.clone();
    let (x, change, general) = (&x[..layout.len()], &mut change[..layout.len()], terms.general());
    let [mut stored, mut moved, mut promised, mut response, mut step] = [(); 5].map(|()| layout.zeros());
    general.take_in(shift.t, x)?;
    general.add_stored(1.0, &mut stored);
    let mut respond = |shares: &[f64], out: &mut [f64]| {
        update(&mut moved, [x, change, shares], |_, [x, change, share]| x - share * change);
        general.take_in(shift.t, &moved)?;
        out.fill(0.0);
        general.add_storage_change([x, &stored], shift.rate, out);
        for (field, leading) in leading.iter().enumerate() {
            let stiffness =
                if leading.field == field { SHARE_OF_STIFFNESS * leading.without_storage.abs() } else { 0.0 };
            let inputs = [layout.part(change, field), layout.part(shares, field)];
            update(layout.part_mut(out, field), inputs, |storage, [change, share]| {
                storage.abs() + stiffness * share * change.abs()
            });
        }
        Result::<_>::Ok(())
    };
    let mut shares = vec![SHORT; x.len()];
    respond(&shares, &mut promised)?;
    shares.fill(1.0);
    respond(&shares, &mut response)?;
    update(&mut step, [&response, &promised], |_, [response, promised]| {
        if SHORT * response > OVERSHOOT * promised { 0.5 } else { 0.0 }
    });
    if layout.max_norm(&step, |_| 1.0) == 0.0 {
        return Ok(false);
    }
    for _ in 0..BISECTIONS {
        update(&mut shares, [&step, &response, &promised], |share, [step, response, promised]| {
            if SHORT * response > promised { share - step } else { share + step }
        });
        update(&mut step, [], |step, []| step / 2.0);
        respond(&shares, &mut response)?;
    }
    update(change, [&shares], |change, [share]| share * change);
    layout.exchange(change);
    Ok(true)
}
