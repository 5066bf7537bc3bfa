//! The values of one field on its grid, and what can be measured on them.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ndarray::{ArrayView, ArrayViewD, Dimension};

use super::{Derivatives, Weights};
use crate::compute::{largest, sum_serial};
use crate::error::{Error, Result};
use crate::grid::{EmbeddedBoundary, Mesh, leading};

/// A measure of a field's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The largest magnitude at a node.
    Max,
    /// The integral of the magnitude.
    L1,
    /// The root of the integral of the square.
    L2,
    /// Like `L2`, with the squares of the first and second differences along each axis added.
    H2,
}

/// The values of one field at the nodes of its grid.
///
/// Integrals are over the true volume: without holes, and on a radial grid over the whole cylinder or sphere.
///
/// Under MPI each rank has a part of a run's field. All must take a measure together, and all get that of the whole.
#[derive(Clone)]
pub struct FieldData<'a> {
    pub(crate) mesh: Arc<Mesh>,
    /// As a state has them, with NaN inside holes.
    pub(super) values: Cow<'a, [f64]>,
    pub(super) embedded: Option<Arc<EmbeddedBoundary>>,
    /// On a cut grid: what [`Self::smooth`] gives, and the values in the region alone.
    views: [OnceLock<Vec<f64>>; 2],
    /// If that is known better than the values tell.
    integral: Option<f64>,
}

impl<'a> FieldData<'a> {
    /// Wraps a value for each node, and marks those inside holes.
    pub(crate) fn new(mesh: &Arc<Mesh>, values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self::with_holes(mesh, values, &mesh.nodes_in_holes())
    }

    pub(crate) fn with_holes(
        mesh: &Arc<Mesh>,
        values: impl Into<Cow<'a, [f64]>>,
        in_holes: &[usize],
    ) -> Self {
        let mut values = values.into();
        in_holes.iter().for_each(|&node| values.to_mut()[node] = f64::NAN);
        Self { mesh: mesh.clone(), values, embedded: None, views: Default::default(), integral: None }
    }

    /// Says that some nodes hold the values of curved walls.
    pub(crate) fn held_by(self, embedded: Option<Arc<EmbeddedBoundary>>) -> Self {
        Self { embedded, ..self }
    }

    pub(crate) fn with_integral(self, integral: Option<f64>) -> Self {
        Self { integral, ..self }
    }

    /// The value at each node that has some volume, be it beyond a wall.
    pub(crate) fn smooth(&self) -> &[f64] {
        let Some(embedded) = &self.embedded else { return &self.values };
        self.views[0].get_or_init(|| {
            let mut values = self.values.to_vec();
            embedded.extend(&self.mesh, &self.values, &mut values);
            values
        })
    }

    /// [`Self::values`] with the halo.
    pub(crate) fn shown(&self) -> &[f64] {
        if self.mesh.cuts.is_none() {
            return &self.values;
        }
        self.views[1].get_or_init(|| {
            let (mut values, held) = (
                self.values.to_vec(),
                self.embedded.iter().flat_map(|embedded| embedded.extension(&self.mesh)),
            );
            held.for_each(|(node, blend)| values[node] = blend.bounded(&self.values));
            self.mesh.nodes_beyond_walls().for_each(|node| values[node] = f64::NAN);
            values
        })
    }

    /// For values that are known at the own nodes in the region, and are continued beyond the walls. All ranks must call this.
    pub(crate) fn continued(mesh: &Arc<Mesh>, mut values: Vec<f64>) -> Self {
        mesh.nodes_in_holes()
            .into_iter()
            .chain(mesh.nodes_beyond_walls())
            .for_each(|node| values[node] = f64::NAN);
        mesh.slab.exchange(&mut values);
        mesh.fill_cut_cells(&mut values);
        Self::with_holes(mesh, values, &[])
    }

