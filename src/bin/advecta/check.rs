//! `advecta check`.

use advecta::Result;
use serde_json::json;

use crate::options::ProblemOptions;
use crate::report::{Report, short, timestamp};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub problem: ProblemOptions,
}

pub fn execute(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let file = arguments.problem.read()?;
    let mut plan =
        arguments.problem.simulation(&file).snapshots(file.output_file(), file.output_schedule()).plan()?;
    let output = file.output_path();
    if output.parent().is_some_and(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
        plan.warnings.push(format!("the folder of the result {} does not exist", output.display()));
    }
    plan.warnings.iter().for_each(|warning| log::warn!("{warning}"));

    let shape: Vec<String> = plan.shape.iter().map(usize::to_string).collect();
    let steps = file.step_size().map_or("adaptive steps".to_owned(), |step| format!("step {}", short(step)));
    report.line(format!("{} is valid", arguments.problem.file.display()));
    let growth = if file.has_chosen_axes() { " at first; the run may add more" } else { "" };
    report.line(format!("grid           {} nodes{growth}", shape.join(" x ")));
    report.line(format!("axes           {}", plan.grid));
    plan.sides
        .iter()
        .for_each(|(name, area)| report.line(format!("side           {name}, of area {}", short(*area))));
    report.line(format!("fields         {}", plan.fields.join(", ")));
    for (field, lines) in &plan.equations {
        report.line(format!("equation       of {field}, read as d/dt storage = div(flux) + source"));
        lines.iter().for_each(|line| report.line(format!("  {line}")));
    }
    plan.data.iter().for_each(|(name, summary)| report.line(format!("data           {name}: {summary}")));
    report.line(format!("unknowns       {}", plan.unknowns));
    report.line(format!(
        "time           {} to {}, {steps}",
        timestamp(file.start_time()),
        timestamp(file.end_time())
    ));
    report.line(format!("scheme         {}", plan.scheme));
    report.line(format!("linear solver  {}, because {}", plan.linear_solver, plan.linear_solver_reason));
    report.line(format!(
        "memory         about {} of {} available",
        size(plan.memory_needed),
        size(plan.memory_available)
    ));
    report.line(format!("output         {}", output.display()));
    report.set(json!({
        "status": "valid",
        "shape": plan.shape,
        "grid": plan.grid,
        "sides": plan.sides.iter().map(|(name, area)| (name.clone(), json!(area))).collect::<serde_json::Map<_, _>>(),
        "fields": plan.fields,
        "equations": plan.equations.iter().cloned().map(|(field, lines)| (field, json!(lines))).collect::<serde_json::Map<_, _>>(),
        "data": plan.data.iter().cloned().map(|(name, summary)| (name, json!(summary))).collect::<serde_json::Map<_, _>>(),
        "unknowns": plan.unknowns,
        "scheme": plan.scheme,
        "linear_solver": plan.linear_solver,
        "linear_solver_reason": plan.linear_solver_reason,
        "memory_bytes": plan.memory_needed,
        "memory_available_bytes": plan.memory_available,
        "warnings": plan.warnings,
    }));
    Ok(())
}

fn size(bytes: u64) -> String {
    match bytes as f64 {
        ..1e6 => format!("{:.0} kB", bytes as f64 / 1e3),
        ..1e9 => format!("{:.0} MB", bytes as f64 / 1e6),
        _ => format!("{:.1} GB", bytes as f64 / 1e9),
    }
}
