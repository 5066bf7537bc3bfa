//! A spiral wave in an excitable medium, as a batch job: run it again and again until it exits with 0.

use std::process::ExitCode;
use std::time::Duration;

use advecta::prelude::*;

fn solve() -> Result<()> {
    let grid = Grid::uniform([0.0..=40.0, 0.0..=40.0], [160, 160])?;
    let front = Field::new("u")
        .diffusion(1.0)
        .initial(|[_, y]| f64::from(y > 20.0))
        .boundary(Side::All, Boundary::closed());
    let recovery = Field::new("v").diffusion(0.0).initial(|[x, _]| 0.4 * f64::from(x < 20.0));
    // Barkley's model.
    let problem = Problem::new(grid, [front, recovery], |p| {
        let [u, v] = p.u;
        // The model runs away from any error that lifts u above 1, so there it is pulled back instead.
        let excitability = if u < 1.0 { u * (u - (v + 0.06) / 0.75) } else { 1.0 };
        [50.0 * excitability * (1.0 - u), u - v]
    })?;

    let file = SnapshotFile::new("batch_job.h5")
        .resume(true)
        .single_precision(true)
        .series(Every::steps(5))
        .probe("corner", [5.0, 5.0]);
    let solution = Simulation::new(problem)
        .tolerance(1e-4)
        .snapshots(file, Every::time(0.5))
        .stop_on_signals()
        .max_wall_time(Duration::from_secs(55 * 60))
        .run_until(15.0)?;
    println!("excited share = {:.4}", solution.field("u")?.mean());
    Ok(())
}

fn main() -> ExitCode {
    advecta::launch(solve)
}
