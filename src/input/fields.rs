//! `[fields]`.

use std::sync::Arc;

use super::reader::Reader;
use super::tree::Entry;
use crate::error::Result;
use crate::formula::{Depends, NodeId};
use crate::grid::{Mesh, Side};
use crate::problem::{Condition, FieldDraft, Problem};

const MOST_FIELDS: usize = 1000;

const KEYS: [&str; 5] = ["diffusion", "source", "initial", "exact", "boundary"];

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
    let fields = fields.entries()?.iter().map(|entry| field(reader, entry));
    let (drafts, sources): (Vec<_>, Vec<_>) = fields.collect::<Result<_>>()?;
    Problem::from_drafts(mesh, drafts, reader.scope.function(&sources))
}

/// A field and its source.
fn field(reader: &mut Reader, entry: &Entry) -> Result<(FieldDraft, NodeId)> {
    let section = entry.section(&KEYS)?;
    let mut draft = FieldDraft::new(entry.name.clone());
    draft.diffusion = Some(reader.number(section.required("diffusion")?)?);
    let source = match section.optional("source") {
        Some(source) => reader.expression(source, Depends::ANYTHING)?,
        None => reader.scope.constant(0.0),
    };
    draft.initial = Some(reader.function(section.required("initial")?, Depends::TIME_AND_POSITION)?);
    draft.exact = section
        .optional("exact")
        .map(|exact| reader.function(exact, Depends::TIME_AND_POSITION))
        .transpose()?;
    if let Some(boundary) = section.optional("boundary") {
        let sides = boundary.section(&Side::every().map(Side::name).collect::<Vec<_>>())?;
        for side in Side::every() {
            if let Some(entry) = sides.optional(side.name()) {
                draft.boundaries.push((side, condition(reader, entry)?));
            }
        }
    }
    Ok((draft, source))
}

fn condition(reader: &mut Reader, entry: &Entry) -> Result<Condition> {
    let value = entry.section(&["value"])?.required("value")?;
    Ok(Condition::Value(reader.function(value, Depends::TIME_AND_POSITION)?))
}
