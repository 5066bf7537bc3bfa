//! The `diffusion`, `velocity` and `source` of a field that has no `equation`.

use super::reader::Reader;
use super::tree::{Entry, Section, Value, suspecting_decimal_comma};
use crate::error::{Error, Result};
use crate::formula::{Depends, Kind, NodeId};
use crate::problem::{FieldDraft, NoiseTerm, Tensor};

/// Each seed in a field's equation, with the factor on its noise.
pub(super) type Noise = Vec<(u64, NodeId)>;

/// Reads the diffusion and the velocity of the `field` with this number into its `draft`. Gives its source and its flux.
pub(super) fn read(
    reader: &mut Reader,
    section: &Section<'_>,
    (field, dimension): (usize, usize),
    draft: &mut FieldDraft,
) -> Result<(NodeId, [NodeId; 3])> {
    let or_equation = |mut error: Error| {
        if let Error::Invalid { message, .. } = &mut error {
            message.push_str(", or an `equation`");
        }
        error
    };
    let (matrix, is_matrix) =
        diffusion(reader, section.required("diffusion").map_err(or_equation)?, dimension)?;
    draft.diffusion = Some(Tensor::from_fn(dimension, is_matrix, |row, column| {
        reader.scope.coefficient(matrix[row][column])
    }));
    let velocity = match section.optional("velocity") {
        Some(entry) if dimension == 1 && !matches!(entry.value, Value::List(_)) => {
            std::slice::from_ref(entry)
        }
        Some(entry) => one_for_each_axis(entry, dimension)?,
        None => &[],
    };
    let velocity = expressions(reader, velocity, Depends::TIME_AND_POSITION.with_globals())?;
    draft.velocity = velocity.iter().map(|&component| reader.scope.coefficient(component)).collect();
    let flux = reader.scope.flux_of_terms(field, &matrix, &velocity);
    let Some(entry) = section.optional("source") else { return Ok((reader.scope.constant(0.0), flux)) };
    let root = reader.parts(
        entry,
        Kind::default(),
        Depends { noise: true, ..Depends::ANYTHING.with_globals().with_delta() },
    )?[0];
    let (source, noise) = without_noise(reader, entry, root)?;
    add_noise(reader, draft, noise, 1.0);
    Ok((source, flux))
}

/// The `root` of an `entry` with its deltas spread and without its `noise`, and that noise.
pub(super) fn without_noise(reader: &mut Reader, entry: &Entry, root: NodeId) -> Result<(NodeId, Noise)> {
    let root = reader.scope.spread_deltas(root, None).map_err(|complaint| entry.place.error(complaint))?;
    reader.watch(&entry.place, root)?;
    reader.scope.split_off_noise(root).map_err(|complaint| entry.place.error(complaint))
}

pub(super) fn add_noise(reader: &mut Reader, draft: &mut FieldDraft, noise: Noise, divisor: f64) {
    for (seed, factor) in noise {
        let by = reader.scope.constant(divisor);
        let amplitude = reader.scope.quotient(factor, by);
        draft.noise.push(NoiseTerm { seed, amplitude: reader.scope.function(&[amplitude]) });
    }
}

fn one_for_each_axis(entry: &Entry, dimension: usize) -> Result<&[Entry]> {
    let what = format!("a list with one entry for each axis ({dimension} here)");
    Some(entry.list(&what)?)
        .filter(|items| items.len() == dimension)
        .ok_or_else(|| suspecting_decimal_comma(entry, entry.expected(&what)))
}

fn expressions(reader: &mut Reader, entries: &[Entry], allowed: Depends) -> Result<Vec<NodeId>> {
    entries.iter().map(|entry| reader.expression(entry, allowed)).collect()
}

/// Its rows, and whether it was given as a matrix.
fn diffusion(reader: &mut Reader, entry: &Entry, dimension: usize) -> Result<(Vec<Vec<NodeId>>, bool)> {
    let (allowed, is_list) =
        (Depends::ALL_BUT_GRADIENTS.with_globals(), |entry: &Entry| matches!(entry.value, Value::List(_)));
    let rows =
        if is_list(entry) { one_for_each_axis(entry, dimension)? } else { std::slice::from_ref(entry) };
    if rows.iter().any(is_list) {
        let matrix = rows.iter().map(|row| expressions(reader, one_for_each_axis(row, dimension)?, allowed));
        return Ok((matrix.collect::<Result<_>>()?, true));
    }
    let (diagonal, zero) = (expressions(reader, rows, allowed)?, reader.scope.constant(0.0));
    let row = |axis: usize| {
        (0..dimension)
            .map(|column| if column == axis { diagonal[axis % diagonal.len()] } else { zero })
            .collect()
    };
    Ok(((0..dimension).map(row).collect(), false))
}
