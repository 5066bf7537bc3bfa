//! What to write in place of the notation of paper, or of another language.

use super::lexer::KEYWORDS;
use super::operation::FUNCTIONS;
use super::tensor::OPERATORS;
use crate::text::{abridged, nearest};

/// The functions that have a syntax of their own.
pub(super) const FORMS: [&str; 8] =
    ["noise", "integral", "mean", "at", "flux", "maximum", "minimum", "delta"];

const DERIVATIVES: &str = "write the derivatives of a field `u` as `u_t`, `u_x` and `u_xx`, and those of an expression as `dt(...)` and `dx(...)`";

const ALONG_NORMAL: &str = "the derivative along the normal as `dot(n, grad(u))`";

/// Other spellings of functions.
const SYNONYMS: [(&[&str], &str); 20] = [
    (&["laplacian", "Laplacian", "lap", "Δ", "del2"], "laplace"),
    (&["gradient", "nabla"], "grad"),
    (&["divergence"], "div"),
    (&["rot"], "curl"),
    (&["tr"], "trace"),
    (&["arcsin"], "asin"),
    (&["arccos"], "acos"),
    (&["arctan"], "atan"),
    (&["arctan2"], "atan2"),
    (&["arcsinh"], "asinh"),
    (&["arccosh"], "acosh"),
    (&["arctanh"], "atanh"),
    (&["real", "Re"], "re"),
    (&["imag", "Im"], "im"),
    (&["conjugate"], "conj"),
    (&["angle", "phase"], "arg"),
    (&["δ", "dirac", "DiracDelta"], "delta"),
    (&["where", "ifelse"], "if"),
    (&["norm", "fabs"], "abs"),
    (&["clip"], "clamp"),
];

/// The names under which other languages keep their functions.
const MODULES: [&str; 9] = ["np", "numpy", "math", "cmath", "jnp", "sp", "sympy", "scipy", "torch"];

pub(super) fn is_function(name: &str) -> bool {
    functions().any(|known| known == name)
}

fn functions<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS.iter().map(|known| known.0).chain(OPERATORS.iter().map(|known| known.0)).chain(FORMS)
}

pub(super) fn is_keyword_in_any_case(name: &str) -> bool {
    KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(name))
}

pub(super) fn lower_case(keyword: &str) -> String {
    format!("write `{}` in lower case", keyword.to_lowercase())
}

/// For a character that no token starts with, at the start of the `rest` of a formula, after the text `before`.
pub(super) fn misplaced(before: &str, rest: &str) -> String {
    let c = rest.chars().next().unwrap_or_default();
    let hint = match c {
        '&' => "write `and`",
        '|' => "write `or`, or `abs(...)`",
        '!' => "write `not`",
        '%' => "write `mod(a, b)` for a remainder, or `/100` for a percentage",
        '{' if before.ends_with('_') => "write a derivative without braces, as in `u_xx`",
        '{' | '}' => "use round brackets",
        '∇' => "write `grad(u)`, `div(v)`, `curl(v)` or `laplace(u)`",
        '∆' => "write `laplace(u)`",
        '∂' | '\'' | '′' | '″' => DERIVATIVES,
        '√' => "write `sqrt(...)`",
        '∫' => "write `integral(...)`",
        '⊗' => "write `outer(v, w)`",
        '@' => "write `dot(a, b)`",
        ':' => "write `trace(dot(transpose(A), B))` for the product of two tensors",
        '\\' => "write it without LaTeX, as in `alpha*laplace(u)`",
        '.' if rest[1..].starts_with(['*', '/', '^']) => {
            return format!("write `{}` without the point: a formula holds at each node anyway", &rest[1..2]);
        }
        _ => return format!("a formula cannot contain {c:?}"),
    };
    format!("a formula cannot contain {c:?}; {hint}")
}

