//! The two orders of the unknowns: a band, and nested dissection (George, SIAM J. Numer. Anal. 10, 1973).

use std::array::from_fn;

use super::front::{Entry, Front};
use super::{Cost, Pattern};

/// Smaller sets are not cut, since the fill that it saves costs less than more fronts.
const LEAF_SIZE: usize = 24;

/// The lowest index of `places` along each axis, and the number of planes from there to the highest.
fn bounds(places: impl Iterator<Item = [u32; 3]>) -> ([u32; 3], [usize; 3]) {
    let (low, high) = places.fold(([u32::MAX; 3], [0; 3]), |(low, high), place| {
        (from_fn(|axis| low[axis].min(place[axis])), from_fn(|axis| high[axis].max(place[axis])))
    });
    (low, from_fn(|axis| high[axis].saturating_sub(low[axis]) as usize + 1))
}

/// The longest axis runs slowest.
pub(super) fn band_strides(shape: [usize; 3]) -> [usize; 3] {
    let is_faster = |other: usize, axis: usize| (shape[other], other) < (shape[axis], axis);
    from_fn(|axis| (0..3).filter(|&other| is_faster(other, axis)).map(|other| shape[other]).product())
}

/// The position of each unknown in a band, and the band's half-width.
pub(super) fn band(pattern: &Pattern, places: &[[u32; 3]]) -> (Vec<u32>, usize) {
    let links =
        || (0..places.len()).flat_map(|row| pattern.row(row).iter().map(move |&to| (row, to as usize)));
    let (low, shape) = bounds(places.iter().copied());
    let strides = band_strides(shape);
    // A ring is folded in two, so that the neighbours across its ends lie close.
    let is_ring: [bool; 3] = from_fn(|axis| {
        links()
            .any(|(row, column)| 2 * places[row][axis].abs_diff(places[column][axis]) as usize > shape[axis])
    });
    let offset = |place: [u32; 3], axis: usize| {
        let index = (place[axis] - low[axis]) as usize;
        strides[axis] * if is_ring[axis] { (2 * index).min(2 * (shape[axis] - index) - 1) } else { index }
    };
    let mut order: Vec<usize> = (0..places.len()).collect();
    order.sort_by_cached_key(|&unknown| (0..3).map(|axis| offset(places[unknown], axis)).sum::<usize>());
    let mut positions = vec![0u32; places.len()];
    for (position, &unknown) in order.iter().enumerate() {
        positions[unknown] = position as u32;
    }
    let half_width = links().map(|(row, column)| positions[row].abs_diff(positions[column])).max();
    (positions, half_width.unwrap_or(0) as usize)
}

/// The assembly tree.
pub(super) fn dissect(pattern: &Pattern, places: &[[u32; 3]]) -> Front {
    let size = places.len();
    let mut neighbours: Vec<Vec<u32>> = (0..size).map(|row| pattern.row(row).to_vec()).collect();
    for row in 0..size {
        for &column in pattern.row(row) {
            if pattern.row(column as usize).binary_search(&(row as u32)).is_err() {
                neighbours[column as usize].push(row as u32);
            }
        }
    }
    let mut dissection =
        Dissection { pattern, places, neighbours, ranks: vec![0; size], ranked: 0, slots: vec![0; size] };
    dissection.subtree((0..size as u32).collect()).0
}

struct Dissection<'a> {
    pattern: &'a Pattern,
    places: &'a [[u32; 3]],
    /// The graph of `A + A^T`.
    neighbours: Vec<Vec<u32>>,
    /// Counts from 1 at the unknown that is eliminated last. Zero for those that no front owns yet.
    ranks: Vec<u32>,
    ranked: u32,
    /// The index of each unknown in the front that is being made.
    slots: Vec<u32>,
}

