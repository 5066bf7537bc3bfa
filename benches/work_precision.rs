//! The error of each adaptive scheme against its time, on a problem of each kind. Writes `work-precision.png`.

use advecta::plot::LogLog;
use advecta::prelude::*;
use advecta::{ProblemFile, Solution};

/// A title, a problem file, and changes that make it small.
const PROBLEMS: [(&str, &str, &[&str]); 3] = [
    (
        "Nothing stiff: gray-scott, 128²",
        include_str!("../data/problems/gray-scott.toml"),
        &["grid.x.intervals=128", "grid.y.intervals=128", "time.end=300"],
    ),
    (
        "Stiff diffusion: kpz2d, 128²",
        include_str!("../data/problems/kpz2d.toml"),
        &["grid.x.intervals=128", "grid.y.intervals=128"],
    ),
    ("Stiff source: paper-1", include_str!("../data/problems/paper-1.toml"), &["time={ end = 0.5 }"]),
];

const SCHEMES: [Scheme; 6] = [
    Scheme::Auto,
    Scheme::Rk3,
    Scheme::Sbdf,
    Scheme::Bdf,
    Scheme::PredictorCorrector,
    Scheme::FilteredCorrector,
];

/// A scheme is not taken to smaller tolerances once a run has lasted this long.
const MOST_SECONDS: f64 = 1.5;

fn relative_error(solution: &Solution, reference: &Solution) -> Result<f64> {
    reference.field_names().try_fold(0.0, |worst: f64, name| {
        let truth = reference.field(name)?;
        Ok(worst.max(solution.field(name)?.minus(&truth)?.norm(Norm::Max) / truth.norm(Norm::Max)))
    })
}

fn main() -> Result<()> {
    let mut charts = Vec::new();
    for (title, text, changes) in PROBLEMS {
        let file = ProblemFile::parse(title, text, changes)?;
        let reference = file.simulation().scheme(Scheme::Bdf).tolerance(1e-11).run_until(file.end_time())?;
        let mut chart = LogLog::new(title, "seconds", "relative error in time");
        for scheme in SCHEMES {
            let mut points = Vec::new();
            for tolerance in [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8] {
                let solution =
                    file.simulation().scheme(scheme).tolerance(tolerance).run_until(file.end_time())?;
                let (seconds, error) =
                    (solution.summary().wall_seconds, relative_error(&solution, &reference)?);
                println!(
                    "{title:32}{scheme:>20}{tolerance:>7.0e}{:>8} steps{seconds:>8.3} s{error:>10.1e}",
                    solution.steps()
                );
                points.push((seconds, error));
                if seconds > MOST_SECONDS {
                    break;
                }
            }
            chart = chart.curve(scheme.name(), points);
        }
        charts.push(chart);
    }
    LogLog::save(&charts, "work-precision.png")
}
