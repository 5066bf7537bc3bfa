//! `advecta run`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use advecta::{Error, Norm, ProblemFile, Result, Simulation, Solution, Stop, Summary};
use serde_json::{Map, json};

use crate::options::ProblemOptions;
use crate::report::{Report, short, timestamp};
use crate::{duration, progress, verify};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub problem: ProblemOptions,

    /// The result file [default: output.file, or the problem's name with .h5]
    #[arg(short, long, value_name = "FILE.h5")]
    output: Option<PathBuf>,

    /// Replace an existing result
    #[arg(long)]
    overwrite: bool,

    /// Continue the run behind an existing result, or start afresh if there is none
    #[arg(long, conflicts_with = "overwrite")]
    resume: bool,

    /// Also solve with a finer grid and a smaller tolerance, and report the difference
    #[arg(long)]
    verify: bool,

    /// Stop with a checkpoint and status 75 before this time is up, as in 90s, 45m, 12h, 11:30:00 or 2-00:00:00
    #[arg(long, value_name = "TIME", value_parser = duration::Written::parse)]
    max_wall_time: Option<duration::Written>,

    /// The wall time between checkpoints [default: output.checkpoint_every, or 10m]
    #[arg(long, value_name = "TIME", value_parser = duration::parse)]
    checkpoint_every: Option<Duration>,
}

pub fn execute(arguments: &Arguments, audience: progress::Audience, report: &mut Report) -> Result<()> {
    let started = Instant::now();
    // A script finds these keys even if the run never starts.
    report.set(json!({
        "time": null, "steps": 0, "rejected": 0, "scheme": null, "linear_solver": null, "wall_seconds": 0.0
    }));
    let outcome = solve(arguments, started, audience, report);
    progress::clear();
    outcome.inspect_err(|_| report.set(json!({ "wall_seconds": started.elapsed().as_secs_f64() })))
}

fn solve(
    arguments: &Arguments,
    started: Instant,
    audience: progress::Audience,
    report: &mut Report,
) -> Result<()> {
    arguments.max_wall_time.iter().for_each(|limit| log::info!("--max-wall-time {limit}"));
    let max_wall_time = arguments.max_wall_time.as_ref().map(|limit| limit.duration);
    let as_job = |file: &ProblemFile| {
        let simulation = arguments.problem.simulation(file).stop_on_signals().started_at(started);
        let simulation = max_wall_time.into_iter().fold(simulation, Simulation::max_wall_time);
        audience.watch(simulation, file.start_time(), file.end_time())
    };
    let (options, verifies) = (arguments.problem.clone(), arguments.verify);
    let (file, finer) = advecta::prepare(started, max_wall_time, move || {
        let file = options.read()?;
        let finer = verifies.then(|| file.for_verifying()).transpose()?;
        finer.iter().try_for_each(|finer| options.simulation(finer).plan().map(drop))?;
        Ok((file, finer))
    })?;
    let path = arguments.output.clone().unwrap_or_else(|| file.output_path());
    if path
        .canonicalize()
        .is_ok_and(|path| arguments.problem.file.canonicalize().is_ok_and(|own| own == path))
    {
        return Err(Error::invalid(format!("the result would replace the problem file {}", path.display())));
    }

    let target = file.output_file().at(&path).overwrite(arguments.overwrite).resume(arguments.resume);
    let simulation = as_job(&file).snapshots(target, file.output_schedule());
    let mut run =
        arguments.checkpoint_every.into_iter().fold(simulation, Simulation::checkpoint_every).start()?;
    report.set(json!({ "output": path.to_string_lossy() }));
    let outcome = run.advance_to(file.end_time());
    progress::clear();
    record(&run.summary(), report);
    if let Err(Error::BlowUp(_) | Error::Solver { .. }) = outcome {
        report.line(format!("stopped at t = {} after {} steps", timestamp(run.time()), run.steps()));
        report.line(format!("what came before is in {}", path.display()));
    }
    outcome?;
    let verified = finer.map_or(Ok(()), |finer| verify::verify(&mut run, as_job(&finer), finer.end_time()));
    if let Err(Error::Interrupted { .. }) = verified {
        return verified;
    }
    let solution = run.finish()?;

    let summary = solution.summary();
    record(summary, report);
    let Summary { time, steps, wall_seconds, .. } = *summary;
    report.line(format!("reached t = {} in {steps} steps and {wall_seconds:.2} s", timestamp(time)));
    match summary.stop {
        Some(Stop::Steady) => report.line("the solution is steady"),
        Some(_) => report.line("the condition `time.stop` holds"),
        None => {}
    }
    if file.has_chosen_axes() {
        report.line(format!("chose the grid {}", summary.grid));
        if summary.other_steps > 0 {
            let passes =
                if summary.passes > 1 { format!(", in {} passes", summary.passes) } else { String::new() };
            report
                .line(format!("finding that and the error took {} more steps{passes}", summary.other_steps));
        }
        if file.step_size().is_some() && !arguments.verify {
            report.line("the estimates leave out the error of the fixed steps; --verify measures it");
        }
    }
    if let Some(residual) = summary.residual {
        report.line(format!("the steady equations hold to {residual:.1e} of their terms"));
    }
    describe_fields(&solution, report)?;
    let news = if summary.resumed_at == Some(time) { "there was nothing to add to" } else { "wrote" };
    report.line(format!("{news} {}", path.display()));
    verified
}

