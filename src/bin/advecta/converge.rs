//! `advecta converge`.

use std::path::PathBuf;

use advecta::plot::LogLog;
use advecta::{Error, Norm, ProblemFile, Result, Solution};
use serde_json::{Value, json};

use crate::options::ProblemOptions;
use crate::report::Report;

const NORMS: [(Norm, &str); 3] = [(Norm::Max, "max"), (Norm::L2, "L2"), (Norm::H2, "H2")];

/// Adaptive steps are refined in time by decades of the tolerance, from the loosest that has an effect. The reference
/// is two decades beyond the last level, and no tolerance may be below 1e-12.
const FIRST_DECADE: i32 = 3;
const DECADES_TO_REFERENCE: i32 = 2;
const MOST_ADAPTIVE_LEVELS: u8 = 8;

/// The tolerance of a study in space, where the error in time must not show.
const TOLERANCE_IN_SPACE: f64 = 1e-9;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub problem: ProblemOptions,

    /// What to refine from level to level: the step or the tolerance, or the spacing
    #[arg(long, value_enum, default_value = "time")]
    refine: Refine,

    /// The number of rows in the table
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(2..=20))]
    levels: u8,

    /// The picture [default: the problem's name with -convergence.png]
    #[arg(long, value_name = "FILE.png")]
    plot: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Refine {
    Time,
    Space,
}

/// One row of the table.
struct Level {
    steps: usize,
    /// The time reached.
    end: f64,
    /// If the levels differ in it.
    tolerance: Option<f64>,
    shape: Vec<usize>,
    /// Whether the run has chosen axes, and so has estimated its error.
    is_chosen: bool,
    /// The largest over the fields, in each of `NORMS`.
    errors: [f64; 3],
    /// The distance of each field, result and scalar from the next level's or the reference's, and the values of the last two kinds.
    distances: Vec<(String, f64)>,
    values: Vec<(String, f64)>,
    warnings: Vec<String>,
}

pub fn execute(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let file = arguments.problem.read()?;
    let stem = arguments.problem.file.file_stem().unwrap_or_default().to_string_lossy();
    let picture = arguments.plot.clone().unwrap_or_else(|| format!("{stem}-convergence.png").into());
    if !picture.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png")) {
        return Err(Error::invalid(format!(
            "the name of the picture must end in .png, unlike {}",
            picture.display()
        )));
    }

    let mut levels = Vec::new();
    let outcome = study(arguments, &file, &mut levels);
    let reference = outcome.as_ref().map_or("incomplete", |reference| *reference);
    tabulate(&levels, &file, reference, report);
    outcome?;

    let duration = file.end_time() - file.start_time();
    let (x_label, size): (_, &dyn Fn(&Level) -> f64) = match arguments.refine {
        Refine::Time if file.step_size().is_none() => {
            ("tolerance", &|level| level.tolerance.unwrap_or(f64::NAN))
        }
        Refine::Time => ("step", &|level| duration / level.steps as f64),
        Refine::Space => ("1 / nodes along x", &|level| 1.0 / level.shape[0] as f64),
    };
    let mut chart = LogLog::new(format!("{stem}: error against {reference}"), x_label, "error");
    for (at, (_, name)) in NORMS.iter().enumerate().rev().filter(|(at, _)| *at != 1).chain([(1, &NORMS[1])]) {
        chart = chart.curve(*name, levels.iter().map(|level| (size(level), level.errors[at])));
    }
    let order =
        orders(&levels, levels.len() - 1)[1].filter(|order| *order >= 0.5).map_or(f64::NAN, f64::round);
    if advecta::is_first_rank() {
        LogLog::save(&[chart.slope(order)], &picture)?;
    }
    report.line(format!("wrote {}", picture.display()));
    report.set(json!({ "plot": picture.to_string_lossy() }));
    Ok(())
}

