//! `[scalars]`: single numbers that follow from the fields.

use std::sync::Arc;

use super::reader::Reader;
use super::tree::Entry;
use crate::error::{Error, Result};
use crate::formula::Depends;
use crate::problem::Global;

/// Makes their names known to formulas. They must be the first globals.
pub(super) fn declare(reader: &mut Reader, section: Option<&Entry>) -> Result<()> {
    for entry in section.map_or(Ok(&[][..]), Entry::entries)? {
        reader.scope.declare_scalar(&entry.name).map_err(|objection| entry.key_place.error(objection))?;
    }
    Ok(())
}

/// Reads their equations, and gives all globals of the formulas so far.
pub(super) fn read(reader: &mut Reader, section: Option<&Entry>) -> Result<Arc<[Global]>> {
    for (number, entry) in section.map_or(Ok(&[][..]), Entry::entries)?.iter().enumerate() {
        let section = entry.section(&["equation", "initial"])?;
        let equation = section.required("equation")?;
        let root = reader.equation(equation, Depends { globals: true, ..Depends::WITH_OPERATORS })?;
        let refuse =
            |complaint| equation.place.error(format!("in the equation of `{}`: {complaint}", entry.name));
        reader.scope.define_scalar(number, root).map_err(refuse)?;
        // A first guess is not needed.
        section.optional("initial").map(|guess| reader.number(guess)).transpose()?;
    }
    let globals = reader.scope.finish_globals();
    let watched = |(global, root)| {
        reader.watch(root).map(|()| global).map_err(|complaint| Error::at_key("scalars", complaint))
    };
    globals.into_iter().map(watched).collect()
}
