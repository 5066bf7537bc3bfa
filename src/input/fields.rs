//! `[fields]`.

use std::sync::Arc;

use super::initial;
use super::reader::Reader;
use super::tree::{Entry, Section, Value, suspecting_decimal_comma};
use crate::error::{Error, Result};
use crate::formula::{Depends, NodeId, Reading, Sorted, Stated};
use crate::grid::{Mesh, Side};
use crate::problem::{
    Coefficient, Condition, FieldDraft, General, Initial, NoiseTerm, Problem, Reach, Roster, Tensor,
};

const MOST_FIELDS: usize = 1000;

const KEYS: [&str; 9] =
    ["equation", "diffusion", "velocity", "advection", "source", "initial", "exact", "scale", "boundary"];

/// Each seed in a field's equation, with the factor on its noise.
type Noise = Vec<(u64, NodeId)>;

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

/// What a velocity or the data of a side may vary with.
const GIVEN: Depends = Depends::TIME_AND_POSITION.with_globals();

pub(super) fn read(reader: &mut Reader, fields: &Entry, mesh: Arc<Mesh>) -> Result<Problem> {
    let entries = fields.entries()?;
    let sections = entries.iter().map(|entry| entry.section(&KEYS)).collect::<Result<Vec<_>>>()?;
    let mut drafts: Vec<FieldDraft> =
        entries.iter().map(|entry| FieldDraft::new(entry.name.clone())).collect();
    let mut given = Vec::new();
    for (section, draft) in sections.iter().zip(&mut drafts) {
        ["diffusion", "velocity", "source"]
            .into_iter()
            .try_for_each(|term| section.at_most_one(&["equation", term]).map(drop))?;
        draft.advection = section.choice("advection")?;
        let kinds_on = |side: Side| {
            let sides = section.optional("boundary")?;
            let condition = sides.get(side.name()).or(sides.get(Side::All.name()))?;
            Some(["inflow", "value"].map(|kind| condition.get(kind).is_some()))
        };
        given.push(section.optional("equation").map(|equation| (equation, stated(&mesh, kinds_on))));
    }
    let (sorted, general) = equations(reader, &given, &mesh, &mut drafts)?;
    let mut sources = Vec::new();
    for (number, ((section, draft), sorted)) in sections.iter().zip(&mut drafts).zip(sorted).enumerate() {
        let (source, divisor, capacity) = match sorted {
            Some(Sorted { source, divisor, capacity, .. }) => (source, divisor, capacity),
            None => (terms(reader, section, mesh.dimension, draft)?, 1.0, None),
        };
        data(reader, section, &mesh, draft)?;
        if let (Some(capacity), Some(entry), Some(Initial::Function(_))) =
            (capacity, section.optional("initial"), &draft.initial)
        {
            let initial = reader
                .within(Reach::AtStart, |reader| reader.expression(entry, Depends::TIME_AND_POSITION))?;
            let stored = reader.scope.product(capacity, initial);
            draft.initial_storage = Some([stored, capacity].map(|id| reader.scope.function(&[id])));
        }
        if let Some(boundary) = section.optional("boundary") {
            let known = reader.scope.sides.clone();
            let sides = boundary.section(&known.iter().map(|side| side.name()).collect::<Vec<_>>())?;
            for (side, entry) in
                known.into_iter().filter_map(|side| Some((side, sides.optional(side.name())?)))
            {
                let reach = Reach::Side { field: number, stated_for: side };
                draft
                    .boundaries
                    .push((side, reader.within(reach, |reader| condition(reader, entry, number, divisor))?));
            }
        }
        sources.push(source);
    }
    let roster = Roster::new(drafts.iter().map(|draft| draft.name.clone()).collect(), &mesh);
    Problem::from_drafts(mesh, drafts, reader.scope.function(&sources), general, roster)
}

/// Reads the equation of each field that has one into its draft.
pub(super) fn equations(
    reader: &mut Reader,
    equations: &[Option<(&Entry, Stated)>],
    mesh: &Mesh,
    drafts: &mut [FieldDraft],
) -> Result<(Vec<Option<Sorted>>, General)> {
    let names: Vec<String> = drafts.iter().map(|draft| draft.name.clone()).collect();
    let (mut roots, mut noises) = (Vec::new(), Vec::new());
    for (name, equation) in names.iter().zip(equations) {
        let read = |(entry, _)| {
            let root =
                reader.equation(entry, Depends { noise: true, ..Depends::WITH_OPERATORS.with_globals() })?;
            split_off_noise(reader, entry, root)
        };
        let (root, noise) = equation.map(read).transpose()?.unzip();
        roots.push((name.as_str(), root));
        noises.push(noise);
    }
    let (mut reading, mut sorted) = (Reading::new(&mut reader.scope, mesh, &roots), Vec::new());
    for (number, (equation, draft)) in equations.iter().zip(&mut *drafts).enumerate() {
        let (name, root) = roots[number];
        let read = |(root, (entry, stated)): (NodeId, (&Entry, Stated))| {
            let refuse = |complaint| entry.place.error(format!("the equation of `{name}` {complaint}"));
            reading.read(number, root, stated, draft).map_err(refuse)
        };
        sorted.push(root.zip(*equation).map(read).transpose()?);
    }
    let general = reading.finish();
    for ((draft, sorted), noise) in drafts.iter_mut().zip(&sorted).zip(noises) {
        if let Some((sorted, noise)) = sorted.as_ref().zip(noise) {
            add_noise(reader, draft, noise, sorted.sign * sorted.divisor);
        }
    }
    Ok((sorted, general))
}

