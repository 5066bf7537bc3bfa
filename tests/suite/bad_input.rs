//! Bad input gets an error that names the cause and points at the place.

use advecta::{Error, ProblemFile};
use proptest::prelude::*;

use crate::support::*;

/// Checks that `text` is refused with `words` in the message, pointing at the start of `culprit`.
#[track_caller]
pub fn assert_refused(text: &str, words: &str, culprit: &str) {
    let error = try_solve(text, &[]).expect_err(words);
    assert!(error.to_string().contains(words), "no {words:?} in:\n{error}");
    let (Error::Invalid { location: Some(at), .. } | Error::OutOfMemory { location: Some(at), .. }) = &error
    else {
        panic!("no place in:\n{error}");
    };
    let pointed_at: String =
        text.lines().nth(at.line - 1).unwrap_or("").chars().skip(at.column - 1).collect();
    assert!(pointed_at.starts_with(culprit), "expected to point at {culprit:?}:\n{error}");
}

/// Each case is what to replace in `HEAT`, its replacement, words of the message, and the culprit.
#[track_caller]
pub fn assert_changes_refused(cases: &[[&str; 4]]) {
    for [old, new, words, culprit] in cases {
        assert!(HEAT.contains(old), "{old}");
        assert_refused(&HEAT.replacen(old, new, 1), words, culprit);
    }
}

#[test]
fn unknown_keys_and_names_get_the_nearest_match() {
    assert_changes_refused(&[
        ["diffusion", "difusion", "unknown key `difusion`; did you mean `diffusion`?", "difusion"],
        ["[time]", "[tiem]", "did you mean `time`?", "tiem"],
        ["intervals", "points", "expected `range`", "points"],
        ["x_max", "xmax", "did you mean `x_max`?", "xmax"],
        ["-rate*u", "-u*rat", "unknown name `rat`; did you mean `rate`?", "rat\""],
        ["sin(", "2*sni(", "did you mean `sin`?", "sni("],
        ["sin(", "ln(", "`log`", "ln("],
        ["\"predictor-corrector\"", "'strange'", "did you mean `strang`?", "'strange'"],
        ["-rate*u", "u_xx", "first derivatives only", "u_xx"],
    ]);
}

#[test]
fn incomplete_or_ill_posed_problems_are_named() {
    assert_changes_refused(&[
        ["boundary.x_max = { value = 0 }", "", "no boundary condition on `x_max`", "boundary"],
        ["x_max = { value = 0 }", "x_max = 0", "must be a table such as `{ value = ... }`", "0"],
        ["x_max", "y_max", "a 1D grid has no such side", "y_max"],
        ["-rate*u", "1 + u_y", "`u_y` needs a y axis, but the grid is 1D", "u_y"],
        ["diffusion = 1", "diffusion = -1", "negative diffusion", "-1"],
        ["diffusion = 1", "diffusion = nan", "not finite", "nan"],
        ["diffusion = 1", "", "needs the key `diffusion`", "u]"],
        ["sin(pi*x)", "1/(x - 0.5)", "not finite: it is inf at x = 0.5", "\"1/"],
        ["sin(pi*x)", "log(x)", "not finite: it is -inf at x = 0", "\"log"],
        ["sin(pi*x)", "2*u", "cannot depend on a field", "u\""],
        ["-rate*u", "sqrt(u - 2)", "the source of `u` on the initial data", "\"sqrt"],
        ["value = 0", "value = 'sqrt(0.05 - t)'", "on `x_min` at t = 0.05", "'sqrt"],
        ["rate = 0.5", "rate = '2*a'\na = 'b'\nb = '1 + rate'", "circular: rate -> a -> b -> rate", "rate'"],
        ["rate = 0.5", "rate = 0.5\nu = 1", "a parameter cannot be called `u`", "u = 1"],
        ["fields.u]", "fields.x]", "a field cannot be called `x`", "x]"],
        ["[0, 1]", "[1, 0]", "must be finite and increasing", "[1, 0]"],
        ["[0, 1]", "[0, 'x']", "cannot depend on position", "x'"],
        ["= 20", "= 1", "at least 2 intervals", "1 }"],
        ["= 20", "= 2.5", "whole number", "2.5"],
        ["x = {", "y = {", "`grid` needs the key `x`", "grid]"],
        ["step = 0.01", "step = 0", "the step must be a positive number", "0"],
        ["step = 0.01", "step = 1e-300", "round-off", "1e-300"],
        ["end = 0.1", "end = -1", "not before t = 0", "-1"],
        ["[time]", "[output]\ntimes = [0.05, 0.2]\n[time]", "after the end", "[0.05"],
        ["[time]", "[output]\nevery = 1\ntimes = []\n[time]", "not both", "times"],
        ["step = 0.01", "tolerance = 1e-20", "between 1e-12 and 0.1", "1e-20"],
        ["step = 0.01\nscheme = \"predictor-corrector\"", "scheme = 'lie'", "needs a fixed step", "'lie'"],
        ["end = 0.1", "", "needs the key `end`", "time]"],
    ]);
}

