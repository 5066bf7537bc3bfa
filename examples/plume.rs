//! A plume of dye is carried round a cylinder: a flow, and a hole in the grid.

use advecta::prelude::*;

const RADIUS: f64 = 0.25;

/// Potential flow past the cylinder at the origin, with unit speed far away.
fn velocity([x, y]: [f64; 2]) -> [f64; 2] {
    let disturbance = (RADIUS / (x * x + y * y)).powi(2);
    [1.0 - disturbance * (x * x - y * y), -2.0 * disturbance * x * y]
}

fn main() -> Result<()> {
    let grid = Grid::uniform([-1.0..=2.0, -0.75..=0.75], [240, 120])?.hole(|[x, y]| x.hypot(y) < RADIUS)?;
    let dye = Field::new("dye")
        .diffusion(1e-3)
        .velocity_in_space(velocity)
        .initial(|_| 0.0)
        .boundary(Side::XMin, Boundary::value(|_, [_, y]| (-((y - 0.04) / 0.1).powi(2)).exp()))
        .boundary(Side::Hole, Boundary::closed())
        .boundary(Side::All, Boundary::derivative(|_, _| 0.0));

    let solution = Simulation::new(Problem::new(grid, [dye], |_| [0.0])?)
        .tolerance(1e-4)
        .snapshots(SnapshotFile::new("plume.h5").overwrite(true), Every::time(0.5))
        .run_until(4.0)?;
    let dye = solution.field("dye")?;
    println!(
        "least = {:.2e}\ngreatest = {:.4}\ndownstream = {:.4}",
        dye.min(),
        dye.max(),
        dye.at([1.5, 0.05])?
    );
    Ok(())
}