fn record(summary: &Summary, report: &mut Report) {
    report.set(json!({
        "time": summary.time,
        "steps": summary.steps,
        "rejected": summary.rejected,
        "passes": summary.passes,
        "other_steps": summary.other_steps,
        "stop": summary.stop.map(Stop::name),
        "residual": summary.residual,
        "resumed_at": summary.resumed_at,
        "threads": summary.threads,
        "ranks": advecta::rank_count(),
        "shape": summary.shape,
        "grid": summary.grid,
        "scheme": summary.scheme,
        "steps_by_scheme": Map::from_iter(summary.steps_by_scheme.iter().map(|(name, steps)| (name.clone(), json!(steps)))),
        "linear_solver": summary.linear_solver,
        "wall_seconds": summary.wall_seconds,
        "factorizations": summary.factorizations,
        "linear_iterations": summary.linear_iterations,
        "warnings": summary.warnings,
    }));
}

fn describe_fields(solution: &Solution, report: &mut Report) -> Result<()> {
    let mut fields = Map::new();
    for name in solution.field_names() {
        let field = solution.field(name)?;
        let (min, max) = (field.min(), field.max());
        let mut line = format!("{name}: from {} to {}", short(min), short(max));
        let mut entry = json!({ "min": min, "max": max });
        // The result is stored by now, and a bad exact solution does not spoil it.
        if let Some(error) = solution.error(name).inspect_err(|error| log::warn!("{error}")).unwrap_or(None) {
            let (largest, l2) = (error.norm(Norm::Max), error.norm(Norm::L2));
            line += &format!("; error {largest:.3e} (max), {l2:.3e} (L2)");
            entry["error"] = json!({ "max": largest, "l2": l2 });
        }
        if let Some((_, error)) = solution.summary().estimated_errors.iter().find(|(field, _)| field == name)
        {
            line += &format!("; estimated error {error:.1e}");
            entry["estimated_error"] = json!(error);
        }
        report.line(line);
        fields.insert(name.to_owned(), entry);
    }
    let (mut scalars, mut results) = (Map::new(), Map::new());
    let of_scalars = solution
        .scalar_names()
        .map(|name| Ok((name.to_owned(), solution.scalar(name)?)))
        .collect::<Result<Vec<_>>>()?;
    scalars.extend(of_scalars.iter().map(|(name, value)| (name.clone(), json!(value))));
    for (name, value) in of_scalars.into_iter().chain(solution.results()?) {
        let (mut line, mut entry) = (format!("{name} = {}", short(value)), json!({ "value": value }));
        if let Some((_, error)) =
            solution.summary().estimated_result_errors.iter().find(|known| known.0 == name)
        {
            line += &format!("; estimated error {error:.1e}");
            entry["estimated_error"] = json!(error);
        }
        report.line(line);
        results.insert(name, entry);
    }
    report.set(json!({ "fields": fields, "scalars": scalars, "results": results }));
    Ok(())
}
