//! What a shape leaves of each node's dual cell.

use std::borrow::Cow;
use std::ops::Range;

use super::cutter::Fineness;
use super::frame::Frame;
use super::section::{Portion, Section, Wall, depth_within};
use super::territory::{Cutter, ON_THE_WALL, Territory};
use super::{Bounds, Vector};
use crate::grid::Mesh;
use crate::interrupt::map_in_batches;

/// A wall of less than this share of a face only grazes its cell.
const GRAZING: f64 = 1e-7;

/// A wall runs along a face if their normals have at least this cosine.
const TANGENT: f64 = 0.95;

const ROUND_OFF: f64 = 1e-14;

/// What a run keeps for each cut cell, as measured on a disc and a ball.
const BYTES_PER_CUT_CELL: [f64; 3] = [500.0, 1500.0, 3500.0];

/// An untraced wall of this share of a face is no tip of a corner, but a film.
const FILM: f64 = 0.4;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Outline {
    /// For each node, its place in `cells`, or one of the two marks.
    places: Vec<u32>,
    /// In the order of their nodes.
    pub cells: Vec<CutCell>,
}

const WHOLE: u32 = u32::MAX;
const EMPTY: u32 = u32::MAX - 1;

#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Whole,
    Empty,
    Cut(&'a CutCell),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CutCell {
    pub node: usize,
    pub volume: Portion,
    /// The largest first.
    pub walls: Vec<Wall>,
    /// Each with its axis and whether it is the upper. A whole one is not here, and a lower one only if no node lies before it.
    pub faces: Vec<((usize, bool), Section)>,
    pub has_film: bool,
    /// Whether the node itself is in the region or on its wall.
    pub holds_node: bool,
}

/// The outcome for one node: whether it is open, unless it is cut.
pub(crate) type Finding = Result<CutCell, bool>;

impl Outline {
    /// `is_open` tells of the nodes that have no finding. Those are in order.
    pub fn new(is_open: &[bool], findings: impl IntoIterator<Item = (usize, Finding)>) -> Self {
        let mark = |is_open: bool| if is_open { WHOLE } else { EMPTY };
        let mut outline = Self { places: is_open.iter().copied().map(mark).collect(), cells: Vec::new() };
        for (node, finding) in findings {
            outline.places[node] =
                finding.as_ref().map_or_else(|&is_open| mark(is_open), |_| outline.cells.len() as u32);
            outline.cells.extend(finding.ok());
        }
        outline
    }

    /// `map` gives the findings for some nodes, on as many threads as the territory allows.
    pub(super) fn trace<T: Territory>(
        mesh: &Mesh,
        territory: &T,
        map: impl Fn(&Cutter<'_, T>, &[usize]) -> Vec<Finding>,
    ) -> crate::error::Result<Self> {
        let cutter = Cutter { territory, frame: Frame::of(mesh) };
        let (mut is_open, mut doubtful) = (vec![false; mesh.len()], Vec::new());
        if territory.is_opaque() {
            cutter.sample_all(mesh, &mut is_open, &mut doubtful);
        } else {
            let dual = |first, last| mesh.dual_cell(first).spanning(mesh.dual_cell(last));
            cutter.for_each_block(mesh.lattice.shape.map(|len| 0..len), &dual, &mut |indices, verdict| {
                for node in indices.map(|index| mesh.lattice.number(index)) {
                    verdict.map_or_else(|| doubtful.push(node), |own| is_open[node] = own);
                }
            });
            doubtful.sort();
        }
        mesh.ranks().ensure_memory(Self::bytes(mesh, doubtful.len()), || {
            format!("the shape on {} nodes", mesh.shape_text())
        })?;
        let findings = map_in_batches(mesh.ranks(), &doubtful, |nodes| map(&cutter, nodes))?;
        Ok(Self::new(&is_open, doubtful.into_iter().zip(findings)).closed(mesh))
    }

    /// For so many cut `cells`.
    pub fn bytes(mesh: &Mesh, cells: usize) -> f64 {
        BYTES_PER_CUT_CELL[mesh.dimension - 1] * cells as f64
    }

    #[inline]
    pub fn cell(&self, node: usize) -> Cell<'_> {
        match self.places[node] {
            WHOLE => Cell::Whole,
            EMPTY => Cell::Empty,
            place => Cell::Cut(&self.cells[place as usize]),
        }
    }