#[test]
fn typing_habits_are_named() {
    assert_changes_refused(&[
        ["0.01", "0,01", "decimal comma", ",01"],
        ["value = 0", "value = 0,5", "decimal comma", ",5"],
        ["[0, 1]", "[0, 1,5]", "decimal comma", "[0, 1,5]"],
        ["-rate*u", "0,5*u", "decimal comma", ",5"],
        ["pi*x", "3,14*x", "decimal comma", ",14"],
        ["-rate*u", "−rate*u", "typographic minus", "−"],
        ["= 0.5", "= −0.5", "typographic minus", "−"],
        ["= 0.5", "=\u{a0}0.5", "no-break", "\u{a0}"],
        ["\"-rate*u\"", "“-rate*u”", "quotation mark", "“"],
        ["pi*x", "2x", "multiplication needs `*`", "x)"],
        ["-rate*u", "rate(1 - u)", "multiplication needs `*`", "rate("],
        ["= 0.5", "= 2x", "multiplication needs `*`", "2x"],
        ["-rate*u", "u²", "superscript", "²"],
        ["\"sin(pi*x)\"", "sin(pi*x)", "must be in quotes", "sin"],
        ["-rate*u", "-1d-3*u", "as in `1e-3`", "d-3"],
        ["= 0.5", "= 5.D-1", "as in `1e-3`", "5.D-1"],
        ["-rate*u", "x > 0 AND x < 1", "`and` in lower case", "AND"],
        ["-rate*u", "Not x > 0", "`not` in lower case", "Not"],
        ["-rate*u", "NOT(x > 0)", "`not` in lower case", "NOT"],
        ["-rate*u", "t % 2", "`mod(a, b)`", "%"],
        ["-rate*u", "max(0,5, x)", "decimal comma", ",5"],
        ["-rate*u", "max(x)", "2 arguments or more", "max"],
        ["rate =", "k_α =", "in quotes: `\"k_α\"`", "k_α"],
        ["[fields.u]", "[fields.θ]", "in quotes: `\"θ\"`", "θ"],
        ["-rate*u", "0 < x < 1", "do not chain", "< 1"],
        ["pi*x)", "pi*x", "never closed", "(pi"],
    ]);
}

#[test]
fn a_grid_or_factor_that_cannot_fit_is_refused_with_its_size() {
    let cube = |n: &str| {
        ["x", "y", "z"].map(|axis| format!("{axis} = {{ range = [0, 1], intervals = {n} }}")).join("\n")
    };
    let text = HEAT.replace("x_max", "all");
    for (axes, unit) in [
        (cube("20000"), "B, and"),
        (cube("1e6"), "EB"),
        ("x = { range = [0, 1], intervals = 1e13 }".into(), "TB"),
    ] {
        assert_refused(&text.replace("x = { range = [0, 1], intervals = 20 }", &axes), unit, "grid]");
    }
}

