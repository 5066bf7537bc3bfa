//! Solves partial differential equations on structured grids in one, two and three dimensions.
//!
//! Describe a [`Grid`], one or more [`Field`]s and their source as a [`Problem`], and run a [`Simulation`] of it:
//!
//! ```
//! use advecta::prelude::*;
//!
//! fn main() -> Result<()> {
//!     let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0], [64, 64])?;
//!     let u = Field::new("u")
//!         .diffusion(1.0)
//!         .initial(|[x, y]| x * y)
//!         .boundary(Side::All, Boundary::value(|t, [x, y]| x * y * t.cos()));
//!     let problem = Problem::new(grid, [u], |p| [p.u[0] * p.grad[0][0].powi(2)])?;
//!
//!     let solution = Simulation::new(problem).run_until(0.5)?;
//!     println!("{}", solution.field("u")?.at([0.5, 0.5])?);
//!     Ok(())
//! }
//! ```
//!
//! With [`Problem::from_fields`], a field has its [equation as text](Field::equation), or closures that reach the fields by name and may fail.
//! [`Simulation::snapshots`] writes HDF5, [`Simulation::start`] lets you step by hand, and
//! [`ProblemFile`] reads a problem from TOML. Inside [`launch`], a program runs under MPI. The library logs through the `log` crate.

#![warn(missing_docs)]

mod archive;
mod compute;
mod control;
mod data;
mod error;
mod formula;
mod grid;
mod input;
mod interrupt;
mod linear;
mod linearisation;
mod memory;
mod noise;
mod nonlinear;
mod ode;
mod output;
mod pencils;
mod problem;
mod ranks;
mod reads;
mod scheme;
mod signals;
mod simulation;
mod space;
mod stopwatch;
mod system;
mod terms;
#[cfg(test)]
mod testing;
mod text;

#[doc(hidden)]
pub mod benchmark_hooks;

pub use data::{Column, DataFile, Interpolation, Map, Outside, RandomField, Table};
pub use error::{BlowUp, ClosureError, ClosureFailure, Error, Location, Result};
pub use grid::{Axis, Geometry, Grid, Side};
pub use input::{ProblemBuilder, ProblemFile};
pub use interrupt::prepare;
pub use linear::{Factorization, Linear, LinearSolver, SparseMatrix};
/// The version of `ndarray` whose views fields and results give.
pub use ndarray;
#[cfg(feature = "plot")]
pub use output::plot;
pub use output::{ResultFile, SnapshotFile, Status};
pub use problem::{Advection, Boundary, Diffusivity, Field, FieldKey, NamedPoint, Point, Problem, Scalar};
pub use ranks::{is_first_rank, launch, rank_count};
pub use scheme::Scheme;
pub use simulation::{Every, Plan, Run, Simulation, Solution, State, Stop, Summary};
pub use space::{FieldData, Norm};
pub use system::{Stepper, System};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct RustPage;

/// What most programs need.
pub mod prelude {
    pub use crate::{
        Axis, Boundary, DataFile, Every, Field, Geometry, Grid, Norm, Problem, Result, Scheme, Side,
        Simulation, SnapshotFile, Table,
    };
}
