//! How strongly each term reacts to the solution, which limits the step of an explicit treatment.

use super::jacobian::{Linearization, choose_nudges};
use super::source::Evaluator;
use super::{Operator, Source};
use crate::archive::keep_fields;
use crate::compute::{SharedMax, Workers, max_magnitude_serial, update_serial, vectorized};
use crate::grid::{BLOCK, Mesh, Span};
use crate::stopwatch::Lap;

/// Heun's method with third-order upwind fluxes is stable up to a Courant number of 0.87.
const COURANT_LIMIT: f64 = 0.85;

/// The largest rates over the grid.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sensitivity {
    /// The sum over the axes of `|df/du_x| / (2h)`. Times the step, it is the CFL number of Algorithm 2.
    transport: f64,
    /// The sum over the axes of `|v| / h`.
    advection: f64,
    /// The reciprocal of the step that these two allow where diffusion is too weak to damp them.
    bare_transport: f64,
    /// A bound on the eigenvalues of `-df/du`.
    decay: f64,
    /// A bound on those of `A / M`.
    diffusion: f64,
}

keep_fields! { Sensitivity { transport, advection, bare_transport, decay, diffusion } }

impl Sensitivity {
    /// The step at the CFL limit of Algorithm 2.
    pub fn cfl_step(self) -> f64 {
        1.0 / (self.transport + self.advection / COURANT_LIMIT)
    }

    /// The CFL number of Algorithm 2, in words.
    pub fn cfl_formula(self) -> &'static str {
        match (self.transport > 0.0, self.advection > 0.0) {
            (_, false) => "step * max|df/du_x| / (2h)",
            (false, true) => "step * max|v| / (0.85 h)",
            (true, true) => "step * (max|df/du_x| / (2h) + max|v| / (0.85 h))",
        }
    }

    /// The step at the CFL limit that weakly diffused transport sets for a second-order explicit treatment.
    pub fn flow_step(self) -> f64 {
        1.0 / self.bare_transport
    }

    /// The longest step at which a second-order explicit treatment of the reactions is stable.
    pub fn decay_step(self) -> f64 {
        2.0 / self.decay
    }

    /// The longest stable step of a third-order Runge-Kutta method for the whole equation.
    pub fn explicit_step(self) -> f64 {
        1.0 / ((self.diffusion + self.decay) / 2.51 + (2.0 * self.transport + self.advection) / 1.6)
    }

    /// The same for the diffusion alone.
    pub fn diffusion_step(self) -> f64 {
        2.51 / self.diffusion
    }

    pub fn max(self, other: Self) -> Self {
        Self {
            transport: self.transport.max(other.transport),
            advection: self.advection.max(other.advection),
            bare_transport: self.bare_transport.max(other.bare_transport),
            decay: self.decay.max(other.decay),
            diffusion: self.diffusion.max(other.diffusion),
        }
    }
}

/// Measures a [`Sensitivity`] without allocating.
pub(crate) struct Gauge {
    workers: Workers,
    nudges: Vec<f64>,
    widths: [Vec<f64>; 3],
    /// The largest diffusion rate among the operators that never change.
    lasting_diffusion: Option<f64>,
}

impl Gauge {
    pub fn new(source: &Source) -> Self {
        let (evaluator, fields) = (&source.evaluator, source.evaluator.fixed.len());
        let scratch_len = Linearization::entries(fields) * BLOCK + Linearization::scratch_len(evaluator);
        Self {
            workers: Workers::new(fields * evaluator.mesh.len(), scratch_len),
            nudges: vec![0.0; fields],
            widths: evaluator.mesh.lines.each_ref().map(|line| line.widths()),
            lasting_diffusion: None,
        }
    }

