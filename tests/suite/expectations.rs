//! Runs a problem file under `data`, and holds it to the comments at its top:
//!
//! ```text
//! # expect u(0.5, 0.25) = 1.5 +- 1e-4     a field at a point, at the end
//! # expect max(u) <= 2                    also min and integral, and with >=
//! # expect Nu = 1.118 +- 0.005            a scalar
//! # expect steps <= 700                   accepted and rejected ones
//! # must say why not                      the run ends with an error
//! ```

use crate::support::*;

const MEASURES: [&str; 3] = ["integral", "min", "max"];

struct Expectation<'a> {
    text: &'a str,
    name: &'a str,
    /// What stands in brackets after the name.
    arguments: Option<&'a str>,
    bounds: [f64; 2],
}

impl<'a> Expectation<'a> {
    fn parse(text: &'a str) -> Self {
        let relation = [" <= ", " >= ", " = "].into_iter().find(|relation| text.contains(relation)).unwrap();
        let (subject, claim) = text.split_once(relation).unwrap();
        let (value, slack) = claim.split_once(" +- ").unwrap_or((claim, "0"));
        let [value, slack] = [value, slack].map(|number| number.parse::<f64>().unwrap());
        let bounds = match relation {
            " <= " => [f64::NEG_INFINITY, value + slack],
            " >= " => [value - slack, f64::INFINITY],
            _ => [value - slack, value + slack],
        };
        let (name, arguments) = subject.trim_end_matches(')').split_once('(').unzip();
        Self { text, name: name.unwrap_or(subject), arguments, bounds }
    }

    fn point(&self) -> Option<&'a str> {
        self.arguments.filter(|_| !MEASURES.contains(&self.name))
    }

    /// The series that has its value, if it is the one with this `number`.
    fn series(&self, number: usize) -> String {
        match self.arguments {
            None => format!("series/{}", self.name),
            Some(field) if self.point().is_none() => format!("series/{field}_{}", self.name),
            Some(_) => format!("series/{}_at_p{number}", self.name),
        }
    }
}

/// `name` is the path from `data`, without its ending.
#[track_caller]
pub fn assert_holds(name: &str) {
    let path = format!("{}/data/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let (text, folder) = (std::fs::read_to_string(&path).unwrap(), Folder::new());
    let expectations: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# expect ")).map(Expectation::parse).collect();
    let probes: Vec<_> = (expectations.iter().enumerate())
        .filter_map(|(number, expectation)| Some(format!("p{number} = [{}]", expectation.point()?)))
        .collect();
    let series = format!("output.series={{ steps = 1000000000, probes = {{ {} }} }}", probes.join(", "));
    let outcome = folder.advecta(&["run", &path, "--json", "--output", "case.h5", "--set", &series]);
    if text.contains("# must say why not") {
        return assert!(matches!(outcome.status, Some(2 | 3)), "{}", outcome.stderr);
    }
    let summary = outcome.expect(0).json();
    assert!(!expectations.is_empty() && summary["warnings"] == serde_json::json!([]), "{summary}");
    for (number, expectation) in expectations.iter().enumerate() {
        let value = match expectation.name {
            "steps" => ["steps", "rejected"].iter().map(|key| summary[key].as_f64().unwrap()).sum(),
            _ => *folder.dataset("case.h5", &expectation.series(number)).last().unwrap(),
        };
        let [least, most] = expectation.bounds;
        assert!((least..=most).contains(&value), "expected {}, and found {value:e}", expectation.text);
    }
}

/// A test for each of the files in a folder under `data`, which is named as the file is, with `_` for `-`.
macro_rules! files_hold {
    ($folder:literal: $($name:ident),+ $(,)?) => {
        $(#[test]
        fn $name() {
            crate::expectations::assert_holds(&concat!($folder, "/", stringify!($name)).replace('_', "-"));
        })+

        #[test]
        fn no_file_is_left_out() {
            let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/data/", $folder)).unwrap();
            assert_eq!(files.count(), [$(stringify!($name)),+].len());
        }
    };
}
pub(crate) use files_hold;
