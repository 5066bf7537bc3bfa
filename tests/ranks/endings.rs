//! Whatever goes wrong on one rank ends all of them, with one message.

use advecta::{ResultFile, Status};

use crate::agreement::PLATE;
use crate::job::*;
use crate::support::*;

#[track_caller]
pub fn assert_said_once(outcome: &Outcome, words: &str) {
    let counts = [words, "error: "].map(|words| outcome.stderr.matches(words).count());
    assert!(counts[0] == 1 && counts[1] <= 1, "{words:?} in:\n{}", outcome.stderr);
}

#[test]
fn a_fault_on_the_last_rank_is_told_as_without_mpi() {
    let faults = [
        ("fields.u.initial=1/(y - 1)", 2),
        ("fields.u.diffusion=0.9 - y", 2),
        ("fields.u.boundary.y_max.value=sqrt(0.15 - t)", 2),
        ("fields.v.boundary.y_max={ robin = { a = 1, b = 'x', g = 0 } }", 2),
        ("fields.v.velocity=[0, 'sqrt(0.9 - y)']", 2),
        ("fields.w.source=log(0.9 - y)", 2),
        ("fields.v.diffusion=1.2 - y - t", 2),
        ("grid.hole=2*(y > 0.9)", 2),
        ("fields.u.difusion=1", 2),
        ("output.file=nowhere/a.h5", 4),
    ];
    for (fault, status) in faults {
        let (folder, changes) = (folder_with(PLATE), ["--set", fault, "--set=time.step=0.01", "--overwrite"]);
        let split = run_on(&folder, 3, &changes).expect(status);
        let alone = run_on(&folder, 1, &changes).expect(status).json();
        assert_said_once(&split, alone["message"].as_str().unwrap());
        assert_eq!(
            (&split.json()["message"], &split.json()["location"]),
            (&alone["message"], &alone["location"])
        );
    }
}

#[test]
fn a_blow_up_has_its_time_and_place() {
    for timing in ["time.tolerance=1e-4", "time.step=0.002"] {
        let (folder, changes) = (
            folder_with(PLATE),
            ["--set=fields.w.source=9*y*w^2*(1 - (x - 0.5)^2)", "--set", timing, "--overwrite"],
        );
        let (alone, split) = (run_on(&folder, 1, &changes).expect(3), run_on(&folder, 4, &changes).expect(3));
        assert_said_once(&split, "the solution blew up at");
        let [alone, split] = [alone, split].map(|outcome| outcome.json()["blow_up"].clone());
        assert_eq!((&split["field"], &split["position"]), (&alone["field"], &serde_json::json!([0.5, 1.0])));
        assert_near(split["time"].as_f64().unwrap(), alone["time"].as_f64().unwrap(), 1e-7);
        assert_eq!(ResultFile::open(folder.path("case.h5")).unwrap().status(), Status::Failed);
    }
}

#[test]
fn what_cannot_be_split_is_refused() {
    let folder = folder_with(PLATE);
    assert_said_once(
        &run_on(&folder, 2, &["--set=solver.linear=cholesky"]).expect(2),
        "`cholesky` cannot be split among 2 ranks",
    );
    assert_said_once(&run_on(&folder, 4, &["--set=grid.y.intervals=9"]).expect(2), "too few for 4 ranks");
    assert_said_once(
        &run_on(&folder, 2, &["--set=grid.x.intervals=1e6", "--set=grid.y.intervals=1e6"]).expect(2),
        "not enough memory",
    );
    assert_said_once(&run_on(&folder, 3, &["--no-such-flag"]).expect(2), "unexpected argument");
    assert!(!folder.path("case.h5").exists());
}

#[test]
fn a_signal_to_one_rank_stops_all_with_a_checkpoint() {
    let folder = folder_with(PLATE);
    let endless = "echo $$ >pid$OMPI_COMM_WORLD_RANK; exec ./advecta run case.toml --json '--set=time={ end = 1e3, step = 1e-6 }' --resume $0";
    let job = mpirun(&folder, 3, &["sh", "-c", endless, "--quiet"]).spawn().unwrap();
    wait_until(|| folder.path("case.h5").exists());
    assert!(send(process_of(&folder, 2), libc::SIGTERM));
    let stopped = Outcome::from(job.wait_with_output().unwrap()).expect(75);
    assert_said_once(&stopped, "by SIGTERM; the run can be resumed");
    let next =
        Outcome::from(mpirun(&folder, 2, &["sh", "-c", endless, "--max-wall-time=1ms"]).output().unwrap());
    assert_eq!(next.expect(75).json()["resumed_at"], stopped.json()["time"]);
}

