//! What a run wants to know of a [`System`]'s linear solvers, and asks of them.

use super::System;
use super::iteration::Iteration;
use super::system::FieldSystem;
use crate::linear::FactorCache;

impl System {
    /// What a solve costs, in evaluations of [`Self::rate`], and what a factorisation costs, in solves.
    pub(crate) fn solver_costs(&self) -> (f64, f64) {
        let of_field = |field: &FieldSystem| {
            let solves = if field.diffusion.needs_iteration { Iteration::TYPICAL_SOLVES } else { 1.0 };
            solves * self.caches[field.cache].costs().solve
        };
        let solve = self.fields.iter().map(of_field).sum::<f64>() / self.fields.len() as f64;
        (solve, self.caches.iter().map(|cache| cache.costs().factor).fold(0.0, f64::max))
    }

    /// Caps the memory of the factors that are kept for other step sizes.
    pub(crate) fn limit_factors(&mut self, bytes: Option<f64>) {
        let shares = self.caches.len() as f64;
        self.caches.iter_mut().for_each(|cache| cache.limit(bytes, shares));
    }

    /// The number of values that are solved for.
    pub(crate) fn unknowns(&self) -> usize {
        self.fields.iter().map(|field| self.caches[field.cache].operator.unknowns()).sum()
    }

    /// The names of the linear solvers, and the reasons for them.
    pub(crate) fn linear_solver(&self) -> (String, String) {
        let mut chosen: Vec<(&str, &str)> = self.caches.iter().filter_map(FactorCache::description).collect();
        chosen.sort();
        chosen.dedup_by_key(|(name, _)| *name);
        let (names, reasons): (Vec<_>, Vec<_>) =
            if chosen.is_empty() { vec![("none", "nothing diffuses")] } else { chosen }.into_iter().unzip();
        (names.join("+"), reasons.join("; "))
    }

    pub(crate) fn linear_iterations(&self) -> usize {
        self.caches.iter().map(|cache| cache.iterations).sum()
    }

    pub(crate) fn factorizations(&self) -> usize {
        self.caches.iter().map(|cache| cache.factorizations).sum()
    }

    /// Frees all factors.
    pub(crate) fn forget_factors(&mut self) {
        self.caches.iter_mut().for_each(FactorCache::clear);
    }
}
