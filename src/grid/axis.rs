//! One axis as the user describes it.

use std::ops::RangeInclusive;

use super::Line;
use crate::error::{Error, Result, require_positive};
use crate::memory;
use crate::text::Short;

/// How the nodes lie along one direction. [`Grid::new`](super::Grid::new) checks it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Axis {
    spacing: Spacing,
    periodic: bool,
    /// How many intervals each of `spacing`'s is cut into.
    refinement: usize,
}

#[derive(Clone, Debug)]
enum Spacing {
    Range { start: f64, end: f64, intervals: usize, tanh: Option<f64> },
    Nodes(Vec<f64>),
}

impl Axis {
    /// `intervals` equal intervals, and so `intervals + 1` nodes.
    pub fn uniform(range: RangeInclusive<f64>, intervals: usize) -> Self {
        Self::of(Spacing::Range { start: *range.start(), end: *range.end(), intervals, tanh: None })
    }

    /// Nodes clustered at both ends: equal steps of `s` in `[-1, 1]`, mapped by `tanh(strength s) / tanh(strength)`.
    pub fn tanh(range: RangeInclusive<f64>, intervals: usize, strength: f64) -> Self {
        Self::of(Spacing::Range { start: *range.start(), end: *range.end(), intervals, tanh: Some(strength) })
    }

    /// The given nodes, which must increase.
    pub fn nodes(nodes: impl IntoIterator<Item = f64>) -> Self {
        Self::of(Spacing::Nodes(nodes.into_iter().collect()))
    }

    fn of(spacing: Spacing) -> Self {
        Self { spacing, periodic: false, refinement: 1 }
    }

    /// Joins the two ends. The last node is then the first, so there are as many nodes as intervals.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }

    pub(crate) fn refined(self, refinement: usize) -> Self {
        Self { refinement, ..self }
    }

    /// Places the nodes of the axis called `name`.
    pub(super) fn line(&self, name: &str) -> Result<Line> {
        let key = |setting: &str| format!("grid.{name}.{setting}");
        let (stated, count_key) = match &self.spacing {
            Spacing::Range { intervals, .. } => (*intervals, key("intervals")),
            Spacing::Nodes(nodes) => (nodes.len().saturating_sub(1), key("nodes")),
        };
        let (intervals, fewest) = (stated.saturating_mul(self.refinement), if self.periodic { 3 } else { 2 });
        if intervals < fewest {
            return Err(Error::at_key(
                count_key,
                format!("axis {name} needs at least {fewest} intervals, not {intervals}"),
            ));
        }
        memory::ensure(intervals as f64 * Line::BYTES_PER_NODE, || {
            format!("axis {name} alone, with {intervals} intervals,")
        })?;

        let (nodes, spacing_key) = match self.spacing {
            Spacing::Range { start, end, tanh, .. } => {
                if !(start < end && (end - start).is_finite()) {
                    let (start, end) = (Short(start), Short(end));
                    let message =
                        format!("the range of {name} must be finite and increasing, not {start} to {end}");
                    return Err(Error::at_key(key("range"), message));
                }
                tanh.map(|strength| require_positive(&key("tanh"), "the strength of `tanh`", strength))
                    .transpose()?;
                (spread(start, end, intervals, tanh), key(if tanh.is_some() { "tanh" } else { "range" }))
            }
            Spacing::Nodes(ref nodes) => {
                if let Some(pair) =
                    nodes.windows(2).find(|pair| !(pair[0] < pair[1] && (pair[1] - pair[0]).is_finite()))
                {
                    let (before, after) = (Short(pair[0]), Short(pair[1]));
                    let message = format!(
                        "the nodes of {name} must be finite and increase, but {after} follows {before}"
                    );
                    return Err(Error::at_key(count_key, message));
                }
                let pieces = nodes
                    .windows(2)
                    .flat_map(|pair| spread(pair[0], pair[1], self.refinement, None).split_off(1));
                (nodes[..1].iter().copied().chain(pieces).collect(), count_key)
            }
        };
        if nodes.windows(2).any(|pair| pair[0] >= pair[1]) {
            let message =
                format!("the nodes of axis {name} are too close for double precision to tell apart");
            return Err(Error::at_key(spacing_key, message));
        }
        let mut line = Line::through(nodes, self.periodic);
        if let Spacing::Range { start, end, tanh: None, .. } = self.spacing {
            // Differences of the nodes scatter by round-off.
            line.gaps.fill((end - start) / intervals as f64);
        }
        Ok(line)
    }
}

fn spread(start: f64, end: f64, intervals: usize, tanh: Option<f64>) -> Vec<f64> {
    let map = |s: f64| {
        tanh.map_or(s, |strength| (1.0 + (strength * (2.0 * s - 1.0)).tanh() / strength.tanh()) / 2.0)
    };
    let inner = (1..intervals).map(|i| start + (end - start) * map(i as f64 / intervals as f64));
    [start].into_iter().chain(inner).chain([end]).collect()
}
