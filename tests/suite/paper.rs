//! The paper's examples against figures from an independent SciPy prototype and from Chebyshev collocation.

use advecta::Solution;
use advecta::prelude::*;

use crate::support::*;

struct Example {
    file: &'static str,
    /// u(x, 0.5) of the PDE at x = 0.1, 0.25, 0.5, 0.75 and 0.9.
    collocation: [f64; 5],
    /// u(0.5, 0.5) on the grid of 500 intervals.
    centre: f64,
    steps: u32,
    /// Max and H2 errors at `steps` and at twice as many.
    predictor: [[f64; 2]; 2],
    corrector: [[f64; 2]; 2],
    /// Max errors at 50, 400 and 3200 steps.
    filtered: [f64; 3],
    fewest_stable_steps: u32,
}

fn run(file: &str, scheme: Scheme, steps: u32) -> Result<Solution> {
    try_solve(shipped_text(file), &[&format!("time.scheme={scheme}"), &format!("time.step=0.5/{steps}")])
}

fn check(example: &Example) {
    let solve = |scheme, steps| run(example.file, scheme, steps).unwrap();
    // 16 times the steps leave 1/64 of the smallest error in the table.
    let reference = solve(Scheme::PredictorCorrector, 16 * example.steps);
    assert_near(value_at(&reference, "u", [0.5]), example.centre, 1e-9);
    for (x, value) in [0.1, 0.25, 0.5, 0.75, 0.9].into_iter().zip(example.collocation) {
        assert_near(value_at(&reference, "u", [x]), value, 2e-4);
    }

    let errors = |scheme, steps| {
        let solution = solve(scheme, steps);
        [Norm::Max, Norm::H2].map(|norm| distance(&solution, &reference, norm))
    };
    let both = |scheme| [example.steps, 2 * example.steps].map(|steps| errors(scheme, steps));
    for (scheme, table) in
        [(Scheme::Predictor, example.predictor), (Scheme::PredictorCorrector, example.corrector)]
    {
        for (error, expected) in both(scheme).as_flattened().iter().zip(table.as_flattened()) {
            assert_near(*error, *expected, 0.1 * expected);
        }
    }
    for (steps, expected) in [50, 400, 3200].into_iter().zip(example.filtered) {
        assert_near(errors(Scheme::FilteredCorrector, steps)[0], expected, 0.1 * expected);
    }
    // The published ranges, 0.45 to 0.7 and 1.2 to 1.6, before their rounding.
    assert_order(&both(Scheme::Lie).map(|errors| errors[1]), 0.595, 0.155);
    assert_order(&both(Scheme::Strang).map(|errors| errors[1]), 1.4, 0.25);

    assert!(errors(Scheme::Predictor, 50)[0] < 0.05);
    assert!(errors(Scheme::PredictorCorrector, example.fewest_stable_steps)[0] < 1e-6);
    let unstable =
        run(example.file, Scheme::PredictorCorrector, example.fewest_stable_steps / 2).unwrap_err();
    assert!(unstable.to_string().contains("CFL"), "{unstable}");
}

#[test]
fn example_1() {
    check(&Example {
        file: "paper-1",
        collocation: [1.98198749, 2.41654771, 2.72197566, 2.88788433, 2.95947104],
        centre: 2.7219840291,
        steps: 12800,
        predictor: [[3.03e-6, 4.43e-4], [1.51e-6, 2.23e-4]],
        corrector: [[1.44e-8, 1.70e-4], [3.68e-9, 4.67e-5]],
        filtered: [1.5e-4, 5.1e-6, 1.2e-7],
        fewest_stable_steps: 6400,
    });
}

#[test]
fn example_2() {
    check(&Example {
        file: "paper-2",
        collocation: [1.00555866, 1.01267380, 1.01787582, 1.01267380, 1.00555866],
        centre: 1.0178761090,
        steps: 3200,
        predictor: [[3.32e-5, 2.46e-4], [1.66e-5, 1.23e-4]],
        corrector: [[2.02e-8, 1.10e-5], [4.94e-9, 2.57e-6]],
        filtered: [1.3e-4, 4.1e-8, 7.3e-9],
        fewest_stable_steps: 1600,
    });
}

#[test]
#[ignore = "second tier"]
fn example_4() {
    check(&Example {
        file: "paper-4",
        collocation: [0.67756904, 1.22962675, 1.78960632, 2.23567026, 2.51021147],
        centre: 1.7896079322,
        steps: 25600,
        predictor: [[1.13e-5, 5.42e-4], [5.64e-6, 2.71e-4]],
        corrector: [[7.98e-8, 4.56e-5], [1.06e-8, 1.07e-5]],
        filtered: [5.5e-4, 1.4e-5, 3.2e-7],
        fewest_stable_steps: 25600,
    });
}

#[test]
fn the_fixed_step_schemes_give_the_values_of_release_0_1_0() {
    const SCHEMES: [&str; 5] = ["predictor", "predictor-corrector", "filtered-corrector", "lie", "strang"];
    // For each scheme, the mean of `u` with the weight cos^2 of each node's number.
    for (file, changes, means) in [
        (
            "paper-1",
            &["time.step=0.5/6400", "time.end=0.05"][..],
            [
                1.2261644700722227,
                1.2261103220780623,
                1.2261103612581579,
                1.2259540535163589,
                1.2261078475187719,
            ],
        ),
        (
            "paper-4",
            &["time.step=0.5/25600", "time.end=0.01"][..],
            [
                0.7801185751658875,
                0.7800655511927758,
                0.7800474206064002,
                0.7802641557468707,
                0.780059872167605,
            ],
        ),
        (
            "kpz2d",
            &["grid.x.intervals=24", "grid.y.intervals=20", "time.step=1e-3", "time.end=0.05"][..],
            [
                0.6396866758799321,
                0.6396629004879746,
                0.6396631136887829,
                0.6396490495202282,
                0.6396631427039595,
            ],
        ),
        (
            "patchy3d",
            &[
                "grid.x.intervals=10",
                "grid.y.intervals=8",
                "grid.z.intervals=6",
                "time.step=0.01",
                "time.end=0.5",
            ][..],
            [
                0.22310405071815342,
                0.2304707479805206,
                0.230424313848813,
                0.22509786879989374,
                0.23065091038621796,
            ],
        ),
        (
            "stiff-brusselator",
            &["time.step=5e-6", "time.end=1e-3"][..],
            [
                0.3316643857927648,
                0.3316643858761931,
                0.331664385876196,
                0.33166438589016717,
                0.3316643858761954,
            ],
        ),
    ] {
        for (scheme, released) in SCHEMES.into_iter().zip(means) {
            let solution =
                solve(shipped_text(file), &[changes, &[&format!("time.scheme={scheme}")]].concat());
            let u = solution.field("u").unwrap();
            let sum: f64 = (0..).zip(u.values()).map(|(node, u)| u * f64::from(node).cos().powi(2)).sum();
            assert_near(sum / u.values().len() as f64, released, 1e-13 * released);
        }
    }
}
