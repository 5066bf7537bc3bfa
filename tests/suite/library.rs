//! The Rust API.

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{Factorization, Linear, LinearSolver, SparseMatrix, Stepper, System};

use crate::support::*;

fn sine() -> Field<1> {
    Field::new("u").diffusion(1.0).initial(|[x]| (PI * x).sin()).boundary(Side::All, Boundary::constant(0.0))
}

fn rod<'a>(field: Field<1>) -> Result<Simulation<'a>> {
    Ok(Simulation::new(Problem::new(Grid::uniform([0.0..=1.0], [20])?, [field], |p| [-0.5 * p.u[0]])?)
        .step_size(0.01))
}

#[test]
fn closures_and_formulas_give_the_same_system() -> Result<()> {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 400 }, y = { range = [1, 3], intervals = 9 } }
        fields.u = { diffusion = 1, source = "x*v_y - t*u", initial = "x*y", boundary.all.value = "x*y + t" }
        fields.v = { diffusion = 0.5, source = "u_x*v + y", initial = "y", boundary.all.value = "y" }
        time = { end = 0.01, step = 1e-3 }
    "#;
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|[x, y]| x * y)
        .boundary(Side::All, Boundary::value(|t, [x, y]| x * y + t));
    let v = Field::new("v")
        .diffusion(0.5)
        .initial(|[_, y]| y)
        .boundary(Side::All, Boundary::value(|_, [_, y]| y));
    let problem = Problem::new(Grid::uniform([0.0..=1.0, 1.0..=3.0], [400, 9])?, [u, v], |p| {
        [p.x[0] * p.grad[1][1] - p.t * p.u[0], p.grad[0][0] * p.u[1] + p.x[1]]
    })?;
    let (from_closures, from_file) =
        (Simulation::new(problem).step_size(1e-3).run_until(0.01)?, solve(text, &[]));
    for name in ["u", "v"] {
        assert_eq!(from_closures.field(name)?.values(), from_file.field(name)?.values());
    }
    Ok(())
}

#[test]
fn the_number_of_threads_changes_no_bit() -> Result<()> {
    let overrides = ["grid.x.intervals=200", "grid.y.intervals=150", "time.step=5e-4"];
    let file = advecta::ProblemFile::read(shipped("kpz2d"), &overrides)?;
    for linear in [Linear::Cholesky, Linear::Diagonal, Linear::Multigrid] {
        let run = |threads| file.simulation().linear_solver(linear).threads(threads).run_until(0.005);
        let serial = run(1)?;
        for threads in [2, 5] {
            assert_eq!(distance(&run(threads)?, &serial, Norm::Max), 0.0);
        }
    }
    Ok(())
}

#[test]
fn each_observer_keeps_its_own_schedule() -> Result<()> {
    let (mut times, mut steps) = (Vec::new(), Vec::new());
    let simulation =
        rod(sine())?.linear_solver(Linear::Cholesky).start_time(1.0).observe(Every::time(0.04), |state| {
            times.push(state.time());
            Ok(())
        });
    let simulation = simulation.observe(Every::steps(5), |state| {
        steps.push(state.steps());
        Ok(())
    });
    assert_eq!(simulation.run_until(1.1)?.summary().factorizations, 1);
    assert_eq!((times, steps), (vec![1.0, 1.04, 1.08, 1.1], vec![0, 5, 10]));
    Ok(())
}

#[test]
fn a_run_can_be_stepped_and_changed_by_hand() -> Result<()> {
    let mut run = rod(sine())?.start()?;
    (0..4).try_for_each(|_| run.step())?;
    assert_near(run.time(), 0.04, 1e-15);
    run.modify("u", |[_], u| 3.0 * u)?;
    run.values_mut("u")?[0] = 7.0;
    run.advance_to(0.1)?;
    // The problem is linear, and the boundary data overrule the 7.
    assert_near(run.field("u")?.at([0.5])?, 3.0 * value_at(&solve(HEAT, &[]), "u", [0.5]), 1e-13);

    run.values_mut("u")?[5] = f64::NAN;
    assert!(run.step().unwrap_err().to_string().contains("NaN at x = 0.25"));
    Ok(())
}