    pub fn walls(&self, node: usize) -> &[Wall] {
        if let Cell::Cut(cell) = self.cell(node) { &cell.walls } else { &[] }
    }

    /// How far a `point` of a node's cell is from a wall there, on the open side. It is infinite if there is none.
    pub fn depth(&self, node: usize, point: Vector) -> f64 {
        match self.cell(node) {
            Cell::Empty => f64::NEG_INFINITY,
            _ => depth_within(self.walls(node), point).map_or(f64::INFINITY, |(depth, _)| depth),
        }
    }

    /// The open part of a face of the cell at `index`, unless that is all of it.
    pub fn opening(
        &self,
        mesh: &Mesh,
        index: [usize; 3],
        (axis, upper): (usize, bool),
    ) -> Option<Cow<'_, Section>> {
        let beyond = mesh.shifted(index, Mesh::offset(axis, if upper { 1 } else { -1 }));
        let [own, other] =
            [index, beyond.unwrap_or(index)].map(|index| self.cell(mesh.lattice.number(index)));
        let (cell, face) = match (own, other) {
            (Cell::Empty, _) | (_, Cell::Empty) => return Some(Cow::default()),
            (Cell::Whole, _) | (_, Cell::Whole) => return None,
            (Cell::Cut(_), Cell::Cut(before)) if !upper && beyond.is_some() => (before, (axis, true)),
            (Cell::Cut(own), _) => (own, (axis, upper)),
        };
        cell.faces.iter().find(|(known, _)| *known == face).map(|(_, section)| Cow::Borrowed(section))
    }

    /// Makes the walls close each cell exactly, so that a uniform flux has no divergence there.
    fn closed(mut self, mesh: &Mesh) -> Self {
        for place in 0..self.cells.len() {
            let (cell, index) = (&self.cells[place], mesh.lattice.index(self.cells[place].node));
            let mut gap = -cell.walls.iter().map(|wall| wall.vector_area).sum::<Vector>();
            for (axis, upper) in mesh.directions().map(|(axis, step)| (axis, step > 0)) {
                let whole = || mesh.dual_cell(index).face(axis, upper).measure();
                let area =
                    self.opening(mesh, index, (axis, upper)).map_or_else(whole, |face| face.open.measure);
                gap[axis] += if upper { -area } else { area };
            }
            let total: f64 = cell.walls.iter().map(|wall| wall.area.measure).sum();
            for wall in &mut self.cells[place].walls {
                let before = wall.vector_area.norm();
                wall.vector_area += gap * (wall.area.measure / total);
                wall.area.measure += wall.vector_area.norm() - before;
            }
        }
        self
    }

    /// What both leave open. Where both have walls, those are taken as planes.
    pub fn intersection(&self, other: &Self, mesh: &Mesh) -> Self {
        let finding = |node: usize| match [self.cell(node), other.cell(node)] {
            [Cell::Empty, _] | [_, Cell::Empty] => Err(false),
            [Cell::Whole, Cell::Whole] => Err(true),
            [Cell::Cut(cell), Cell::Whole] | [Cell::Whole, Cell::Cut(cell)] => Ok(cell.clone()),
            [Cell::Cut(a), Cell::Cut(b)] => {
                let solid_at = |point: Vector| {
                    let point = mesh.near(node, point);
                    let mut depths = [a, b].into_iter().filter_map(|cell| depth_within(&cell.walls, point));
                    depths.find(|&(depth, _)| depth < 0.0).map(|(_, wall)| wall.side)
                };
                Cutter { territory: &solid_at, frame: Frame::of(mesh) }.finding(mesh, node)
            }
        };
        Self::new(&vec![true; mesh.len()], (0..mesh.len()).map(|node| (node, finding(node)))).closed(mesh)
    }
}

impl Bounds {
    /// From this box to a later one. Under MPI that may lie across a seam, and then so does the result.
    pub(super) fn spanning(self, last: Self) -> Option<Self> {
        (last.low >= self.low).then_some(Self { low: self.low, high: last.high })
    }
}