#[test]
fn the_wall_limit_ends_the_cutting_of_a_shape() {
    // Cutting it whole takes minutes.
    let folder = folder_with(
        r#"
        fields.u = { diffusion = 1, initial = 0, boundary.all.value = 1 }
        time.end = 1
        [grid]
        x = { range = [0, 1], intervals = 100 }
        y = { range = [0, 1], intervals = 100 }
        z = { range = [0, 1], intervals = 100 }
        inside = "sin(60*x)*cos(60*y) + sin(60*y)*cos(60*z) + sin(60*z)*cos(60*x) < 0.5"
        "#,
    );
    let stopped = run_on(&folder, 2, &["--max-wall-time=1s"]).expect(2);
    assert_said_once(&stopped, "the job was still reading the problem");
}

#[test]
fn a_disk_that_fills_up_ends_all_and_loses_nothing() {
    let folder = folder_with(BUSY);
    run_on(&folder, 2, &["--output=whole.h5"]).expect(0);
    for rank in 0..2 {
        // The limit comes after MPI has made its files in shared memory. The second rank writes only its shares.
        let job =
            "echo $$ >pid$OMPI_COMM_WORLD_RANK; exec ./advecta run case.toml --json --checkpoint-every=1ms";
        let job = mpirun(&folder, 2, &["sh", "-c", job]).spawn().unwrap();
        wait_until(|| folder.path("case.h5.parts/checkpoint.h5").exists());
        let (process, size) =
            (process_of(&folder, rank).to_string(), ["--fsize=300000", "--fsize=20000"][rank]);
        unprivileged(folder.command("prlimit", &["--pid", &process, size])).status().unwrap();
        let failed = Outcome::from(job.wait_with_output().unwrap()).expect(4);
        assert_said_once(&failed, "cannot write");
        assert_eq!(failed.json()["status"], "io-failure");
        assert!(run_on(&folder, 2, &["--resume"]).expect(0).json()["resumed_at"].is_number());
        assert!(contents(folder.path("case.h5")) == contents(folder.path("whole.h5")));
        std::fs::remove_file(folder.path("case.h5")).unwrap();
    }
}

#[test]
fn a_limit_on_memory_holds_for_each_rank_by_itself() {
    let folder = folder_with(PLATE);
    for limit in ["-v", "-d"] {
        let check = format!("ulimit {limit} 2000000 && exec ./advecta check case.toml --json --threads=1");
        let plan =
            Outcome::from(mpirun(&folder, 3, &["sh", "-c", &check]).output().unwrap()).expect(0).json();
        let available = plan["memory_available_bytes"].as_f64().unwrap();
        assert!((1.2e9..2.048e9).contains(&available), "{available}");
    }
}

#[test]
fn a_process_that_only_inherits_a_rank_says_so() {
    let heir = [
        "SLURM_STEP_NUM_TASKS=4",
        "SLURM_PROCID=3",
        "OMPI_MCA_btl=self",
        "OMPI_MCA_ess_singleton_isolated=1",
    ];
    let folder = folder_with(PLATE);
    let job = unprivileged(
        folder.command("env", &[&heir[..], &["HOME=.", "./advecta", "run", "case.toml"]].concat()),
    )
    .output();
    Outcome::from(job.unwrap()).expect(2).says("finds no others").says("ADVECTA_ALONE=1");
}

#[test]
fn a_network_share_keeps_no_spool_and_no_share() {
    let folder = folder_with(PLATE);
    let job = [
        "env",
        &folder.stand_in("cc", "shares"),
        "./advecta",
        "run",
        "case.toml",
        "--resume",
        "--set=grid.hole=x > 0.7 and y > 0.7",
    ];
    let status = |more: &[&str]| Outcome::from(mpirun(&folder, 2, &[&job, more].concat()).output().unwrap());
    status(&["--max-wall-time=1ms"]).expect(75);
    assert_said_once(&status(&[]).expect(0), "cannot sync");
    assert!(!folder.path("case.h5.parts").exists());
}
