//! The extremes of any run of a table's pieces, from a segment tree.

use std::ops::Range;

use super::Seam;

/// A leaf stands for so many pieces, which keeps the tree smaller than the table.
const LEAF: usize = 16;

/// What some pieces do, with the seams at which they begin.
#[derive(Clone, Copy)]
pub(super) struct Extremes {
    pub range: [f64; 2],
    pub slope: f64,
    pub seam: Seam,
}

impl Extremes {
    pub const NONE: Self = Self { range: [f64::INFINITY, f64::NEG_INFINITY], slope: 0.0, seam: Seam::None };

    pub fn with(self, other: Self) -> Self {
        Self {
            range: [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])],
            slope: self.slope.max(other.slope),
            seam: if other.seam > self.seam { other.seam } else { self.seam },
        }
    }
}

pub(super) struct RangeTree(Vec<Extremes>);

fn of_all(pieces: Range<usize>, of_piece: &impl Fn(usize) -> Extremes) -> Extremes {
    pieces.map(of_piece).fold(Extremes::NONE, Extremes::with)
}

impl RangeTree {
    pub fn new(pieces: usize, of_piece: impl Fn(usize) -> Extremes) -> Self {
        let leaves = pieces / LEAF;
        let mut nodes = vec![Extremes::NONE; leaves];
        nodes.extend((0..leaves).map(|leaf| of_all(LEAF * leaf..LEAF * (leaf + 1), &of_piece)));
        (1..leaves).rev().for_each(|node| nodes[node] = nodes[2 * node].with(nodes[2 * node + 1]));
        Self(nodes)
    }

    pub fn over(&self, pieces: Range<usize>, of_piece: impl Fn(usize) -> Extremes) -> Extremes {
        let [first, end] = [pieces.start.div_ceil(LEAF), pieces.end / LEAF];
        if first >= end {
            return of_all(pieces, &of_piece);
        }
        let mut all =
            of_all(pieces.start..LEAF * first, &of_piece).with(of_all(LEAF * end..pieces.end, &of_piece));
        let [mut low, mut high] = [first, end].map(|leaf| leaf + self.0.len() / 2);
        while low < high {
            if low % 2 == 1 {
                all = all.with(self.0[low]);
            }
            if high % 2 == 1 {
                all = all.with(self.0[high - 1]);
            }
            (low, high) = (low.div_ceil(2), high / 2);
        }
        all
    }
}
