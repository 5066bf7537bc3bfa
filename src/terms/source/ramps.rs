//! Narrow ramps that stand in for the source where it has no slope: at a switch such as `u < 20`, or at a root such as
//! `sqrt(u)`. A solution that such a point attracts then rests on the ramp, which gives Filippov's sliding motion.

use crate::archive::keep;
use crate::compute::update;
use crate::grid::{BLOCK, Layout, Mesh};
use crate::problem::{Arguments, Block, Few, Needs, Place, SharedFunction};

/// The relative step of a difference along the arguments that are on no ramp.
const RELATIVE_STEP: f64 = 1e-7;

/// Between the values `from` and `to` of one field, the source is a straight line.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ramp {
    pub field: usize,
    pub from: f64,
    pub to: f64,
    /// Whether the source is undefined below or above. It then keeps its last value there.
    pub is_edge: [bool; 2],
}

keep! { Ramp { "field" => field, "from" => from, "to" => to, "is_edge" => is_edge } }

impl Ramp {
    /// How far along it a value is, if the ramp decides the source there.
    fn share(&self, value: f64) -> Option<f64> {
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

pub(crate) struct Ramps {
    pub list: Vec<Ramp>,
    source: SharedFunction,
    needs: Needs,
}

impl Ramps {
    pub(super) fn new(source: &SharedFunction) -> Self {
        Self { list: Vec::new(), source: source.clone(), needs: source.needs() }
    }

    /// Replaces the `results` at those nodes of a block that are on a ramp: by the source, or by its change if there
    /// are the `sizes` of the fields.
    pub(super) fn correct(
        &self,
        mesh: &Mesh,
        t: f64,
        block: &Block<'_>,
        sizes: Option<&[f64]>,
        results: &mut [f64],
    ) {
        let (span, fields) = (block.span, self.needs.fields_spanned());
        if self.list.is_empty() {
            return;
        }
        for at in 0..span.len {
            if !self
                .list
                .iter()
                .any(|ramp| ramp.share(block.at.values.get(ramp.field, span.len)[at]).is_some())
            {
                continue;
            }
            let gather = |of: Arguments<'_>| -> Few<f64> {
                let gradients =
                    (0..self.needs.gradients.len()).map(|number| of.gradients.get(number, span.len)[at]);
                (0..fields).map(|field| of.values.get(field, span.len)[at]).chain(gradients).collect()
            };
            let x = mesh.coordinates([span.index[0] + at, span.index[1], span.index[2]]);
            let node = AtNode { ramps: self, t, x, node: mesh.slab.whole_node(span.start + at) };
            let corrected = match sizes {
                None => node.value(&self.list, gather(block.at)),
                Some(sizes) => node.change(&self.list, gather(block.at), gather(block.change), sizes),
            };
            corrected.iter().enumerate().for_each(|(field, &value)| results[field * BLOCK + at] = value);
        }
    }
}

/// The source at one node. Its arguments are the fields and then their derivatives.
struct AtNode<'a> {
    ramps: &'a Ramps,
    t: f64,
    x: [f64; 3],
    node: usize,
}

/// The first of `ramps` that the arguments are on, their share of it, the arguments at its ends, and the later ramps.
type Found<'r> = (&'r Ramp, f64, [Few<f64>; 2], &'r [Ramp]);

fn first_on<'r>(ramps: &'r [Ramp], arguments: &Few<f64>) -> Option<Found<'r>> {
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

fn between([low, high]: [Few<f64>; 2], share: f64) -> Few<f64> {
    let share = share.clamp(0.0, 1.0);
    low.iter().zip(&high).map(|(low, high)| (1.0 - share) * low + share * high).collect()
}

impl AtNode<'_> {
    fn value(&self, ramps: &[Ramp], arguments: Few<f64>) -> Few<f64> {
        if let Some((_, share, ends, later)) = first_on(ramps, &arguments) {
            return between(ends.map(|end| self.value(later, end)), share);
        }
        let (values, gradients) = arguments.split_at(self.ramps.needs.fields_spanned());
        let mut results = Few::from_elem(0.0, self.ramps.source.results());
        self.ramps
            .source
            .value_at(&Place { t: self.t, x: self.x, values, gradients, node: self.node }, &mut results);
        results
    }

    fn change(
        &self,
        ramps: &[Ramp],
        arguments: Few<f64>,
        mut direction: Few<f64>,
        sizes: &[f64],
    ) -> Few<f64> {
        if let Some((ramp, share, ends, later)) = first_on(ramps, &arguments) {
            let along = std::mem::take(&mut direction[ramp.field]) / (ramp.to - ramp.from);
            let mut changes =
                between(ends.clone().map(|end| self.change(later, end, direction.clone(), sizes)), share);
            if (0.0..=1.0).contains(&share) {
                let [low, high] = ends.map(|end| self.value(later, end));
                (0..changes.len()).for_each(|field| changes[field] += along * (high[field] - low[field]));
            }
            return changes;
        }
        let scale =
            |at: usize| arguments[at].abs().max(sizes.get(at).map_or(0.0, |size| RELATIVE_STEP * size));
        let fastest = (0..arguments.len()).map(|at| direction[at].abs() / scale(at)).fold(0.0, f64::max);
        if !fastest.is_normal() {
            return Few::from_elem(0.0, self.ramps.source.results());
        }
        let step = RELATIVE_STEP / fastest;
        let moved = self
            .value(&[], arguments.iter().zip(&direction).map(|(at, change)| at + step * change).collect());
        let slope =
            |(moved, base): (&f64, f64)| Some((moved - base) / step).filter(|slope| slope.is_finite());
        moved.iter().zip(self.value(&[], arguments)).map(|pair| slope(pair).unwrap_or(0.0)).collect()
    }
}