#[test]
fn limits_are_stated_and_generous() {
    let padded = |bytes: usize| format!("{HEAT}#{}", "-".repeat(bytes - HEAT.len() - 1));
    solve(padded(4 << 20), &[]);
    assert!(try_solve(padded((4 << 20) + 1), &[]).unwrap_err().to_string().contains("limit of 4 MiB"));
    assert!(ProblemFile::read("/dev/zero", &[]).unwrap_err().to_string().contains("limit of 4 MiB"));
    assert_refused(&HEAT.replace("-rate*u", &"(".repeat(100_000)), "limit of 200 levels", "(");
    assert!(try_solve(format!("a = {}", "[".repeat(100_000)), &[]).is_err());

    // A long chain of parameters, which would have 2^20000 terms if it were expanded.
    let chain: String = (0..20_000).map(|n| format!("p{n} = '(p{0} + p{0})/2'\n", n + 1)).collect();
    let chained =
        solve(HEAT.replace("rate = 0.5", &format!("rate = 'p0'\n{chain}p20000 = '0.5 + 0*t'")), &[]);
    assert_eq!(distance(&chained, &solve(HEAT, &[]), advecta::Norm::Max), 0.0);
}

#[test]
fn overrides_are_checked_like_the_file() {
    for (change, words) in [
        ("time.stpe=1", "did you mean `step`?\n  --> --set:1:1"),
        ("time.step=0,01", "decimal comma; write numbers with a point, as in 0.5\n  --> --set:1:12"),
        ("time.step", "KEY=VALUE"),
        ("time.step.size=1", "`time.step` is not a table"),
        ("grid.x.range=[0, 2*pi]", "the shell removes quotes"),
        ("parameters.rat=1", "did you mean `rate`?"),
        ("fields.u.diffusion=-2", "negative diffusion"),
    ] {
        let error = try_solve(HEAT, &[change]).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains("--set:1:"), "{error}");
    }
}

const FRAGMENTS: &str = r#"([-+*/^(),=.#"'\[\]{}\\\n ]|[0-9]|x|u|t|e|inf|true|1979-05-27|\PC){0,6}"#;

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn no_edit_of_a_file_makes_the_reader_panic(edits in prop::collection::vec((0..HEAT.len(), 0..8usize, FRAGMENTS), 1..4)) {
        let mut bytes = HEAT.as_bytes().to_vec();
        for (at, removed, inserted) in edits {
            bytes.splice(at.min(bytes.len())..(at + removed).min(bytes.len()), inserted.bytes());
        }
        if let Err(error) = ProblemFile::parse("case.toml", bytes, &[]) {
            prop_assert!(error.to_string().contains("case.toml"), "{}", error);
        }
    }

    #[test]
    fn no_bytes_make_the_reader_panic(bytes in prop::collection::vec(any::<u8>(), 0..40)) {
        prop_assert!(ProblemFile::parse("case.toml", bytes, &[]).is_err());
    }

    #[test]
    fn no_override_makes_the_reader_panic(
        key in r#"(time|grid|x|fields|u|output|step|range|source|times|parameters|\.|\.|\.|"|\PC){0,5}"#,
        value in FRAGMENTS,
    ) {
        if let Err(error) = ProblemFile::parse("case.toml", HEAT, &[&format!("{key}={value}")]) {
            prop_assert!(error.to_string().contains("-->"), "{}", error);
        }
    }
}

