//! Backward differentiation with steps of a given size.

use super::adaptive::Trial;
use super::backward::Backward;
use super::history::History;
use super::{Scheme, Stepper, System};
use crate::archive::{Archive, Spread, keep_fields};
use crate::compute::update;
use crate::error::{Error, Result};
use crate::text::Short;

/// The formula starts at first order, so its first substep is the step over 2 to this power.
const HALVINGS: i32 = 9;

/// The relative accuracy of the iteration for an implicit source.
const ITERATION_TOLERANCE: f64 = 1e-10;

pub(super) struct FixedMultistep {
    formula: Backward,
    order: usize,
    history: History,
    current: Vec<f64>,
    next: Vec<f64>,
    weights: Vec<f64>,
    /// The last substep, and how many of that size there have been. `None` before the first.
    last: Option<(f64, usize)>,
}

impl FixedMultistep {
    pub const ORDER: usize = 4;
    pub const STATES: usize = Backward::STATES + Self::ORDER + 2;

    pub fn new(system: &System, is_implicit: bool, order: usize) -> Self {
        Self {
            formula: Backward::new(system, is_implicit),
            order,
            history: History::new(order, system.state_len()),
            current: system.zero_state(),
            next: system.zero_state(),
            weights: vec![0.0; system.problem.fields.len()],
            last: None,
        }
    }

    fn substep(&mut self, system: &mut System, t: f64, dt: f64) -> Result<()> {
        let past = self.history.with(&self.current);
        let order = self.order.min(past.len - 1);
        // A field that is still zero has no scale but what one solve makes of it.
        for (weight, field) in self.weights.iter_mut().zip(self.current.chunks(system.problem.mesh.len())) {
            *weight = Some((ITERATION_TOLERANCE * system.slab().max_magnitude(field)).recip())
                .filter(|weight| weight.is_finite())
                .unwrap_or(0.0);
        }
        let mut trial = Trial {
            system,
            past,
            t,
            dt,
            rung: dt,
            remaining: f64::INFINITY,
            weights: &self.weights,
            is_controlled: false,
        };
        if !self.formula.step(&mut trial, order, &mut self.next)? {
            let t = Short(t + dt);
            return Err(Error::solver(format!(
                "the implicit step to t = {t} does not converge; try a smaller step, or none"
            )));
        }
        self.history.advance(dt, &mut self.current, &mut self.next);
        Ok(())
    }
}

impl Stepper for FixedMultistep {
    fn name(&self) -> &str {
        if self.formula.is_implicit { Scheme::Bdf } else { Scheme::Sbdf }.name()
    }

    /// Where the last steps were much shorter, as at the start, substeps double up to `dt`.
    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        if self.last.is_some_and(|(last, _)| last < dt * 0.5f64.powi(HALVINGS) || last > 8.0 * dt) {
            self.restart();
        }
        if self.last.is_none() {
            update(&mut self.current, [u], |_, [u]| u);
        }
        let whole = 1u32 << HALVINGS;
        let mut done = 0;
        while done < whole {
            let longest =
                self.last.map_or(0.0, |(last, count)| if count >= 2 { 2.01 * last } else { 1.5 * last });
            let fits =
                |&parts: &u32| done % parts == 0 && dt * f64::from(parts) / f64::from(whole) <= longest;
            let parts = (0..=HALVINGS).map(|power| 1 << power).rfind(fits).unwrap_or(1);
            let size = dt * f64::from(parts) / f64::from(whole);
            self.substep(system, t + dt * f64::from(done) / f64::from(whole), size)?;
            self.last = Some((
                size,
                self.last.filter(|&(last, _)| size < 1.5 * last).map_or(1, |(_, count)| count + 1),
            ));
            done += parts;
        }
        update(next, [&self.current], |_, [value]| value);
        Ok(())
    }

    fn checkpoint(&mut self, _: &System, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: formula, history, last);
        archive.array("current", &mut self.current, Spread::Nodes)
    }

    fn restart(&mut self) {
        self.history.clear();
        self.last = None;
    }
}
