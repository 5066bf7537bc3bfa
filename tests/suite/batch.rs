//! The command as a batch job: signals, limits, rivals and a full disk.

use std::process::Child;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use advecta::{Every, ProblemFile, ResultFile, Status};

use crate::support::*;

/// It would take a billion steps.
const ENDLESS: [&str; 4] = ["run", "heat.toml", "--json", "--set=time={ end = 1e3, step = 1e-6 }"];

fn stop_with(job: Child, signal: i32) -> Outcome {
    assert!(send(job.id() as i32, signal));
    job.wait_with_output().unwrap().into()
}

#[test]
fn each_signal_leaves_a_checkpoint_and_status_75() {
    for (signal, name) in [
        (libc::SIGTERM, "SIGTERM"),
        (libc::SIGINT, "SIGINT"),
        (libc::SIGUSR1, "SIGUSR1"),
        (libc::SIGUSR2, "SIGUSR2"),
        (libc::SIGXCPU, "SIGXCPU"),
    ] {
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
#[cfg(target_os = "linux")]
fn a_hang_up_stops_a_run_unless_it_is_ignored() {
    for (disposition, cause) in [("--default-signal=HUP", "SIGHUP"), ("--ignore-signal=HUP", "wall time")] {
        let (folder, limit) = (Folder::new(), if cause == "SIGHUP" { "1h" } else { "0.3s" });
        let job = [&[disposition, env!("CARGO_BIN_EXE_advecta")], &ENDLESS[..], &["--max-wall-time", limit]]
            .concat();
        let job = folder.command("env", &job).spawn().unwrap();
        wait_until(|| folder.path("heat.h5").exists());
        stop_with(job, libc::SIGHUP).expect(75).says(cause);
    }
}

#[test]
fn the_log_says_how_the_wall_time_was_read() {
    let folder = Folder::new();
    for (limit, words) in [
        ("720", "720 is read as 12 min: a bare number is seconds, and Slurm's 720 would be 720m"),
        ("11:55", "11:55 is read as 11 min 55 s\n"),
        ("1-12", "1-12 is read as 36 h\n"),
    ] {
        folder.advecta(&["run", "heat.toml", "--overwrite", "--max-wall-time", limit]).expect(0).says(words);
    }
}

#[test]
fn joining_the_parts_keeps_to_the_wall_time() {
    let (folder, job) = (
        Folder::new(),
        ["run", "busy.toml", "--resume", "--json", "--set=time.step=0.004", "--set=time.scheme=lie"],
    );
    folder.advecta(&[&job[..], &["--set=time.end=0.996"]].concat()).expect(0);
    let late = [&job[..], &["--max-wall-time=1e-6"]].concat();
    let last_step = folder.advecta(&late).expect(75).says("a resumed run will join the parts").json();
    assert_eq!((last_step["time"].as_f64(), last_step["status"].as_str()), (Some(1.0), Some("interrupted")));
    assert!(folder.path("busy.h5.parts").exists());
    let stored = contents(folder.path("busy.h5"));
    assert_eq!(stored[0].len(), 251);
    // A job with nothing else to do must get that done.
    folder.advecta(&late).expect(0);
    assert!(contents(folder.path("busy.h5")) == stored && !folder.path("busy.h5.parts").exists());
    assert_eq!(folder.dataset("busy.xmf-frames", "field1/250"), folder.dataset("busy.h5", "v")[250 * 4096..]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_run_beyond_a_limit_on_memory_is_refused() {
    let folder = Folder::new();
    for limit in ["-d", "-v"] {
        let job = |intervals: &str| {
            let line = format!(
                "ulimit {limit} 900000 && exec \"$0\" run heat.toml --overwrite --threads=1 --set=grid.x.intervals={intervals}"
            );
            folder.run("sh", &["-c", &line, env!("CARGO_BIN_EXE_advecta")])
        };
        job("1e5").expect(0);
        job("3e7").expect(2).says("not enough memory");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_network_share_gets_its_result_and_nothing_else() {
    let folder = Folder::new();
    let share = folder.stand_in("cc", "shares");
    folder.advecta(&["run", "busy.toml", "--output=local.h5"]).expect(0);
    folder
        .run("env", &[&share, env!("CARGO_BIN_EXE_advecta"), "run", "busy.toml", "--checkpoint-every=20ms"])
        .expect(0)
        .says("cannot sync")
        .says("cannot be locked");
    assert!(contents(folder.path("busy.h5")) == contents(folder.path("local.h5")));
    assert!(!folder.path("busy.h5.parts").exists());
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
        for number in ["0", "3"] {
            let refused =
                as_rank(&[(count, "4"), (rank, number)]).expect(2).says("started as 4 ranks").says(count);
            assert_eq!(refused.says("--features mpi").json()["status"], "bad-input");
        }
        assert!(!folder.path("heat.h5").exists());
    }
    as_rank(&[("PMI_SIZE", "4"), ("PMI_RANK", "3"), ("ADVECTA_ALONE", "1")]).expect(0).says("unknowns");
    let heir = |arguments: &[&str]| {
        folder.run("env", &[&["PMI_SIZE=4", "PMI_RANK=3", env!("CARGO_BIN_EXE_advecta")], arguments].concat())
    };
    assert_eq!(heir(&["info", "heat.h5", "--json"]).expect(0).json()["status"], "finished");
    heir(&["plot", "heat.h5"]).expect(0);
    heir(&["run", "--no-such-flag"]).expect(2).says("unexpected argument");
    assert!(folder.path("heat.png").exists() && heir(&["--version"]).expect(0).stdout.starts_with("advecta"));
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

#[test]
fn a_limit_that_leaves_nothing_to_store_is_an_error() {
    let (folder, file) = (Folder::new(), ProblemFile::parse("case.toml", HEAT, &[]).unwrap());
    let (limit, started) = (Duration::from_secs(3), Instant::now() - Duration::from_secs(4));
    let late = || file.simulation().started_at(started).max_wall_time(limit);
    let stored = late().snapshots(folder.path("a.h5"), Every::end()).run_until(0.1).map(drop);
    for error in [stored, advecta::prepare(started, Some(limit), || Ok(()))].map(Result::unwrap_err) {
        assert!(error.exit_status() == 2 && error.to_string().contains("is too short"), "{error}");
    }
    // Without a result nothing is requeued, and the caller hears of the limit as usual.
    assert_eq!(late().run_until(0.1).unwrap_err().exit_status(), 75);
    assert!(file.simulation().started_at(started).run_until(0.1).unwrap().summary().wall_seconds > 4.0);
}

#[test]
fn a_chain_of_jobs_ends_if_verifying_fits_in_none() {
    for timing in
        ["time={ end = 0.03, step = 0.01 }", "time={ end = 9, step = 0.01, stop = 'u < 0.8 and x == 0.5' }"]
    {
        let folder = Folder::new();
        let job = ["run", "heat.toml", "--resume", "--json", "--set", timing];
        let whole = folder.advecta(&[&job[..], &["--output=whole.h5"]].concat()).expect(0).json();
        let late = || folder.advecta(&[&job[..], &["--verify", "--max-wall-time=1e-6"]].concat());
        let last = std::iter::repeat_with(late).take(9).find(|outcome| outcome.status != Some(75)).unwrap();
        assert_eq!(last.expect(2).says("stored but not verified").json()["stop"], whole["stop"]);
        assert_eq!(contents(folder.path("heat.h5")), contents(folder.path("whole.h5")));
    }
}

#[test]
fn a_program_has_its_own_handler_back_after_a_run() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn count(_: i32) {
        CALLS.fetch_add(1, Ordering::SeqCst);
    }
    let file = ProblemFile::parse("case.toml", HEAT, &[]).unwrap();
    let run = || file.simulation().stop_on_signals().run_until(0.1).unwrap();
    run();
    // SAFETY: the handler only adds to an atomic.
    unsafe { libc::signal(libc::SIGUSR2, count as extern "C" fn(i32) as usize) };
    for calls in 1..3 {
        run();
        // SAFETY: raising a signal touches no memory.
        unsafe { libc::raise(libc::SIGUSR2) };
        assert_eq!(CALLS.load(Ordering::SeqCst), calls);
    }
}
