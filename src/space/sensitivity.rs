//! How strongly the source reacts to the solution, which limits the step of an explicit treatment.

use super::{Operator, Source};
use crate::compute::{SharedMax, Workers, max_magnitude, max_magnitude_serial};
use crate::grid::BLOCK;
use crate::problem::Strided;

/// Heun's method with third-order upwind fluxes is stable up to a Courant number of 0.87.
const COURANT_LIMIT: f64 = 0.85;

/// The largest rates over the grid, from finite differences of each field's source in that field.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sensitivity {
    /// The sum over the axes of `|df/du_x| / (2h)`. Times the step, it is the CFL number of Algorithm 2.
    transport: f64,
    /// The sum over the axes of `|v| / h`.
    advection: f64,
    /// The same, less what diffusion keeps stable in a scheme that filters its explicit part.
    bare_advection: f64,
    /// `-df/du`, where that is positive.
    decay: f64,
}

impl Sensitivity {
    /// The step at the CFL limit of Algorithm 2.
    pub fn cfl_step(self) -> f64 {
        1.0 / (self.transport + self.advection / COURANT_LIMIT)
    }

    /// The step at the CFL limit that a flow sets for every scheme here.
    pub fn flow_step(self) -> f64 {
        COURANT_LIMIT / self.bare_advection
    }

    /// The CFL number of Algorithm 2, in words.
    pub fn cfl_formula(self) -> &'static str {
        match (self.transport > 0.0, self.advection > 0.0) {
            (_, false) => "step * max|df/du_x| / (2h)",
            (false, true) => "step * max|v| / (0.85 h)",
            (true, true) => "step * (max|df/du_x| / (2h) + max|v| / (0.85 h))",
        }
    }

    /// The longest step at which an explicit treatment of the decay is stable.
    pub fn decay_step(self) -> f64 {
        2.0 / self.decay
    }

    pub fn max(self, other: Self) -> Self {
        Self {
            transport: self.transport.max(other.transport),
            advection: self.advection.max(other.advection),
            bare_advection: self.bare_advection.max(other.bare_advection),
            decay: self.decay.max(other.decay),
        }
    }
}

impl Source {
    /// Measures the source at the state `u`. This is for diagnosis, and allocates.
    pub fn sensitivity<'a>(
        &mut self,
        t: f64,
        u: &[f64],
        operator_of: impl Fn(usize) -> &'a Operator,
    ) -> Sensitivity {
        let speeds = self.evaluator.flows.iter_mut().map(|flow| flow.speeds(t, operator_of(flow.field)));
        let [advection, bare_advection] =
            speeds.fold([0.0_f64; 2], |most, own| [most[0].max(own[0]), most[1].max(own[1])]);
        Sensitivity { advection, bare_advection, ..self.sensitivity_of_f(t, u) }
    }

    fn sensitivity_of_f(&mut self, t: f64, u: &[f64]) -> Sensitivity {
        const RELATIVE_NUDGE: f64 = 1e-7;
        self.evaluator.kernel.set_time(t);
        let evaluator = &self.evaluator;
        let (lattice, mesh) = (&evaluator.mesh.lattice, &evaluator.mesh);
        let (fields, derivatives) = (evaluator.fixed.len(), evaluator.derivatives.len());
        let scale = |field| Some(max_magnitude(field)).filter(|&scale| scale > 0.0).unwrap_or(1.0);
        let nudges: Vec<f64> = u.chunks(lattice.len()).map(|field| RELATIVE_NUDGE * scale(field)).collect();
        let widths = mesh.lines.each_ref().map(|line| line.widths());
        let (transport, decay) = (SharedMax::default(), SharedMax::default());

        let scratch_len = (3 * fields + derivatives) * BLOCK + evaluator.kernel.scratch_len();
        Workers::new(u.len(), scratch_len).run(lattice.block_count(), |block, scratch| {
            let span = lattice.block(block);
            // The values of the fields, and then their derivatives.
            let (inputs, scratch) = scratch.split_at_mut((fields + derivatives) * BLOCK);
            let (base, scratch) = scratch.split_at_mut(fields * BLOCK);
            let (nudged, scratch) = scratch.split_at_mut(fields * BLOCK);
            for (values, field) in inputs.chunks_mut(BLOCK).zip(u.chunks(lattice.len())) {
                values[..span.len].copy_from_slice(&field[span.range()]);
            }
            evaluator.differentiate(u, &span, &mut inputs[fields * BLOCK..]);
            let mut apply = |inputs: &[f64], results: &mut [f64]| {
                let (values, gradients) = inputs.split_at(fields * BLOCK);
                evaluator.apply(&span, Strided { data: values, stride: BLOCK }, gradients, scratch, results);
            };
            apply(inputs, base);

            // The derivative of one field's source by one input.
            let mut slopes = |field: usize, input: usize, nudge: f64| {
                let place = input * BLOCK..input * BLOCK + span.len;
                let mut saved = [0.0; BLOCK];
                saved[..span.len].copy_from_slice(&inputs[place.clone()]);
                inputs[place.clone()].iter_mut().for_each(|value| *value += nudge);
                apply(inputs, nudged);
                inputs[place].copy_from_slice(&saved[..span.len]);
                let mut slopes = [0.0; BLOCK];
                for (i, slope) in (field * BLOCK..).zip(&mut slopes[..span.len]) {
                    *slope =
                        Some((nudged[i] - base[i]) / nudge).filter(|slope| slope.is_finite()).unwrap_or(0.0);
                }
                slopes
            };
            for (field, &nudge) in nudges.iter().enumerate() {
                decay.raise(max_magnitude_serial(
                    slopes(field, field, nudge).iter().map(|slope| slope.min(0.0)),
                ));
                let mut rates = [0.0; BLOCK];
                for (at, &(_, axis)) in
                    evaluator.derivatives.iter().enumerate().filter(|(_, of)| of.0 == field)
                {
                    let width = |i: usize| widths[axis][span.index[axis] + if axis == 0 { i } else { 0 }];
                    let slopes = slopes(field, fields + at, nudge / width(0));
                    (0..span.len).for_each(|i| rates[i] += slopes[i].abs() / (2.0 * width(i)));
                }
                transport.raise(max_magnitude_serial(rates.into_iter()));
            }
        });
        Sensitivity { transport: transport.take(), decay: decay.take(), ..Sensitivity::default() }
    }
}
