//! One datum over one step: finds the nodes at which it is rough, by halving blocks of them.

use std::ops::Range;

use super::datum::Datum;
use crate::compute::{max_magnitude_serial, vectorized};
use crate::grid::{Layout, Mesh, Span};
use crate::problem::{Course, Enclosure, Interval, Place, Region, SURVEY_INTERVALS, Scrutiny, ShortVec};
use crate::space::Gradient;

/// A one-sided derivative is at most this many times a field's size over the shortest interval.
const STEEPEST_GRADIENT: f64 = 4.0;

/// A closure is sampled this many times while a field changes by its own size.
const SAMPLES_IN_A_FIELD: f64 = 500.0;

/// A bell is smooth on short pieces and missed on long ones, so a closure is surveyed on lengths that differ by this factor.
const FINER: usize = 8;

/// A step that was tried.
pub(in crate::simulation) struct Stride<'a> {
    /// The times of its data, and the states, at its start and at its end.
    pub times: [f64; 2],
    pub states: [&'a [f64]; 2],
    /// For each field, a bound on its magnitude in both states, and the reciprocal of the error that the step may make.
    /// That is zero if the step's own estimate ignores the field.
    pub sizes: &'a [f64],
    pub weights: &'a [f64],
    /// The longest time between two samples of a closure.
    pub sampling: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Concern {
    Rough,
    /// Rough, and beyond the values at both ends.
    Hidden,
}

pub(super) struct Passage<'a> {
    pub mesh: &'a Mesh,
    pub layout: &'a Layout,
    pub gradient: &'a Gradient,
    /// For each field, whether it has a time derivative.
    pub evolves: &'a [bool],
    pub datum: &'a Datum,
    pub stride: &'a Stride<'a>,
    /// The first part of the step, which is all that is looked at.
    pub share: f64,
    pub concern: Concern,
}

