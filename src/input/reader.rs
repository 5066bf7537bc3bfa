//! Reads values that may be numbers or formulas.

use std::collections::HashSet;

use super::data;
use super::tree::{Entry, Place, Value, suspecting_decimal_comma};
use crate::error::{Error, Result};
use crate::formula::{DataCall, Depends, FormulaError, Kind, NodeId, Quantity, Scope, Syntax};
use crate::problem::Reach;
use crate::text::Short;

pub(super) struct Reader {
    pub scope: Scope,
    /// The names that some formula has referred to.
    pub used_names: HashSet<String>,
    pub unread_data: Vec<Entry>,
    /// The ends of each axis, once they are known.
    pub extent: Vec<data::Span>,
    /// The calls of data so far: the number of those, a node that makes the call, and where it counts.
    pub calls: Vec<(usize, NodeId, Reach)>,
    /// Each formula of the problem itself that reads a global.
    pub uses_of_globals: Vec<(NodeId, Place)>,
    /// The parameters that stay leaves of the graph. Any other is folded into it as a constant.
    pub leaves: Vec<String>,
    /// Where the next formula counts.
    reach: Reach,
}

impl Reader {
    pub fn new(dimension: usize) -> Self {
        Self {
            scope: Scope::new(dimension),
            used_names: HashSet::new(),
            unread_data: Vec::new(),
            extent: Vec::new(),
            calls: Vec::new(),
            uses_of_globals: Vec::new(),
            leaves: Vec::new(),
            reach: Reach::default(),
        }
    }

