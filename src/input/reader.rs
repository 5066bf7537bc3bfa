//! Reads values that may be numbers or formulas.

use std::collections::HashSet;

use super::data;
use super::tree::{Entry, Place, Value};
use crate::error::{Error, Result};
use crate::formula::{DataCall, Depends, FormulaError, NodeId, Quantity, Scope, Syntax};
use crate::problem::{Reach, SharedFunction};
use crate::text::Short;

pub(super) struct Reader {
    pub scope: Scope,
    /// The names that some formula has referred to.
    pub used_names: HashSet<String>,
    pub unread_data: Vec<Entry>,
    /// The ends of each axis, once they are known.
    pub extent: Vec<[f64; 2]>,
    /// The calls of data so far, and where the next formula counts.
    pub readers: Vec<(SharedFunction, Reach)>,
    pub closure_calls: Vec<(String, SharedFunction)>,
    /// The parameters that stay leaves of the graph. Any other is folded into it as a constant.
    pub leaves: Vec<String>,
    reach: Reach,
}

impl Reader {
    pub fn new(dimension: usize) -> Self {
        Self {
            scope: Scope::new(dimension),
            used_names: HashSet::new(),
            unread_data: Vec::new(),
            extent: Vec::new(),
            readers: Vec::new(),
            closure_calls: Vec::new(),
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

    /// A number or a formula that varies only with `allowed`.
    pub fn expression(&mut self, entry: &Entry, allowed: Depends) -> Result<NodeId> {
        let id = match &entry.value {
            Value::Number(number) => self.scope.constant(*number),
            Value::Text(text) => {
                let syntax = self.noted(entry, Syntax::parse(text, &self.scope.data_names))?;
                let what = format!("`{}`", entry.path);
                self.lower(entry, &syntax, &what, allowed)?
            }
            _ => return Err(entry.expected("a number or a formula")),
        };
        self.finite(entry, id)
    }

    /// The value of a parameter, which may be a vector.
    pub fn quantity(&mut self, entry: &Entry) -> Result<Quantity> {
        let Value::Text(text) = &entry.value else {
            return self.expression(entry, Depends::NOTHING).map(Quantity::Scalar);
        };
        let syntax = self.noted(entry, Syntax::parse(text, &self.scope.data_names))?;
        let lowered = self.scope.lower_quantity(&syntax, &format!("`{}`", entry.path), Depends::EVERYTHING);
        match lowered.map_err(|fault| formula_error(entry, fault))? {
            Quantity::Scalar(id) => self.finite(entry, id).map(Quantity::Scalar),
            vector => Ok(vector),
        }
    }

    /// The right side of an equation less its left.
    pub fn equation(&mut self, entry: &Entry, allowed: Depends) -> Result<NodeId> {
        let syntax = self.noted(entry, Syntax::parse_equation(entry.text()?, &self.scope.data_names))?;
        self.lower(entry, &syntax, "an equation", allowed)
    }

    fn lower(&mut self, entry: &Entry, syntax: &Syntax<'_>, what: &str, allowed: Depends) -> Result<NodeId> {
        let root = self.scope.lower(syntax, what, allowed).map_err(|fault| formula_error(entry, fault))?;
        self.watch(root).map(|()| root).map_err(|complaint| entry.place.error(complaint))
    }

    /// Notes the calls of data in `root`.
    pub fn watch(&mut self, root: NodeId) -> Result<(), String> {
        for (data, call) in self.scope.watched_calls(root)? {
            let data = &self.scope.data()[data];
            self.closure_calls.extend(data.is_closure().then(|| (data.name.clone(), call.clone())));
            self.readers.push((call, self.reach));
        }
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

    pub fn function(&mut self, entry: &Entry, allowed: Depends) -> Result<SharedFunction> {
        let root = self.expression(entry, allowed)?;
        Ok(self.scope.function(&[root]))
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