    /// A copy that does not borrow from the run.
    pub fn into_owned(self) -> FieldData<'static> {
        FieldData {
            mesh: self.mesh,
            values: self.values.into_owned().into(),
            embedded: self.embedded,
            views: self.views,
            integral: self.integral,
        }
    }

    /// The value at each of [`Self::nodes`]: x runs fastest, then y, then z. It is NaN outside the region.
    pub fn values(&self) -> &[f64] {
        &self.shown()[self.mesh.slab.own_nodes()]
    }

    /// [`Self::values`] as an array that is indexed `[x]`, `[y, x]` or `[z, y, x]`, as in a result file.
    /// Under MPI it has this rank's part of the first index.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// use advecta::ndarray::ArrayView2;
    ///
    /// # let u = Field::new("u").diffusion(0.0).initial(|[x, y]| x + 10.0 * y);
    /// # let problem = Problem::new(Grid::uniform([0.0..=4.0, 0.0..=2.0], [4, 2])?, [u], |_| [0.0])?;
    /// # let solution = Simulation::new(problem).run_until(0.0)?;
    /// let u = solution.field("u")?;
    /// let view: ArrayView2<f64> = u.view_as()?;
    /// assert_eq!((view.dim(), view[[2, 1]]), ((3, 5), 21.0));
    /// assert_eq!(u.view().sum(), view.sum());
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn view(&self) -> ArrayViewD<'_, f64> {
        let mut shape: Vec<usize> = self.shape().iter().rev().copied().collect();
        shape[0] = self.mesh.slab.own.len();
        ArrayView::from_shape(shape, self.values()).expect("the own nodes are whole levels of the last axis")
    }

    /// [`Self::view`] with the number of axes in its type.
    pub fn view_as<D: Dimension>(&self) -> Result<ArrayView<'_, f64, D>> {
        self.view().into_dimensionality().map_err(|_| {
            let (own, wanted) = (self.mesh.dimension, D::NDIM.unwrap_or_default());
            Error::invalid(format!("a field on a {own}D grid is no array of {wanted} axes"))
        })
    }

    /// The numbers of the nodes whose values are here: all, or under MPI those of this rank.
    pub fn nodes(&self) -> Range<usize> {
        self.mesh.slab.own_nodes_of_whole()
    }

    /// The number of nodes along x, y and z, for the axes that the grid has.
    pub fn shape(&self) -> &[usize] {
        self.mesh.shape()
    }

    /// The coordinates of the nodes along each axis that the grid has.
    pub fn axes(&self) -> Vec<&[f64]> {
        self.mesh.axes()
    }

    /// The derivative along `axis` (0 for x, 1 for y, 2 for z), as the source sees it.
    pub fn gradient(&self, axis: usize) -> Result<FieldData<'static>> {
        let mesh = &self.mesh;
        if axis >= mesh.dimension {
            return Err(Error::invalid(format!(
                "a {}D grid has no axis {axis}; axes count from 0",
                mesh.dimension
            )));
        }
        let (mut derivative, mut values) = (Derivatives::new(mesh, vec![(0, axis)]), vec![0.0; mesh.len()]);
        derivative.take_in(self.smooth());
        mesh.lattice
            .for_each_block(&mut values, |span, out| derivative.write_one(0, self.smooth(), span, out));
        mesh.ranks().wait();
        mesh.slab.exchange(&mut values);
        Ok(FieldData::new(mesh, values))
    }

    /// This field less `other`, at this field's nodes. `other` is interpolated if its grid differs.
    pub fn minus(&self, other: &FieldData<'_>) -> Result<FieldData<'static>> {
        let mut values = vec![0.0; self.mesh.len()];
        self.mesh.ranks().agree(other.resample(&self.mesh, &mut values).map_err(Error::invalid))?;
        values.iter_mut().zip(self.smooth()).for_each(|(other, own)| *other = own - *other);
        Ok(FieldData::continued(&self.mesh, values))
    }

    /// The integral over the domain. It is the quantity that closed walls conserve.
    pub fn integral(&self) -> f64 {
        self.integral.unwrap_or_else(|| self.integral_of(|value| value))
    }

    /// The integral divided by the volume.
    pub fn mean(&self) -> f64 {
        self.integral() / self.integral_of(|_| 1.0)
    }

    /// The integral of the field times `weight(position)`.
    pub fn weighted_integral<const D: usize>(&self, weight: impl Fn([f64; D]) -> f64) -> Result<f64> {
        self.mesh.require_dimension(D)?;
        let weights = self.mesh.lattice.indices().map(|index| weight(leading(self.mesh.coordinates(index))));
        let weights = FieldData::continued(&self.mesh, weights.collect());
        let values: Vec<f64> =
            weights.values.iter().zip(&*self.values).map(|(weight, value)| weight * value).collect();
        Ok(FieldData::with_holes(&self.mesh, values, &[]).integral())
    }

    /// The size of the field.
    pub fn norm(&self, norm: Norm) -> f64 {
        // Scaling keeps the squares from overflowing or vanishing, whatever the units.
        let scale = self.mesh.ranks().max(largest(self.values(), f64::abs).max(0.0));
        let squares = || self.integral_of(|value| (value / scale).powi(2));
        let differences =
            || (0..self.mesh.dimension).map(|axis| self.squared_differences(axis, scale)).sum::<f64>();
        match norm {
            Norm::L1 => self.integral_of(f64::abs),
            Norm::L2 if scale.is_normal() => scale * squares().sqrt(),
            Norm::H2 if scale.is_normal() => scale * (squares() + differences()).sqrt(),
            _ => scale,
        }
    }

    fn integral_of(&self, f: impl Fn(f64) -> f64 + Sync) -> f64 {
        self.integral_over(&Weights::volumes(&self.mesh), f)
    }

    pub(crate) fn integral_over(&self, volumes: &Weights, f: impl Fn(f64) -> f64 + Sync) -> f64 {
        let term = |volume: f64, value: f64| if volume > 0.0 { volume * f(value) } else { 0.0 };
        self.mesh.ranks().sum(self.mesh.own.sum(|span, _| {
            [volumes.block(span).1 * sum_serial(volumes.block(span).0, &self.values[span.range()], term)]
        }))[0]
    }

    /// The integral of the squared first and second differences of `values / scale` along `axis`.
    fn squared_differences(&self, axis: usize, scale: f64) -> f64 {
        let (mesh, line) = (&self.mesh, &self.mesh.lines[axis]);
        let (volumes, widths) = (Weights::volumes(mesh), line.widths());
        let edges = Weights::faces(mesh, axis, |interval| line.gaps[interval]);
        let value = |index: [usize; 3]| self.smooth()[mesh.lattice.number(index)] / scale;
        let slope = |from: [usize; 3]| {
            let to = mesh.shifted(from, Mesh::offset(axis, 1)).filter(|_| edges.at(from) > 0.0)?;
            Some((value(to) - value(from)) / line.gaps[from[axis]])
        };
        let at_node = |index: [usize; 3]| {
            let after = slope(index)?;
            let before = mesh.shifted(index, Mesh::offset(axis, -1)).and_then(slope);
            let curvature = before.map_or(0.0, |before| (after - before) / widths[index[axis]]);
            Some(edges.at(index) * after.powi(2) + volumes.at(index) * curvature.powi(2))
        };
        let own = mesh.slab.own_nodes().map(|node| mesh.lattice.index(node));
        mesh.ranks().sum([own.filter_map(at_node).sum()])[0]
    }
}

impl fmt::Debug for FieldData<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("FieldData");
        let [min, max] = [-1.0, 1.0].map(|sign| sign * largest(self.values(), |value| sign * value));
        debug
            .field("shape", &self.shape())
            .field("nodes", &self.nodes())
            .field("min", &min)
            .field("max", &max)
            .finish()
    }
}

/// The least and the largest value of a `field` on all ranks, outside the holes.
pub(crate) fn extremes(mesh: &Mesh, field: &[f64]) -> [f64; 2] {
    let inside = mesh.slab.own_nodes().filter(|&node| mesh.has_node(node)).map(|node| field[node]);
    let own = if mesh.has_holes() {
        Cow::Owned(inside.collect())
    } else {
        Cow::Borrowed(&field[mesh.slab.own_nodes()])
    };
    [-1.0, 1.0].map(|sign| extreme(mesh, &own, sign))
}

/// The largest of the `own` values of all ranks, or the least for a `sign` of -1.
pub(super) fn extreme(mesh: &Mesh, own: &[f64], sign: f64) -> f64 {
    sign * mesh.ranks().reduce(largest(own, |value| sign * value), f64::max)
}
