use proptest::prelude::*;

use super::graph::Node;
use super::operation::{FUNCTIONS, Input};
use super::parser::DEEPEST;
use super::stage::compile;
use super::*;
use crate::grid::{Axis, Mesh};
use crate::problem::{Course, Enclosure, Place, Region, Sampler, Scrutiny, Sites, Usage};
use crate::testing::seeded;

fn lower(scope: &mut Scope, text: &str) -> Result<NodeId> {
    Ok(scope.lower(&Syntax::parse(text, &Default::default())?, "this", Depends::ANYTHING)?.node().unwrap())
}

fn constant(text: &str) -> f64 {
    let mut scope = Scope::new(1);
    let id = lower(&mut scope, text).unwrap();
    scope.value_of(id).unwrap()
}

fn mesh(intervals: &[usize]) -> Mesh {
    Mesh::new(&intervals.iter().map(|&n| Axis::uniform(-1.0..=2.0, n)).collect::<Vec<_>>()).unwrap()
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, value) in [
        ("1 + 2*3", 7.0),
        ("-2^2", -4.0),
        ("2**3^2", 512.0),
        ("2^-1*4", 2.0),
        ("8/4/2 - 1 - 1", -1.0),
        ("2*-3 + +1", -5.0),
        ("1 < 2 and 2 < 1 or 3 >= 3", 1.0),
        ("1 or 1 and 0", 1.0),
        ("not 1 == 2 and 1 != 1", 0.0),
        ("if(1 + 1 <= 1, 5, .5e1 + 1.)", 6.0),
        ("max(1,5) + min(-1, 2) + sign(0) + sign(-3) + abs(-2) + floor(1.5)", 6.0),
        ("max(1,7,3) + min(4, 2, 3, 5)", 9.0),
        ("clamp(-1, 0, 2) + 10*clamp(1, 0, 2) + 100*clamp(3, 0, 2)", 210.0),
        ("mod(7, 3) + 10*mod(-7, 3) + 100*mod(7, -3) + mod(-6, 3)", -179.0),
        ("heaviside(-1) + heaviside(0) + 10*heaviside(1e-300)", 10.5),
        ("ceil(1.2) + 10*round(2.5) + 100*round(-0.5)", -68.0),
    ] {
        assert_eq!(constant(text), value, "{text}");
    }
}

#[test]
fn functions_have_their_tabulated_values() {
    for (text, value) in [
        ("sin(pi/6) + 10*cos(pi/3) + 100*tan(pi/4)", 105.5),
        ("(asin(1) + 2*acos(0) + 4*atan(1) + 4*atan2(1, -1))/pi", 5.5),
        ("sinh(log(2)) + 10*cosh(log(2)) + 100*tanh(log(2))", 73.25),
        ("log(exp(3)) + log10(1000)*sqrt(16)", 15.0),
        ("cbrt(-8) + 10*hypot(3, 4) + 100*log2(8)", 348.0),
        ("1e20*(log1p(1e-20) + 2*expm1(1e-20))", 3.0),
        ("(asinh(0.75) + 2*acosh(1.25) + 4*atanh(0.6))/log(2) + sech(log(2))", 7.8),
        ("gamma(5) + gamma(0.5)^2/pi", 25.0),
        ("bessel_j0(1)", 0.765_197_686_557_967),
        ("bessel_j1(1)", 0.440_050_585_744_934),
        ("bessel_y0(1)", 0.088_256_964_215_677),
        ("-bessel_y1(1)", 0.781_212_821_300_289),
        ("erf(1)", 0.842_700_792_949_715),
        ("erfc(1)", 0.157_299_207_050_285),
    ] {
        assert!((constant(text) - value).abs() < 1e-13 * value, "{text}");
    }
    assert!(constant("max(0, sqrt(-1))").is_nan() && constant("min(sqrt(-1), 0)").is_nan());
    assert!(constant("heaviside(sqrt(-1))").is_nan() && constant("clamp(sqrt(-1), 0, 1)").is_nan());
}

/// The first result of a formula of one field, where that has `value`. With no result it is zero.
fn at_value(formula: &subgraph::Formula, value: f64) -> f64 {
    let mut values = Vec::new();
    for &node in &formula.nodes {
        let mut result = [value];
        match node {
            Node::Constant(bits) => result[0] = f64::from_bits(bits),

            Node::Apply(operation, ids) => {
                operation.apply(ids.map(|id| Input::Uniform(values[id])), &[], &mut result)
            }
            _ => {}
        }
        values.push(result[0]);
    }
    formula.roots.first().map_or(0.0, |&root| values[root])
}

