//! The functions that a field is made of along an axis of high order.

use std::fmt;

use super::element::Element;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Basis {
    /// Continuous, and a polynomial of its own degree between each two `ends`.
    Elements { ends: Vec<f64>, degrees: Vec<usize> },
    /// Sines and cosines through evenly spaced nodes.
    Fourier { ends: [f64; 2], nodes: usize },
}

/// A basis and its quadrature, by the intervals between the nodes of the whole axis.
#[derive(Debug, PartialEq)]
pub(crate) struct HighOrder {
    pub basis: Basis,
    /// Empty for Fourier.
    pub pieces: Vec<Piece>,
    pub(super) flux_points: Vec<f64>,
    /// What each interval gives the mass of its lower node and of its upper one.
    pub(super) halves: Vec<[f64; 2]>,
}

/// An element in its place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Piece {
    pub first_node: usize,
    pub start: f64,
    pub width: f64,
    pub element: &'static Element,
    /// The power of the radius that its weights include.
    pub(super) power: usize,
}

impl Piece {
    /// Whether it starts at the centre of a radial grid.
    pub fn is_central(&self) -> bool {
        self.power > 0
    }

    /// The length that each flux point stands for.
    pub fn flux_lengths(&self) -> impl Iterator<Item = f64> {
        let points = self.element.flux_points.iter().zip(&self.element.flux_weights);
        points.map(|(s, weight)| self.width * weight / s.powi(self.power as i32))
    }
}

/// The factors on the values at consecutive nodes, from the `first` on. On a ring they may pass the seam.
pub(crate) struct Row {
    pub first: isize,
    pub factors: Vec<f64>,
}

impl Basis {
    pub fn intervals(&self) -> usize {
        match self {
            Self::Elements { degrees, .. } => degrees.iter().sum(),
            Self::Fourier { nodes, .. } => *nodes,
        }
    }

    pub fn ends(&self) -> &[f64] {
        match self {
            Self::Elements { ends, .. } => ends,
            Self::Fourier { ends, .. } => ends,
        }
    }

    /// With twice the intervals. It holds all functions of this one.
    pub fn halved(&self) -> Self {
        match self {
            &Self::Fourier { ends, nodes } => Self::Fourier { ends, nodes: 2 * nodes },
            Self::Elements { ends, degrees } => Self::Elements {
                ends: ends
                    .windows(2)
                    .flat_map(|pair| [pair[0], pair[0].midpoint(pair[1])])
                    .chain(ends.last().copied())
                    .collect(),
                degrees: degrees.iter().flat_map(|&degree| [degree; 2]).collect(),
            },
        }
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Elements { degrees, .. } = self else {
            return write!(f, "{} Fourier nodes", self.intervals());
        };
        let [lowest, highest] =
            [degrees.iter().min(), degrees.iter().max()].map(|degree| degree.unwrap_or(&0));
        write!(
            f,
            "{} element{} of degree {lowest}",
            degrees.len(),
            if degrees.len() == 1 { "" } else { "s" }
        )?;
        if lowest < highest { write!(f, " to {highest}") } else { Ok(()) }
    }
}
