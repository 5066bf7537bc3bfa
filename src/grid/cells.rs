//! The cells between the nodes: holes, and the share of each cell that belongs to a node.
//!
//! A cell has the indices of its lowest node.

use super::{Cell, Mesh, Portion};

/// The part of a cell that lies next to one of its nodes.
#[derive(Clone, Copy)]
pub(crate) struct CellPart {
    pub cell: [usize; 3],
    /// The product of the part's measures along the axes that were searched.
    pub measure: f64,
}

impl Mesh {
    pub fn has_holes(&self) -> bool {
        !self.removed.is_empty()
    }

    /// Takes the cells that are marked, in the numbering of the nodes, as those that the grid lacks.
    pub fn set_removed(&mut self, mut marked: Vec<bool>) {
        marked.iter_mut().zip(self.lattice.indices()).for_each(|(mark, cell)| *mark |= !self.is_cell(cell));
        self.removed = marked;
    }

    /// Whether a cell of the box starts at this node.
    #[inline]
    pub(super) fn is_cell(&self, index: [usize; 3]) -> bool {
        (0..self.dimension).all(|axis| index[axis] < self.lines[axis].gaps.len())
    }

    /// Whether the grid has this cell.
    #[inline]
    pub fn is_kept(&self, cell: [usize; 3]) -> bool {
        if self.has_holes() { !self.removed[self.lattice.number(cell)] } else { self.is_cell(cell) }
    }

    /// Whether no curved wall comes near any corner of a cell.
    pub fn is_uncut(&self, cell: [usize; 3]) -> bool {
        self.outline()
            .is_none_or(|outline| self.corners_of(cell).all(|node| matches!(outline.cell(node), Cell::Whole)))
    }

    /// The nodes at which the cells round `index` would start.
    pub(super) fn cells_at(&self, index: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
        (0..1 << self.dimension)
            .filter_map(move |corner| self.shifted(index, std::array::from_fn(|axis| -(corner >> axis & 1))))
    }

    pub fn cell_centre(&self, cell: [usize; 3]) -> [f64; 3] {
        std::array::from_fn(|axis| self.lines[axis].midpoint(cell[axis]))
    }

    /// Visits the cells round `index` that the grid has. Along the axes in `pinned`, `index` is already that of
    /// a cell; along the others it is that of a node, and the cells on both sides count.
    #[inline]
    pub fn for_each_part(&self, index: [usize; 3], pinned: &[usize], mut visit: impl FnMut(CellPart)) {
        let choices = |axis: usize| {
            let (line, searched) = (&self.lines[axis], axis < self.dimension && !pinned.contains(&axis));
            let halves = line.halves_at(index[axis]).filter(move |_| searched);
            halves
                .map(|(interval, upper)| (interval, line.half_measure(interval, upper)))
                .chain((!searched).then_some((index[axis], 1.0)))
        };
        for (k, z) in choices(2) {
            for (j, y) in choices(1) {
                for (i, x) in choices(0).filter(|&(i, _)| self.is_kept([i, j, k])) {
                    visit(CellPart { cell: [i, j, k], measure: x * (y * z) });
                }
            }
        }
    }

    /// The total measure of the parts that [`Self::for_each_part`] visits, each times `weight(cell)`.
    #[inline]
    pub fn sum_over_parts(
        &self,
        index: [usize; 3],
        pinned: &[usize],
        weight: impl Fn([usize; 3]) -> f64,
    ) -> f64 {
        let mut sum = 0.0;
        self.for_each_part(index, pinned, |part| sum += part.measure * weight(part.cell));
        sum
    }

    /// Whether something can pass along the edge from the node `index` to the next along `axis`.
    pub fn has_edge(&self, index: [usize; 3], axis: usize) -> bool {
        match self.outline() {
            None => self.sum_over_parts(index, &[axis], |_| 1.0) > 0.0,
            Some(_) => self.aperture(index, axis) > 0.0,
        }
    }

    /// Each axis with a step back and a step forwards.
    pub fn directions(&self) -> impl Iterator<Item = (usize, i8)> + Clone + use<> {
        (0..self.dimension).flat_map(|axis| [(axis, -1), (axis, 1)])
    }

