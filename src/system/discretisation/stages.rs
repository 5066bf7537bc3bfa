//! Hands each field of a stage to its solver.

use super::Discretisation;
use crate::compute::update;
use crate::error::{Error, Result};
use crate::linear::Accuracy;
use crate::ode::{Failure, Stage};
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
        self.terms.impose_dirichlet(stage.t, values)?;
        if stage.c == 0.0 {
            return Ok(());
        }
        self.solve_linear_fields(stage, values)?;
        if !self.terms.fields.iter().any(|field| field.is_iterated(stage.implicit)) {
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
