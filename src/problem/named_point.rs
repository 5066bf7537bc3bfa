//! What a closure sees that reaches the fields by name.

use std::cell::OnceCell;
use std::fmt;
use std::ops::Index;

use super::{Arguments, Register};
use crate::text::unknown_name;

/// What the closure of a `try_` method sees at one point in `D` dimensions.
///
/// `p["u"]` is the value of the field or the [scalar](crate::Scalar) `u`, and `p[0]` that of the first field. A name that the
/// problem does not have ends the run with an error.
pub struct NamedPoint<'a, const D: usize> {
    /// The time.
    pub t: f64,
    /// The position.
    pub x: [f64; D],
    pub(super) names: &'a [String],
    pub(super) scalars: Scalars<'a>,
    pub(super) arguments: Arguments<'a>,
    pub(super) has_gradients: bool,
    /// Its place in the `arguments`.
    pub(super) at: usize,
    /// The first thing that was asked for in vain.
    pub(super) mistake: OnceCell<String>,
}

/// A problem's scalars, with the values that their registers hold during one call of a kernel.
#[derive(Clone, Copy)]
pub(super) struct Scalars<'a> {
    pub declared: &'a [(String, Register)],
    pub values: &'a [f64],
}

impl<const D: usize> NamedPoint<'_, D> {
    /// The value of each field, in the problem's order.
    #[inline]
    pub fn values(&self) -> impl ExactSizeIterator<Item = f64> + '_ {
        (0..self.names.len()).map(|field| self[field])
    }

    /// The gradient of a field. Only a source, a flux and the closure of a scalar have it.
    #[inline]
    pub fn grad(&self, field: impl FieldKey) -> [f64; D] {
        match field.number(self.names) {
            Some(field) if self.has_gradients => {
                std::array::from_fn(|axis| *self.arguments.gradients.at(field * D + axis, self.at))
            }
            number => {
                self.complain(|| match number {
                    Some(_) => "only a source, a flux and a scalar can read gradients".into(),
                    None => field.complaint("field", self.names),
                });
                [f64::NAN; D]
            }
        }
    }

    /// The value of a `key` that is no field.
    #[inline]
    fn scalar(&self, key: impl FieldKey) -> &f64 {
        let Scalars { declared, values } = self.scalars;
        if let Some(number) = declared.iter().position(|(name, _)| key.name() == Some(name)) {
            return &values[number];
        }
        self.complain(|| {
            let scalars = declared.iter().map(|(name, _)| name).filter(|_| key.name().is_some());
            let kind = if declared.is_empty() { "field" } else { "field or scalar" };
            key.complaint(kind, &self.names.iter().chain(scalars).cloned().collect::<Vec<_>>())
        });
        &f64::NAN
    }

    #[cold]
    fn complain(&self, complaint: impl FnOnce() -> String) {
        self.mistake.get_or_init(complaint);
    }
}

impl<K: FieldKey, const D: usize> Index<K> for NamedPoint<'_, D> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, key: K) -> &f64 {
        match key.number(self.names) {
            Some(field) => self.arguments.values.at(field, self.at),
            None => self.scalar(key),
        }
    }
}

impl<const D: usize> fmt::Debug for NamedPoint<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("NamedPoint");
        debug.field("t", &self.t).field("x", &self.x);
        for (name, value) in self.names.iter().zip(self.values()) {
            debug.field(name, &value);
        }
        for ((name, _), value) in self.scalars.declared.iter().zip(self.scalars.values) {
            debug.field(name, value);
        }
        debug.finish()
    }
}

/// The name of a field or a scalar, or the number of a field from 0.
pub trait FieldKey: sealed::LookUp {}

impl FieldKey for usize {}
impl FieldKey for &str {}
impl FieldKey for &String {}

mod sealed {
    pub trait LookUp {
        fn number(&self, names: &[String]) -> Option<usize>;

        fn name(&self) -> Option<&str>;

        fn complaint(&self, kind: &str, names: &[String]) -> String;
    }
}

impl sealed::LookUp for usize {
    #[inline(always)]
    fn number(&self, names: &[String]) -> Option<usize> {
        (*self < names.len()).then_some(*self)
    }

    fn name(&self) -> Option<&str> {
        None
    }

    fn complaint(&self, _: &str, names: &[String]) -> String {
        format!("there is no field number {self}; they count from 0 to {}", names.len().saturating_sub(1))
    }
}

impl<Text: AsRef<str> + ?Sized> sealed::LookUp for &Text {
    #[inline(always)]
    fn number(&self, names: &[String]) -> Option<usize> {
        names.iter().position(|name| name == self.as_ref())
    }

    #[inline(always)]
    fn name(&self) -> Option<&str> {
        Some((*self).as_ref())
    }

    fn complaint(&self, kind: &str, names: &[String]) -> String {
        unknown_name(kind, self.as_ref(), names)
    }
}
