//! The errors of a state's single numbers, and which of them the tolerance holds.

use super::assessment::ROUND_OFF;
use super::convergence::Convergence;
use super::excess::{Estimate, Extent};
use crate::compute::update;
use crate::error::Result;
use crate::grid::Mesh;
use crate::simulation::State;
use crate::simulation::comparison::{Verified, distances_of_quoted};
use crate::simulation::engine::Engine;
use crate::text::Short;

/// An integral counts as at least this share of what a change of the fields by their ranges would add to its magnitude.
const LEAST_MAGNITUDE: f64 = 0.01;

/// The error of a slope on a curved wall as a share of its distance. It is of first order, and varies with how the wall cuts the cells.
const SHARE_AT_A_WALL: f64 = 2.0;

/// How the single numbers of a state are judged: its results, scalars, integrals and fluxes.
pub(super) struct NumberErrors {
    pub tolerance: f64,
    pub convergence: Convergence,
    /// The least error of each as a share of itself, since two runs may agree in one number by chance.
    pub least: f64,
    pub extents: Vec<Extent>,
    pub is_last: bool,
}

impl NumberErrors {
    /// Adds their estimates to what is `verified`, and those that a tolerance holds to the `estimate`.
    pub fn judge(
        &self,
        engine: &mut Engine<'_>,
        companion: &mut Engine<'_>,
        estimate: &mut Estimate,
        verified: &mut Verified,
    ) -> Result<()> {
        let (other, own) = (companion.read_numbers(None)?, engine.read_numbers(None)?);
        let error = |(((_, value), distance), &is_first_order): ((&(String, f64), f64), &bool)| {
            let at_wall = if is_first_order { SHARE_AT_A_WALL * distance } else { 0.0 };
            let error =
                self.convergence.error(distance, value.abs()).max(at_wall).max(self.least * value.abs());
            if distance.is_finite() { error } else { f64::NAN }
        };
        let (distances, orders) = (
            distances_of_quoted(&own.quoted, &other.quoted),
            own.are_first_order.iter().chain(std::iter::repeat(&false)),
        );
        let errors: Vec<f64> = own.quoted.iter().zip(distances).zip(orders).map(error).collect();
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
            let size = value.abs().max(global.scale.unwrap_or(0.0)).max(engine.least_size(component));
            let error = self.convergence.error((value - companion.state.globals()[number]).abs(), size);
            let what = format!("`{}` misses `grid.tolerance`", global.label);
            estimate.include(error, self.tolerance * size, describe(what, value, error));
        }
        let mut disturbed = None;
        for (at, (integral, other)) in own.integrals.iter().zip(&other.integrals).enumerate() {
            let (error, mut magnitude) = (
                self.convergence.error((integral.value - other.value).abs(), integral.magnitude),
                integral.magnitude,
            );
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
