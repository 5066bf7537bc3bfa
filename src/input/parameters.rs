//! `[parameters]`: named formulas, which may refer to each other in any order.

use std::collections::HashMap;
use std::ops::Range;

use super::reader::{Reader, formula_error, place_within};
use super::tree::{Entry, Value};
use crate::error::Result;
use crate::formula::{Depends, Quantity, Syntax};
use crate::text::{abridged, nearest};

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Untouched,
    Waiting,
    Sorted,
}

/// A parameter's number and where a formula names it.
type Reference = (usize, Range<usize>);

pub(super) struct Parameters<'a> {
    entries: &'a [Entry],
    /// Each comes after those that it names.
    order: Vec<usize>,
    /// For each, whether it calls a table or a map, itself or through others.
    reads_data: Vec<bool>,
}

impl<'a> Parameters<'a> {
    pub fn declare(reader: &mut Reader, section: Option<&'a Entry>) -> Result<Self> {
        let entries = section.map_or(Ok(&[][..]), Entry::entries)?;
        for entry in entries {
            reader
                .scope
                .declare_parameter(&entry.name)
                .map_err(|objection| entry.key_place.error(objection))?;
        }
        let numbers: HashMap<&str, usize> =
            entries.iter().enumerate().map(|(at, entry)| (entry.name.as_str(), at)).collect();
        let of_entry = |entry: &Entry| references_of(reader, entry, &numbers);
        let (references, mut reads_data): (Vec<Vec<Reference>>, Vec<bool>) =
            entries.iter().map(of_entry).collect::<Result<_>>()?;
        let order = sorted(entries, references.clone(), "parameters")?;
        for &at in &order {
            reads_data[at] |= references[at].iter().any(|(needed, _)| reads_data[*needed]);
        }
        Ok(Self { entries, order, reads_data })
    }

    pub fn define_those_without_data(&self, reader: &mut Reader) -> Result<()> {
        self.define(reader, false)
    }

    pub fn define_the_rest(self, reader: &mut Reader) -> Result<()> {
        self.define(reader, true)
    }

    fn define(&self, reader: &mut Reader, reads_data: bool) -> Result<()> {
        for entry in
            self.order.iter().filter(|&&at| self.reads_data[at] == reads_data).map(|&at| &self.entries[at])
        {
            let mut value = reader.quantity(entry, Depends::EVERYTHING)?;
            if reader.leaves.contains(&entry.name) {
                value = reader
                    .scope
                    .leaf(&entry.name, value)
                    .map_err(|objection| entry.place.error(objection))?;
            }
            reader.scope.define_parameter(&entry.name, value);
        }
        Ok(())
    }
}

/// Defines the results and the fields to store, and gives the value of each. One may have the name of a parameter, which
/// then keeps its meaning in formulas.
pub(super) fn define_results(reader: &mut Reader, entries: &[Entry]) -> Result<Vec<Quantity>> {
    let mut numbers = HashMap::new();
    for (at, entry) in entries.iter().enumerate() {
        let is_new =
            reader.scope.declare_result(&entry.name).map_err(|objection| entry.key_place.error(objection))?;
        numbers.extend(is_new.then_some((entry.name.as_str(), at)));
    }
    let references =
        entries.iter().map(|entry| Ok(references_of(reader, entry, &numbers)?.0)).collect::<Result<_>>()?;
    let mut values = vec![None; entries.len()];
    for at in sorted(entries, references, "results")? {
        let value = reader.quantity(&entries[at], Depends::EVERYTHING)?;
        if numbers.get(entries[at].name.as_str()) == Some(&at) {
            reader.scope.define_parameter(&entries[at].name, value);
        }
        values[at] = Some(value);
    }
    Ok(values.into_iter().flatten().collect())
}

/// Those that an `entry` names among the ones with these `numbers`, and whether it calls a table or a map.
fn references_of(
    reader: &Reader,
    entry: &Entry,
    numbers: &HashMap<&str, usize>,
) -> Result<(Vec<Reference>, bool)> {
    let (mut references, mut reads_data, mut pending) = (Vec::new(), false, vec![entry]);
    while let Some(item) = pending.pop() {
        match &item.value {
            Value::List(items) => pending.extend(items),
            Value::Text(text) => {
                let syntax = Syntax::parse(text, &reader.scope.vocabulary)
                    .map_err(|fault| formula_error(item, fault))?;
                references
                    .extend(syntax.names().filter_map(|(name, span)| Some((*numbers.get(name)?, span))));
                reads_data |= syntax.data_calls().next().is_some();
            }
            _ => {}
        }
    }
    Ok((references, reads_data))
}

/// Depth first with a stack of its own, since a chain of parameters can be as long as the file.
fn sorted(entries: &[Entry], mut references: Vec<Vec<Reference>>, kind: &str) -> Result<Vec<usize>> {
    let (mut progress, mut order) = (vec![Progress::Untouched; entries.len()], Vec::new());
    for first in 0..entries.len() {
        let mut chain = vec![first];
        while let Some(&current) = chain.last().filter(|_| progress[first] != Progress::Sorted) {
            progress[current] = Progress::Waiting;
            let Some((needed, span)) = references[current].pop() else {
                progress[current] = Progress::Sorted;
                order.extend(chain.pop());
                continue;
            };
            match progress[needed] {
                Progress::Untouched => chain.push(needed),
                Progress::Sorted => {}
                Progress::Waiting => {
                    let circle = chain.iter().skip_while(|&&at| at != needed).chain([&needed]);
                    let circle = circle.map(|&at| entries[at].name.as_str()).collect::<Vec<_>>().join(" -> ");
                    let message = format!("the {kind} are circular: {}", abridged(&circle));
                    return Err(place_within(&entries[current], span).error(message));
                }
            }
        }
    }
    Ok(order)
}

/// Refuses an override that adds a parameter which nothing uses: a slip that would silently change nothing.
pub(super) fn refuse_idle_overrides(reader: &Reader, section: Option<&Entry>) -> Result<()> {
    let entries = section.map_or(Ok(&[][..]), Entry::entries)?;
    let is_idle =
        |entry: &&Entry| entry.key_place.text.is_override && !reader.used_names.contains(&entry.name);
    let Some(idle) = entries.iter().find(is_idle) else { return Ok(()) };
    let others: Vec<&str> =
        entries.iter().filter(|entry| !is_idle(entry)).map(|entry| entry.name.as_str()).collect();
    let hint = nearest(&idle.name, &others).map_or(String::new(), |name| format!("; did you mean `{name}`?"));
    Err(idle.key_place.error(format!(
        "the file has no parameter `{}`, and no formula uses one{hint}",
        abridged(&idle.name)
    )))
}
