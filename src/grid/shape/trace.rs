//! A field at a point of a cut cell, from the nodes round it.

use nalgebra::Matrix3;
use smallvec::SmallVec;

use super::Vector;
use crate::grid::Mesh;

/// Nodes and their weights.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blend(pub SmallVec<[(usize, f64); 4]>);

impl Blend {
    pub fn of_node(node: usize) -> Self {
        Self([(node, 1.0)].into_iter().collect())
    }

    /// Differences from the first node keep a constant exactly.
    #[inline]
    pub fn of(&self, field: &[f64]) -> f64 {
        let own = field[self.0[0].0];
        own + self.0[1..].iter().map(|&(node, weight)| weight * (field[node] - own)).sum::<f64>()
    }

    /// The same, but no further out than the values at its nodes.
    pub fn bounded(&self, field: &[f64]) -> f64 {
        let values = || self.0.iter().map(|&(node, _)| field[node]);
        self.of(field)
            .min(values().fold(f64::NEG_INFINITY, f64::max))
            .max(values().fold(f64::INFINITY, f64::min))
    }
}

/// Keeps a fit from blowing up along a direction in which its points do not spread.
const RIDGE: f64 = 1e-6;

/// A fit whose weights add up to more than this in magnitude reaches too far beyond its points.
const MOST_LEVERAGE: f64 = 4.0;

impl Mesh {
    /// Linear along each axis, in a cell at `node` whose corners are all joined to it. That is the cell which holds the
    /// `point`, or else the nearest.
    pub fn blend_at(&self, node: usize, point: Vector) -> Blend {
        let (index, way) = (self.lattice.index(node), self.way(self.point_of(node), point));
        let axes: SmallVec<[usize; 3]> = (0..self.dimension).filter(|&axis| way[axis] != 0.0).collect();
        let towards = |axis: usize, is_flipped: bool| if (way[axis] > 0.0) != is_flipped { 1i8 } else { -1 };
        let share = |axis: usize, step: i8| {
            let line = &self.lines[axis];
            let interval =
                if step > 0 { line.interval_after(index[axis]) } else { line.interval_before(index[axis]) };
            Some(way[axis] * f64::from(step) / line.gaps[interval?])
        };
        let in_cell = |flips: usize| {
            let step = |bit: usize| towards(axes[bit], flips >> bit & 1 == 1);
            let (mut blend, mut reach) = (Blend::default(), 0.0);
            for corner in 0..1usize << axes.len() {
                let (mut offset, mut weight) = ([0; 3], 1.0);
                for (bit, &axis) in axes.iter().enumerate() {
                    let (share, is_far) = (share(axis, step(bit))?, corner >> bit & 1 == 1);
                    (offset[axis], weight) =
                        if is_far { (step(bit), weight * share) } else { (0, weight * (1.0 - share)) };
                }
                let own = self.shifted(index, offset)?;
                let is_joined = |bit: usize| {
                    corner >> bit & 1 == 1 && self.across_edge(own, axes[bit], -step(bit)).is_some()
                };
                if corner > 0 && !(0..axes.len()).any(is_joined) {
                    return None;
                }
                blend.0.push((self.lattice.number(own), weight));
                reach += weight.abs();
            }
            Some((reach, blend))
        };
        let along_axes = || {
            let mut blend = Blend::of_node(node);
            blend.0.extend(axes.iter().filter_map(|&axis| {
                [false, true].map(|is_flipped| towards(axis, is_flipped)).into_iter().find_map(|step| {
                    Some((self.lattice.number(self.across_edge(index, axis, step)?), share(axis, step)?))
                })
            }));
            blend
        };
        let nearest = || (1..1 << axes.len()).filter_map(in_cell).min_by(|a, b| a.0.total_cmp(&b.0));
        in_cell(0).or_else(nearest).map_or_else(along_axes, |(_, blend)| blend)
    }

    /// The value at `node` of the linear function that is exact at the first of some `sources` and fits the others best. Each is a
    /// node, with the point that its value belongs to.
    pub(super) fn fit(&self, node: usize, sources: &[(usize, Vector)]) -> Blend {
        let (size, (anchor, origin)) = (self.dual_cell(self.lattice.index(node)).size(), sources[0]);
        let scaled = |point: Vector| {
            self.way(origin, point).zip_map(&size, |way, size| if size > 0.0 { way / size } else { 0.0 })
        };
        let weighted = |point: Vector| scaled(point) / (0.25 + scaled(point).norm_squared());
        let moments: Matrix3<f64> =
            sources[1..].iter().map(|&(_, point)| weighted(point) * scaled(point).transpose()).sum();
        let slopes = (moments + Matrix3::identity() * RIDGE).try_inverse().unwrap_or_default()
            * scaled(self.point_of(node));
        let weights = sources[1..].iter().map(|&(other, point)| (other, slopes.dot(&weighted(point))));
        let restraint =
            (MOST_LEVERAGE / weights.clone().map(|(_, weight)| weight.abs()).sum::<f64>()).min(1.0);
        Blend(
            [(anchor, 1.0)]
                .into_iter()
                .chain(weights.map(|(other, weight)| (other, restraint * weight)))
                .collect(),
        )
    }

    /// The centroid of each wall, with its blend.
    pub fn wall_blends(&self) -> &[(Vector, Blend)] {
        let Some(cuts) = &self.cuts else { return &[] };
        cuts.wall_blends.get_or_init(|| {
            let walls = cuts
                .outline
                .cells
                .iter()
                .flat_map(|cell| cell.walls.iter().map(|wall| (cell.node, wall.area.centroid)));
            walls.map(|(node, point)| (point, self.blend_at(node, point))).collect()
        })
    }

    /// Gives the cut cells whose values are NaN those that the others lead up to. All ranks must call this.
    pub fn fill_cut_cells(&self, field: &mut [f64]) {
        // The tip of a corner may be so many cells from a node in the region.
        const ROUNDS: usize = 4;
        for outline in std::iter::repeat_n(self.outline(), ROUNDS).flatten() {
            self.extrapolate(field, outline.cells.iter().map(|cell| cell.node));
        }
    }

    /// Does so for the nodes in holes that are next to those, so that each cell with a wall has values at all its corners.
    pub fn pad_cut_cells(&self, field: &mut [f64]) {
        let cells = self.outline().into_iter().flat_map(|outline| &outline.cells);
        let mut nodes: Vec<_> = cells
            .flat_map(|cell| self.surroundings(cell.node, 1))
            .filter(|&node| field[node].is_nan())
            .collect();
        nodes.sort();
        nodes.dedup();
        self.extrapolate(field, nodes.into_iter());
    }

    fn extrapolate(&self, field: &mut [f64], nodes: impl Iterator<Item = usize>) {
        self.slab.exchange(field);
        let filled = nodes.filter(|&node| field[node].is_nan()).filter_map(|node| {
            let is_known = |&other: &usize| !field[other].is_nan();
            let distance = |other: usize| self.way(self.point_of(node), self.point_of(other)).norm();
            let anchor = self
                .surroundings(node, 1)
                .filter(is_known)
                .min_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;
            let others = self.surroundings(anchor, 1).filter(|other| *other != anchor && is_known(other));
            let sources: Vec<_> =
                [anchor].into_iter().chain(others).map(|other| (other, self.point_of(other))).collect();
            Some((node, self.fit(node, &sources).of(field)))
        });
        filled.collect::<Vec<_>>().into_iter().for_each(|(node, value)| field[node] = value);
        self.slab.exchange(field);
    }
}
