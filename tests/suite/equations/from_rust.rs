//! Closures state the same equations as formulas.

use std::f64::consts::PI;

use advecta::Solution;
use advecta::prelude::*;

use crate::support::{Folder, STEADY, assert_near, rod, twins, value_at};

#[track_caller]
fn assert_agree([formulas, closures]: &[Solution; 2], tolerance: f64) {
    for name in formulas.field_names() {
        let [a, b] = [formulas, closures].map(|solution| solution.field(name).unwrap());
        assert_near(a.minus(&b).unwrap().norm(Norm::Max), 0.0, tolerance);
    }
}

fn closed(name: &str) -> Field<1> {
    Field::new(name).boundary(Side::All, Boundary::closed())
}

fn cahn_hilliard(stiffness: f64) -> Result<Problem> {
    Problem::with_flux(
        rod(1.0, 400),
        [closed("c").initial(|[x]| 0.1 * (PI * x).cos()), closed("mu").algebraic()],
        move |p| [p.grad[1], [stiffness * p.grad[0][0]]],
        |p| [0.0, p.u[1] - p.u[0].powi(3) + p.u[0]],
    )
}

#[test]
fn a_cross_flux_and_an_algebraic_field() {
    let fields = "fields.c = { equation = 'c_t = laplace(mu)', initial = '0.1*cos(pi*x)', boundary.all.derivative = 0 }
        fields.mu = { equation = 'mu = c^3 - c - 0.04*laplace(c)', boundary.all.derivative = 0 }";
    let solutions = twins(fields, (1.0, 400), cahn_hilliard(0.04), 5.0);
    assert_agree(&solutions, 1e-6);
    assert_near(value_at(&solutions[1], "c", [0.0]), 0.872984, 1e-4);
}

#[test]
fn a_capacity_and_a_stored_quantity() {
    let fields = "fields.u = { equation = 'dt(u + u^3) = u_xx', initial = 'x', boundary.all.inflow = 0 }";
    let u = || closed("u").diffusion(1.0).initial(|[x]| x);
    for u in [u().storage(|_, _, [u]| u + u.powi(3)), u().capacity(|_, _, [u]| 1.0 + 3.0 * u * u)] {
        let solutions = twins(fields, (1.0, 100), Problem::new(rod(1.0, 100), [u], |_| [0.0]), STEADY);
        assert_agree(&solutions, 2e-5);
        // The root of u + u^3 = 3/4.
        assert_near(value_at(&solutions[1], "u", [0.3]), 0.567364, 5e-5);
    }
}

#[test]
fn a_flux_makes_a_shock() {
    let u = Field::new("u").initial(|[x]| f64::from(x < 0.25));
    let u = u
        .boundary(Side::XMin, Boundary::constant(1.0))
        .boundary(Side::XMax, Boundary::derivative(|_, _| 0.0));
    let problem = Problem::with_flux(rod(1.0, 100), [u], |p| [[-0.5 * p.u[0] * p.u[0]]], |_| [0.0]).unwrap();
    let solution = Simulation::new(problem).tolerance(1e-4).run_until(1.0).unwrap();
    assert_near(value_at(&solution, "u", [0.71]), 1.0, 1e-3);
    assert_near(value_at(&solution, "u", [0.79]), 0.0, 1e-3);
}

#[test]
fn an_algebraic_field_follows_a_change_by_hand() {
    let phi = Field::new("phi").algebraic().diffusion(1.0).boundary(Side::All, Boundary::constant(0.0));
    let charge = Field::new("q").diffusion(0.0).initial(|_| 1.0);
    let problem = Problem::new(rod(1.0, 10), [charge, phi], |p| [0.0, p.u[0]]).unwrap();
    let mut run = Simulation::new(problem).start().unwrap();
    assert_near(run.field("phi").unwrap().max(), 0.125, 1e-10);
    run.modify("q", |[_], q| 2.0 * q).unwrap();
    run.step().unwrap();
    assert_near(run.field("phi").unwrap().max(), 0.25, 1e-8);
}

#[test]
fn a_changed_flux_is_not_resumed() {
    let folder = Folder::new();
    let run = |stiffness, end| {
        let file = SnapshotFile::new(folder.path("mixture.h5")).resume(true);
        Simulation::new(cahn_hilliard(stiffness)?).snapshots(file, Every::time(0.1)).run_until(end)
    };
    run(0.04, 0.1).unwrap();
    assert!(run(0.05, 0.2).unwrap_err().to_string().contains("`flux` has changed"));
    assert_eq!(run(0.04, 0.2).unwrap().summary().resumed_at, Some(0.1));
}
