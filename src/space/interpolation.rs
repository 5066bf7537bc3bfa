//! A field between its nodes, and on another grid.

use std::ops::Range;
use std::sync::Arc;

use super::resampling::value_at;
use super::{FieldData, Resampling};
use crate::error::{Error, Result};
use crate::grid::{Mesh, Vector};
use crate::problem::{Field, Initial, Problem};
use crate::text::Position;

/// A curved wall is known as a plane in each cell, from which a point on it may be this share of the cell away.
const ON_A_WALL: f64 = 0.1;

impl FieldData<'_> {
    /// The value at a point, by the field's own polynomials. At degree 1 those are linear along each axis.
    pub fn at<const D: usize>(&self, point: [f64; D]) -> Result<f64> {
        self.at_position(&point)
    }

    pub(crate) fn at_position(&self, point: &[f64]) -> Result<f64> {
        self.at_position_within(point, ON_A_WALL)
    }

    /// The point may be beyond a curved wall by a `margin`, as a share of a cell.
    pub(crate) fn at_position_within(&self, point: &[f64], margin: f64) -> Result<f64> {
        self.mesh.require_dimension(point.len())?;
        let (slab, mut place) = (&self.mesh.slab, self.locate(point).map_err(Error::invalid)?);
        let outside =
            || Error::invalid(format!("the point {} lies in a hole, or outside the region", Position(point)));
        if self.mesh.is_high_order() {
            let rows =
                self.mesh.whole().lines.iter().zip(point).filter_map(|(line, &x)| line.interpolation(x));
            let value = value_at(&self.mesh, &self.values, &rows.collect::<Vec<_>>());
            return if value.is_nan() && self.mesh.has_holes() { Err(outside()) } else { Ok(value) };
        }
        // The rank that owns the start of the interval answers.
        let level = slab.own_node(place[slab.axis].0 * slab.plane).map(|node| node / slab.plane);
        place[slab.axis].0 = level.unwrap_or(0);
        let value = level.and_then(|_| match self.mesh.cuts {
            None => self.touches_a_cell(&place).then(|| self.blend(&place)),
            Some(_) => {
                let point = Vector::from_fn(|axis, _| point.get(axis).copied().unwrap_or(0.0));
                let (node, depth) =
                    self.mesh.home_of(place.map(|own| own.0), place.map(|own| own.1), point)?;
                (depth >= -margin).then(|| self.mesh.blend_at(node, point).of(self.smooth()))
            }
        });
        let own = value.map_or([0.0; 2], |value| [1.0, value]);
        match slab.ranks.sum(own) {
            [0.0, _] => Err(outside()),
            [_, value] => Ok(value),
        }
    }

    /// The own nodes that [`Self::at_position`] reads, each with its weight.
    pub(crate) fn weights_at(&self, point: &[f64]) -> Result<Vec<(usize, f64)>> {
        self.at_position(point)?;
        let (mesh, whole, slab) = (&*self.mesh, self.mesh.whole(), &self.mesh.slab);
        let mut place = self.locate(point).map_err(Error::invalid)?;
        let mut weights = vec![(0, 1.0)];
        if mesh.cuts.is_some() {
            // The rank that owns the start of the interval answers.
            let level = slab.own_node(place[slab.axis].0 * slab.plane).map(|node| node / slab.plane);
            place[slab.axis].0 = level.unwrap_or(0);
            let point = Vector::from_fn(|axis, _| point.get(axis).copied().unwrap_or(0.0));
            let home =
                level.and_then(|_| mesh.home_of(place.map(|own| own.0), place.map(|own| own.1), point));
            let mut parts = home.map(|(node, _)| mesh.blend_at(node, point).0).unwrap_or_default();
            let others: f64 = parts.iter().skip(1).map(|part| part.1).sum();
            parts.iter_mut().take(1).for_each(|first| first.1 = 1.0 - others);
            let own: Vec<[f64; 2]> =
                parts.iter().map(|&(node, weight)| [slab.whole_node(node) as f64, weight]).collect();
            weights = slab
                .ranks
                .concatenated(&own)
                .into_iter()
                .map(|[node, weight]| (node as usize, weight))
                .collect();
        }
        for (axis, (line, &x)) in whole.lines.iter().zip(point).enumerate().filter(|_| mesh.cuts.is_none()) {
            let (row, len) =
                (line.interpolation(x).expect("the point is on the grid"), line.nodes.len() as isize);
            let stride: usize = whole.lattice.shape[..axis].iter().product();
            let levels = || {
                (row.first..)
                    .zip(&row.factors)
                    .map(|(level, &factor)| (level.rem_euclid(len) as usize, factor))
            };
            weights = weights
                .iter()
                .flat_map(|&(node, weight)| {
                    levels().map(move |(level, factor)| (node + level * stride, weight * factor))
                })
                .collect();
        }
        Ok(weights
            .into_iter()
            .filter_map(|(node, weight)| {
                Some((slab.own_node(node).filter(|&node| mesh.has_node(node))?, weight))
            })
            .collect())
    }

    /// For each axis of the whole grid, the interval that holds the point and the fraction of it that comes before.
    fn locate(&self, point: &[f64]) -> Result<[(usize, f64); 3], String> {
        let mut place = [(0, 0.0); 3];
        for ((place, line), &x) in place.iter_mut().zip(&self.mesh.whole().lines).zip(point) {
            *place = line
                .locate(x)
                .ok_or_else(|| format!("the point {} lies outside the grid", Position(point)))?;
            if line.is_periodic() && *place == (line.gaps.len() - 1, 1.0) {
                *place = (0, 0.0);
            }
        }
        Ok(place)
    }

    fn touches_a_cell(&self, place: &[(usize, f64); 3]) -> bool {
        // On a node, the cell before it counts too.
        let cell = |corner: usize| {
            let offset =
                std::array::from_fn(|axis| -i8::from(corner >> axis & 1 == 1 && place[axis].1 == 0.0));
            self.mesh.shifted(place.map(|(interval, _)| interval), offset)
        };
        (0..1 << self.mesh.dimension).filter_map(cell).any(|cell| self.mesh.is_kept(cell))
    }

    /// The weighted mean over those corners of a cell that are not inside a hole. NaN if there are none.
    fn blend(&self, place: &[(usize, f64); 3]) -> f64 {
        let (mut sum, mut total) = (0.0, 0.0);
        for corner in 0..1 << self.mesh.dimension {
            let [(i, x), (j, y), (k, z)] = std::array::from_fn(|axis| match place[axis] {
                (interval, fraction) if corner >> axis & 1 == 1 => {
                    (self.mesh.lines[axis].end_of(interval), fraction)
                }
                (interval, fraction) => (interval, 1.0 - fraction),
            });
            let value = self.values[self.mesh.lattice.number([i, j, k])];
            if !value.is_nan() {
                // The floor lets a node just inside this grid's hole take its value from the rim.
                let weight = if self.mesh.has_holes() { (x * y * z).max(1e-30) } else { x * y * z };
                (sum, total) = (sum + weight * value, total + weight);
            }
        }
        sum / total
    }

    /// Writes the values at the own nodes of `mesh`, and NaN inside its holes.
    pub(super) fn resample(&self, mesh: &Mesh, out: &mut [f64]) -> Result<(), String> {
        mesh.ranks()
            .agree(self.resample_where_known(mesh, out).map_err(Error::invalid))
            .map_err(|error| error.to_string())?;
        if mesh.ranks().all(*self.mesh == *mesh) {
            return Ok(());
        }
        mesh.nodes_beyond_walls().for_each(|node| out[node] = f64::NAN);
        mesh.fill_cut_cells(out);
        let is_unknown = |&node: &usize| out[node].is_nan() && mesh.has_node(node);
        match mesh.slab.own_nodes().find(is_unknown) {
            Some(node) => {
                Err(format!("the point {} lies in a hole of the given field", Position(&mesh.position(node))))
            }
            None => Ok(()),
        }
    }

    /// This field less `other` at the own nodes, or NaN where one of them has a hole.
    pub(crate) fn minus_where_known(&self, other: &FieldData<'_>) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.mesh.len()];
        self.mesh
            .ranks()
            .agree(other.resample_where_known(&self.mesh, &mut values).map_err(Error::invalid))?;
        values.iter_mut().zip(self.shown()).for_each(|(other, own)| *other = own - *other);
        Ok(values)
    }

    /// Values between which it is linear up to the walls, without knowing those. All ranks must call this.
    pub(crate) fn padded(&self) -> Vec<f64> {
        let mut values = self.smooth().to_vec();
        self.mesh.pad_cut_cells(&mut values);
        values
    }

    /// Like [`Self::resample`], with NaN also inside this field's holes.
    fn resample_where_known(&self, mesh: &Mesh, out: &mut [f64]) -> Result<(), String> {
        if self.mesh.ranks().all(*self.mesh == *mesh) {
            out.copy_from_slice(self.smooth());
            return Ok(());
        }
        if self.mesh.dimension != mesh.dimension {
            return Err(format!(
                "the given field is {}D, and this grid is {}D",
                self.mesh.dimension, mesh.dimension
            ));
        }
        if self.mesh.is_high_order() {
            let resampling =
                Resampling::new(&self.mesh, mesh).map_err(|why| format!("{why} of the given field"));
            let resampling = self
                .mesh
                .ranks()
                .agree(resampling.map_err(Error::invalid))
                .map_err(|error| error.to_string())?;
            resampling.apply(&self.mesh, &self.values, &mut out[mesh.slab.own_nodes()]);
            mesh.nodes_in_holes().into_iter().for_each(|node| out[node] = f64::NAN);
            return Ok(());
        }
        if self.mesh.cuts.is_some() {
            let mut uncut = Mesh::clone(&self.mesh);
            uncut.cuts = None;
            return FieldData::with_holes(&uncut.into(), self.padded(), &[]).resample_where_known(mesh, out);
        }
        if self.mesh.ranks().are_several() {
            let fetch = |levels| Ok(self.mesh.slab.fetch(&self.values, levels));
            let window = Self::window(&self.mesh, self.mesh.has_holes(), mesh, fetch)
                .map_err(|error| error.to_string())?;
            return window.resample_where_known(mesh, out);
        }
        let own = mesh.slab.own_nodes();
        let mut in_holes = mesh.nodes_in_holes().into_iter().skip_while(|&node| node < own.start).peekable();
        for (node, out) in own.clone().zip(&mut out[own.clone()]) {
            let point = &mesh.coordinates(mesh.lattice.index(node))[..mesh.dimension];
            *out = match in_holes.next_if_eq(&node) {
                Some(_) => f64::NAN,
                None => self.blend(&self.locate(point).map_err(|why| format!("{why} of the given field"))?),
            };
        }
        Ok(())
    }

    /// As much of a field on `source` as it takes to interpolate to the own nodes of `target`, which has as many
    /// axes. `read(levels)` gives its values on levels of the whole grid, and is called twice.
    pub(crate) fn window(
        source: &Mesh,
        has_holes: bool,
        target: &Mesh,
        mut read: impl FnMut(Range<usize>) -> Result<Vec<f64>>,
    ) -> Result<FieldData<'static>> {
        let (levels, all) = (source.levels_round(target), source.slab.whole_levels);
        let mut values = read(levels.start..levels.end.min(all))?;
        values.extend(read(0..levels.end.saturating_sub(all))?);
        Ok(FieldData::with_holes(&Arc::new(source.window(levels, has_holes)?), values, &[]))
    }

    pub(crate) fn into_initial(self) -> Initial {
        let field = Arc::new(self.into_owned());
        Initial::Interpolated(Arc::new(move |mesh, values| field.resample(mesh, values)))
    }
}

/// The `fields` of a state of `problem` at the own nodes of a `target`, which has the same box and shape, and NaN inside its holes.
pub(crate) fn fields_on(problem: &Problem, fields: &[f64], target: &Mesh) -> Vec<f64> {
    if !problem.mesh.has_holes() {
        return Resampling::of_fields(&problem.mesh, target, fields);
    }
    let mut values = vec![0.0; problem.fields.len() * target.len()];
    for (number, (field, out)) in
        problem.layout().fields(fields).zip(values.chunks_mut(target.len())).enumerate()
    {
        // A piece of the region that is too small for the one grid to have stays NaN.
        FieldData::new(&problem.mesh, field)
            .held_by(problem.shown_boundary(number))
            .resample(target, out)
            .ok();
    }
    values
}

impl<const D: usize> Field<D> {
    /// Starts from a field of an earlier run or of a [`ResultFile`](crate::ResultFile),
    /// interpolated if its grid differs.
    pub fn initial_from(mut self, earlier: FieldData<'_>) -> Self {
        self.draft.initial = Some(earlier.into_initial());
        self
    }
}
