//! The nodes of the box's sides whose share of them is cut by a wall, or lies in a patch.

use std::collections::BTreeMap;

use rayon::prelude::*;
use smallvec::SmallVec;

use super::cutter::Fineness;
use super::domain::Patch;
use super::frame::Frame;
use super::section::{Portion, Wall, depth_within};
use super::territory::{Cutter, Territory};
use super::{Bounds, Vector};
use crate::grid::{Mesh, Side};

/// A piece of less than this share of a node's face is round-off.
const NEGLIGIBLE: f64 = 1e-6;

/// The portion is `None` if it is all of the node's face.
type Pieces = SmallVec<[(Side, Option<Portion>); 2]>;

/// By the face of the box and the node.
#[derive(Debug, PartialEq)]
pub(crate) struct SidePieces(BTreeMap<((usize, bool), usize), Pieces>);

/// The last of some `patches`, less the others and what lies beyond the `walls` of a cell.
struct PatchInCell<'a> {
    patches: &'a [&'a Patch],
    walls: &'a [Wall],
    mesh: &'a Mesh,
    node: usize,
    /// The one that the face cuts. A patch is asked about points right on the face.
    axis: usize,
}

impl Territory for PatchInCell<'_> {
    fn solid_at(&self, mut point: Vector) -> Option<Side> {
        let depth = depth_within(self.walls, self.mesh.near(self.node, point));
        point[self.axis] = self.mesh.point_of(self.node)[self.axis];
        let first = self.patches.iter().position(|patch| patch.predicate.holds(point.into()));
        (first != Some(self.patches.len() - 1) || depth.is_some_and(|(depth, _)| depth < 0.0))
            .then_some(Side::All)
    }

    fn is_opaque(&self) -> bool {
        self.patches.iter().any(|patch| patch.predicate.is_opaque())
    }

    fn is_open_within(&self, bounds: Bounds) -> Option<bool> {
        let ((own, earlier), bounds) =
            (self.patches.split_last()?, bounds.flat_at(self.axis, self.mesh.point_of(self.node)[self.axis]));
        let mut verdict = own.predicate.holds_within(bounds);
        for patch in earlier {
            verdict = match (verdict, patch.predicate.holds_within(bounds)) {
                (Some(false), _) | (_, Some(true)) => return Some(false),
                (verdict, other) => verdict.and(other).and(verdict),
            };
        }
        verdict.filter(|&is_open| !is_open || self.walls.is_empty())
    }
}

impl SidePieces {
    pub fn new(mesh: &Mesh) -> Self {
        let mut all = BTreeMap::new();
        for (base, face) in Side::FACES
            .into_iter()
            .filter(|&side| mesh.lacks(side).is_none())
            .filter_map(|side| Some((side, side.face()?)))
        {
            let patches: Vec<&Patch> =
                mesh.domain.patches.iter().filter(|patch| patch.base == base).collect();
            let indices: Vec<_> = mesh.face_indices(face).collect();
            let found = indices.into_par_iter().map(|index| {
                ((face, mesh.lattice.number(index)), pieces(mesh, index, (base, face), &patches))
            });
            all.par_extend(found.filter(|(_, pieces)| pieces[..] != [(base, None)]));
        }
        Self(all)
    }

    /// `None` if the node has all of its face, and that is in no patch.
    pub fn at(&self, face: (usize, bool), node: usize) -> Option<&[(Side, Option<Portion>)]> {
        self.0.get(&(face, node)).map(|pieces| &pieces[..])
    }
}

fn pieces(mesh: &Mesh, index: [usize; 3], (base, face): (Side, (usize, bool)), patches: &[&Patch]) -> Pieces {
    let (bounds, node, outline) =
        (mesh.dual_cell(index).face(face.0, face.1), mesh.lattice.number(index), mesh.outline());
    let mut rest = outline
        .and_then(|outline| outline.opening(mesh, index, face))
        .map_or(Portion::of(bounds), |face| face.open);
    let (least, mut pieces) = (NEGLIGIBLE * bounds.measure(), Pieces::new());
    let piece = |side: Side, portion: Portion| {
        (side, (portion.measure < bounds.measure() - least).then_some(portion))
    };
    for (at, patch) in patches.iter().enumerate() {
        if rest.measure <= least {
            break;
        }
        let walls = outline.map_or(&[][..], |outline| outline.walls(node));
        let territory = PatchInCell { patches: &patches[..=at], walls, mesh, node, axis: face.0 };
        let own =
            Cutter { territory: &territory, frame: Frame::of(mesh) }.cut(bounds, Fineness::OF_FACE).open;
        // The walls are planes here, which leaves a sliver between a patch and the true one.
        let is_all = own.measure > rest.measure - least
            || (!walls.is_empty() && is_covered(bounds, face.0, patch, mesh));
        let own = if is_all { rest } else { own };
        if own.measure > least {
            pieces.push(piece(patch.side, own));
            rest.add(Portion { measure: -own.measure, ..own });
        }
    }
    pieces.extend((rest.measure > least).then(|| piece(base, rest)));
    pieces
}

fn is_covered(face: Bounds, axis: usize, patch: &Patch, mesh: &Mesh) -> bool {
    let frame = Frame::of(mesh);
    face.corners().chain([face.centre()]).map(|point| frame.place(point)).all(|mut point| {
        point[axis] = face.low[axis];
        patch.predicate.holds(point.into())
    })
}
