//! Edges on which the coefficient changes steeply with the field itself. They get its mean over the values between
//! their nodes, which is Kirchhoff's transform. The coefficient at the mean value would freeze a melting front.

use rayon::prelude::*;

use super::jumps::{CutEdges, Layers};
use super::sampling::is_diffusivity;
use crate::compute::{Disjoint, PARALLEL_THRESHOLD, max_magnitude_serial, vectorized};
use crate::grid::{BLOCK, Layout, Mesh, Span};
use crate::problem::{Course, Enclosure, Enclosures, Few, Interval, Place, Region, Scrutiny, SharedFunction};
use crate::space::{Effort, GAUSS_5, Partition};
use crate::terms::term::Perturbation;

/// Nearly round-off, so that the flux is smooth in the field as far as any tolerance can tell.
const EFFORT: Effort<'static> = Effort { precision: 1e-13, floors: &[], most_rough: 64 };

/// The mean takes over smoothly while it differs from the value in the middle by a share between these. So a smooth
/// problem keeps its values.
const BLEND: [f64; 2] = [0.01, 0.03];

/// A smooth coefficient that changes by less than this share along an edge stays below that.
const MILD_CHANGE: f64 = 0.1;

/// Nodes that differ by less than this share of the field's size exchange nothing that matters.
const NEGLIGIBLE: f64 = 1e-12;

/// The relative step of a difference.
const RELATIVE_STEP: f64 = 1e-6;

pub(super) struct Kirchhoff {
    function: SharedFunction,
    reads: Vec<usize>,
    spanned: usize,
    field: usize,
    axis: usize,
    /// For each block, its steep edges as of the last update.
    steep: Vec<Vec<Steep>>,
}

struct Steep {
    node: usize,
    /// The coefficient of the edge.
    k: f64,
    /// If that is the mean alone: its derivatives by the field at both nodes.
    slopes: Option<[f64; 2]>,
}

/// A state, and the means of its fields on the edges.
#[derive(Clone, Copy)]
pub(super) struct OnEdges<'a> {
    pub mesh: &'a Mesh,
    pub layout: &'a Layout,
    pub cuts: &'a CutEdges,
    pub t: f64,
    pub state: &'a [f64],
    pub means: &'a [f64],
}

impl Kirchhoff {
    /// `None` if the coefficient of `field` on the edges along `axis` does not read that field.
    pub fn new(mesh: &Mesh, function: &SharedFunction, field: usize, axis: usize) -> Option<Self> {
        let needs = function.needs();
        needs.values.contains(&field).then(|| Self {
            function: function.clone(),
            spanned: needs.fields_spanned(),
            reads: needs.values,
            field,
            axis,
            steep: (0..mesh.lattice.block_count()).map(|_| Vec::new()).collect(),
        })
    }

    /// Replaces the midpoint values in `coefficients` on the steep edges.
    pub fn correct(&mut self, on: OnEdges<'_>, coefficients: &mut [f64]) {
        let (u, mut steep) = (on.layout.part(on.state, self.field), std::mem::take(&mut self.steep));
        let (negligible, shared) = (NEGLIGIBLE * on.mesh.slab.max_magnitude(u), Disjoint::new(coefficients));
        let in_block = |(block, steep): (usize, &mut Vec<Steep>)| {
            let (span, mut spare) = (on.mesh.lattice.block(block), [0.0; BLOCK]);
            // SAFETY: blocks do not overlap, and each is visited once.
            let coefficients = unsafe { shared.range(span.range()) };
            steep.clear();
            let onward = on.mesh.shifted_block(u, &span, Mesh::offset(self.axis, 1), 0.0, &mut spare);
            let line = &on.mesh.lines[self.axis];
            let len = match self.axis {
                0 => span.len.min(line.gaps.len() - span.index[0]),
                axis => line.interval_after(span.index[axis]).map_or(0, |_| span.len),
            };
            self.for_each_suspect(on, Span { len, ..span }, onward, negligible, &mut |node| {
                let at = node - span.start;
                if on.mesh.has_edge(on.mesh.lattice.index(node), self.axis)
                    && is_diffusivity(coefficients[at])
                {
                    steep.extend(self.edge(on, node).blended([u[node], onward[at]]));
                }
            });
            steep.iter().for_each(|edge| coefficients[edge.node - span.start] = edge.k);
        };
        match on.mesh.len() < PARALLEL_THRESHOLD {
            true => steep.iter_mut().enumerate().for_each(in_block),
            false => steep.par_iter_mut().enumerate().for_each(in_block),
        }
        self.steep = steep;
    }

