//! For each kind of term and condition: the tangent against differences, the transpose against the tangent, and the matrix against both.

use proptest::prelude::*;

use crate::linear::{SolverChoice, Wish};
use crate::linearisation::{Form, Matrices};
use crate::noise::uniform;
use crate::ode::Implicit;
use crate::prelude::*;
use crate::system::Discretisation;
use crate::system::stage::Shift;
use crate::testing::seeded;
use crate::{Linear, ProblemFile};

/// The equations of a stage, and the initial state.
fn stage_of(problem: &Problem) -> Result<(Discretisation, Vec<f64>)> {
    const T: f64 = 0.3;
    let choice = SolverChoice {
        wish: Wish::BuiltIn(Linear::Auto),
        has_fixed_step: false,
        interrupt: Default::default(),
    };
    let mut u = problem.state_layout().zeros();
    let mut ode = Discretisation::new(problem, &choice, T, &mut u)?;
    let dae = &mut ode.stages.dae;
    dae.set_shift(&ode.terms, Shift::of_step(T, 0.7, Implicit::Full));
    (dae.origin, dae.stored) = (u.iter().map(|u| 0.9 * u).collect(), vec![0.0; u.len()]);
    Ok((ode, u))
}

/// Holds the three against each other for that stage, in random directions.
fn check(problem: &Problem, seed: u64, tolerance: f64) -> std::result::Result<(), String> {
    const STEP: f64 = 1e-7;
    let layout = problem.state_layout();
    let (Discretisation { mut terms, mut stages, .. }, u) =
        stage_of(problem).map_err(|error| error.to_string())?;
    let (shift, dae, mut sizes) = (stages.dae.shift, &mut stages.dae, vec![0.0; layout.components()]);
    layout.magnitudes(&u, &mut sizes);
    let random = |seed: u64, size: &dyn Fn(usize) -> f64| {
        let mut v = layout.zeros();
        for component in 0..layout.components() {
            layout.range(component).for_each(|at| v[at] = size(component) * (uniform(seed, at) - 0.5));
        }
        v
    };
    let mut v = random(seed, &|component| sizes[component]);
    dae.linearisation.clear_known(&mut v);
    let [ahead, behind, here] = [STEP, -STEP, 0.0].map(|step| {
        let (mut moved, mut residual) =
            (u.iter().zip(&v).map(|(u, v)| u + step * v).collect::<Vec<_>>(), layout.zeros());
        dae.residual(&mut terms, &mut moved, &mut residual).unwrap();
        residual
    });
    dae.linearise(&mut terms, &u, &sizes, true);
    let (of, [mut tangent, mut transposed]) = (&mut dae.linearisation, [(); 2].map(|()| layout.zeros()));
    of.apply(shift.mix(), &v, &mut tangent);
    let require = |what: &str, found: &[f64], wanted: &[f64], tolerance: f64| {
        let errors: Vec<f64> = found.iter().zip(wanted).map(|(found, wanted)| found - wanted).collect();
        let error = layout.max_norm(&errors, |component| {
            layout.magnitude(wanted, component).max(f64::MIN_POSITIVE).recip()
        });
        if error < tolerance { Ok(()) } else { Err(format!("{what} is off by {error:e}")) }
    };
    // Where the step crosses a kink of a limiter, only the difference to one side is right.
    let difference = |at: usize| {
        let both = [ahead[at] - here[at], here[at] - behind[at]].map(|change| change / STEP);
        tangent[at].clamp(both[0].min(both[1]), both[0].max(both[1]))
    };
    let differences: Vec<f64> = (0..tangent.len()).map(difference).collect();
    require("the tangent", &tangent, &differences, tolerance)?;

    let mut w = random(seed + 1, &|component| layout.magnitude(&tangent, component).max(1.0).recip());
    of.clear_known(&mut w);
    of.transpose(shift.mix(), &w, &mut transposed);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (forward, backward) = (dot(&w, &tangent), dot(&transposed, &v));
    if !(..1e-9).contains(&(forward - backward).abs()) {
        return Err(format!("the transpose gives {backward} for {forward}"));
    }

    let (mut matrices, [mut product, mut transposed_product]) =
        (Matrices::default(), [(); 2].map(|()| layout.zeros()));
    of.assemble(Form::Exact, layout.components(), &mut matrices);
    for (&entry, (row, column)) in &matrices.matrix(shift.mix()) {
        product[row as usize] += entry * v[column as usize];
        transposed_product[column as usize] += entry * w[row as usize];
    }
    require("the matrix", &product, &tangent, 1e-9)?;
    require("the transposed matrix", &transposed_product, &transposed, 1e-9)
}

