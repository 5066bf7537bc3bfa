//! The rates of plane waves at a sample of nodes, and what they say of whether the equations are well posed.

use super::StageSolver;
use crate::error::{Error, Result};
use crate::linear::coupled::{Coefficients, Frozen, Spectrum, unbounded_growth};
use crate::problem::FieldModel;
use crate::terms::Terms;
use crate::text::{Position, Timestamp};

/// The nodes that are tried at the start, and later.
const SAMPLES: [usize; 2] = [96, 12];

impl StageSolver {
    /// Refuses general equations that diffuse backwards, or have complex wave speeds, in the state `u` at the start.
    pub fn require_well_posed(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        terms.general().take_elliptic();
        self.dae.linearise_at(terms, t, u)?;
        let backward = self.backward_diffusion(SAMPLES[0]);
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
        if self.dae.linearise_at(terms, t, u).is_err() {
            return Spectrum::default();
        }
        if self.warning.is_none() {
            let backward = self.backward_diffusion(SAMPLES[1]);
            self.warning = backward.map(|(_, complaint)| format!("at t = {} {complaint}", Timestamp(t)));
        }
        let (problem, mesh) = (&self.dae.problem, &self.dae.problem.mesh);
        let frozen = Frozen::new(&mut self.dae.linearisation, SAMPLES[1], Coefficients::OfGrid);
        let mut spectrum = Spectrum::of(mesh, &frozen);
        let orders = problem.fields.iter().filter_map(|field| Some(field.equation.as_ref()?.reads.highest()));
        let stiffening = mesh.stiffening(1).max(mesh.stiffening(orders.max().unwrap_or(2) as i32));
        // Each axis was analysed alone, and their rates add.
        spectrum.radius *= mesh.dimension as f64 * stiffening;
        spectrum.oscillation *= (mesh.dimension as f64).sqrt() * stiffening;
        spectrum
    }

    /// The field that has it in the last linearisation, and what to say of that.
    fn backward_diffusion(&mut self, samples: usize) -> Option<(usize, String)> {
        let (problem, mesh) = (&self.dae.problem, &self.dae.problem.mesh);
        let is_first_order = |field: &FieldModel| {
            field.evolves && field.equation.as_ref().is_some_and(|equation| equation.reads.highest() <= 1)
        };
        // Across a shock, frozen coefficients say nothing. The fluxes tell of complex speeds there.
        if problem.fields.iter().all(is_first_order) {
            return None;
        }
        let frozen = Frozen::new(&mut self.dae.linearisation, samples, Coefficients::OfEquations);
        let [field, node] = unbounded_growth(mesh, &frozen)?;
        let complaint = format!(
            "field `{}` has backward diffusion near {}: waves grow the faster the shorter they are, so the problem is ill \
             posed there; check the sign of the highest derivative, or refine the grid until a higher one damps them",
            problem.fields.get(field)?.name,
            Position(&mesh.whole().position(node))
        );
        Some((field, complaint))
    }
}
