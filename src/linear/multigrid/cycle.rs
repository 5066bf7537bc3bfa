//! The V-cycle. It only preconditions, so it works in single precision and moves half the bytes.

use super::coarsening::{Network, Transfer, cycled};
use crate::grid::{Lattice, Slab};
use crate::memory;
use crate::stopwatch::Lap;

/// Coarser levels are skipped once no node's links outweigh its mass by more than this.
const MILD: f32 = 3.0;

/// A level's intervals may be this much longer than the shortest that coarsening makes.
const SPACING_SLACK: f64 = 1.5;

/// Every rank gets all of a level with no more nodes than this.
const TINY: usize = 1000;

pub(super) struct Level {
    stencil: Stencil,
    /// The largest ratio of a node's links to its mass.
    stiffness: f32,
    pub rhs: Vec<f32>,
    pub solution: Vec<f32>,
    spare: Vec<f32>,
    /// The steps to the next level, and a vector on each grid between them.
    transfers: Vec<Transfer>,
    between: Vec<Vec<f32>>,
    coarser: Option<Box<Level>>,
    /// Present if this level is split among ranks and the next is not.
    gathering: Option<Gathering>,
}

/// This rank's part of a level that all ranks hold whole, and the nodes that each owns.
struct Gathering {
    slab: Slab,
    values: Vec<f32>,
    lens: Vec<usize>,
}

struct Stencil {
    lattice: Lattice,
    slab: Slab,
    masses: Vec<f32>,
    leaks: Vec<f32>,
    links: Vec<Vec<f32>>,
    /// Whether a link joins the ends of some row.
    is_ring: bool,
    /// For the present `c`: the mass plus `c` times the leak, and the inverse diagonal, or zero at a dead node.
    sinks: Vec<f32>,
    inverses: Vec<f32>,
    c: f32,
}

impl Level {
    /// Ranks can only merge levels that they own. Once some rank has one left, they all take the whole
    /// network, unless it has more than `most_gathered` nodes.
    pub fn new(mut network: Network, most_gathered: usize) -> Self {
        let (mut transfers, mut coarsest) = (Vec::new(), None::<Network>);
        if let Some(spacing) = network.next_spacing() {
            // The slowest axis goes first: that step works on whole rows, and has the most nodes.
            for axis in (0..network.links.len()).rev() {
                if let Some((transfer, coarse)) =
                    coarsest.as_mut().unwrap_or(&mut network).coarsened(axis, SPACING_SLACK * spacing)
                {
                    transfers.push(transfer);
                    coarsest = Some(coarse);
                }
            }
        }
        let should_gather = |slab: &&Slab| {
            slab.ranks.are_several()
                && (slab.whole_len() <= TINY
                    || (slab.whole_len() <= most_gathered && slab.ranks.any(slab.own.len() == 1)))
        };
        let gathering =
            coarsest.as_ref().map(|coarse| &coarse.slab).filter(should_gather).map(|slab| Gathering {
                slab: slab.clone(),
                values: vec![0.0; slab.len()],
                lens: slab.ranks.share(slab.own_nodes().len()),
            });
        let coarsest = if gathering.is_some() { coarsest.map(Network::gathered) } else { coarsest };

        // The halo's nodes are dead but for the links that lead up from it.
        network.clear_halo();
        let Network { lattice, slab, masses, mut links, mut leaks, .. } = network;
        slab.exchange_nearest(&mut links[slab.axis], 1);
        links[slab.axis][slab.own_nodes().end..].fill(0.0);
        let mut total = leaks.swap_remove(0);
        leaks
            .into_iter()
            .for_each(|leaks| total.iter_mut().zip(leaks).for_each(|(total, leak)| *total += leak));
        let zeros = || memory::zeros(lattice.len());
        let ratio = |node: usize| 2.0 * links.iter().map(|links| links[node]).sum::<f32>() / masses[node];
        Self {
            stiffness: slab.ranks.reduce(slab.own_nodes().map(ratio).fold(0.0, f32::max), f32::max),
            stencil: Stencil {
                lattice,
                slab,
                masses,
                leaks: total,
                is_ring: links[0].chunks(lattice.shape[0]).any(|row| row[row.len() - 1] != 0.0),
                links,
                sinks: zeros(),
                inverses: zeros(),
                c: f32::NAN,
            },
            rhs: zeros(),
            solution: zeros(),
            spare: zeros(),
            between: transfers
                .iter()
                .skip(1)
                .map(|transfer: &Transfer| memory::zeros(transfer.fine.len()))
                .collect(),
            transfers,
            coarser: coarsest.map(|coarse| Box::new(Self::new(coarse, most_gathered))),
            gathering,
        }
    }

