//! One axis as the user describes it.

use std::ops::RangeInclusive;

use super::line::spread;
use super::{Basis, Choice, Geometry, HIGHEST_DEGREE, Line};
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
    degree: Option<Degree>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Degree {
    Polynomial(usize),
    Fourier,
}

#[derive(Clone, Debug)]
enum Spacing {
    Range { start: f64, end: f64, intervals: usize, tanh: Option<f64> },
    Nodes(Vec<f64>),
    Chosen([f64; 2]),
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

    /// The run chooses its nodes, to meet the grid's [tolerance](super::Grid::tolerance).
    pub fn chosen(range: RangeInclusive<f64>) -> Self {
        Self::of(Spacing::Chosen([*range.start(), *range.end()]))
    }

    fn of(spacing: Spacing) -> Self {
        Self { spacing, periodic: false, refinement: 1, degree: None }
    }

    /// Joins the two ends. The last node is then the first, so there are as many nodes as intervals.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }

    /// Makes each interval a Gauss-Lobatto element of this degree, from 1, the default, to 64. That multiplies the intervals
    /// between the nodes by the degree.
    pub fn degree(self, degree: usize) -> Self {
        Self { degree: Some(Degree::Polynomial(degree)), ..self }
    }

    /// Makes the fields sums of sines and cosines along a [uniform](Self::uniform), [periodic](Self::periodic) axis.
    pub fn fourier(self) -> Self {
        Self { degree: Some(Degree::Fourier), ..self }
    }

    pub(crate) fn refined(self, refinement: usize) -> Self {
        Self { refinement, ..self }
    }

    pub(super) fn is_chosen(&self) -> bool {
        matches!(self.spacing, Spacing::Chosen(_))
    }

    /// The intervals between the nodes that each of the stated ones has.
    fn checked_degree(&self, name: &str) -> Result<usize> {
        let objection = match (self.degree, &self.spacing) {
            (None, _) => return Ok(1),
            (Some(Degree::Fourier), _) if !self.periodic => "is Fourier, and so must be periodic".to_owned(),
            (Some(Degree::Fourier), Spacing::Range { tanh: None, .. }) => return Ok(1),
            (Some(Degree::Fourier), Spacing::Range { .. } | Spacing::Nodes(_)) => {
                "is Fourier, and so needs a `range` with even intervals".to_owned()
            }
            (_, Spacing::Chosen(_)) => {
                "has a `degree` but no `intervals`; give both, or leave both to the run".to_owned()
            }
            (Some(Degree::Polynomial(degree @ 1..=HIGHEST_DEGREE)), _) => return Ok(degree),
            (Some(Degree::Polynomial(degree)), _) => {
                format!("needs a degree from 1 to {HIGHEST_DEGREE}, not {degree}")
            }
        };
        Err(Error::at_key(format!("grid.{name}.degree"), format!("axis {name} {objection}")))
    }

    /// Places the nodes of the axis called `name`.
    pub(super) fn line(&self, name: &str) -> Result<Line> {
        let (key, degree) = (|setting: &str| format!("grid.{name}.{setting}"), self.checked_degree(name)?);
        let (stated, count_key) = match &self.spacing {
            Spacing::Range { intervals, .. } => (*intervals, key("intervals")),
            Spacing::Nodes(nodes) => (nodes.len().saturating_sub(1), key("nodes")),
            &Spacing::Chosen(ends) => {
                require_range(name, ends)?;
                let line = Choice::stand_in(ends, self.periodic).line(self.periodic, Geometry::Cartesian);
                return require_distinct(name, key("range"), &line.nodes).map(|()| line);
            }
        };
        let intervals = stated.saturating_mul(self.refinement);
        let fewest = (2 + usize::from(self.periodic)).div_ceil(degree);
        if intervals < fewest {
            return Err(Error::at_key(
                count_key,
                format!("axis {name} needs at least {fewest} intervals, not {intervals}"),
            ));
        }
        memory::ensure(intervals as f64 * degree as f64 * Line::BYTES_PER_NODE, || {
            format!("axis {name} alone, with {intervals} intervals,")
        })?;

        let (nodes, spacing_key) = match self.spacing {
            Spacing::Range { start, end, tanh, .. } => {
                require_range(name, [start, end])?;
                tanh.map(|strength| require_positive(&key("tanh"), "the strength of `tanh`", strength))
                    .transpose()?;
                (spread(start, end, intervals, tanh), key(if tanh.is_some() { "tanh" } else { "range" }))
            }
            Spacing::Chosen(_) => unreachable!("it has its stand-in"),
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
        require_distinct(name, spacing_key.clone(), &nodes)?;
        if self.degree.is_some_and(|degree| degree != Degree::Polynomial(1)) {
            let basis = match degree {
                1 => Basis::Fourier { ends: [nodes[0], nodes[intervals]], nodes: intervals },
                _ => Basis::Elements { ends: nodes, degrees: vec![degree; intervals] },
            };
            let line = basis.line(self.periodic, Geometry::Cartesian);
            return require_distinct(name, spacing_key, &line.nodes).map(|()| line);
        }
        Ok(match self.spacing {
            Spacing::Range { start, end, tanh: None, .. } => {
                Line::even([start, end], intervals, self.periodic)
            }
            _ => Line::through(nodes, self.periodic),
        })
    }
}

fn require_range(name: &str, [start, end]: [f64; 2]) -> Result<()> {
    if start < end && (end - start).is_finite() {
        return Ok(());
    }
    let message =
        format!("the range of {name} must be finite and increasing, not {} to {}", Short(start), Short(end));
    Err(Error::at_key(format!("grid.{name}.range"), message))
}

fn require_distinct(name: &str, key: String, nodes: &[f64]) -> Result<()> {
    match nodes.is_sorted_by(|a, b| a < b) {
        true => Ok(()),
        false => Err(Error::at_key(
            key,
            format!("the nodes of axis {name} are too close for double precision to tell apart"),
        )),
    }
}
