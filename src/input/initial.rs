//! The `initial` of a field: a formula, an array, or an earlier result.

use std::path::{Path, PathBuf};

use super::reader::Reader;
use super::tree::{Entry, Value};
use crate::data::{DataFile, SAME_NODE, Samples};
use crate::error::{Error, Result};
use crate::formula::{Depends, Kind, NodeId, Rank};
use crate::grid::Mesh;
use crate::output::ResultFile;
use crate::problem::Initial;
use crate::text::{AXIS_NAMES, Short, alternatives};

/// That of one real part, with its node if it is a formula.
pub(super) type Start = (Initial, Option<NodeId>);

/// Those of all parts of a `field` of some `kind`.
pub(super) fn read(
    reader: &mut Reader,
    entry: &Entry,
    (field, kind): (&str, Kind),
    mesh: &Mesh,
) -> Result<Vec<Start>> {
    let names = reader.scope.part_names(field, kind);
    if kind == Kind::default() && !matches!(entry.value, Value::Number(_) | Value::Text(_)) {
        return Ok(vec![(of_nodes(reader, entry, field, mesh)?, None)]);
    }
    // A vector splits into its components, and a complex number into its parts.
    let (keys, inner) = match kind.rank {
        Rank::Scalar => (&["re", "im"][..], Kind::default()),
        _ => (&AXIS_NAMES[..mesh.dimension], Kind { rank: Rank::Scalar, ..kind }),
    };
    let items: Vec<&Entry> = match &entry.value {
        Value::Table(_) if entry.get("file").is_some() => {
            if DataFile::new(find(entry.section(&["file", "field", "time"])?.required("file")?)?).is_npy() {
                return Err(entry.place.error(format!(
                    "an array holds one real part; give `{}` an entry for each of {}",
                    entry.path,
                    alternatives(keys)
                )));
            }
            let of_part =
                |name: &String| Ok((from_result(reader, entry, [field, &name[field.len()..]], mesh)?, None));
            return mesh.ranks().agree(names.iter().map(of_part).collect());
        }
        Value::Table(_) => {
            let section = entry.section(keys)?;
            keys.iter().map(|key| section.required(key)).collect::<Result<_>>()?
        }
        Value::List(items) if kind.rank == Rank::Vector && items.len() == keys.len() => {
            items.iter().collect()
        }
        _ => {
            let parts = reader.parts(entry, kind, Depends::TIME_AND_POSITION.with_delta())?;
            let of_part = |part: NodeId| {
                let root = reader
                    .scope
                    .spread_deltas(part, None)
                    .map_err(|complaint| entry.place.error(complaint))?;
                reader.watch(&entry.place, root)?;
                Ok((Initial::Function(reader.scope.function(&[root])), Some(root)))
            };
            return parts.into_iter().map(of_part).collect();
        }
    };
    let of_item = |(item, key): (&Entry, &&str)| read(reader, item, (&format!("{field}.{key}"), inner), mesh);
    Ok(items.into_iter().zip(keys).map(of_item).collect::<Result<Vec<_>>>()?.concat())
}

/// A list or a file for a real, scalar `field`.
fn of_nodes(reader: &mut Reader, entry: &Entry, field: &str, mesh: &Mesh) -> Result<Initial> {
    match &entry.value {
        Value::Table(_) => mesh.ranks().agree(from_file(reader, entry, field, mesh)),
        Value::List(_) if mesh.choice.is_some() => {
            let lists = std::iter::successors(entry.list("").ok(), |items| items.first()?.list("").ok());
            let shape: Vec<usize> = lists.map(<[Entry]>::len).collect::<Vec<_>>().into_iter().rev().collect();
            let values = nested(reader, entry, &shape)?;
            Ok(Initial::Samples(Samples { shape, values, coordinates: Default::default() }.into()))
        }
        Value::List(items) if items.iter().any(|item| matches!(item.value, Value::List(_))) => {
            nested(reader, entry, mesh.shape()).map(Initial::of_values)
        }
        Value::List(_) => reader.numbers(entry).map(Initial::of_values),
        _ => Err(entry.expected("a number or a formula")),
    }
}

