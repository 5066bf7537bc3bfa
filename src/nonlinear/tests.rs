use proptest::prelude::*;

use super::*;
use crate::noise::uniform;
use crate::testing::{Algebraic, scalars, seeded};

const GOAL: Goal<'static> = Goal { precision: 1e-8, weights: None, share: 0.01 };

fn solve(residual: impl FnMut(&[f64], &mut [f64]), preconditioner: f64, x: &mut [f64]) -> bool {
    Newton::new(&scalars(x.len())).solve(&mut Algebraic::new(residual, preconditioner), GOAL, x).unwrap()
}

#[test]
fn a_preconditioner_that_shrinks_every_update_hides_nothing() {
    for preconditioner in [1.0, 1e-12, 0.3] {
        let mut x = [1.0, 2.0];
        assert!(solve(
            |x, out| out.copy_from_slice(&[x[0] * x[0] - 2.0, x[0] * x[1] - 2.0]),
            preconditioner,
            &mut x
        ));
        assert!(x.iter().all(|x| (x - std::f64::consts::SQRT_2).abs() < 1e-9), "{x:?}");
    }
}

#[test]
fn small_updates_with_a_large_residual_are_no_convergence() {
    // There is no root, and beside the wall each update is about 1e-10.
    assert!(!solve(|x, out| out[0] = 1.0 + (1e5 * (x[0] - 1.0)).powi(2), 1.0, &mut [1.0 + 1e-4]));
    assert!(!solve(|_, out| out[0] = 1.0, 1.0, &mut [1.0]));
    assert!(!solve(|x, out| out[0] = (x[0] - 2.0).sqrt(), 1.0, &mut [1.0]));
}

#[test]
fn a_residual_at_round_off_is_convergence_however_large() {
    let mut x = [1.0];
    assert!(solve(|x, out| out[0] = 1e20 * (x[0] * x[0] - 2.0), 1.0, &mut x));
    assert!((x[0] - std::f64::consts::SQRT_2).abs() < 1e-12);
}

#[test]
fn damping_finds_a_root_that_whole_updates_leap_over() {
    let arctangent = |x: &[f64], out: &mut [f64]| out[0] = (x[0] - 1.0).atan();
    assert!(!solve(arctangent, 1.0, &mut [30.0]));
    let (mut newton, mut x) = (Newton::new(&scalars(1)), [30.0]);
    assert!(newton.solve_damped(&mut Algebraic::new(arctangent, 1.0), GOAL, 1e-3, &mut x).unwrap());
    assert!((x[0] - 1.0).abs() < 1e-9, "{x:?}");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_monotone_system_is_solved_in_any_units(size in 1..12usize, seed: u64) {
        let unit = |at: usize| 1e3f64.powi(at as i32 % 2);
        let coupling = |x: &[f64], row: usize| {
            let skew = |column: usize| uniform(seed, row * size + column) - uniform(seed, column * size + row);
            (0..size).map(|column| skew(column) * x[column] / unit(column)).sum::<f64>() + 3.0 * x[row] / unit(row) + (x[row] / unit(row)).powi(3) / 9.0
        };
        let root: Vec<f64> = (0..size).map(|at| unit(at) * (1.0 + uniform(seed, 999 + at))).collect();
        let mut x: Vec<f64> = (0..size).map(unit).collect();
        let residual = |x: &[f64], out: &mut [f64]| (0..size).for_each(|row| out[row] = unit(row) * (coupling(x, row) - coupling(&root, row)));
        prop_assert!(solve(residual, 1.0, &mut x));
        prop_assert!(x.iter().zip(&root).all(|(x, root)| (x / root - 1.0).abs() < 1e-9), "{x:?} is not {root:?}");
    }
}
