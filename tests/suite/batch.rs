//! The command as a batch job: signals, limits, rivals and a full disk.

use std::process::Child;

use advecta::{ResultFile, Status};

use crate::support::*;

/// It would take a billion steps.
const ENDLESS: [&str; 4] = ["run", "heat.toml", "--json", "--set=time={ end = 1e3, step = 1e-6 }"];

fn stop_with(job: Child, signal: i32) -> Outcome {
    // SAFETY: sending a signal to a child that has not been waited for touches no memory.
    assert_eq!(unsafe { libc::kill(job.id() as i32, signal) }, 0);
    job.wait_with_output().unwrap().into()
}

#[test]
fn each_signal_leaves_a_checkpoint_and_status_75() {
    for (signal, name) in [(libc::SIGTERM, "SIGTERM"), (libc::SIGINT, "SIGINT"), (libc::SIGUSR1, "SIGUSR1")] {
        let folder = Folder::new();
        let job = folder.spawn(&ENDLESS);
        wait_until(|| folder.path("heat.h5").exists());
        let stopped = stop_with(job, signal).expect(75).says(name).says("can be resumed").json();
        assert_eq!(
            (stopped["status"].as_str(), folder.dataset("heat.h5", "time")),
            (Some("interrupted"), vec![0.0])
        );
        let next = folder
            .advecta(&[&ENDLESS[..], &["--resume", "--max-wall-time=50ms"]].concat())
            .expect(75)
            .says("wall time")
            .json();
        assert_eq!(next["resumed_at"], stopped["time"]);
        assert!(next["steps"].as_u64() > stopped["steps"].as_u64());
    }
}

#[test]
fn two_jobs_cannot_write_one_result() {
    let folder = Folder::new();
    let job = folder.spawn(&[&ENDLESS[..], &["--checkpoint-every=10ms"]].concat());
    wait_until(|| folder.path("heat.h5.parts/checkpoint.h5").exists());
    std::os::unix::fs::symlink("heat.h5", folder.path("alias.h5")).unwrap();
    let rivals = [&["--resume"][..], &["--overwrite"], &["--overwrite", "--output=alias.h5"]]
        .map(|more| folder.advecta(&[&["run", "heat.toml"], more].concat()));
    let info = folder.advecta(&["info", "heat.h5", "--json"]);
    stop_with(job, libc::SIGTERM).expect(75);
    rivals.into_iter().for_each(|rival| drop(rival.expect(4).says("another run is writing it")));
    assert_eq!(info.expect(0).json()["status"], "unfinished");
}

#[test]
fn a_disk_that_fills_up_gives_status_4_and_loses_nothing() {
    let folder = Folder::new();
    folder.advecta(&["run", "busy.toml", "--output=whole.h5"]).expect(0);
    let whole = contents(folder.path("whole.h5"));
    // In blocks of 512 bytes: room for nothing, for a few snapshots, and for all parts but not for the whole.
    for (blocks, least_kept) in [("1", 0), ("3000", 1), ("24000", 251)] {
        let job = [
            "-c",
            "ulimit -f $0 && exec \"$@\"",
            blocks,
            env!("CARGO_BIN_EXE_advecta"),
            "run",
            "busy.toml",
            "--resume",
            "--checkpoint-every=20ms",
        ];
        folder.run("sh", &job).expect(4).says("File too large");
        if least_kept > 0 {
            let kept = contents(folder.path("busy.h5"));
            assert!(
                kept[0].len() >= least_kept && kept[1..=2 * kept[0].len()] == whole[1..=2 * kept[0].len()]
            );
        }
    }
    folder.advecta(&["run", "busy.toml", "--resume"]).expect(0);
    assert!(contents(folder.path("busy.h5")) == whole && !folder.path("busy.h5.parts").exists());
}

#[test]
fn a_failed_run_leaves_one_file_that_says_so() {
    let folder = Folder::new();
    let job = [
        "run",
        "busy.toml",
        "--resume",
        "--set=fields.v.source=1.5*v^2",
        "--set=fields.v.initial=1",
        "--set=output.series.steps=1000",
    ];
    for _ in 0..2 {
        folder.advecta(&job).expect(3);
        let result = ResultFile::open(folder.path("busy.h5")).unwrap();
        assert_eq!((result.status(), result.times().len()), (Status::Failed, 168));
        assert!(!folder.path("busy.h5.parts").exists());
    }
}

#[test]
fn threads_follow_the_cpus_of_the_job() {
    let threads = |cpus: &str, more: &[&str]| {
        let job = [&["run", "busy.toml", "--json", "--set=time.end=0.004"], more].concat();
        let folder = Folder::new();
        let output = folder
            .command(env!("CARGO_BIN_EXE_advecta"), &job)
            .env("SLURM_CPUS_PER_TASK", cpus)
            .env_remove("RAYON_NUM_THREADS")
            .output();
        Outcome::from(output.unwrap()).expect(0).json()["threads"].as_u64().unwrap() as usize
    };
    assert_eq!((threads("1", &[]), threads("1", &["--threads=3"])), (1, 3));
    assert_eq!(threads("4000", &[]), std::thread::available_parallelism().unwrap().get());
}

#[test]
#[cfg(not(feature = "mpi"))]
fn several_ranks_without_mpi_do_not_each_solve_the_problem() {
    let folder = Folder::new();
    let as_rank = |variables: &[(&str, &str)]| {
        let mut command = folder.command(env!("CARGO_BIN_EXE_advecta"), &["run", "heat.toml", "--json"]);
        Outcome::from(command.envs(variables.iter().copied()).output().unwrap())
    };
    for [count, rank] in [
        ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
        ["PMI_SIZE", "PMI_RANK"],
        ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
    ] {
        let first =
            as_rank(&[(count, "4"), (rank, "0")]).expect(2).says("started as 4 ranks").says("--features mpi");
        assert_eq!(first.json()["status"], "bad-input");
        let other = as_rank(&[(count, "4"), (rank, "3")]).expect(0);
        assert!(other.stdout.is_empty() && other.stderr.is_empty() && !folder.path("heat.h5").exists());
    }
    as_rank(&[("PMI_SIZE", "4"), ("PMI_RANK", "3"), ("ADVECTA_ALONE", "1")]).expect(0).says("unknowns");
    assert!(folder.path("heat.h5").exists());
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_gets_a_bar_and_a_log_does_not() {
    let (folder, job) = (
        Folder::new(),
        format!(
            "'{}' run heat.toml --overwrite '{}' --max-wall-time=1",
            env!("CARGO_BIN_EXE_advecta"),
            ENDLESS[3]
        ),
    );
    let on_terminal =
        folder.command("script", &["-qec", &job, "/dev/null"]).env("TERM", "xterm").output().unwrap();
    assert!(Outcome::from(on_terminal).expect(75).stdout.contains(" left; t = "));
    assert!(!folder.run("sh", &["-c", &job]).expect(75).stderr.contains(" left; t = "));
}

#[test]
fn the_search_for_the_cause_of_a_blow_up_keeps_to_the_wall_time() {
    let (folder, unstable) = (
        Folder::new(),
        [
            "run",
            "heat.toml",
            "--overwrite",
            "--json",
            "--set=fields.u.source=1e308*u^2",
            "--set=time.scheme=lie",
        ],
    );
    assert!(folder.advecta(&unstable).expect(3).stderr.contains("an adaptive run blows up"));
    folder
        .advecta(&[&unstable[..], &["--max-wall-time=1ms"]].concat())
        .expect(3)
        .says("The step may be too large");
}
