//! Hands each field of a stage to its solver.

use super::Discretisation;
use crate::compute::update;
use crate::error::{Error, Result};
use crate::linear::Accuracy;
use crate::ode::{Failure, Stage};
use crate::ode::{Prediction, SemiDiscrete};
use crate::problem::ShortVec;
use crate::system::increment::Context;
use crate::system::rest;
use crate::system::stage::Precision;
use crate::system::stage::Tools;
use crate::terms::Terms;

impl Discretisation {
    /// As [`SemiDiscrete::solve`](crate::ode::SemiDiscrete::solve), to this `precision`.
    pub(in crate::system) fn solve_stage(
        &mut self,
        stage: Stage<'_>,
        precision: Precision,
        values: &mut [f64],
    ) -> Result<(), Failure> {
        let stage = Stage { t: self.data_time(stage.t), ..stage };
        self.hold(stage.guess);
        // A flux counts what the cells of the held nodes take up, so those keep their right-hand side.
        if self.stages.dae.fluxes.is_none() || stage.c == 0.0 {
            self.terms.impose_dirichlet(stage.t, values)?;
        }
        if stage.c == 0.0 {
            return Ok(());
        }
        self.solve_linear_fields(stage, values)?;
        let iterates = self.terms.fields.iter().any(|field| field.is_iterated(stage.implicit));
        if !iterates && !self.problem.is_bordered() {
            return Ok(());
        }
        match self.stages.solve(
            &mut Tools { terms: &mut self.terms, solvers: &mut self.solvers },
            stage,
            precision,
            values,
        ) {
            // A coefficient is not to blame for the value that an iteration has tried.
            Err(Failure::Other(Error::Invalid { message, .. })) if self.problem.is_bordered() => {
                Err(Error::solver(message).into())
            }
            outcome => outcome,
        }
    }

    /// As [`SemiDiscrete::correct`], for the fields `x` with the globals held.
    pub(super) fn correct_fields(
        &mut self,
        stage: Stage<'_>,
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        let (t, has_own_weights) = (self.data_time(stage.t), !self.own_weights.is_empty());
        let Self { problem, terms, solvers, increments, .. } = self;
        increments.solve(Context { problem, terms, solvers, t, has_own_weights }, stage, prediction, x)
    }

    /// The same for a whole state: the fields with the predicted globals, and then the globals with the fields' answer to them.
    pub(super) fn correct_with_globals(
        &mut self,
        stage: Stage<'_>,
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        let (Some(weights), true) = (stage.weights, self.stages.can_solve_globals()) else { return Ok(None) };
        let first = self.terms.layout.len();
        let [mut predicted, mut origin] = [(); 2].map(|()| ShortVec::from_elem(0.0, x.len() - first));
        prediction.write(first, [&mut predicted, &mut origin]);
        self.terms.hold(&predicted);
        if self.correct_fields(stage, prediction, &mut x[..first])?.is_none() {
            return Ok(None);
        }
        x[first..].copy_from_slice(&predicted);
        let stage = Stage { t: self.data_time(stage.t), ..stage };
        let tools = &mut Tools { terms: &mut self.terms, solvers: &mut self.solvers };
        if !self.stages.solve_globals(tools, (stage, self.precision), &origin, x)? {
            self.increments.wait();
            return Ok(None);
        }
        let changes: ShortVec<f64> =
            x[first..].iter().zip(&predicted).map(|(z, predicted)| z - predicted).collect();
        let (increments, schur, nodes) =
            (self.increments.last(), self.stages.preconditioner.schur(), self.problem.mesh.len());
        Ok(Some(self.norm(
            weights,
            #[inline(always)]
            |start, out| match start.checked_sub(first) {
                Some(global) => out[0] = changes[global],
                None => {
                    let unit = weights[start / nodes].recip();
                    out.iter_mut()
                        .zip(&increments[start..])
                        .for_each(|(out, &increment)| *out = unit * f64::from(increment));
                    schur.iter().for_each(|schur| schur.add_answers(&changes, start, out));
                }
            },
        )))
    }

    /// Solves for the fields that need no iteration.
    fn solve_linear_fields(&mut self, stage: Stage<'_>, values: &mut [f64]) -> Result<()> {
        let Terms { layout, fields, .. } = &mut self.terms;
        for (number, field) in
            fields.iter_mut().enumerate().filter(|(_, field)| !field.is_iterated(stage.implicit))
        {
            field.update(stage.t, values)?;
            let own = layout.part_mut(values, number);
            let reduction = stage.reduction.unwrap_or(self.precision.linear_reduction());
            if self.solvers.guards_rest[number] {
                rest::shift_to_increment(
                    field,
                    stage.c,
                    layout.part(stage.guess, number),
                    &mut self.base,
                    own,
                );
                self.solvers.solve(number, stage.c, own, Accuracy { guess: None, reduction })?;
                update(own, [&self.base], |increment, [base]| base + increment);
                continue;
            }
            field.sides.add_to_rhs(stage.c, own);
            let accuracy = Accuracy { guess: Some(layout.part(stage.guess, number)), reduction };
            let rescaled = self.solvers.solve(number, stage.c, own, accuracy)?;
            self.solvers.rescaling.judge(rescaled, (&self.problem, number, field.operator()), stage, own);
        }
        Ok(())
    }
}
