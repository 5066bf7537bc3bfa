use proptest::prelude::*;

use super::*;
use crate::grid::{Axis, Mesh};
use crate::noise;
use crate::space::NodeSet;
use crate::testing::seeded;

fn operator(intervals: &[usize], is_fixed: impl Fn(usize) -> bool) -> Arc<Operator> {
    let axes: Vec<_> =
        (1..).zip(intervals).map(|(length, &n)| Axis::uniform(0.0..=f64::from(length), n)).collect();
    let mesh = Arc::new(Mesh::new(&axes).unwrap());
    let fixed = NodeSet::new(&mesh.lattice, (0..mesh.len()).filter(|&node| is_fixed(node)).collect());
    Arc::new(Operator::new(&mesh, 1.0, fixed))
}

fn any_intervals() -> impl Strategy<Value = Vec<usize>> {
    use prop::collection::vec;
    prop_oneof![vec(2..6000usize, 1), vec(2..130usize, 2), vec(2..20usize, 3), vec(2..4usize, 1..=3)]
}

proptest! {
    #![proptest_config(seeded(64))]

    /// The residual comes from the matrix-free operator, which shares no code with the factor.
    #[test]
    fn a_solve_leaves_no_residual(intervals in any_intervals(), seed: u64, share in 0..4, exponent in -9.0..0.0) {
        let is_fixed = |node| noise::uniform(seed, node) < 0.3 * f64::from(share);
        let (operator, c) = (operator(&intervals, is_fixed), 10f64.powf(exponent));
        let rhs: Vec<f64> = (0..operator.mesh.len()).map(|node| noise::uniform(!seed, node)).collect();
        let mut x = rhs.clone();
        Cholesky::new(&operator).unwrap().factor(c).unwrap().solve(&mut x).unwrap();

        for node in (0..x.len()).filter(|&node| is_fixed(node)) {
            prop_assert_eq!(std::mem::take(&mut x[node]), rhs[node]);
        }
        let mut rate = vec![0.0; x.len()];
        operator.rate(&x, &mut rate);
        let norm = 1.0 + c * intervals.iter().map(|&n| 4.0 * (n * n) as f64).sum::<f64>();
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
        let operator = operator(intervals, |_| false);
        let entries = Dissection::new(&operator).unwrap().root.entries() as f64;
        let ratio = footprint::expected_entries(operator.mesh.shape()) / entries;
        assert!((0.9..1.1).contains(&ratio), "{intervals:?}: {ratio}");
    }
}