fn check_text(text: &str, seed: u64) -> std::result::Result<(), TestCaseError> {
    let file = ProblemFile::parse("case", text, &[]).map_err(|error| error.to_string());
    file.and_then(|file| check(&file.problem(), seed, 1e-5))
        .map_err(|complaint| TestCaseError::fail(format!("{complaint} for\n{text}")))
}

/// One to three axes of these `kinds`. A grid of degree 1 with several may have a curved hole.
fn any_grid(kinds: &'static [&'static str]) -> impl Strategy<Value = (usize, String)> {
    (prop::collection::vec((5..9usize, prop::sample::select(kinds)), 1..=3), any::<bool>()).prop_map(
        |(axes, has_hole)| {
            let line = |(name, (n, kind)): (&str, &(usize, &str))| {
                format!("grid.{name} = {{ range = [0, 1], {} }}\n", kind.replace('N', &n.to_string()))
            };
            let mut text: String = ["x", "y", "z"].into_iter().zip(&axes).map(line).collect();
            if has_hole && axes.len() > 1 && axes.iter().all(|axis| DEGREE_1.contains(&axis.1)) {
                text += "grid.hole = 'hypot(x - 0.48, y - 0.53) < 0.23'\n";
            }
            (axes.len(), text + "time.end = 1\n")
        },
    )
}

const DEGREE_1: [&str; 3] = ["intervals = N", "intervals = N, tanh = 1", "intervals = N, periodic = true"];
const ANY_ORDER: [&str; 6] = [
    DEGREE_1[0],
    DEGREE_1[1],
    DEGREE_1[2],
    DEGREE_1[0],
    "intervals = 2, degree = 3",
    "intervals = 8, degree = 'fourier', periodic = true",
];

const SOURCES: [&str; 8] = [
    "sin(u)*cos(v) + tan(u/3) - exp(u*v) + log(u) + log10(v)*sqrt(u + v)",
    "asin(u/3) + acos(v/4) + atan(u*v) + atan2(u, v - 3)",
    "sinh(u) - cosh(v) + tanh(u - v) + erf(u) + erfc(v)*t",
    "u^v + 2^u + v^0.3 + u^-2.5 - x/v",
    "abs(u - 1.4) + min(u, v) + max(u*v, 2) + if(u > 1.4, u^2, v) + floor(3*x)*u + sign(v)",
    "u*u_x^2 - v_x/u",
    "1/(1 + exp(900*u)) + sqrt(0*u) - u",
    "t",
];

const SIDES: [&str; 6] = [
    "value = 1.5",
    "inflow = 'v^2 - 3*u'",
    "inflow = 'u*v - u^4'",
    "inflow = 'u^2'",
    "derivative = 'x + t'",
    "robin = { a = 2, b = 1, g = 'x' }",
];

const EQUATIONS: [&str; 8] = [
    "u_t = div(u*grad(v) + grad(u))",
    "(1 + u*v + x)*u_t + v_t = laplace(u) - u^3",
    "dt(u^3 + u*v) = div((1 + v^2)*grad(u))",
    "u_t + dx(u^2/2 + u*v) = 0.01*laplace(u)",
    "u_t = div(sqrt(1 + u_x^2)*grad(u))",
    "u_t = laplace(u) + v*dx(u*v_x) + u*v_xx",
    "0 = laplace(u) - u*v + dx(v^2)",
    "u_t = div(if(x < 0.43, 1, 9)*(u*grad(v) + grad(u)))",
];

