//! `[data]`: tables, maps and random fields. Each is read when a formula first calls it, since that tells what it is.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::tree::{Entry, Section, Value, suspecting_decimal_comma};
use crate::data::{Bells, Column, Data, DataFile, NamedClosure, Table, Values};
use crate::error::{Error, Result};
use crate::formula::{DataCall, Scope};
use crate::text::AXIS_NAMES;

const KEYS: [&str; 10] = [
    "file",
    "points",
    "random",
    "columns",
    "interpolation",
    "outside",
    "range",
    "dataset",
    "decimal",
    "channel",
];

/// The ends of an axis, and whether it is periodic.
pub(super) type Span = ([f64; 2], bool);

/// Evaluates the numbers of a section, which may be formulas that call other data.
pub(super) trait Constants {
    fn count(&mut self, entry: &Entry) -> Result<usize>;

    fn number(&mut self, entry: &Entry) -> Result<f64>;

    fn numbers(&mut self, entry: &Entry) -> Result<Vec<f64>>;
}

/// Gives the sections, which are yet to be read.
pub(super) fn declare(scope: &mut Scope, section: Option<&Entry>) -> Result<Vec<Entry>> {
    let entries = section.map_or(Ok(&[][..]), Entry::entries)?;
    for entry in entries {
        if entry.entries().is_err() && KEYS.contains(&entry.name.as_str()) {
            return Err(entry
                .key_place
                .error("each table or map needs a section with its name, such as `[data.k]`"));
        }
        entry.section(&KEYS)?;
        scope.declare_data(&entry.name).map_err(|objection| entry.key_place.error(objection))?;
    }
    Ok(entries.to_vec())
}

/// Reads the section `entry` as `call` needs it. `extent` has each axis, if they are known.
pub(super) fn read(
    constants: &mut impl Constants,
    entry: &Entry,
    call: DataCall<'_>,
    extent: &[Span],
) -> Result<Data> {
    let section = entry.section(&KEYS)?;
    let origin = section.at_most_one(&["file", "points", "random"])?;
    let origin = origin.ok_or_else(|| {
        entry
            .key_place
            .error(format!("`{}` needs a `file` or `points`, or `random` for a random field", entry.path))
    })?;
    let blame = |error: Error| origin.place.error(error.to_string());
    let (interpolation, outside) = (section.choice("interpolation")?, section.choice("outside")?);
    let table = |table: Table| Values::Table(table.interpolation(interpolation).outside(outside));
    let values = if origin.name == "random" {
        KEYS.iter()
            .filter(|key| !["random", "range"].contains(key))
            .try_for_each(|key| section.at_most_one(&["random", key]).map(drop))?;
        let random = origin.section(&["length", "seed"])?;
        let (length, seed) =
            (constants.number(random.required("length")?)?, constants.count(random.required("seed")?)?);
        let bells =
            Bells::new(&ranges(constants, entry, call, extent)?, length, seed as u64).map_err(blame)?;
        Values::Closure(NamedClosure { arity: call.arity, call: Arc::new(move |point| bells.at(&point)) })
    } else if origin.name == "points" {
        for key in ["columns", "range", "dataset", "decimal", "channel"] {
            section.at_most_one(&["points", key])?;
        }
        if call.arity != 1 {
            let message = format!(
                "`points` make a table of one argument, but `{}` is called with {}",
                call.name, call.arity
            );
            return Err(origin.key_place.error(message));
        }
        let points = origin
            .list("a list of pairs")?
            .iter()
            .map(|point| pair(constants, point))
            .collect::<Result<Vec<_>>>()?;
        table(Table::new(points).map_err(blame)?)
    } else {
        let file = file(constants, &section, origin)?;
        if call.arity == 1 && section.optional("range").is_none() && !file.is_single_column() {
            table(file.table().map_err(blame)?)
        } else {
            let ends: Vec<_> =
                ranges(constants, entry, call, extent)?.into_iter().map(|(ends, _)| ends).collect();
            let map = file.raster(&ends).map_err(blame)?.outside(outside);
            let refuse = |error: Error| {
                section.optional("interpolation").unwrap_or(origin).place.error(error.to_string())
            };
            Values::Map(map.interpolation(interpolation).map_err(refuse)?)
        }
    };
    Ok(Data { name: entry.name.clone(), values })
}

fn pair(constants: &mut impl Constants, entry: &Entry) -> Result<[f64; 2]> {
    let misfit = || suspecting_decimal_comma(entry, entry.expected("a list of two numbers"));
    entry.list("").map_err(|_| misfit())?;
    constants.numbers(entry)?.try_into().map_err(|_| misfit())
}

fn file(constants: &mut impl Constants, section: &Section<'_>, path: &Entry) -> Result<DataFile> {
    let mut file = DataFile::new(find(path)?);
    if let Some(columns) = section.optional("columns") {
        let what = "a list of two headers or numbers";
        let [argument, value] = columns.list(what)? else { return Err(columns.expected(what)) };
        let mut column = |entry: &Entry| match &entry.value {
            Value::Text(header) => Ok(Column::from(header.as_str())),
            _ => constants.count(entry).map(Column::from),
        };
        file = file.columns(column(argument)?, column(value)?);
    }
    if let Some(mark) = section.optional("decimal") {
        file = match mark.text()? {
            "." => file.decimal('.'),
            "," => file.decimal(','),
            _ => return Err(mark.place.error("the decimal mark must be \".\" or \",\"")),
        };
    }
    let text = |key: &str| section.optional(key).map(Entry::text).transpose();
    file = text("dataset")?.into_iter().fold(file, DataFile::dataset);
    Ok(text("channel")?.into_iter().fold(file, DataFile::channel))
}

/// The path from the problem file's folder, or else from the working directory.
fn find(file: &Entry) -> Result<PathBuf> {
    let path = Path::new(file.text()?);
    let beside = Path::new(&file.place.text.name).with_file_name(path);
    Ok(if path.exists() && !beside.exists() { path.to_owned() } else { beside })
}

/// Unless they are given, those of the axes that the arguments name, or else of the first axes.
fn ranges(
    constants: &mut impl Constants,
    entry: &Entry,
    call: DataCall<'_>,
    extent: &[Span],
) -> Result<Vec<Span>> {
    if let Some(range) = entry.get("range") {
        let what = format!("a pair of ends for each of the {} arguments of `{}`", call.arity, call.name);
        return match range.list(&what)? {
            [Entry { value: Value::Number(_) | Value::Text(_), .. }, ..] if call.arity == 1 => {
                Ok(vec![(pair(constants, range)?, false)])
            }
            pairs if pairs.len() == call.arity => {
                pairs.iter().map(|ends| Ok((pair(constants, ends)?, false))).collect()
            }
            _ => Err(range.expected(&what)),
        };
    }
    let of_argument = |(argument, name): (usize, &Option<&str>)| {
        let axis =
            AXIS_NAMES.iter().position(|axis| Some(*axis) == *name).or(name.is_none().then_some(argument));
        axis.and_then(|axis| extent.get(axis).copied()).ok_or_else(|| {
            entry.key_place.error(format!(
                "the map `{}` needs a `range`, since argument {} is no axis of the grid",
                call.name,
                argument + 1
            ))
        })
    };
    call.names[..call.arity].iter().enumerate().map(of_argument).collect()
}
