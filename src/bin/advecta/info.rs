//! `advecta info`.

use std::path::PathBuf;

use advecta::{Error, Result, ResultFile};
use serde_json::{Map, json};

use crate::report::{Report, short, timestamp};

#[derive(clap::Args)]
pub struct Arguments {
    /// The result (HDF5)
    file: PathBuf,

    /// Print only the problem file that it was made from, with its overrides worked in
    #[arg(long, conflicts_with_all = ["json", "write_xmf"])]
    problem: bool,

    /// Write the .xmf sidecar anew, as after renaming the result
    #[arg(long)]
    write_xmf: bool,

    /// Print one JSON object on standard output
    #[arg(long)]
    pub json: bool,
}

pub fn execute(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let (result, name) = (ResultFile::open(&arguments.file)?, arguments.file.display());
    if arguments.problem {
        let text = result
            .attribute("problem")
            .ok_or_else(|| Error::invalid(format!("{name} was not made from a problem file")))?;
        report.line(text.trim_end());
        return Ok(());
    }
    let (times, last, axes) = (result.times(), result.last_snapshot()?, result.axes());
    let [program, scheme, geometry, overrides] = ["program_version", "scheme", "geometry", "overrides"]
        .map(|name| result.attribute(name).unwrap_or_default());
    let precision = if result.is_single_precision() { "single" } else { "double" };
    let (series, rows) = (result.series_names().skip(1).collect::<Vec<_>>(), result.series("time")?.len());

    report.line(format!("{name}: {}, by {program} with the scheme {scheme}", result.status().name()));
    overrides.lines().for_each(|change| report.line(format!("override   {change}")));
    report.line(format!("geometry   {geometry}"));
    for (nodes, axis) in axes.iter().zip(["x", "y", "z"]) {
        report.line(format!(
            "{axis:11}{} nodes from {} to {}",
            nodes.len(),
            short(nodes[0]),
            short(nodes[nodes.len() - 1])
        ));
    }
    report.line(format!(
        "snapshots  {} from t = {} to {}, in {precision} precision",
        times.len(),
        timestamp(times[0]),
        timestamp(times[last])
    ));
    let mut fields = Map::new();
    for name in result.field_names() {
        let field = result.field(name, last)?;
        let (min, max) = (field.min(), field.max());
        report.line(format!("field      {name}: at last from {} to {}", short(min), short(max)));
        fields.insert(name.to_owned(), json!({ "min": min, "max": max }));
    }
    report.line(format!("series     {rows} times of {}", series.join(", ")));
    report.set(json!({
        "status": result.status().name(),
        "program_version": program,
        "scheme": scheme,
        "geometry": geometry,
        "overrides": overrides.lines().collect::<Vec<_>>(),
        "shape": axes.iter().map(|nodes| nodes.len()).collect::<Vec<_>>(),
        "times": times,
        "precision": precision,
        "fields": fields,
        "series": series,
    }));
    if arguments.write_xmf {
        report.line(format!("wrote {}", result.write_xmf()?.display()));
    }
    Ok(())
}
