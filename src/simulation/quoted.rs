//! The single numbers that a run quotes, which are its results and its scalars.

use super::{Derivation, State};
use crate::error::{Error, Result};
use crate::text::unknown_name;

impl State {
    /// The name and the value of each result. Those of a vector or a complex number are parts, such as `force.x`.
    pub fn results(&self) -> Result<Vec<(String, f64)>> {
        let results = &self.problem.derived.results;
        let values = if results.is_empty() { Vec::new() } else { Derivation::new(self)?.results(self)? };
        Ok(results.iter().map(|result| result.name.clone()).zip(values).collect())
    }

    /// The result called `name`. For several, [`Self::results`] costs less.
    pub fn result(&self, name: &str) -> Result<f64> {
        let names: Vec<&str> =
            self.problem.derived.results.iter().map(|result| result.name.as_str()).collect();
        let number = names
            .iter()
            .position(|known| *known == name)
            .ok_or_else(|| Error::invalid(unknown_name("result", name, &names)))?;
        Ok(self.results()?[number].1)
    }

    /// Its results, and then the scalars.
    pub(super) fn quoted(&self) -> Result<Vec<(String, f64)>> {
        self.with_scalars(self.results()?)
    }

    /// The same with `results` that are at hand.
    pub(super) fn with_scalars(&self, results: Vec<(String, f64)>) -> Result<Vec<(String, f64)>> {
        let scalars = self.scalar_names().map(|name| Ok((name.to_owned(), self.scalar(name)?)));
        results.into_iter().map(Ok).chain(scalars).collect()
    }
}