    /// `operator_of(field)` gives a field's operator and whether that evolves.
    pub fn measure<'a>(
        &mut self,
        source: &mut Source,
        t: f64,
        u: &[f64],
        operator_of: impl Fn(usize) -> (&'a Operator, bool) + Sync,
    ) -> Sensitivity {
        let fields = self.nudges.len();
        let fastest = |evolving: bool| {
            let operators = (0..fields).map(&operator_of).filter(|&(_, evolves)| evolves == evolving);
            operators.map(|(operator, _)| operator.largest_rate()).fold(0.0, f64::max)
        };
        let diffusion = self.lasting_diffusion.get_or_insert_with(|| fastest(false)).max(fastest(true));
        let speeds = source.evaluator.flows.iter_mut().map(|flow| flow.speeds(t, operator_of(flow.field).0));
        let [advection, bare_advection] =
            speeds.fold([0.0_f64; 2], |most, own| [most[0].max(own[0]), most[1].max(own[1])]);

        source.evaluator.kernel.set_time(t);
        choose_nudges(&source.evaluator.mesh.slab, u, &mut self.nudges);
        let (evaluator, rates) = (&source.evaluator, <[SharedMax; 3]>::default());
        let _lap = Lap::start("stability limits", 0);
        self.workers.run(evaluator.mesh.own.block_count(), |block, scratch| {
            vectorized!({
                let span = evaluator.mesh.own.block(block);
                let (jacobian, scratch) = scratch.split_at_mut(Linearization::entries(fields) * BLOCK);
                let mut linearization = Linearization::new(evaluator, u, span, scratch);
                linearization.by_values(&self.nudges, jacobian);
                for (field, &nudge) in self.nudges.iter().enumerate() {
                    let probe = Probe {
                        evaluator,
                        widths: &self.widths,
                        operator: operator_of(field).0,
                        span,
                        field,
                    };
                    let [transport, bare] = probe.transport(&mut linearization, nudge);
                    rates
                        .iter()
                        .zip([transport, bare, probe.decay(jacobian)])
                        .for_each(|(most, rate)| most.raise(rate));
                }
            })
        });
        let [transport, bare, decay] = evaluator.mesh.ranks().maxima(rates.map(|rate| rate.take()));
        Sensitivity {
            transport,
            advection,
            bare_transport: bare + bare_advection / COURANT_LIMIT,
            decay,
            diffusion,
        }
    }
}

/// One field on one block.
struct Probe<'a> {
    evaluator: &'a Evaluator,
    widths: &'a [Vec<f64>; 3],
    operator: &'a Operator,
    span: Span,
    field: usize,
}

impl Probe<'_> {
    /// Gershgorin's bound, with the two entries of each coupling balanced so that units do not matter.
    #[inline(always)]
    fn decay(&self, jacobian: &[f64]) -> f64 {
        let (fields, own) = (self.evaluator.fixed.len(), self.field);
        let coupled = if jacobian.len() == fields * fields * BLOCK { fields } else { 0 };
        let entry = |row: usize, column: usize| &jacobian[(row * coupled + column) * BLOCK..];
        let mut bounds = [0.0; BLOCK];
        let bounds = &mut bounds[..self.span.len];
        update_serial(bounds, [entry(own, own)], |_, [slope]| -slope);
        for other in (0..coupled).filter(|&other| other != own) {
            update_serial(bounds, [entry(own, other), entry(other, own)], |bound, [a, b]| {
                bound + (a * b).abs().sqrt()
            });
        }
        max_magnitude_serial(bounds.iter().map(|bound| bound.max(0.0)))
    }

    #[inline(always)]
    fn transport(&self, linearization: &mut Linearization<'_>, nudge: f64) -> [f64; 2] {
        let (Span { index, len, .. }, mesh) = (self.span, &self.evaluator.mesh);
        let mut sums = [[0.0; BLOCK]; 2];
        for (at, &(_, axis)) in
            self.evaluator.derivatives.iter().enumerate().filter(|(_, of)| of.0 == self.field)
        {
            let slopes =
                linearization.slopes(self.evaluator.fixed.len() + at, nudge / self.widths[axis][index[axis]]);
            let (slopes, links) = (&slopes[self.field * BLOCK..][..len], self.operator.along(axis));
            let (mut rates, widths) = ([0.0; BLOCK], &self.widths[axis][index[axis]..]);
            match axis {
                0 => update_serial(&mut rates[..len], [slopes, widths], |_, [slope, width]| {
                    slope.abs() / width
                }),
                _ => update_serial(&mut rates[..len], [slopes], |_, [slope]| slope.abs() / widths[0]),
            }
            update_serial(&mut sums[0][..len], [&rates], |sum, [rate]| sum + rate / 2.0);
            let (masses, mass_scale) = self.operator.mass.block(&self.span);
            let (onward, scale) = links.map_or((masses, 0.0), |links| links.block(&self.span));
            // Mostly the link onward alone keeps the Peclet number below 2.
            for i in (0..len).filter(|&i| rates[i] * masses[i] * mass_scale > 2.0 * onward[i] * scale) {
                let (rate, node) = (rates[i], [index[0] + i, index[1], index[2]]);
                let back = mesh.shifted(node, Mesh::offset(axis, -1)).and_then(|edge| Some(links?.at(edge)));
                let peclet = rate * masses[i] * mass_scale / back.unwrap_or(0.0).max(onward[i] * scale);
                // Heun's method amplifies central differences by courant^4 / 8 a step, which diffusion must outweigh.
                sums[1][i] += if peclet > 2.0 { rate * (peclet / 16.0).cbrt().min(4.0) } else { 0.0 };
            }
        }
        sums.map(|rates| max_magnitude_serial(rates.into_iter()))
    }
}
