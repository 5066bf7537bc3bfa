//! Holds the tails of a state against the tolerance, and says what each element needs.

use std::sync::Arc;

use super::refinement::Need;
use crate::grid::{Line, Mesh};
use crate::space::{Neighbourhood, Tail, Tails, extremes};

/// A finer grid aims at this share of the allowed error, so that it lasts while the solution sharpens.
const AIM: f64 = 0.1;

/// Errors count against a field's range, since that is what its patterns grow from, but at least against this share of its size.
const LEAST_RANGE: f64 = 0.1;

/// Below this share of a field's size, a tail is round-off.
pub(super) const ROUND_OFF: f64 = 1e-13;

/// A tail that decays more slowly than this, and is as small as the error of a step, is that error.
const PLATEAU: f64 = 0.7;

/// Once an element at a corner is narrower than this share of its axis, the corner counts as singular. Within the second share
/// of it, errors count by the square of their distance, as does their effect beyond.
const SINGULAR_BELOW: f64 = 1e-3;
const SURROUNDINGS: f64 = 0.05;

/// What one field may leave out.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub range: f64,
    pub size: f64,
    /// The error that each axis may make.
    pub error: f64,
    /// The error that a step may make.
    pub noise: f64,
}

impl Allowance {
    /// For a `field` that counts as at least of the size `floor`.
    pub fn new(mesh: &Mesh, field: &[f64], floor: f64) -> Self {
        let [low, high] = extremes(mesh, field);
        let (range, size) = (high - low, high.max(-low).max(floor));
        let tolerance = mesh.choice.map_or(0.0, |choice| choice.tolerance) / mesh.dimension.max(2) as f64;
        let error = tolerance * range.max(floor).clamp(LEAST_RANGE * size, size);
        Self { range, size, error: error.max(ROUND_OFF * size), noise: 0.0 }
    }
}

/// The tails of one field along one chosen axis.
pub(super) struct Verdict {
    pub field: usize,
    pub axis: usize,
    pub tails: Vec<Tail>,
    pub allowed: f64,
    /// The ends of elements whose tails count for less, and would otherwise be too large.
    pub singular: Vec<f64>,
}

impl Verdict {
    pub fn error(&self) -> f64 {
        Tail::largest_error(&self.tails)
    }

    /// The error in units of the allowed one.
    pub fn excess(&self) -> f64 {
        if self.error() > 0.0 { self.error() / self.allowed } else { 0.0 }
    }
}

/// How far each level of an axis is from the nearest side, and from the nearest side or seam, in units of [`SURROUNDINGS`].
type Remoteness = Vec<[f64; 2]>;

pub(super) struct Assessor {
    mesh: Arc<Mesh>,
    tails: Tails,
    of_nodes: Vec<Remoteness>,
    /// The same for the farthest point of each level's element, if any is narrow enough to count for less.
    of_elements: Vec<Option<Remoteness>>,
}

impl Assessor {
    pub fn new(mesh: &Arc<Mesh>, seams: &[Vec<f64>]) -> Self {
        let axes = || mesh.whole().lines.iter().zip(seams);
        let of_nodes =
            axes().map(|(line, seams)| line.nodes.iter().map(|&x| remoteness(line, seams, x)).collect());
        let of_elements = axes().map(|(line, seams)| {
            let (pieces, mut levels) = (line.pieces(), vec![[1.0; 2]; line.nodes.len()]);
            for piece in pieces.iter().filter(|piece| piece.width < SINGULAR_BELOW * line.length()) {
                let [lower, upper] =
                    [0.0, piece.width].map(|offset| remoteness(line, seams, piece.start + offset));
                levels[piece.first_node..][..piece.element.degree()]
                    .fill([0, 1].map(|kind| lower[kind].max(upper[kind])));
            }
            Some(levels).filter(|levels| mesh.dimension > 1 && levels.iter().any(|level| level[1] < 1.0))
        });
        Self {
            mesh: mesh.clone(),
            tails: Tails::new(mesh),
            of_nodes: of_nodes.collect(),
            of_elements: of_elements.collect(),
        }
    }

    pub fn assess(&mut self, field: usize, values: &[f64], allowance: Allowance) -> Vec<Verdict> {
        self.mesh.chosen_axes().map(|axis| self.along(axis, field, values, allowance)).collect()
    }