/// Fills `levels`, and says what the errors are measured against.
fn study(arguments: &Arguments, file: &ProblemFile, levels: &mut Vec<Level>) -> Result<&'static str> {
    if file.has_noise() {
        return Err(Error::invalid(
            "a problem with `noise` does not converge, because each level has other noise",
        ));
    }
    let duration = file.end_time() - file.start_time();
    let may_be_endless = arguments.refine == Refine::Space && file.step_size().is_none();
    if duration <= 0.0 || (duration.is_infinite() && !may_be_endless) {
        return Err(Error::invalid(
            "a study needs an end after the start; a steady problem without one takes --refine space and no time.step",
        ));
    }
    if arguments.refine == Refine::Space {
        file.require_comparable()?;
    }
    if file.step_size().is_none() && arguments.refine == Refine::Time {
        return study_tolerances(arguments, file, levels);
    }
    let solve = |level: u8| {
        let file = if arguments.refine == Refine::Space { file.refined(1 << level)? } else { file.clone() };
        let simulation = arguments.problem.simulation(&file);
        let Some(step) = file.step_size() else {
            return simulation.tolerance(TOLERANCE_IN_SPACE).run_until(file.end_time());
        };
        // A whole number of steps, so that each level has exactly twice as many as the last.
        let steps = (duration / step * (1.0 - 1e-12)).ceil() * f64::from(1u32 << level);
        simulation.step_size(duration / steps).run_until(file.end_time())
    };

    let mut solution = solve(0)?;
    let has_exact = solution.field_names().all(|name| !matches!(solution.error(name), Ok(None)));
    // On a fixed grid the exact solution would add the error in space.
    if has_exact && arguments.refine == Refine::Space {
        for level in 1..arguments.levels {
            let finer = solve(level)?;
            levels.push(Level { distances: solution.distances(&finer)?, ..measure(&solution, None)? });
            solution = finer;
        }
        levels.push(measure(&solution, None)?);
        return Ok("the exact solution");
    }
    for level in 1..=arguments.levels {
        let finer = solve(level)?;
        levels.push(measure(&solution, Some(&finer))?);
        solution = finer;
    }
    extrapolate(levels);
    Ok("the extrapolated limit")
}

fn study_tolerances(
    arguments: &Arguments,
    file: &ProblemFile,
    levels: &mut Vec<Level>,
) -> Result<&'static str> {
    if arguments.levels > MOST_ADAPTIVE_LEVELS {
        return Err(Error::invalid(format!(
            "a study of the tolerance has at most {MOST_ADAPTIVE_LEVELS} levels; for more, give time.step"
        )));
    }
    let tolerance = |level: i32| 10f64.powi(FIRST_DECADE + level).recip();
    let solve =
        |level| arguments.problem.simulation(file).tolerance(tolerance(level)).run_until(file.end_time());
    let last = i32::from(arguments.levels) - 1;
    let reference = solve(last + DECADES_TO_REFERENCE)?;
    for level in 0..=last {
        levels
            .push(Level { tolerance: Some(tolerance(level)), ..measure(&solve(level)?, Some(&reference))? });
    }
    Ok("a run with a smaller tolerance")
}

/// The distance to `finer`, or else to the exact solution.
fn measure(solution: &Solution, finer: Option<&Solution>) -> Result<Level> {
    let scalars = solution.scalar_names().map(|name| Ok((name.to_owned(), solution.scalar(name)?)));
    let mut level = Level {
        distances: finer.map_or(Ok(Vec::new()), |finer| solution.distances(finer))?,
        values: solution.results()?.into_iter().map(Ok).chain(scalars).collect::<Result<_>>()?,
        steps: solution.steps(),
        end: solution.time(),
        tolerance: None,
        shape: Vec::new(),
        is_chosen: !solution.summary().estimated_errors.is_empty(),
        errors: [0.0; 3],
        warnings: solution.summary().warnings.clone(),
    };
    for name in solution.field_names() {
        let field = solution.field(name)?;
        let difference =
            finer.map_or_else(|| solution.error(name), |finer| field.minus(&finer.field(name)?).map(Some))?;
        for (error, (norm, _)) in level.errors.iter_mut().zip(NORMS) {
            *error = difference.iter().fold(*error, |error, difference| error.max(difference.norm(norm)));
        }
        level.shape = field.shape().to_vec();
    }
    Ok(level)
}

