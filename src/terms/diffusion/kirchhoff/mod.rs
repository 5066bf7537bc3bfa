//! Edges on which the coefficient changes steeply with the field itself. They get its mean over the values between
//! their nodes, which is Kirchhoff's transform. The coefficient at the mean value would freeze a melting front.

mod edge;

use std::sync::atomic::AtomicU64;

use rayon::prelude::*;

use self::edge::{BLEND, Edge};
use super::jumps::{CutEdges, Layers};
use super::sampling::is_diffusivity;
use crate::compute::{Disjoint, PARALLEL_THRESHOLD, max_magnitude_serial, vectorized};
use crate::grid::{BLOCK, Layout, Mesh, Span};
use crate::problem::{Argument, Partials, difference_step};
use crate::problem::{Course, Enclosure, Interval, Region, Scrutiny, SharedFunction, ShortVec};

/// A smooth coefficient that changes by less than this share along an edge keeps its value in the middle.
const MILD_CHANGE: f64 = 0.1;

/// Nodes that differ by less than this share of the field's size exchange nothing that matters.
const NEGLIGIBLE: f64 = 1e-12;

/// The relative step of a difference.
const RELATIVE_STEP: f64 = 1e-6;

pub(super) struct Kirchhoff {
    function: SharedFunction,
    reads: Vec<usize>,
    spanned: usize,
    may_jump: bool,
    pub field: usize,
    axis: usize,
    /// For each block, its steep edges as of the last update.
    steep: Vec<Vec<Steep>>,
    /// The bits of the value at which a jump was last found. It saves the search, and has no effect on the result.
    last_jump: AtomicU64,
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
            may_jump: needs.may_jump,
            reads: needs.values,
            field,
            axis,
            last_jump: AtomicU64::default(),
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

    /// Like [`Self::correct`], for the `partials` of the coefficients that it gave last. `arrays` has one for each entry, and
    /// then one for the derivative by the rise of the field along the edge.
    pub fn correct_partials(&self, on: OnEdges<'_>, partials: &Partials, arrays: &mut [f64]) {
        let (u, len) = (on.layout.part(on.state, self.field), on.mesh.len());
        for &Steep { node, k, slopes } in self.steep.iter().flatten() {
            let Some(onward) = on.mesh.shifted(on.mesh.lattice.index(node), Mesh::offset(self.axis, 1))
            else {
                continue;
            };
            let ends = [u[node], u[on.mesh.lattice.number(onward)]];
            let change = |edge: Edge<'_>, ends: [f64; 2]| edge.blended(ends).map_or(0.0, |moved| moved.k - k);
            let [by_first, by_second] = slopes.unwrap_or_else(|| {
                let step = RELATIVE_STEP * (ends[1] - ends[0]).abs();
                [[ends[0] + step, ends[1]], [ends[0], ends[1] + step]]
                    .map(|ends| change(self.edge(on, node), ends) / step)
            });
            arrays[partials.entries.len() * len + node] = (by_second - by_first) / 2.0;
            for (number, entry) in partials.entries.iter().enumerate() {
                let mut edge = self.edge(on, node);
                let (change, step) = match entry.by {
                    Argument::Value(other) if other != self.field => {
                        let step = difference_step(edge.values[other], partials.size_of(entry.by));
                        edge.values[other] += step;
                        (change(edge, ends), step)
                    }
                    Argument::Global(global) => partials.with_raised(global, || change(edge, ends)),
                    _ => (by_first + by_second, 1.0),
                };
                arrays[number * len + node] = change / step;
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
        let mut values = ShortVec::from_elem(Course::at(0.0), self.spanned);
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
        let harmless = match k[0].roughness {
            roughness if roughness.total() == 0.0 => MILD_CHANGE,
            roughness if roughness.jump == 0.0 => BLEND[0],
            _ => 0.0,
        };
        if k[0].travel <= harmless * k[0].range.distance_to(0.0) {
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
