//! Measures errors by the difference between two runs of one problem. A chosen grid, `Run::verify` and a study of convergence all go by this.

use super::State;
use super::singular_points::Singularities;
use super::surroundings::Surroundings;
use crate::error::Result;

/// The estimate for a result or a scalar goes by the path of its series, which starts like this.
pub(super) const SERIES: &str = "series/";

/// What is known of the errors after so many steps.
pub(super) struct Verified {
    pub steps: usize,
    pub estimates: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

impl State {
    /// How far each field, result and scalar is from that of a `finer` solution of the same problem. For a field that is the largest
    /// distance at its nodes, but for the surroundings of shocks and singular points, which no estimate of an error takes in.
    pub fn distances(&self, finer: &Self) -> Result<Vec<(String, f64)>> {
        let (surroundings, mut all) = (Singularities::of(self, finer, true).surroundings, Vec::new());
        for (field, model) in
            self.problem.fields.iter().enumerate().filter(|(_, model)| !model.descent.is_auxiliary())
        {
            all.push((
                model.name.clone(),
                self.problem.mesh.slab.max_magnitude(&self.distances_to(finer, field, &surroundings)?),
            ));
        }
        let (own, other) = (self.quoted(self.results()?)?, finer.quoted(finer.results()?)?);
        let errors = errors_of_quoted(&own, &other, 1.0, 0.0);
        all.extend(own.into_iter().map(|(name, _)| name).zip(errors));
        Ok(all)
    }

    /// How far the same `field` of a `finer` state is from this one's, at each node of this one. It is zero outside the region and in
    /// the `surroundings` of singular points.
    pub(super) fn distances_to(
        &self,
        finer: &Self,
        field: usize,
        surroundings: &Surroundings,
    ) -> Result<Vec<f64>> {
        let name = &self.problem.fields[field].name;
        let mut distances = self.field(name)?.minus_where_known(&finer.field(name)?)?;
        surroundings.hide(&self.problem.mesh, &mut distances);
        distances
            .iter_mut()
            .for_each(|distance| *distance = if distance.is_nan() { 0.0 } else { distance.abs() });
        Ok(distances)
    }
}

/// The errors of the results and scalars that a run quotes as its `own`, as a `share` of their distances from those of an `other`.
/// None is below a `least` share of its number, since two runs may agree in one number by chance.
pub(super) fn errors_of_quoted(
    own: &[(String, f64)],
    other: &[(String, f64)],
    share: f64,
    least: f64,
) -> Vec<f64> {
    let error = |(name, value): &(String, f64)| {
        let distance =
            other.iter().find(|known| known.0 == *name).map_or(f64::NAN, |known| (known.1 - value).abs());
        if distance.is_finite() { (share * distance).max(least * value.abs()) } else { f64::NAN }
    };
    own.iter().map(error).collect()
}

impl Verified {
    /// Adds those `errors`, where they are known.
    pub fn add_quoted(&mut self, quoted: &[(String, f64)], errors: &[f64]) {
        let known = quoted.iter().zip(errors).filter(|(_, error)| error.is_finite());
        self.estimates.extend(known.map(|((name, _), &error)| (format!("{SERIES}{name}"), error)));
    }
}
