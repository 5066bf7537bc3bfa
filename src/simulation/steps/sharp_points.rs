//! When steps fail, looks for a value of a field at which its source or its inflow has no slope, and gives that a [`Ramp`].

use crate::archive::serialise;
use crate::compute::largest;
use crate::ode::SemiDiscrete;
use crate::problem::{Condition, Line, ShortVec};
use crate::simulation::State;
use crate::simulation::events::EventDetector;
use crate::system::Discretisation;
use crate::terms::Ramp;

/// A ramp's width as a share of the error that a step may make, and at least as a share of its place.
const WIDTH_OF_ERROR: f64 = 0.01;
const LEAST_WIDTH: f64 = 1e4 * f64::EPSILON;

/// A point is located to this share of the width.
const LOCATED_TO: f64 = 1e-9;

/// It is sharp if the slope over the ramp is this many times that over a stretch so many times wider, as for a power
/// of up to 0.9.
const SHARPNESS: f64 = 2.0;
const WIDER: f64 = 1e4;

/// A source that is this many times larger at the point than beside it has a pole there, which no ramp may hide.
const POLE: f64 = 100.0;

/// A side of the point with less than this share of the change needs no ramp.
const FLAT: f64 = 0.01;

/// More points than this mean a switch that moves.
pub(super) const MOST_RAMPS: usize = 16;

/// Enough to locate several points.
const MOST_ENCLOSURES: usize = 1000;

/// The search is made after each so many rejections. An attempt without a result counts as that many at first, and as
/// less after each search in vain.
const REJECTIONS_BETWEEN_SEARCHES: usize = 64;

/// It reaches this many allowed errors beyond the values of the field, which may stray as far beyond an edge.
const REACH: f64 = 100.0;

#[derive(Default)]
pub(super) struct SharpPoints {
    trouble: usize,
    searches_in_vain: usize,
    /// The field and the value of the last point that no ramp can mend.
    pub unmended: Option<(usize, f64)>,
}

serialise! { SharpPoints { "trouble" => trouble, "searches_in_vain" => searches_in_vain, "unmended" => unmended } }

impl SharpPoints {
    /// Takes in a rejection, and says whether it has added a ramp. `can_mend` is false if the scheme cannot be implicit.
    pub fn after_rejection(
        &mut self,
        ode: &mut Discretisation,
        state: &State,
        weights: &[f64],
        [has_result, can_mend]: [bool; 2],
    ) -> bool {
        self.trouble +=
            if has_result { 1 } else { 1 + REJECTIONS_BETWEEN_SEARCHES / (1 + self.searches_in_vain) };
        if self.trouble < REJECTIONS_BETWEEN_SEARCHES {
            return false;
        }
        (self.trouble, self.searches_in_vain) = (0, self.searches_in_vain + 1);
        let Some(ramp) = (0..state.problem.fields.len())
            .find_map(|field| search(ode, state, field, weights[field].recip()))
        else {
            return false;
        };
        if ode.terms.ramps.len() == MOST_RAMPS || !(can_mend || ramp.is_edge.contains(&true)) {
            self.unmended = Some((ramp.field, ramp.from));
            return false;
        }
        log::debug!(
            "the data have no slope where field {} is {:e}, and get a ramp there",
            ramp.field,
            ramp.from
        );
        ode.add_ramp(ramp);
        self.searches_in_vain = 0;
        true
    }
}

/// Ends the domain of the source at zero for each field whose source has a pole just beyond, and says whether there was one.
pub(super) fn fence_poles(
    ode: &mut Discretisation,
    detector: &EventDetector,
    state: &State,
    weights: &[f64],
) -> bool {
    let known = ode.terms.ramps.len();
    for (field, weight) in
        weights.iter().enumerate().take(state.problem.fields.len()).filter(|(_, weight)| **weight > 0.0)
    {
        let (allowed, ramps) = (weight.recip(), &ode.terms.ramps);
        if ramps.iter().any(|ramp| ramp.field == field && ramp.from <= 0.0 && ramp.to >= 0.0) {
            continue;
        }
        let ramp =
            detector.sign_before_pole(field, ode.data_time(state.time), &state.values, allowed).map(|sign| {
                let end = sign * WIDTH_OF_ERROR * allowed;
                Ramp { field, from: end.min(0.0), to: end.max(0.0), is_edge: [sign > 0.0, sign < 0.0] }
            });
        if let Some(ramp) =
            ramp.filter(|ramp| ramps.len() < MOST_RAMPS && !is_beyond(ode, ramp, &state.values, weights))
        {
            ode.add_ramp(ramp);
        }
    }
    ode.terms.ramps.len() > known
}

/// Whether a field of `u` lies further beyond the edge of its source's domain than errors explain.
pub(super) fn trespasses(ode: &Discretisation, u: &[f64], weights: &[f64]) -> bool {
    ode.terms.ramps.iter().any(|ramp| ramp.is_edge.contains(&true) && is_beyond(ode, ramp, u, weights))
}

fn is_beyond(ode: &Discretisation, ramp: &Ramp, u: &[f64], weights: &[f64]) -> bool {
    let (mesh, own) = (&ode.problem.mesh, ode.layout().part(u, ramp.field));
    let fixed = &ode.terms.fields[ramp.field].operator().fixed;
    mesh.ranks().any(mesh.slab.own_nodes().any(|node| {
        ramp.trespass(own[node]) * weights[ramp.field] > REACH && !fixed.contains(mesh.lattice.index(node))
    }))
}

