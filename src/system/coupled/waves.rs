//! The eigenvalues of all terms at a sample of nodes, and what they say of whether the equations are well posed.

use super::CoupledSolver;
use super::probing::Probe;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::linear::coupled::Spectrum;
use crate::noise;
use crate::problem::FieldModel;
use crate::terms::Terms;
use crate::text::{Position, Timestamp};

/// The nodes that are tried at the start, and later.
const SAMPLES: [usize; 2] = [96, 12];

impl CoupledSolver {
    /// Refuses equations that diffuse backwards in the state `u` at the start.
    pub fn require_forward_diffusion(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> Result<()> {
        terms.compact().general().take_elliptic();
        Probe::new(terms, &self.unknowns, t, u)?;
        let elliptic = terms.compact().general().take_elliptic().map(|field| {
            let complaint = "has waves with complex speeds, which grow the faster the shorter they are, so the problem is ill posed; \
                             check the signs of the first derivatives";
            (field, format!("field `{}` {complaint}", self.problem.fields[field].name))
        });
        match elliptic.or(self.analyse(terms, t, u, SAMPLES[0])?.1) {
            Some((field, complaint)) => {
                Err(Error::at_key(self.problem.fields[field].key("equation"), complaint))
            }
            None => Ok(()),
        }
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
        let (mesh, mut probe) = (&self.problem.mesh, Probe::new(terms, &self.unknowns, t, u)?);
        let stencil = probe.stencil(&self.preconditioner.scales.of_state(&self.unknowns, &probe.state))?;
        let (mut spectrum, backward) = Spectrum::at(&stencil, &self.inner_nodes(samples));
        let orders =
            self.problem.fields.iter().filter_map(|field| Some(field.equation.as_ref()?.reads.highest()));
        let highest = orders.max().unwrap_or(2);
        let stiffening = mesh.stiffening(1).max(mesh.stiffening(highest as i32));
        // Each axis was analysed alone, and their rates add.
        spectrum.radius *= mesh.dimension as f64 * stiffening;
        spectrum.oscillation *= (mesh.dimension as f64).sqrt() * stiffening;
        let describe = |[field, node]: [usize; 2]| {
            let complaint = format!(
                "field `{}` has backward diffusion near {}: waves grow the faster the shorter they are, so the problem is ill \
                 posed there; check the sign of the highest derivative, or refine the grid until a higher one damps them",
                self.problem.fields[field].name,
                Position(&mesh.whole().position(node))
            );
            (field, complaint)
        };
        // Across a shock, frozen coefficients say nothing.
        let is_first_order = |field: &FieldModel| {
            field.equation.as_ref().is_some_and(|equation| equation.reads.highest() <= 1)
        };
        let is_hyperbolic = self.problem.fields.iter().all(|field| field.evolves && is_first_order(field));
        // Nor do they on the uneven nodes of an element, where an odd derivative looks like an even one of either sign.
        let has_elements = mesh.whole().lines.iter().any(|line| line.basis().is_some() && !line.is_fourier());
        let is_telling = !(is_hyperbolic || (has_elements && highest % 2 == 1));
        Ok((spectrum, backward.filter(|_| is_telling).map(describe)))
    }

    /// This rank's share of about `count` nodes whose rows no side changes.
    fn inner_nodes(&self, count: usize) -> Vec<usize> {
        let (mesh, whole) = (&self.problem.mesh, self.problem.mesh.whole());
        let pick = |sample: usize| {
            let index = [0, 1, 2].map(|axis| {
                let len = whole.lattice.shape[axis];
                let margin = if whole.lines[axis].is_periodic() { 0 } else { 2.min((len - 1) / 2) };
                let share = if axis == 0 {
                    (sample as f64 + 0.5) / count as f64
                } else {
                    noise::uniform(axis as u64, sample)
                };
                margin + (share * (len - 2 * margin) as f64) as usize
            });
            mesh.slab.own_node(whole.lattice.number(index))
        };
        let is_inside = |&node: &usize| {
            let beside = |(axis, step)| mesh.shifted(mesh.lattice.index(node), Mesh::offset(axis, step));
            let mut around = (0..mesh.dimension).flat_map(|axis| [-1, 0, 1].map(|step| beside((axis, step))));
            let is_cut = mesh.outline().is_some_and(|outline| !outline.walls(node).is_empty());
            !is_cut
                && around.all(|other| {
                    other.is_some_and(|other| self.unknowns.fixed.iter().all(|fixed| !fixed.contains(other)))
                })
        };
        let mut nodes: Vec<usize> = (0..count).filter_map(pick).filter(is_inside).collect();
        nodes.dedup();
        nodes
    }
}
