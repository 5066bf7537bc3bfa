//! The rates of plane waves at a sample of nodes, and what they say of whether the equations are well posed.

use super::StageSolver;
use crate::error::{Error, Result};
use crate::linear::coupled::{Frozen, Spectrum};
use crate::problem::FieldModel;
use crate::terms::Terms;
use crate::text::{Position, Timestamp};

/// The nodes that are tried at the start, and later.
const SAMPLES: [usize; 2] = [96, 12];

impl StageSolver {
    /// Refuses general equations that diffuse backwards, or have complex wave speeds, in the state `u` at the start.
    pub fn require_well_posed(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        terms.general().take_elliptic();
        let (_, backward) = self.analyse(terms, t, u, SAMPLES[0])?;
        let fields = &self.dae.problem.fields;
        let elliptic = terms.general().take_elliptic().map(|field| {
            let complaint = "has waves with complex speeds, which grow the faster the shorter they are, so the problem is ill posed; \
                             check the signs of the first derivatives";
            (field, format!("field `{}` {complaint}", fields[field].name))
        });
        elliptic
            .or(backward)
            .map_or(Ok(()), |(field, complaint)| Err(Error::at_key(fields[field].key("equation"), complaint)))
    }

    /// Data that fail are reported by the step that meets them.
    pub fn spectrum(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Spectrum {
        let (spectrum, backward) = self.analyse(terms, t, u, SAMPLES[1]).unwrap_or_default();
        self.warning = self
            .warning
            .take()
            .or(backward.map(|(_, complaint)| format!("at t = {} {complaint}", Timestamp(t))));
        spectrum
    }

    fn analyse(
        &mut self,
        terms: &mut Terms,
        t: f64,
        u: &[f64],
        samples: usize,
    ) -> Result<(Spectrum, Option<(usize, String)>)> {
        self.dae.linearise_at(terms, t, u)?;
        let (problem, mesh) = (&self.dae.problem, &self.dae.problem.mesh);
        let (mut spectrum, backward) = Spectrum::of(mesh, &Frozen::new(&mut self.dae.linearisation, samples));
        let orders = problem.fields.iter().filter_map(|field| Some(field.equation.as_ref()?.reads.highest()));
        let highest = orders.max().unwrap_or(2);
        let stiffening = mesh.stiffening(1).max(mesh.stiffening(highest as i32));
        // Each axis was analysed alone, and their rates add.
        spectrum.radius *= mesh.dimension as f64 * stiffening;
        spectrum.oscillation *= (mesh.dimension as f64).sqrt() * stiffening;
        let describe = |[field, node]: [usize; 2]| {
            let complaint = format!(
                "field `{}` has backward diffusion near {}: waves grow the faster the shorter they are, so the problem is ill \
                 posed there; check the sign of the highest derivative, or refine the grid until a higher one damps them",
                problem.fields.get(field)?.name,
                Position(&mesh.whole().position(node))
            );
            Some((field, complaint))
        };
        // Across a shock, frozen coefficients say nothing.
        let is_first_order = |field: &FieldModel| {
            field.equation.as_ref().is_some_and(|equation| equation.reads.highest() <= 1)
        };
        let is_hyperbolic = problem.fields.iter().all(|field| field.evolves && is_first_order(field));
        // Nor do they on the uneven nodes of an element, where an odd derivative has a little of an even one of either sign.
        let has_elements = mesh.whole().lines.iter().any(|line| line.basis().is_some() && !line.is_fourier());
        // The same holds for a Fourier axis that ranks share.
        let is_shared_ring = mesh.ranks().count > 1 && mesh.whole().lines[mesh.dimension - 1].is_fourier();
        let is_odd_in_inner = |(read, orders): (usize, [usize; 3])| {
            problem.fields.get(read).is_some_and(|read| read.descent.is_auxiliary()) && orders.contains(&1)
        };
        let equations = || {
            problem.fields.iter().filter(|field| field.evolves).filter_map(|field| field.equation.as_ref())
        };
        let is_only_carried = |(own, field): (usize, &FieldModel)| {
            let orders = field.equation.as_ref().and_then(|equation| equation.reads.of(own));
            field.evolves && orders.is_some_and(|orders| orders.into_iter().max() == Some(1))
        };
        let is_odd = highest % 2 == 1
            || problem.fields.iter().enumerate().any(is_only_carried)
            || equations().any(|equation| equation.reads.iter().any(is_odd_in_inner));
        let is_telling = !(is_hyperbolic || ((has_elements || is_shared_ring) && is_odd));
        Ok((spectrum, backward.filter(|_| is_telling).and_then(describe)))
    }
}