    /// Sets `solution` to about `(M + cA)^-1 rhs`, by a map that is symmetric and positive definite.
    pub fn cycle(&mut self, c: f32) {
        let Self { stencil, rhs, solution, spare, transfers, between, gathering, .. } = self;
        stencil.set_shift(c);
        // The inverse roots of the Chebyshev polynomial for the modes that the next level cannot hold.
        let [first, second] = if stencil.links.len() == 3 { [0.57, 1.73] } else { [0.56, 1.39] };
        let lap = Lap::start("multigrid smoothing", 12 * rhs.len());
        stencil.lattice.for_each_run(
            spare,
            #[inline(always)]
            |index, out| {
                let start = stencil.lattice.number(index);
                out.iter_mut()
                    .zip(&rhs[start..])
                    .zip(&stencil.inverses[start..])
                    .for_each(|((out, rhs), inverse)| *out = first * rhs * inverse);
            },
        );
        drop(lap);
        stencil.sweep(rhs, spare, solution, |x, residual, inverse| x + second * residual * inverse);

        if let Some(coarser) = self.coarser.as_mut().filter(|_| c * self.stiffness > MILD) {
            stencil.sweep(rhs, solution, spare, |_, residual, _| residual);
            stencil.slab.clear_halo(spare);
            let (mut fine, last) =
                (&*spare, gathering.as_mut().map_or(&mut coarser.rhs, |part| &mut part.values));
            for (transfer, coarse) in transfers.iter().zip(between.iter_mut().chain([last])) {
                transfer.restrict(fine, coarse);
                if transfer.axis == stencil.slab.axis {
                    transfer.slab.fold(coarse);
                }
                fine = coarse;
            }
            let mut coarse = coarser.cycle_for(c, gathering.as_mut());
            for (transfer, fine) in transfers[1..].iter().zip(between).rev() {
                transfer.interpolate(coarse, fine, 0.0);
                coarse = fine;
            }
            transfers[0].interpolate(coarse, solution, 1.0);
        }
        stencil.sweep(rhs, solution, spare, |x, residual, inverse| x + first * residual * inverse);
        stencil.sweep(rhs, spare, solution, |x, residual, inverse| x + second * residual * inverse);
    }

    /// Runs a cycle, and gives its solution on this rank's part and the nearest levels of its halo.
    fn cycle_for<'a>(&'a mut self, c: f32, gathering: Option<&'a mut Gathering>) -> &'a [f32] {
        let Some(Gathering { slab, values, lens }) = gathering else {
            self.cycle(c);
            self.stencil.slab.exchange_nearest(&mut self.solution, 1);
            return &self.solution;
        };
        slab.ranks.concatenate(&values[slab.own_nodes()], lens, &mut self.rhs);
        self.cycle(c);
        for (level, values) in values.chunks_mut(slab.plane).enumerate() {
            values.copy_from_slice(&self.solution[slab.whole_level(level) * slab.plane..][..slab.plane]);
        }
        values
    }

    /// Clears what a solve that was not a number has left behind.
    pub fn reset(&mut self) {
        self.between.iter_mut().for_each(|values| values.fill(0.0));
        self.coarser.iter_mut().for_each(|coarser| coarser.reset());
    }
}

