//! A problem file and its overrides as one tree.

use std::sync::Arc;

use super::overrides::Override;
use super::syntax_hints;
use super::tree::{Entry, Place, Text, Value};
use crate::error::{Location, Result};
use crate::problem::Origin;

pub(super) struct Document {
    root: Entry,
    overrides: Vec<Override>,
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
        Ok(Self { root, overrides })
    }

    pub fn name(&self) -> &str {
        &self.root.place.text.name
    }

    pub fn root(&self) -> &Entry {
        &self.root
    }
}

impl Origin for Document {
    fn effective_text(&self) -> String {
        let contents = &self.root.place.text.contents;
        let Ok(mut toml) = contents.parse::<toml_edit::DocumentMut>() else { return contents.clone() };
        self.overrides.iter().for_each(|change| change.apply_to_toml(&mut toml));
        toml.to_string()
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
        Some(if is_table { entry.key_place.location() } else { entry.place.location() })
    }
}
