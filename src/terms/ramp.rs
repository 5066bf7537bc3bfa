//! Narrow ramps that stand in for a source or an inflow where it has no slope: at a switch such as `u < 20`, or at a root such as
//! `sqrt(u)`. A solution that such a point attracts then rests on the ramp, which gives Filippov's sliding motion.

use crate::archive::serialise;
use crate::compute::update;
use crate::grid::Layout;
use crate::problem::{Argument, Partials, finite_or_zero};
use crate::problem::{Needs, Pointwise, ShortVec};

/// Between the values `from` and `to` of one field, the source is a straight line.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ramp {
    pub field: usize,
    pub from: f64,
    pub to: f64,
    /// Whether the source is undefined below or above. It then keeps its last value there.
    pub is_edge: [bool; 2],
}

serialise! { Ramp { "field" => field, "from" => from, "to" => to, "is_edge" => is_edge } }

impl Ramp {
    /// How far along it a value is, if the ramp decides the source there.
    pub(super) fn share(&self, value: f64) -> Option<f64> {
        let is_on = (value >= self.from || self.is_edge[0]) && (value <= self.to || self.is_edge[1]);
        is_on.then(|| (value - self.from) / (self.to - self.from))
    }

    /// How far a value lies beyond an edge.
    pub fn trespass(&self, value: f64) -> f64 {
        let beyond = |is_edge: bool, distance: f64| if is_edge { distance.max(0.0) } else { 0.0 };
        beyond(self.is_edge[0], self.from - value) + beyond(self.is_edge[1], value - self.to)
    }

    /// Stops an update `x - change` of Newton's method on the ramp, if it would leap across.
    pub fn restrain(&self, layout: &Layout, x: &[f64], change: &mut [f64]) {
        update(layout.part_mut(change, self.field), [layout.part(x, self.field)], |change, [x]| {
            let leaps = x.min(x - change) < self.from && x.max(x - change) > self.to;
            if leaps { x - self.from.midpoint(self.to) } else { change }
        });
    }
}

/// Those of `ramps` that concern a function with these `needs`.
pub(super) fn read_by(needs: &Needs, ramps: &[Ramp]) -> Vec<Ramp> {
    ramps.iter().filter(|ramp| needs.values.contains(&ramp.field)).copied().collect()
}

/// The first of `ramps` that the arguments are on, their share of it, the arguments at its ends, and the later ramps.
type Found<'r> = (&'r Ramp, f64, [ShortVec<f64>; 2], &'r [Ramp]);

fn first_on<'r>(ramps: &'r [Ramp], arguments: &ShortVec<f64>) -> Option<Found<'r>> {
    ramps.iter().enumerate().find_map(|(number, ramp)| {
        let share = ramp.share(arguments[ramp.field])?;
        let ends = [ramp.from, ramp.to].map(|end| {
            let mut moved = arguments.clone();
            moved[ramp.field] = end;
            moved
        });
        Some((ramp, share, ends, &ramps[number + 1..]))
    })
}

fn between([low, high]: [ShortVec<f64>; 2], share: f64) -> ShortVec<f64> {
    let share = share.clamp(0.0, 1.0);
    low.iter().zip(&high).map(|(low, high)| (1.0 - share) * low + share * high).collect()
}

/// The `source` with its `ramps`.
pub(super) fn value(source: Pointwise<'_>, ramps: &[Ramp], arguments: ShortVec<f64>) -> ShortVec<f64> {
    match first_on(ramps, &arguments) {
        Some((_, share, ends, later)) => between(ends.map(|end| value(source, later, end)), share),
        None => source.value(&arguments),
    }
}

/// Its `partials`.
pub(super) fn slopes(
    source: Pointwise<'_>,
    partials: &Partials,
    ramps: &[Ramp],
    arguments: ShortVec<f64>,
) -> ShortVec<f64> {
    let Some((ramp, share, ends, later)) = first_on(ramps, &arguments) else {
        return partials.at(source, &arguments);
    };
    let mut all = between(ends.clone().map(|end| slopes(source, partials, later, end)), share);
    let [low, high] = ends.map(|end| value(source, later, end));
    for (slope, entry) in
        all.iter_mut().zip(&partials.entries).filter(|(_, entry)| entry.by == Argument::Value(ramp.field))
    {
        let rise = if (0.0..=1.0).contains(&share) { high[entry.result] - low[entry.result] } else { 0.0 };
        *slope = finite_or_zero(rise / (ramp.to - ramp.from));
    }
    all
}
