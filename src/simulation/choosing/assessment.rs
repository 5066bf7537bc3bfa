//! Holds the tails of a state against the tolerance, and says what each element needs.

use std::cell::RefCell;
use std::sync::Arc;

use super::refinement::Need;
use crate::grid::{Line, Mesh};
use crate::simulation::surroundings::{SURROUNDINGS, Surroundings};
use crate::space::{Neighbourhood, Tail, Tails, extremes};
use crate::text::{AXIS_NAMES, Short};

/// A finer grid aims at this share of the allowed error, so that it lasts while the solution sharpens.
const AIM: f64 = 0.1;

/// Errors count against a field's range, since that is what its patterns grow from, but at least against this share of its size.
pub(super) const LEAST_RANGE: f64 = 0.1;

/// Below this share of a field's size, a tail is round-off.
pub(super) const ROUND_OFF: f64 = 1e-13;

/// A tail that decays more slowly than this, and is as small as the error of a step, is that error.
const PLATEAU: f64 = 0.7;

/// Once an element at a corner is narrower than this share of its axis, the corner counts as singular. Within its surroundings, errors
/// count by the square of their distance, as does their effect beyond.
const SINGULAR_BELOW: f64 = 1e-3;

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
    pub fn new(mesh: &Mesh, field: &[f64], floor: f64, tolerance: f64) -> Self {
        let [low, high] = extremes(mesh, field);
        let (range, size) = (high - low, high.max(-low).max(floor));
        let tolerance = tolerance / mesh.dimension.max(2) as f64;
        let error = tolerance * range.max(floor).clamp(LEAST_RANGE * size, size);
        Self { range, size, error: error.max(ROUND_OFF * size), noise: 0.0 }
    }
}

/// The tails of one field along one chosen axis.
pub(super) struct LocalError {
    pub field: usize,
    pub axis: usize,
    pub tails: Vec<Tail>,
    pub allowed: f64,
    /// A place in each element at a corner whose tail counts for less and would otherwise be too large, and this rank's nodes at those corners.
    pub singular: Vec<f64>,
    corners: Vec<[f64; 3]>,
}

impl LocalError {
    pub fn error(&self) -> f64 {
        Tail::largest_error(&self.tails)
    }

    /// The error in units of the allowed one.
    pub fn excess(&self) -> f64 {
        if self.error() > 0.0 { self.error() / self.allowed } else { 0.0 }
    }

    /// Whether an `element` has a tail that is no noise, and above this `share` of the allowed one.
    pub fn reaches(&self, element: usize, share: f64) -> bool {
        self.tails.get(element).is_some_and(|tail| tail.decay <= PLATEAU && tail.error > share * self.allowed)
    }

    pub fn largest_excess(local_errors: &[Self]) -> f64 {
        local_errors.iter().map(Self::excess).fold(0.0, f64::max)
    }

    pub fn largest_error(local_errors: &[Self], field: usize) -> f64 {
        local_errors.iter().filter(|local| local.field == field).map(Self::error).fold(0.0, f64::max)
    }

    /// The field of each, and its singular corners.
    pub fn singular_points(local_errors: &[Self]) -> impl Iterator<Item = (usize, Vec<[f64; 3]>)> {
        local_errors.iter().map(|local| (local.field, local.corners.clone()))
    }

    /// Where its worst element starts.
    pub fn place(&self, mesh: &Mesh) -> String {
        let (line, worst) =
            (&mesh.whole().lines[self.axis], self.tails.iter().position(|tail| tail.error == self.error()));
        let x = line.basis().zip(worst).map_or(line.nodes[0], |(basis, worst)| basis.ends()[worst]);
        format!("{} = {}", AXIS_NAMES[self.axis], Short(x))
    }
}

