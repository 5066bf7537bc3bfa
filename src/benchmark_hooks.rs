//! What the project's own benchmarks need from inside. It is not part of the API and may change at any time.

use sprs_ldl::LdlNumeric;

use crate::error::Result;
use crate::linear::cholesky::Cholesky;
use crate::problem::Problem;
pub use crate::ranks::traffic;
use crate::space::Diffusion;
pub use crate::stopwatch::time_kernels;

type StockFactor = LdlNumeric<f64, u32>;

/// The factor of `M + cA` for a problem's first field, from sprs-ldl, and the blocked solve made from it.
pub fn cholesky_factors(
    problem: &Problem,
    c: f64,
) -> Result<(StockFactor, impl FnMut(&mut [f64]) + Send + use<>)> {
    let mut state = vec![0.0; problem.mesh.len() * problem.fields.len()];
    let operator = Diffusion::of_all_fields(problem, 0.0, &mut state)?.swap_remove(0).operator;
    let cholesky = Cholesky::new(&operator)?;
    let ldl = cholesky.decompose(&operator, c)?;
    let mut blocked = cholesky.repack(&operator, &ldl);
    Ok((ldl, move |values: &mut [f64]| blocked.solve_in_place(values)))
}
