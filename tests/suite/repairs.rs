//! Rescaling to conserve and clipping of signs have bounds, and a run says when it is past them.

use advecta::prelude::*;
use advecta::{Factorization, LinearSolver, ProblemFile, SparseMatrix};

use crate::support::*;

/// Takes the matrix for its diagonal.
struct Sloppy;
struct Diagonal(Vec<f64>);

impl LinearSolver for Sloppy {
    fn name(&self) -> &str {
        "sloppy"
    }

    fn factor(&self, matrix: SparseMatrix) -> Result<Box<dyn Factorization>> {
        let diagonal = |row| matrix.row(row).find(|entry| entry.0 == row).unwrap().1;
        Ok(Box::new(Diagonal((0..matrix.size()).map(diagonal).collect())))
    }
}

impl Factorization for Diagonal {
    fn solve(&mut self, values: &mut [f64]) -> Result<()> {
        values.iter_mut().zip(&self.0).for_each(|(value, entry)| *value /= entry);
        Ok(())
    }
}

#[test]
fn rescaling_does_not_cover_up_a_bad_solver() -> Result<()> {
    let file = ProblemFile::parse("heat", HEAT, &["fields.u.boundary={ all.inflow = 0 }"])?;
    let warnings = file.simulation().custom_linear_solver(Sloppy).run_until(0.1)?.summary().warnings.clone();
    assert!(warnings.len() == 1 && warnings[0].contains("changed the integral of `u`"), "{warnings:?}");
    for solver in ["cholesky", "diagonal", "multigrid"] {
        let long = [
            "fields.u.boundary={ all.inflow = 0 }",
            "time={ end = 1e11 }",
            "parameters.rate=0",
            &format!("solver.linear={solver}"),
        ];
        let solution = solve(HEAT, &long);
        assert!(solution.summary().warnings.is_empty(), "{solver}: {:?}", solution.summary());
    }
    Ok(())
}

#[test]
fn a_dip_that_is_too_deep_to_clip_is_warned_of() {
    let spike = [
        "fields.u={ diffusion = '1 + u^2', initial = 'abs(x - 0.5) < 0.01', boundary.all.value = 0 }",
        "time={ end = 0.05, step = 0.05, scheme = 'predictor' }",
    ];
    let solution = solve(HEAT, &spike);
    let warnings = &solution.summary().warnings;
    assert!(
        solution.field("u").unwrap().min() < -1e-3 && warnings[0].contains("`u` fell to -"),
        "{warnings:?}"
    );
    let solution = solve(HEAT, &[spike[0], "time={ end = 0.05 }"]);
    assert!(solution.field("u").unwrap().min() >= 0.0 && solution.summary().warnings.is_empty());
}

#[test]
fn a_field_that_its_data_make_negative_is_left_alone() {
    let carried = "fields.u={ diffusion = 0.01, velocity = 1, initial = 0, boundary.all.value = 0 }";
    for data in [
        "fields.u.boundary.x_min.value=sin(9*t)",
        "fields.u.source=9*(0.3 - t)*x",
        "fields.u.boundary.x_min.inflow=0.3 - t",
    ] {
        let solution = solve(HEAT, &[carried, data, "time={ end = 0.7 }"]);
        assert!(
            solution.field("u").unwrap().min() < -0.1 && solution.summary().warnings.is_empty(),
            "{data}"
        );
    }
}