#[test]
fn ill_posed_models_are_refused_by_name() {
    const AXIS: &str = "x = { range = [0, 1], intervals = 20 }";
    let grid = |more: &str| format!("{AXIS}\n{more}");
    assert_changes_refused(&[
        ["20 }", "20, periodic = true }", "on `x_min`, but that axis is periodic", "x_min"],
        ["20 }", "20, periodic = 1 }", "true or false", "1 }"],
        ["20 }", "20, tanh = 0 }", "must be a positive number", "0 }"],
        ["20 }", "20, tanh = 100 }", "too close", "100"],
        ["20 }", "20, nodes = [0, 1, 2] }", "not both", "range"],
        [AXIS, "x.nodes = [0, 0.5, 0.4, 1]", "0.4 follows 0.5", "[0, 0.5"],
        [AXIS, &grid("hole = 'x > -1'"), "removes every cell", "'x"],
        [AXIS, &grid("hole = 'x > 2'"), "removes no cell", "'x"],
        [AXIS, &grid("hole = 'x - 0.5'"), "must be a condition", "'x"],
        [AXIS, &grid("hole = 'x > t'"), "cannot depend on time", "t'"],
        [AXIS, &grid("hole = 'x > 0.5'"), "no boundary condition on `hole`", "boundary"],
        [AXIS, &grid("geometry = 'spheric'"), "did you mean `spherical`?", "'spheric"],
        [AXIS, &grid("geometry = 'spherical'"), "that is the centre", "x_min"],
        [
            "[0, 1], intervals = 20 }",
            "[-1, 1], intervals = 20 }\ngeometry = 'cylindrical'",
            "negative radius",
            "'cyl",
        ],
        ["x_max", "hole", "the grid has no hole", "hole"],
        ["diffusion = 1", "diffusion = 'x - 0.5'", "negative diffusion, -0.475, at x = 0.025", "'x"],
        ["diffusion = 1", "diffusion = 'u - 2'", "negative diffusion", "'u"],
        ["diffusion = 1", "diffusion = '0.05 - t'", "and t = 0.05", "'0.05"],
        ["diffusion = 1", "diffusion = 'u_x^2'", "cannot depend on the derivative", "u_x"],
        ["diffusion = 1", "diffusion = [1, 2]", "one entry for each axis", "[1, 2]"],
        ["diffusion = 1", "diffusion = 1\nvelocity = ['u']", "cannot depend on a field", "u'"],
        [
            "diffusion = 1",
            "diffusion = 1\nvelocity = ['log(x - 1)']",
            "velocity of `u` is not finite",
            "['log",
        ],
        ["diffusion = 1", "diffusion = 1\nadvection = 'centred'", "did you mean `central`?", "'centred"],
        ["value = 0", "value = 0, inflow = 1", "not both", "inflow"],
        ["{ value = 0 }", "{}", "needs a `value`, `derivative`", "{}"],
        ["value = 0", "robin = { a = 0, b = 0, g = 0 }", "`b` is 0", "x_min"],
        ["value = 0", "robin = { a = 1, b = 1 }", "needs the key `g`", "robin"],
        ["\"sin(pi*x)\"", "[1, 2, 3]", "3 values for 21 nodes", "[1, 2, 3]"],
        ["\"sin(pi*x)\"", "{ file = 'absent.h5' }", "cannot read absent.h5", "'absent"],
    ]);

    let plate = HEAT.replace(AXIS, &grid("y = { range = [0, 1], intervals = 4 }")).replace("x_max", "all");
    for (tensor, words) in [
        ("[[1, 2], [2, 1]]", "not positive definite"),
        ("[[1, 1], [1, 1]]", "not positive definite"),
        ("[[1, '2*x'], ['2*x', 1]]", "not positive definite, at x = 0.525"),
        ("[[2, 1], [0, 2]]", "not symmetric"),
        ("[1, -1]", "negative diffusion"),
    ] {
        assert_refused(&plate.replace("diffusion = 1", &format!("diffusion = {tensor}")), words, tensor);
    }
    assert_refused(
        &plate.replace("[parameters]", "geometry = 'spherical'\n[parameters]"),
        "has only the radius",
        "'sph",
    );
}
