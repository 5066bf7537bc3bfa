//! Names the likely cause of a TOML syntax error.

use toml_edit::TomlError;

use super::tree::Place;
use crate::error::Error;
use crate::formula::{DECIMAL_COMMA, Syntax, describe_character};

pub(super) fn explain(error: &TomlError, place: &Place) -> Error {
    let contents = &place.text.contents;
    let at =
        (0..=place.span.start.min(contents.len())).rfind(|&at| contents.is_char_boundary(at)).unwrap_or(0);
    let line_start = contents[..at].rfind('\n').map_or(0, |newline| newline + 1);
    let line = contents[line_start..].lines().next().unwrap_or_default();
    let code = outside_strings(line);
    let in_line = |from: usize, len: usize| place.with_span(line_start + from..line_start + from + len);

    if let Some((from, c, message)) =
        code.iter().find_map(|&(from, c)| Some((from, c, describe_character(c)?)))
    {
        return in_line(from, c.len_utf8()).error(message);
    }
    if let Some(comma) = decimal_comma(&code, at - line_start) {
        return in_line(comma, 1).error(DECIMAL_COMMA);
    }
    if let Some((from, value)) = unquoted_value(line, &code, at - line_start) {
        let message = match Syntax::parse(value, &Default::default()) {
            Ok(_) => "a formula or a word must be in quotes".to_owned(),
            Err(fault) => format!("this is neither a number nor in quotes; as a formula, {}", fault.message),
        };
        return in_line(from, value.len()).error(message);
    }
    if let Some((from, key)) = key_beyond_ascii(line, &code) {
        return in_line(from, key.len())
            .error(format!("a key with such letters must be in quotes: `\"{key}\"`"));
    }
    place.error(format!("this is not valid TOML: {}", error.message().trim_end()))
}

/// The characters of a line, with their offsets, that are neither inside a string nor in a comment.
fn outside_strings(line: &str) -> Vec<(usize, char)> {
    let mut quote = None;
    let is_code = |&(_, c): &(usize, char)| {
        let was_outside = quote.is_none();
        if quote == Some(c) || (was_outside && matches!(c, '"' | '\'')) {
            quote = was_outside.then_some(c);
        }
        was_outside
    };
    line.char_indices().filter(is_code).take_while(|&(_, c)| c != '#').collect()
}

/// The first bare word with a letter that TOML allows only in quotes, and its offset.
fn key_beyond_ascii<'a>(line: &'a str, code: &[(usize, char)]) -> Option<(usize, &'a str)> {
    let &(letter, _) = code.iter().find(|(_, c)| c.is_alphabetic() && !c.is_ascii())?;
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let start = line[..letter].trim_end_matches(is_in_word).len();
    let rest = line[letter..].trim_start_matches(is_in_word);
    rest.trim_start().starts_with(['=', '.', ']']).then(|| (start, &line[start..line.len() - rest.len()]))
}

/// A comma between digits, outside a list, in or next to the number at `at`.
fn decimal_comma(code: &[(usize, char)], at: usize) -> Option<usize> {
    let mut depth = 0;
    code.windows(3).find_map(|window| {
        depth += i32::from(matches!(window[0].1, '[' | '(')) - i32::from(matches!(window[0].1, ']' | ')'));
        let between_digits =
            window[0].1.is_ascii_digit() && window[1].1 == ',' && window[2].1.is_ascii_digit();
        (between_digits && depth == 0 && window[1].0.abs_diff(at) <= 24).then_some(window[1].0)
    })
}

/// The bare text round `at` that stands where a value should, and its offset.
fn unquoted_value<'a>(line: &'a str, code: &[(usize, char)], at: usize) -> Option<(usize, &'a str)> {
    let &(opening, kind) = code.iter().rfind(|&&(from, c)| from < at && matches!(c, '=' | '[' | ','))?;
    let is_value = code.iter().any(|&(from, c)| from <= opening && c == '=');
    let mut depth = 0;
    let closing = code.iter().filter(|&&(from, _)| from > opening).find(|&&(_, c)| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth <= 0 && matches!(c, ',' | ']' | '}')
    });
    let end = closing.map_or(code.last().map(|&(from, c)| from + c.len_utf8())?, |&(from, _)| from);
    let value = line.get(opening + kind.len_utf8()..end)?.trim_start();
    let is_bare = !value.contains(['"', '\'', '[', '{', '=']) && value.trim_end().parse::<f64>().is_err();
    let is_flag = ["true", "false"].contains(&value.trim_end().to_lowercase().as_str());
    (is_value && is_bare && !is_flag && !value.is_empty()).then(|| (end - value.len(), value.trim_end()))
}
