//! The forward and backward sweeps, in parallel over the dissection tree.
//!
//! The tree is cut into segments: small subtrees, and single fronts above them. Each segment works on
//! a vector of its own that holds its columns and then its border, so threads never share a value.
//! The cut does not depend on the number of threads, and so neither does the result.

use rayon::prelude::*;
use sprs_ldl::LdlNumeric;

use super::dissection::{Dissection, Front};
use super::panel::{Lanes, Panels};
use crate::compute::{PARALLEL_THRESHOLD, for_each_chunk, vectorized};
use crate::space::{NOT_UNKNOWN, Operator};

/// The most columns in a subtree that one thread takes whole. Its work vector stays in the first-level cache.
const SEGMENT_COLUMNS: usize = 2048;

pub(crate) struct BlockedFactor {
    root: Segment,
    /// The work vectors of all segments, each after those of its children.
    work: Vec<f64>,
    /// The place of each node in `work`, or [`NOT_UNKNOWN`].
    places: Vec<u32>,
    parallel: bool,
}

struct Segment {
    /// The node, the mass and the inverse pivot of each column.
    nodes: Vec<u32>,
    masses: Vec<f64>,
    inverse_pivots: Vec<f64>,
    panels: Panels,
    sums: Vec<Lanes>,
    /// The place of each border row in the parent's work vector.
    border_in_parent: Vec<u32>,
    children: Vec<Segment>,
    /// The length of the work vectors of the whole subtree.
    subtree_work: usize,
}

impl BlockedFactor {
    pub(super) fn new(operator: &Operator, dissection: &Dissection, ldl: &LdlNumeric<f64, u32>) -> Self {
        let root = Segment::new(&dissection.root, operator, &dissection.numbering.nodes, ldl);
        let mut places = vec![NOT_UNKNOWN; operator.mesh.len()];
        root.record_places(0, &mut places);
        let parallel = dissection.root.entries() > 8 * PARALLEL_THRESHOLD;
        Self { work: vec![0.0; root.subtree_work], root, places, parallel }
    }

    /// Replaces `r` by the solution of `(M + cA) x = M r` and leaves fixed nodes as they are.
    pub fn solve_in_place(&mut self, values: &mut [f64]) {
        self.root.forward(values, &mut self.work, self.parallel);
        self.root.backward(&[], &mut self.work, self.parallel);
        for_each_chunk(values, |range, values| {
            for (value, &place) in values.iter_mut().zip(&self.places[range]) {
                if let Some(&solved) = self.work.get(place as usize) {
                    *value = solved;
                }
            }
        });
    }
}

impl Segment {
    fn new(front: &Front, operator: &Operator, nodes: &[u32], ldl: &LdlNumeric<f64, u32>) -> Self {
        let whole = front.subtree_len() <= SEGMENT_COLUMNS;
        let columns = if whole { front.subtree_start..front.columns.end } else { front.columns.clone() };
        let place = |row: usize| match row < columns.end {
            true => (row - columns.start) as u32,
            false => (columns.len() + front.border.partition_point(|&listed| (listed as usize) < row)) as u32,
        };
        let spare = columns.len() + front.border.len();

        let (mut fronts, mut below) = (vec![front], &front.children[..]);
        if whole {
            fronts.clear();
            list_in_elimination_order(front, &mut fronts);
            below = &[];
        }
        let child_segment = |child: &Front| Self {
            border_in_parent: child.border.iter().map(|&row| place(row as usize)).collect(),
            ..Self::new(child, operator, nodes, ldl)
        };
        let pack = || Panels::new(&fronts, ldl.l(), place, spare as u32);
        let (panels, children): (_, Vec<Self>) = match below {
            [] => (pack(), Vec::new()),
            _ => rayon::join(pack, || below.par_iter().map(child_segment).collect()),
        };
        Self {
            nodes: nodes[columns.clone()].to_vec(),
            masses: operator.masses(&nodes[columns.clone()]),
            inverse_pivots: ldl.d()[columns].iter().map(|pivot| pivot.recip()).collect(),
            sums: vec![Lanes::default(); panels.widest()],
            panels,
            border_in_parent: Vec::new(),
            subtree_work: spare + 1 + children.iter().map(|child| child.subtree_work).sum::<usize>(),
            children,
        }
    }

    fn record_places(&self, mut start: usize, places: &mut [u32]) {
        for child in &self.children {
            child.record_places(start, places);
            start += child.subtree_work;
        }
        (start as u32..).zip(&self.nodes).for_each(|(place, &node)| places[node as usize] = place);
    }

    /// The columns, the border and the spare place.
    fn own_work(&self) -> usize {
        self.nodes.len() + self.border_in_parent.len() + 1
    }

    fn forward(&mut self, rhs: &[f64], work: &mut [f64], parallel: bool) {
        let (below, own) = work.split_at_mut(self.subtree_work - self.own_work());
        visit(&mut self.children, below, parallel, &|child, work| child.forward(rhs, work, parallel));

        let (columns, border) = own.split_at_mut(self.nodes.len());
        for ((value, &node), mass) in columns.iter_mut().zip(&self.nodes).zip(&self.masses) {
            *value = mass * rhs[node as usize];
        }
        border.fill(0.0);
        let mut end = 0;
        for child in &self.children {
            end += child.subtree_work;
            let updates = &below[end - 1 - child.border_in_parent.len()..];
            child
                .border_in_parent
                .iter()
                .zip(updates)
                .for_each(|(&place, update)| own[place as usize] += update);
        }
        vectorized!({
            self.panels.forward(own);
            own.iter_mut().zip(&self.inverse_pivots).for_each(|(value, inverse)| *value *= inverse);
        });
    }

    fn backward(&mut self, parent: &[f64], work: &mut [f64], parallel: bool) {
        let (below, own) = work.split_at_mut(self.subtree_work - self.own_work());
        for (value, &place) in own[self.nodes.len()..].iter_mut().zip(&self.border_in_parent) {
            *value = parent[place as usize];
        }
        vectorized!(self.panels.backward(own, &mut self.sums));
        visit(&mut self.children, below, parallel, &|child, work| child.backward(own, work, parallel));
    }
}

/// Runs `job` on each segment and its part of `work`.
fn visit(
    segments: &mut [Segment],
    work: &mut [f64],
    parallel: bool,
    job: &(impl Fn(&mut Segment, &mut [f64]) + Sync),
) {
    let Some((first, rest)) = segments.split_first_mut() else { return };
    let (first_work, rest_work) = work.split_at_mut(first.subtree_work);
    if parallel && !rest.is_empty() {
        rayon::join(|| job(first, first_work), || visit(rest, rest_work, parallel, job));
    } else {
        job(first, first_work);
        visit(rest, rest_work, parallel, job);
    }
}

fn list_in_elimination_order<'a>(front: &'a Front, list: &mut Vec<&'a Front>) {
    front.children.iter().for_each(|child| list_in_elimination_order(child, list));
    list.push(front);
}
