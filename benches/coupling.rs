//! What a scalar, an integral or a term that hardly matters adds to a run on 512^2, and what a long record costs.

mod timing;

use std::fmt::Write;
use std::hint::black_box;

use advecta::ProblemFile;
use advecta::prelude::*;

const PLATE: &str = r#"
    grid = { x = { range = [0, 1], intervals = 512 }, y = { range = [0, 1], intervals = 512 } }
    time.end = 1
    [fields.u]
    diffusion = 0.1
    source = "5*u*(1 - u)"
    initial = "0.1 + 0.05*cos(pi*x)*cos(2*pi*y)"
    boundary.all.inflow = 0
"#;

const COOLED: &str = "fields.u.boundary.x_max.inflow=0.1 - u";
const FED: &str = "fields.u.boundary.x_max.inflow=tank - u";
const TANK: &str = "scalars.tank={ equation = '3*tank_t = integral(u - tank, x_max)', initial = 0.1 }";

/// Each with the scheme that `auto` takes for it, the changes for a plain problem, and those for a coupled one.
const CASES: [(&str, &str, [&[&str]; 2]); 4] = [
    ("a mean in the source", "sbdf", [&[], &["fields.u.source=5*u*(1 - mean(u))"]]),
    (
        "a point in a value",
        "sbdf",
        [&["fields.u.boundary.x_max.value=0.1 + t"], &["fields.u.boundary.x_max.value=t + at(u, 0.5, 0.5)"]],
    ),
    ("a tank on a side", "sbdf", [&["fields.u.source=x", COOLED], &["fields.u.source=x", FED, TANK]]),
    ("a tank and a reaction", "bdf", [&[COOLED], &[FED, TANK]]),
];

fn steps() -> Result<()> {
    for (name, scheme, [plain, coupled]) in CASES {
        let same_scheme = format!("time.scheme={scheme}");
        let read = |changes: &[&str]| ProblemFile::parse("plate.toml", PLATE, changes);
        let files = [read(coupled)?, read(&[plain, &[&same_scheme]].concat())?, read(plain)?];
        let attempts = |file: &ProblemFile| {
            file.simulation().run_until(1.0).map(|run| run.summary().steps + run.summary().rejected)
        };
        let counts = [attempts(&files[0])?, attempts(&files[1])?, attempts(&files[2])?];
        let [mut a, mut b, mut c] = files.each_ref().map(|file| move || _ = attempts(file));
        let seconds = timing::medians(5, [&mut a, &mut b, &mut c]);
        let [coupled, plain, auto] = [0, 1, 2].map(|at| 1e3 * seconds[at] / counts[at] as f64);
        println!(
            "{name:22} {coupled:5.2} ms a step: {:.2} times {scheme}, {:.2} times auto",
            coupled / plain,
            coupled / auto
        );
    }
    Ok(())
}

/// Changes to the plate that hardly change its solution.
const SLIGHT: [(&str, &[&str]); 4] = [
    (
        "a capacity",
        &[
            "fields.u.equation=(1 + 1e-9*x)*u_t = 0.1*laplace(u) + 5*u*(1 - u)",
            "!fields.u.diffusion",
            "!fields.u.source",
        ],
    ),
    (
        "a dt(...)",
        &[
            "fields.u.equation=dt(u + 1e-9*u^2) = 0.1*laplace(u) + 5*u*(1 - u)",
            "!fields.u.diffusion",
            "!fields.u.source",
        ],
    ),
    ("a passive field", &["fields.w.equation=w = 2*u"]),
    ("a radiating side", &["fields.u.boundary.x_max.inflow=-1e-9*u^4"]),
];

fn slight_terms() -> Result<()> {
    for (name, changes) in SLIGHT {
        let files = [
            ProblemFile::parse("plate.toml", PLATE, changes)?,
            ProblemFile::parse("plate.toml", PLATE, &[])?,
        ];
        files[0].simulation().run_until(1.0)?;
        let [mut a, mut b] = files.each_ref().map(|file| move || _ = file.simulation().run_until(1.0));
        let [changed, plain] = timing::medians(5, [&mut a, &mut b]);
        println!("{name:22} {changed:5.2} s: {:.2} times the plain run", changed / plain);
    }
    Ok(())
}

fn records() -> Result<()> {
    const LOOKS: usize = 1_000_000;
    for rows in [1_000, 1_000_000] {
        let (mut text, mut random) = ("time,rain\n".to_owned(), fastrand::Rng::with_seed(1));
        (0..rows).for_each(|row| {
            _ = writeln!(text, "{:.3},{:.4}", f64::from(row) + 0.5 * random.f64(), random.f64())
        });
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        let (data, end) = (DataFile::new(file.path()), f64::from(rows - 1));
        let (table, scattered): (_, Vec<f64>) =
            (data.table()?, (0..LOOKS).map(|_| 1.0 + (end - 1.0) * random.f64()).collect());
        let mut ordered = scattered.clone();
        ordered.sort_by(f64::total_cmp);
        let look = |places: &[f64]| _ = black_box(places.iter().map(|&x| table.at(x)).sum::<f64>());
        let [load, in_order, at_random] = timing::medians(
            5,
            [&mut || _ = black_box(data.table()), &mut || look(&ordered), &mut || look(&scattered)],
        );
        let [in_order, at_random] = [in_order, at_random].map(|seconds| 1e9 * seconds / LOOKS as f64);
        println!(
            "{rows:7} rows load in {load:.3} s; a look-up takes {in_order:.0} ns in order, and {at_random:.0} ns at random"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    steps().and_then(|()| slight_terms()).and_then(|()| records())
}
