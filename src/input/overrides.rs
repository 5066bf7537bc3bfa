//! Changes to a problem file in the form `dotted.key=value`, or `!dotted.key` to remove one.

use std::sync::Arc;

use toml_edit::{DocumentMut, InlineTable, Item, Key, TableLike};

use super::tree::{Entry, Place, Text, Value};
use crate::error::Result;
use crate::ranks::announce;

/// Keys of one table that exclude each other, so that setting one drops the rest.
const RIVALS: [&[&str]; 8] = [
    &["every", "steps"],
    &["step", "tolerance"],
    &["step", "max_step"],
    &["every", "times"],
    &["value", "derivative", "inflow", "robin"],
    &["nodes", "range"],
    &["nodes", "intervals"],
    &["nodes", "tanh"],
];

/// No key of a problem file has this many parts.
const DEEPEST_KEY: usize = 16;

pub(super) struct Override {
    keys: Vec<String>,
    key_place: Place,
    action: Action,
}

enum Action {
    Set(NewValue),
    Remove,
}

struct NewValue {
    place: Place,
    /// A document `v=...` whose spans point into the value, or `None` for a bare word.
    parsed: Option<Box<toml_edit::Document<String>>>,
}

impl NewValue {
    fn bare_word(&self) -> &str {
        self.place.source().trim()
    }
}

impl Override {
    pub fn parse(text: &str) -> Result<Self> {
        let source =
            Arc::new(Text { name: "--set".to_owned(), contents: text.to_owned(), is_override: true });
        let whole = Place { text: source, span: 0..text.len() };
        let removed = text.strip_prefix('!').filter(|key| !key.contains('='));
        let Some((key, value)) = removed.map(|key| (key, "")).or(text.split_once('=')) else {
            return Err(whole.error("an override has the form KEY=VALUE, such as time.step=1e-3"));
        };
        let key_place = whole.with_span(0..key.len() + usize::from(removed.is_some()));
        let keys: Vec<String> = match Key::parse(key.trim()) {
            Ok(keys) if keys.len() <= DEEPEST_KEY => keys.iter().map(|key| key.get().to_owned()).collect(),
            _ => return Err(key_place.error("this is not a dotted key such as time.step")),
        };
        if removed.is_some() {
            return Ok(Self { keys, key_place, action: Action::Remove });
        }
        let parsed = toml_edit::Document::parse(format!("v={value}")).ok().filter(|toml| toml.len() == 1);
        let value_place = whole.with_span(key.len() + 1..text.len());
        if parsed.is_none() && value.trim_start().starts_with(['[', '{', '"', '\'']) {
            return Err(value_place.error("this is not a TOML value; mind that the shell removes quotes"));
        }
        Ok(Self {
            keys,
            key_place,
            action: Action::Set(NewValue { place: value_place, parsed: parsed.map(Box::new) }),
        })
    }

    pub fn text(&self) -> &str {
        &self.key_place.text.contents
    }

    /// Whether this override drops the key `name` from the table in which it sets its own.
    fn displaces(&self, name: &str) -> bool {
        let own = self.keys[self.keys.len() - 1].as_str();
        let names_are_free =
            self.keys.len() == 2 && ["parameters", "fields"].contains(&self.keys[0].as_str());
        !names_are_free
            && name != own
            && RIVALS.iter().any(|rivals| rivals.contains(&own) && rivals.contains(&name))
    }

    /// Says whether there was such a key.
    fn remove(entry: &mut Entry, keys: &[String]) -> bool {
        let (Value::Table(entries), [name, inner @ ..]) = (&mut entry.value, keys) else { return false };
        let Some(at) = entries.iter().position(|entry| entry.name == *name) else { return false };
        if inner.is_empty() {
            entries.remove(at);
            return true;
        }
        Self::remove(&mut entries[at], inner)
    }

    pub fn apply_to_tree(&self, root: &mut Entry) -> Result<()> {
        let Action::Set(new) = &self.action else {
            if !Self::remove(root, &self.keys) {
                announce!(log::Level::Warn, "the problem has no key `{}` to remove", self.keys.join("."));
            }
            return Ok(());
        };
        let mut entry = root;
        for (depth, name) in self.keys.iter().enumerate() {
            let fresh = entry.child(name, self.key_place.clone(), Value::Table(Vec::new()));
            let Value::Table(entries) = &mut entry.value else {
                return Err(self
                    .key_place
                    .error(format!("`{}` is not a table, so it has no key `{name}`", entry.path)));
            };
            if depth + 1 == self.keys.len() {
                entries.retain(|entry| !self.displaces(&entry.name));
            }
            let at = entries.iter().position(|entry| entry.name == *name).unwrap_or(entries.len());
            if at == entries.len() {
                entries.push(fresh);
            }
            entry = &mut entries[at];
        }
        (entry.place, entry.value) = (new.place.clone(), Value::Text(new.bare_word().to_owned()));
        entry.key_place = self.key_place.clone();
        if let Some(toml) = &new.parsed {
            // The key has at least one byte, so the value starts no earlier than in `v=...`.
            *entry = entry.clone().filled(&toml["v"], new.place.span.start - "v=".len())?;
        }
        Ok(())
    }

    /// Makes the same change to the text, keeping its comments. It has already worked on the tree.
    pub fn apply_to_toml(&self, toml: &mut DocumentMut) {
        let Some((last, parents)) = self.keys.split_last() else { return };
        let mut table: &mut dyn TableLike = toml.as_table_mut();
        for (depth, name) in parents.iter().enumerate() {
            if matches!(self.action, Action::Remove) && !table.contains_key(name) {
                return;
            }
            let fresh = if depth == 0 { toml_edit::table() } else { Item::Value(InlineTable::new().into()) };
            let item = table.entry(name).or_insert(fresh);
            let Some(inner) = item.as_table_like_mut() else { return };
            table = inner;
        }
        let Action::Set(new) = &self.action else { return drop(table.remove(last)) };
        for rival in RIVALS.iter().copied().flatten().filter(|rival| self.displaces(rival)) {
            table.remove(rival);
        }
        let parsed = new.parsed.clone().and_then(|toml| toml.into_mut().remove("v")?.into_value().ok());
        let mut value = parsed.unwrap_or_else(|| new.bare_word().into());
        value.decor_mut().clear();
        match table.get_mut(last) {
            Some(item) => *item = Item::Value(value),
            None => drop(table.insert(last, Item::Value(value))),
        }
    }
}
