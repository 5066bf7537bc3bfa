//! A viscous shock crosses the interval: `u_t = 0.02 u_xx - u u_x`. An observer follows it.

use advecta::prelude::*;

const VISCOSITY: f64 = 0.02;

fn shock(t: f64, [x]: [f64; 1]) -> f64 {
    0.5 - 0.5 * ((x - 0.25 - 0.5 * t) / (4.0 * VISCOSITY)).tanh()
}

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=1.0], [400])?;
    let u = Field::new("u")
        .diffusion(VISCOSITY)
        .initial(|x| shock(0.0, x))
        .boundary(Side::All, Boundary::value(shock));
    let problem = Problem::new(grid, [u], |p| [-p.u[0] * p.grad[0][0]])?;

    Simulation::new(problem)
        .snapshots(SnapshotFile::new("burgers_1d.h5").overwrite(true), Every::time(0.25))
        .observe(Every::time(0.25), |state| {
            println!("u({:.2}, 0.5) = {:.5}", state.time(), state.field("u")?.at([0.5])?);
            Ok(())
        })
        .run_until(1.0)?;
    Ok(())
}
