//! Backward differentiation with steps of a given size.

use super::Trial;
use super::backward::Backward;
use super::history::History;
use crate::archive::{Archive, Serialise, Spread, serialise};
use crate::compute::copy;
use crate::error::Result;
use crate::memory;
use crate::ode::{Failure, Implicit, SemiDiscrete};

/// The formula starts at first order, so its first substep is the step over 2 to this power.
const HALVINGS: i32 = 9;

/// After a step that is shorter than the last by more than this factor, the past is too coarse to be of use.
const MOST_SHRINKAGE: f64 = 8.0;

/// Substeps within this factor count as equal. One may double after as many equal ones as the order. Sooner,
/// each doubling would amplify the error of the first substep.
const SAME_SIZE: f64 = 1.5;
const DOUBLED: f64 = 2.01;

pub(crate) struct FixedMultistep {
    formula: Backward,
    pub implicit: Implicit,
    order: usize,
    history: History,
    current: Vec<f64>,
    next: Vec<f64>,
    /// The last substep, and how many of that size there have been. `None` before the first.
    last: Option<(f64, usize)>,
}

impl FixedMultistep {
    pub const ORDER: usize = 4;
    pub const STATES: usize = Backward::STATES + Self::ORDER + 2;

    pub fn new(len: usize, implicit: Implicit, order: usize) -> Self {
        let [current, next] = [(); 2].map(|()| memory::zeros(len));
        Self {
            formula: Backward::default(),
            implicit,
            order,
            history: History::new(order, len),
            current,
            next,
            last: None,
        }
    }

    fn substep(&mut self, ode: &mut impl SemiDiscrete, t: f64, dt: f64) -> Result<(), Failure> {
        let past = self.history.with(&self.current);
        let mut trial = Trial { ode, past, t, dt, nominal: dt, weights: &[] };
        self.formula.step(&mut trial, self.implicit, self.order.min(past.len - 1), &mut self.next)?;
        self.history.advance(dt, &mut self.current, &mut self.next);
        Ok(())
    }

    /// Where the last steps were much shorter, as at the start, substeps double up to `dt`.
    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        if self.last.is_some_and(|(last, _)| last < dt * 0.5f64.powi(HALVINGS) || last > MOST_SHRINKAGE * dt)
        {
            self.restart();
        }
        if self.last.is_none() {
            copy(&mut self.current, u);
        }
        let whole = 1u32 << HALVINGS;
        let mut done = 0;
        while done < whole {
            let longest =
                self.last.map_or(
                    0.0,
                    |(last, count)| if count >= self.order { DOUBLED * last } else { SAME_SIZE * last },
                );
            let fits =
                |&parts: &u32| done % parts == 0 && dt * f64::from(parts) / f64::from(whole) <= longest;
            let parts = (0..=HALVINGS).map(|power| 1 << power).rfind(fits).unwrap_or(1);
            let size = dt * f64::from(parts) / f64::from(whole);
            let outcome = self.substep(ode, t + dt * f64::from(done) / f64::from(whole), size);
            // The step may be taken again, from a state that its substeps have left behind.
            if outcome.is_err() && done > 0 {
                self.restart();
            }
            outcome?;
            self.last = Some((
                size,
                self.last.filter(|&(last, _)| size < SAME_SIZE * last).map_or(1, |(_, count)| count + 1),
            ));
            done += parts;
        }
        copy(next, &self.current);
        Ok(())
    }

    pub fn restart(&mut self) {
        self.history.clear();
        self.last = None;
    }
}

impl Serialise for FixedMultistep {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "history" => history, "last" => last);
        archive.array("current", &mut self.current, Spread::State)
    }
}
