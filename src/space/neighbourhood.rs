//! What the differences between neighbouring nodes along one axis say of a field.

use crate::grid::Mesh;

#[derive(Clone, Copy)]
pub(crate) struct Neighbourhood {
    /// The mean second difference as a share of the largest.
    pub spread: f64,
    /// The largest error of linear interpolation.
    pub sag: f64,
}

/// The same at one node.
pub(crate) struct Bend {
    /// The changes towards the node before and the one after, and the lengths of those intervals.
    pub changes: [f64; 2],
    pub gaps: [f64; 2],
    pub sag: f64,
}

impl Bend {
    #[inline]
    fn new(changes @ [back, onward]: [f64; 2], gaps @ [before, after]: [f64; 2]) -> Self {
        let curvature = 2.0 * (back / before + onward / after).abs() / (before + after);
        Self { changes, gaps, sag: curvature * before.max(after).powi(2) / 8.0 }
    }
}

impl Neighbourhood {
    /// At a node that has a neighbour on each side, and no curved wall near.
    #[inline]
    pub fn at(mesh: &Mesh, axis: usize, field: &[f64], index: [usize; 3]) -> Option<Bend> {
        let (shape, level) = (mesh.lattice.shape, index[axis]);
        // Most nodes need no search for their neighbours.
        if !mesh.has_holes() && mesh.cuts.is_none() && level > 0 && level + 1 < shape[axis] {
            let (node, stride, gaps) = (
                mesh.lattice.number(index),
                [1, shape[0], shape[0] * shape[1]][axis],
                &mesh.lines[axis].gaps,
            );
            return Some(Bend::new(
                [field[node - stride] - field[node], field[node + stride] - field[node]],
                [gaps[level - 1], gaps[level]],
            ));
        }
        let side = |steps: i8| {
            let other = mesh.across_edge(index, axis, steps).filter(|&other| mesh.is_uncut(other))?;
            Some((
                field[mesh.lattice.number(other)] - field[mesh.lattice.number(index)],
                mesh.lines[axis].gaps[if steps < 0 { other[axis] } else { index[axis] }],
            ))
        };
        let ((back, before), (onward, after)) = (side(-1)?, side(1)?);
        Some(Bend::new([back, onward], [before, after]))
    }

    /// All ranks must call this.
    pub fn along(mesh: &Mesh, axis: usize, field: &[f64]) -> Self {
        Self::among(mesh, axis, field, |_| true)
    }

    /// The same for only some nodes.
    pub fn among(mesh: &Mesh, axis: usize, field: &[f64], counts: impl Fn([usize; 3]) -> bool) -> Self {
        let (mut largest, mut sums) = ([0f64; 2], [0.0; 2]);
        let indices =
            mesh.slab.own_nodes().map(|node| mesh.lattice.index(node)).filter(|&index| counts(index));
        for Bend { changes: [back, onward], sag, .. } in
            indices.filter_map(|index| Self::at(mesh, axis, field, index))
        {
            let second = (back + onward).abs();
            (largest, sums) =
                ([largest[0].max(second), largest[1].max(sag)], [sums[0] + second, sums[1] + 1.0]);
        }
        let ([sharpest, sag], [sum, count]) = (mesh.ranks().maxima(largest), mesh.ranks().sum(sums));
        Self { spread: sum / count / sharpest, sag }
    }
}
