//! The first basis of a chosen axis, and the next finer one. The degree rises where the modes decay fast, and elements are
//! split where they do not (Mavriplis 1994), geometrically towards a singular end (Gui and Babuška, Numer. Math. 49, 1986).

use crate::grid::{Basis, HIGHEST_DEGREE, Line};
use crate::space::{BAND, Tail};

const LOWEST_DEGREE: usize = 6;
const FIRST_FOURIER_NODES: usize = 16;

/// The degree and the number of Fourier nodes grow by a factor between these at a time, since an unresolved field says little of
/// what it needs, and each new grid has its cost.
const GROWTH: [f64; 2] = [1.2, 2.0];

/// The factor where only the data tell that the nodes are too few.
const BLIND_GROWTH: f64 = 1.5;

/// The share of an element that is cut off at an end where trouble crowds, if it would otherwise need more than this degree.
const GRADING: f64 = 0.2;
const GRADE_ABOVE: f64 = 16.0;

/// The rest of the element is rid of that trouble, and keeps this share of its degree.
const DEGREE_OF_REST: f64 = 0.6;

/// An element that would need more than the highest degree is halved once it has this one. Each half gets this share of it.
const HALVE_FROM: usize = 32;
const DEGREE_OF_HALF: f64 = 0.75;

/// Narrower elements would lose more to round-off in the solvers than they gain. This is a share of the axis.
const NARROWEST: f64 = 1e-7;

/// Where nodes are spread evenly, elements have up to this degree. Above it they save few nodes, and shorten explicit steps.
const DEGREE_FOR_WAVES: f64 = 24.0;

/// Steep data get an element of their own if they fill less than this share of one.
const NARROW: f64 = 0.35;

/// The companion drops at least an even and an odd mode of an element. It drops these shares of all if the field is rough, and at most.
const FEWEST_DROPPED: usize = 2;
const SHARE_IF_ROUGH: f64 = 0.25;
const MOST_DROPPED: f64 = 0.3;

/// What is wrong with an element, or with a Fourier axis.
#[derive(Clone, Copy, Default)]
pub(super) enum Need {
    #[default]
    Nothing,
    /// Its `tail` is in units of the error to aim for, and crowds at neither, one or both of its ends.
    Smaller { tail: Tail, crowding: [bool; 2] },
    /// The data are too steep in this stretch.
    Closer([f64; 2]),
}

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub tolerance: f64,
    /// Whether nothing damps what travels. It then reaches all elements, and what one reflects stays for good.
    pub is_undamped: bool,
}

impl Rules {
    fn digits(self) -> f64 {
        -self.tolerance.log10()
    }

    /// The degree of an element that lies at [`GRADING`] from a singularity, where each gains 0.4 digits.
    fn layer_degree(self) -> usize {
        LOWEST_DEGREE.max((2.0 * self.digits()).round() as usize)
    }

    /// With elements that end at the `seams`, and at least the `fewest` intervals.
    pub fn first(self, [start, end]: [f64; 2], is_periodic: bool, seams: &[f64], fewest: usize) -> Basis {
        let inner = seams.iter().copied().filter(|&seam| seam != start);
        let ends: Vec<f64> = [start].into_iter().chain(inner).chain([end]).collect();
        let degree = |pair: &[f64]| {
            let share = ((pair[1] - pair[0]) / (end - start)).sqrt();
            LOWEST_DEGREE.max((share * self.layer_degree() as f64) as usize)
        };
        let mut basis = match is_periodic && seams.is_empty() {
            true => Basis::Fourier { ends: [start, end], nodes: FIRST_FOURIER_NODES },
            false => Basis::Elements { degrees: ends.windows(2).map(degree).collect(), ends },
        };
        while basis.intervals() < fewest {
            basis = self.finer(&basis, &Need::everywhere(&basis), &[]);
        }
        basis
    }