impl Dissection<'_> {
    /// The fronts that eliminate `unknowns`, and their boundary: the neighbours that are eliminated later.
    fn subtree(&mut self, unknowns: Vec<u32>) -> (Front, Vec<u32>) {
        let (own, parts) = match self.bisect(&unknowns) {
            Some([separator, below, above]) => (separator, vec![below, above]),
            None => (unknowns, Vec::new()),
        };
        let later = 1..=self.ranked;
        for &unknown in own.iter().rev() {
            self.ranked += 1;
            self.ranks[unknown as usize] = self.ranked;
        }
        let children: Vec<_> = parts.into_iter().map(|part| self.subtree(part)).collect();

        let reached = own.iter().map(|&unknown| &self.neighbours[unknown as usize]);
        let reached = reached.chain(children.iter().map(|(_, boundary)| boundary)).flatten().copied();
        let mut boundary: Vec<u32> =
            reached.filter(|&other| later.contains(&self.ranks[other as usize])).collect();
        boundary.sort_unstable_by_key(|&other| std::cmp::Reverse(self.ranks[other as usize]));
        boundary.dedup();
        for (slot, &unknown) in own.iter().chain(&boundary).enumerate() {
            self.slots[unknown as usize] = slot as u32;
        }

        let entries = self.entries(&own, *later.end());
        let slots_of =
            |unknowns: Vec<u32>| unknowns.iter().map(|&unknown| self.slots[unknown as usize]).collect();
        let children = children.into_iter().map(|(child, boundary)| (child, slots_of(boundary))).collect();
        (Front::new(own, boundary.len(), entries, children), boundary)
    }

    /// The entries whose row or column, whichever is eliminated first, is among `own`. These rank after `later` others.
    fn entries(&self, own: &[u32], later: u32) -> Vec<Entry> {
        let entry = |row: u32, column: u32| {
            let at = self.pattern.row(row as usize).binary_search(&column).ok()?;
            let (index, unknowns) = (self.pattern.starts[row as usize] + at as u32, [row, column]);
            Some(Entry { index, unknowns, slots: unknowns.map(|unknown| self.slots[unknown as usize]) })
        };
        let mut entries = Vec::new();
        for &unknown in own {
            for &other in &self.neighbours[unknown as usize] {
                let rank = self.ranks[other as usize];
                if rank <= later + own.len() as u32 {
                    entries.extend(entry(unknown, other));
                }
                if rank <= later {
                    entries.extend(entry(other, unknown));
                }
            }
        }
        entries.shrink_to_fit();
        entries
    }

    /// A separator and the two parts that it leaves. At a grid plane, the unknowns on either side that are linked to
    /// the other side form a separator. The best has the least ratio of its size to the product of the parts' sizes.
    fn bisect(&self, unknowns: &[u32]) -> Option<[Vec<u32>; 3]> {
        if unknowns.len() <= LEAF_SIZE {
            return None;
        }
        let (low, shape) = bounds(unknowns.iter().map(|&unknown| self.places[unknown as usize]));
        // For each unknown, the lowest plane that it is linked to, its own, and the highest.
        let span = |&unknown: &u32| {
            let place = self.places[unknown as usize];
            let others =
                self.neighbours[unknown as usize].iter().filter(|&&other| self.ranks[other as usize] == 0);
            let (first, len) = bounds(others.map(|&other| self.places[other as usize]).chain([place]));
            from_fn::<_, 3, _>(|axis| {
                [first[axis], place[axis], first[axis] + len[axis] as u32 - 1].map(|plane| plane - low[axis])
            })
        };
        let spans: Vec<_> = unknowns.iter().map(span).collect();

        let (mut best, mut least) = (None, f64::INFINITY);
        for axis in 0..3 {
            let mut counts = vec![[0; 3]; shape[axis]];
            for span in &spans {
                (0..3).for_each(|end| counts[span[axis][end] as usize][end] += 1);
            }
            let mut up_to = [0; 3];
            for (plane, count) in counts.iter().enumerate() {
                up_to = from_fn(|end| up_to[end] + count[end]);
                for side in 0..2 {
                    let (below, above) = (up_to[side + 1], unknowns.len() - up_to[side]);
                    // One more, so that the most even of the cuts that need no separator wins.
                    let ratio = (up_to[side] - below + 1) as f64 / (below as f64 * above as f64);
                    if ratio < least {
                        (best, least) = (Some((axis, plane as u32, side)), ratio);
                    }
                }
            }
        }

        let (axis, plane, side) = best?;
        let mut parts: [Vec<u32>; 3] = Default::default();
        for (&unknown, span) in unknowns.iter().zip(&spans) {
            let (is_below, is_above) = (span[axis][side + 1] <= plane, span[axis][side] > plane);
            parts[usize::from(is_below) + 2 * usize::from(is_above)].push(unknown);
        }
        Some(parts)
    }
}

/// The cost of dissecting a box, and the entries of its last front. Along each axis, so many of its `faces` border on
/// earlier separators. That is a mean over the boxes of a level, which lets one stand for all.
pub(super) fn estimate(
    shape: [f64; 3],
    periodic: [bool; 3],
    faces: [f64; 3],
    fields: f64,
    reach: [f64; 3],
) -> (Cost, f64) {
    let size = fields * shape.iter().product::<f64>();
    let boundary: f64 = (0..3).map(|axis| faces[axis] * reach[axis] * size / shape[axis]).sum();
    let planes = |axis: usize| reach[axis] * if periodic[axis] { 2.0 } else { 1.0 };
    let share = |axis: usize| planes(axis) / shape[axis];
    let axes = (0..3).filter(|&axis| shape[axis] > planes(axis) + 1.0 && size > LEAF_SIZE as f64);
    let Some(axis) = axes.min_by(|&a, &b| share(a).total_cmp(&share(b))) else {
        return (Cost::of_front(size, boundary, Cost::default(), 0.0), (size + boundary).powi(2));
    };
    let (mut half, mut still_periodic, mut half_faces) = (shape, periodic, faces);
    half[axis] = (shape[axis] - planes(axis)) / 2.0;
    half_faces[axis] = if periodic[axis] { 2.0 } else { 1.0 + faces[axis] / 2.0 };
    still_periodic[axis] = false;
    let (child, matrix) = estimate(half, still_periodic, half_faces, fields, reach);
    let own = size * share(axis);
    (Cost::of_front(own, boundary, child + child, 2.0 * matrix), (own + boundary).powi(2))
}