/// How far each level of an axis is from the nearest side, wall or seam, in units of [`SURROUNDINGS`] and at most 1.
type Remoteness = Vec<f64>;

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
            let (pieces, mut levels) = (line.pieces(), vec![1.0; line.nodes.len()]);
            for piece in pieces.iter().filter(|piece| piece.width < SINGULAR_BELOW * line.length()) {
                let [lower, upper] =
                    [0.0, piece.width].map(|offset| remoteness(line, seams, piece.start + offset));
                levels[piece.first_node..][..piece.element.degree()].fill(lower.max(upper));
            }
            Some(levels).filter(|levels| mesh.dimension > 1 && levels.iter().any(|&level| level < 1.0))
        });
        Self {
            mesh: mesh.clone(),
            tails: Tails::new(mesh),
            of_nodes: of_nodes.collect(),
            of_elements: of_elements.collect(),
        }
    }

    pub fn assess(&mut self, field: usize, values: &[f64], allowance: Allowance) -> Vec<LocalError> {
        self.mesh.chosen_axes().map(|axis| self.along(axis, field, values, allowance)).collect()
    }

    /// The error that the chosen axes leave in a field with this `range`, but for what lies within the `surroundings`.
    pub fn error_outside(&mut self, surroundings: &Surroundings, values: &[f64], range: f64) -> f64 {
        let whole = self.mesh.whole();
        let along = |axis: usize| {
            if !self.mesh.is_high_order_along(axis) {
                let is_outside = |index| !surroundings.contains(self.mesh.coordinates(index));
                return Neighbourhood::among(&self.mesh, axis, values, is_outside).sag;
            }
            let (ends, has_points) = (
                whole.lines[axis].basis().map_or(&[][..], |basis| basis.ends()),
                surroundings.example.is_some(),
            );
            let emphasis = |index: [usize; 3], size: f64| {
                let mut point = whole.coordinates(index);
                let element = ends.partition_point(|&end| end <= point[axis]).clamp(1, ends.len() - 1) - 1;
                let is_within = ends[element..][..2].iter().all(|&end| {
                    point[axis] = end;
                    surroundings.contains(point)
                });
                if is_within { 0.0 } else { size }
            };
            Tail::largest_error(&self.tails.along(axis, values, range, has_points.then_some(&emphasis)))
        };
        self.mesh.chosen_axes().map(along).sum()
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

    fn along(&mut self, axis: usize, field: usize, values: &[f64], allowance: Allowance) -> LocalError {
        let (mut tails, mut singular) = (self.tails.along(axis, values, allowance.range, None), Vec::new());
        let (corners, whole) = (RefCell::new(Vec::new()), self.mesh.whole());
        if let Some(own) =
            self.of_elements[axis].as_ref().filter(|_| tails.iter().any(|tail| tail.error > allowance.error))
        {
            let emphasis = |index: [usize; 3], size: f64| {
                let others = (0..whole.dimension).filter(|&other| other != axis);
                let distance = others
                    .map(|other| self.of_nodes[other][index[other]])
                    .fold(1.0, f64::min)
                    .max(own[index[axis]]);
                if size > allowance.error && distance <= SINGULAR_BELOW / SURROUNDINGS {
                    corners.borrow_mut().push(whole.coordinates(index));
                }
                size * distance * distance
            };
            let (lesser, line) =
                (self.tails.along(axis, values, allowance.range, Some(&emphasis)), &whole.lines[axis]);
            for ((piece, tail), lesser) in line.pieces().iter().zip(&tails).zip(&lesser) {
                let ends = [piece.first_node, line.end_of(piece.first_node + piece.element.degree() - 1)];
                let is_at_corner = ends.iter().any(|&node| self.of_nodes[axis][node] == 0.0);
                if is_at_corner && tail.error > allowance.error && lesser.error < tail.error {
                    singular.push(piece.start + piece.width / 2.0);
                }
            }
            tails = lesser;
        }
        for tail in tails.iter_mut().filter(|tail| tail.decay > PLATEAU && tail.error < allowance.noise) {
            tail.error = tail.error.min(AIM * allowance.error);
        }
        LocalError { field, axis, tails, allowed: allowance.error, singular, corners: corners.into_inner() }
    }

    /// For each element along `axis`, what brings the worst of the `fields` within its allowance.
    pub fn needs(&mut self, axis: usize, local_errors: &[LocalError], fields: &[f64]) -> Vec<Need> {
        let (line, len) = (&self.mesh.whole().lines[axis], self.mesh.len());
        let mut needs = vec![Need::Nothing; line.basis().map_or(0, |basis| basis.ends().len() - 1)];
        // Elements that are near their limit come along, so that they do not each cost a grid of their own.
        let limit = AIM.sqrt().recip();
        for local in local_errors.iter().filter(|local| local.axis == axis && local.excess() > limit * AIM) {
            let crowding = if line.is_fourier() {
                vec![[false; 2]]
            } else {
                self.tails.crowding(axis, &fields[local.field * len..][..len])
            };
            for ((need, tail), crowding) in needs.iter_mut().zip(&local.tails).zip(crowding) {
                let error = tail.error / (AIM * local.allowed);
                if error > if let Need::Smaller { tail, .. } = need { tail.error } else { limit } {
                    *need = Need::Smaller { tail: Tail { error, ..*tail }, crowding };
                }
            }
        }
        needs
    }
}

fn remoteness(line: &Line, seams: &[f64], x: f64) -> f64 {
    let sides = line.ends().into_iter().filter(|_| !line.is_periodic());
    sides
        .chain(seams.iter().copied())
        .map(|place| (x - place).abs() / (SURROUNDINGS * line.length()))
        .fold(1.0, f64::min)
}
