//! A step allocates nothing. This has a binary of its own because it counts every allocation of the process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use advecta::ProblemFile;
use advecta::prelude::*;

struct Counting;

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the caller's promises carry over.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises carry over.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations_in_100_steps(simulation: Simulation<'_>) -> Result<usize> {
    let mut run = simulation.step_size(1e-4).threads(2).start()?;
    run.advance_to(0.002)?;
    let before = ALLOCATIONS.load(Ordering::Relaxed);
    run.advance_to(0.012)?;
    Ok(ALLOCATIONS.load(Ordering::Relaxed) - before)
}

#[test]
fn a_step_allocates_nothing() -> Result<()> {
    let text = include_str!("../data/problems/kpz2d.toml");
    let overrides = ["grid.x.intervals=140", "grid.y.intervals=140", "fields.u.source=u_x^2 + sin(x - t)*y"];
    let file = ProblemFile::parse("kpz2d.toml", text, &overrides)?;
    for scheme in [
        Scheme::Predictor,
        Scheme::PredictorCorrector,
        Scheme::FilteredCorrector,
        Scheme::Lie,
        Scheme::Strang,
        Scheme::Sbdf,
        Scheme::Bdf,
    ] {
        assert_eq!(allocations_in_100_steps(file.simulation().scheme(scheme))?, 0, "{scheme}");
    }

    for linear in [advecta::Linear::Cholesky, advecta::Linear::Multigrid] {
        assert_eq!(allocations_in_100_steps(file.simulation().linear_solver(linear))?, 0, "{linear}");
    }

    let everything = [
        "grid.x.intervals=120",
        "grid.y.intervals=120",
        "grid.hole=x > 0.5 and y > 0.5",
        "fields.u.diffusion=if(x < 0.3, 1, 2)*(1 + u/100)",
        "fields.u.velocity=['t', 1]",
        "fields.u.boundary.hole.inflow=1 - u^4",
        "fields.u.boundary.x_min.derivative=t",
    ];
    let file = ProblemFile::parse("kpz2d.toml", text, &everything)?;
    assert_eq!(allocations_in_100_steps(file.simulation())?, 0);

    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|_| 0.0)
        .boundary(Side::All, Boundary::value(|t, [x, y, z]| t * x * y * z));
    let problem = Problem::new(Grid::uniform([0.0..=1.0, 0.0..=1.0, 0.0..=1.0], [40, 30, 12])?, [u], |p| {
        [p.grad[0][2]]
    })?;
    assert_eq!(allocations_in_100_steps(Simulation::new(problem))?, 0);
    Ok(())
}
