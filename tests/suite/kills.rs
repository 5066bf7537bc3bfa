//! SIGKILL at random moments of a run that does little but write. `ADVECTA_KILLS=500` makes it the long test.

use std::os::unix::process::ExitStatusExt;
use std::time::Instant;

use crate::support::*;

const JOB: [&str; 4] = ["run", "busy.toml", "--resume", "--checkpoint-every=15ms"];

/// The last number that the log gives after `words`.
fn last_logged(log: &str, words: &str) -> Option<f64> {
    log.lines()
        .filter_map(|line| line.split_once(words)?.1.split([' ', ',']).next()?.parse().ok())
        .next_back()
}

/// What any HDF5 reader sees, as bits.
fn plainly_read(folder: &Folder, name: &str) -> [Vec<u64>; 5] {
    ["time", "u", "v", "series/time", "series/u_at_centre"]
        .map(|dataset| folder.dataset(name, dataset).into_iter().map(f64::to_bits).collect())
}

#[test]
fn no_kill_loses_a_snapshot_or_a_checkpoint_or_shows_half_a_frame() {
    let kills: usize = std::env::var("ADVECTA_KILLS").map_or(30, |count| count.parse().unwrap());
    let (folder, clock) = (Folder::new(), Instant::now());
    folder.advecta(&[&JOB[..], &["--output=whole.h5"]].concat()).expect(0);
    let (duration, whole) = (clock.elapsed(), plainly_read(&folder, "whole.h5"));

    let (mut killed, mut finished, mut snapshots, mut checkpoint, mut random) =
        (0, 0, 0, None::<f64>, 2511u64);
    while killed < kills || snapshots > 0 {
        let mut command = folder.command(env!("CARGO_BIN_EXE_advecta"), &JOB);
        let mut job = command
            .env("RUST_LOG", "debug")
            .stderr(std::fs::File::create(folder.path("log")).unwrap())
            .spawn()
            .unwrap();
        if killed < kills {
            random = random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            std::thread::sleep(duration.mul_f64((random >> 54) as f64 / 1024.0 / 3.0));
            job.kill().unwrap();
        }
        let (status, log) = (job.wait().unwrap(), std::fs::read_to_string(folder.path("log")).unwrap());
        assert!(status.success() || status.signal() == Some(libc::SIGKILL), "{status}: {log}");
        killed += usize::from(!status.success());

        assert!(checkpoint.is_none() || !log.contains("repeats its steps"), "the checkpoint is lost: {log}");
        let resumed_at = last_logged(&log, "resuming at t = ");
        assert!(
            resumed_at.is_none() || resumed_at >= checkpoint,
            "the checkpoint at {checkpoint:?} is lost: {log}"
        );
        checkpoint = last_logged(&log, "stored a checkpoint at t = ").or(checkpoint);
        snapshots = last_logged(&log, "busy.h5 holds ").map_or(snapshots, |count| count as usize);
        if snapshots > 0 || folder.path("busy.h5").exists() {
            let seen = plainly_read(&folder, "busy.h5");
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
            assert!(plainly_read(&folder, "alone.h5") == whole);
            (finished, snapshots, checkpoint) = (finished + 1, 0, None);
        }
    }
    eprintln!("{killed} kills in {finished} runs");
    assert!(finished > 0);
}
