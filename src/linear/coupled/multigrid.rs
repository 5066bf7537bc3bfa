//! A W-cycle for all unknowns at once. Its smoother solves for those of each node together (collective relaxation:
//! Trottenberg, Oosterlee and Schüller, *Multigrid*, 2001, chapter 8), so it needs no guess at a Schur complement.

use std::sync::Arc;

use super::Stencil;
use super::coarsening::Coarsening;
use crate::compute::{Disjoint, Workers, update_serial, vectorized};
use crate::grid::{BLOCK, Mesh};
use crate::interrupt::Interrupt;
use crate::linear::SparseFactor;
use crate::linear::blocks::Blocks;

/// The damping of Jacobi's method that smooths best, in 1D to 3D, is 2/3, 4/5 and 6/7. Skew coupling wants less.
const DAMPING: f64 = 0.75;
/// A grid of at most this many nodes is factored.
const COARSEST: usize = 80;
/// Every rank gets the whole of a grid with fewer nodes than this, or with fewer levels on some rank than the second.
const GATHERED_BELOW: usize = 4000;
const LEAST_OWN_LEVELS: usize = 4;
/// A grid is visited twice once the nodes have shrunk by this factor, which keeps the cost in proportion.
const SHRINKAGE_FOR_TWO_VISITS: f64 = 3.0;

pub(super) enum Cycle {
    Direct(Box<SparseFactor>, Arc<Mesh>),
    Gathered(Box<Gathered>),
    Level(Box<Level>),
}

/// A cycle with its right-hand side and its solution.
struct Below {
    cycle: Cycle,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

pub(super) struct Gathered {
    mesh: Arc<Mesh>,
    lens: Vec<usize>,
    below: Below,
}

pub(super) struct Level {
    stencil: Stencil,
    rate: f64,
    /// The inverse of each node's own block, entry after entry.
    inverses: Vec<f64>,
    spare: Vec<f64>,
    workers: Workers,
    coarsening: Coarsening,
    below: Below,
    visits: usize,
}

impl Below {
    fn new(stencil: Stencil, make: impl FnOnce(Stencil) -> Cycle) -> Self {
        Self { rhs: stencil.layout().zeros(), solution: stencil.layout().zeros(), cycle: make(stencil) }
    }
}

impl Cycle {
    /// `strengths` has that of diffusion along each axis.
    pub fn new(stencil: Stencil, floating: &[usize], strengths: [f64; 3]) -> Self {
        Self::from_level(stencil, floating, strengths, 1.0)
    }

    /// `shrinkage` is that since the last grid with two visits.
    fn from_level(stencil: Stencil, floating: &[usize], strengths: [f64; 3], shrinkage: f64) -> Self {
        let (mesh, ranks) = (stencil.mesh.clone(), stencil.mesh.ranks());
        let is_thin =
            || mesh.whole().len() < GATHERED_BELOW || ranks.any(mesh.slab.own.len() < LEAST_OWN_LEVELS);
        if ranks.are_several() && is_thin() {
            let lens = ranks.share(mesh.slab.own_nodes().len());
            let below = Below::new(stencil.gathered(&lens), |whole| {
                Self::from_level(whole, floating, strengths, shrinkage)
            });
            return Self::Gathered(Box::new(Gathered { mesh, lens, below }));
        }
        if mesh.whole().len() <= COARSEST {
            return Self::Direct(Box::new(stencil.factor(floating)), mesh);
        }
        let (coarsening, size) = (Coarsening::new(&mesh, strengths), stencil.size);
        let shrinkage = shrinkage * mesh.whole().len() as f64 / coarsening.coarse.whole().len() as f64;
        let (visits, shrinkage) =
            if shrinkage >= SHRINKAGE_FOR_TWO_VISITS { (2, 1.0) } else { (1, shrinkage) };
        let below = Below::new(coarsening.stencil(&stencil), |coarse| {
            Self::from_level(coarse, floating, strengths, shrinkage)
        });
        Self::Level(Box::new(Level {
            rate: f64::NAN,
            inverses: vec![0.0; size * size * mesh.len()],
            spare: stencil.layout().zeros(),
            workers: Workers::new(size * size * mesh.len(), 2 * size * size * BLOCK),
            visits: if matches!(below.cycle, Self::Direct(..)) { 1 } else { visits },
            stencil,
            coarsening,
            below,
        }))
    }

    pub fn set_rate(&mut self, rate: f64) {
        match self {
            Self::Direct(factor, _) => _ = factor.set_rate(rate, &Interrupt::default()),
            Self::Gathered(gathered) => gathered.below.cycle.set_rate(rate),
            Self::Level(level) => {
                level.invert(rate);
                level.below.cycle.set_rate(rate);
            }
        }
    }

