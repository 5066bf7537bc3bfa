//! Takes back what a linear solve adds to the integral of a field between closed walls.
//!
//! The discretisation conserves by itself. Round-off in a matrix, like what an iteration leaves, acts as a faint source.

use crate::archive::serialise;
use crate::compute::{sum_serial, update};
use crate::error::Result;
use crate::ode::Stage;
use crate::problem::Problem;
use crate::space::Operator;
use crate::stopwatch::Lap;
use crate::text::{Short, Timestamp};

pub(crate) struct Rescaling {
    /// The share of a field by which one solve may be rescaled without a warning. `None` turns rescaling off.
    pub bound: Option<f64>,
    /// The first time that it was more.
    pub warning: Option<String>,
}

serialise! { Rescaling { "warning" => warning } }

impl Default for Rescaling {
    fn default() -> Self {
        Self { bound: Some(f64::INFINITY), warning: None }
    }
}

impl Rescaling {
    /// Runs `change`, and then restores the integral if there is a `closed` operator. Each value moves in
    /// proportion to its magnitude, which keeps zeros and signs. Gives that proportion.
    pub(super) fn around(
        &self,
        closed: Option<&Operator>,
        values: &mut [f64],
        change: impl FnOnce(&mut [f64]) -> Result<()>,
    ) -> Result<f64> {
        let Some(operator) = closed.filter(|_| self.bound.is_some()) else {
            return change(values).map(|()| 0.0);
        };
        let [before, _] = integrals(operator, values);
        change(values)?;
        let [after, of_magnitude] = integrals(operator, values);
        let excess = (after - before) / of_magnitude;
        if !excess.is_normal() {
            return Ok(0.0);
        }
        update(values, [], |value, []| value - excess * value.abs());
        Ok(excess.abs())
    }

    /// Warns if the `solution` of a stage for one field was rescaled by a `share` that is past the bound.
    pub(super) fn judge(
        &mut self,
        share: f64,
        (problem, field, operator): (&Problem, usize, &Operator),
        stage: Stage<'_>,
        solution: &[f64],
    ) {
        let Some(bound) = self.bound.filter(|&bound| share > bound && self.warning.is_none()) else { return };
        // A long step makes round-off large, and an error may be large beside a field that has decayed.
        let round_off = f64::EPSILON * stage.c * operator.largest_rate();
        let allowed = match stage.weights {
            Some(weights) => (weights[field] * problem.mesh.slab.max_magnitude(solution)).recip(),
            None => stage.reduction.unwrap_or(0.0),
        };
        if share > bound.max(round_off).max(allowed) {
            self.warning = Some(format!(
                "at t = {} a linear solve changed the integral of `{}` between closed walls by a share of {}, which is over \
                 the tolerance; the field was rescaled, but the solver is not accurate enough",
                Timestamp(stage.t),
                problem.fields[field].name,
                Short(share)
            ));
        }
    }
}

/// The integrals of a field and of its magnitude.
fn integrals(operator: &Operator, values: &[f64]) -> [f64; 2] {
    let _lap = Lap::start("integrals", 8 * values.len());
    operator.mesh.ranks().sum(operator.mesh.own.sum(
        #[inline(always)]
        |span, _| {
            let ((mass, scale), values) = (operator.mass.block(span), &values[span.range()]);
            [
                scale * sum_serial(mass, values, |mass, u| mass * u),
                scale * sum_serial(mass, values, |mass, u| mass * u.abs()),
            ]
        },
    ))
}
