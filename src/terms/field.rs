//! The diffusion and the sides of one field, which make its stiff part.

use std::sync::Arc;

use super::boundary::Sides;
use super::diffusion::Diffusion;
use crate::error::Result;
use crate::ode::Implicit;
use crate::space::Operator;

/// The stiff part of one field.
pub(crate) struct FieldTerms {
    pub diffusion: Diffusion,
    pub sides: Sides,
    /// Whether the operator changes in the course of a run.
    pub evolves: bool,
    /// Whether it is affine in the field, with an operator that lasts.
    pub is_linear: bool,
    /// Whether one linear solve with a factor that lasts does not settle a stage for the stiff part.
    pub needs_newton: bool,
}

impl FieldTerms {
    /// `M` and `A`, as of the last update.
    pub fn operator(&self) -> &Arc<Operator> {
        &self.diffusion.operator
    }

    /// Brings the coefficient and the flux conditions to time `t` and to `state`.
    pub fn update(&mut self, t: f64, state: &[f64]) -> Result<()> {
        self.diffusion.update(t, state);
        self.sides.update(t, state, self.evolves.then_some(&mut self.diffusion.operator))?;
        self.sides.update_wall_correction(t, state, &self.diffusion.operator)
    }

    /// Whether Newton's method solves for this field in a stage.
    pub fn is_iterated(&self, implicit: Implicit) -> bool {
        self.needs_newton || implicit == Implicit::Full
    }

    /// Adds `factor` times the value at the own nodes of the field `u`, as of the last update.
    pub fn add_value(&self, factor: f64, u: &[f64], out: &mut [f64]) {
        self.operator().add_rate(factor, u, out);
        self.sides.add_supply(factor, out);
    }

    /// Writes the value at the own nodes of the field `u`, as of the last update.
    pub fn write_value(&self, u: &[f64], out: &mut [f64]) {
        self.operator().rate(u, out);
        self.sides.add_supply(1.0, out);
    }
}
