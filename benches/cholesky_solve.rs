//! The blocked solve beside `LdlNumeric::solve`, on the same factor.

mod timing;

use std::hint::black_box;
use std::time::Instant;

use advecta::prelude::*;

/// Solves in a row, as in a run, where each finds the cache as the last one left it.
const BATCH: u32 = 8;

fn main() -> Result<()> {
    println!("{} threads", rayon::current_num_threads());
    println!(
        "{:>18}{:>12}{:>10}{:>20}{:>12}{:>8}",
        "grid", "entries", "factor", "LdlNumeric::solve", "advecta", "ratio"
    );
    compare([256; 2], false)?;
    compare([512; 2], false)?;
    compare([512; 2], true)?;
    compare([32; 3], false)
}

fn compare<const D: usize>(intervals: [usize; D], varying: bool) -> Result<()> {
    let grid = Grid::uniform([(); D].map(|()| 0.0..=1.0), intervals)?;
    let rhs: Vec<f64> =
        (0..grid.shape().iter().product()).map(|node: usize| 2.0 + (node as f64).sin()).collect();
    let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::constant(0.0));
    let u = if varying { u.diffusion_in_space(|x| x.iter().fold(1.0, |k, x| k + (k * x).sin())) } else { u };
    let clock = Instant::now();
    let (ldl, mut solve) =
        advecta::benchmark_hooks::cholesky_factors(&Problem::new(grid, [u], |_| [0.0])?, 1e-4)?;
    let factor_seconds = clock.elapsed().as_secs_f64();

    let mut values = rhs.clone();
    let mut stock = || (0..BATCH).for_each(|_| drop(black_box(ldl.solve(&rhs[..ldl.problem_size()]))));
    let mut blocked = || (0..BATCH).for_each(|_| solve(black_box(&mut values)));
    // A run solves from inside the pool too.
    let [stock, blocked] = rayon::scope(|_| timing::medians(15, [&mut stock, &mut blocked]))
        .map(|batch| batch / f64::from(BATCH));
    println!(
        "{:>18}{:>10.1} M{factor_seconds:>8.2} s{:>17.2} ms{:>9.2} ms{:>8.1}",
        format!("{}^{D}{}", intervals[0], if varying { ", varying K" } else { "" }),
        ldl.nnz() as f64 / 1e6,
        1e3 * stock,
        1e3 * blocked,
        stock / blocked
    );
    Ok(())
}