    /// The nodes at the corners of a cell.
    pub fn corners_of(&self, cell: [usize; 3]) -> impl Iterator<Item = usize> {
        let corner = move |bits: i8| self.shifted(cell, std::array::from_fn(|axis| bits >> axis & 1));
        (0..1 << self.dimension).filter_map(corner).map(|index| self.lattice.number(index))
    }

    /// The node one step forwards or back from `index`, if an edge leads there.
    pub fn across_edge(&self, index: [usize; 3], axis: usize, step: i8) -> Option<[usize; 3]> {
        let other = self.shifted(index, Self::offset(axis, step))?;
        (!self.has_holes() || self.has_edge(if step < 0 { other } else { index }, axis)).then_some(other)
    }

    /// The share that curved walls leave open of the face between the node `index` and the next along `axis`.
    pub fn aperture(&self, index: [usize; 3], axis: usize) -> f64 {
        if index[axis] >= self.lines[axis].gaps.len() {
            return 0.0;
        }
        let opening = self.outline().and_then(|outline| outline.opening(self, index, (axis, true)));
        opening.map_or(1.0, |face| {
            self.weighted(face.open) / self.weighted(Portion::of(self.dual_cell(index).face(axis, true)))
        })
    }

    /// Gives the volume of the dual cell at an index, as if there were no holes.
    pub fn whole_volumes(&self) -> impl Fn([usize; 3]) -> f64 + Sync + use<> {
        let measures = self.lines.each_ref().map(|line| line.measures());
        move |[i, j, k]| measures[0][i] * (measures[1][j] * measures[2][k])
    }

    /// What curved walls leave of the dual cell of a node that has some volume.
    pub fn open_part(&self, node: usize) -> Portion {
        match self.outline().map(|outline| outline.cell(node)) {
            Some(Cell::Cut(cell)) => cell.volume,
            _ => Portion::of(self.dual_cell(self.lattice.index(node))),
        }
    }

    /// Spreads `marks` from the own nodes to all that edges join them to. All ranks must call this.
    pub fn flood(&self, marks: &mut [u8]) {
        loop {
            self.slab.exchange(marks);
            let (mut front, mut has_grown): (Vec<_>, _) = (Vec::new(), false);
            let bare = (0..self.len()).filter(|&node| marks[node] == 0 && self.has_node(node));
            front.extend(bare.flat_map(|node| self.surroundings(node, 1)).filter(|&node| marks[node] != 0));
            while let Some(node) = front.pop() {
                let beside = self
                    .directions()
                    .filter_map(|(axis, step)| self.across_edge(self.lattice.index(node), axis, step));
                for other in beside
                    .map(|other| self.lattice.number(other))
                    .filter(|other| self.slab.own_nodes().contains(other))
                {
                    if std::mem::replace(&mut marks[other], 1) == 0 {
                        front.push(other);
                        has_grown = true;
                    }
                }
            }
            if !self.ranks().any(has_grown) || !self.ranks().are_several() {
                return;
            }
        }
    }

    /// Whether a node has any volume.
    pub fn has_node(&self, node: usize) -> bool {
        match self.outline() {
            Some(outline) => !matches!(outline.cell(node), Cell::Empty),
            None => {
                self.removed.get(node) != Some(&true)
                    || self.sum_over_parts(self.lattice.index(node), &[], |_| 1.0) > 0.0
            }
        }
    }

    /// Those that have none, in increasing order.
    pub fn nodes_in_holes(&self) -> Vec<usize> {
        (0..self.removed.len()).filter(|&node| !self.has_node(node)).collect()
    }

    /// The nodes that have some, but lie beyond a wall. Their values continue the fields smoothly.
    pub fn nodes_beyond_walls(&self) -> impl Iterator<Item = usize> {
        self.outline()
            .into_iter()
            .flat_map(|outline| &outline.cells)
            .filter(|cell| !cell.holds_node)
            .map(|cell| cell.node)
    }
}