/// For a call of `name`, which is none of the functions or the `data`.
pub(super) fn unknown_function(name: &str, data: &[String], is_field: bool) -> String {
    let known: Vec<&str> = functions().chain(data.iter().map(String::as_str)).collect();
    let hint = match (name, SYNONYMS.iter().find(|(others, _)| others.contains(&name))) {
        _ if is_field => {
            return format!(
                "`{name}` is a field, and takes no arguments: write `{name}` alone for its value here and now, `at({name}, ...)` for \
                 that at a point, and `{name}*(...)` for a product. No earlier time can be read"
            );
        }
        _ if is_keyword_in_any_case(name) => return lower_case(name),
        (_, Some((_, own))) => format!("did you mean `{own}`?"),
        ("ln", _) => "did you mean `log`? It is the natural logarithm".to_owned(),
        ("pow" | "power", _) => "write a power as `a^b`".to_owned(),
        ("diff" | "Derivative" | "derivative" | "deriv" | "pd", _) => DERIVATIVES.to_owned(),
        _ => {
            let guess =
                nearest(name, &known).map_or("if".to_owned(), |known| format!("did you mean `{known}`? If"));
            format!("{guess} `{}` is a factor, multiplication needs `*`", abridged(name))
        }
    };
    format!("unknown function `{}`; {hint}", abridged(name))
}

/// For a call of `name` after a point, as in `np.sin(x)`.
pub(super) fn prefixed_function(name: &str) -> String {
    match name {
        "maximum" | "minimum" => format!("write `{}(a, b)`, with nothing before it", &name[..3]),
        _ if is_function(name) => format!("write `{name}(...)`, with nothing before it"),
        _ => format!(
            "a function has nothing before it, and there is an {}",
            unknown_function(name, &[], false)
        ),
    }
}

/// For a function that has got so many `arguments` in place of those `expected`.
pub(super) fn wrong_arity(name: &str, expected: usize, arguments: usize) -> String {
    let hint = match name {
        "log" => "; it is the natural logarithm, so write `log10(x)`, or `log(x)/log(b)` for the base b",
        "atan" => "; write `atan2(y, x)`",
        "maximum" => {
            ", and goes over the whole domain, never a side; write `max(a, b)` for the larger of two"
        }
        "minimum" => {
            ", and goes over the whole domain, never a side; write `min(a, b)` for the smaller of two"
        }
        _ => "",
    };
    format!(
        "`{name}` takes {expected} argument{}, not {arguments}{hint}",
        if expected == 1 { "" } else { "s" }
    )
}

/// For a `name` that means nothing, if it is a known slip. `is_field` and `is_known` tell of other names.
pub(super) fn for_name(
    name: &str,
    is_field: impl Fn(&str) -> bool,
    is_known: impl Fn(&str) -> bool,
) -> Option<String> {
    if let Some(field) = name.strip_prefix('Δ').filter(|field| is_field(field)) {
        return Some(format!("write `laplace({field})`"));
    }
    if name.strip_prefix(['d', 'D']).is_some_and(&is_field) {
        return Some(format!(
            "write the derivatives of a field `u` as `u_t`, `u_x` and `u_xx`, and {ALONG_NORMAL}"
        ));
    }
    if name.strip_suffix("_n").is_some_and(&is_field) {
        return Some(format!("write {ALONG_NORMAL}"));
    }
    let is_derivative =
        |&at: &usize| is_field(&name[..at]) && name[at..].chars().all(|letter| "txyz".contains(letter));
    if let Some(at) = name.char_indices().map(|(at, _)| at).rfind(is_derivative) {
        let (field, letters) = name.split_at(at);
        return Some(format!("write `{field}_{letters}` for a derivative, and `*` for a product"));
    }
    // The micro sign and the Greek letter look alike.
    let (micro, mu) = ("\u{b5}", "\u{3bc}");
    for (own, sign, other) in [(micro, "micro sign U+00B5", mu), (mu, "Greek letter U+03BC", micro)] {
        let twins = [other, "mu"].map(|other| name.replace(own, other));
        if let Some(twin) = twins.iter().find(|twin| name.contains(own) && is_known(twin)) {
            return Some(format!(
                "it has the {sign}, unlike `{twin}`; copy that name, or write `mu` in both places"
            ));
        }
    }
    Some(match name {
        "e" => "write `exp(1)`, or `exp(x)` for a power of e".to_owned(),
        "π" => "did you mean `pi`?".to_owned(),
        "T" => "a transpose is `transpose(...)`, and the time is `t`".to_owned(),
        "j" => "the imaginary unit is `i`".to_owned(),
        _ if MODULES.contains(&name) => format!("leave out `{name}.`"),
        _ => return None,
    })
}
