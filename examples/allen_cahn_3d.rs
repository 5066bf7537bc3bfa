//! A droplet shrinks by its curvature under the Allen-Cahn equation, so that `R^2 = R0^2 - 4t`.
//! Closed walls act as mirrors, and one octant is enough.

use std::f64::consts::{PI, SQRT_2};

use advecta::prelude::*;

const WIDTH: f64 = 0.05;

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0, 0.0..=1.0], [32, 32, 32])?;
    let phase = Field::new("phase")
        .diffusion(1.0)
        .initial(|[x, y, z]| ((0.8 - x.hypot(y).hypot(z)) / (SQRT_2 * WIDTH)).tanh())
        .boundary(Side::All, Boundary::closed());
    let problem = Problem::new(grid, [phase], |p| [(p.u[0] - p.u[0].powi(3)) / WIDTH.powi(2)])?;

    Simulation::new(problem)
        .tolerance(1e-4)
        .snapshots(SnapshotFile::new("allen_cahn_3d.h5").overwrite(true), Every::time(0.02))
        .observe(Every::time(0.02), |state| {
            let volume = 8.0 * (state.field("phase")?.mean() + 1.0) / 2.0;
            println!("t {:.2}: radius = {:.4}", state.time(), (3.0 * volume / (4.0 * PI)).cbrt());
            Ok(())
        })
        .run_until(0.08)?;
    Ok(())
}
