//! What a subcommand prints, as text or as JSON.

use std::io::{ErrorKind, Write};

use advecta::{Error, Location, Result};
use serde_json::{Map, Value, json};

/// The findings of a subcommand, in both forms. What it holds is printed even if the subcommand fails.
pub struct Report {
    lines: Vec<String>,
    object: Map<String, Value>,
}

impl Report {
    /// Adds a line for people.
    pub fn line(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    /// Adds the entries of a JSON object.
    pub fn set(&mut self, entries: Value) {
        if let Value::Object(entries) = entries {
            self.object.extend(entries);
        }
    }

    fn fail(&mut self, error: &Error) {
        let place = |location: &Option<Box<Location>>| {
            location.as_ref().map(|at| json!({ "file": at.file, "line": at.line, "column": at.column }))
        };
        let details = match error {
            Error::Invalid { location, .. } => json!({ "status": "bad-input", "location": place(location) }),
            Error::OutOfMemory { needed, location, .. } => {
                json!({ "status": "bad-input", "location": place(location), "memory_bytes": needed.round() })
            }
            Error::BlowUp(blow_up) => {
                let details = json!({
                    "time": blow_up.time,
                    "field": blow_up.field,
                    "position": blow_up.position,
                    "cause": blow_up.cause,
                    "suggested_step": blow_up.suggested_step,
                    "suggested_scheme": blow_up.suggested_scheme,
                });
                json!({ "status": "blow-up", "blow_up": details })
            }
            Error::Interrupted { .. } => json!({ "status": "interrupted" }),
            Error::Output { .. } | Error::Io(_) => json!({ "status": "io-failure" }),
            _ => json!({ "status": "solver-failure" }),
        };
        self.set(details);
        self.set(json!({ "message": error.to_string() }));
    }
}

/// Runs a subcommand and prints its report.
pub fn deliver(as_json: bool, subcommand: impl FnOnce(&mut Report) -> Result<()>) -> Result<()> {
    let mut report = Report { lines: Vec::new(), object: Map::new() };
    report.set(json!({ "status": "finished" }));
    let outcome = subcommand(&mut report).inspect_err(|error| report.fail(error));

    let lines = if as_json { vec![Value::Object(report.object).to_string()] } else { report.lines };
    let printed = lines.iter().try_for_each(|line| writeln!(std::io::stdout(), "{line}"));
    outcome.and(printed.or_else(|error| match error.kind() {
        ErrorKind::BrokenPipe => Ok(()),
        kind => Err(std::io::Error::new(kind, format!("cannot write to standard output: {error}")).into()),
    }))
}

/// A number to six significant digits, without trailing zeros.
pub fn short(number: f64) -> String {
    let rounded: f64 = format!("{number:.5e}").parse().unwrap_or(number);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// A time. Seconds since 1970 differ only in late digits, so a large one is given to a thousandth.
pub fn timestamp(time: f64) -> String {
    if (1e6..1e12).contains(&time.abs()) { format!("{}", (1e3 * time).round() / 1e3) } else { short(time) }
}
