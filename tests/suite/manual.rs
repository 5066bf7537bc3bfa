//! The problems that the manual shows are as accurate as it says.

use crate::support::*;

const COMING_FROM: &str = include_str!("../../docs/coming-from.md");

#[test]
fn problems_from_other_tools_keep_their_bounds() {
    let blocks: Vec<&str> = COMING_FROM.split("```toml\n").skip(1).collect();
    assert_eq!(blocks.len(), 3);
    for block in blocks {
        let (problem, rest) = block.split_once("```\n\nThe largest error is below ").unwrap();
        let bound: f64 = rest.split_once(',').unwrap().0.parse().unwrap();
        let solution = solve(problem, &[]);
        assert_eq!(solution.summary().warnings, [""; 0]);
        let error = max_error(&solution);
        assert!(error < bound, "the error {error:e} is not below {bound:e} for\n{problem}");
    }
}

#[test]
fn the_problems_on_the_pages_of_the_language_run_without_a_warning() {
    let pages =
        [include_str!("../../docs/vectors-and-waves.md"), include_str!("../../docs/results.md")].concat();
    let solutions: Vec<_> = pages
        .split("```toml\n")
        .skip(1)
        .map(|block| solve(block.split("```").next().unwrap(), &[]))
        .collect();
    assert_eq!(solutions.len(), 4);
    solutions.iter().for_each(|solution| assert_eq!(solution.summary().warnings, [""; 0]));
    assert_near(value_at(&solutions[2], "w", [2.0]), -500.0 * 16.0 / 8.0 / 2.1e4, 1e-8);
}