impl Stencil {
    fn set_shift(&mut self, c: f32) {
        if std::mem::replace(&mut self.c, c) == c {
            return;
        }
        let Self { lattice, masses, leaks, links, sinks, inverses, .. } = self;
        lattice.for_each_run(
            sinks,
            #[inline(always)]
            |index, out| {
                let start = lattice.number(index);
                out.iter_mut()
                    .zip(&masses[start..])
                    .zip(&leaks[start..])
                    .for_each(|((out, mass), leak)| *out = mass + c * leak);
            },
        );
        lattice.for_each_row(
            inverses,
            #[inline(always)]
            |index, out| {
                let (start, last) = (lattice.number(index), out.len() - 1);
                out.iter_mut().zip(&links[0][start..]).for_each(|(out, link)| *out = *link);
                out[0] += links[0][start + last];
                out[1..].iter_mut().zip(&links[0][start..]).for_each(|(out, link)| *out += link);
                for (axis, links) in links.iter().enumerate().skip(1) {
                    let before = &links[lattice.number(cycled(lattice, index, axis, -1))..];
                    out.iter_mut()
                        .zip(&links[start..])
                        .zip(before)
                        .for_each(|((out, after), before)| *out += after + before);
                }
                out.iter_mut()
                    .zip(&sinks[start..])
                    .for_each(|(out, &sink)| *out = if sink > 0.0 { (sink + c * *out).recip() } else { 0.0 });
            },
        );
    }

    /// Writes `finish(x, residual, inverse diagonal)` for each node.
    fn sweep(
        &self,
        rhs: &[f32],
        x: &mut [f32],
        out: &mut [f32],
        finish: impl Fn(f32, f32, f32) -> f32 + Sync,
    ) {
        self.slab.exchange_nearest(x, 1);
        let _lap = Lap::start("multigrid smoothing", 4 * (5 + self.links.len()) * x.len());
        match self.links.len() {
            1 => self.sweep_in::<1>(rhs, x, out, finish),
            2 => self.sweep_in::<2>(rhs, x, out, finish),
            _ => self.sweep_in::<3>(rhs, x, out, finish),
        }
    }

    fn sweep_in<const D: usize>(
        &self,
        rhs: &[f32],
        x: &[f32],
        out: &mut [f32],
        finish: impl Fn(f32, f32, f32) -> f32 + Sync,
    ) {
        let (lattice, c, row_len) = (&self.lattice, self.c, self.lattice.shape[0]);
        lattice.for_each_run(
            out,
            #[inline(always)]
            |index, out| {
                let (start, len) = (lattice.number(index), out.len());
                let mut neighbours = [[start; 2]; D];
                for (axis, neighbours) in neighbours.iter_mut().enumerate().skip(1) {
                    *neighbours = [-1, 1].map(|step| lattice.number(cycled(lattice, index, axis, step)));
                }
                // Rows are taken as one, since no link joins the end of one to the next unless x is a ring.
                // The ends that this gets wrong follow, each with the places of its neighbours along x.
                let whole = (1, len.saturating_sub(2), [0, 2]);
                let rows = (0..len).step_by(if self.is_ring { row_len } else { len }).flat_map(|first| {
                    let last = first + if self.is_ring { row_len } else { len } - 1;
                    [
                        (first, 1, [last, last.min(first + 1)]),
                        (last, 1, [last.saturating_sub(1).max(first), first]),
                    ]
                });
                for (first, count, beside) in [whole].into_iter().filter(|piece| piece.1 > 0).chain(rows) {
                    let (at, out) = (start + first, &mut out[first..][..count]);
                    let (own, rhs) = (&x[at..][..count], &rhs[at..][..count]);
                    let (sinks, inverses) = (&self.sinks[at..][..count], &self.inverses[at..][..count]);
                    let mut terms = [[own; 4]; D];
                    for (axis, terms) in terms.iter_mut().enumerate() {
                        let ([before, after], links) =
                            (if axis == 0 { beside } else { [first; 2] }, &self.links[axis]);
                        let (before, after) = (neighbours[axis][0] + before, neighbours[axis][1] + after);
                        *terms = [
                            &x[before..][..count],
                            &x[after..][..count],
                            &links[before..][..count],
                            &links[at..][..count],
                        ];
                    }
                    for i in 0..count {
                        // Differences keep a constant free of round-off, however strong the links are.
                        let mut inflow = 0.0;
                        for [before, after, lower, upper] in &terms {
                            inflow += lower[i] * (before[i] - own[i]) + upper[i] * (after[i] - own[i]);
                        }
                        out[i] = finish(own[i], rhs[i] - sinks[i] * own[i] + c * inflow, inverses[i]);
                    }
                }
            },
        );
    }
}