/// Lists within lists, of which the innermost run along x.
fn nested(reader: &mut Reader, entry: &Entry, shape: &[usize]) -> Result<Vec<f64>> {
    let Some((&len, inner)) = shape.split_last() else { return Ok(vec![reader.number(entry)?]) };
    let what = format!("a list of {len} here, with x innermost");
    let items =
        Some(entry.list(&what)?).filter(|items| items.len() == len).ok_or_else(|| entry.expected(&what))?;
    Ok(items.iter().map(|item| nested(reader, item, inner)).collect::<Result<Vec<_>>>()?.concat())
}

fn from_file(reader: &mut Reader, entry: &Entry, own_name: &str, mesh: &Mesh) -> Result<Initial> {
    let path = entry.get("file").map(find).transpose()?;
    match path.is_some_and(|path| DataFile::new(path).is_npy()) {
        true => from_array(entry, mesh),
        false => from_result(reader, entry, [own_name, ""], mesh),
    }
}

fn from_array(entry: &Entry, mesh: &Mesh) -> Result<Initial> {
    let section = entry.section(&[&["file"], &AXIS_NAMES[..mesh.dimension]].concat())?;
    let file = section.required("file")?;
    let read = |file: &Entry, shape: &[usize]| {
        DataFile::new(find(file)?).node_values(shape).map_err(|error| file.place.error(error.to_string()))
    };
    if mesh.choice.is_some() {
        let (shape, values) =
            DataFile::new(find(file)?).any_array().map_err(|error| file.place.error(error.to_string()))?;
        let mut coordinates: [Option<Vec<f64>>; 3] = Default::default();
        for ((own, name), &len) in coordinates.iter_mut().zip(&AXIS_NAMES[..mesh.dimension]).zip(&shape) {
            *own = section.optional(name).map(|file| read(file, &[len])).transpose()?;
        }
        return Ok(Initial::Samples(Samples { shape, values, coordinates }.into()));
    }
    let values = read(file, mesh.shape())?;
    for (name, nodes) in AXIS_NAMES.into_iter().zip(mesh.axes()) {
        let Some(file) = section.optional(name) else { continue };
        let shortest = nodes.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let is_near = |&(given, &node): &(f64, &f64)| (given - node).abs() <= SAME_NODE * shortest;
        if let Some((given, &node)) =
            read(file, &[nodes.len()])?.into_iter().zip(nodes).find(|pair| !is_near(pair))
        {
            return Err(file.place.error(format!(
                "the array has a value at {name} = {}, where the grid has its node at {}; interpolate it to the nodes, or make it a map in `data` and call that",
                Short(given),
                Short(node)
            )));
        }
    }
    Ok(Initial::of_values(values))
}

/// For the part with this `suffix` of a field.
fn from_result(
    reader: &mut Reader,
    entry: &Entry,
    [own_name, suffix]: [&str; 2],
    mesh: &Mesh,
) -> Result<Initial> {
    let section = entry.section(&["file", "field", "time"])?;
    let (file, field, time) =
        (section.required("file")?, section.optional("field"), section.optional("time"));
    let blame = |entry: Option<&Entry>, error: Error| match error {
        Error::Invalid { message, .. } => entry.unwrap_or(file).place.error(message),
        other => other,
    };
    let result = ResultFile::open(find(file)?).map_err(|error| blame(None, error))?;
    let snapshot = match time {
        Some(time) => result.snapshot_at(reader.number(time)?),
        None => result.last_snapshot(),
    };
    let snapshot = snapshot.map_err(|error| blame(time, error))?;
    let data =
        result.field_round(&format!("{}{suffix}", field.map_or(Ok(own_name), Entry::text)?), snapshot, mesh);
    Ok(data.map_err(|error| blame(field, error))?.into_initial())
}

/// The path from the working directory, where results go, or else from the problem file's folder.
fn find(file: &Entry) -> Result<PathBuf> {
    let path = Path::new(file.text()?);
    let beside = Path::new(&file.place.text.name).with_file_name(path);
    Ok(if !path.exists() && beside.exists() { beside } else { path.to_owned() })
}
