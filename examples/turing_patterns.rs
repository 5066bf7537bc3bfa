//! Turing spots grow out of noise in the Schnakenberg model: two fields on a periodic square.

use advecta::prelude::*;

const A: f64 = 0.1;
const B: f64 = 0.9;

fn main() -> Result<()> {
    let side = Axis::uniform(0.0..=60.0, 120).periodic();
    let grid = Grid::new([side.clone(), side])?;
    let activator =
        Field::new("activator").diffusion(1.0).initial_with_noise(1, |_, noise| A + B + 0.02 * (noise - 0.5));
    let substrate = Field::new("substrate").diffusion(40.0).initial(|_| B / (A + B).powi(2));
    let problem = Problem::new(grid, [activator, substrate], |p| {
        let [u, v] = p.u;
        [A - u + u * u * v, B - u * u * v]
    })?;

    let solution = Simulation::new(problem)
        .tolerance(1e-4)
        .snapshots(SnapshotFile::new("turing_patterns.h5").overwrite(true), Every::time(10.0))
        .run_until(80.0)?;
    let activator = solution.field("activator")?;
    println!("mean = {:.4}\npeak = {:.4}", activator.mean(), activator.max());
    Ok(())
}
