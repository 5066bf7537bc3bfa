//! What the differences between neighbouring nodes along one axis say of a field.

use crate::grid::Mesh;

#[derive(Clone, Copy)]
pub(crate) struct Neighbourhood {
    /// The largest change across an interval.
    pub steepest: f64,
    /// The mean second difference as a share of the largest.
    pub spread: f64,
    /// The largest error of linear interpolation.
    pub sag: f64,
}

impl Neighbourhood {
    /// All ranks must call this.
    pub fn along(mesh: &Mesh, axis: usize, field: &[f64]) -> Self {
        let (line, mut largest, mut sums) = (&mesh.lines[axis], [0f64; 3], [0.0; 2]);
        for node in mesh.slab.own_nodes() {
            let index = mesh.lattice.index(node);
            let side = |steps: i8| {
                let other = mesh.across_edge(index, axis, steps).filter(|&other| mesh.is_uncut(other))?;
                Some((
                    field[mesh.lattice.number(other)] - field[node],
                    line.gaps[if steps < 0 { other[axis] } else { index[axis] }],
                ))
            };
            let (Some((back, before)), Some((onward, after))) = (side(-1), side(1)) else { continue };
            let curvature = 2.0 * (back / before + onward / after).abs() / (before + after);
            let own = [
                back.abs().max(onward.abs()),
                (back + onward).abs(),
                curvature * before.max(after).powi(2) / 8.0,
            ];
            (largest, sums) =
                (std::array::from_fn(|at| largest[at].max(own[at])), [sums[0] + own[1], sums[1] + 1.0]);
        }
        let ([steepest, sharpest, sag], [sum, count]) =
            (mesh.ranks().maxima(largest), mesh.ranks().sum(sums));
        Self { steepest, spread: sum / count / sharpest, sag }
    }
}
