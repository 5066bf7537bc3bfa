//! The nodes along one axis, and the lengths, areas and volumes that go with them.

use std::f64::consts::PI;
use std::sync::Arc;

use super::Geometry;
use super::basis::HighOrder;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line {
    pub nodes: Vec<f64>,
    /// The length of each interval; interval `i` starts at node `i`. A periodic line has one for each node.
    pub gaps: Vec<f64>,
    /// The upper end, which on a periodic line is not among the nodes.
    pub end: f64,
    /// Whether this is a radius, and of what.
    pub geometry: Geometry,
    /// `None` at degree 1. It is that of the whole axis, on which the first node here has the number `first`.
    pub(super) high_order: Option<Arc<HighOrder>>,
    pub(super) first: usize,
}

impl Line {
    /// A line and the tables that are derived from it.
    pub const BYTES_PER_NODE: f64 = 96.0;

    /// The stand-in for an axis that the grid does not have.
    pub fn absent() -> Self {
        Self::through(vec![0.0], false)
    }

    /// The line through `nodes`, which increase and include both ends.
    pub fn through(mut nodes: Vec<f64>, periodic: bool) -> Self {
        let (gaps, end) = (nodes.windows(2).map(|pair| pair[1] - pair[0]).collect(), nodes[nodes.len() - 1]);
        nodes.truncate(nodes.len() - usize::from(periodic));
        Self { nodes, gaps, end, geometry: Geometry::Cartesian, high_order: None, first: 0 }
    }

    pub fn even([start, end]: [f64; 2], intervals: usize, periodic: bool) -> Self {
        // Differences of the nodes scatter by round-off.
        let gaps = vec![(end - start) / intervals as f64; intervals];
        Self { gaps, ..Self::through(spread(start, end, intervals, None), periodic) }
    }

    pub fn length(&self) -> f64 {
        self.end - self.nodes[0]
    }

    pub fn has_equal_gaps(&self) -> bool {
        self.gaps.iter().all(|&gap| gap == self.gaps[0])
    }

    #[inline]
    pub fn is_periodic(&self) -> bool {
        self.gaps.len() == self.nodes.len()
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.nodes[0], self.end]
    }

    /// Whether this is a radius that starts at zero.
    pub fn starts_at_centre(&self) -> bool {
        self.geometry != Geometry::Cartesian && self.nodes[0] == 0.0
    }

    /// The interval that ends at `node`.
    #[inline]
    pub fn interval_before(&self, node: usize) -> Option<usize> {
        node.checked_sub(1).or(self.is_periodic().then(|| self.gaps.len() - 1))
    }

    /// The interval that starts at `node`.
    #[inline]
    pub fn interval_after(&self, node: usize) -> Option<usize> {
        (node < self.gaps.len()).then_some(node)
    }

    /// The node at which `interval` ends.
    #[inline]
    pub fn end_of(&self, interval: usize) -> usize {
        if interval + 1 == self.nodes.len() { 0 } else { interval + 1 }
    }

    /// The node `steps` after `node`, if there is one.
    #[inline]
    pub fn shifted(&self, node: usize, steps: i8) -> Option<usize> {
        let (len, shifted) = (self.nodes.len() as isize, node as isize + isize::from(steps));
        match (0..len).contains(&shifted) {
            true => Some(shifted as usize),
            false => self.is_periodic().then(|| shifted.rem_euclid(len) as usize),
        }
    }

    /// The flux point of the interval that starts at `node`, or the node itself if none does. At degree 1 it is the middle.
    pub fn midpoint(&self, node: usize) -> f64 {
        match (&self.high_order, self.gaps.get(node)) {
            (Some(high_order), Some(_)) => {
                high_order.flux_points[(self.first + node) % high_order.flux_points.len()]
            }
            (_, gap) => self.nodes[node] + gap.map_or(0.0, |gap| gap / 2.0),
        }
    }

    /// The length of each node's dual cell, which is 1 on an absent axis.
    pub fn widths(&self) -> Vec<f64> {
        self.dual_cells(|interval, _| self.gaps[interval] / 2.0)
    }

    /// Like [`Self::widths`], but on a radius the area of a ring or the volume of a shell. At high order, the weights of the quadrature.
    pub fn measures(&self) -> Vec<f64> {
        self.dual_cells(|interval, upper| self.half_measure(interval, upper))
    }

    fn dual_cells(&self, half: impl Fn(usize, bool) -> f64) -> Vec<f64> {
        let size = |node| self.halves_at(node).map(|(interval, upper)| half(interval, upper)).sum();
        if self.gaps.is_empty() { vec![1.0] } else { (0..self.nodes.len()).map(size).collect() }
    }

    /// The intervals next to `node`, each with whether the node is at its upper end.
    #[inline]
    pub fn halves_at(&self, node: usize) -> impl Iterator<Item = (usize, bool)> + Clone + use<> {
        let before = self.interval_before(node).map(|interval| (interval, true));
        before.into_iter().chain(self.interval_after(node).map(|interval| (interval, false)))
    }

    /// The measure of the lower or the upper half of an interval.
    #[inline]
    pub fn half_measure(&self, interval: usize, upper: bool) -> f64 {
        if let Some(high_order) = &self.high_order {
            return high_order.halves[(self.first + interval) % high_order.halves.len()][usize::from(upper)];
        }
        let half = self.gaps[interval] / 2.0;
        let centre = self.nodes[interval] + half * if upper { 1.5 } else { 0.5 };
        let curvature = if self.geometry == Geometry::Spherical { PI * half * half / 3.0 } else { 0.0 };
        half * (self.area(centre) + curvature)
    }

    /// This axis's factor in the area of a face that cuts it at `x`.
    #[inline]
    pub fn area(&self, x: f64) -> f64 {
        self.geometry.area(x)
    }

    /// The interval that holds `x` and the fraction of it that lies before `x`. `None` outside the line.
    pub fn locate(&self, x: f64) -> Option<(usize, f64)> {
        let round_off = 4.0 * f64::EPSILON * self.nodes[0].abs().max(self.end.abs());
        if !(self.nodes[0] - round_off..=self.end + round_off).contains(&x) {
            return None;
        }
        let interval =
            self.nodes.partition_point(|&node| node <= x + round_off).clamp(1, self.gaps.len()) - 1;
        let (from, to) = (self.nodes[interval], self.nodes.get(interval + 1).copied().unwrap_or(self.end));
        let fraction = if x - from <= round_off { 0.0 } else { (x - from) / (to - from) };
        Some((interval, if to - x <= round_off { 1.0 } else { fraction }))
    }
}

/// The ends of intervals that are equal, or that crowd towards both ends by a `tanh` of some strength.
pub(super) fn spread(start: f64, end: f64, intervals: usize, tanh: Option<f64>) -> Vec<f64> {
    let map = |s: f64| {
        tanh.map_or(s, |strength| (1.0 + (strength * (2.0 * s - 1.0)).tanh() / strength.tanh()) / 2.0)
    };
    let inner = (1..intervals).map(|i| start + (end - start) * map(i as f64 / intervals as f64));
    [start].into_iter().chain(inner).chain([end]).collect()
}
