//! `[output]`.

use std::path::PathBuf;
use std::time::Duration;

use super::reader::Reader;
use super::tree::{Entry, Section, suspecting_decimal_comma};
use crate::error::{Error, Result, require_positive};
use crate::output::SnapshotFile;
use crate::simulation::{Every, check_end};
use crate::text::{Timestamp, unknown_name};

#[derive(Clone)]
pub(super) struct Output {
    pub path: Option<PathBuf>,
    /// All but its path.
    pub file: SnapshotFile,
    pub schedule: Every,
    pub checkpoint_interval: Option<Duration>,
}

impl Output {
    pub fn read(reader: &mut Reader, entry: Option<&Entry>, start: f64, end: f64) -> Result<Self> {
        let mut file = SnapshotFile::new("");
        let Some(entry) = entry else {
            return Ok(Self { path: None, file, schedule: Every::end(), checkpoint_interval: None });
        };
        let output = entry.section(&[
            "file",
            "every",
            "times",
            "intervals",
            "precision",
            "compress",
            "series",
            "fields",
            "checkpoint_every",
        ])?;
        file = file.compress(output.optional("compress").map_or(Ok(false), Entry::flag)?);
        file = file.single_precision(output.optional("precision").map_or(Ok(false), is_single)?);
        if let Some(entry) = output.optional("intervals") {
            let each = entry.list("").unwrap_or(std::slice::from_ref(entry));
            file = file.intervals(each.iter().map(|entry| reader.count(entry)).collect::<Result<Vec<_>>>()?);
        }
        if let Some(series) = output.optional("series") {
            let series = series.section(&["steps", "every", "probes", "fluxes"])?;
            file = file.fluxes(series.optional("fluxes").map_or(Ok(true), Entry::flag)?);
            file = file.series(schedule(reader, &series, start, end)?.unwrap_or(Every::steps(1)));
            for probe in series.optional("probes").map_or(Ok(&[][..]), Entry::entries)? {
                file = file.probe(&probe.name, reader.numbers(probe)?);
            }
        }
        let seconds = |entry: &Entry| {
            require_positive(&entry.path, "the seconds between checkpoints", reader.number(entry)?)
        };
        let seconds = output.optional("checkpoint_every").map(seconds).transpose()?;
        Ok(Self {
            path: output.optional("file").map(path).transpose()?,
            file,
            schedule: schedule(reader, &output, start, end)?.unwrap_or(Every::end()),
            checkpoint_interval: seconds
                .map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
        })
    }
}

fn path(file: &Entry) -> Result<PathBuf> {
    // A backslash in a Windows path makes an escape such as `\r` or `\t`.
    if file.text()?.is_empty() || file.text()?.contains(char::is_control) {
        return Err(file
            .place
            .error("`output.file` must be a path, without control characters; write `/` for `\\`"));
    }
    Ok(file.text()?.into())
}

fn is_single(precision: &Entry) -> Result<bool> {
    match precision.text()? {
        "single" => Ok(true),
        "double" => Ok(false),
        other => Err(precision.place.error(unknown_name("precision", other, &["single", "double"]))),
    }
}

fn schedule(reader: &mut Reader, section: &Section<'_>, start: f64, end: f64) -> Result<Option<Every>> {
    let Some(entry) = section.at_most_one(&["every", "times", "steps"])? else { return Ok(None) };
    let checked = |every: Every| {
        every.check(start).map(|()| Some(every)).map_err(|error: Error| entry.place.error(error.to_string()))
    };
    match &*entry.name {
        "steps" => checked(Every::steps(reader.count(entry)?)),
        "every" => {
            let interval = reader.number(entry)?;
            let every = checked(Every::time(interval))?;
            if end.is_infinite() {
                return Err(entry
                    .key_place
                    .error("output at regular times needs `time.end`, or there would be no end of it"));
            }
            let too_fine = |_| entry.place.error("the output interval is lost in round-off before the end");
            check_end(start, end, Some(interval)).map(|()| every).map_err(too_fine)
        }
        _ => {
            let times = reader.numbers(entry)?;
            let late = times.iter().find(|&&time| end.is_finite() && check_end(time, end, None).is_err());
            let late = late.map(|&time| {
                entry.place.error(format!(
                    "output time {} is after the end, {}",
                    Timestamp(time),
                    Timestamp(end)
                ))
            });
            checked(Every::times(times))
                .and_then(|every| late.map_or(Ok(every), Err))
                .map_err(|error| suspecting_decimal_comma(entry, error))
        }
    }
}
