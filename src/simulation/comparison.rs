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
        let own = self.quoted()?;
        let distances = distances_of_quoted(&own, &finer.quoted()?);
        all.extend(own.into_iter().map(|(name, _)| name).zip(distances));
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

/// How far each result and scalar that a run quotes as its `own` is from that of an `other`, or NaN if that is not known.
pub(super) fn distances_of_quoted(own: &[(String, f64)], other: &[(String, f64)]) -> Vec<f64> {
    let distance = |(name, value): &(String, f64)| {
        let distance = other.iter().find(|known| known.0 == *name).map(|known| (known.1 - value).abs());
        distance.filter(|distance| distance.is_finite()).unwrap_or(f64::NAN)
    };
    own.iter().map(distance).collect()
}

impl Verified {
    /// Adds those `errors`, where they are known.
    pub fn add_quoted(&mut self, quoted: &[(String, f64)], errors: &[f64]) {
        let known = quoted.iter().zip(errors).filter(|(_, error)| error.is_finite());
        self.estimates.extend(known.map(|((name, _), &error)| (format!("{SERIES}{name}"), error)));
    }
}