    /// Like [`Self::correct`], for the changes of the coefficients that it gave last.
    pub fn correct_changes(
        &self,
        on: OnEdges<'_>,
        by: Perturbation<'_>,
        mean_changes: &[f64],
        changes: &mut [f64],
    ) {
        let [u, v] = [by.u, by.v].map(|state| on.layout.part(state, self.field));
        for &Steep { node, k, slopes } in self.steep.iter().flatten() {
            let Some(onward) = on.mesh.shifted(on.mesh.lattice.index(node), Mesh::offset(self.axis, 1))
            else {
                continue;
            };
            let [ends, mut moves] =
                [u, v].map(|values| [values[node], values[on.mesh.lattice.number(onward)]]);
            changes[node] = slopes
                .map_or(0.0, |[a, b]| a * std::mem::take(&mut moves[0]) + b * std::mem::take(&mut moves[1]));

            let others = || self.reads.iter().filter(|&&other| other != self.field);
            let change_of = |other: usize| on.layout.part(mean_changes, other)[node];
            let own_pace = max_magnitude_serial(moves.into_iter()) / (ends[1] - ends[0]).abs();
            let pace =
                others().map(|&other| change_of(other).abs() / by.sizes[other]).fold(own_pace, f64::max);
            if pace.is_normal() {
                let (step, mut edge) = (RELATIVE_STEP / pace, self.edge(on, node));
                others().for_each(|&other| edge.values[other] += step * change_of(other));
                let moved = edge.blended([0, 1].map(|end| ends[end] + step * moves[end]));
                changes[node] += moved.map_or(0.0, |moved| (moved.k - k) / step);
            }
        }
    }

    /// Visits the edges from the nodes of `span` on which the coefficient is rough or changes much, by halving it.
    fn for_each_suspect(
        &self,
        on: OnEdges<'_>,
        span: Span,
        onward: &[f64],
        negligible: f64,
        visit: &mut impl FnMut(usize),
    ) {
        let pairs = || on.layout.part(on.state, self.field)[span.range()].iter().zip(onward);
        let travel = vectorized!(max_magnitude_serial(pairs().map(|(a, b)| b - a)));
        if travel <= negligible || travel.is_nan() {
            return;
        }
        let mut values = Few::from_elem(Course::at(0.0), self.spanned);
        for &field in &self.reads {
            let means = &on.layout.part(on.means, field)[span.range()];
            let (from, to) = match field == self.field {
                true => vectorized!(Interval::spanned_by(pairs().map(|(&a, &b)| [a, b]))),
                false => vectorized!(Interval::spanned_by(means.iter().map(|&mean| [mean; 2]))),
            };
            values[field] = Course { from, to, travel: if field == self.field { travel } else { 0.0 } };
        }
        let [first, last] = [0, span.len - 1]
            .map(|at| self.middle(on.mesh, [span.index[0] + at, span.index[1], span.index[2]]));
        let x = std::array::from_fn(|axis| Course::resting(first[axis], last[axis]));
        let region = Region {
            t: Course::at(on.t),
            x,
            values: &values,
            gradients: &[],
            node: None,
            scrutiny: Scrutiny::Close,
        };
        let mut k = [Enclosure::ZERO];
        self.function.enclose(&region, &mut k);
        if k[0].roughness.total() == 0.0 && k[0].travel <= MILD_CHANGE * k[0].range.distance_to(0.0) {
            return;
        }
        if span.len == 1 {
            return visit(span.start);
        }
        let (half, [i, j, k]) = (span.len / 2, span.index);
        self.for_each_suspect(on, Span { len: half, ..span }, onward, negligible, visit);
        let rest = Span { index: [i + half, j, k], start: span.start + half, len: span.len - half };
        self.for_each_suspect(on, rest, &onward[half..], negligible, visit);
    }

