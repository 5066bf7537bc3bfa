//! How a step of `fisher3d` scales with the grid and the threads, and its peak memory beside the estimate.
//! Each row is a process of its own, because peak memory never goes down.

use std::process::Command;
use std::time::Instant;

use advecta::prelude::*;

mod cube;

const WARM_UP_STEPS: usize = 24;
const TIMED_STEPS: usize = 24;

fn main() -> Result<()> {
    let numbers: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    if let [intervals, threads] = numbers[..] {
        return measure(intervals, threads);
    }
    println!("| Grid | Threads | ns a node and step | Peak bytes a node | Estimate |\n|---|---|---|---|---|");
    for row in [["64", "2"], ["128", "1"], ["127", "2"], ["128", "2"], ["256", "2"]] {
        Command::new(std::env::current_exe()?).args(row).status()?;
    }
    Ok(())
}

fn measure(intervals: usize, threads: usize) -> Result<()> {
    let simulation = cube::problem("fisher3d", intervals)?.simulation().threads(threads);
    let plan = simulation.plan()?;
    let nodes = plan.shape.iter().product::<usize>() as f64;

    let mut run = simulation.start()?;
    (0..WARM_UP_STEPS).try_for_each(|_| run.step())?;
    let clock = Instant::now();
    (0..TIMED_STEPS).try_for_each(|_| run.step())?;
    let nanoseconds = 1e9 * clock.elapsed().as_secs_f64() / TIMED_STEPS as f64 / nodes;
    let peak = cube::peak_bytes().map_or("unknown".to_owned(), |bytes| format!("{:.0}", bytes / nodes));
    println!(
        "| {intervals}^3 | {threads} | {nanoseconds:.1} | {peak} | {:.0} |",
        plan.memory_needed as f64 / nodes
    );
    Ok(())
}
