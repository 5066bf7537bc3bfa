//! `advecta plot`.

use std::path::PathBuf;

use advecta::plot::Picture;
use advecta::{Error, Result, ResultFile};
use serde_json::json;

use crate::report::Report;

#[derive(clap::Args)]
pub struct Arguments {
    /// The result (HDF5)
    file: PathBuf,

    /// The picture, or with .gif the animation [default: beside the result]
    #[arg(short, long, value_name = "FILE.png")]
    output: Option<PathBuf>,

    /// A field to show [default: all]
    #[arg(long, value_name = "NAME")]
    field: Vec<String>,

    /// Show the snapshot nearest to this time [default: the last; for curves, up to six]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    time: Option<f64>,

    /// Cut the grid, as in --slice z=0.5; with one axis left, the picture shows curves
    #[arg(long, value_name = "AXIS=POSITION", value_parser = parse_slice)]
    slice: Vec<(usize, f64)>,

    /// The values that the colours or the upright axis span
    #[arg(long, num_args = 2, value_names = ["LOW", "HIGH"], allow_hyphen_values = true, action = clap::ArgAction::Set)]
    range: Vec<f64>,

    /// Make a GIF of all snapshots
    #[arg(long)]
    animate: bool,

    /// Show the time series: extremes, integrals, probes and the step
    #[arg(long, conflicts_with = "animate")]
    series: bool,

    /// Print one JSON object on standard output
    #[arg(long)]
    pub json: bool,
}

fn parse_slice(text: &str) -> Result<(usize, f64), String> {
    let parsed = |(axis, position): (&str, &str)| {
        Some((["x", "y", "z"].iter().position(|&name| name == axis.trim())?, position.trim().parse().ok()?))
    };
    text.split_once('=').and_then(parsed).ok_or_else(|| "write an axis and a number, as in z=0.5".to_owned())
}

pub fn execute(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let Arguments { file, output, animate, series, .. } = arguments;
    let result = ResultFile::open(file)?;
    let path = output.clone().unwrap_or_else(|| {
        file.with_extension(if *animate {
            "gif"
        } else if *series {
            "series.png"
        } else {
            "png"
        })
    });
    if *animate && !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gif")) {
        return Err(Error::invalid(format!(
            "the name of an animation must end in .gif, unlike {}",
            path.display()
        )));
    }
    if path.canonicalize().is_ok_and(|path| file.canonicalize().is_ok_and(|own| own == path)) {
        return Err(Error::invalid(format!("the picture would replace the result {}", path.display())));
    }

    let mut picture = arguments.field.iter().fold(Picture::new(&result), Picture::field);
    picture = arguments.time.into_iter().fold(picture, Picture::time);
    picture =
        arguments.slice.iter().fold(picture, |picture, &(axis, position)| picture.slice(axis, position));
    if let [low, high] = arguments.range[..] {
        picture = picture.range(low..=high);
    }
    if *series { picture.save_series(&path) } else { picture.save(&path) }?;
    report.line(format!("wrote {}", path.display()));
    report.set(json!({ "plot": path.to_string_lossy() }));
    Ok(())
}
