//! The mass of each node on a cut grid.
//!
//! A small cell with wide faces would limit explicit steps, so it borrows volume from its fuller neighbours. That keeps the total,
//! and moves so little so short a way that the order stays 2.

use super::{Cell, Outline};
use crate::grid::Mesh;

/// Diffusion may be this many times as fast in a cut cell as in a whole one.
const MOST_SPEEDUP: f64 = 1.25;

/// A lender may go down to this share of what it needs itself, and borrows that back in the next round.
const LEAST_LEFT: f64 = 0.8;
const ROUNDS: usize = 6;

/// All ranks must call this.
pub(super) fn masses(mesh: &Mesh, outline: &Outline) -> Vec<f64> {
    let (whole, mut masses) = (mesh.whole_volumes(), vec![0.0; mesh.len()]);
    mesh.lattice.fill(&mut masses, |index| match outline.cell(mesh.lattice.number(index)) {
        Cell::Whole => whole(index),
        Cell::Empty => 0.0,
        Cell::Cut(cell) => mesh.weighted(cell.volume),
    });
    mesh.slab.exchange(&mut masses);

    // Each neighbour, with the link to it and what that would be without the cut.
    let links = |node: usize| {
        let index = mesh.lattice.index(node);
        mesh.directions().filter_map(move |(axis, step)| {
            let (other, upper) = (mesh.shifted(index, Mesh::offset(axis, step))?, step > 0);
            let (edge, bounds) = (if upper { index } else { other }, mesh.dual_cell(index).face(axis, upper));
            let (gap, full) = (mesh.lines[axis].gaps[edge[axis]], mesh.weighted(super::Portion::of(bounds)));
            let open =
                outline.opening(mesh, index, (axis, upper)).map_or(full, |face| mesh.weighted(face.open));
            Some((mesh.lattice.number(other), open / gap, full / gap))
        })
    };
    let need = |node: usize| {
        let [open, full] =
            links(node).fold([0.0; 2], |sums, (_, open, full)| [sums[0] + open, sums[1] + full]);
        whole(mesh.lattice.index(node)) * open / full / MOST_SPEEDUP
    };
    let fill = |node: usize| match outline.cell(node) {
        Cell::Cut(cell) => cell.volume.measure / mesh.dual_cell(mesh.lattice.index(node)).measure(),
        _ => 1.0,
    };
    let lenders = |node: usize| {
        let fuller: Vec<_> =
            links(node).filter(|&(other, open, _)| open > 0.0 && fill(other) > fill(node) + 1e-6).collect();
        let total: f64 = fuller.iter().map(|&(_, open, _)| open).sum();
        fuller.into_iter().map(|(other, open, _)| (other, open / total, need(other))).collect::<Vec<_>>()
    };
    let borrowers: Vec<_> =
        outline.cells.iter().map(|cell| (cell.node, need(cell.node), lenders(cell.node))).collect();

    let mut asked = vec![0.0; mesh.len()];
    for _ in 0..ROUNDS {
        let requests = borrowers.iter().flat_map(|(node, need, lenders)| {
            let lack = (need - masses[*node]).max(0.0);
            lenders.iter().map(move |&(lender, share, need)| (*node, lender, share * lack, need))
        });
        let requests: Vec<_> = requests.filter(|&(_, _, amount, _)| amount > 0.0).collect();
        requests.iter().for_each(|&(_, lender, ..)| asked[lender] = 0.0);
        requests.iter().for_each(|&(_, lender, amount, _)| asked[lender] += amount);
        let grant = |&(node, lender, amount, need): &(usize, usize, f64, f64)| {
            (node, lender, amount * ((masses[lender] - LEAST_LEFT * need) / asked[lender]).clamp(0.0, 1.0))
        };
        let grants: Vec<_> = requests.iter().map(grant).collect();
        grants.iter().for_each(|&(node, _, amount)| masses[node] += amount);
        grants.iter().for_each(|&(_, lender, amount)| masses[lender] -= amount);
        mesh.slab.exchange(&mut masses);
    }
    masses
}
