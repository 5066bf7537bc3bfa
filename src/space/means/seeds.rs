//! Finds the cells in which a function of position has a jump, a peak or a pole.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::grid::{Mesh, halves};
use crate::problem::{Course, Enclosure, Enclosures, Profiles, SURVEY_INTERVALS, Scrutiny, ShortVec};

/// A steep part below this share of a profile's size is a tail, which samples add up well enough. A jump below the
/// second is round-off.
const TAIL: f64 = 0.01;
const ROUND_OFF: f64 = 1e-9;

/// Means and samples do not add up where they meet on a steep flank, so means reach this many cells beyond it.
pub(super) const FLANK: usize = 3;

/// The size of a peak is sought down to 2 to the minus this of a cell.
const PEAK_HALVINGS: usize = 30;

/// A closure is first scouted with about this many samples, or one for every two nodes if that is more.
const SCOUTING_SAMPLES: usize = 1 << 15;

/// Which profiles jump, and which are steep, as bits.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Flags {
    pub jump: u32,
    pub steep: u32,
}

impl Flags {
    pub fn bit(profile: usize) -> u32 {
        1 << (profile % u32::BITS as usize)
    }

    /// Those of `values`, one for each profile, whose bits are set in `mask`.
    pub fn select(mask: u32, values: impl IntoIterator<Item = f64>) -> ShortVec<f64> {
        let all = values.into_iter().enumerate();
        all.filter(|&(profile, _)| mask & Self::bit(profile) != 0).map(|(_, value)| value).collect()
    }

    pub fn any(self) -> u32 {
        self.jump | self.steep
    }

    pub fn or(self, other: Self) -> Self {
        Self { jump: self.jump | other.jump, steep: self.steep | other.steep }
    }

    /// For profiles of these `sizes`.
    pub fn of(enclosures: &[Enclosure], sizes: &[f64]) -> Self {
        enclosures.iter().zip(sizes).enumerate().fold(
            Self::default(),
            |flags, (profile, (enclosure, size))| {
                let bit_if = |holds: bool| if holds { Self::bit(profile) } else { 0 };
                let (jump, steep) = (
                    enclosure.roughness.jump > ROUND_OFF * size,
                    enclosure.roughness.narrow(*size) > TAIL * size,
                );
                flags.or(Self { jump: bit_if(jump), steep: bit_if(steep) })
            },
        )
    }
}

/// The rough cells of the whole grid, as far as they concern this rank.
#[derive(Default)]
pub(crate) struct Seeds {
    pub(super) cells: BTreeMap<[usize; 3], Flags>,
    /// For each profile, a lower bound on its largest mean over a cell.
    pub sizes: ShortVec<f64>,
}

type Cells = [Range<usize>; 3];

impl Seeds {
    pub fn find(mesh: &Mesh, profiles: &Profiles) -> Self {
        let (whole, slab) = (mesh.whole(), &mesh.slab);
        let all: Cells = whole.lines.each_ref().map(|line| 0..line.gaps.len().max(1));
        let (mut near, own) = (all.clone(), slab.own_of_whole());
        if !whole.lines[slab.axis].is_periodic() {
            near[slab.axis] =
                own.start.saturating_sub(FLANK + 1)..(own.end + FLANK + 1).min(all[slab.axis].end);
        }
        let (search, mut seeds) = (Search { whole, profiles }, Self::default());
        seeds.sizes.resize(profiles.len(), 0.0);
        if profiles.is_opaque() {
            seeds.scan(mesh, &search, &near);
        } else if search.flags(&all, &seeds.sizes, None).any() != 0 {
            let size = |(own, profile)| Search { whole, profiles: &own }.size(&all, profile);
            seeds.sizes = profiles.apart().map(size).collect();
            seeds.halve(&search, near);
        }
        seeds
    }

    /// Those of the cell that starts at a node of `mesh`.
    pub fn at(&self, mesh: &Mesh, mut cell: [usize; 3]) -> Flags {
        cell[mesh.slab.axis] = mesh.slab.whole_level(cell[mesh.slab.axis]);
        self.cells.get(&cell).copied().unwrap_or_default()
    }

    /// The rough cells on all ranks.
    pub fn count(&self, mesh: &Mesh) -> usize {
        let own = mesh.slab.own_of_whole();
        mesh.ranks().total(self.cells.keys().filter(|cell| own.contains(&cell[mesh.slab.axis])).count())
    }