#[test]
fn misuse_is_an_error_that_names_the_cause() -> Result<()> {
    let solution = rod(sine())?.run_until(0.1)?;
    let errors = [
        (solution.field("U").err(), "did you mean `u`?"),
        (solution.field("u")?.at([1.5]).err(), "x = 1.5 lies outside"),
        (solution.field("u")?.at([f64::NAN]).err(), "lies outside"),
        (solution.field("u")?.at([0.5, 0.5]).err(), "not on a 1D grid"),
        (rod(Field::new("u").diffusion(1.0).initial(|_| 0.0)).err(), "on `x_min` or `x_max`"),
        (rod(Field::new("u").initial(|_| 0.0)).err(), "no diffusion"),
        (rod(Field::new("a/b")).err(), "cannot be called"),
        (rod(sine())?.step_size(f64::NAN).run_until(1.0).err(), "positive"),
        (rod(sine())?.run_until(f64::INFINITY).err(), "finite"),
        (rod(sine())?.observe(Every::time(-1.0), |_| Ok(())).run_until(1.0).err(), "positive"),
        (rod(sine())?.observe(Every::steps(0), |_| Ok(())).run_until(1.0).err(), "every 0 steps"),
        (Grid::uniform([0.0..=1.0], [usize::MAX]).err(), "not enough memory"),
    ];
    for (error, words) in errors {
        assert!(error.as_ref().is_some_and(|error| error.to_string().contains(words)), "{words}: {error:?}");
    }
    Ok(())
}

/// Crank-Nicolson for the diffusion alone.
struct Trapezoid;

impl Stepper for Trapezoid {
    fn name(&self) -> &str {
        "trapezoid"
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        assert!(system.source(t, &u[1..], next).is_err());
        system.diffusion(t, u, next)?;
        next.iter_mut().zip(u).for_each(|(next, u)| *next = u + dt / 2.0 * *next);
        system.solve(t + dt, dt / 2.0, next)
    }
}

struct GaussSeidel;
struct Sweeps(SparseMatrix);

impl LinearSolver for GaussSeidel {
    fn name(&self) -> &str {
        "gauss-seidel"
    }

    fn factor(&self, matrix: SparseMatrix) -> Result<Box<dyn Factorization>> {
        Ok(Box::new(Sweeps(matrix)))
    }
}

impl Factorization for Sweeps {
    fn solve(&mut self, x: &mut [f64]) -> Result<()> {
        let rhs = x.to_vec();
        for row in (0..200).flat_map(|_| 0..self.0.size()) {
            let diagonal: f64 = self.0.row(row).filter(|entry| entry.0 == row).map(|entry| entry.1).sum();
            x[row] +=
                (rhs[row] - self.0.row(row).map(|(column, value)| value * x[column]).sum::<f64>()) / diagonal;
        }
        Ok(())
    }
}

#[test]
fn a_scheme_and_a_linear_solver_can_be_plugged_in() -> Result<()> {
    let solution = rod(sine())?.custom_scheme(Trapezoid).custom_linear_solver(GaussSeidel).run_until(0.1)?;
    assert_eq!(
        (&*solution.summary().scheme, &*solution.summary().linear_solver),
        ("trapezoid", "gauss-seidel")
    );
    // The sine is an eigenvector of the discrete Laplacian.
    let half_decay = 0.005 * (40.0 * (PI / 40.0).sin()).powi(2);
    assert_near(solution.field("u")?.max(), ((1.0 - half_decay) / (1.0 + half_decay)).powi(10), 1e-13);
    Ok(())
}

#[test]
fn the_smallest_grid_solves() {
    // One unknown, which decays at the rate 2/h^2 + 0.5.
    let solution = solve(HEAT, &["grid.x.intervals=2", "time.step=1e-4"]);
    assert_near(value_at(&solution, "u", [0.5]), (-0.85f64).exp(), 1e-7);
}
