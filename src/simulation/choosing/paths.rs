//! What some functions do along a bundle of parallel paths, and where exactly they jump or have a kink.

use crate::grid::MOST_PLANES;
use crate::problem::{Course, Enclosure, Enclosures, Profiles, Scrutiny};
use crate::text::roundest;

/// A change below this share of a function's size is round-off.
const NEGLIGIBLE: f64 = 1e-11;

/// Paths are cut at an odd share, so that no round number lies between two parts.
pub(super) const CUT: f64 = 0.4721;

/// Paths along `axis`, whose other coordinates are those of the `bundle`.
#[derive(Clone, Copy)]
pub(super) struct Paths<'a> {
    pub profiles: &'a Profiles,
    /// For a closure, the largest magnitude of each anywhere. Far below that, as in the tail of a bell, it may underflow in steps.
    pub sizes: &'a [f64],
    pub bundle: [Course; 3],
    pub axis: usize,
}

impl Paths<'_> {
    pub fn enclose(&self, [from, to]: [f64; 2]) -> Enclosures {
        let mut region = self.bundle;
        region[self.axis] = Course::moving(from, to);
        self.profiles.enclose(region, Scrutiny::Coarse)
    }

    /// Whether what `holds` for all paths still does for some, once the bundle is halved so often along each other axis.
    pub fn persists(&self, stretch: [f64; 2], holds: &impl Fn(&Enclosures) -> bool, halvings: usize) -> bool {
        let is_wide = |&other: &usize| other != self.axis && self.bundle[other].from < self.bundle[other].to;
        let mut parts = vec![*self];
        for other in (0..3).filter(is_wide) {
            let (Course { from, to, .. }, middle) = (self.bundle[other], self.bundle[other].after(0.5));
            let half = |mut paths: Self, [from, to]: [f64; 2]| {
                paths.bundle[other] = Course::resting(from, to);
                paths
            };
            parts = parts
                .iter()
                .flat_map(|&paths| [[from, middle], [middle, to]].map(|ends| half(paths, ends)))
                .collect();
        }
        let is_last = halvings == 0 || parts.len() == 1;
        is_last
            || parts
                .iter()
                .any(|part| holds(&part.enclose(stretch)) && part.persists(stretch, holds, halvings - 1))
    }

    /// Samples cannot tell a kink from a steep part, but only the first stays rough as the paths shrink.
    pub fn is_broken(&self, stretch: [f64; 2]) -> bool {
        let is_opaque = self.profiles.is_opaque();
        let is_rough = |(at, Enclosure { range, roughness, .. }): (usize, &Enclosure)| {
            let rough = if is_opaque { roughness.total() } else { roughness.jump + roughness.kink };
            let size = range.magnitude().max(self.sizes.get(at).copied().unwrap_or(0.0));
            rough > NEGLIGIBLE * size || (rough > 0.0 && size.is_infinite())
        };
        self.enclose(stretch).iter().enumerate().any(is_rough)
    }

    /// Adds the seams within a broken stretch, each with whether it is a jump, until there are far too many.
    pub fn search(&self, [from, to]: [f64; 2], point: f64, found: &mut Vec<(f64, bool)>) {
        if found.len() > 2 * MOST_PLANES || !self.is_broken([from, to]) {
            return;
        }
        let halves =
            |[from, to]: [f64; 2]| [[from, from + CUT * (to - from)], [from + CUT * (to - from), to]];
        if to - from > point {
            return halves([from, to]).into_iter().for_each(|half| self.search(half, point, found));
        }
        let jumps = self.enclose([from, to]).iter().any(|enclosure| enclosure.roughness.jump > 0.0);
        let mut stretch = [from, to];
        while let Some(half) = halves(stretch)
            .into_iter()
            .find(|&half| half != stretch && half[0] < half[1] && self.is_broken(half))
        {
            stretch = half;
        }
        found.push((roundest(stretch), jumps));
    }
}