const SCALARS: [&str; 4] = [
    "scalars.s = { equation = 's_t = mean(u*v) - s^2', initial = 1.2 }",
    "scalars.s.equation = 's = integral(u^2 + u_x)'",
    "scalars.s = { equation = 's^3 + s = mean(u)', initial = 0.8 }",
    "scalars.s.equation = 's = mean(v)^2'",
];

/// The two fields, of which `v` flows.
fn fields(of_u: &str, side: &str, of_v: &str, seed: u64) -> String {
    format!(
        "fields.u = {{ {of_u}, initial = '1 + random({})', boundary.all = {{ {side} }} }}
        fields.v = {{ {of_v}, initial = '1.5 + sin(5*x)/3 + random(2)/99', boundary.all.derivative = 0 }}\n",
        seed % 1000
    )
}

fn list(len: usize, item: impl Fn(usize) -> String) -> String {
    format!("[{}]", (0..len).map(item).collect::<Vec<_>>().join(", "))
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn of_diffusion_flows_sources_and_sides(
        (axes, grid) in any_grid(&ANY_ORDER),
        source in prop::sample::select(&SOURCES[..]),
        diffusion in prop::sample::select(vec!["0", "1 + x", "u^2*v", "if(x < 0.43, u, 9*v) + t"]),
        side in prop::sample::select(&SIDES[..]),
        advection in prop::sample::select(vec!["limited", "central"]),
        (couples_axes, seed) in any::<(bool, u32)>(),
    ) {
        let entry = |a: usize, b: usize| format!("'{}*({diffusion})'", if a == b { 0.1 } else { 0.03 });
        let tensor = if couples_axes { list(axes, |a| list(axes, |b| entry(a, b))) } else { entry(0, 0) };
        let velocity = list(axes, |axis| ["'t - x'", "1", "-2"][axis].to_owned());
        let of_v = format!("diffusion = 0, velocity = {velocity}, advection = '{advection}'");
        check_text(&(grid + &fields(&format!("diffusion = {tensor}, source = '{source}'"), side, &of_v, seed.into())), seed.into())?;
    }

    #[test]
    fn of_general_fluxes_storages_and_nested_derivatives(
        (_, grid) in any_grid(&ANY_ORDER),
        equation in prop::sample::select(&EQUATIONS[..]),
        side in prop::sample::select(&SIDES[..]),
        seed: u32,
    ) {
        prop_assume!(!(equation.contains("v_xx") && side.starts_with("inflow")));
        check_text(&(grid + &fields(&format!("equation = '{equation}'"), side, "equation = 'v_t = laplace(v) + dx(u*v)/9'", seed.into())), seed.into())?;
    }

    #[test]
    fn of_the_flow_of_a_stream_function(
        (axes, grid) in any_grid(&ANY_ORDER),
        side in prop::sample::select(&SIDES[..]),
        seed: u32,
    ) {
        let flow = list(axes, |axis| ["v_y", "-v_x", "v_x"][axis].to_owned());
        let equation = format!("equation = 'u_t + div({}*u) = laplace(u)'", if axes == 1 { "[v_x]" } else { &flow });
        check_text(&(grid + &fields(&equation, side, "equation = 'v_t = laplace(v)'", seed.into())), seed.into())?;
    }

    #[test]
    fn of_scalars(
        (_, grid) in any_grid(&ANY_ORDER),
        scalar in prop::sample::select(&SCALARS[..]),
        equation in prop::sample::select(vec!["u_t = s*laplace(u) + s^2*u", "s*u_t + dx(s*u^2) = laplace(u)", "u_t + s*dx(u) = laplace(u)"]),
        side in prop::sample::select(vec!["value = 's + x'", "inflow = 's^2 - s*u'", "derivative = 's'"]),
        seed: u32,
    ) {
        let fields = fields(&format!("equation = '{equation}'"), side, "equation = 'v_t = laplace(v) - s*v'", seed.into());
        check_text(&(grid + &fields + scalar), seed.into())?;
    }
}

