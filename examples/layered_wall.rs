//! Heat leaves a room through a wall of plaster, insulation and brick: a coefficient that jumps,
//! and a steady state.

use advecta::prelude::*;

/// Heat capacity per volume in J/(m^3 K), taken to be the same in all layers.
const CAPACITY: f64 = 1e6;
const ROOM: f64 = 20.0;
const OUTSIDE: f64 = -5.0;

/// In W/(m K).
fn conductivity(x: f64) -> f64 {
    match x {
        ..0.015 => 0.5,
        ..0.095 => 0.04,
        _ => 0.8,
    }
}

fn main() -> Result<()> {
    // The nodes need not fall on the joints.
    let grid = Grid::uniform([0.0..=0.3], [64])?;
    let temperature = Field::new("T")
        .diffusion_in_space(|[x]| conductivity(x) / CAPACITY)
        .initial(|_| ROOM)
        .boundary(Side::XMin, Boundary::exchange(8.0 / CAPACITY, |_, _| ROOM))
        .boundary(Side::XMax, Boundary::exchange(25.0 / CAPACITY, |_, _| OUTSIDE));

    let solution = Simulation::new(Problem::new(grid, [temperature], |_| [0.0])?)
        .snapshots(SnapshotFile::new("layered_wall.h5").overwrite(true), Every::end())
        .run_until_steady()?;
    println!("heat loss in W/m^2 = {:.4}", 8.0 * (ROOM - solution.field("T")?.at([0.0])?));
    Ok(())
}
