//! Structured grids: axes, sides, how nodes are numbered, and how ranks share them.

mod axis;
mod basis;
mod cells;
mod choice;
mod element;
mod facets;
mod lattice;
mod layout;
mod line;
mod line_basis;
mod mesh;
mod notation;
mod partition;
mod shape;
mod side;
mod slab;

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

pub use axis::Axis;
pub(crate) use basis::{Basis, Piece, Row};
pub(crate) use choice::Choice;
pub(crate) use element::{HIGHEST_DEGREE, combination};
pub(crate) use facets::Facet;
pub(crate) use lattice::{BLOCK, Lattice, Span, halves};
pub(crate) use layout::{Layout, Spot};
pub(crate) use line::Line;
pub(crate) use mesh::{Mesh, leading};
pub(crate) use partition::WIDEST_HALO;
pub(crate) use shape::{
    Blend, Bounds, Cell, CutCell, Effect, EmbeddedBoundary, GAUSS_3, MOST_PLANES, OPPOSED, Outline, Portion,
    Predicate, Vector, Wall, WallLink,
};
pub use side::Side;
pub(crate) use slab::Slab;

use crate::error::{Error, Result};
use crate::text::unknown_name;

/// What the axes of a grid mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Geometry {
    /// Straight axes at right angles.
    #[default]
    Cartesian,
    /// Symmetric about an axis: x is the radius, and y, if there is one, runs along the axis.
    Cylindrical,
    /// Symmetric about a point: x is the radius.
    Spherical,
}

impl Geometry {
    const ALL: [Self; 3] = [Self::Cartesian, Self::Cylindrical, Self::Spherical];

    /// The power of the radius in an area.
    pub(crate) fn power(self) -> usize {
        self as usize
    }

    /// The radius's factor in the area of a face that cuts it at `x`.
    #[inline]
    pub(crate) fn area(self, x: f64) -> f64 {
        match self {
            Self::Cartesian => 1.0,
            Self::Cylindrical => 2.0 * PI * x,
            Self::Spherical => 4.0 * PI * x * x,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Cartesian => "cartesian",
            Self::Cylindrical => "cylindrical",
            Self::Spherical => "spherical",
        }
    }
}

impl FromStr for Geometry {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|geometry| geometry.name() == name);
        found.ok_or_else(|| Error::invalid(unknown_name("geometry", name, &Self::ALL.map(Self::name))))
    }
}

/// A structured grid in `D` = 1, 2 or 3 dimensions. Its nodes include the boundary.
///
/// ```
/// # use advecta::prelude::*;
/// let grid = Grid::uniform([0.0..=2.0, 0.0..=1.0], [128, 64])?;
/// assert_eq!(grid.shape(), [129, 65]);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Grid<const D: usize> {
    pub(crate) mesh: Arc<Mesh>,
}

impl<const D: usize> Grid<D> {
    /// A grid from its axes, in the order x, y, z.
    pub fn new(axes: [Axis; D]) -> Result<Self> {
        const { assert!(1 <= D && D <= 3, "a grid has one, two or three axes") };
        Ok(Self { mesh: Arc::new(Mesh::new(&axes)?) })
    }

    /// A grid that cuts each range into equal intervals.
    pub fn uniform(ranges: [RangeInclusive<f64>; D], intervals: [usize; D]) -> Result<Self> {
        Self::new(std::array::from_fn(|axis| Axis::uniform(ranges[axis].clone(), intervals[axis])))
    }

    /// A grid whose axes the run [chooses](Axis::chosen).
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let grid = Grid::chosen([0.0..=std::f64::consts::PI])?.tolerance(1e-8)?;
    /// let u = Field::new("u").diffusion(1.0).initial(|[x]| x.sin()).boundary(Side::All, Boundary::constant(0.0));
    /// let solution = Simulation::new(Problem::new(grid, [u], |_| [0.0])?).run_until(1.0)?;
    /// assert!((solution.field("u")?.at([1.0])? - 1f64.sin() / 1f64.exp()).abs() < 1e-8);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn chosen(ranges: [RangeInclusive<f64>; D]) -> Result<Self> {
        Self::new(ranges.map(Axis::chosen))
    }

    /// Sets the largest error that a run on chosen axes may leave, in space and time together and relative to each field's size.
    /// The default is 1e-4.
    pub fn tolerance(mut self, tolerance: f64) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).set_tolerance(tolerance)?;
        Ok(self)
    }

    /// Makes x a radius. Where it starts at zero, the grid has no side [`Side::XMin`].
    pub fn geometry(mut self, geometry: Geometry) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).set_geometry(geometry)?;
        Ok(self)
    }

    /// Keeps the region where `is_inside` holds. Its wall is the side [`Side::Wall`].
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let ring = Grid::uniform([-1.0..=1.0, -1.0..=1.0], [64, 64])?
    ///     .inside(|[x, y]| x.hypot(y) < 0.9)?
    ///     .named_hole("core", |[x, y]| x.hypot(y) < 0.25)?
    ///     .patch("window", Side::Wall, |[x, _]| x > 0.5)?;
    /// let u = Field::<2>::new("u").boundary(Side::Named("core"), Boundary::constant(1.0));
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn inside(mut self, is_inside: impl Fn([f64; D]) -> bool + Send + Sync + 'static) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).add_region(Side::Wall, predicate(is_inside), Effect::Keeps)?;
        Ok(self)
    }

    /// Removes the region where `inside` holds. Its wall is the side [`Side::Hole`].
    ///
    /// The closure is not kept, so such a hole does not go with another grid: chosen axes, or other points for the output.
    /// [`Self::named_hole`] does.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let l_shape = Grid::uniform([-1.0..=1.0, -1.0..=1.0], [64, 64])?.hole(|[x, y]| x > 0.0 && y > 0.0)?;
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn hole(mut self, inside: impl Fn([f64; D]) -> bool) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).add_lent_hole(&|point| inside(leading(point)))?;
        Ok(self)
    }

    /// Removes the region where `is_inside` holds. Its wall is the side [`Side::Named`] with this `name`.
    pub fn named_hole(
        mut self,
        name: &str,
        is_inside: impl Fn([f64; D]) -> bool + Send + Sync + 'static,
    ) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).add_region(Side::named(name), predicate(is_inside), Effect::Removes)?;
        Ok(self)
    }

    /// Cuts the part where `is_within` holds out of a `side`, as the side [`Side::Named`] with this `name`. Where patches overlap,
    /// the first counts.
    pub fn patch(
        mut self,
        name: &str,
        side: Side,
        is_within: impl Fn([f64; D]) -> bool + Send + Sync + 'static,
    ) -> Result<Self> {
        Arc::make_mut(&mut self.mesh).add_patch(Side::named(name), side.canonical(), predicate(is_within))?;
        Ok(self)
    }

    /// The number of nodes along x, y and z. For a chosen axis, ask a field of the run instead.
    pub fn shape(&self) -> [usize; D] {
        std::array::from_fn(|axis| self.mesh.shape()[axis])
    }
}

fn predicate<const D: usize>(holds: impl Fn([f64; D]) -> bool + Send + Sync + 'static) -> Arc<dyn Predicate> {
    Arc::new(move |point| holds(leading(point)))
}
