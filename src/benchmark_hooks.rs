//! What the project's own benchmarks need from inside. It is not part of the API and may change at any time.

use sprs_ldl::LdlNumeric;

use crate::error::Result;
use crate::linear::cholesky::Cholesky;
use crate::problem::Problem;
pub use crate::ranks::traffic;
pub use crate::stopwatch::time_kernels;
use crate::terms::Terms;

type StockFactor = LdlNumeric<f64, u32>;

/// The factor of `M + cA` for a problem's first field, from sprs-ldl, and the blocked solve made from it.
pub fn cholesky_factors(
    problem: &Problem,
    c: f64,
) -> Result<(StockFactor, impl FnMut(&mut [f64]) + Send + use<>)> {
    let mut state = problem.layout().zeros();
    let operator = Terms::new(problem, 0.0, &mut state)?.fields[0].operator().clone();
    let cholesky = Cholesky::new(&operator)?;
    let ldl = cholesky.decompose(&operator, c)?;
    let mut blocked = cholesky.repack(&operator, &ldl);
    Ok((ldl, move |values: &mut [f64]| blocked.solve_in_place(values)))
}
