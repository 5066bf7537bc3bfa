//! A growing surface with moving boundary data, `u_t = laplace(u) + |grad u|^2`, written to `kpz_2d.h5`.

use advecta::prelude::*;

/// `exp(u)` solves the heat equation.
fn height(t: f64, [x, y]: [f64; 2]) -> f64 {
    (3.0 + (-2.0 * x).exp() * (8.0 * t - 2.0 * x).cos() + (-3.0 * y).exp() * (18.0 * t - 3.0 * y).cos()).ln()
}

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0], [128, 128])?;
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|x| height(0.0, x))
        .boundary(Side::All, Boundary::value(height));
    let problem = Problem::new(grid, [u], |p| {
        let [u_x, u_y] = p.grad[0];
        [u_x * u_x + u_y * u_y]
    })?;

    let solution = Simulation::new(problem)
        .snapshots(SnapshotFile::new("kpz_2d.h5").overwrite(true), Every::time(0.05))
        .run_until(0.5)?;
    println!("u(0.5, 0.5) = {:.5}", solution.field("u")?.at([0.5, 0.5])?);
    Ok(())
}
