//! Kills a run that does little but write at random moments, and checks what it leaves each time.

use std::process::{Child, Command};
use std::time::{Duration, Instant};

use crate::support::*;

/// The last number that the log gives after `words`.
fn last_logged(log: &str, words: &str) -> Option<f64> {
    // A kill can cut the last line short.
    let whole_lines = log.rsplit_once('\n').unwrap_or_default().0.lines();
    whole_lines
        .filter_map(|line| line.split_once(words)?.1.split([' ', ',']).next()?.parse().ok())
        .next_back()
}

/// What any HDF5 reader sees, as bits.
fn plainly_read(folder: &Folder, name: &str) -> [Vec<u64>; 5] {
    ["time", "u", "v", "series/time", "series/u_at_centre"]
        .map(|dataset| folder.dataset(name, dataset).into_iter().map(f64::to_bits).collect())
}

/// The problem is `busy.toml`, whose snapshots have 4096 points. `command` runs advecta with the arguments that it is given, and `kill` gets a random number.
/// The variable `ADVECTA_KILLS` replaces the `usual` count.
pub fn nothing_is_lost(
    folder: &Folder,
    usual: u64,
    command: impl Fn(&[&str]) -> Command,
    kill: impl Fn(&mut Child, usize),
) {
    let kills = std::env::var("ADVECTA_KILLS").map_or(usual, |count| count.parse().unwrap());
    let may_go_back = std::fs::read_to_string(folder.path("busy.toml")).unwrap().contains("tolerance");
    // The series are wide and long enough to fill slots too.
    let probes: String = (1..30).map(|at| format!("p{at} = [{}, 0.3], ", f64::from(at) / 30.0)).collect();
    let series =
        format!("--set=output.series={{ every = 0.002, probes = {{ {probes}centre = [0.5, 0.5] }} }}");
    let read_log = || std::fs::read_to_string(folder.path("log")).unwrap();
    let start = |output: &str| {
        let job = [
            "run",
            "busy.toml",
            "--resume",
            "--checkpoint-every=30ms",
            "--max-wall-time=1h",
            &series,
            output,
        ];
        let log = std::fs::File::create(folder.path("log")).unwrap();
        let job = command(&job).env("RUST_LOG", "debug").stderr(log).spawn().unwrap();
        // Its first line comes before it touches a file.
        wait_until(|| read_log().contains("is read as"));
        job
    };
    let (mut job, clock) = (start("--output=whole.h5"), Instant::now());
    assert!(job.wait().unwrap().success(), "{}", read_log());
    let (duration, whole) = (clock.elapsed(), plainly_read(folder, "whole.h5"));

    let (mut killed, mut finished, mut snapshots, mut checkpoint) = (0, 0, 0, None::<f64>);
    let mut random = fastrand::Rng::with_seed(kills);
    while killed < kills || snapshots > 0 {
        let (mut job, is_doomed) = (start("--output=busy.h5"), killed < kills);
        if is_doomed {
            std::thread::sleep(Duration::mul_f64(duration, random.f64() / 3.0));
            kill(&mut job, random.usize(..));
        }
        let (status, log) = (job.wait().unwrap(), read_log());
        assert!(
            (status.success() || is_doomed) && !log.contains("error:") && !log.contains("anew"),
            "{status}: {log}"
        );
        killed += u64::from(!status.success());

        assert!(checkpoint.is_none() || !log.contains("repeats its steps"), "the checkpoint is lost: {log}");
        let resumed_at = last_logged(&log, "resuming at t = ");
        assert!(
            resumed_at.is_none() || resumed_at >= checkpoint || may_go_back,
            "the checkpoint at {checkpoint:?} is lost: {log}"
        );
        checkpoint = last_logged(&log, "stored a checkpoint at t = ").or(checkpoint);
        snapshots = last_logged(&log, "busy.h5 holds ").map_or(snapshots, |count| count as usize);
        if snapshots > 0 || folder.path("busy.h5").exists() {
            let seen = plainly_read(folder, "busy.h5");
            assert!(seen[0].len() >= snapshots, "{} of {snapshots} snapshots are left", seen[0].len());
            assert!(
                seen.iter().zip(&whole).all(|(seen, whole)| whole.starts_with(seen))
                    && seen[1].len() == 4096 * seen[0].len()
            );
            snapshots = seen[0].len();
        }
        if status.success() {
            assert!(!folder.path("busy.h5.parts").exists());
            std::fs::rename(folder.path("busy.h5"), folder.path("alone.h5")).unwrap();
            assert!(plainly_read(folder, "alone.h5") == whole);
            (finished, snapshots, checkpoint) = (finished + 1, 0, None);
        }
    }
    eprintln!("{killed} kills in {finished} runs");
    assert!(finished > 0);
}
