//! Axes that the run chooses, and the meshes that it tries for them.

use super::{Basis, Line, Mesh, WIDEST_HALO};
use crate::error::{Error, Result};
use crate::ranks::Ranks;
use crate::text::Short;

const DEFAULT_TOLERANCE: f64 = 1e-4;

/// Below the first, round-off in the steps takes over. Above the second, the estimate of the error means little.
const TOLERANCES: [f64; 2] = [1e-11, 0.1];

/// What is left to the run. Until that starts, each such axis has a stand-in, and each rank holds all of the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Choice {
    pub axes: [bool; 3],
    pub tolerance: f64,
}

impl Choice {
    pub(super) fn of(axes: [bool; 3]) -> Option<Self> {
        axes.contains(&true).then_some(Self { axes, tolerance: DEFAULT_TOLERANCE })
    }

    /// Asks for a tenth of the error for each halving that a `refinement` of the given axes stands for.
    pub fn tighten(&mut self, refinement: usize) {
        self.tolerance = TOLERANCES[0].max(self.tolerance / 10f64.powf((refinement as f64).log2()));
    }

    /// A result's fingerprint is taken on these nodes, so they must stay as they are.
    pub(super) fn stand_in(ends: [f64; 2], is_periodic: bool) -> Basis {
        match is_periodic {
            true => Basis::Fourier { ends, nodes: 16 },
            false => Basis::Elements { ends: ends.to_vec(), degrees: vec![12] },
        }
    }
}

impl Mesh {
    pub fn set_tolerance(&mut self, tolerance: f64) -> Result<()> {
        let ([least, most], refuse) = (TOLERANCES, |message| Err(Error::at_key("grid.tolerance", message)));
        match &mut self.choice {
            None => refuse("the grid's tolerance is for axes that the run chooses, and all are given; leave out `intervals`".into()),
            Some(_) if !(least..=most).contains(&tolerance) => {
                refuse(format!("the grid's tolerance must be from {} to {most}, not {}", Short(least), Short(tolerance)))
            }
            Some(choice) => {
                choice.tolerance = tolerance;
                Ok(())
            }
        }
    }

    pub fn is_chosen(&self, axis: usize) -> bool {
        self.choice.is_some_and(|choice| choice.axes[axis])
    }

    pub fn chosen_axes(&self) -> impl Iterator<Item = usize> + use<> {
        let axes = self.choice.map_or([false; 3], |choice| choice.axes);
        (0..3).filter(move |&axis| axes[axis])
    }

    pub fn has_chosen_high_order(&self) -> bool {
        self.chosen_axes().any(|axis| self.is_high_order_along(axis))
    }

    /// This rank's part of the same box and shape, with `line(axis, present)` along each axis for which that gives one.
    pub fn with_lines(&self, line: impl FnMut(usize, &Line) -> Option<Line>) -> Result<Self> {
        let mesh = self.box_with_lines(line)?;
        let is_aligned = mesh.is_high_order();
        mesh.with_shape_of(self, is_aligned)
    }

    /// The same, to store fields on. It cuts no cells if this mesh cuts none, and it has nodes on all walls.
    pub fn to_store(&self, line: impl FnMut(usize, &Line) -> Option<Line>) -> Result<Self> {
        let mesh = self.box_with_lines(line)?;
        let has_planes =
            |(planes, line): (&Vec<f64>, &Line)| planes.iter().all(|plane| line.nodes.contains(plane));
        let planes = self.is_aligned().then(|| self.planes_of_shape()).flatten();
        let is_aligned = planes.is_some_and(|planes| planes.iter().zip(&mesh.whole().lines).all(has_planes));
        mesh.with_shape_of(self, is_aligned)
    }

    fn box_with_lines(&self, mut line: impl FnMut(usize, &Line) -> Option<Line>) -> Result<Self> {
        let mut lines = self.whole().lines.clone();
        for (axis, own) in lines.iter_mut().enumerate().take(self.dimension) {
            *own = line(axis, own).map_or(own.clone(), |line| line.in_geometry(own.geometry));
        }
        Self { choice: self.choice, ..Self::of_lines(self.dimension, lines)? }.split(Ranks::of_job())
    }

    /// Whether an `other` mesh has the same box.
    pub fn spans_as(&self, other: &Self) -> bool {
        let fits = |axis: usize| {
            let [own, other] = [self, other].map(|mesh| &mesh.whole().lines[axis]);
            (own.ends(), own.is_periodic()) == (other.ends(), other.is_periodic())
        };
        self.dimension == other.dimension && (0..self.dimension).all(fits)
    }

    /// The same with the chosen axes of `other`.
    pub fn with_choices_of(&self, other: &Self) -> Result<Self> {
        if !self.spans_as(other) {
            return Err(Error::invalid("its grid does not fit this run"));
        }
        self.with_lines(|axis, _| self.is_chosen(axis).then(|| other.whole().lines[axis].clone()))
    }

    /// The fewest intervals along `axis` that give each rank its share.
    pub fn fewest_intervals(&self, axis: usize) -> usize {
        if axis + 1 == self.dimension { WIDEST_HALO * Ranks::of_job().count } else { WIDEST_HALO }
    }
}
