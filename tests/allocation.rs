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
    an_adaptive_step_allocates_nothing()
}

/// The first steps may, since a scheme gets its room when it is first used. So may a new Cholesky factor.
fn an_adaptive_step_allocates_nothing() -> Result<()> {
    let plane = ["grid.x.intervals=120", "grid.y.intervals=120"];
    let kpz = include_str!("../data/problems/kpz2d.toml");
    let brusselator = include_str!("../data/problems/stiff-brusselator.toml");
    let in_2d = ["grid.x.intervals=70", "grid.y={ range = [0, 1], intervals = 70 }"];
    let front = [
        "fields.u={ diffusion = 'u', velocity = 1, initial = 'max(0, 1 - 99*(x - 0.3)^2)', boundary.all.inflow = 0 }",
    ];
    let cases: [(&str, &[&str], Scheme, [f64; 2]); 9] = [
        (kpz, &plane, Scheme::Auto, [0.05, 0.5]),
        (kpz, &plane, Scheme::Rk3, [1e-4, 2e-3]),
        (kpz, &plane, Scheme::Bdf, [0.05, 0.5]),
        (kpz, &plane, Scheme::PredictorCorrector, [1e-3, 0.01]),
        (kpz, &plane, Scheme::FilteredCorrector, [1e-3, 0.01]),
        (include_str!("../data/problems/patchy2d.toml"), &plane, Scheme::Auto, [0.1, 1.0]),
        (brusselator, &[], Scheme::Auto, [0.01, 10.0]),
        (brusselator, &in_2d, Scheme::Auto, [0.01, 10.0]),
        (include_str!("../data/problems/paper-2.toml"), &front, Scheme::Bdf, [1e-3, 0.01]),
    ];
    for (number, (text, changes, scheme, [from, to])) in cases.into_iter().enumerate() {
        let file = ProblemFile::parse("case.toml", text, &[changes, &["time={ end = 10 }"]].concat())?;
        let mut run = file.simulation().scheme(scheme).threads(2).start()?;
        run.advance_to(from)?;
        let (before, steps) = (ALLOCATIONS.load(Ordering::Relaxed), run.steps());
        run.advance_to(to)?;
        assert_eq!(ALLOCATIONS.load(Ordering::Relaxed) - before, 0, "case {number}");
        assert!(run.steps() > steps + 30, "case {number} took {} steps", run.steps() - steps);
    }
    Ok(())
}