    fn middle(&self, mesh: &Mesh, index: [usize; 3]) -> [f64; 3] {
        let mut x = mesh.coordinates(index);
        x[self.axis] = mesh.lines[self.axis].midpoint(index[self.axis]);
        x
    }

    fn edge<'a>(&'a self, on: OnEdges<'a>, node: usize) -> Edge<'a> {
        Edge {
            kirchhoff: self,
            t: on.t,
            layers: on
                .cuts
                .layers(node)
                .unwrap_or_else(|| Layers::single(self.middle(on.mesh, on.mesh.lattice.index(node)))),
            values: (0..self.spanned).map(|field| on.layout.part(on.means, field)[node]).collect(),
            node,
            whole_node: on.mesh.slab.whole_node(node),
        }
    }
}

/// The coefficient of one edge as a function of the field alone.
struct Edge<'a> {
    kirchhoff: &'a Kirchhoff,
    t: f64,
    layers: Layers,
    values: Few<f64>,
    node: usize,
    whole_node: usize,
}

impl Edge<'_> {
    fn at(&self, value: f64) -> f64 {
        let mut values = self.values.clone();
        values[self.kirchhoff.field] = value;
        self.layers.mean(|x| {
            let mut k = [0.0];
            self.kirchhoff.function.value_at(
                &Place { t: self.t, x, values: &values, gradients: &[], node: self.whole_node },
                &mut k,
            );
            // Such as `u^1.5` where `u` is zero but for the error of a step.
            if is_diffusivity(k[0]) { k[0] } else { 0.0 }
        })
    }

    fn enclose(&self, course: Course) -> Enclosures {
        let mut values: Few<Course> = self.values.iter().copied().map(Course::at).collect();
        values[self.kirchhoff.field] = course;
        let at = |x: [f64; 3]| {
            let (t, x, node, mut k) =
                (Course::at(self.t), x.map(Course::at), Some(self.whole_node), [Enclosure::ZERO]);
            let region = Region { t, x, values: &values, gradients: &[], node, scrutiny: Scrutiny::Close };
            self.kirchhoff.function.enclose(&region, &mut k);
            k[0]
        };
        self.layers.points().map(at).collect()
    }

    /// `None` if the value in the middle will do for an edge whose nodes have the values `ends`.
    fn blended(&self, ends: [f64; 2]) -> Option<Steep> {
        let course = Course::moving(ends[0], ends[1]);
        let partition = Partition::new(
            |[from, to]| self.enclose(Course::moving(course.after(from), course.after(to))),
            EFFORT,
        );
        let (middle, mut mean) = (self.at(course.after(0.5)), 0.0);
        partition.for_each_point(GAUSS_5, 1.0, false, |place, weight| {
            mean += weight * self.at(course.after(place))
        });
        let difference = (mean - middle).abs() / mean.max(middle);
        let way = if partition.jumps() > 0 { 1.0 } else { (difference - BLEND[0]) / (BLEND[1] - BLEND[0]) };
        if way >= 1.0 {
            let slopes =
                [mean - self.at(ends[0]), self.at(ends[1]) - mean].map(|change| change / (ends[1] - ends[0]));
            return Some(Steep { node: self.node, k: mean, slopes: Some(slopes) });
        }
        (way > 0.0).then(|| Steep {
            node: self.node,
            k: middle + way * way * (3.0 - 2.0 * way) * (mean - middle),
            slopes: None,
        })
    }
}
