//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use advecta::prelude::*;
use advecta::{ProblemFile, ResultFile, Solution, Stepper, System};
use proptest::test_runner::{Config, RngSeed};

/// A small valid problem for tests to change.
pub const HEAT: &str = r#"# Heat in a rod
[grid]
x = { range = [0, 1], intervals = 20 }

[parameters]
rate = 0.5

[fields.u]
diffusion = 1
source = "-rate*u"
initial = "sin(pi*x)"
boundary.x_min = { value = 0 }
boundary.x_max = { value = 0 }

[time]
end = 0.1
step = 0.01
scheme = "predictor-corrector"
"#;

/// Two fields on 4096 nodes with a snapshot after each step, which outgrows a single file after 60.
pub const BUSY: &str = r#"
    grid = { x = { range = [0, 1], intervals = 63 }, y = { range = [0, 1], intervals = 63 } }
    fields.u = { diffusion = 0.1, source = "v - u^3", initial = "random(1)", boundary.all.value = "sin(9*t)" }
    fields.v = { diffusion = 0.3, source = "-u", initial = "x", boundary.all.inflow = 0 }
    time.end = 1
    output = { every = 0.004, series.probes.centre = [0.5, 0.5] }
"#;

/// The bits of all times, snapshots and series of a result.
#[track_caller]
pub fn contents(path: impl AsRef<Path>) -> Vec<Vec<u64>> {
    let result = ResultFile::open(path).unwrap();
    let bits = |values: &[f64]| values.iter().map(|value| value.to_bits()).collect::<Vec<_>>();
    let mut all = vec![bits(result.times())];
    for at in 0..result.times().len() {
        all.extend(result.field_names().map(|name| bits(result.field(name, at).unwrap().values())));
    }
    all.extend(result.series_names().map(|name| bits(&result.series(name).unwrap())));
    all
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "it never came to pass");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Sends `signal` to a process, or with a negative number to a group. Says whether there was one.
pub fn send(process: i32, signal: i32) -> bool {
    // SAFETY: sending a signal touches no memory.
    unsafe { libc::kill(process, signal) == 0 }
}

/// The path of a problem file that the project ships.
pub fn shipped(name: &str) -> String {
    format!("{}/data/problems/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

pub fn try_solve(text: impl AsRef<[u8]>, overrides: &[&str]) -> Result<Solution> {
    let file = ProblemFile::parse("case.toml", text, overrides)?;
    file.simulation().run_until(file.end_time())
}

#[track_caller]
pub fn solve(text: impl AsRef<[u8]>, overrides: &[&str]) -> Solution {
    try_solve(text, overrides).unwrap()
}

/// Like [`solve`], with overrides that were put together.
#[track_caller]
pub fn solve_with(text: impl AsRef<[u8]>, overrides: &[String]) -> Solution {
    solve(text, &overrides.iter().map(String::as_str).collect::<Vec<_>>())
}

/// The end of a run that goes on until nothing changes.
pub const STEADY: f64 = f64::INFINITY;

pub fn rod(length: f64, intervals: usize) -> Grid<1> {
    Grid::uniform([0.0..=length], [intervals]).unwrap()
}

/// The problem file for `fields` on such a grid.
pub fn rod_text(fields: &str, (length, intervals): (f64, usize), end: f64) -> String {
    let until = if end == STEADY { "steady = true".to_owned() } else { format!("end = {end:e}") };
    format!("grid.x = {{ range = [0, {length:e}], intervals = {intervals} }}\ntime.{until}\n{fields}")
}

/// The solutions of one problem on a rod from formulas and from closures, neither of which has a warning.
#[track_caller]
pub fn twins(fields: &str, rod: (f64, usize), problem: Result<Problem>, end: f64) -> [Solution; 2] {
    let simulation = Simulation::new(problem.unwrap());
    let from_closures = if end == STEADY { simulation.run_until_steady() } else { simulation.run_until(end) };
    let solutions = [solve(rod_text(fields, rod, end), &[]), from_closures.unwrap()];
    solutions.iter().for_each(|solution| assert_eq!(solution.summary().warnings, [""; 0]));
    solutions
}

pub fn attempts(solution: &Solution) -> usize {
    solution.summary().steps + solution.summary().rejected
}

/// Checks that one warning has all the `words`.
#[track_caller]
pub fn assert_warns(solution: &Solution, words: &[&str]) {
    let warnings = &solution.summary().warnings;
    assert!(warnings.iter().any(|warning| words.iter().all(|word| warning.contains(word))), "{warnings:?}");
}

pub fn shipped_text(name: &str) -> String {
    std::fs::read_to_string(shipped(name)).unwrap()
}

#[track_caller]
pub fn value_at<const D: usize>(solution: &Solution, field: &str, point: [f64; D]) -> f64 {
    solution.field(field).unwrap().at(point).unwrap()
}

/// The distance between the fields `u` of two solutions.
pub fn distance(a: &Solution, b: &Solution, norm: Norm) -> f64 {
    a.field("u").unwrap().minus(&b.field("u").unwrap()).unwrap().norm(norm)
}

/// The largest error of any field against its exact solution.
pub fn max_error(solution: &Solution) -> f64 {
    solution
        .field_names()
        .filter_map(|name| Some(solution.error(name).unwrap()?.norm(Norm::Max)))
        .reduce(f64::max)
        .unwrap()
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value:e} is not within {tolerance:e} of {expected:e}");
}

/// Checks that each halving, which gave the next of `errors`, shows `order`.
#[track_caller]
pub fn assert_order(errors: &[f64], order: f64, tolerance: f64) {
    let orders: Vec<f64> = errors.windows(2).map(|pair| (pair[0] / pair[1]).log2()).collect();
    assert!(
        !orders.is_empty() && orders.iter().all(|seen| (seen - order).abs() <= tolerance),
        "orders {orders:?} of {errors:?}"
    );
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2511), failure_persistence: None, ..Config::default() }
}

