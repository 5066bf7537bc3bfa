use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::grid::{Axis, Mesh};
use crate::noise;
use crate::space::{Links, NodeSet, Weights};
use crate::testing::seeded;

/// An operator with the stencil of a full tensor if `couples_axes`. Its weights are noise, so no two panels are equal.
fn operator(
    intervals: &[usize],
    periodic: u8,
    couples_axes: bool,
    is_fixed: impl Fn(usize) -> bool,
) -> Operator {
    let axis = |(at, &n): (usize, &usize)| match Axis::uniform(0.0..=1.0, n) {
        axis if periodic >> at & 1 == 1 && n > 2 => axis.periodic(),
        axis => axis,
    };
    let mesh = Arc::new(Mesh::new(&intervals.iter().enumerate().map(axis).collect::<Vec<_>>()).unwrap());
    let diagonals = [[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]]
        .into_iter()
        .filter(|_| couples_axes);
    let offsets = (0..3).map(|axis| Mesh::offset(axis, 1)).chain(diagonals);
    let links = (0..)
        .zip(offsets)
        .filter(|(_, offset)| offset[mesh.dimension..].iter().all(|&step| step == 0))
        .map(|(seed, offset)| {
            let weights =
                (0..mesh.len()).map(|node| noise::uniform(seed, node) / mesh.len() as f64).collect();
            Links { offset, weights: Weights::Nodes(mesh.lattice, weights) }
        });
    let (links, mass) = (links.collect(), Arc::new(Weights::volumes(&mesh)));
    let fixed =
        Arc::new(NodeSet::new(&mesh.lattice, (0..mesh.len()).filter(|&node| is_fixed(node)).collect()));
    Operator { mesh, mass, links, transfers: Vec::new(), fixed, stiffness: None }
}

fn any_intervals() -> impl Strategy<Value = Vec<usize>> {
    use prop::collection::vec;
    prop_oneof![vec(2..6000usize, 1), vec(2..130usize, 2), vec(2..20usize, 3), vec(2..4usize, 1..=3)]
}

proptest! {
    #![proptest_config(seeded(64))]

    /// The residual comes from the matrix-free operator, which shares no code with the factor.
    #[test]
    fn a_solve_leaves_no_residual(
        intervals in any_intervals(), periodic: u8, couples_axes: bool, seed: u64, share in 0..4, exponent in -4.0..6.0,
    ) {
        let is_fixed = |node| noise::uniform(seed, node) < 0.3 * f64::from(share);
        let (operator, c) = (operator(&intervals, periodic, couples_axes, is_fixed), 10f64.powf(exponent));
        let rhs: Vec<f64> = (0..operator.mesh.len()).map(|node| noise::uniform(!seed, node)).collect();
        let mut x = rhs.clone();
        Cholesky::new(&operator).unwrap().factor(&operator, c).unwrap().solve(&mut x).unwrap();

        for node in (0..x.len()).filter(|&node| is_fixed(node)) {
            prop_assert_eq!(std::mem::take(&mut x[node]), rhs[node]);
        }
        let mut rate = vec![0.0; x.len()];
        operator.rate(&x, &mut rate);
        let norm = 1.0 + 40.0 * c;
        for node in (0..x.len()).filter(|&node| !is_fixed(node)) {
            prop_assert!((x[node] - c * rate[node] - rhs[node]).abs() < 1e-14 * norm);
        }
    }
}

#[test]
fn the_size_of_a_factor_is_foreseen() {
    for intervals in [
        &[100_000][..],
        &[100, 100],
        &[512, 512],
        &[3000, 30],
        &[20, 20, 20],
        &[50, 50, 50],
        &[200, 20, 20],
        &[100, 100, 6],
    ] {
        for (periodic, couples_axes, margin) in [(0, false, 0.1), (7, false, 0.35), (0, true, 0.35)] {
            let operator = operator(intervals, periodic, couples_axes, |_| false);
            let entries = Dissection::new(&operator).unwrap().root.entries() as f64;
            let ratio = footprint::expected_entries(&operator.mesh, couples_axes) / entries;
            assert!((ratio - 1.0).abs() < margin, "{intervals:?}, {periodic}, {couples_axes}: {ratio}");
        }
    }
}
