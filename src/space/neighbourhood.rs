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

impl Neighbourhood {
    /// At a node that has a neighbour on each side, and no curved wall near.
    pub fn at(mesh: &Mesh, axis: usize, field: &[f64], index: [usize; 3]) -> Option<Bend> {
        let side = |steps: i8| {
            let other = mesh.across_edge(index, axis, steps).filter(|&other| mesh.is_uncut(other))?;
            Some((
                field[mesh.lattice.number(other)] - field[mesh.lattice.number(index)],
                mesh.lines[axis].gaps[if steps < 0 { other[axis] } else { index[axis] }],
            ))
        };
        let ((back, before), (onward, after)) = (side(-1)?, side(1)?);
        let curvature = 2.0 * (back / before + onward / after).abs() / (before + after);
        Some(Bend {
            changes: [back, onward],
            gaps: [before, after],
            sag: curvature * before.max(after).powi(2) / 8.0,
        })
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
