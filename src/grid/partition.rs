//! Cuts a mesh into one slab for each rank.

use std::ops::Range;
use std::sync::Arc;

use super::shape::Domain;
use super::{Lattice, Line, Mesh, Slab};
use crate::error::{Error, Result};
use crate::ranks::Ranks;
use crate::text::AXIS_NAMES;

/// The farthest that any stencil reaches: that of limited advection.
pub(crate) const WIDEST_HALO: usize = 3;

impl Mesh {
    /// This rank's part of a mesh that has no holes yet.
    pub(super) fn split(self, ranks: Ranks) -> Result<Self> {
        if !ranks.are_several() {
            return Ok(self);
        }
        let (levels, name) = (self.slab.levels, AXIS_NAMES[self.slab.axis]);
        if levels < WIDEST_HALO * ranks.count {
            let message = format!(
                "the {levels} nodes along {name} are too few for {} ranks, of which each needs {WIDEST_HALO}; \
                 use at most {} with more threads, or make the longest axis the last",
                ranks.count,
                (levels / WIDEST_HALO).max(1)
            );
            return Err(Error::at_key(format!("grid.{name}"), message));
        }
        Ok(Self::part_of(Arc::new(self), ranks, WIDEST_HALO))
    }

    /// The same part with a halo of `depth` levels, if this is a part and a shape does not need the widest.
    pub fn with_halo(&self, depth: usize) -> Option<Self> {
        Some(Self::part_of(self.whole.clone().filter(|_| self.domain.is_box())?, self.slab.ranks, depth))
    }

    /// A mesh of coarser `lines`, of which this rank has the levels `own` with a halo of one.
    pub fn coarser(&self, lines: [Line; 3], own: Range<usize>) -> Self {
        let whole = Self::of_any_lines(self.dimension, lines);
        if !self.ranks().are_several() {
            return whole;
        }
        let slab = whole.slab.part(self.ranks(), own, 1, whole.lines[whole.slab.axis].is_periodic());
        Self::on_slab(Arc::new(whole), slab)
    }

    fn part_of(whole: Arc<Self>, ranks: Ranks, depth: usize) -> Self {
        let slab = whole.slab.share(ranks, depth, whole.lines[whole.slab.axis].is_periodic());
        Self::on_slab(whole, slab)
    }

    fn on_slab(whole: Arc<Self>, slab: Slab) -> Self {
        let (axis, line, mut lines) = (slab.axis, &whole.lines[slab.axis], whole.lines.clone());
        // On a ring, nodes across the seam keep their own coordinates, at which their data are defined.
        let levels = |count: usize| (0..count).map(|level| slab.whole_level(level));
        let nodes: Vec<f64> = levels(slab.levels).map(|level| line.nodes[level]).collect();
        let gaps = levels(slab.levels - 1).map(|level| line.gaps[level]).collect();
        let (end, first, high_order) = (nodes[nodes.len() - 1], slab.whole_level(0), line.high_order.clone());
        lines[axis] = Line { end, nodes, gaps, geometry: line.geometry, high_order, first };
        let lattice = Lattice::new(lines.each_ref().map(|line| line.nodes.len()));
        let own = lattice.with_blocks_only_in(axis, slab.own.clone());
        Self {
            dimension: whole.dimension,
            lines,
            lattice,
            own,
            slab,
            removed: Vec::new(),
            domain: Domain::default(),
            cuts: None,
            pieces: None,
            shortest_gap: whole.shortest_gap,
            choice: whole.choice,

            whole: Some(whole),
        }
    }

    /// The mesh that this is a part of, without its holes, or else this one.
    pub fn whole(&self) -> &Self {
        self.whole.as_deref().unwrap_or(self)
    }

    /// For each level of `axis` in the whole grid, the largest `value` at any of its nodes, or zero.
    pub fn level_maxima(&self, axis: usize, value: impl Fn([usize; 3]) -> f64) -> Vec<f64> {
        let mut most = vec![0f64; self.lattice.shape[axis]];
        for index in self.slab.own_nodes().map(|node| self.lattice.index(node)) {
            most[index[axis]] = most[index[axis]].max(value(index));
        }
        self.maxima_of_all_ranks(axis, most)
    }

    /// The same, given the `most` that this rank has on each of its levels.
    pub fn maxima_of_all_ranks(&self, axis: usize, mut most: Vec<f64>) -> Vec<f64> {
        if axis == self.slab.axis {
            return self.along_whole(axis, &most);
        }
        for others in self.ranks().concatenated(&most).chunks(most.len()) {
            most.iter_mut().zip(others).for_each(|(most, other)| *most = most.max(*other));
        }
        most
    }

    /// For all levels of `axis` in the whole grid, the `values` that each rank has for those that are here.
    pub fn along_whole(&self, axis: usize, values: &[f64]) -> Vec<f64> {
        if axis == self.slab.axis {
            self.ranks().concatenated(&values[self.slab.own.clone()])
        } else {
            values.to_vec()
        }
    }

    /// Whether the lower or `upper` end of `axis` here is that of the whole grid.
    pub(super) fn reaches_end(&self, axis: usize, upper: bool) -> bool {
        let slab = &self.slab;
        let [level, end] = [slab.levels, slab.whole_levels].map(|levels| if upper { levels - 1 } else { 0 });
        axis != slab.axis || slab.whole_level(level) == end
    }

    /// The levels of the whole grid between which the own nodes of `other` lie. On a ring, the last may be
    /// the first once more.
    pub fn levels_round(&self, other: &Self) -> Range<usize> {
        let (line, nodes) = (
            &self.whole().lines[self.slab.axis],
            &other.lines[other.slab.axis].nodes[other.slab.own.clone()],
        );
        let [start, end] = line.ends();
        let interval = |x: f64| line.locate(x.clamp(start, end)).map_or(0, |(interval, _)| interval);
        interval(nodes[0])..interval(nodes[nodes.len() - 1]) + 2
    }

    /// A mesh of such levels, to interpolate on. It tells whether there are holes, but not where.
    pub fn window(&self, levels: Range<usize>, has_holes: bool) -> Result<Self> {
        let mut lines = self.whole().lines.clone();
        let line = &mut lines[self.slab.axis];
        *line = Line::through(
            levels.map(|level| line.nodes.get(level).copied().unwrap_or(line.end)).collect(),
            false,
        );
        let mesh = Self::of_lines(self.dimension, lines)?;
        Ok(Self { removed: vec![false; if has_holes { mesh.len() } else { 0 }], ..mesh })
    }
}