/// Looks along all the values of `field`: at its source where that is strongest, and at each inflow that reads it in the
/// middle of a side. `allowed` is the error of a step.
fn search(ode: &mut Discretisation, state: &State, field: usize, allowed: f64) -> Option<Ramp> {
    let (layout, t, problem) = (ode.layout().clone(), ode.data_time(state.time), &state.problem);
    let (whole, mut laws) = (problem.mesh.whole(), Vec::new());
    if ode.terms.source.needs().values.contains(&field) {
        let mut source = layout.zeros();
        ode.write_explicit_part(t, &state.values, &mut source);
        let spot = layout.find_largest(field..field + 1, |_, entry| [source[entry], 0.0, 0.0]);
        laws.push((&problem.source, field, spot.node));
    }
    for group in &problem.fields[field].boundaries {
        if let (Condition::NonlinearInflow(inflow), Some(&side)) = (&group.condition, group.sides.first()) {
            let nodes =
                problem.mesh.nodes_on(side).into_iter().filter(|node| layout.slab.own_nodes().contains(node));
            let nodes = layout
                .slab
                .ranks
                .concatenated(&nodes.map(|node| layout.slab.whole_node(node)).collect::<Vec<_>>());
            laws.extend(nodes.get(nodes.len() / 2).map(|&node| (inflow, 0, node)));
        }
    }
    let own = &layout.part(&state.values, field)[layout.slab.own_nodes()];
    let [low, high] =
        [-1.0, 1.0].map(|sign| sign * layout.slab.ranks.reduce(largest(own, |u| sign * u), f64::max));
    laws.into_iter().find_map(|(function, result, node)| {
        let line = Line {
            function: &**function,
            result,
            field,
            t,
            x: whole.coordinates(whole.lattice.index(node)),
            node,
            values: layout.fields(&state.values).map(|values| layout.slab.pick(values, &[node])[0]).collect(),
            gradients: ShortVec::from_elem(0.0, function.needs().gradients.len()),
        };
        let width = (WIDTH_OF_ERROR * allowed).max(LEAST_WIDTH * low.abs().max(high.abs()));
        let reach = REACH * width / WIDTH_OF_ERROR;
        Search { line, known: &ode.terms.ramps, width }
            .first_sharp_point([low - reach, high + reach], &mut { MOST_ENCLOSURES })
    })
}

struct Search<'a> {
    line: Line<'a>,
    known: &'a [Ramp],
    /// That of a new ramp.
    width: f64,
}

impl Search<'_> {
    fn first_sharp_point(&self, ends @ [from, to]: [f64; 2], budget: &mut usize) -> Option<Ramp> {
        *budget = budget.checked_sub(1)?;
        let values = ends.map(|end| self.line.at(end));
        let is_defined = values.map(|value| !value.is_nan());
        let is_near = |ramp: &Ramp| {
            ramp.field == self.line.field && ramp.from - self.width <= from && to <= ramp.to + self.width
        };
        if is_defined == [false; 2]
            || (is_defined == [true; 2] && self.line.enclose(ends).roughness.total() == 0.0)
            || self.known.iter().any(is_near)
        {
            return None;
        }
        let middle = if from < 0.0 && to > 0.0 { 0.0 } else { from.midpoint(to) };
        if to - from < LOCATED_TO * self.width || middle <= from || middle >= to {
            let is_at_upper_end = !is_defined[0] || values[1].abs() < values[0].abs();
            return self.ramp_at(if is_at_upper_end { to } else { from });
        }
        // The flank of a root is rough too, so the half that changes more comes first.
        let changes = values.map(|value| (value - self.line.at(middle)).abs());
        let mut halves = [[from, middle], [middle, to]];
        halves.rotate_left(usize::from(changes[1].total_cmp(&changes[0]).is_gt()));
        halves.into_iter().find_map(|half| self.first_sharp_point(half, budget))
    }

    fn ramp_at(&self, point: f64) -> Option<Ramp> {
        // How much the source falls on each side, which is how strongly the point attracts.
        let falls = |width: f64| {
            [
                self.line.at(point - width) - self.line.at(point),
                self.line.at(point) - self.line.at(point + width),
            ]
        };
        let (near, far) = (falls(self.width), falls(WIDER * self.width));
        let ([fall, wider_fall], is_edge) = (
            [near, far].map(|falls| falls.into_iter().filter(|fall| !fall.is_nan()).sum::<f64>()),
            near.map(f64::is_nan),
        );
        let is_sharp = fall > 0.0 && fall * WIDER > SHARPNESS * wider_fall.abs();
        let [from, to] = [0, 1].map(|side| {
            let has_ramp = is_edge[1 - side] || near[side] > FLAT * fall;
            point + if has_ramp { [-self.width, self.width][side] } else { 0.0 }
        });
        let beside = self.line.at(point - self.width).abs().max(self.line.at(point + self.width).abs());
        let is_pole = self.line.at(point).abs() > POLE * beside;
        let is_sound = fall.is_finite() && !is_pole && is_edge != [true; 2];
        (is_sound && (is_sharp || is_edge.contains(&true))).then_some(Ramp {
            field: self.line.field,
            from,
            to,
            is_edge,
        })
    }
}
