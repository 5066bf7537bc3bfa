//! White noise as a source that is constant over each step. Its amplitude is that of the step's start, which is Ito's rule.

use crate::compute::update;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::noise;
use crate::problem::{FieldModel, Sampler, Sites, Usage};
use crate::space::Weights;
use crate::text::{Position, Timestamp};

pub(super) struct WhiteNoise {
    pub field: usize,
    /// At the own nodes, for the present step.
    pub rate: Vec<f64>,
    terms: Vec<(u64, Sampler)>,
    amplitudes: Vec<f64>,
    name: String,
}

impl WhiteNoise {
    pub fn new(mesh: &Mesh, field: usize, model: &FieldModel) -> Option<Self> {
        let sampler = |amplitude| Sampler::new(amplitude, &Sites::nodes(mesh), Usage::Repeated);
        (!model.noise.is_empty()).then(|| Self {
            field,
            rate: vec![0.0; mesh.len()],
            terms: model.noise.iter().map(|term| (term.seed, sampler(&term.amplitude))).collect(),
            amplitudes: vec![0.0; mesh.len()],
            name: model.name.clone(),
        })
    }

    /// Draws the noise of the step with this `number`, of `dt` from the state `u` at time `t`. Its mean over a cell and a
    /// step has the variance `1 / (volume * dt)`.
    pub fn draw(
        &mut self,
        (mesh, volumes): (&Mesh, &Weights),
        number: usize,
        [t, dt]: [f64; 2],
        u: &[f64],
    ) -> Result<()> {
        update(&mut self.rate, [], |_, []| 0.0);
        for (seed, sampler) in &mut self.terms {
            sampler.sample_with(t, u, &mut self.amplitudes);
            mesh.own.for_each_block(&mut self.rate, |span, rates| {
                let ((volumes, scale), first) = (volumes.block(span), mesh.slab.whole_node(span.start));
                for (at, (rate, volume)) in rates
                    .iter_mut()
                    .zip(volumes)
                    .enumerate()
                    .filter(|(_, (_, volume))| **volume * scale > 0.0)
                {
                    let unit = noise::normal(*seed, number, first + at) / (scale * volume * dt).sqrt();
                    *rate += self.amplitudes[span.start + at] * unit;
                }
            });
        }
        let fault = mesh.slab.own_nodes().find(|&node| !self.rate[node].is_finite()).map(|node| {
            Error::solver(format!(
                "the factor on the noise of `{}` is no finite number at t = {} near {}; noise can take a field below zero, so \
                 write a root as `sqrt(max(u, 0))`",
                self.name,
                Timestamp(t),
                Position(&mesh.position(node))
            ))
        });
        mesh.ranks().agree(fault.map_or(Ok(()), Err))
    }
}