    /// Lets `read` take formulas that count only within `reach`.
    pub fn within<T>(&mut self, reach: Reach, read: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.reach, reach);
        let result = read(self);
        self.reach = outer;
        result
    }

    /// A real number or a formula for one, which varies only with `allowed`.
    pub fn expression(&mut self, entry: &Entry, allowed: Depends) -> Result<NodeId> {
        if !matches!(entry.value, Value::Number(_) | Value::Text(_)) {
            return Err(entry.expected("a number or a formula"));
        }
        let id = self.parts(entry, Kind::default(), allowed)?[0];
        self.watch(&entry.place, id)
    }

    /// The real parts of a quantity of some `kind`. They are yet to be [watched](Self::watch).
    pub fn parts(&mut self, entry: &Entry, kind: Kind, allowed: Depends) -> Result<Vec<NodeId>> {
        let quantity = self.quantity(entry, allowed)?;
        self.split(entry, &format!("`{}`", entry.path), quantity, kind)
    }

    /// Those of the `quantity` that an `entry` gives, which messages call `what`.
    pub fn split(
        &mut self,
        entry: &Entry,
        what: &str,
        quantity: Quantity,
        kind: Kind,
    ) -> Result<Vec<NodeId>> {
        let parts = self
            .scope
            .parts_of(quantity, kind)
            .map_err(|complaint| entry.place.error(format!("{what} {complaint}")))?;
        parts.into_iter().map(|id| self.finite(entry, id)).collect()
    }

    /// A number, a formula, or a list of those for a vector or a tensor.
    pub fn quantity(&mut self, entry: &Entry, allowed: Depends) -> Result<Quantity> {
        let quantity = match &entry.value {
            Value::Number(number) => self.scope.constant(*number).into(),
            Value::Text(text) => {
                let syntax = self.noted(entry, Syntax::parse(text, &self.scope.vocabulary))?;
                let lowered = self.scope.lower(&syntax, &format!("`{}`", entry.path), allowed);
                lowered.map_err(|fault| formula_error(entry, fault))?
            }
            Value::List(items) => {
                let items =
                    items.iter().map(|item| self.quantity(item, allowed)).collect::<Result<Vec<_>>>()?;
                self.scope
                    .list(&items)
                    .map_err(|complaint| suspecting_decimal_comma(entry, entry.place.error(complaint)))?
            }
            _ => return Err(entry.expected("a number or a formula")),
        };
        quantity.node().map_or(Ok(quantity), |id| self.finite(entry, id).map(|_| quantity))
    }

    /// The right side of an equation less its left.
    pub fn equation(&mut self, entry: &Entry, allowed: Depends) -> Result<Quantity> {
        let syntax = self.noted(entry, Syntax::parse_equation(entry.text()?, &self.scope.vocabulary))?;
        self.scope.lower(&syntax, "an equation", allowed).map_err(|fault| formula_error(entry, fault))
    }

    /// Notes the globals and the calls of data in a `root` that stands at some `place`, and gives it back.
    pub fn watch(&mut self, place: &Place, root: NodeId) -> Result<NodeId> {
        self.uses_of_globals.extend(self.scope.reads_globals(root).then(|| (root, place.clone())));
        self.watch_calls(root).map(|()| root).map_err(|complaint| place.error(complaint))
    }

    /// The same for the calls in a result that read only what a state has.
    pub fn watch_plain_calls(&mut self, root: NodeId) {
        let mut calls = self.scope.watched_calls(root).unwrap_or_default();
        calls.retain(|&(_, call)| !self.scope.reads_globals(call));
        self.calls.extend(calls.into_iter().map(|(data, call)| (data, call, self.reach)));
    }

    pub fn watch_calls(&mut self, root: NodeId) -> Result<(), String> {
        let calls = self.scope.watched_calls(root)?;
        self.calls.extend(calls.into_iter().map(|(data, call)| (data, call, self.reach)));
        Ok(())
    }

    fn noted<'a>(&mut self, entry: &Entry, parsed: Result<Syntax<'a>, FormulaError>) -> Result<Syntax<'a>> {
        let syntax = parsed.map_err(|fault| formula_error(entry, fault))?;
        self.used_names.extend(syntax.names().map(|(name, _)| name.to_owned()));
        syntax.data_calls().try_for_each(|call| self.load(call))?;
        Ok(syntax)
    }

    /// Reads the data that `call` needs, unless that is done.
    fn load(&mut self, call: DataCall<'_>) -> Result<()> {
        let Some(at) = self.unread_data.iter().position(|entry| entry.name == call.name) else {
            return Ok(());
        };
        let (entry, extent) = (self.unread_data.remove(at), self.extent.clone());
        let data = data::read(self, &entry, call, &extent)?;
        self.scope.define_data(data);
        Ok(())
    }

    fn finite(&self, entry: &Entry, id: NodeId) -> Result<NodeId> {
        self.scope.value_of(id).map_or(Ok(id), |value| require_finite(entry, value).map(|_| id))
    }

    /// A number or a constant formula.
    pub fn number(&mut self, entry: &Entry) -> Result<f64> {
        if let Value::Number(number) = entry.value {
            return require_finite(entry, number);
        }
        let id = self.expression(entry, Depends::NOTHING)?;
        self.scope.value_of(id).ok_or_else(|| {
            entry.place.error(format!("`{}` reads a table or a map beyond its range", entry.path))
        })
    }

    pub fn count(&mut self, entry: &Entry) -> Result<usize> {
        let number = self.number(entry)?;
        // A formula such as `0.3/0.1` misses a whole number by round-off.
        if number < 0.0 || (number - number.round()).abs() > 1e-12 * number {
            return Err(entry.place.error(format!(
                "`{}` must be a positive whole number, not {}",
                entry.path,
                Short(number)
            )));
        }
        Ok(number.round() as usize)
    }

    pub fn numbers(&mut self, entry: &Entry) -> Result<Vec<f64>> {
        entry.list("a list of numbers")?.iter().map(|item| self.number(item)).collect()
    }
}

impl data::Constants for Reader {
    fn count(&mut self, entry: &Entry) -> Result<usize> {
        Reader::count(self, entry)
    }

    fn number(&mut self, entry: &Entry) -> Result<f64> {
        Self::number(self, entry)
    }

    fn numbers(&mut self, entry: &Entry) -> Result<Vec<f64>> {
        Reader::numbers(self, entry)
    }
}

fn require_finite(entry: &Entry, value: f64) -> Result<f64> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(entry.place.error(format!("`{}` is not finite: it is {value}", entry.path)))
    }
}

/// Where the bytes `span` of a formula stand in the file. Escapes leave only the whole string to point at.
pub(super) fn place_within(entry: &Entry, span: std::ops::Range<usize>) -> Place {
    let text = entry.text().unwrap_or_default();
    match entry.place.source().find(text).filter(|_| !text.is_empty()) {
        Some(at) => entry
            .place
            .with_span(entry.place.span.start + at + span.start..entry.place.span.start + at + span.end),
        None => entry.place.clone(),
    }
}

pub(super) fn formula_error(entry: &Entry, fault: FormulaError) -> Error {
    place_within(entry, fault.span).error(fault.message)
}
