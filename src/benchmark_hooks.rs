//! What the project's own benchmarks need from inside. It is not part of the API and may change at any time.

use std::sync::Arc;

use sprs_ldl::LdlNumeric;

use crate::error::Result;
use crate::linear::cholesky::Cholesky;
use crate::problem::Problem;
use crate::space::{HeldNodes, Operator};

type StockFactor = LdlNumeric<f64, u32>;

/// The factor of `M + cA` for a problem's first field, from sprs-ldl, and the blocked solve made from it.
pub fn cholesky_factors(
    problem: &Problem,
    c: f64,
) -> Result<(StockFactor, impl FnMut(&mut [f64]) + Send + use<>)> {
    let (mesh, field) = (&problem.mesh, &problem.fields[0]);
    let operator = Operator::new(mesh, field.diffusion, HeldNodes::new(mesh, field).node_set(mesh));
    let cholesky = Cholesky::new(&Arc::new(operator))?;
    let ldl = cholesky.decompose(c)?;
    let mut blocked = cholesky.repack(&ldl);
    Ok((ldl, move |values: &mut [f64]| blocked.solve_in_place(values)))
}