    /// The basis on which a field that a `basis` resolves has about ten times the error, with at least the `fewest` intervals if it can.
    ///
    /// A smooth field loses a digit with that share of its modes. One that was `rough` gains only a power of them, and so loses a fixed share.
    /// An element that holds a `singular` place joins its neighbour.
    pub fn coarser(self, basis: &Basis, is_rough: bool, singular: &[f64], fewest: usize) -> Basis {
        let share = self.digits().recip().max(if is_rough { SHARE_IF_ROUGH } else { 0.0 }).min(MOST_DROPPED);
        let (ends, degrees) = match basis {
            Basis::Elements { ends, degrees } => (ends, degrees),
            &Basis::Fourier { ends, nodes } => {
                let most = (1.0 - share / 2.0) * nodes as f64;
                let near = |len: &usize| (*len as f64 - (1.0 - share) * nodes as f64).abs();
                let lens = (fewest.max(nodes / 2)..=most as usize)
                    .filter(|&len| len.is_multiple_of(2) && is_quick(len));
                return Basis::Fourier {
                    ends,
                    nodes: lens.min_by(|a, b| near(a).total_cmp(&near(b))).unwrap_or(nodes),
                };
            }
        };
        let lower = |&degree: &usize| {
            degree - ((share * degree as f64).round() as usize).max(FEWEST_DROPPED).min(degree / 2)
        };
        let (mut ends, mut degrees): (_, Vec<_>) = (ends.clone(), degrees.iter().map(lower).collect());
        let width = |ends: &[f64], at: usize| {
            ends.get(at.wrapping_add(1)).zip(ends.get(at)).map_or(0.0, |(to, from)| to - from)
        };
        let mut elements: Vec<usize> =
            singular.iter().map(|&x| ends.partition_point(|&end| end < x) - 1).collect();
        elements.sort();
        elements.dedup();
        for at in elements.into_iter().rev() {
            // The end that it was graded from has a neighbour that is a few times as wide.
            let is_parent = |other: usize| {
                (width(&ends, other) / width(&ends, at) - (1.0 - GRADING) / GRADING).abs() < 1e-3
            };
            if let Some(other) = [at + 1, at.wrapping_sub(1)].into_iter().find(|&other| is_parent(other)) {
                ends.remove(at.max(other));
                degrees.remove(at);
            }
        }
        Some(Basis::Elements { ends, degrees })
            .filter(|coarser| coarser.intervals() >= fewest)
            .unwrap_or(basis.clone())
    }

    /// It is the same basis if all elements in need are as narrow as they may be.
    /// `fixed` are the sides and the seams.
    pub fn finer(self, basis: &Basis, needs: &[Need], fixed: &[f64]) -> Basis {
        let (ends, degrees) = match basis {
            Basis::Elements { ends, degrees } => (ends, degrees),
            &Basis::Fourier { ends, nodes } => {
                let growth = match needs[0] {
                    Need::Nothing => return basis.clone(),
                    Need::Smaller { tail, .. } => {
                        (1.0 + BAND * steps_to_aim(tail)).clamp(GROWTH[0], GROWTH[1])
                    }
                    Need::Closer(_) => BLIND_GROWTH,
                };
                return Basis::Fourier { ends, nodes: quick_length((growth * nodes as f64) as usize) };
            }
        };
        let density = |(pair, (&degree, need)): (&[f64], (&usize, &Need))| match *need {
            Need::Smaller { tail, .. } => Some(
                degree as f64 * (1.0 + steps_to_aim(tail) / degree as f64).clamp(BLIND_GROWTH, GROWTH[1])
                    / (pair[1] - pair[0]),
            ),
            _ => None,
        };
        if let Some(density) = ends
            .windows(2)
            .zip(degrees.iter().zip(needs))
            .filter_map(density)
            .reduce(f64::min)
            .filter(|_| self.is_undamped)
        {
            return with_density(ends, degrees, density);
        }
        let narrowest = NARROWEST * (ends[ends.len() - 1] - ends[0]);
        let (mut new_ends, mut new_degrees) = (vec![ends[0]], Vec::new());
        for (at, (&degree, mut need)) in degrees.iter().zip(needs.iter().copied()).enumerate() {
            let (pair, width) = ([ends[at], ends[at + 1]], ends[at + 1] - ends[at]);
            if let Need::Smaller { crowding, .. } = &mut need {
                // At any other end it is something that moves in, and that will cross the element.
                let beyond = [at.checked_sub(1).map(|before| ends[before]), ends.get(at + 2).copied()];
                let is_lasting = |end: usize| {
                    fixed.contains(&pair[end])
                        || beyond[end].is_some_and(|x| (x - pair[end]).abs() <= GRADING * width)
                };
                // An element that was cut off at a side or a seam is cut again there.
                let is_innermost = |end: usize| {
                    fixed.contains(&pair[end])
                        && beyond[1 - end].is_some_and(|x| {
                            GRADING * (x - pair[end]).abs() >= 0.99 * width && !fixed.contains(&pair[1 - end])
                        })
                };
                *crowding = [0, 1].map(|end| (crowding[end] && is_lasting(end)) || is_innermost(end));
            }
            let parts = self.parts(pair, degree, need);
            let is_too_narrow = parts.len() > 1 && GRADING * width < narrowest;
            for (share, degree) in if is_too_narrow { vec![(1.0, degree)] } else { parts } {
                new_ends.push(if share == 1.0 { pair[1] } else { pair[0] + share * width });
                new_degrees.push(degree);
            }
        }
        Basis::Elements { ends: new_ends, degrees: new_degrees }
    }

