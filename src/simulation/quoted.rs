//! The single numbers that a run quotes, which are its results and its scalars, and the estimates of their errors.

use super::engine::Verified;
use super::{Derivation, State};
use crate::error::{Error, Result};
use crate::text::{Short, unknown_name};

/// The estimate for such a number goes by the path of its series, which starts like this.
pub(super) const SERIES: &str = "series/";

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

    /// The results, and then the scalars.
    pub(super) fn quoted(&self) -> Result<Vec<(String, f64)>> {
        let scalars = self.scalar_names().map(|name| Ok((name.to_owned(), self.scalar(name)?)));
        self.results()?.into_iter().map(Ok).chain(scalars).collect()
    }
}

impl Verified {
    /// Adds an estimate for each number that a `state` quotes: the sum of its differences from those of some `others`, each with a factor.
    /// None is below a `least` share of its number.
    pub fn add_quoted(&mut self, state: &State, others: &[(f64, &State)], least: f64) -> Result<()> {
        let (own, results) = (state.quoted()?, &state.problem.derived.results);
        let mut errors = vec![0.0; own.len()];
        for (factor, other) in others.iter().filter(|_| !own.is_empty()) {
            let other = other.quoted()?;
            for (error, (name, value)) in errors.iter_mut().zip(&own) {
                *error += other
                    .iter()
                    .find(|known| known.0 == *name)
                    .map_or(f64::NAN, |known| factor * (known.1 - value).abs());
            }
        }
        for (number, ((name, value), error)) in
            own.into_iter().zip(errors).enumerate().filter(|(_, (_, error))| error.is_finite())
        {
            let error = error.max(least * value.abs());
            if results
                .get(number)
                .and_then(|result| result.tolerance)
                .is_some_and(|tolerance| error > tolerance * value.abs())
            {
                self.warnings.push(format!(
                    "the result `{name}` misses its `tolerance`: it is {}, with an error of about {}; lower `grid.tolerance`",
                    Short(value),
                    Short(error)
                ));
            }
            self.estimates.push((format!("{SERIES}{name}"), error));
        }
        Ok(())
    }
}
