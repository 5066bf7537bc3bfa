//! The problems in `tests/exact`: each meets its tolerance or says that it does not, and knows its error.

use advecta::Norm;

use crate::support::solve_with;

/// Those that polynomials cannot follow, and that warn at a tight tolerance.
const ROUGH: [&str; 3] = ["barenblatt", "disc", "shock"];

/// The ratio of each estimate to the true error.
fn solve_all(tolerances: &[f64], is_wanted: impl Fn(&str) -> bool) -> Vec<f64> {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/exact")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let mut ratios = Vec::new();
    for (path, name) in paths
        .iter()
        .map(|path| (path, path.file_stem().unwrap().to_str().unwrap()))
        .filter(|(_, name)| is_wanted(name))
    {
        for tolerance in tolerances {
            let solution = solve_with(std::fs::read(path).unwrap(), &[format!("grid.tolerance={tolerance}")]);
            let (summary, errors) = (solution.summary(), solution.error("u").unwrap().unwrap());
            // The tolerance holds from a twentieth of the axis away from a shock.
            let away = errors.axes()[0].iter().zip(errors.values()).filter(|(x, _)| (*x - 1.25).abs() > 0.15);
            let error = if name == "shock" {
                away.fold(0.0, |most, (_, error)| error.abs().max(most))
            } else {
                errors.norm(Norm::Max)
            };
            let (excess, ratio) = (
                error / solution.field("u").unwrap().norm(Norm::Max) / tolerance,
                summary.estimated_errors[0].1 / error,
            );
            println!(
                "{name} at {tolerance:e}: {excess:.1e} tolerances, estimated {ratio:.2} times that, on {}",
                summary.grid
            );
            let says_so = summary.warnings.iter().any(|warning| warning.contains("misses `grid.tolerance`"));
            assert!(
                if ROUGH.contains(&name) {
                    excess < 3.0 || says_so
                } else {
                    excess < 3.0 && summary.warnings.is_empty()
                },
                "{:?}",
                summary.warnings
            );
            // On both sides of the shock the solution is constant, and exact.
            ratios.extend((name != "shock").then_some(ratio));
        }
    }
    ratios
}

#[test]
fn smooth_and_piecewise_smooth_problems_meet_the_tolerance() {
    let ratios = solve_all(&[1e-6], |name| !ROUGH.contains(&name));
    assert!(ratios.len() >= 18 && ratios.iter().all(|ratio| (0.3..10.0).contains(ratio)), "{ratios:?}");
}

#[test]
fn rough_problems_meet_it_or_say_so() {
    let ratios = solve_all(&[1e-5], |name| ROUGH.contains(&name));
    assert!(ratios.iter().all(|ratio| (0.3..10.0).contains(ratio)), "{ratios:?}");
}

#[test]
#[ignore = "takes about a minute"]
fn at_all_tolerances() {
    solve_all(&[1e-3, 1e-4, 1e-5], |name| ROUGH.contains(&name));
    let ratios = solve_all(&[1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9], |name| !ROUGH.contains(&name));
    let (low, high) = (
        ratios.iter().filter(|&&ratio| ratio < 0.5).count(),
        ratios.iter().filter(|&&ratio| ratio > 10.0).count(),
    );
    println!("of {} estimates, {low} are below half the error, and {high} above 10 times", ratios.len());
}
