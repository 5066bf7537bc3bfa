//! Equations that are written as on paper.

mod from_rust;
mod known_answers;
mod models;
mod orders;
mod random;
mod reading;
mod refusals;

use advecta::{Norm, Solution};

use crate::support::{attempts, solve};

/// Solves a problem, which must give no warning, and holds it against its lines such as `# check: u(0.5) = 1 +- 1e-3`.
/// A line `# check with: key=value` makes a long run shorter.
#[track_caller]
pub fn assert_checks_hold(name: &str, text: &str) -> Solution {
    let lines = |prefix: &'static str| text.lines().filter_map(move |line| line.trim().strip_prefix(prefix));
    let solution = solve(text, &lines("# check with: ").collect::<Vec<_>>());
    assert_eq!(solution.summary().warnings, [""; 0], "{name}");
    assert!(lines("# check: ").count() > 0, "{name} checks nothing");
    for line in lines("# check: ") {
        let (measure, rest) = line.split_once('(').unwrap();
        let (argument, rest) = rest.split_once(") ").unwrap();
        let found = measured(&solution, measure, argument);
        let holds = match rest.split(' ').collect::<Vec<_>>()[..] {
            ["<=", bound] => found <= bound.parse().unwrap(),
            ["=", value, "+-", slack] => {
                (found - value.parse::<f64>().unwrap()).abs() <= slack.parse().unwrap()
            }
            _ => panic!("{name} has the odd line {line}"),
        };
        assert!(holds, "{name}: {line}, but it is {found}");
    }
    solution
}

fn measured(solution: &Solution, measure: &str, argument: &str) -> f64 {
    let field = |name: &str| solution.field(name).unwrap();
    match measure {
        "attempts" => attempts(solution) as f64,
        "scalar" => solution.scalar(argument).unwrap(),
        "error" => solution.error(argument).unwrap().unwrap().norm(Norm::Max),
        "integral" => field(argument).integral(),
        "min" => field(argument).min(),
        "max" => field(argument).max(),
        name => match argument.split(", ").map(|x| x.parse().unwrap()).collect::<Vec<f64>>()[..] {
            [x] => field(name).at([x]).unwrap(),
            [x, y] => field(name).at([x, y]).unwrap(),
            _ => panic!("{argument} is no point"),
        },
    }
}
