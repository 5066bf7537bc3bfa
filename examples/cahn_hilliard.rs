//! A mixture separates into two phases, by the equation of Cahn and Hilliard: a cross flux, and a field without a time derivative.

use advecta::prelude::*;

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0], [96, 96])?;
    let c = Field::new("c")
        .initial_with_noise(1, |_, noise| 0.1 * noise - 0.05)
        .boundary(Side::All, Boundary::closed());
    let mu = Field::new("mu").algebraic().boundary(Side::All, Boundary::closed());
    let problem = Problem::with_flux(
        grid,
        [c, mu],
        |p| [p.grad[1], p.grad[0].map(|slope| 4e-4 * slope)],
        |p| [0.0, p.u[1] - p.u[0].powi(3) + p.u[0]],
    )?;

    let file = SnapshotFile::new("cahn_hilliard.h5").overwrite(true);
    let run = Simulation::new(problem).tolerance(1e-3).snapshots(file, Every::time(0.01)).run_until(0.03)?;
    println!("the richer phase has c = {:.3}", run.field("c")?.max());
    Ok(())
}
