//! What a scheme sees of a discretisation.

use super::Discretisation;
use crate::compute::{SharedMax, max_magnitude_serial, update, update_serial};
use crate::error::{BlowUp, Error, Result};
use crate::grid::{Layout, Spot};
use crate::ode::{
    Costs, Coverage, Failure, Form, Implicit, Piece, Prediction, SemiDiscrete, SpectralBounds, Stage,
};

/// A sample has one of so many levels of the last axis. The number is prime, so as not to fall in step with a pattern.
const LEVELS_PER_SAMPLE: usize = 11;

/// A smaller grid is in cache, and has few levels.
const FEWEST_NODES_TO_SAMPLE: usize = 50_000;

impl SemiDiscrete for Discretisation {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn has_algebraic_entries(&self) -> bool {
        self.problem.is_bordered()
    }

    fn form(&self) -> Form {
        self.form
    }

    fn add_stored(&mut self, t: f64, u: &[f64], factor: f64, out: &mut [f64]) -> Result<()> {
        let (t, u) = (self.data_time(t), self.hold(u));
        let Some(general) = &mut self.terms.general else { return Ok(()) };
        general.add_stored_in((t, u), factor, &mut out[..u.len()])
    }

    fn storage_reads_time(&self) -> bool {
        self.terms.general.as_ref().is_some_and(|general| general.storage_reads_time())
    }

    fn stiff(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        let u = self.hold(u);
        let (out, of_globals) = out.split_at_mut(u.len());
        of_globals.fill(0.0);
        self.terms.write_stiff(Implicit::Full, self.data_time(t), u, out)?;
        self.terms.layout.exchange(out);
        self.terms.require_sound()
    }

    fn explicit_part<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        mut outputs: [&mut [f64]; K],
        consume: impl Fn(Piece<'_>, [&mut [f64]; K]) + Sync,
    ) {
        let u = self.hold(u);
        for (component, start) in (self.terms.fields.len()..self.layout.components()).zip(u.len()..) {
            consume(
                Piece { component, start, g: &[0.0] },
                outputs.each_mut().map(|output| &mut output[start..=start]),
            );
        }
        self.terms.explicit_part(
            self.data_time(t),
            u,
            outputs.each_mut().map(|output| &mut **output),
            consume,
        );
        outputs.into_iter().for_each(|output| self.terms.layout.exchange(output));
    }

    fn prescribe(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.hold(u);
        self.terms.impose_dirichlet(self.data_time(t), u)
    }

    fn solve(&mut self, stage: Stage<'_>, values: &mut [f64]) -> Result<(), Failure> {
        self.solve_stage(stage, self.precision, values)
    }

    fn correct(
        &mut self,
        stage: Stage<'_>,
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        match self.problem.is_bordered() {
            true => self.correct_with_globals(stage, prediction, x),
            false => self.correct_fields(stage, prediction, x),
        }
    }

    fn spectral_bounds(&mut self, t: f64, u: &[f64]) -> SpectralBounds {
        let (t, fields) = (self.data_time(t), self.hold(u));
        let bounds = self.estimator.measure(&mut self.terms, t, fields);
        if self.problem.general.is_none() {
            return bounds;
        }
        let spectrum = self.stages.spectrum(&mut self.terms, t, u);
        // The bounds of the source alone are rates only where each field stores itself.
        let bounds = if self.problem.is_explicit() {
            bounds
        } else {
            SpectralBounds { diffusion: 0.0, decay: 0.0, growth: 0.0, ..bounds }
        };
        SpectralBounds {
            diffusion: bounds.diffusion.max(spectrum.radius),
            growth: bounds.growth.max(spectrum.growth),
            radius: spectrum.radius,
            oscillation: spectrum.oscillation,
            ..bounds
        }
    }

    /// Where the equations are not explicit, each field's is divided by its typical capacity.
    fn rate(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.with_scalar_rates(t, u, out, |ode, u, out| {
            ode.stiff(t, u, out).map(|()| ode.add_explicit_part(t, u, 1.0, out))
        })?;
        if !self.inverse_capacities.is_empty() {
            update(out, [&self.inverse_capacities], |rate, [inverse]| rate * inverse);
            return Ok(());
        }
        for field in 0..self.terms.fields.len() {
            let capacity = self.capacity(field);
            if capacity != 1.0 {
                update(self.terms.layout.part_mut(out, field), [], |rate, []| rate / capacity);
            }
        }
        Ok(())
    }

    fn costs(&self) -> Costs {
        let costs = self.stages.costs(&self.terms, &self.solvers);
        let stiff_stage = match (self.increments.surrogate_cost(&self.solvers), self.form) {
            (Some((_, false)) | None, Form::Split) => costs.stiff_stage,
            (Some((cost, _)), _) => cost,
            (None, _) => f64::INFINITY,
        };
        Costs { stiff_stage, ..costs }
    }

    fn is_worth_sampling(&self) -> bool {
        let mesh = &self.problem.mesh;
        mesh.dimension > 1 && mesh.slab.whole_len() >= FEWEST_NODES_TO_SAMPLE
    }

    fn norms<const K: usize>(
        &self,
        weights: &[f64],
        coverage: Coverage,
        write: impl Fn(usize, usize, &mut [f64]) + Sync,
    ) -> [f64; K] {
        let (mesh, most) = (&self.problem.mesh, [(); K].map(|()| SharedMax::default()));
        // A field without a time derivative is as right as those that it follows.
        let storage_free = self.stages.storage_free();

        let counts = |&(number, _): &(usize, _)| self.problem.fields[number].evolves;
        for (number, (field, weight)) in self.terms.fields.iter().zip(weights).enumerate().filter(counts) {
            let (fixed, first) = (&field.operator().fixed, self.terms.layout.entry(number, 0));
            mesh.own.visit_with_scratch(
                #[inline(always)]
                |span, values| {
                    let level = || mesh.slab.whole_level(span.index[mesh.slab.axis]);
                    if coverage == Coverage::Sample && level() % LEVELS_PER_SAMPLE != 1 {
                        return;
                    }
                    // The last reads the most states, and so starts all streams together.
                    for (which, most) in most.iter().enumerate().rev() {
                        write(which, first + span.start, values);
                        fixed.fill_block(span, values, 0.0);
                        if let Some(marks) = storage_free {
                            update_serial(values, [&marks[first + span.start..]], |value, [mark]| {
                                value * (1.0 - mark)
                            });
                        }
                        most.raise(weight * max_magnitude_serial(values.iter().copied()));
                    }
                },
            );
        }
        let scalars =
            (self.terms.fields.len()..weights.len()).filter(|&component| self.problem.evolves(component));
        let single = scalars
            .map(|component| (self.layout.entry(component, 0), weights[component]))
            .chain(self.own_weights.iter().copied());
        for ((entry, weight), (which, most)) in
            single.flat_map(|own| std::iter::repeat(own).zip(most.iter().enumerate()))
        {
            let mut value = [0.0];
            write(which, entry, &mut value);
            most.raise(weight * value[0].abs());
        }
        mesh.ranks().maxima(most.map(|most| most.take()))
    }

    fn blow_up(&self, time: f64, spot: Spot) -> Error {
        Error::BlowUp(Box::new(BlowUp {
            time,
            field: self.problem.name_of(spot.component).to_owned(),
            position: match self.problem.global_at(spot.component) {
                Some(_) => Vec::new(),
                None => self.problem.mesh.whole().position(spot.node),
            },
            cause: String::new(),
            suggested_step: None,
            suggested_scheme: None,
        }))
    }
}
