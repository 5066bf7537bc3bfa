//! A field on a box at the nodes of another grid, axis by axis and by its own polynomials.

use rayon::prelude::*;

use crate::compute::{PARALLEL_THRESHOLD, sum_serial, update_serial, vectorized};
use crate::grid::{Mesh, Row};
use crate::text::{AXIS_NAMES, Short};

pub(crate) struct Resampling {
    /// For each axis, what gives each own node of the target.
    rows: Vec<Vec<Row>>,
}

impl Resampling {
    /// Both have as many axes. Says which node lies outside the `source`, if one does.
    pub fn new(source: &Mesh, target: &Mesh) -> Result<Self, String> {
        Self::by(target, |axis, x| source.whole().lines[axis].interpolation(x))
    }

    /// The same with an `interpolation(axis, x)` other than the source's own.
    pub fn by(target: &Mesh, interpolation: impl Fn(usize, f64) -> Option<Row>) -> Result<Self, String> {
        let along = |axis: usize| {
            let nodes = &target.lines[axis].nodes;
            let row = |&x: &f64| {
                let outside = || format!("{} = {} lies outside the grid", AXIS_NAMES[axis], Short(x));
                interpolation(axis, x).ok_or_else(outside)
            };
            (if axis == target.slab.axis { &nodes[target.slab.own.clone()] } else { nodes })
                .iter()
                .map(row)
                .collect()
        };
        Ok(Self { rows: (0..target.dimension).map(along).collect::<Result<_, _>>()? })
    }

    /// The `fields`, which lie end to end, on a `target` that spans the same box. It has no halo yet.
    pub fn of_fields(source: &Mesh, target: &Mesh, fields: &[f64]) -> Vec<f64> {
        let resampling = Self::new(source, target).expect("both meshes span the same box");
        let mut values = vec![0.0; fields.len() / source.len() * target.len()];
        for (field, out) in fields.chunks(source.len()).zip(values.chunks_mut(target.len())) {
            resampling.apply(source, field, &mut out[target.slab.own_nodes()]);
        }
        values
    }

    /// Writes the target's own nodes, and nothing else. All ranks that share the `source` must call this.
    pub fn apply(&self, source: &Mesh, field: &[f64], out: &mut [f64]) {
        let (slab, mut shape) = (&source.slab, source.whole().lattice.shape);
        let last = &self.rows[slab.axis];
        let end = last.iter().map(|row| row.first as usize + row.factors.len()).fold(0, usize::max);
        let start = last.iter().map(|row| row.first as usize).fold(end, usize::min);
        let levels = if end > slab.whole_levels { 0..slab.whole_levels } else { start..end };
        let mut values = slab.fetch(field, levels.clone());
        shape[slab.axis] = levels.len();
        for (axis, rows) in self.rows.iter().enumerate() {
            let skipped = if axis == slab.axis { levels.start } else { 0 };
            values = along(&values, shape[..axis].iter().product(), shape[axis], rows, skipped);
            shape[axis] = rows.len();
        }
        out.copy_from_slice(&values);
    }
}

/// Applies `rows` to lines of `len` values that lie `stride` apart, and lack the first `skipped`.
fn along(values: &[f64], stride: usize, len: usize, rows: &[Row], skipped: usize) -> Vec<f64> {
    let mut out = vec![0.0; values.len() / len * rows.len()];
    let per_task = PARALLEL_THRESHOLD.div_ceil(stride);
    out.par_chunks_mut(per_task * stride).enumerate().for_each(|(task, out)| {
        vectorized!(for (number, out) in (task * per_task..).zip(out.chunks_mut(stride)) {
            let (Row { first, factors }, layer) = (&rows[number % rows.len()], number / rows.len());
            let (layer, first) = (&values[layer * len * stride..][..len * stride], *first as usize - skipped);
            if stride == 1 && first + factors.len() <= len {
                out[0] = sum_serial(factors, &layer[first..], |factor, value| factor * value);
                continue;
            }
            for (at, factor) in (first..).zip(factors) {
                update_serial(out, [&layer[at % len * stride..]], |sum, [value]| sum + factor * value);
            }
        });
    });
    out
}

/// The value of a `field` at the point that has one of `rows` along each axis. All ranks must call this.
pub(super) fn value_at(mesh: &Mesh, field: &[f64], rows: &[Row]) -> f64 {
    fn sum(mesh: &Mesh, field: &[f64], rows: &[Row]) -> f64 {
        let Some((row, inner)) = rows.split_last() else { return field[0] };
        let (axis, shape) = (inner.len(), mesh.whole().lattice.shape);
        let stride: usize = shape[..axis].iter().product();
        let term = |(at, factor): (usize, &f64)| {
            let start = at % shape[axis] * stride;
            let start = if axis == mesh.slab.axis { mesh.slab.own_node(start)? } else { start };
            Some(factor * sum(mesh, &field[start..], inner))
        };
        (row.first as usize..).zip(&row.factors).filter_map(term).sum()
    }
    mesh.ranks().sum([sum(mesh, field, rows)])[0]
}
