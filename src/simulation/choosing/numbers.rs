//! The errors of a state's single numbers, and which of them the tolerance holds.

use super::assessment::ROUND_OFF;
use super::excess::{Estimate, Extent};
use crate::compute::update;
use crate::error::Result;
use crate::grid::Mesh;
use crate::simulation::State;
use crate::simulation::comparison::{Verified, errors_of_quoted};
use crate::simulation::engine::Engine;
use crate::text::Short;

/// An integral counts as at least this share of what a change of the fields by their ranges would add to its magnitude.
const LEAST_MAGNITUDE: f64 = 0.01;

/// The error of a slope on a curved wall as a share of its distance. It is of first order, and varies with how the wall cuts the cells.
const SHARE_AT_A_WALL: f64 = 2.0;

/// How the single numbers of a state are judged: its results, scalars, integrals and fluxes.
pub(super) struct Numbers {
    pub tolerance: f64,
    /// Their errors as a share of their distances to the companion's, and the least as a share of themselves.
    pub share: f64,
    pub least: f64,
    pub extents: Vec<Extent>,
    pub is_last: bool,
}

impl Numbers {
    /// Adds their estimates to what is `verified`, and those that a tolerance holds to the `estimate`.
    pub fn judge(
        &self,
        engine: &mut Engine<'_>,
        companion: &mut Engine<'_>,
        estimate: &mut Estimate,
        verified: &mut Verified,
    ) -> Result<()> {
        let (other, own) = (companion.read_numbers(None)?, engine.read_numbers(None)?);
        let mut errors = errors_of_quoted(&own.quoted, &other.quoted, self.share, self.least);
        for (error, _) in
            errors.iter_mut().zip(&own.are_first_order).filter(|(_, is_first_order)| **is_first_order)
        {
            *error *= (SHARE_AT_A_WALL / self.share).max(1.0);
        }
        verified.add_quoted(&own.quoted, &errors);
        let problem = engine.state.problem.clone();
        if engine.state.steps == 0 && problem.has_evolution() {
            return Ok(());
        }
        let describe = |what: String, value: f64, error: f64| {
            move || format!("{what}: it is {}, with an error of about {}", Short(value), Short(error))
        };
        for (result, ((name, value), &error)) in
            problem.derived.results.iter().zip(own.quoted.iter().zip(&errors))
        {
            if let Some(tolerance) = result.tolerance.filter(|_| self.is_last) {
                let what = format!("the result `{name}` misses its `tolerance`");
                estimate.include(error, tolerance * value.abs(), describe(what, *value, error));
            }
        }
        let evolving = problem.globals.iter().enumerate().take(engine.state.globals().len());
        for (number, global) in evolving.filter(|(_, global)| global.rate().is_some()) {
            let (value, component) = (engine.state.globals()[number], problem.fields.len() + number);
            let error = self.share * (value - companion.state.globals()[number]).abs();
            let size = value.abs().max(global.scale.unwrap_or(0.0)).max(engine.least_size(component));
            let what = format!("`{}` misses `grid.tolerance`", global.label);
            estimate.include(error, self.tolerance * size, describe(what, value, error));
        }
        let mut disturbed = None;
        for (at, (integral, other)) in own.integrals.iter().zip(&other.integrals).enumerate() {
            let (error, mut magnitude) =
                (self.share * (integral.value - other.value).abs(), integral.magnitude);
            // One that vanishes has nothing to be relative to.
            if error > self.tolerance * magnitude {
                let disturbed = match &mut disturbed {
                    None => disturbed.insert(engine.read_numbers(Some(self.disturbed(&engine.state)))?),
                    Some(disturbed) => disturbed,
                };
                magnitude = magnitude
                    .max(LEAST_MAGNITUDE * (disturbed.integrals[at].magnitude - magnitude) / self.tolerance);
            }
            let what = format!("{} misses `grid.tolerance`", integral.label);
            estimate.include(error, self.tolerance * magnitude, describe(what, integral.value, error));
        }
        Ok(())
    }

    /// The values of a `state` with a smooth wave in each field, which is as large as the tolerance times its range.
    fn disturbed(&self, state: &State) -> Vec<f64> {
        let (mesh, mut values): (&Mesh, _) = (&state.problem.mesh, state.values.clone());
        let mut wave = vec![0.0; mesh.len()];
        for (field, Extent { range, size }) in self.extents.iter().enumerate() {
            let height = (self.tolerance * range).max(ROUND_OFF * size / LEAST_MAGNITUDE);
            mesh.lattice.fill(&mut wave, |index| {
                let turns = (0..mesh.dimension)
                    .map(|axis| mesh.coordinates(index)[axis] / mesh.whole().lines[axis].length());
                height * (std::f64::consts::TAU * turns.sum::<f64>() + 1.0 + field as f64).cos()
            });
            update(state.problem.layout().part_mut(&mut values, field), [&wave], |value, [wave]| {
                value + wave
            });
        }
        values
    }
}