#[test]
fn closures_are_differenced_in_any_units() -> Result<()> {
    for length in [1e-6, 1.0, 1e5] {
        let u = Field::new("u")
            .nonlinear_diffusion(move |_, _, [u, v]| length * length * u * v * 1e-9)
            .initial_with_noise(1, |_, noise| 1.0 + noise)
            .boundary(
                Side::All,
                Boundary::nonlinear_inflow(move |_, _, [u, _]: [f64; 2]| -length * u.powi(4)),
            );
        let v = Field::new("v").diffusion(0.0).initial(|_| 1e9);
        let grid = Grid::uniform([0.0..=length, 0.0..=length], [6, 5])?;
        let problem = Problem::new(grid, [u, v], move |p| [(length * p.grad[0][1]).powi(2), p.u[0].sin()])?;
        assert_eq!(check(&problem, 7, 1e-5), Ok(()), "{length}");
    }
    Ok(())
}

/// Against the difference of two problems into which the parameter is folded.
#[test]
fn the_derivative_by_a_parameter_is_right_wherever_that_stands() -> Result<()> {
    const STEP: f64 = 1e-6;
    let places = [
        ("u_t = div(k*(1 + x)*grad(u))", "value = 1"),
        ("u_t = laplace(u) + sin(k*u) - k^2*u_x", "derivative = 0"),
        ("u_t + div([k, -k^2]*u) = laplace(u)", "value = 1"),
        ("dt(u + k*u^2) = laplace(u)", "inflow = 0"),
        ("(1 + k*x)*u_t = div(u^k*grad(v) + grad(u))", "inflow = 'k'"),
        ("u_t = laplace(u)", "value = 'k^2 + x'"),
        ("u_t = laplace(u)", "inflow = '-k*u^4'"),
        ("u_t = laplace(u)", "robin = { a = 'k', b = 1, g = 'k*y' }"),
    ];
    for (axis, (equation, side)) in
        [DEGREE_1[1], ANY_ORDER[4]].into_iter().flat_map(|axis| places.map(|place| (axis, place)))
    {
        let axis = format!("{{ range = [0, 1], {} }}", axis.replace('N', "6"));
        let fields = fields(&format!("equation = '{equation}'"), side, "equation = 'v_t = laplace(v)'", 1);
        let file = |k: f64| {
            let text =
                format!("grid = {{ x = {axis}, y = {axis} }}\ntime.end = 1\nparameters.k = {k}\n{fields}");
            ProblemFile::parse("case", text, &[])
        };
        let (Discretisation { mut terms, mut stages, .. }, mut u) =
            stage_of(&file(1.3)?.with_leaves(&["k"])?)?;
        let (dae, len) = (&mut stages.dae, terms.layout.len());
        let [mut zeros, mut derivative] = [(); 2].map(|()| vec![0.0; u.len()]);
        dae.residual(&mut terms, &mut u, &mut derivative)?;
        dae.linearise(&mut terms, &u, &[1.0; 4], true);
        dae.linearisation.by_global(dae.shift.mix(), 0, &mut zeros, &mut derivative);

        let residual = |k: f64| {
            let (Discretisation { mut terms, mut stages, .. }, _) = stage_of(&file(k)?.problem())?;
            let (mut moved, mut residual) = (u[..len].to_vec(), vec![0.0; len]);
            terms.impose_dirichlet(dae.shift.t, &mut moved)?;
            stages.dae.origin = dae.origin[..len].to_vec();
            stages.dae.residual(&mut terms, &mut moved, &mut residual).map(|()| residual)
        };
        let (ahead, behind) = (residual(1.3 + STEP)?, residual(1.3 - STEP)?);
        let size = derivative[..len].iter().fold(0.0, |most, slope| slope.abs().max(most));
        for ((slope, ahead), behind) in derivative.iter().zip(ahead).zip(behind) {
            let error = slope - (ahead - behind) / (2.0 * STEP);
            assert!(error.abs() < 1e-6 * size, "{equation}, {side}, {axis}: {error:e} of {size:e}");
        }
    }
    Ok(())
}
