//! How the steps of general equations scale with the grid, and how the free energy of PFHub's first benchmark converges.

mod spinodal;

use std::time::Instant;

use advecta::{Every, ProblemFile, Result, State};

use self::spinodal::{WALLS, free_energy};

const ELECTROLYTE: &str = include_str!("problems/electrolyte.toml");

fn main() -> Result<()> {
    println!(
        "| Problem | Grid | Solver | Steps | Iterations a step | ns a node and step |\n|---|---|---|---|---|---|"
    );
    for intervals in [128, 256, 512, 1024] {
        scale("Cahn-Hilliard", WALLS, intervals, 2, &["time.end=10"])?;
    }
    let cube = ["time.end=10", "grid.z.range=[0, 200]", "fields.c.initial=0.5 + 0.01*ripples*cos(0.06*z)"];
    scale("Cahn-Hilliard", WALLS, 96, 3, &cube)?;
    for intervals in [128, 256, 512] {
        scale("Poisson-Nernst-Planck", ELECTROLYTE, intervals, 2, &[])?;
    }

    println!(
        "\n| Problem | Intervals | Free energy at t = 0, 20, 50, 100 | Falls between all snapshots |\n|---|---|---|---|"
    );
    let periodic = spinodal::periodic();
    for (name, text) in [("1a", &*periodic), ("1b", WALLS)] {
        for intervals in [128, 256, 512] {
            let (file, mut energies) = (on_grid(text, intervals, 2, &[])?, Vec::new());
            let record = |state: &State| free_energy(state, intervals).map(|energy| energies.push(energy));
            file.simulation().observe(Every::time(2.0), record).run_until(100.0)?;
            let falls = energies.is_sorted_by(|before, after| before > after);
            println!("| {name} | {intervals} | {:.3?} | {falls} |", [0, 10, 25, 50].map(|at| energies[at]));
        }
    }
    Ok(())
}

fn on_grid(text: &str, intervals: usize, dimension: usize, changes: &[&str]) -> Result<ProblemFile> {
    let axes: Vec<String> = ["x", "y", "z"][..dimension]
        .iter()
        .map(|axis| format!("grid.{axis}.intervals={intervals}"))
        .collect();
    ProblemFile::parse(
        "benchmark",
        text,
        &axes.iter().map(String::as_str).chain(changes.iter().copied()).collect::<Vec<_>>(),
    )
}

fn scale(name: &str, text: &str, intervals: usize, dimension: usize, changes: &[&str]) -> Result<()> {
    let (file, clock) = (on_grid(text, intervals, dimension, changes)?, Instant::now());
    let solution = file.simulation().run_until(file.end_time())?;
    let (summary, nodes) = (solution.summary(), (intervals + 1).pow(dimension as u32));
    let steps = summary.steps + summary.rejected;
    let (iterations, nanoseconds) = (
        summary.linear_iterations as f64 / steps as f64,
        1e9 * clock.elapsed().as_secs_f64() / (steps * nodes) as f64,
    );
    println!(
        "| {name} | {intervals}^{dimension} | {} | {steps} | {iterations:.1} | {nanoseconds:.0} |",
        summary.linear_solver
    );
    Ok(())
}
