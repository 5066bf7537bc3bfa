//! Lithium enters a graphite particle at a constant current: spherical symmetry, and a diffusivity
//! that depends on the concentration.

use advecta::prelude::*;

/// In m, mol/m^3 and mol/(m^2 s).
const RADIUS: f64 = 6e-6;
const CAPACITY: f64 = 3e4;
const FLUX: f64 = 2e-5;

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=RADIUS], [60])?.geometry(Geometry::Spherical)?;
    let lithium = Field::new("c")
        .nonlinear_diffusion(|_, _, [c]| 1e-14 * (1.5 - c / CAPACITY).powf(3.5))
        .initial(|_| 0.1 * CAPACITY)
        .boundary(Side::XMax, Boundary::inflow(|_, _| FLUX));

    let solution = Simulation::new(Problem::new(grid, [lithium], |_| [0.0])?)
        .snapshots(SnapshotFile::new("battery_particle.h5").overwrite(true), Every::time(360.0))
        .run_until(1800.0)?;
    let c = solution.field("c")?;
    println!("state of charge = {:.4}", c.mean() / CAPACITY);
    println!(
        "at the surface = {:.4}\nat the centre = {:.4}",
        c.at([RADIUS])? / CAPACITY,
        c.at([0.0])? / CAPACITY
    );
    Ok(())
}
