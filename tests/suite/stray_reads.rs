//! No closure reads a table beyond its range, or a scalar that it may not read, in silence.

use advecta::prelude::*;
use advecta::{Map, NamedPoint, Outside, Point, Scalar, Solution};

use crate::support::*;

fn insulated() -> Field<1> {
    Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::closed())
}

fn heated(field: Field<1>) -> Result<Problem> {
    Problem::new(rod(1.0, 4), [field], |_| [1.0])
}

fn run(problem: Problem) -> Result<Solution> {
    Simulation::new(problem).run_until(1.0)
}

type Read = std::sync::Arc<dyn Fn(f64) -> f64 + Send + Sync>;
type Finish<'a> = &'a dyn Fn(Problem) -> Result<Problem>;
type Case = fn(Read, Finish<'_>) -> Result<Solution>;

/// Each kind of closure, which reads `k` from 0 to 1. The second argument completes the problem.
#[rustfmt::skip]
const CLOSURES: [(&str, Case); 19] = [
    ("source", |k, with| run(with(Problem::new(rod(1.0, 4), [insulated()], move |p| [k(p.u[0])])?)?)),
    ("source by name", |k, with| run(with(Problem::from_fields(rod(1.0, 4), [insulated().try_source(move |p| Ok(k(p["u"])))])?)?)),
    ("flux", |k, with| run(with(Problem::with_flux(rod(1.0, 4), [insulated()], move |p| [[k(p.t) - 1.0]], |_| [1.0])?)?)),
    ("diffusion", |k, with| run(with(heated(insulated().nonlinear_diffusion(move |_, _, [u]| k(u)))?)?)),
    ("diffusion in space", |k, with| run(with(heated(insulated().diffusion_in_space(move |[x]| k(x)))?)?)),
    ("capacity", |k, with| run(with(heated(insulated().capacity(move |_, _, [u]| k(u)))?)?)),
    ("velocity", |k, with| run(with(heated(insulated().velocity_in_time(move |t, _| [k(t)]))?)?)),
    ("inflow", |k, with| run(with(heated(insulated().boundary(Side::XMax, Boundary::inflow(move |t, _| k(t))))?)?)),
    ("initial", |k, with| run(with(heated(insulated().initial(move |[x]| k(x)))?)?)),
    ("initial with noise", |k, with| run(with(heated(insulated().initial_with_noise(1, move |[x], _| k(x)))?)?)),
    ("exact", |k, with| {
        let solution = run(with(heated(insulated().exact(move |t, _| k(t)))?)?)?;
        solution.error("u")?;
        Ok(solution)
    }),
    ("rate", |k, with| run(with(heated(insulated())?)?.with_ode(&Scalar::new("s"), 0.0, move |t| k(t))?)),
    ("integral", |k, with| run(with(heated(insulated())?.with_integral(&Scalar::new("s"), move |p: &Point<1, 1>| k(p.u[0]))?)?)),
    ("point", |k, with| run(with(heated(insulated())?.with_value_at(&Scalar::new("s"), [0.3], move |p: &Point<1, 1>| k(p.u[0]))?)?)),
    ("named function", |k, with| {
        let u = Field::new("u").equation("u_t = k(u)").initial(|_| 0.0);
        run(with(Problem::builder(rod(1.0, 4), [u]).function("k", move |[u]| k(u)).build()?)?)
    }),
    ("observer", |k, with| Simulation::new(with(heated(insulated())?)?).observe(Every::end(), |state| Ok(_ = k(state.time()))).run_until(1.0)),
    ("stop", |k, with| Simulation::new(with(heated(insulated())?)?).stop_when(|state| Ok(k(state.time()) < 0.0)).run_until(1.0)),
    ("modify", |k, with| {
        let mut run = Simulation::new(with(heated(insulated())?)?).start()?;
        run.modify("u", |[x], _| k(x))?;
        run.finish()
    }),
    ("chosen grid", |k, with| run(with(Problem::new(Grid::chosen([0.0..=1.0])?, [insulated()], move |p| [k(p.u[0])])?)?)),
];

fn ones(end: f64) -> Table {
    Table::new([[0.0, 1.0], [end, 1.0]]).unwrap().outside(Outside::Error)
}

#[test]
fn no_closure_reads_beyond_a_range_in_silence() {
    let mut silent = Vec::new();
    for (closure, case) in CLOSURES {
        let map = Map::new([0.0..=0.5], [2], [1.0; 2]).unwrap().outside(Outside::Error);
        let (table, wide) = (ones(0.5), ones(1.0));
        let of_table = || -> Read {
            let table = table.clone();
            std::sync::Arc::new(move |x| table.at(x))
        };
        for (how, outcome) in [
            ("unnamed", case(of_table(), &Ok)),
            ("named", case(of_table(), &|problem| problem.with_table("k", &table))),
            (
                "named as held",
                case(of_table(), &|problem| problem.with_table("k", &table.clone().outside(Outside::Hold))),
            ),
            ("map", case(std::sync::Arc::new(move |x| map.at([x])), &Ok)),
        ] {
            if !outcome
                .as_ref()
                .is_err_and(|error| error.to_string().contains("beyond its range from 0 to 0.5"))
            {
                silent.push(format!("{closure}, {how}: {:?}", outcome.err()));
            }
        }
        // Trial steps and differences go beyond the end of this one, but no state does.
        case(std::sync::Arc::new(move |x| wide.at(x)), &Ok).expect(closure);
    }
    assert!(silent.is_empty(), "{silent:#?}");
}

#[test]
fn an_excursion_at_the_end_of_a_single_step_is_seen() {
    use Scheme::*;
    for scheme in [Predictor, PredictorCorrector, Lie, Strang, Rk3, Sbdf, Bdf, Sdirk] {
        let k = ones(0.5);
        let problem = Problem::new(rod(1.0, 4), [insulated()], move |p| [k.at(f64::from(p.t == 0.5))]);
        let simulation = Simulation::new(problem.unwrap()).scheme(scheme).step_size(0.125);
        assert_refused(simulation.run_until(1.0), "is read at 1, beyond its range from 0 to 0.5, at t = 0.5");
    }
}

#[track_caller]
fn assert_refused(outcome: Result<Solution>, words: &str) {
    let error = outcome.map(|solution| solution.time()).unwrap_err();
    assert!(error.exit_status() == 2 && error.to_string().contains(words), "{error}");
}

#[test]
fn no_closure_reads_a_scalar_that_has_no_value_for_it() {
    let level = Scalar::new("level");
    assert!(level.now(1.0).is_nan());
    // Once it has served a run, its register holds a number.
    run(heated(insulated()).unwrap().with_ode(&level, 1.0, |_| 0.0).unwrap()).unwrap();
    assert_eq!(level.now(1.0), 1.0);
    for (closure, case) in CLOSURES {
        let read = || -> Read {
            let level = level.clone();
            std::sync::Arc::new(move |x| level.now(x).max(1.0))
        };
        let declared = case(read(), &|problem| problem.with_ode(&level, 1.0, |_| 0.0));
        let forbidden = ["diffusion in space", "initial", "named"];
        if forbidden.iter().any(|kind| closure.starts_with(kind)) {
            assert_refused(declared, "may not read the scalar `level`");
            assert_refused(case(read(), &Ok), "may not read the scalar `level`");
        } else if ["observer", "stop", "modify"].contains(&closure) {
            declared.expect(closure);
            assert_refused(case(read(), &Ok), "may not read the scalar `level`");
        } else {
            declared.expect(closure);
            let words = "reads the scalar `level`, which the problem does not have";
            assert_refused(case(read(), &Ok), words);
            assert_refused(
                case(read(), &|problem| problem.with_ode(&Scalar::new("level"), 1.0, |_| 0.0)),
                words,
            );
        }
    }
}

#[test]
fn a_stray_scalar_is_refused_as_soon_as_it_is_read() {
    let level = Scalar::new("level");
    let [a, b, c, d] = [(); 4].map(|()| level.clone());
    for (field, what) in [
        (insulated().exact(move |t, _| a.now(t)), "the exact solution of `u` reads"),
        (insulated().try_initial(move |_| Ok(1.0 / b.now(0.0))), "the initial value of `u` may not"),
        (
            insulated().boundary(Side::XMin, Boundary::value(move |t, _| c.now(t))),
            "the condition on `x_min` of `u` reads",
        ),
    ] {
        let simulation = Simulation::new(heated(field).unwrap());
        assert!(simulation.plan().unwrap_err().to_string().contains(what));
        assert!(simulation.start().err().unwrap().to_string().contains(what));
    }
    let late = Problem::new(rod(1.0, 4), [insulated()], move |p| [if p.t > 0.5 { d.now(p.t) } else { 0.0 }]);
    assert_refused(run(late.unwrap()), "the source reads the scalar `level`");

    let ball = rod(1.0, 4).geometry(Geometry::Spherical).unwrap();
    let fed = insulated().boundary(Side::XMin, Boundary::inflow(move |t, _| level.now(t)));
    assert!(
        Problem::new(ball, [fed], |_| [0.0]).unwrap_err().to_string().contains("has a condition on `x_min`")
    );
}

#[test]
fn each_closure_by_name_reads_scalars() -> Result<()> {
    let grid = || Grid::uniform([0.0..=1.0, 0.0..=1.0], [6, 5]);
    let [v, total] = ["V", "total"].map(Scalar::new);
    let u = Field::new("u")
        .initial(|[x, _]| 1.0 + x)
        .try_capacity(|p| Ok(1.0 + p["V"]))
        .try_nonlinear_diffusion(|p| Ok(0.1 * p["V"]))
        .try_flux(|p| Ok([0.0, 0.1 * p["V"] * p.grad("u")[1]]))
        .try_source(|p| Ok(p["V"] * p.x[1] - 0.1 * p["total"]))
        .boundary(Side::All, Boundary::try_nonlinear_inflow(|p| Ok(p["V"] - p["u"])));
    let problem = Problem::from_fields(grid()?, [u])?
        .with_ode(&v, 1.0, |_| 2.0)?
        .try_with_integral(&total, |p: &NamedPoint<2>| Ok(p["V"] * p["u"]))?;
    let twin = r#"
        grid = { x = { range = [0, 1], intervals = 6 }, y = { range = [0, 1], intervals = 5 } }
        parameters = { V = "1 + 2*t", total = "V*integral(u)" }
        time.end = 1
        [fields.u]
        equation = "(1 + V)*u_t = div(0.1*V*[u_x, 2*u_y]) + V*y - 0.1*total"
        initial = "1 + x"
        boundary.all.inflow = "V - u"
    "#;
    assert_near(distance(&run(problem)?, &solve(twin, &[]), Norm::Max), 0.0, 5e-5);

    // Clones of one problem get different scalars of one name.
    let base = Problem::from_fields(rod(1.0, 4), [insulated().try_source(|p| Ok(p["V"]))])?;
    let [slow, fast] =
        [1.0, 3.0].map(|value| base.clone().with_ode(&Scalar::new("V"), value, |_| 0.0).unwrap());
    let running = Simulation::new(slow.clone()).start()?;
    assert_refused(run(fast.clone()), "a clone of this problem with other scalars is still running");
    drop(running);
    assert_near(run(fast)?.field("u")?.mean(), 3.0, 1e-9);
    assert_near(run(slow)?.field("u")?.mean(), 1.0, 1e-9);
    assert!(Simulation::new(base.clone()).plan().unwrap_err().to_string().contains("unknown field `V`"));
    let other = Simulation::new(base.with_ode(&Scalar::new("v"), 1.0, |_| 0.0)?).plan();
    assert!(other.unwrap_err().to_string().contains("unknown field or scalar `V`; did you mean `v`?"));
    Ok(())
}

#[test]
fn a_closure_that_is_shown_a_state_reads_its_scalars() -> Result<()> {
    let clock = Scalar::new("clock");
    let (exact, stop) = (clock.clone(), clock.clone());
    let problem = heated(insulated().exact(move |t, _| exact.now(t)))?.with_ode(&clock, 0.0, |_| 1.0)?;
    let solution = Simulation::new(problem)
        .observe(Every::steps(1), |state| {
            assert_near(clock.now(state.time()), state.time(), 1e-12);
            Ok(())
        })
        .stop_when(move |state| Ok(stop.now(state.time()) > 0.7))
        .run_until(1.0)?;
    assert_near(solution.time(), 0.7, 1e-9);
    assert_near(solution.error("u")?.unwrap().norm(Norm::Max), 0.0, 1e-9);
    Ok(())
}
