//! Adds regions and patches to a mesh.

use std::sync::Arc;

use rayon::prelude::*;

use super::domain::{Patch, Region};
use super::frame::Frame;
use super::locator::Locator;
use super::{Domain, Effect, Outline, Predicate, SidePieces, Vector};
use crate::error::{Error, Result};
use crate::grid::{Line, Mesh, Side};
use crate::ranks::Ranks;

/// The intervals that a chosen axis of a shape starts with, in one, two and three dimensions.
const FIRST_INTERVALS: [f64; 3] = [128.0, 64.0, 32.0];

/// The cells are square, unless an axis is more than so many times as long or as short as is typical. Its units may be others then.
const MOST_ASPECT: f64 = 3.0;

impl Mesh {
    /// Keeps or removes the points that meet a `predicate`. Their wall is a `side`.
    pub fn add_region(&mut self, side: Side, predicate: Arc<dyn Predicate>, effect: Effect) -> Result<()> {
        self.add_regions(&[(side, predicate, effect)])
    }

    /// The same for several, one after the other. The cells are cut only once.
    pub fn add_regions(&mut self, regions: &[(Side, Arc<dyn Predicate>, Effect)]) -> Result<()> {
        let before = (regions.len() > 1).then(|| self.clone());
        regions
            .iter()
            .cloned()
            .try_for_each(|(side, predicate, effect)| self.note_region(Region { side, predicate, effect }))?;
        if !regions.is_empty() {
            self.lay_shape()?;
        }
        match (regions.iter().try_for_each(|&(side, _, effect)| self.require_region(side, effect)), before) {
            // Each is judged beside the earlier ones, since a later one may cover it.
            (Err(Error::Invalid { .. }), Some(before)) => {
                *self = before;
                regions.chunks(1).try_for_each(|region| self.add_regions(region))
            }
            (outcome, _) => outcome,
        }
    }

    fn note_region(&mut self, region: Region) -> Result<()> {
        self.make_room_for(region.side, &region.side.region_key(region.effect), Domain::patches)?;
        let is_stepped = region.side == Side::Hole && self.choice.is_none() && {
            self.add_steps(&Domain { regions: vec![region.clone()], ..Domain::default() }).is_some()
        };
        self.domain.regions.push(region);
        self.domain.is_cut |= !is_stepped;
        Ok(())
    }

    /// The same for a hole whose closure is only lent. It is traced now, once and for all.
    pub fn add_lent_hole(&mut self, holds: &dyn Fn([f64; 3]) -> bool) -> Result<()> {
        let key = Side::Hole.region_key(Effect::Removes);
        if self.choice.is_some() {
            return Err(Error::at_key(
                key,
                "`Grid::hole` needs `intervals` on each axis; on chosen axes use `Grid::named_hole`",
            ));
        }
        self.make_room_for(Side::Hole, &key, Domain::patches)?;
        let (territory, earlier) =
            (|point: Vector| holds(point.into()).then_some(Side::Hole), self.domain.steps.clone());
        let removes_more = if let Some(cells) = self.add_steps(&territory) {
            self.domain.regions.push(Region { side: Side::Hole, predicate: cells, effect: Effect::Removes });
            self.domain.steps != earlier && self.domain.steps.contains(&true)
        } else {
            let own = Outline::trace(self, &territory, |cutter, nodes| {
                nodes.iter().map(|&node| cutter.finding(self, node)).collect()
            })?;
            let has_walls = !own.cells.is_empty();
            let traced =
                self.domain.traced.as_ref().map(|earlier| earlier.intersection(&own, self)).unwrap_or(own);
            (self.domain.traced, self.domain.is_cut) = (Some(traced.into()), true);
            has_walls
        };
        self.lay_shape()?;
        self.require_region(Side::Hole, Effect::Removes)?;
        if self.ranks().any(removes_more) { Ok(()) } else { Err(no_effect(Side::Hole, Effect::Removes)) }
    }

    /// Makes a `side` of the part of `base` that meets a `predicate`, and is in no earlier patch.
    pub fn add_patch(&mut self, side: Side, base: Side, predicate: Arc<dyn Predicate>) -> Result<()> {
        let key = format!("grid.patches.{side}");
        self.make_room_for(side, &key, |domain| domain.walls().chain(domain.patches()))?;
        let objection = match self.lacks(base) {
            _ if base == Side::All || self.domain.base_of(base) != base => {
                Some("it must be one whole side".to_owned())
            }
            _ if base == Side::Hole && !self.domain.is_portable() => {
                Some("`Grid::hole` does not keep its closure; use `Grid::named_hole`".to_owned())
            }
            objection => objection,
        };
        if let Some(why) = objection {
            return Err(Error::at_key(
                key + ".side",
                format!("the patch `{side}` cannot lie on `{base}`: {why}"),
            ));
        }
        self.domain.patches.push(Patch { side, base, predicate });
        self.lay_shape()?;
        match self.reaches(side) {
            true => Ok(()),
            false => {
                Err(Error::at_key(key + ".where", format!("the patch `{side}` covers nothing of `{base}`")))
            }
        }
    }