    /// What becomes of an element: the share of it at which each part ends, and its degree.
    fn parts(self, [start, end]: [f64; 2], degree: usize, need: Need) -> Vec<(f64, usize)> {
        let (own, layer) = (degree as f64, self.layer_degree());
        let cut = |shares: [Option<f64>; 2], [outer, inner]: [usize; 2]| {
            let (lower, upper) = (shares[0].map(|share| (share, outer)), shares[1].map(|_| (1.0, outer)));
            lower.into_iter().chain([(shares[1].unwrap_or(1.0), inner)]).chain(upper).collect()
        };
        let wanted = match need {
            Need::Nothing => return vec![(1.0, degree)],
            Need::Smaller { tail, crowding: [lower, upper] } => match own + steps_to_aim(tail) {
                wanted if wanted > GRADE_ABOVE && (lower || upper) => {
                    return cut(
                        [lower.then_some(GRADING), upper.then_some(1.0 - GRADING)],
                        [layer, layer.max((DEGREE_OF_REST * own) as usize)],
                    );
                }
                wanted => wanted,
            },
            Need::Closer(stretch) => match stretch.map(|x| (x - start) / (end - start)) {
                [from, to] if to - from < NARROW => {
                    let [from, to] = [from.min(1.0 - GRADING), to.max(GRADING)];
                    let mut parts: Vec<_> = cut(
                        [(from > GRADING / 2.0).then_some(from), (to < 1.0 - GRADING / 2.0).then_some(to)],
                        [0; 2],
                    );
                    // A part holds what the whole did, and has closer nodes, with the degree times the root of its share.
                    let mut start = 0.0;
                    for (end, degree) in &mut parts {
                        *degree = self.layer_degree().max((own * f64::sqrt(*end - start)).ceil() as usize);
                        start = *end;
                    }
                    return parts;
                }
                _ => BLIND_GROWTH * own,
            },
        };
        if wanted > HIGHEST_DEGREE as f64 && degree >= HALVE_FROM {
            return cut([Some(0.5), None], [(DEGREE_OF_HALF * own) as usize; 2]);
        }
        vec![(1.0, HIGHEST_DEGREE.min(wanted.clamp(GROWTH[0] * own, GROWTH[1] * own).ceil() as usize))]
    }
}

impl Need {
    pub fn everywhere(basis: &Basis) -> Vec<Self> {
        basis.ends().windows(2).map(|pair| Self::Closer([pair[0], pair[1]])).collect()
    }
}

/// The same elements, cut evenly where they have fewer nodes for their length than `density`.
fn with_density(ends: &[f64], degrees: &[usize], density: f64) -> Basis {
    let (mut new_ends, mut new_degrees) = (vec![ends[0]], Vec::new());
    for (pair, &degree) in ends.windows(2).zip(degrees) {
        let wanted = density * (pair[1] - pair[0]);
        let parts = if wanted > degree as f64 { (wanted / DEGREE_FOR_WAVES).ceil() } else { 1.0 };
        new_ends.extend(&Line::even([pair[0], pair[1]], parts as usize, false).nodes[1..]);
        new_degrees
            .resize(new_ends.len() - 1, (wanted / parts).max(degree as f64 / parts.sqrt()).ceil() as usize);
    }
    Basis::Elements { ends: new_ends, degrees: new_degrees }
}

/// The further degrees or bands after which a tail is 1.
fn steps_to_aim(tail: Tail) -> f64 {
    if tail.decay < 1.0 { -tail.error.ln() / tail.decay.ln() } else { f64::INFINITY }
}

/// The next multiple of 4 that has a fast transform.
pub(super) fn quick_length(least: usize) -> usize {
    (least.div_ceil(4)..).map(|quarter| 4 * quarter).find(|&len| is_quick(len)).unwrap_or(least)
}

/// Whether it has no prime factor above 5.
fn is_quick(len: usize) -> bool {
    let without = |len: usize, prime: usize| {
        std::iter::successors(Some(len), |len| len.is_multiple_of(prime).then(|| len / prime))
            .last()
            .unwrap_or(len)
    };
    [2, 3, 5].into_iter().fold(len, without) == 1
}