/// Turns the distances between neighbouring levels into distances to their limit, as the sum of a geometric series.
fn extrapolate(levels: &mut [Level]) {
    // A slower decay than this is round-off or a failure to converge, and has no limit to speak of.
    const LEAST_RATIO: f64 = 1.2;
    for norm in 0..NORMS.len() {
        let [.., before, last] = &*levels else { return };
        let ratio = before.errors[norm] / last.errors[norm];
        if ratio >= LEAST_RATIO {
            let mut remainder = last.errors[norm] / (ratio - 1.0);
            for level in levels.iter_mut().rev() {
                remainder += level.errors[norm];
                level.errors[norm] = remainder;
            }
        }
    }
}

fn orders(levels: &[Level], row: usize) -> [Option<f64>; 3] {
    let refinement: f64 = if levels[row].tolerance.is_some() { 10.0 } else { 2.0 };
    let order = |norm: usize| {
        Some((levels[row.checked_sub(1)?].errors[norm] / levels[row].errors[norm]).log2() / refinement.log2())
    };
    std::array::from_fn(|norm| order(norm).filter(|order| order.is_finite()))
}

fn tabulate(levels: &[Level], file: &ProblemFile, reference: &str, report: &mut Report) {
    if levels.is_empty() {
        return;
    }
    let headings: String =
        NORMS.iter().map(|(_, name)| format!("{:>12}{:>7}", format!("{name} error"), "order")).collect();
    let last_heading = if levels[0].tolerance.is_some() { "  tolerance" } else { "" };
    report.line(format!("{:>16}{:>9}{:>11}{headings}{last_heading}", "nodes", "steps", "step"));
    let mut rows = Vec::new();
    for (at, level) in levels.iter().enumerate() {
        let step = (level.end - file.start_time()) / level.steps.max(1) as f64;
        let shape = level.shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
        let mut line = format!("{shape:>16}{:>9}{step:>11.3e}", level.steps);
        let mut row =
            json!({ "shape": level.shape, "steps": level.steps, "step": step, "warnings": level.warnings });
        for ((error, order), (_, name)) in level.errors.iter().zip(orders(levels, at)).zip(NORMS) {
            line +=
                &format!("{error:>12.3e}{:>7}", order.map_or(String::new(), |order| format!("{order:.2}")));
            row[name.to_lowercase()] = json!({ "error": error, "order": order });
        }
        if let Some(tolerance) = level.tolerance {
            line += &format!("{tolerance:>11.0e}");
            row["tolerance"] = json!(tolerance);
        }
        row["distances"] =
            Value::Object(level.distances.iter().map(|(name, own)| (name.clone(), json!(own))).collect());
        row["results"] = Value::Object(
            level.values.iter().map(|(name, own)| (name.clone(), json!({ "value": own }))).collect(),
        );
        report.line(line.trim_end());
        rows.push(row);
    }
    report.line(match reference {
        "incomplete" => "the study stopped early, so these errors are rough".to_owned(),
        _ => format!("errors are against {reference}"),
    });
    if levels[0].is_chosen && levels[0].tolerance.is_none() {
        report.line("each level has a tenth of the last `grid.tolerance`, so errors that follow that show the order 3.3");
    }
    list_each(levels, report);
    report.set(json!({ "reference": reference, "levels": Value::Array(rows) }));
}

/// A line for each field, result and scalar, with its last value if it is a number, and its distances level by level.
fn list_each(levels: &[Level], report: &mut Report) {
    let of =
        |list: &[(String, f64)], name: &str| list.iter().find(|known| known.0 == name).map(|known| known.1);
    if !levels[0].distances.is_empty() {
        report.line(format!(
            "distances to the {}, away from shocks and singular points:",
            if levels[0].tolerance.is_some() { "same" } else { "next level" }
        ));
    }
    for (name, _) in &levels[0].distances {
        let distances: String = levels
            .iter()
            .filter_map(|level| of(&level.distances, name))
            .map(|own| format!("{own:>12.3e}"))
            .collect();
        let value = of(&levels[levels.len() - 1].values, name)
            .map_or(String::new(), |value| format!("   {name} = {value:.10e}"));
        report.line(format!("{name:>16}{distances}{value}"));
    }
}