impl Passage<'_> {
    fn time(&self) -> Course {
        let whole = Course::moving(self.stride.times[0], self.stride.times[1]);
        Course::moving(whole.from, whole.after(self.share))
    }

    /// The error, in units of the allowed one, if one result is off by `amount` for the time `dt`.
    fn error(&self, result: usize, amount: f64, dt: f64) -> f64 {
        let field = self.datum.field + result;
        let weight = Some(self.stride.weights[field]).filter(|&weight| weight > 0.0).unwrap_or(f64::MAX);
        // A field that only follows the others cannot be woken behind their backs.
        let is_idle = self.stride.weights[field] == 0.0 && !self.evolves[field] && !self.datum.needs.time;
        if amount == 0.0 || is_idle {
            0.0
        } else {
            amount * self.datum.effect.over(dt, self.stride.sizes[field]) * weight
        }
    }

    fn enclose(&self, region: &Region<'_>) -> ShortVec<Enclosure> {
        let mut results = ShortVec::from_elem(Enclosure::ZERO, self.datum.function.results());
        self.datum.function.enclose(region, &mut results);
        results
    }

    /// Whether it is smooth for any gradients, and for all nodes within `x` whose fields keep to `values`.
    fn is_smooth(&self, x: [Course; 3], values: &[Course]) -> bool {
        let steepest = |&(field, _): &(usize, usize)| {
            let steepest = STEEPEST_GRADIENT * self.stride.sizes[field] / self.mesh.shortest_gap();
            Course::resting(-steepest, steepest)
        };
        let gradients: ShortVec<Course> = self.datum.needs.gradients.iter().map(steepest).collect();
        let t = self.time();
        let results = self.enclose(&Region {
            t,
            x,
            values,
            gradients: &gradients,
            node: None,
            scrutiny: Scrutiny::Close,
        });
        results
            .iter()
            .enumerate()
            .all(|(number, result)| self.error(number, result.roughness.total(), t.travel) <= 1.0)
    }

    /// One test for all nodes: by the sizes of the fields alone, and on a large grid also by their values.
    pub fn is_smooth_everywhere(&self) -> bool {
        let sizes = &self.stride.sizes[..self.datum.needs.fields_spanned()];
        let values: ShortVec<Course> = sizes.iter().map(|&size| Course::moving(-size, size)).collect();
        let x = self.mesh.whole().lines.each_ref().map(|line| Course::resting(line.nodes[0], line.end));
        let by_values = || {
            let course = |field: usize| {
                let [old, new] = self.stride.states.map(|state| self.layout.part(state, field));
                vectorized!(self.course(old.iter().zip(new)))
            };
            self.datum.nodes.is_none()
                && self.mesh.own.block_count() > 1
                && self.is_smooth(x, &ShortVec::from_iter((0..sizes.len()).map(course)))
        };
        !self.datum.needs.is_opaque && (self.is_smooth(x, &values) || by_values())
    }

    /// `points` are places in the datum's list of nodes, or else nodes of one row.
    pub fn is_of_concern(&self, points: Range<usize>) -> bool {
        let point = |at: usize| match &self.datum.nodes {
            Some(nodes) => nodes[at],
            None => (at, self.mesh.coordinates(self.mesh.lattice.index(at))),
        };
        if points.len() <= 1 || self.datum.needs.is_opaque {
            return points.map(point).any(|(node, x)| self.is_of_concern_at(node, x));
        }
        let widen = |x: [Course; 3], (_, at): (usize, [f64; 3])| {
            std::array::from_fn(|axis| Course::resting(x[axis].from.min(at[axis]), x[axis].to.max(at[axis])))
        };
        let first = point(points.start).1.map(Course::at);
        let x = match self.datum.nodes {
            Some(_) => points.clone().map(point).fold(first, widen),
            None => widen(first, point(points.end - 1)),
        };
        let mut values = ShortVec::from_elem(Course::at(0.0), self.datum.needs.fields_spanned());
        for &field in &self.datum.needs.values {
            let [old, new] = self.stride.states.map(|state| self.layout.part(state, field));
            values[field] = match &self.datum.nodes {
                _ if old.len() == 1 => self.course(old.iter().zip(new)),

                Some(nodes) => {
                    self.course(nodes[points.clone()].iter().map(|&(node, _)| (&old[node], &new[node])))
                }
                None => vectorized!(self.course(old[points.clone()].iter().zip(&new[points.clone()]))),
            };
        }
        let middle = points.start.midpoint(points.end);
        !self.is_smooth(x, &values)
            && (self.is_of_concern(points.start..middle) || self.is_of_concern(middle..points.end))
    }

    /// What one field does at the nodes whose old and new values are given.
    #[inline(always)]
    fn course<'v>(&self, ends: impl Iterator<Item = (&'v f64, &'v f64)> + Clone) -> Course {
        let (from, to) = Interval::spanned_by(ends.clone().map(|(&old, &new)| [old, new]));
        Course { from, to, travel: self.share * max_magnitude_serial(ends.map(|(old, new)| new - old)) }
    }

    fn is_of_concern_at(&self, node: usize, x: [f64; 3]) -> bool {
        let (needs, [old, new], t) = (&self.datum.needs, self.stride.states, self.time());
        let path = |field: usize| {
            // A global has one entry for all nodes.
            let [from, to] = [old, new]
                .map(|state| self.layout.part(state, field))
                .map(|part| part[node.min(part.len() - 1)]);
            let whole = Course::moving(from, to);
            let (path, weight) =
                (Course::moving(whole.from, whole.after(self.share)), self.stride.weights[field]);
            // No step could be asked to resolve what lies within its own error.
            if weight > 0.0 && path.travel * weight <= 1.0 { Course::at(path.to) } else { path }
        };
        let values: ShortVec<Course> = (0..needs.fields_spanned()).map(path).collect();
        let gradient = |&(field, axis): &(usize, usize)| {
            let (span, mut slope) =
                (Span { index: self.mesh.lattice.index(node), start: node, len: 1 }, [0.0]);
            self.gradient.in_block(axis, self.layout.part(new, field), &span, &mut slope);
            slope[0]
        };
        let gradients: ShortVec<f64> = needs.gradients.iter().map(gradient).collect();
        let (node, results) = (self.mesh.slab.whole_node(node), self.datum.function.results());
        let value_after = |share: f64| {
            let (values, mut out) = (
                ShortVec::from_iter(values.iter().map(|path| path.after(share))),
                ShortVec::from_elem(0.0, results),
            );
            self.datum.function.value_at(
                &Place { t: t.after(share), x, values: &values, gradients: &gradients, node },
                &mut out,
            );
            out
        };
        let resting = ShortVec::from_iter(gradients.iter().copied().map(Course::at));
        let is_of_concern = |shares @ [from, to]: [f64; 2]| {
            let part = |whole: Course| Course::moving(whole.after(from), whole.after(to));
            let region = Region {
                t: part(t),
                x: x.map(Course::at),
                values: &ShortVec::from_iter(values.iter().copied().map(part)),
                gradients: &resting,
                node: Some(node),
                scrutiny: Scrutiny::Close,
            };
            self.enclose(&region).iter().enumerate().any(|(number, result)| {
                let matters = |amount: f64| self.error(number, amount, t.travel) > 1.0;
                let seen = |shares: [f64; 2]| Interval::hull(shares.map(|share| value_after(share)[number]));
                let is_hidden = |shares: [f64; 2]| matters(result.range.excess_over(seen(shares)));
                let is_estimated = self.stride.weights[self.datum.field + number] > 0.0;
                matters(result.roughness.total())
                    && seen([0.0, 1.0]) != Interval::ALL
                    && (self.concern == Concern::Rough
                        || !is_estimated
                        || is_hidden([0.0, 1.0])
                        || is_hidden(shares))
            })
        };
        let finest = self.finest_pieces(&values);
        let counts =
            std::iter::successors(Some(1), |&count| (count < finest).then(|| finest.min(FINER * count)));
        let pieces = |count: usize| {
            (0..count).map(move |piece| [piece, piece + 1].map(|end| end as f64 / count as f64))
        };
        counts.flat_map(pieces).any(is_of_concern)
    }

    /// The most pieces into which the step is cut for surveys of a closure, while its fields follow these `paths`.
    fn finest_pieces(&self, paths: &[Course]) -> usize {
        let needs = &self.datum.needs;
        let in_time = if needs.time { self.time().travel / self.stride.sampling } else { 0.0 };
        let in_fields =
            paths.iter().zip(self.stride.sizes).map(|(path, size)| SAMPLES_IN_A_FIELD * path.travel / size);
        let samples = if needs.is_opaque { in_fields.fold(in_time, f64::max) } else { 0.0 };
        (samples / SURVEY_INTERVALS as f64).ceil() as usize
    }
}