#[test]
fn each_function_has_the_slope_that_a_difference_shows() {
    const STEP: f64 = 1e-6;
    for (name, operation) in FUNCTIONS.into_iter().filter(|&(name, _)| name != "random") {
        let mut scope = Scope::new(1);
        scope.declare_field("u", Kind::default()).unwrap();
        let arguments = ["u", "0.11 + u^2/9", "1 + u/7"][..operation.arity()].join(", ");
        let root = lower(&mut scope, &format!("{name}({arguments})")).unwrap();
        let formula = scope.formula(&[root]);
        let slope_at = |u: f64| (at_value(&formula, u + STEP) - at_value(&formula, u - STEP)) / (2.0 * STEP);
        let defined: Vec<f64> =
            [-1.3, 0.4, 1.7, 20.2].into_iter().filter(|&u| slope_at(u).is_finite()).collect();
        assert!(!defined.is_empty(), "{name}");
        for u in defined {
            let (exact, differenced) = (at_value(&formula.differentiated().1, u), slope_at(u));
            assert!(
                (exact - differenced).abs() < 1e-7 * (1.0 + exact.abs()),
                "{name} at {u}: {exact}, {differenced}"
            );
        }
    }
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    let nested = |depth| format!("{}1{}", "(".repeat(depth), ")".repeat(depth));
    assert_eq!(constant(&nested(DEEPEST)), 1.0);
    for text in [nested(DEEPEST + 1), "-".repeat(100_000), "2^".repeat(100_000), "sin(".repeat(100_000)] {
        assert!(Syntax::parse(&text, &Default::default()).err().unwrap().message.contains("limit of 200"));
    }
    assert_eq!(constant(&format!("{}1", "1+".repeat(50_000))), 50_001.0);
}

#[test]
fn the_inner_loop_holds_only_what_must_be_there() {
    let mut scope = Scope::new(3);
    scope.declare_field("u", Kind::default()).unwrap();
    let root = lower(&mut scope, "sin(x + y*z)*exp(-t)*(u*u_x + 1)/(u_x*u + 1) + cos(t - x)").unwrap();
    let formula = scope.formula(&[root]);
    let stages = compile(&formula, &Sites::nodes(&mesh(&[4, 4, 4])), Usage::Repeated);
    // u*u_x and the sum with 1 once each, two products, the quotient and the last sum.
    assert_eq!(stages.last().unwrap().instructions.len(), 6);
}

type Reference = std::sync::Arc<dyn Fn([f64; 4]) -> f64>;

/// A formula of x, y, z and t, with a closure that computes the same.
#[derive(Clone)]
struct Sample(String, Reference);

