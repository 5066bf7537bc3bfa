//! The solver of `M + cA` for each field. Fields with the same lasting operator share one.

use super::rescaling::Rescaling;
use super::rest;
use crate::archive::serialise;
use crate::error::Result;
use crate::linear::{Accuracy, Costs, FactorCache, Linear, RoundOff, SolverChoice};
use crate::terms::Terms;

/// An iteration leaves 0.5% of a departure, which is up to ten times the step's error.
pub(super) const NOISE_OF_ITERATIONS: f64 = 0.05;

pub(crate) struct DiffusionSolvers {
    caches: Vec<FactorCache>,
    /// For each field, the number of its cache and whether its walls are closed.
    of_field: Vec<(usize, bool)>,
    /// For each field, whether it has an unstable state of rest.
    pub(super) guards_rest: Vec<bool>,
    pub rescaling: Rescaling,
}

serialise! { DiffusionSolvers { "diffusion" => caches, "rescaling" => rescaling } }

impl DiffusionSolvers {
    pub(super) fn new(terms: &mut Terms, choice: &SolverChoice, guards_rest: Vec<bool>) -> Result<Self> {
        let (mut caches, mut of_field) = (Vec::new(), Vec::<(usize, bool)>::new());
        for number in 0..terms.fields.len() {
            let (earlier, [field, ..]) = terms.fields.split_at_mut(number) else { break };
            let ranks = terms.layout.slab.ranks;
            let twin = earlier.iter().position(|other| {
                !field.evolves && !other.evolves && ranks.all(other.operator() == field.operator())
            });
            match twin {
                Some(twin) => field.diffusion.operator = earlier[twin].operator().clone(),
                None => caches.push(FactorCache::new(field.operator().clone(), choice, field.evolves)?),
            }
            of_field.push((twin.map_or(caches.len() - 1, |twin| of_field[twin].0), field.sides.is_closed));
        }
        Ok(Self { caches, of_field, guards_rest, rescaling: Rescaling::default() })
    }

    /// For a problem whose fields are solved for together.
    pub(super) fn none() -> Self {
        Self {
            caches: Vec::new(),
            of_field: Vec::new(),
            guards_rest: Vec::new(),
            rescaling: Rescaling::default(),
        }
    }

    pub(super) fn cache(&mut self, field: usize) -> &mut FactorCache {
        &mut self.caches[self.of_field[field].0]
    }

    pub(super) fn costs(&self, field: usize) -> Costs {
        self.of_field.get(field).map(|own| self.caches[own.0].costs()).unwrap_or_default()
    }

    pub(super) fn single_precision(&self, field: usize) -> Option<RoundOff> {
        self.caches[self.of_field[field].0].single_precision()
    }

    /// As [`FactorCache::solve`]. Gives the share by which it has rescaled a field between closed walls.
    pub(super) fn solve(
        &mut self,
        field: usize,
        c: f64,
        values: &mut [f64],
        accuracy: Accuracy<'_>,
    ) -> Result<f64> {
        let (cache, is_closed) = (&mut self.caches[self.of_field[field].0], self.of_field[field].1);
        let operator = cache.operator.clone();
        let conserves = is_closed && cache.description().is_some();
        let is_noisy = self.guards_rest[field] && operator.mesh.dimension > 1 && cache.transforms();
        self.rescaling.around(conserves.then_some(&operator), values, |values| {
            cache.solve(c, values, accuracy)?;
            if is_noisy && accuracy.guess.is_none() {
                rest::clear_noise(values, operator.mesh.slab.max_magnitude(values));
            }
            Ok(())
        })
    }

    /// The share of a field's size that a solve may leave at any node, if a step may make the error `local`.
    pub(super) fn noise(&self, field: usize, local: f64) -> f64 {
        let cache = &self.caches[self.of_field[field].0];
        match cache.description() {
            Some(_) if cache.transforms() => {
                rest::TRANSFORM_NOISE * f64::from(cache.operator.mesh.dimension > 1)
            }
            Some((name, _)) if name != Linear::Cholesky.name() => NOISE_OF_ITERATIONS * local,
            _ => 0.0,
        }
    }

    /// Caps the memory of the factors that are kept for other step sizes.
    pub fn limit_factors(&mut self, bytes: Option<f64>) {
        let shares = self.caches.len() as f64;
        self.caches.iter_mut().for_each(|cache| cache.limit(bytes, shares));
    }

    pub fn forget_factors(&mut self) {
        self.caches.iter_mut().for_each(FactorCache::clear);
    }

    /// The names of the solvers, and the reasons for them.
    pub(super) fn description(&self) -> (String, String) {
        let mut chosen: Vec<(&str, &str)> = self.caches.iter().filter_map(FactorCache::description).collect();
        chosen.sort();
        chosen.dedup_by_key(|(name, _)| *name);
        let (names, reasons): (Vec<_>, Vec<_>) =
            if chosen.is_empty() { vec![("none", "nothing diffuses")] } else { chosen }.into_iter().unzip();
        (names.join("+"), reasons.join("; "))
    }

    /// How often a matrix was factored, and the iterations of multigrid.
    pub(super) fn work(&self) -> [usize; 2] {
        self.caches.iter().fold([0; 2], |[factors, iterations], cache| {
            [factors + cache.factorizations, iterations + cache.iterations]
        })
    }
}
