//! Takes a state from one grid to another, and conserves what each equation stores.

use crate::compute::{copy, update};
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::problem::Problem;
use crate::simulation::engine::Engine;
use crate::simulation::{Mark, State};
use crate::space::{FieldData, fields_on};

/// A field is changed by this share to see what that does to its total.
const NUDGE: f64 = 1e-6;

/// The rounds of Newton's method on a total, of which a linear storage needs one.
const ROUNDS: usize = 3;

/// Interpolation never leaves a resolved field so far off. The total then hardly depends on that field.
const LARGEST_CORRECTION: f64 = 0.05;

/// A state, and the total that the equation of each field stores in it.
#[derive(Clone)]
pub(super) struct Handover {
    pub state: State,
    pub totals: Vec<f64>,
}

/// The `values` of a state of its `own` problem, on the mesh of an `other`.
pub(super) fn values_on(own: &Problem, values: &[f64], other: &Problem) -> Vec<f64> {
    let (fields, globals) = values.split_at(own.layout().len());
    let fields =
        fields_on(own, fields, &other.mesh).into_iter().map(|value| if value.is_nan() { 0.0 } else { value });
    let mut values: Vec<f64> = fields.chain(globals.iter().copied()).collect();
    other.state_layout().exchange(&mut values);
    values
}

impl Handover {
    /// The present state of an `engine`.
    pub fn of(engine: &mut Engine<'_>) -> Result<Self> {
        let state = engine.state.clone();
        Self::of_earlier(engine, state)
    }

    /// A `state` on the grid of an `engine`.
    pub fn of_earlier(engine: &mut Engine<'_>, state: State) -> Result<Self> {
        let totals = totals(engine, state.time, &state.values)?;
        engine.system.ode.hold(&engine.state.values);
        Ok(Self { state, totals })
    }

    /// Makes it the state of a new `engine`, which has yet to solve for the fields without a time derivative.
    /// A field is corrected in proportion to its magnitude, which keeps its signs and its zeros.
    pub fn hand_to(&self, engine: &mut Engine<'_>) -> Result<()> {
        let (&State { time, steps, .. }, problem) = (&self.state, engine.state.problem.clone());
        let mut values = values_on(&self.state.problem, &self.state.values, &problem);
        engine.system.ode.prescribe(time, &mut values)?;
        let (layout, mut nudged) = (problem.state_layout(), values.clone());
        let stretch = |engine: &mut Engine<'_>, field: usize, share: f64, values: &mut [f64]| {
            update(layout.part_mut(values, field), [], |value, []| value + share * value.abs());
            engine.system.ode.prescribe(time, values)
        };
        let rounds = if problem.general.is_some() { ROUNDS } else { 1 };
        let evolving = (0..problem.fields.len()).filter(|&field| problem.evolves(field));
        for field in (0..rounds).flat_map(|_| evolving.clone()) {
            copy(&mut nudged, &values);
            stretch(engine, field, NUDGE, &mut nudged)?;
            let [now, then] = [totals(engine, time, &values)?[field], totals(engine, time, &nudged)?[field]];
            let share = NUDGE * (self.totals[field] - now) / (then - now);
            if share.abs() <= LARGEST_CORRECTION {
                stretch(engine, field, share, &mut values)?;
            }
        }
        engine.take_up(Mark { time, steps, last_step: 0.0, stop: None }, values);
        Ok(())
    }
}

/// The integral of what each equation stores in a state of an `engine`.
fn totals(engine: &mut Engine<'_>, t: f64, values: &[f64]) -> Result<Vec<f64>> {
    let (problem, ode) = (&engine.state.problem, engine.system.ode.whole());
    let (fields, layout) = (ode.hold(values), problem.layout());
    let mut stored = fields.to_vec();
    if let Some(general) = &mut ode.terms.general {
        let nothing = layout.zeros();
        stored.fill(0.0);
        general.take_in(t, fields)?;
        general.add_storage_change([&nothing; 2], 1.0, &mut stored);
    }
    Ok(layout.fields(&stored).map(|field| FieldData::new(&problem.mesh, field).integral()).collect())
}
