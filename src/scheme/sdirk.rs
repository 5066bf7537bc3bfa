//! The diffusion flow `v' = D(t, v) + q` over one step, by the two-stage SDIRK method.
//!
//! It is L-stable, which the corrector needs, and both stages use the factor of `M + GAMMA dt A`.

use super::System;
use crate::compute::update;
use crate::error::Result;

pub(super) const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;

/// The weight of the first stage's increment in the second stage.
const CARRY: f64 = (1.0 - GAMMA) / GAMMA;

/// Writes `q = g(t, u)`, and to `v` the flow from `u` with that source frozen.
pub(super) fn predict(
    system: &mut System,
    t: f64,
    dt: f64,
    u: &[f64],
    q: &mut [f64],
    v: &mut [f64],
) -> Result<()> {
    begin_prediction(system, t, dt, u, q, v)?;
    system.solve(t + dt, GAMMA * dt, v)
}

/// The same, but leaves in `v` the right-hand side of the last solve.
pub(super) fn begin_prediction(
    system: &mut System,
    t: f64,
    dt: f64,
    u: &[f64],
    q: &mut [f64],
    v: &mut [f64],
) -> Result<()> {
    let c = GAMMA * dt;
    system.source.for_each_block(
        t,
        u,
        [q, v],
        #[inline(always)]
        |block, [q, v]| {
            q.copy_from_slice(block.g);
            block.combine(v, [u], |g, [u]| u + c * g);
        },
    );
    system.solve(t + c, c, v)?;
    update(v, [u, q], |stage, [u, q]| u + CARRY * (stage - u) + c * q);
    Ok(())
}

/// Writes to `v` the flow from `u` without a source.
pub(super) fn diffuse(system: &mut System, t: f64, dt: f64, u: &[f64], v: &mut [f64]) -> Result<()> {
    let c = GAMMA * dt;
    update(v, [u], |_, [u]| u);
    system.solve(t + c, c, v)?;
    update(v, [u], |stage, [u]| u + CARRY * (stage - u));
    system.solve(t + dt, c, v)
}
