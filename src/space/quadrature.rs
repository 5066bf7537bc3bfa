//! Adaptive quadrature on a line, steered by enclosures, so that it finds what no sample has hit.

use smallvec::SmallVec;

pub(crate) use crate::grid::GAUSS_3;
use crate::problem::{Enclosure, Enclosures, ShortVec};

/// The nodes and weights of Gauss-Legendre rules on `[0, 1]` (NIST DLMF 3.5(v)).
pub(crate) type Gauss = &'static [(f64, f64)];
const MIDPOINT: Gauss = &[(0.5, 1.0)];
pub(crate) const GAUSS_5: Gauss = &[
    (0.046_910_077_030_668, 0.118_463_442_528_094_5),
    (0.230_765_344_947_158_5, 0.239_314_335_249_683_2),
    (0.5, 128.0 / 450.0),
    (0.769_234_655_052_841_5, 0.239_314_335_249_683_2),
    (0.953_089_922_969_332, 0.118_463_442_528_094_5),
];

pub(crate) const GAUSS_10: Gauss = &[
    (0.013_046_735_741_414_128, 0.033_335_672_154_344_07),
    (0.067_468_316_655_507_73, 0.074_725_674_575_290_2),
    (0.160_295_215_850_487_78, 0.109_543_181_257_991),
    (0.283_302_302_935_376_4, 0.134_633_359_654_998_26),
    (0.425_562_830_509_184_4, 0.147_762_112_357_376_4),
    (0.574_437_169_490_815_6, 0.147_762_112_357_376_4),
    (0.716_697_697_064_623_6, 0.134_633_359_654_998_26),
    (0.839_704_784_149_512_2, 0.109_543_181_257_991),
    (0.932_531_683_344_492_3, 0.074_725_674_575_290_2),
    (0.986_953_264_258_585_9, 0.033_335_672_154_344_07),
];

/// No piece is shorter than 2 to the minus this of the line.
const DEEPEST: usize = 46;

/// How well to integrate.
#[derive(Clone, Copy)]
pub(crate) struct Effort<'a> {
    /// The error that a piece may make, as a share of each function's mean magnitude plus its entry in `floors`.
    pub precision: f64,
    pub floors: &'a [f64],
    /// Halving ends once this many pieces are rough. That is so where a curved jump crosses all of them.
    pub most_rough: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// Constant, or as good as that.
    Flat,
    Smooth,
    Jump,
    /// Rough in another way, and not halved any further.
    Unresolved,
}

/// The pieces of `[0, 1]` on which some functions are smooth.
pub(crate) struct Partition {
    pieces: SmallVec<[([f64; 2], Kind); 32]>,
    /// Whether a function has a peak, a pole or a steep ramp, and whether it may have no bound.
    pub is_steep: bool,
    pub is_unbounded: bool,
}

impl Partition {
    /// `enclose([from, to])` tells what each function does on a piece.
    pub fn new(enclose: impl Fn([f64; 2]) -> Enclosures, effort: Effort<'_>) -> Self {
        let mut partition = Self { pieces: SmallVec::new(), is_steep: false, is_unbounded: false };
        let mut open = SmallVec::<[([f64; 2], Enclosures); 4]>::new();
        open.push(([0.0, 1.0], enclose([0.0, 1.0])));
        let mut closed: ShortVec<f64> =
            (0..open[0].1.len()).map(|at| *effort.floors.get(at).unwrap_or(&0.0)).collect();
        let mass = |enclosure: &Enclosure| {
            Some(enclosure.range.magnitude()).filter(|mass| mass.is_finite()).unwrap_or(0.0)
        };
        for depth in 0..=DEEPEST {
            let share = 0.5f64.powi(depth as i32);
            let scales: ShortVec<f64> = (0..closed.len())
                .map(|at| closed[at] + share * open.iter().map(|(_, all)| mass(&all[at])).sum::<f64>())
                .collect();
            let matters = |all: &[Enclosure], amount: fn(&Enclosure) -> f64| {
                all.iter()
                    .zip(&scales)
                    .any(|(enclosure, scale)| amount(enclosure) * share > effort.precision * scale)
            };
            let is_rough = |all: &[Enclosure]| matters(all, |enclosure| enclosure.roughness.total());
            let is_last =
                depth == DEEPEST || open.iter().filter(|(_, all)| is_rough(all)).count() >= effort.most_rough;
            for (ends @ [from, to], all) in std::mem::take(&mut open) {
                partition.is_steep |= matters(&all, |enclosure| enclosure.roughness.steep);
                if is_rough(&all) && !is_last {
                    open.extend(
                        [[from, from.midpoint(to)], [from.midpoint(to), to]]
                            .map(|half| (half, enclose(half))),
                    );
                    continue;
                }
                partition.is_unbounded |=
                    depth == DEEPEST && all.iter().any(|one| one.range.magnitude().is_infinite());
                closed
                    .iter_mut()
                    .zip(&all)
                    .for_each(|(closed, enclosure)| *closed += share * mass(enclosure));
                let kind = match () {
                    () if all.iter().any(|enclosure| enclosure.roughness.jump > 0.0) => Kind::Jump,
                    () if is_rough(&all) => Kind::Unresolved,
                    () if all.iter().all(|enclosure| enclosure.travel == 0.0) => Kind::Flat,
                    () if depth == 0 && !matters(&all, |enclosure| enclosure.travel) => Kind::Flat,
                    () => Kind::Smooth,
                };
                partition.pieces.push((ends, kind));
            }
            if open.is_empty() {
                break;
            }
        }
        partition.pieces.sort_unstable_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        partition.join(|ends| enclose(ends).iter().all(|enclosure| enclosure.roughness.total() == 0.0));
        partition
    }

    /// Joins the many pieces that lead up to a jump.
    fn join(&mut self, is_smooth: impl Fn([f64; 2]) -> bool) {
        let has_jumps = self.jumps() > 0;
        self.pieces.dedup_by(|(later, later_kind), (earlier, kind)| {
            let joins = match (*kind, *later_kind) {
                (Kind::Flat, Kind::Flat) => true,
                (Kind::Smooth | Kind::Flat, Kind::Smooth | Kind::Flat) => {
                    has_jumps && is_smooth([earlier[0], later[1]])
                }
                _ => false,
            };
            if joins {
                (earlier[1], *kind) = (later[1], if *kind == *later_kind { *kind } else { Kind::Smooth });
            }
            joins
        });
    }

    pub fn jumps(&self) -> usize {
        self.pieces.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 == Kind::Jump).count()
    }

    /// Calls `visit(place, weight)` for the points of a rule that has `gauss` on smooth pieces. None of its pieces is
    /// longer than `longest`. A `weighted` integrand is not constant on a flat piece.
    pub fn for_each_point(
        &self,
        gauss: Gauss,
        longest: f64,
        is_weighted: bool,
        mut visit: impl FnMut(f64, f64),
    ) {
        for &([from, to], kind) in &self.pieces {
            let parts = ((to - from) / longest).ceil().max(1.0);
            let is_curved = parts == 1.0 && (kind == Kind::Smooth || (kind == Kind::Flat && is_weighted));
            for part in 0..parts as usize {
                for (place, weight) in if is_curved { gauss } else { MIDPOINT } {
                    visit(from + (to - from) * (part as f64 + place) / parts, (to - from) * weight / parts);
                }
            }
        }
    }
}
