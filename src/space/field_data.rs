//! The values of one field on its grid, and what can be measured on them.

use std::borrow::Cow;
use std::fmt;

use super::Weights;
use crate::compute::max_magnitude;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::text::Position;

/// A measure of a field's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// The largest magnitude at a node.
    Max,
    /// The root of the integral of the square.
    L2,
    /// Like `L2`, with the squares of the first and second differences along each axis added.
    H2,
}

/// The values of one field at the nodes of its grid.
#[derive(Clone)]
pub struct FieldData<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) values: Cow<'a, [f64]>,
}

impl<'a> FieldData<'a> {
    /// The value at each node: x runs fastest, then y, then z.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The number of nodes along x, y and z, for the axes that the grid has.
    pub fn shape(&self) -> &[usize] {
        self.mesh.shape()
    }

    /// The coordinates of the nodes along each axis that the grid has.
    pub fn axes(&self) -> Vec<&[f64]> {
        self.mesh.lines[..self.mesh.dimension].iter().map(|line| &line.nodes[..]).collect()
    }

    /// The value at a point, interpolated linearly along each axis.
    pub fn at<const D: usize>(&self, point: [f64; D]) -> Result<f64> {
        self.interpolate(&point)
    }

    pub(crate) fn interpolate(&self, point: &[f64]) -> Result<f64> {
        let mesh = self.mesh;
        mesh.require_dimension(point.len())?;
        let bracket = |axis: usize| {
            let bracket = mesh.lines[axis].bracket(point.get(axis).copied().unwrap_or(0.0));
            bracket
                .ok_or_else(|| Error::invalid(format!("the point {} lies outside the grid", Position(point))))
        };
        let brackets = [bracket(0)?, bracket(1)?, bracket(2)?];
        let corner = |bits: usize| {
            let [(i, wx), (j, wy), (k, wz)] = std::array::from_fn(|axis| brackets[axis][bits >> axis & 1]);
            wx * wy * wz * self.values[mesh.lattice.number([i, j, k])]
        };
        Ok((0..1 << mesh.dimension).map(corner).sum())
    }

    /// The smallest value at a node.
    pub fn min(&self) -> f64 {
        self.values.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The largest value at a node.
    pub fn max(&self) -> f64 {
        self.values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
    }

    /// This field less `other`, at this field's nodes. `other` is interpolated if its grid differs.
    pub fn minus(&self, other: &FieldData<'_>) -> Result<FieldData<'a>> {
        let same_grid = self.mesh == other.mesh;
        let other_at = |node: usize| match same_grid {
            true => Ok(other.values[node]),
            false => other.interpolate(&self.mesh.position(node)),
        };
        let values = self.values.iter().enumerate().map(|(node, value)| Ok(value - other_at(node)?));
        Ok(FieldData { mesh: self.mesh, values: values.collect::<Result<_>>()? })
    }

    /// The size of the field.
    pub fn norm(&self, norm: Norm) -> f64 {
        // Scaling keeps the squares from overflowing or vanishing, whatever the units.
        let scale = max_magnitude(&self.values);
        if norm == Norm::Max || !scale.is_normal() {
            return scale;
        }
        let mut sum = self.integral_of(|value| (value / scale).powi(2));
        if norm == Norm::H2 {
            sum += (0..self.mesh.dimension).map(|axis| self.squared_differences(axis, scale)).sum::<f64>();
        }
        scale * sum.sqrt()
    }

    fn integral_of(&self, f: impl Fn(f64) -> f64) -> f64 {
        let volumes = Weights::volumes(self.mesh);
        let of_block = |span| {
            let (volumes, factor) = volumes.block(&span);
            factor
                * volumes
                    .iter()
                    .zip(&self.values[span.range()])
                    .map(|(volume, &u)| volume * f(u))
                    .sum::<f64>()
        };
        self.mesh.lattice.blocks().map(of_block).sum()
    }

    /// The integral of the squared first and second differences of `values / scale` along `axis`.
    fn squared_differences(&self, axis: usize, scale: f64) -> f64 {
        let (mesh, line) = (self.mesh, &self.mesh.lines[axis]);
        let (volumes, widths) = (Weights::volumes(mesh), line.widths());
        let value = |mut index: [usize; 3], level: usize| {
            index[axis] = level;
            self.values[mesh.lattice.number(index)] / scale
        };
        let at_node = |index: [usize; 3]| {
            let level = index[axis];
            let slope = |i: usize| (value(index, line.end_of(i)) - value(index, i)) / line.gaps[i];
            let Some(after) = line.interval_after(level) else { return 0.0 };
            let curvature = line
                .interval_before(level)
                .map_or(0.0, |before| (slope(after) - slope(before)) / widths[level]);
            volumes.at(index) * (slope(after).powi(2) * line.gaps[after] / widths[level] + curvature.powi(2))
        };
        mesh.lattice.indices().map(at_node).sum()
    }
}

impl fmt::Debug for FieldData<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("FieldData");
        debug.field("shape", &self.shape()).field("min", &self.min()).field("max", &self.max()).finish()
    }
}