impl std::fmt::Debug for Sample {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

fn any_sample() -> impl Strategy<Value = Sample> {
    let sample = |text: String, f: Box<dyn Fn([f64; 4]) -> f64>| Sample(text, f.into());
    let leaf = prop_oneof![
        3 => (0..4usize).prop_map(move |at| sample(["x", "y", "z", "t"][at].into(), Box::new(move |p| p[at]))),
        1 => (0..5).prop_map(move |n: i32| sample(n.to_string(), Box::new(move |_| f64::from(n)))),
    ];
    leaf.prop_recursive(5, 60, 3, move |inner| {
        (0..8, inner.clone(), inner.clone(), inner).prop_map(
            move |(kind, Sample(a, f), Sample(b, g), Sample(c, h))| match kind {
                0 => sample(format!("({a} + {b})"), Box::new(move |p| f(p) + g(p))),
                1 => sample(format!("({a} - {b})"), Box::new(move |p| f(p) - g(p))),
                2 => sample(format!("({a}*{b} + {a})"), Box::new(move |p| f(p) * g(p) + f(p))),
                3 => sample(format!("({a}/(1 + {b}^2))"), Box::new(move |p| f(p) / (1.0 + g(p) * g(p)))),
                4 => sample(format!("sin({a})"), Box::new(move |p| f(p).sin())),
                5 => sample(format!("(-{a})"), Box::new(move |p| -f(p))),
                6 => sample(format!("max({a}, {b})"), Box::new(move |p| f(p).max(g(p)))),
                _ => sample(
                    format!("if({a} < 0.5, {b}, {c})"),
                    Box::new(move |p| if f(p) < 0.5 { g(p) } else { h(p) }),
                ),
            },
        )
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_program_agrees_with_direct_evaluation(sample in any_sample(), row in 2..700usize, listed: bool, once: bool) {
        let (mesh, mut scope) = (mesh(&[row, 3, 2]), Scope::new(3));
        let root = lower(&mut scope, &sample.0).unwrap();
        let sites = if listed { Sites::list(&mesh, &mesh.nodes_on(crate::Side::ZMax)) } else { Sites::nodes(&mesh) };
        let mut sampler = Sampler::new(&scope.function(&[root]), &sites, if once { Usage::Once } else { Usage::Repeated });
        let mut values = vec![0.0; sites.lattice.len()];
        for t in [0.25, 0.75] {
            sampler.sample(t, &mut values);
            for (point, &value) in values.iter().enumerate().step_by(7) {
                let at = sites.position(point);
                prop_assert_eq!(value, sample.1([at[0], at[1], at[2], t]));
            }
        }
    }

    #[test]
    fn simplified_powers_agree_with_powf(halves in -40..40) {
        let (sites, mut scope, exponent) = (Sites::nodes(&mesh(&[7])), Scope::new(1), f64::from(halves) / 2.0);
        let root = lower(&mut scope, &format!("x^({exponent})")).unwrap();
        for (point, value) in Sampler::once(&scope.function(&[root]), &sites, 0.0).into_iter().enumerate() {
            let expected = sites.position(point)[0].powf(exponent);
            prop_assert!((value / expected - 1.0).abs() < 1e-14 || (value.is_nan() && expected.is_nan()));
        }
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn no_text_makes_the_parser_panic(text in r"([-+*/^(),<>=!. ]|[0-9]|e|x|y|t|pi|sin|if|random|and|not|\PC){0,24}") {
        if let Err(fault) = lower(&mut Scope::new(1), &text) {
            prop_assert!(text.get(fault.span).is_some() && !fault.message.is_empty());
        }
    }
}

/// Checks the enclosure of `text` on a path in time against samples.
fn assert_encloses(text: &str, path: Course) -> std::result::Result<(), TestCaseError> {
    let (mut scope, mut enclosure, x) = (Scope::new(3), [Enclosure::ZERO], [0.3, -0.7, 1.9]);
    let root = lower(&mut scope, text).unwrap();
    let (function, scrutiny) = (scope.function(&[root]), Scrutiny::Close);
    let region =
        Region { t: path, x: x.map(Course::at), values: &[], gradients: &[], node: Some(0), scrutiny };
    function.enclose(&region, &mut enclosure);
    let [Enclosure { range, travel, .. }] = enclosure;
    let at = |sample: i32| {
        let (t, mut value) = (path.after(f64::from(sample) / 40.0), [0.0]);
        function.value_at(&Place { t, x, values: &[], gradients: &[], node: 0 }, &mut value);
        value[0]
    };
    let values: Vec<f64> = (0..=40).map(at).filter(|value| value.is_finite()).collect();
    for &value in &values {
        let slack = 1e-12 * (1.0 + value.abs() + values[0].abs());
        prop_assert!(range.distance_to(value) <= slack, "{text} is {value} on {path:?}, outside {range:?}");
        prop_assert!(
            (value - values[0]).abs() <= travel + slack,
            "{text} moves by more than {travel} on {path:?}"
        );
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn enclosures_hold_every_value_on_a_path(sample in any_sample(), from in -6.0..6.0, decades in -4.0..1.0) {
        let path = Course::moving(from, from + 10f64.powf(decades));
        assert_encloses(&sample.0, path)?;
        for (name, operation) in FUNCTIONS.iter().filter(|(name, _)| *name != "random") {
            let arguments = ["t", "1.3 - t/2", "t^2"][..operation.arity()].join(", ");
            assert_encloses(&format!("{name}({arguments})"), path)?;
        }
        ["t^-3", "t^0.3", "2^t", "t^t", "1/t", "(t > 1) - (t <= 2 and t != 0)"].into_iter().try_for_each(|text| assert_encloses(text, path))?;
    }
}