/// A scratch folder to run programs in.
pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    /// A folder that holds [`HEAT`] as `heat.toml` and [`BUSY`] as `busy.toml`.
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        std::fs::write(folder.path("heat.toml"), HEAT).unwrap();
        std::fs::write(folder.path("busy.toml"), BUSY).unwrap();
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env_remove("RUST_LOG")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Outcome {
        self.command(program, arguments).output().unwrap().into()
    }

    pub fn spawn(&self, arguments: &[&str]) -> Child {
        self.command(env!("CARGO_BIN_EXE_advecta"), arguments).spawn().unwrap()
    }

    /// The names in it, in order.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self
            .0
            .path()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub fn advecta(&self, arguments: &[&str]) -> Outcome {
        self.run(env!("CARGO_BIN_EXE_advecta"), arguments)
    }

    /// Compiles a library from `tests/stand_ins`, and gives the setting that preloads it.
    pub fn stand_in(&self, compiler: &str, name: &str) -> String {
        let source = format!("{}/tests/stand_ins/{name}.c", env!("CARGO_MANIFEST_DIR"));
        self.run(compiler, &["-shared", "-fPIC", "-o", "stand_in.so", &source, "-ldl"]).expect(0);
        format!("LD_PRELOAD={}", self.path("stand_in.so").display())
    }

    /// A whole dataset of a result file.
    pub fn dataset(&self, file: &str, name: &str) -> Vec<f64> {
        hdf5::File::open(self.path(file)).unwrap().dataset(name).unwrap().read_raw().unwrap()
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Outcome {
    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no {words:?} in:\n{}", self.stderr);
        self
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// Adams-Bashforth for the source, which needs the source of the step before.
#[derive(Default)]
pub struct TwoStep(Vec<f64>);

impl Stepper for TwoStep {
    fn name(&self) -> &str {
        "two-step"
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        system.source(t, u, next)?;
        self.0.resize(u.len(), 0.0);
        for ((next, last), u) in next.iter_mut().zip(&mut self.0).zip(u) {
            *next = u + dt * (1.5 * *next - 0.5 * std::mem::replace(last, *next));
        }
        system.solve(t + dt, dt, next)
    }

    fn memory(&mut self, system: &System) -> Vec<&mut [f64]> {
        self.0.resize(system.state_len(), 0.0);
        vec![&mut self.0]
    }
}

/// A plate with a break, a pulse into a field that is zero, a thermostat, a dip, and data that the nodes do not resolve.
pub const ROUGH: &str = r#"
    grid = { x = { range = [0, 1], intervals = 6 }, y = { range = [0, 1], intervals = 17 } }
    parameters.spot = "exp(-((x - 0.43)^2 + (y - 0.52)^2)/1e-5)/(1e-5*pi)"
    time = { end = 1, tolerance = 1e-4 }
    output.every = 0.25
    [fields.dose]
    diffusion = "if(abs(y - 0.27) < 1e-3, 1e-3, 0.1)*(1 + 3*(dose > 1))"
    source = "spot*exp(-((t - 0.6)/0.01)^2)/(0.01*sqrt(pi))"
    initial = 0
    boundary = { x_min.inflow = "(t > 0.8)*(abs(y - 0.49) < 0.002)*100", all.inflow = 0 }
    [fields.room]
    diffusion = 0.1
    source = "40*(room < 20) - room"
    initial = "15 + y"
    boundary.all.inflow = 0
    [fields.dip]
    diffusion = 0.1
    source = "40*sign(t - 0.5)*dip"
    initial = "1 + (y < 0.333)"
    boundary.all.inflow = 0
"#;

/// A plate with a stored quantity, drift, a shock-making flux, a term out of divergence form, a floating potential and a break.
pub const GENERAL: &str = r#"
grid = { x = { range = [0, 1], intervals = 13 }, y = { range = [0, 1], intervals = 22 } }
time = { end = 0.2, tolerance = 1e-4 }
output.every = 0.1

[fields.n]
equation = "dt(n + n^2/4) = div(0.02*grad(n) - n*grad(c) - [0, n^2/2]) + 0.01*n*n_yy"
initial = "1 + x*y"
boundary = { y_min.value = "1 + 0.1*(t > 0.1)", all.derivative = 0 }

[fields.c]
equation = "-laplace(c) = cos(pi*y)*(1 + t)"
boundary.all.inflow = 0
"#;
