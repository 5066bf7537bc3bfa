//! Geometric nested dissection: cut the nodes in two by a plane, order each half, and put the plane last.
//!
//! Diagonal planes take part. They separate a grid whose links run along the axes with fewer nodes
//! for their area than axis planes do, which shrinks the factor by a third or more.

use std::ops::Range;

use crate::error::Result;
use crate::space::{NOT_UNKNOWN, Numbering, Operator};

/// Sets of nodes up to this size are not cut further. Smaller leaves store less but cost more to visit.
const LEAF_NODES: usize = 20;

/// Subtrees below this size are ordered on one thread.
const SERIAL_NODES: usize = 4096;

pub(super) struct Dissection {
    pub numbering: Numbering,
    pub root: Front,
}

/// A separator or a leaf: consecutive columns of the factor that are stored as one dense panel.
pub(super) struct Front {
    /// The first column of the whole subtree.
    pub subtree_start: usize,
    pub columns: Range<usize>,
    /// The later rows in which these columns may have entries, in increasing order.
    pub border: Vec<u32>,
    pub children: Vec<Front>,
}

#[derive(Clone, Copy)]
struct Point {
    node: u32,
    index: [i32; 3],
}

/// The normal of a family of planes.
type Normal = [i32; 3];

impl Dissection {
    pub fn new(operator: &Operator) -> Result<Self> {
        let lattice = &operator.mesh.lattice;
        let point = |node: u32| Point { node, index: lattice.index(node as usize).map(|i| i as i32) };
        let mut points: Vec<Point> = Numbering::natural(operator)?.nodes.into_iter().map(point).collect();
        let wraps = operator.mesh.lines.each_ref().map(|line| line.is_periodic());
        let mut root = dissect(&mut points, 0, &separating_normals(operator), wraps);
        let numbering =
            Numbering::of_nodes(points.into_iter().map(|point| point.node).collect(), lattice.len());
        root.find_borders(operator, &numbering);
        Ok(Self { numbering, root })
    }
}

/// The normals of the planes that no link jumps across, diagonal ones first.
fn separating_normals(operator: &Operator) -> Vec<Normal> {
    #[rustfmt::skip]
    const CANDIDATES: [Normal; 13] = [
        [1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1],
        [1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1],
        [0, 0, 1], [0, 1, 0], [1, 0, 0],
    ];
    let in_grid = |normal: &Normal| normal[operator.mesh.dimension..].iter().all(|&part| part == 0);
    let separates = |normal: &Normal| {
        operator.links.iter().all(|links| dot(*normal, links.offset.map(i32::from)).abs() <= 1)
    };
    CANDIDATES.into_iter().filter(in_grid).filter(separates).collect()
}

fn dot(a: [i32; 3], b: [i32; 3]) -> i32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Orders `points`, which take the columns from `start` on. Along the axes in `wraps` they still form a ring.
fn dissect(points: &mut [Point], start: usize, normals: &[Normal], mut wraps: [bool; 3]) -> Front {
    let end = start + points.len();
    let mut front =
        Front { subtree_start: start, columns: start..end, border: Vec::new(), children: Vec::new() };
    if points.len() <= LEAF_NODES {
        return front;
    }
    // A ring is opened at its seam once it is the longest way through the points.
    if let Some(axis) = wraps.contains(&true).then(|| longest_axis(points)).filter(|&axis| wraps[axis]) {
        points.sort_by_key(|point| point.index[axis] == 0);
        let inside = points.partition_point(|point| point.index[axis] != 0);
        wraps[axis] = false;
        let children = vec![dissect(&mut points[..inside], start, normals, wraps)];
        return Front { columns: start + inside..end, children, ..front };
    }
    let spares_seams = |normal: &&Normal| (0..3).all(|axis| !wraps[axis] || normal[axis] == 0);
    let cuts = normals.iter().filter(spares_seams).filter_map(|&normal| best_cut(points, normal));
    let Some(Cut { normal, level, .. }) = cuts.min_by(|a, b| a.cost.total_cmp(&b.cost)) else { return front };

    let height = |point: &Point| dot(normal, point.index) - level;
    points.sort_by_key(|point| (height(point) == 0, height(point) > 0));
    let halves = points.partition_point(|point| height(point) != 0);
    let below = points[..halves].partition_point(|point| height(point) < 0);
    let (lower, upper) = points[..halves].split_at_mut(below);
    let mut lower = || dissect(lower, start, normals, wraps);
    let mut upper = || dissect(upper, start + below, normals, wraps);
    let children = if halves < SERIAL_NODES { (lower(), upper()) } else { rayon::join(lower, upper) };
    front.children = vec![children.0, children.1];
    front.columns.start = start + halves;
    front
}

fn longest_axis(points: &[Point]) -> usize {
    let levels = |axis: usize| points.iter().map(move |point| point.index[axis]);
    (0..3).max_by_key(|&axis| levels(axis).max().unwrap_or(0) - levels(axis).min().unwrap_or(0)).unwrap_or(0)
}

struct Cut {
    normal: Normal,
    level: i32,
    cost: f64,
}

/// The plane with this normal that holds the fewest nodes for how evenly it parts the rest.
fn best_cut(points: &[Point], normal: Normal) -> Option<Cut> {
    let levels = points.iter().map(|point| dot(normal, point.index));
    let (lowest, highest) =
        levels.clone().fold((i32::MAX, i32::MIN), |(low, high), at| (low.min(at), high.max(at)));
    let mut counts = vec![0; (highest - lowest) as usize + 1];
    levels.for_each(|level| counts[(level - lowest) as usize] += 1);

    let mut below = 0;
    let cuts = (lowest..).zip(counts).filter_map(|(level, count): (i32, usize)| {
        let (lower, upper) = (below, points.len() - below - count);
        below += count;
        // The bound on the imbalance keeps the tree shallow.
        let acceptable = 4 * lower.min(upper) >= lower.max(upper).max(1);
        acceptable.then(|| Cut { normal, level, cost: count as f64 / (lower as f64 * upper as f64) })
    });
    cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))
}

impl Front {
    fn find_borders(&mut self, operator: &Operator, numbering: &Numbering) {
        let large = self.subtree_len() >= SERIAL_NODES;
        match &mut self.children[..] {
            [lower, upper] if large => {
                rayon::join(
                    || lower.find_borders(operator, numbering),
                    || upper.find_borders(operator, numbering),
                );
            }
            children => children.iter_mut().for_each(|child| child.find_borders(operator, numbering)),
        }
        let lattice = &operator.mesh.lattice;
        let mut border: Vec<u32> = self.children.iter().flat_map(|child| &child.border).copied().collect();
        for &node in &numbering.nodes[self.columns.clone()] {
            let neighbour = |index, _| border.push(numbering.rows[lattice.number(index)]);
            operator.for_each_neighbour(lattice.index(node as usize), neighbour);
        }
        border.retain(|&row| row != NOT_UNKNOWN && row as usize >= self.columns.end);
        border.sort();
        border.dedup();
        self.border = border.to_vec();
    }

    /// The number of columns in the subtree.
    pub fn subtree_len(&self) -> usize {
        self.columns.end - self.subtree_start
    }

    /// The entries below the diagonal in the panels of the subtree: a close upper bound on those of the factor.
    pub fn entries(&self) -> usize {
        let width = self.columns.len();
        let own = width * width.saturating_sub(1) / 2 + width * self.border.len();
        own + self.children.iter().map(Self::entries).sum::<usize>()
    }
}
