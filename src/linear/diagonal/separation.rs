//! Splits an operator into one small operator for each axis, if it has that form.
//!
//! The form is `A/M = L_last + sum of s_a L_a`, where each `L` acts along one axis and the strengths `s_a`
//! may vary along the last axis. So layers are allowed across that one.

use std::ops::Range;

use crate::grid::Mesh;
use crate::space::{NodeSet, Operator, Weights};

/// Weights that agree this well count as equal.
pub(super) const ROUND_OFF: f64 = 1e-12;

/// `M` and `A` along one axis.
pub(super) struct AxisOperator {
    /// The nodes that are solved for.
    pub unknowns: Range<usize>,
    pub masses: Vec<f64>,
    /// The weight of the link after each node, which on a ring leads from the last to the first.
    pub links: Vec<f64>,
    /// What the first and the last node lose through the boundary.
    pub transfers: [f64; 2],
    pub is_periodic: bool,
    /// Its strength at each level of the last axis.
    pub strengths: Vec<f64>,
}

impl AxisOperator {
    pub fn link_before(&self, node: usize) -> f64 {
        self.links[node.checked_sub(1).unwrap_or(self.links.len() - 1)]
    }

    pub fn transfer(&self, node: usize) -> f64 {
        match node {
            0 => self.transfers[0],
            _ if node + 1 == self.masses.len() => self.transfers[1],
            _ => 0.0,
        }
    }
}

/// The operator of each axis that the grid has, or why there are none.
pub(super) fn separate(operator: &Operator) -> Result<Vec<AxisOperator>, &'static str> {
    let mesh = &operator.mesh;
    if mesh.has_holes() {
        return Err("the grid has a hole or a curved wall");
    }
    if !has_whole_sides(mesh, &operator.fixed) {
        return Err("values hold only a part of a side");
    }
    if operator.links.iter().any(|links| (0..3).all(|axis| links.offset != Mesh::offset(axis, 1))) {
        return Err("the diffusion tensor couples axes");
    }
    let measures = mesh.lines.each_ref().map(|line| line.measures());
    let cross_section = |axis: usize, index: [usize; 3]| {
        (0..3).filter(|&other| other != axis).map(|other| measures[other][index[other]]).product::<f64>()
    };
    let axes: Vec<AxisOperator> =
        (0..mesh.dimension).map(|axis| along(operator, axis, &measures[axis], &cross_section)).collect();
    let factor = |axis: usize, index: [usize; 3]| {
        cross_section(axis, index) * axes[axis].strengths[index[mesh.dimension - 1]]
    };
    let agree = |a: f64, b: f64| (a - b).abs() <= ROUND_OFF * a.abs();

    let (ranks, is_own) = (mesh.ranks(), |index: &[usize; 3]| mesh.slab.own.contains(&index[mesh.slab.axis]));
    for (axis, own) in axes.iter().enumerate() {
        let fits = |weights: &Weights| {
            mesh.lattice
                .indices()
                .filter(is_own)
                .all(|index| agree(weights.at(index), own.links[index[axis]] * factor(axis, index)))
        };
        if operator
            .along(axis)
            .is_some_and(|weights| matches!(weights, Weights::Nodes(..)) && !ranks.all(fits(weights)))
        {
            return Err("the diffusion coefficient does not separate by axis");
        }
        let ends = [0, own.masses.len() - 1].into_iter().filter(|_| !operator.transfers.is_empty());
        let expected = |index: [usize; 3]| {
            (0..mesh.dimension).map(|axis| axes[axis].transfer(index[axis]) * factor(axis, index)).sum()
        };
        let mut sides = ends
            .flat_map(|end| mesh.lattice.plane(axis, end))
            .filter(|index| is_own(index) && !operator.fixed.contains(*index));
        if !ranks
            .all(sides.all(|index| agree(operator.transfer_of(mesh.lattice.number(index)), expected(index))))
        {
            return Err("a boundary coefficient varies along its side");
        }
    }
    Ok(axes)
}

/// Whether the fixed nodes are those of whole faces of the box.
pub(super) fn has_whole_sides(mesh: &Mesh, fixed: &NodeSet) -> bool {
    if mesh.domain.is_box() {
        return true;
    }
    let shape = mesh.whole().lattice.shape;
    let ends = |index: [usize; 3], axis: usize| {
        let level = if axis == mesh.slab.axis { mesh.slab.whole_level(index[axis]) } else { index[axis] };
        [level == 0, level + 1 == shape[axis]]
    };
    let faces = |index| {
        (0..mesh.dimension)
            .flat_map(|axis| ends(index, axis))
            .fold(0u32, |bits, is_on| 2 * bits + u32::from(is_on))
    };
    let (own, is_fixed) = (
        || mesh.slab.own_nodes().map(|node| mesh.lattice.index(node)),
        |index: &[usize; 3]| fixed.contains(*index),
    );
    let open = mesh
        .ranks()
        .reduce(own().filter(|index| !is_fixed(index)).fold(0, |bits, index| bits | faces(index)), |a, b| {
            a | b
        });
    mesh.ranks().all(own().filter(is_fixed).all(|index| faces(index) & !open != 0))
}

/// Reads an axis's operator off the line through the middle of the grid. Along the last axis, it is that of
/// this rank's part.
fn along(
    operator: &Operator,
    axis: usize,
    masses: &[f64],
    cross_section: &impl Fn(usize, [usize; 3]) -> f64,
) -> AxisOperator {
    let (mesh, len) = (&operator.mesh, masses.len());
    let (slab, last_axis, mut middle) = (&mesh.slab, mesh.slab.axis, mesh.lattice.shape.map(|len| len / 2));
    middle[last_axis] = slab.own.start + slab.own.len() / 2;
    let moved = |axis: usize, level: usize| {
        std::array::from_fn(|other| if other == axis { level } else { middle[other] })
    };
    let link = |index: [usize; 3]| {
        operator.along(axis).map_or(0.0, |weights| weights.at(index)) / cross_section(axis, index)
    };
    let is_fixed = |level: usize| usize::from(operator.fixed.contains(moved(axis, level)));
    let links = (0..len)
        .map(|level| mesh.lines[axis].interval_after(level).map_or(0.0, |_| link(moved(axis, level))));
    let transfers = [0, len - 1]
        .map(|end| operator.transfer_of(mesh.lattice.number(moved(axis, end))) / cross_section(axis, middle));
    let (mut links, mut unknowns): (Vec<f64>, _) =
        (links.chain(transfers).collect(), is_fixed(0)..len - is_fixed(len - 1));
    if axis == last_axis {
        unknowns = unknowns.start.max(slab.own.start)..unknowns.end.min(slab.own.end);
    } else {
        // All ranks must use the very same eigenvectors.
        links = slab.ranks.broadcast(slab.ranks.count / 2, &links);
    }
    let (transfers, reference) = ([links[len], links[len + 1]], links[middle[axis]]);
    links.truncate(len);
    let strength = |level| {
        if axis == last_axis || reference == 0.0 { 1.0 } else { link(moved(last_axis, level)) / reference }
    };
    AxisOperator {
        unknowns,
        masses: masses.to_vec(),
        links,
        transfers,
        is_periodic: mesh.lines[axis].is_periodic(),
        strengths: (0..slab.levels).map(strength).collect(),
    }
}
