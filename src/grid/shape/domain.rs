//! A shape as it was described.

use std::fmt;
use std::sync::Arc;

use super::territory::Territory;
use super::{Bounds, Outline, Vector};
use crate::grid::Side;

/// A condition on the position.
pub(crate) trait Predicate: Send + Sync {
    fn holds(&self, point: [f64; 3]) -> bool;

    /// Whether it can only be sampled.
    fn is_opaque(&self) -> bool {
        true
    }

    /// Whether it holds in a box, if that is sure to be the same all over.
    fn holds_within(&self, _: Bounds) -> Option<bool> {
        None
    }
}

impl<F: Fn([f64; 3]) -> bool + Send + Sync> Predicate for F {
    fn holds(&self, point: [f64; 3]) -> bool {
        self(point)
    }
}

/// What a region does with the points that meet its predicate.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Effect {
    Keeps,
    Removes,
}

#[derive(Clone)]
pub(super) struct Region {
    pub(super) side: Side,
    pub(super) predicate: Arc<dyn Predicate>,
    pub(super) effect: Effect,
}

impl Region {
    pub(super) fn is_solid_at(&self, point: Vector) -> bool {
        self.predicate.holds(point.into()) == (self.effect == Effect::Removes)
    }

    /// `None` if that is not sure to be the same all over the box.
    pub(super) fn is_solid_within(&self, bounds: Bounds) -> Option<bool> {
        Some(self.predicate.holds_within(bounds)? == (self.effect == Effect::Removes))
    }

    /// Whether some `regions` leave a box open, if it is sure to be all open or all solid.
    pub(super) fn leave_open<'a>(
        regions: impl IntoIterator<Item = &'a Self>,
        bounds: Bounds,
    ) -> Option<bool> {
        let mut is_sure = true;
        for region in regions {
            match region.is_solid_within(bounds) {
                Some(true) => return Some(false),
                verdict => is_sure &= verdict.is_some(),
            }
        }
        is_sure.then_some(true)
    }
}

#[derive(Clone)]
pub(super) struct Patch {
    pub(super) side: Side,
    /// The side that it is cut out of.
    pub(super) base: Side,
    pub(super) predicate: Arc<dyn Predicate>,
}

/// The shape as it was described.
#[derive(Clone, Default)]
pub(crate) struct Domain {
    pub(super) regions: Vec<Region>,
    pub(super) patches: Vec<Patch>,
    /// What is left by the curved holes whose closures could not be kept.
    pub(super) traced: Option<Arc<Outline>>,
    /// For each node, whether the centre of the cell that starts there is in [`Side::Hole`]. Empty if there is none.
    pub(super) steps: Arc<Vec<bool>>,
    /// Whether those cells are not all that is removed.
    pub(super) is_cut: bool,
    /// Whether each wall and each edge of a patch is at nodes that it was told of, which high order needs.
    pub(super) is_aligned: bool,
}

/// Meshes are compared by what their shapes have made of them.
impl PartialEq for Domain {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.walls().chain(self.patches())).finish()
    }
}

impl Domain {
    /// The sides that its regions add, some of them more than once.
    pub fn walls(&self) -> impl Iterator<Item = Side> {
        self.regions.iter().map(|region| region.side).chain(self.traced.iter().map(|_| Side::Hole))
    }

    pub fn patches(&self) -> impl Iterator<Item = Side> {
        self.patches.iter().map(|patch| patch.side)
    }

    /// The side that a patch is cut out of, or any other `side` itself.
    pub fn base_of(&self, side: Side) -> Side {
        self.patches.iter().find(|patch| patch.side == side).map_or(side, |patch| patch.base)
    }

    /// Whether no region removes a `point` of the box.
    pub fn contains(&self, point: [f64; 3]) -> bool {
        self.solid_at(point.into()).is_none()
    }

    pub fn is_box(&self) -> bool {
        self.walls().chain(self.patches()).next().is_none()
    }

    /// Whether it can be laid on another grid.
    pub fn is_portable(&self) -> bool {
        self.traced.is_none()
    }
}

impl Territory for Domain {
    fn solid_at(&self, point: Vector) -> Option<Side> {
        self.regions.iter().find(|region| region.is_solid_at(point)).map(|region| region.side)
    }

    fn is_opaque(&self) -> bool {
        self.regions.iter().any(|region| region.predicate.is_opaque())
    }

    fn is_open_within(&self, bounds: Bounds) -> Option<bool> {
        Region::leave_open(&self.regions, bounds)
    }

    fn side_at(&self, solid: Side, point: Vector) -> Side {
        let is_there = |patch: &&Patch| patch.base == solid && patch.predicate.holds(point.into());
        self.patches.iter().find(is_there).map_or(solid, |patch| patch.side)
    }
}
