//! One axis: as the user describes it, and as nodes.

use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::memory;
use crate::text::Short;

/// How the nodes lie along one direction. [`Grid::new`](super::Grid::new) checks it.
#[derive(Clone, Debug)]
pub struct Axis {
    start: f64,
    end: f64,
    intervals: usize,
}

impl Axis {
    /// `intervals` equal intervals, and so `intervals + 1` nodes.
    pub fn uniform(range: RangeInclusive<f64>, intervals: usize) -> Self {
        Self { start: *range.start(), end: *range.end(), intervals }
    }

    /// Places the nodes of the axis called `name`.
    pub(super) fn line(&self, name: &str) -> Result<Line> {
        let Self { start, end, intervals } = *self;
        let refuse = |key: &str, message: String| Err(Error::at_key(format!("grid.{name}.{key}"), message));
        if !(start < end && (end - start).is_finite()) {
            let (start, end) = (Short(start), Short(end));
            return refuse(
                "range",
                format!("the range of {name} must be finite and increasing, not {start} to {end}"),
            );
        }
        if intervals < 2 {
            return refuse("intervals", format!("axis {name} needs at least 2 intervals, not {intervals}"));
        }
        memory::ensure(intervals as f64 * Line::BYTES_PER_NODE, || {
            format!("axis {name} alone, with {intervals} intervals,")
        })?;

        let mut nodes: Vec<f64> =
            (0..=intervals).map(|i| start + (end - start) * (i as f64 / intervals as f64)).collect();
        nodes[intervals] = end;
        if nodes.windows(2).any(|pair| pair[0] >= pair[1]) {
            return refuse(
                "range",
                format!("the nodes of axis {name} are too close for double precision to tell apart"),
            );
        }
        // Differences of the nodes would scatter by round-off.
        let gaps = vec![(end - start) / intervals as f64; intervals];
        Ok(Line { nodes, gaps })
    }
}

/// The nodes along one axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line {
    pub nodes: Vec<f64>,
    /// The length of each interval; interval `i` starts at node `i`.
    pub gaps: Vec<f64>,
}

impl Line {
    /// A line and the tables that are derived from it.
    pub const BYTES_PER_NODE: f64 = 80.0;

    /// The stand-in for an axis that the grid does not have.
    pub fn absent() -> Self {
        Self { nodes: vec![0.0], gaps: Vec::new() }
    }

    /// The interval that ends at `node`.
    pub fn interval_before(&self, node: usize) -> Option<usize> {
        node.checked_sub(1)
    }

    /// The interval that starts at `node`.
    pub fn interval_after(&self, node: usize) -> Option<usize> {
        (node < self.gaps.len()).then_some(node)
    }

    /// The node at which `interval` ends.
    pub fn end_of(&self, interval: usize) -> usize {
        interval + 1
    }

    /// The width of each node's dual cell, which is 1 on an absent axis.
    pub fn widths(&self) -> Vec<f64> {
        if self.gaps.is_empty() {
            return vec![1.0];
        }
        let half = |interval: Option<usize>| interval.map_or(0.0, |i| self.gaps[i] / 2.0);
        (0..self.nodes.len()).map(|i| half(self.interval_before(i)) + half(self.interval_after(i))).collect()
    }

    /// The two nodes round `x`, each with its weight in linear interpolation. `None` outside the axis.
    pub fn bracket(&self, x: f64) -> Option<[(usize, f64); 2]> {
        if self.gaps.is_empty() {
            return Some([(0, 1.0), (0, 0.0)]);
        }
        let (first, last) = (self.nodes[0], self.nodes[self.nodes.len() - 1]);
        let round_off = 4.0 * f64::EPSILON * first.abs().max(last.abs());
        if !(first - round_off..=last + round_off).contains(&x) {
            return None;
        }
        let interval = self.nodes.partition_point(|&node| node <= x).clamp(1, self.gaps.len()) - 1;
        let (from, to) = (self.nodes[interval], self.nodes[interval + 1]);
        let fraction = ((x - from) / (to - from)).clamp(0.0, 1.0);
        Some([(interval, 1.0 - fraction), (self.end_of(interval), fraction)])
    }
}