impl<T: Territory> Cutter<'_, T> {
    /// Halves a block of cells until each part is sure to be open or solid, or is one cell. `bounds(first, last)` spans a part.
    pub fn for_each_block(
        &self,
        block: [Range<usize>; 3],
        bounds: &impl Fn([usize; 3], [usize; 3]) -> Option<Bounds>,
        visit: &mut impl FnMut(&mut dyn Iterator<Item = [usize; 3]>, Option<bool>),
    ) {
        let (first, last) =
            (block.each_ref().map(|range| range.start), block.each_ref().map(|range| range.end - 1));
        let verdict = bounds(first, last).and_then(|bounds| self.is_open_within(bounds));
        match crate::grid::halves(&block).filter(|_| verdict.is_none()) {
            Some(halves) => halves.into_iter().for_each(|half| self.for_each_block(half, bounds, visit)),
            None => visit(&mut crate::grid::lattice::box_indices(block), verdict),
        }
    }

    /// A cell is in doubt if samples differ in it or near it, since the tip of a corner may reach that far.
    fn sample_all(&self, mesh: &Mesh, is_open: &mut [bool], doubtful: &mut Vec<usize>) {
        const NEAR: i8 = 2;
        (0..).zip(&mut *is_open).for_each(|(node, is_open)| *is_open = self.is_open(mesh.point_of(node)));
        let mut is_doubtful = vec![false; mesh.len()];
        for (node, index) in mesh.lattice.indices().enumerate() {
            let next = (0..mesh.dimension).filter_map(|axis| mesh.shifted(index, Mesh::offset(axis, 1)));
            if next.into_iter().any(|next| is_open[mesh.lattice.number(next)] != is_open[node])
                || self.hidden_at_random(mesh.dual_cell(index), is_open[node]).is_some()
            {
                mesh.surroundings(node, NEAR).for_each(|near| is_doubtful[near] = true);
            }
        }
        doubtful.extend((0..mesh.len()).filter(|&node| is_doubtful[node]));
    }

    pub fn finding(&self, mesh: &Mesh, node: usize) -> Finding {
        let index = mesh.lattice.index(node);
        let bounds = mesh.dual_cell(index);
        let Section { open, walls, missed_area, .. } = self.cut(bounds, Fineness::of_cell(mesh.dimension));
        let has_film = missed_area > FILM * bounds.cross_section();
        if open.measure <= 0.0
            || (!has_film && walls.iter().all(|wall| wall.area.measure < GRAZING * bounds.cross_section()))
        {
            return Err(open.measure > bounds.measure() / 2.0);
        }
        let is_own =
            |&(axis, upper): &(usize, bool)| upper || mesh.shifted(index, Mesh::offset(axis, -1)).is_none();
        let cut = |(axis, upper)| {
            let section = self.cut(bounds.face(axis, upper), Fineness::OF_FACE);
            // Where a wall only touches a side of the box, it goes on as the wall.
            let is_along = |wall: &Wall| wall.normal()[axis] * if upper { 1.0 } else { -1.0 } > TANGENT;
            let face = bounds.face(axis, upper);
            let is_touched = mesh.dimension > 1
                && !mesh.lines[axis].is_periodic()
                && face.low[axis] == mesh.whole().lines[axis].ends()[usize::from(upper)]
                && section.open.measure
                    < (self.frame.width_of_contact() * face.measure()
                        / face.axes().map(|axis| face.size()[axis]).fold(f64::INFINITY, f64::min))
                    .min(face.measure() / 2.0)
                && walls.iter().any(is_along);
            (
                (axis, upper),
                if is_touched { Section::default() } else { Section { walls: Vec::new(), ..section } },
            )
        };
        let is_cut = |&((axis, upper), ref section): &((usize, bool), Section)| {
            section.open.measure < (1.0 - ROUND_OFF) * bounds.face(axis, upper).measure()
        };
        let faces = mesh
            .directions()
            .map(|(axis, step)| (axis, step > 0))
            .filter(is_own)
            .map(cut)
            .filter(is_cut)
            .collect();
        let (own, margin) = (mesh.point_of(node), ON_THE_WALL * bounds.size());
        let holds_node =
            Bounds { low: own - margin, high: own + margin }.corners().any(|point| self.is_open(point));
        Ok(CutCell { node, volume: open, walls, faces, has_film, holds_node })
    }
}
