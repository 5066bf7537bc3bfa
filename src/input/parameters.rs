//! `[parameters]`: named formulas, which may refer to each other in any order.

use std::collections::HashMap;
use std::ops::Range;

use super::reader::{Reader, formula_error, place_within};
use super::tree::{Entry, Value};
use crate::error::Result;
use crate::formula::Syntax;
use crate::text::{abridged, nearest};

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Untouched,
    Waiting,
    Defined,
}

pub(super) fn define(reader: &mut Reader, section: Option<&Entry>) -> Result<()> {
    let entries = section.map_or(Ok(&[][..]), Entry::entries)?;
    for entry in entries {
        reader.scope.declare_parameter(&entry.name).map_err(|objection| entry.key_place.error(objection))?;
    }
    let mut references = references(entries)?;
    let mut progress = vec![Progress::Untouched; entries.len()];

    // Depth first with a stack of its own, since a chain of parameters can be as long as the file.
    for first in 0..entries.len() {
        let mut chain = vec![first];
        while let Some(&current) = chain.last().filter(|_| progress[first] != Progress::Defined) {
            progress[current] = Progress::Waiting;
            let Some((needed, span)) = references[current].pop() else {
                let value = reader.quantity(&entries[current])?;
                reader.scope.define_parameter(&entries[current].name, value);
                progress[current] = Progress::Defined;
                chain.pop();
                continue;
            };
            match progress[needed] {
                Progress::Untouched => chain.push(needed),
                Progress::Defined => {}
                Progress::Waiting => {
                    let circle = chain.iter().skip_while(|&&at| at != needed).chain([&needed]);
                    let circle = circle.map(|&at| entries[at].name.as_str()).collect::<Vec<_>>().join(" -> ");
                    let message = format!("the parameters are circular: {}", abridged(&circle));
                    return Err(place_within(&entries[current], span).error(message));
                }
            }
        }
    }
    Ok(())
}

/// A parameter's number and where a formula names it.
type Reference = (usize, Range<usize>);

/// For each parameter, the others that it names.
fn references(entries: &[Entry]) -> Result<Vec<Vec<Reference>>> {
    let numbers: HashMap<&str, usize> =
        entries.iter().enumerate().map(|(at, entry)| (entry.name.as_str(), at)).collect();
    let of_entry = |entry: &Entry| {
        let Value::Text(text) = &entry.value else { return Ok(Vec::new()) };
        let syntax = Syntax::parse(text).map_err(|fault| formula_error(entry, fault))?;
        Ok(syntax.names().filter_map(|(name, span)| Some((*numbers.get(name)?, span))).collect())
    };
    entries.iter().map(of_entry).collect()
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
