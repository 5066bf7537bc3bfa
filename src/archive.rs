//! How a checkpoint gets at what a run has learned on its way, so that a resumed run takes the same steps.
//!
//! One method serves saving and loading, so the two cannot disagree. The keys that it uses are part of the
//! checkpoint format: where one is missing, a run goes on from the state alone.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::grid::Slab;

/// Where named values go to, or come from.
pub(crate) trait Store {
    fn is_loading(&self) -> bool;

    fn text(&mut self, key: &str, text: &mut String) -> Result<()>;

    fn array(&mut self, key: &str, values: &mut [f64], spread: Spread) -> Result<()>;

    /// Exchanges the `slab` on which the arrays of nodes lie for its own.
    fn swap_slab(&mut self, slab: &mut Slab);
}

/// How an array is spread over the ranks. What is stored does not depend on their number.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Spread {
    /// All have the same.
    Shared,
    /// Each has its nodes of one or more fields.
    Nodes,
    /// The same for all fields, and then the globals, which all have.
    State,
    /// Each has the next piece of one list.
    Pieces,
    /// `Nodes` if it is as long as some fields, or else `Shared`.
    Unknown,
}

/// A store, and the dotted name of what is being kept in it.
pub struct Archive<'a> {
    store: &'a mut dyn Store,
    key: String,
}

impl<'a> Archive<'a> {
    pub(crate) fn new(store: &'a mut dyn Store, name: &str) -> Self {
        Self { store, key: name.to_owned() }
    }

    pub(crate) fn is_loading(&self) -> bool {
        self.store.is_loading()
    }

    /// The archive for a part of what this one keeps.
    pub(crate) fn part(&mut self, name: impl std::fmt::Display) -> Archive<'_> {
        Archive { key: format!("{}.{name}", self.key), store: self.store }
    }

    /// Has `keep` keep what lies on the `slab` of another grid than the run's.
    pub(crate) fn on(&mut self, slab: &Slab, keep: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut slab = slab.clone();
        self.store.swap_slab(&mut slab);
        let outcome = keep(self);
        self.store.swap_slab(&mut slab);
        outcome
    }

    /// Keeps `value`, and gives it, or what was loaded in its place.
    pub(crate) fn exchange<T: Serialise>(&mut self, name: &str, mut value: T) -> Result<T> {
        value.serialise(&mut self.part(name)).map(|()| value)
    }

    /// The same for a value that checkpoints of earlier releases lack, and that then has its default.
    pub(crate) fn added<T: Serialise + Default>(&mut self, name: &str, value: T) -> Result<T> {
        self.exchange(name, value)
            .or_else(|error| if self.is_loading() { Ok(T::default()) } else { Err(error) })
    }

    /// Keeps one of several `choices` by its name.
    pub(crate) fn choice<T: Copy + PartialEq>(
        &mut self,
        name: &str,
        value: &mut T,
        choices: &[(T, &str)],
    ) -> Result<()> {
        let own = choices.iter().find(|(choice, _)| choice == value).map_or("", |(_, name)| name);
        let stored = self.exchange(name, own.to_owned())?;
        *value = choices.iter().find(|(_, name)| *name == stored).ok_or_else(|| self.misfit())?.0;
        Ok(())
    }

    pub(crate) fn array(
        &mut self,
        name: impl std::fmt::Display,
        values: &mut [f64],
        spread: Spread,
    ) -> Result<()> {
        let part = self.part(name);
        part.store.array(&part.key, values, spread)
    }

    /// Keeps whether there is a `value`, and the value, which `make` creates before it is loaded.
    pub(crate) fn optional<T: Serialise>(
        &mut self,
        value: &mut Option<T>,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<()> {
        match (self.exchange("exists", value.is_some())?, &mut *value) {
            (false, _) => *value = None,
            (true, Some(value)) => value.serialise(self)?,
            (true, None) => value.insert(make()?).serialise(self)?,
        }
        Ok(())
    }

    /// Keeps a list whose length is not known before it is loaded, up to `most` items.
    pub(crate) fn list<T: Serialise + Default>(&mut self, items: &mut Vec<T>, most: usize) -> Result<()> {
        let len = self.count("len", items.len(), most)?;
        items.resize_with(len, T::default);
        items.serialise(self)
    }

    /// Like [`Self::exchange`], for a number that must not exceed `most`.
    pub(crate) fn count(&mut self, name: &str, count: usize, most: usize) -> Result<usize> {
        Some(self.exchange(name, count)?).filter(|&count| count <= most).ok_or_else(|| self.misfit())
    }

    pub(crate) fn misfit(&self) -> Error {
        Error::invalid(format!("its `{}` does not fit this run", self.key))
    }

    fn scalar<T: ToString + FromStr>(&mut self, value: &mut T) -> Result<()> {
        let mut text = value.to_string();
        self.store.text(&self.key, &mut text)?;
        *value = text.parse().map_err(|_| self.misfit())?;
        Ok(())
    }
}

pub(crate) trait Serialise {
    /// Saves or loads whatever a later step depends on and cannot be made anew.
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()>;

    fn serialise_all(items: &mut [Self], archive: &mut Archive<'_>) -> Result<()>
    where
        Self: Sized,
    {
        items.iter_mut().enumerate().try_for_each(|(at, item)| item.serialise(&mut archive.part(at)))
    }
}

/// Keeps fields of a struct, each under its key: `"key" => field`. A field can be renamed freely, and a key cannot.
macro_rules! serialise {
    ($owner:ident, $archive:ident: $($key:literal => $field:ident),+ $(,)?) => {{
        $($crate::archive::Serialise::serialise(&mut $owner.$field, &mut $archive.part($key))?;)+
    }};
    ($type:ty { $($key:literal => $field:ident),+ $(,)? }) => {
        impl $crate::archive::Serialise for $type {
            fn serialise(&mut self, archive: &mut $crate::archive::Archive<'_>) -> $crate::error::Result<()> {
                $crate::archive::serialise!(self, archive: $($key => $field),+);
                Ok(())
            }
        }
    };
}
pub(crate) use serialise;

macro_rules! serialise_as_text {
    ($($type:ty),+) => {$(
        impl Serialise for $type {
            fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
                archive.scalar(self)
            }
        }
    )+};
}
serialise_as_text!(bool, u32, usize, String);

impl Serialise for f64 {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.scalar(self)
    }

    fn serialise_all(items: &mut [Self], archive: &mut Archive<'_>) -> Result<()> {
        archive.store.array(&archive.key, items, Spread::Shared)
    }
}

/// Its length is that of the run in hand.
impl<T: Serialise> Serialise for Vec<T> {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        T::serialise_all(self, archive)
    }
}

impl<T: Serialise, const N: usize> Serialise for [T; N] {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        T::serialise_all(self, archive)
    }
}

impl<T: Serialise + Default> Serialise for Option<T> {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.optional(self, || Ok(T::default()))
    }
}

impl<A: Serialise, B: Serialise> Serialise for (A, B) {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.0.serialise(&mut archive.part(0))?;
        self.1.serialise(&mut archive.part(1))
    }
}