    /// Brings `x` nearer to the solution: from zero if this `is_first`, or else from its last result.
    pub fn improve(&mut self, rhs: &[f64], x: &mut [f64], is_first: bool) {
        match self {
            Self::Direct(factor, mesh) => {
                x.copy_from_slice(rhs);
                factor.solve(&mesh.slab, x);
            }
            Self::Gathered(gathered) => gathered.improve(rhs, x, is_first),
            Self::Level(level) => level.improve(rhs, x, is_first),
        }
    }
}

impl Gathered {
    fn improve(&mut self, rhs: &[f64], x: &mut [f64], is_first: bool) {
        let (slab, Below { cycle, rhs: whole_rhs, solution }) = (&self.mesh.slab, &mut self.below);
        for (own, all) in
            rhs.chunks(slab.len()).zip(whole_rhs.chunks_mut(slab.whole_len())).filter(|_| is_first)
        {
            slab.ranks.concatenate(&own[slab.own_nodes()], &self.lens, all);
        }
        cycle.improve(whole_rhs, solution, is_first);
        for (own, all) in x.chunks_mut(slab.len()).zip(solution.chunks(slab.whole_len())) {
            own[slab.own_nodes()].copy_from_slice(&all[slab.own_nodes_of_whole()]);
        }
    }
}

impl Level {
    fn invert(&mut self, rate: f64) {
        self.rate = rate;
        let (Stencil { mesh, size, entries }, inverses) = (&self.stencil, Disjoint::new(&mut self.inverses));
        self.workers.run(mesh.own.block_count(), |block, scratch| {
            let span = mesh.own.block(block);
            vectorized!({
                scratch.fill(0.0);
                let mut blocks = Blocks { entries: scratch, size: *size, columns: 2 * size, len: span.len };
                (0..*size).for_each(|row| blocks.entry(row, size + row).fill(DAMPING));
                for entry in entries.iter().filter(|entry| entry.offset == [0; 3]) {
                    let (sums, factor) = (blocks.entry(entry.row, entry.column), entry.factor(rate));
                    update_serial(sums, [&entry.values[span.range()]], |sum, [value]| sum + factor * value);
                }
                blocks.solve();
                for at in 0..size * size {
                    let start = at * mesh.len() + span.start;
                    // SAFETY: each block of each entry is written once, and no two overlap.
                    unsafe { inverses.range(start..start + span.len) }
                        .copy_from_slice(blocks.entry(at / size, size + at % size));
                }
            });
        });
    }

    fn improve(&mut self, rhs: &[f64], x: &mut [f64], is_first: bool) {
        let mut spare = std::mem::take(&mut self.spare);
        self.sweep(rhs, (!is_first).then_some(&mut *x), &mut spare, Pass::Smooth);
        self.sweep(rhs, Some(&mut spare), x, Pass::Smooth);
        self.sweep(rhs, Some(x), &mut spare, Pass::Residual);
        let (fine, coarse_len) = (&*self.stencil.mesh, self.coarsening.coarse.len());
        let Below { cycle, rhs: coarse_rhs, solution } = &mut self.below;
        coarse_rhs.fill(0.0);
        for (residual, sums) in spare.chunks(fine.len()).zip(coarse_rhs.chunks_mut(coarse_len)) {
            self.coarsening.add_sums(fine, residual, sums, |_, _| true);
        }
        (0..self.visits).for_each(|visit| cycle.improve(coarse_rhs, solution, visit == 0));
        for (correction, x) in solution.chunks(coarse_len).zip(x.chunks_mut(fine.len())) {
            self.coarsening.add_spread(fine, correction, x);
        }
        self.sweep(rhs, Some(x), &mut spare, Pass::Smooth);
        self.sweep(rhs, Some(&mut spare), x, Pass::Smooth);
        self.spare = spare;
    }

    /// Writes what `pass` makes of `x`, or of zero, at the own nodes.
    fn sweep(&mut self, rhs: &[f64], mut x: Option<&mut [f64]>, out: &mut [f64], pass: Pass) {
        let (mesh, size, len) = (&*self.stencil.mesh, self.stencil.size, self.stencil.mesh.len());
        x.iter_mut().flat_map(|x| x.chunks_mut(len)).for_each(|x| mesh.slab.exchange_nearest(x, 1));
        let (x, out) = (x.as_deref(), Disjoint::new(out));
        self.workers.run(mesh.own.block_count(), |block, residuals| {
            let span = mesh.own.block(block);
            vectorized!({
                if let Some(x) = x {
                    self.stencil.residual_in_block(self.rate, [rhs, x], &span, residuals);
                }
                let residual = |row: usize| match x {
                    Some(_) => &residuals[row * BLOCK..][..span.len],
                    None => &rhs[row * len..][span.range()],
                };
                for row in 0..size {
                    let start = row * len + span.start;
                    // SAFETY: each block of each unknown is written once, and no two overlap.
                    let out = unsafe { out.range(start..start + span.len) };
                    if pass == Pass::Residual {
                        out.copy_from_slice(residual(row));
                        continue;
                    }
                    match x {
                        Some(x) => out.copy_from_slice(&x[start..][..span.len]),
                        None => out.fill(0.0),
                    }
                    for column in 0..size {
                        let inverses = &self.inverses[(row * size + column) * len + span.start..];
                        update_serial(out, [inverses, residual(column)], |x, [inverse, rest]| {
                            x + inverse * rest
                        });
                    }
                }
            });
        });
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Smooth,
    Residual,
}
