//! A problem file and its overrides as one tree.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::overrides::Override;
use super::syntax_hints;
use super::tree::{Entry, Place, Text, Value};
use crate::error::{Location, Result};
use crate::problem::Origin;

pub(super) struct Document {
    root: Entry,
    overrides: Vec<Override>,
    is_file: bool,
}

impl Document {
    pub fn parse(name: &str, contents: String, overrides: &[&str]) -> Result<Self> {
        let text = Arc::new(Text { name: name.to_owned(), contents, is_override: false });
        let place = Place { text: text.clone(), span: 0..0 };
        let toml = toml_edit::Document::parse(text.contents.as_str()).map_err(|error| {
            syntax_hints::explain(&error, &place.with_span(error.span().unwrap_or_default()))
        })?;
        let (name, path, value) = (String::new(), String::new(), Value::Table(Vec::new()));
        let mut root =
            Entry { name, path, key_place: place.clone(), place, value }.filled(toml.as_item(), 0)?;

        let overrides = overrides.iter().map(|text| Override::parse(text)).collect::<Result<Vec<_>>>()?;
        overrides.iter().try_for_each(|change| change.apply_to_tree(&mut root))?;
        Ok(Self { root, overrides, is_file: true })
    }

    /// The texts that a program has given, under the keys that they would have in a file.
    pub fn of_program(root: Entry) -> Self {
        Self { root, overrides: Vec::new(), is_file: false }
    }

    pub fn name(&self) -> &str {
        &self.root.place.text.name
    }

    pub fn root(&self) -> &Entry {
        &self.root
    }
}

impl Origin for Document {
    fn is_file(&self) -> bool {
        self.is_file
    }

    fn effective_text(&self) -> String {
        let contents = &self.root.place.text.contents;
        let Ok(mut toml) = contents.parse::<toml_edit::DocumentMut>() else { return contents.clone() };
        self.overrides.iter().for_each(|change| change.apply_to_toml(&mut toml));
        toml.to_string()
    }

    fn definition(&self) -> Vec<(String, String)> {
        let mut leaves = Vec::new();
        let sections = [
            self.root.get("grid"),
            self.root.get("fields"),
            self.root.get("scalars"),
            self.root.get("results"),
            self.root.get("output").and_then(|output| output.get("fields")),
            self.root.get("time").and_then(|time| time.get("stop")),
        ];
        sections.into_iter().flatten().for_each(|section| collect_leaves(section, &mut leaves));
        // A parameter that only sets the end or the output may change.
        let (mut parameters, mut used) = (Vec::new(), HashSet::new());
        self.root.get("parameters").into_iter().for_each(|section| collect_leaves(section, &mut parameters));
        let parameters: HashMap<String, String> = parameters.into_iter().collect();
        let mut at = 0;
        while let Some((_, text)) = leaves.get(at) {
            let names = text
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .map(|name| format!("parameters.{name}"));
            let fresh =
                names.filter_map(|key| parameters.get_key_value(&key)).filter(|(key, _)| used.insert(*key));
            let fresh: Vec<_> = fresh.map(|(key, text)| (key.clone(), text.clone())).collect();
            leaves.extend(fresh);
            at += 1;
        }
        leaves
    }

    fn overrides(&self) -> Vec<String> {
        self.overrides.iter().map(|change| change.text().to_owned()).collect()
    }

    fn location_of(&self, key: &str) -> Option<Location> {
        let mut entry = &self.root;
        for name in key.split('.') {
            match entry.get(name) {
                Some(child) => entry = child,
                None => break,
            }
        }
        let is_table = matches!(entry.value, Value::Table(_));
        // What a program has not given as text has no place.
        (self.is_file || !is_table).then(|| if is_table { &entry.key_place } else { &entry.place }.location())
    }
}

/// Adds the key and the text of each value under `entry`, but for exact solutions, which shape nothing.
fn collect_leaves(entry: &Entry, leaves: &mut Vec<(String, String)>) {
    match &entry.value {
        Value::Table(entries) => entries.iter().for_each(|entry| collect_leaves(entry, leaves)),
        _ if entry.name == "exact" && entry.path.starts_with("fields.") => {}
        value => leaves.push((entry.path.clone(), plain_text(value))),
    }
}

fn plain_text(value: &Value) -> String {
    match value {
        Value::Number(number) => number.to_string(),
        Value::Bool(flag) => flag.to_string(),
        Value::Text(text) => text.clone(),
        Value::Date => String::new(),
        Value::List(items) | Value::Table(items) => {
            format!("[{}]", items.iter().map(|item| plain_text(&item.value)).collect::<Vec<_>>().join(", "))
        }
    }
}
