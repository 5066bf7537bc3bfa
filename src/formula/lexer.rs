//! Cuts a formula into tokens.

use std::ops::Range;

use super::{Result, fault, hints};
use crate::text::abridged;

pub(crate) const DECIMAL_COMMA: &str =
    "this looks like a decimal comma; write numbers with a point, as in 0.5";

/// Longer symbols come before those that they start with.
const SYMBOLS: [&str; 18] =
    ["**", "<=", ">=", "==", "!=", "+", "-", "*", "/", "^", "<", ">", "(", ")", ",", "[", "]", "="];

pub(super) const KEYWORDS: [&str; 3] = ["and", "or", "not"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    Name(&'a str),
    /// A name after a point, as in `v.x`.
    Member(&'a str),
    /// An operator, a bracket, a comma or a keyword.
    Symbol(&'static str),
    End,
}

/// The first token from byte `from` on, and where it stands.
pub(super) fn token_at(text: &str, from: usize) -> Result<(Token<'_>, Range<usize>)> {
    let rest = text[from..].trim_start();
    let start = text.len() - rest.len();
    let Some(first) = rest.chars().next() else { return Ok((Token::End, start..start)) };
    let (token, len) = if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
        (Token::Symbol(symbol), symbol.len())
    } else if let Some(name) =
        rest.strip_prefix('.').filter(|name| name.starts_with(starts_name)).map(name_in)
    {
        (Token::Member(name), 1 + name.len())
    } else if first.is_ascii_digit() || (first == '.' && !rest[1..].starts_with(['*', '/', '^'])) {
        let len = number_len(rest);
        match rest[..len].parse::<f64>() {
            Ok(number) if number.is_finite() => (Token::Number(number), len),
            Ok(_) => return fault(start..start + len, "this number is too large for double precision"),
            Err(_) => {
                return fault(start..start + len, format!("`{}` is not a number", abridged(&rest[..len])));
            }
        }
    } else if starts_name(first) {
        let name = name_in(rest);
        (KEYWORDS.into_iter().find(|&word| word == name).map_or(Token::Name(name), Token::Symbol), name.len())
    } else {
        let message = describe_character(first).unwrap_or_else(|| hints::misplaced(&text[..start], rest));
        return fault(start..start + first.len_utf8(), message);
    };
    Ok((token, start..start + len))
}

/// The name that `text` starts with.
fn name_in(text: &str) -> &str {
    &text[..text.find(|c| !continues_name(c)).unwrap_or(text.len())]
}

fn number_len(text: &str) -> usize {
    let run = |from: usize, also: char| {
        from + text[from..].find(|c: char| !c.is_ascii_digit() && c != also).unwrap_or(text.len() - from)
    };
    let mantissa = run(0, '.');
    let Some(exponent) = text[mantissa..].strip_prefix(['e', 'E']) else { return mantissa };
    let digits = text.len() - exponent.strip_prefix(['+', '-']).unwrap_or(exponent).len();
    Some(run(digits, '0')).filter(|&end| end > digits).unwrap_or(mantissa)
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit()
}

/// Whether a formula could refer to something called `text`.
pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

/// What to say about a character that a word processor or a wrong encoding put in.
pub(crate) fn describe_character(c: char) -> Option<String> {
    let (what, plain) = match c {
        '\u{2212}' | '\u{2010}'..='\u{2015}' | '\u{fe63}' | '\u{ff0d}' => {
            ("a typographic minus or dash", "`-`")
        }
        '×' | '·' | '⋅' | '∗' | '•' => {
            ("a typographic multiplication sign", "`*`, or `dot(v, w)` or `cross(v, w)` for vectors")
        }
        '÷' | '⁄' | '∕' => ("a typographic division sign", "`/`"),
        '²' | '³' | '¹' | '⁰' | '⁴'..='⁻' => ("a superscript", "a power such as `x^2`"),
        '≤' | '≥' | '≠' => ("a typographic comparison", "`<=`, `>=` or `!=`"),
        '“' | '”' | '„' | '‘' | '’' | '«' | '»' => ("a typographic quotation mark", "`\"`"),
        '\u{a0}' | '\u{2000}'..='\u{200d}' | '\u{202f}' | '\u{2060}' | '\u{3000}' | '\u{feff}' => {
            return Some(format!("U+{:04X} is a no-break or invisible space; write a plain space", c as u32));
        }
        char::REPLACEMENT_CHARACTER => {
            return Some("this character is not UTF-8; outside comments, save the file as UTF-8".into());
        }
        _ => return None,
    };
    Some(format!("`{c}` (U+{:04X}) is {what}; write {plain}", c as u32))
}
