//! A step on ranks against one on threads, with the memory and the traffic of a rank.
//! Each row is a job of its own. Open MPI refuses to start one for root.

use std::process::{Command, ExitCode};
use std::time::Instant;

use advecta::benchmark_hooks::traffic;
use advecta::prelude::*;

mod cube;

const INTERVALS: usize = 192;
const ROUNDS: usize = 3;
const WARM_UP_STEPS: usize = 24;
const TIMED_STEPS: usize = 12;

fn main() -> ExitCode {
    advecta::launch(|| match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [problem, threads] => measure(problem, if threads == "2" { 2 } else { 1 }),
        _ => start_jobs(),
    })
}

fn start_jobs() -> Result<()> {
    println!(
        "| Problem | Ranks | Threads | ms a step | Peak MB | Reductions | Messages | MB sent |\n{}|",
        "|---".repeat(8)
    );
    for problem in ["fisher3d", "patchy3d"] {
        // Rivals take turns. With more ranks than cores, only the memory and the traffic mean anything.
        let rivals = [["1", "2"], ["2", "1"]].repeat(ROUNDS);
        for [ranks, threads] in rivals.into_iter().chain([["4", "1"], ["8", "1"]]) {
            let mut job = Command::new("mpirun");
            job.args(
                "--host localhost:8 --oversubscribe --bind-to none --mca mpi_yield_when_idle 1".split(' '),
            );
            job.args(["-n", ranks]).arg(std::env::current_exe()?).args([problem, threads]).status()?;
        }
    }
    Ok(())
}

/// The figures are the first rank's, which also stores the snapshots.
fn measure(problem: &str, threads: usize) -> Result<()> {
    let result = std::env::temp_dir().join("advecta-ranks.h5");
    let file = SnapshotFile::new(&result).overwrite(true);
    let simulation = cube::problem(problem, INTERVALS)?.simulation().threads(threads);
    let mut run = simulation.snapshots(file, Every::steps(1000)).start()?;
    (0..WARM_UP_STEPS).try_for_each(|_| run.step())?;
    let (before, clock) = (traffic(), Instant::now());
    (0..TIMED_STEPS).try_for_each(|_| run.step())?;
    let milliseconds = 1e3 * clock.elapsed().as_secs_f64() / TIMED_STEPS as f64;
    let [reductions, messages, bytes] =
        [0, 1, 2].map(|kind| (traffic()[kind] - before[kind]) as f64 / TIMED_STEPS as f64);
    run.checkpoint()?;
    run.finish()?;
    let (ranks, peak) = (advecta::rank_count(), cube::peak_bytes().unwrap_or(f64::NAN) / 1e6);
    println!(
        "| {problem} | {ranks} | {threads} | {milliseconds:.0} | {peak:.0} | {reductions:.0} | {messages:.0} | {:.1} |",
        bytes / 1e6
    );
    if advecta::is_first_rank() {
        ["h5", "xmf", "xmf-frames"]
            .into_iter()
            .for_each(|suffix| drop(std::fs::remove_file(result.with_extension(suffix))));
    }
    Ok(())
}