/// The `root` of an `entry` without its `noise`, and that noise.
fn split_off_noise(reader: &mut Reader, entry: &Entry, root: NodeId) -> Result<(NodeId, Noise)> {
    reader.scope.split_off_noise(root).map_err(|complaint| entry.place.error(complaint))
}

fn add_noise(reader: &mut Reader, draft: &mut FieldDraft, noise: Noise, divisor: f64) {
    for (seed, factor) in noise {
        let by = reader.scope.constant(divisor);
        let amplitude = reader.scope.quotient(factor, by);
        draft.noise.push(NoiseTerm { seed, amplitude: reader.scope.function(&[amplitude]) });
    }
}

/// `kinds_on` says whether a field's condition on a side, if it has one, is an inflow, and whether it is a value.
pub(super) fn stated(mesh: &Mesh, kinds_on: impl Fn(Side) -> Option<[bool; 2]>) -> Stated {
    let mut stated = Stated::default();
    for side in Side::standard().chain(mesh.sides()) {
        let Some([is_inflow, is_value]) = kinds_on(side) else { continue };
        stated.has_inflow |= is_inflow;
        if let Some((axis, is_upper)) = mesh.face_of(side) {
            stated.is_fed[axis][usize::from(is_upper)] |= is_inflow || is_value;
        }
    }
    stated
}

/// Reads the diffusion and the velocity of a field that has no `equation`, and gives its source.
fn terms(
    reader: &mut Reader,
    section: &Section<'_>,
    dimension: usize,
    draft: &mut FieldDraft,
) -> Result<NodeId> {
    let or_equation = |mut error: Error| {
        if let Error::Invalid { message, .. } = &mut error {
            message.push_str(", or an `equation`");
        }
        error
    };
    draft.diffusion =
        Some(diffusion(reader, section.required("diffusion").map_err(or_equation)?, dimension)?);
    if let Some(velocity) = section.optional("velocity") {
        let is_lone_component = dimension == 1 && !matches!(velocity.value, Value::List(_));
        let components = if is_lone_component {
            std::slice::from_ref(velocity)
        } else {
            one_for_each_axis(velocity, dimension)?
        };
        draft.velocity = coefficients(reader, components, GIVEN)?;
    }
    match section.optional("source") {
        Some(source) => {
            let root =
                reader.expression(source, Depends { noise: true, ..Depends::ANYTHING.with_globals() })?;
            let (source, noise) = split_off_noise(reader, source, root)?;
            add_noise(reader, draft, noise, 1.0);
            Ok(source)
        }
        None => Ok(reader.scope.constant(0.0)),
    }
}

/// Reads what a field has besides its equation and its sides. One without a time derivative needs no `initial`.
fn data(reader: &mut Reader, section: &Section<'_>, mesh: &Mesh, draft: &mut FieldDraft) -> Result<()> {
    draft.scale = section.optional("scale").map(|scale| reader.number(scale)).transpose()?;
    let initial = if draft.equation.is_some() {
        section.optional("initial")
    } else {
        Some(section.required("initial")?)
    };
    let read =
        |entry| reader.within(Reach::AtStart, |reader| initial::read(reader, entry, &draft.name, mesh));
    draft.initial = initial.map(read).transpose()?;
    draft.exact = section
        .optional("exact")
        .map(|exact| reader.function(exact, Depends::TIME_AND_POSITION))
        .transpose()?;
    Ok(())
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
    let mut read = |entries| coefficients(reader, entries, Depends::ALL_BUT_GRADIENTS.with_globals());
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

/// The condition on one side of field number `field`, whose equation was divided by `divisor`.
fn condition(reader: &mut Reader, entry: &Entry, field: usize, divisor: f64) -> Result<Condition> {
    const KINDS: [&str; 4] = ["value", "derivative", "inflow", "robin"];
    let none =
        || entry.place.error(format!("`{}` needs a `value`, `derivative`, `inflow` or `robin`", entry.path));
    let data = entry.section(&KINDS)?.at_most_one(&KINDS)?.ok_or_else(none)?;
    let mut given = |entry| reader.expression(entry, GIVEN);
    Ok(match data.name.as_str() {
        "value" => Condition::Value(reader.function(data, GIVEN)?),
        "derivative" => Condition::derivative(given(data).map(|id| reader.scope.coefficient(id))?),
        "inflow" => {
            let (inflow, by) = (
                reader.expression(data, Depends::ALL_BUT_GRADIENTS.with_globals())?,
                reader.scope.constant(divisor),
            );
            let inflow = if divisor == 1.0 { inflow } else { reader.scope.quotient(inflow, by) };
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