    pub fn has_steep(&self) -> bool {
        self.cells.values().any(|flags| flags.steep != 0)
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    fn halve(&mut self, search: &Search<'_>, cells: Cells) {
        if search.flags(&cells, &self.sizes, None).any() == 0 {
            return;
        }
        match halves(&cells) {
            Some(halves) => halves.into_iter().for_each(|half| self.halve(search, half)),
            None => {
                let along =
                    (0..search.whole.dimension).map(|axis| search.flags(&cells, &self.sizes, Some(axis)));
                self.mark(cells.each_ref().map(|range| range.start), along.fold(Flags::default(), Flags::or));
            }
        }
    }

    fn mark(&mut self, cell: [usize; 3], flags: Flags) {
        if flags.any() != 0 {
            let known = self.cells.entry(cell).or_default();
            *known = known.or(flags);
        }
    }

    /// Surveys a closure along the lines of the grid: first along a few, and along all only if those show something.
    fn scan(&mut self, mesh: &Mesh, search: &Search<'_>, near: &Cells) {
        let whole = search.whole;
        let excess = (whole.len() * whole.dimension * SURVEY_INTERVALS) as f64
            / SCOUTING_SAMPLES.max(whole.len() / 2) as f64;
        let run = (excess.ceil() as usize).clamp(1, SURVEY_INTERVALS / 2);
        let stride = (excess / run as f64).powf(((whole.dimension - 1).max(1) as f64).recip()).ceil().max(1.0)
            as usize;
        for stride in if stride > 1 { vec![stride, 1] } else { vec![1] } {
            let mut rough = Vec::new();
            search.for_each_run(near, run, stride, |axis, index, levels| {
                let enclosures = search.along(axis, index, &levels);
                for (size, enclosure) in self.sizes.iter_mut().zip(&enclosures) {
                    *size = size.max(
                        Some(enclosure.range.magnitude()).filter(|size| size.is_finite()).unwrap_or(0.0),
                    );
                }
                rough.extend(
                    (Flags::of(&enclosures, &self.sizes).any() != 0).then_some((axis, index, levels)),
                );
            });
            self.sizes.iter_mut().for_each(|size| *size = mesh.ranks().max(*size));
            self.cells.clear();
            for (axis, mut index, levels) in rough {
                if Flags::of(&search.along(axis, index, &levels), &self.sizes).any() == 0 {
                    continue;
                }
                for level in levels {
                    let flags = Flags::of(&search.along(axis, index, &(level..level + 1)), &self.sizes);
                    index[axis] = level;
                    whole.for_each_part(index, &[axis], |part| self.mark(part.cell, flags));
                }
            }
            if mesh.ranks().all(self.is_empty()) {
                return;
            }
        }
    }
}

struct Search<'a> {
    whole: &'a Mesh,
    profiles: &'a Profiles,
}

impl Search<'_> {
    fn ends(&self, axis: usize, cells: &Range<usize>) -> [f64; 2] {
        let line = &self.whole.lines[axis];
        [cells.start, cells.end].map(|node| *line.nodes.get(node).unwrap_or(&line.end))
    }

    /// What the profiles do across any one of `cells`, along one axis or along all at once.
    fn flags(&self, cells: &Cells, sizes: &[f64], along: Option<usize>) -> Flags {
        let x = std::array::from_fn(|axis| {
            let ([from, to], gaps) =
                (self.ends(axis, &cells[axis]), self.whole.lines[axis].gaps.get(cells[axis].clone()));
            let longest =
                gaps.filter(|_| along.is_none_or(|along| along == axis)).unwrap_or_default().iter().copied();
            Course { from, to, travel: longest.fold(0.0, f64::max) }
        });
        Flags::of(&self.profiles.enclose(x, Scrutiny::Coarse), sizes)
    }

    /// Follows the half that may hold the largest value, down to a cell and on within that.
    fn size(&self, all: &Cells, profile: usize) -> f64 {
        type Ends = [[f64; 2]; 3];
        let ends_of = |cells: &Cells| -> Ends { std::array::from_fn(|axis| self.ends(axis, &cells[axis])) };
        let value = |ends: Ends| {
            let value = self.profiles.values_at(ends.map(|[from, to]| from.midpoint(to)))[profile].abs();
            if value.is_finite() { value } else { 0.0 }
        };
        let promise = |ends: Ends| {
            let x = ends.map(|[from, to]| Course::resting(from, to));
            (self.profiles.enclose(x, Scrutiny::Coarse)[profile].range.magnitude(), value(ends))
        };
        let (mut cells, mut size) = (all.clone(), 0f64);
        while let Some([low, high]) = halves(&cells) {
            size = size.max(value(ends_of(&cells)));
            cells = if promise(ends_of(&low)) >= promise(ends_of(&high)) { low } else { high };
        }
        let (mut ends, mut share) = (ends_of(&cells), 1.0);
        for axis in (0..self.whole.dimension).cycle().take(PEAK_HALVINGS * self.whole.dimension) {
            size = size.max(share * value(ends));
            let (mut low, mut high, middle) = (ends, ends, ends[axis][0].midpoint(ends[axis][1]));
            (low[axis][1], high[axis][0]) = (middle, middle);
            (ends, share) = (if promise(low) >= promise(high) { low } else { high }, share / 2.0);
        }
        size
    }

    /// What the profiles do on the line of the grid through the node `index`, over the `levels` of `axis`.
    fn along(&self, axis: usize, index: [usize; 3], levels: &Range<usize>) -> Enclosures {
        let (mut x, [from, to]) = (self.whole.coordinates(index).map(Course::at), self.ends(axis, levels));
        x[axis] = Course::moving(from, to);
        self.profiles.enclose(x, Scrutiny::Coarse)
    }

    /// Visits `run` edges at a time of every `stride`th line, where they touch `cells`.
    fn for_each_run(
        &self,
        cells: &Cells,
        run: usize,
        stride: usize,
        mut visit: impl FnMut(usize, [usize; 3], Range<usize>),
    ) {
        for axis in 0..self.whole.dimension {
            let intervals = self.whole.lines[axis].gaps.len();
            let is_taken = |index: &[usize; 3]| {
                (0..self.whole.dimension).filter(|&other| other != axis).all(|other| {
                    let stride = stride.min(self.whole.lattice.shape[other]);
                    index[other] % stride == stride / 2
                        && (cells[other].start..=cells[other].end).contains(&index[other])
                })
            };
            for index in self.whole.lattice.plane(axis, 0).filter(is_taken) {
                for start in (cells[axis].start / run * run..cells[axis].end).step_by(run) {
                    visit(axis, index, start..intervals.min(start + run));
                }
            }
        }
    }
}