    /// The error that the given axes leave in a field with this `range`.
    pub fn of_given_axes(&mut self, values: &[f64], range: f64) -> f64 {
        let (mesh, tails) = (&self.mesh, &mut self.tails);
        let along = |axis: usize| match mesh.is_high_order_along(axis) {
            true => Tail::largest_error(&tails.along(axis, values, range, None)),
            false => Neighbourhood::along(mesh, axis, values).sag,
        };
        (0..mesh.dimension).filter(|&axis| !mesh.is_chosen(axis)).map(along).sum()
    }

    fn along(&mut self, axis: usize, field: usize, values: &[f64], allowance: Allowance) -> Verdict {
        let (mut tails, mut singular) = (self.tails.along(axis, values, allowance.range, None), Vec::new());
        if let Some(own) =
            self.of_elements[axis].as_ref().filter(|_| tails.iter().any(|tail| tail.error > allowance.error))
        {
            // Where two seams cross, the singularity can be so strong that it spoils all else.
            let emphasis = |index: [usize; 3]| {
                let ([side, any], others) =
                    (own[index[axis]], (0..self.mesh.dimension).filter(|&other| other != axis));
                let with = |other: usize| self.of_nodes[other][index[other]];
                others
                    .map(|other| side.max(with(other)[1]).min(any.max(with(other)[0])))
                    .fold(1.0, f64::min)
                    .powi(2)
            };
            let (lesser, pieces) = (
                self.tails.along(axis, values, allowance.range, Some(&emphasis)),
                self.mesh.whole().lines[axis].pieces(),
            );
            let is_spared =
                |&at: &usize| tails[at].error > allowance.error && lesser[at].error < tails[at].error;
            let nearest = (0..tails.len()).filter(is_spared).filter(|&at| {
                own[pieces[at].first_node][1]
                    <= 1.001 * pieces[at].width / (SURROUNDINGS * self.mesh.whole().lines[axis].length())
            });
            singular.extend(nearest.map(|at| {
                let (piece, nodes) = (pieces[at], &self.of_nodes[axis]);
                if nodes[piece.first_node][1] == 0.0 { piece.start } else { piece.start + piece.width }
            }));
            tails = lesser;
        }
        for tail in tails.iter_mut().filter(|tail| tail.decay > PLATEAU && tail.error < allowance.noise) {
            tail.error = tail.error.min(AIM * allowance.error);
        }
        Verdict { field, axis, tails, allowed: allowance.error, singular }
    }

    /// For each element along `axis`, what brings the worst of the `fields` within its allowance times `leniency`.
    pub fn needs(&mut self, axis: usize, verdicts: &[Verdict], fields: &[f64], leniency: f64) -> Vec<Need> {
        let (line, len) = (&self.mesh.whole().lines[axis], self.mesh.len());
        let mut needs = vec![Need::Nothing; line.basis().map_or(0, |basis| basis.ends().len() - 1)];
        // Elements that are near their limit come along, so that they do not each cost a grid of their own.
        let limit = AIM.sqrt().recip();
        for verdict in verdicts
            .iter()
            .filter(|verdict| verdict.axis == axis && verdict.excess() > limit * AIM * leniency)
        {
            let crowding = if line.is_fourier() {
                vec![[false; 2]]
            } else {
                self.tails.crowding(axis, &fields[verdict.field * len..][..len])
            };
            for ((need, tail), crowding) in needs.iter_mut().zip(&verdict.tails).zip(crowding) {
                let error = tail.error / (AIM * leniency * verdict.allowed);
                if error > if let Need::Smaller { tail, .. } = need { tail.error } else { limit } {
                    *need = Need::Smaller { tail: Tail { error, ..*tail }, crowding };
                }
            }
        }
        needs
    }
}

fn remoteness(line: &Line, seams: &[f64], x: f64) -> [f64; 2] {
    let from = |places: &[f64]| {
        places.iter().map(|place| (x - place).abs() / (SURROUNDINGS * line.length())).fold(1.0, f64::min)
    };
    let from_sides = if line.is_periodic() { 1.0 } else { from(&line.ends()) };
    [from_sides, from_sides.min(from(seams))]
}
