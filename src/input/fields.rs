//! `[fields]`.

use std::sync::Arc;

use super::initial;
use super::reader::{Reader, suspecting_decimal_comma};
use super::tree::{Entry, Value};
use crate::error::Result;
use crate::formula::{Depends, NodeId};
use crate::grid::{Mesh, Side};
use crate::problem::{Coefficient, Condition, FieldDraft, Problem, Tensor};

const MOST_FIELDS: usize = 1000;

const KEYS: [&str; 8] =
    ["diffusion", "velocity", "advection", "source", "initial", "exact", "scale", "boundary"];

/// Makes the fields' names known to formulas.
pub(super) fn declare(reader: &mut Reader, fields: &Entry) -> Result<()> {
    for (number, field) in fields.entries()?.iter().enumerate() {
        if number == MOST_FIELDS {
            return Err(field
                .key_place
                .error(format!("the problem has more than the limit of {MOST_FIELDS} fields")));
        }
        if field.entries().is_err() && KEYS.contains(&field.name.as_str()) {
            return Err(field
                .key_place
                .error("each field needs a table with its name, such as `[fields.u]`"));
        }
        reader
            .scope
            .declare_field(&field.name, number)
            .map_err(|objection| field.key_place.error(objection))?;
    }
    Ok(())
}

pub(super) fn read(reader: &mut Reader, fields: &Entry, mesh: Arc<Mesh>) -> Result<Problem> {
    let fields =
        fields.entries()?.iter().enumerate().map(|(number, entry)| field(reader, entry, number, &mesh));
    let (drafts, sources): (Vec<_>, Vec<_>) = fields.collect::<Result<_>>()?;
    Problem::from_drafts(mesh, drafts, reader.scope.function(&sources))
}

/// A field and its source.
fn field(reader: &mut Reader, entry: &Entry, number: usize, mesh: &Mesh) -> Result<(FieldDraft, NodeId)> {
    let section = entry.section(&KEYS)?;
    let mut draft = FieldDraft::new(entry.name.clone());
    draft.diffusion = Some(diffusion(reader, section.required("diffusion")?, mesh.dimension)?);
    if let Some(velocity) = section.optional("velocity") {
        let is_lone_component = mesh.dimension == 1 && !matches!(velocity.value, Value::List(_));
        let components = if is_lone_component {
            std::slice::from_ref(velocity)
        } else {
            one_for_each_axis(velocity, mesh.dimension)?
        };
        draft.velocity = coefficients(reader, components, Depends::TIME_AND_POSITION)?;
    }
    draft.scale = section.optional("scale").map(|scale| reader.number(scale)).transpose()?;
    draft.advection = section.choice("advection")?;
    let source = match section.optional("source") {
        Some(source) => reader.expression(source, Depends::ANYTHING)?,
        None => reader.scope.constant(0.0),
    };
    draft.initial = Some(initial::read(reader, section.required("initial")?, &entry.name, mesh)?);
    draft.exact = section
        .optional("exact")
        .map(|exact| reader.function(exact, Depends::TIME_AND_POSITION))
        .transpose()?;
    if let Some(boundary) = section.optional("boundary") {
        let sides = boundary.section(&Side::every().map(Side::name).collect::<Vec<_>>())?;
        for side in Side::every() {
            if let Some(entry) = sides.optional(side.name()) {
                draft.boundaries.push((side, condition(reader, entry, number)?));
            }
        }
    }
    Ok((draft, source))
}

fn one_for_each_axis(entry: &Entry, dimension: usize) -> Result<&[Entry]> {
    let what = format!("a list with one entry for each axis ({dimension} here)");
    Some(entry.list(&what)?)
        .filter(|items| items.len() == dimension)
        .ok_or_else(|| suspecting_decimal_comma(entry, entry.expected(&what)))
}

fn coefficients(reader: &mut Reader, entries: &[Entry], allowed: Depends) -> Result<Vec<Coefficient>> {
    entries
        .iter()
        .map(|entry| reader.expression(entry, allowed).map(|id| reader.scope.coefficient(id)))
        .collect()
}

fn diffusion(reader: &mut Reader, entry: &Entry, dimension: usize) -> Result<Tensor> {
    let mut read = |entries| coefficients(reader, entries, Depends::ALL_BUT_GRADIENTS);
    let is_list = |entry: &Entry| matches!(entry.value, Value::List(_));
    let rows =
        if is_list(entry) { one_for_each_axis(entry, dimension)? } else { std::slice::from_ref(entry) };
    if !rows.iter().any(is_list) {
        let diagonal = read(rows)?;
        return Ok(Tensor::from_fn(dimension, false, |axis, _| diagonal[axis % diagonal.len()].clone()));
    }
    let matrix =
        rows.iter().map(|row| read(one_for_each_axis(row, dimension)?)).collect::<Result<Vec<_>>>()?;
    Ok(Tensor::from_fn(dimension, true, |row, column| matrix[row][column].clone()))
}

/// The condition on one side of field number `field`.
fn condition(reader: &mut Reader, entry: &Entry, field: usize) -> Result<Condition> {
    const KINDS: [&str; 4] = ["value", "derivative", "inflow", "robin"];
    let none =
        || entry.place.error(format!("`{}` needs a `value`, `derivative`, `inflow` or `robin`", entry.path));
    let data = entry.section(&KINDS)?.at_most_one(&KINDS)?.ok_or_else(none)?;
    let mut given = |entry| reader.expression(entry, Depends::TIME_AND_POSITION);
    Ok(match data.name.as_str() {
        "value" => Condition::Value(reader.function(data, Depends::TIME_AND_POSITION)?),
        "derivative" => Condition::derivative(given(data).map(|id| reader.scope.coefficient(id))?),
        "inflow" => {
            let inflow = reader.expression(data, Depends::ALL_BUT_GRADIENTS)?;
            match reader
                .scope
                .affine_parts(inflow, field)
                .map(|parts| parts.map(|id| reader.scope.coefficient(id)))
            {
                Some([rate, slope]) => Condition::Inflow { rate, slope },
                None => Condition::NonlinearInflow(reader.scope.function(&[inflow])),
            }
        }
        _ => {
            let section = data.section(&["a", "b", "g"])?;
            let parts = [
                given(section.required("a")?)?,
                given(section.required("b")?)?,
                given(section.required("g")?)?,
            ];
            match parts.map(|id| reader.scope.coefficient(id)) {
                [a, b, _] if b.is_zero() && !a.is_zero() => {
                    let value = reader.scope.quotient(parts[2], parts[0]);
                    Condition::Value(reader.scope.function(&[value]))
                }
                [a, b, g] => Condition::Robin { a, b, g },
            }
        }
    })
}
