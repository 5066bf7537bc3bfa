//! A population invades a valley round a lake. The tutorial builds this program.

use advecta::plot::Picture;
use advecta::prelude::*;

fn main() -> Result<()> {
    let grid =
        Grid::uniform([0.0..=20.0, 0.0..=10.0], [200, 100])?.hole(|[x, y]| (x - 8.0).hypot(y - 4.0) < 2.5)?;
    let u = Field::new("u")
        .diffusion(0.1)
        .initial(|[x, _]| f64::from(x < 1.0))
        .boundary(Side::Hole, Boundary::constant(0.0))
        .boundary(Side::All, Boundary::closed());
    let problem = Problem::new(grid, [u], |p| [p.u[0] * (1.0 - p.u[0])])?;

    let file = SnapshotFile::new("invasion.h5").overwrite(true);
    let solution = Simulation::new(problem).snapshots(file, Every::time(1.0)).run_until(22.0)?;
    println!("population = {:.3}", solution.field("u")?.integral());
    Picture::new(&advecta::ResultFile::open("invasion.h5")?).save("invasion.png")
}
