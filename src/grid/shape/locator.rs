//! Finds the few regions that may make a place solid, so that the cost of a cut cell does not grow with the number of holes.
//!
//! It is a k-d tree (Bentley, Commun. ACM 18, 1975) whose boxes are sorted out by the enclosures of the regions.

use super::domain::{Domain, Region};
use super::territory::Territory;
use super::{Bounds, Vector};
use crate::grid::Side;

/// Walls that touch stay in one box however small that is. So the tree ends at about so many boxes for each region.
const BOXES_FOR_A_REGION: usize = 64;

pub(super) struct Locator<'a> {
    domain: &'a Domain,
    root: Branch<'a>,
}

enum Branch<'a> {
    /// In the order of the domain.
    Regions(Vec<&'a Region>),
    Halves {
        axis: usize,
        middle: f64,
        halves: Box<[Self; 2]>,
    },
}

impl<'a> Locator<'a> {
    /// For questions `within` a box.
    pub fn new(domain: &'a Domain, within: Bounds) -> Self {
        let boxes = BOXES_FOR_A_REGION * domain.regions.len();
        Self { domain, root: Branch::new(domain.regions.iter().collect(), within, 0, boxes) }
    }
}

impl<'a> Branch<'a> {
    fn new(mut regions: Vec<&'a Region>, bounds: Bounds, depth: usize, boxes: usize) -> Self {
        regions.retain(|region| region.is_solid_within(bounds) != Some(false));
        let can_part = regions.iter().filter(|region| !region.predicate.is_opaque()).count() > 1 && boxes > 1;
        let Some(axis) = bounds.axes().cycle().nth(depth).filter(|_| can_part) else {
            return Self::Regions(regions);
        };
        let middle = bounds.centre()[axis];
        let halves =
            bounds.cut(axis, middle).map(|half| Self::new(regions.clone(), half, depth + 1, boxes / 2));
        Self::Halves { axis, middle, halves: Box::new(halves) }
    }

    fn at(&self, point: Vector) -> &[&'a Region] {
        match self {
            Self::Regions(regions) => regions,
            Self::Halves { axis, middle, halves } => halves[usize::from(point[*axis] > *middle)].at(point),
        }
    }

    /// Adds the regions of all boxes that meet these `bounds`, some more than once.
    fn gather(&self, bounds: Bounds, all: &mut ShortList<'a>) {
        match self {
            Self::Regions(regions) => all.extend_from_slice(regions),
            Self::Halves { axis, middle, halves } => {
                let reached = [bounds.low[*axis] <= *middle, bounds.high[*axis] > *middle];
                halves
                    .iter()
                    .zip(reached)
                    .filter(|half| half.1)
                    .for_each(|(half, _)| half.gather(bounds, all));
            }
        }
    }
}

type ShortList<'a> = smallvec::SmallVec<[&'a Region; 8]>;

impl Territory for Locator<'_> {
    fn solid_at(&self, point: Vector) -> Option<Side> {
        self.root.at(point).iter().find(|region| region.is_solid_at(point)).map(|region| region.side)
    }

    fn is_opaque(&self) -> bool {
        self.domain.is_opaque()
    }

    fn is_open_within(&self, bounds: Bounds) -> Option<bool> {
        let mut near = ShortList::new();
        self.root.gather(bounds, &mut near);
        near.sort_by_key(|region| std::ptr::from_ref(*region));
        near.dedup_by_key(|region| std::ptr::from_ref(*region));
        Region::leave_open(near, bounds)
    }

    fn side_at(&self, solid: Side, point: Vector) -> Side {
        self.domain.side_at(solid, point)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::grid::shape::{Effect, Predicate};

    struct Disc(Vector, f64);

    impl Predicate for Disc {
        fn holds(&self, point: [f64; 3]) -> bool {
            (Vector::from(point) - self.0).norm() < self.1
        }

        fn is_opaque(&self) -> bool {
            false
        }

        fn holds_within(&self, Bounds { low, high }: Bounds) -> Option<bool> {
            (!self.holds(self.0.sup(&low).inf(&high).into())).then_some(false)
        }
    }

    #[test]
    fn it_answers_as_all_regions_do() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut point = || Vector::new(random.f64(), random.f64(), 0.0);
        let hole = |number: usize| Region {
            side: Side::named(&format!("h{number}")),
            predicate: Arc::new(Disc(point(), 0.1 * point().x)),
            effect: Effect::Removes,
        };
        let domain = Domain { regions: (0..50).map(hole).collect(), ..Domain::default() };
        let locator =
            Locator::new(&domain, Bounds { low: Vector::zeros(), high: Vector::new(1.0, 1.0, 0.0) });
        for _ in 0..5000 {
            let bounds = Bounds::between(point(), point());
            let bounds = Bounds { high: bounds.at(Vector::repeat(0.1)), ..bounds };
            assert_eq!(locator.solid_at(bounds.low), domain.solid_at(bounds.low));
            assert_eq!(locator.is_open_within(bounds), domain.is_open_within(bounds));
        }
    }
}