    /// Refuses a new `side` whose name is among the `rivals`, and gives the chosen axes degree 1.
    fn make_room_for<'a, I: Iterator<Item = Side>>(
        &'a mut self,
        side: Side,
        key: &str,
        rivals: impl FnOnce(&'a Domain) -> I,
    ) -> Result<()> {
        side.require_own_name().map_err(|why| Error::at_key(key, why))?;
        if (0..self.dimension).any(|axis| self.is_high_order_along(axis) && !self.is_chosen(axis)) {
            return Err(Error::at_key(
                key,
                "a region, a hole or a patch needs degree 1 on each axis; leave out `degree`",
            ));
        }
        if self.is_high_order() {
            let mut lines = self.lines.clone();
            let lengths = self.chosen_axes().map(|axis| self.lines[axis].length().ln());
            let typical = (lengths.sum::<f64>() / self.chosen_axes().count() as f64).exp();
            for axis in self.chosen_axes() {
                let share = (self.lines[axis].length() / typical).clamp(MOST_ASPECT.recip(), MOST_ASPECT);
                let intervals = ((share * FIRST_INTERVALS[self.dimension - 1]) as usize)
                    .next_multiple_of(2)
                    .max(2 * self.fewest_intervals(axis));
                let (line, even) =
                    (&self.lines[axis], Line::even(lines[axis].ends(), intervals, lines[axis].is_periodic()));
                lines[axis] = even.in_geometry(line.geometry);
            }
            *self = Self { choice: self.choice, ..Self::of_lines(self.dimension, lines)? }
                .split(Ranks::of_job())?;
        }
        self.ensure_room_for_an_array()?;
        match rivals(&self.domain).any(|known| known == side) {
            true => Err(Error::at_key(key, format!("two sides are called `{side}`"))),
            false => Ok(()),
        }
    }

    fn require_region(&self, side: Side, effect: Effect) -> Result<()> {
        if !self.ranks().any(self.slab.own_nodes().any(|node| self.has_node(node))) {
            let what = if effect == Effect::Keeps { "the region keeps no" } else { "the hole removes every" };
            return Err(Error::at_key(side.region_key(effect), format!("{what} cell of the grid")));
        }
        if self.reaches(side) { Ok(()) } else { Err(no_effect(side, effect)) }
    }

    /// This mesh of a plain box with the shape of `other`, which must be portable. If it `is_aligned`, it has nodes on all
    /// [planes](Self::planes_of_shape) of that.
    pub(in crate::grid) fn with_shape_of(mut self, other: &Self, is_aligned: bool) -> Result<Self> {
        if !other.domain.is_box() {
            let is_cut = other.domain.walls().next().is_some();
            self.domain = Domain { steps: Arc::default(), is_cut, is_aligned, ..other.domain.clone() };
            self.ensure_room_for_an_array()?;
            self.lay_shape()?;
        }
        Ok(self)
    }

    fn lay_shape(&mut self) -> Result<()> {
        let domain = &self.domain;
        if self.is_aligned() {
            if !domain.regions.is_empty() {
                let is_solid = |cell| !domain.contains(self.cell_centre(cell));
                self.set_removed(self.lattice.indices().map(is_solid).collect());
            }
            return Ok(());
        }
        if domain.is_cut || (!domain.patches.is_empty() && !domain.regions.is_empty()) {
            let own = || {
                Outline::trace(self, &Locator::new(domain, Frame::of(self).reach()), |cutter, nodes| {
                    nodes.par_iter().map(|&node| cutter.finding(self, node)).collect()
                })
            };
            self.set_outline(match &domain.traced {
                Some(traced) if domain.regions.is_empty() => traced.clone(),
                Some(traced) => traced.intersection(&own()?, self).into(),
                None => own()?.into(),
            });
        } else if !domain.steps.is_empty() {
            self.set_removed(domain.steps.to_vec());
        }
        self.pieces =
            (self.cuts.is_some() || !self.domain.patches.is_empty()).then(|| SidePieces::new(self).into());
        Ok(())
    }
}

fn no_effect(side: Side, effect: Effect) -> Error {
    let message = match effect {
        Effect::Keeps => "the region has no wall within the grid; check its units, or leave it out",
        Effect::Removes => {
            "the hole removes no cell, nor any part of one; check that it lies within the region, and that no other hole covers it"
        }
    };
    Error::at_key(side.region_key(effect), message)
}
