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
const GRADE_ABOVE: f64 = 24.0;

/// An element that would need more than the highest degree is halved once it has this one. Each half gets this share of it.
const HALVE_FROM: usize = 32;
const DEGREE_OF_HALF: f64 = 0.75;

/// Narrower elements would lose more to round-off in the solvers than they gain. This is a share of the axis.
const NARROWEST: f64 = 1e-7;

/// Where nodes are spread evenly, elements have up to this degree. Above it they save few nodes, and shorten explicit steps.
const DEGREE_FOR_WAVES: f64 = 24.0;

/// Steep data get an element of their own if they fill less than this share of one.
const NARROW: f64 = 0.35;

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
                *crowding = [0, 1].map(|end| crowding[end] && is_lasting(end));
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
        let (own, layer) = (degree as f64, self.layer_degree().max(degree / 2));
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
                        [layer, degree.max(layer)],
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

/// The next multiple of 4 that has no prime factor above 5.
fn quick_length(least: usize) -> usize {
    let without = |len: usize, prime: usize| {
        std::iter::successors(Some(len), |len| len.is_multiple_of(prime).then(|| len / prime))
            .last()
            .unwrap_or(len)
    };
    (least.div_ceil(4)..)
        .map(|quarter| 4 * quarter)
        .find(|&len| [2, 3, 5].into_iter().fold(len, without) == 1)
        .unwrap_or(least)
}
