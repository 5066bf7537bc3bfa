//! Pieces that messages are made of.

use std::fmt;

/// The names of the axes, in order.
pub(crate) const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

/// A number to six significant digits, without trailing zeros.
pub(crate) struct Short(pub f64);

impl fmt::Display for Short {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded: f64 = format!("{:.5e}", self.0).parse().unwrap_or(self.0);
        if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
            write!(f, "{rounded}")
        } else {
            write!(f, "{rounded:e}")
        }
    }
}

/// A time. Seconds since 1970 differ only in late digits, so a large one is given to a thousandth.
pub(crate) struct Timestamp(pub f64);

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.abs() {
            1e6..1e12 => write!(f, "{}", (1e3 * self.0).round() / 1e3),
            _ => Short(self.0).fmt(f),
        }
    }
}

/// A point, as `x = 1, y = 2`.
pub(crate) struct Position<'a>(pub &'a [f64]);

impl fmt::Display for Position<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = AXIS_NAMES.iter().zip(self.0).map(|(name, &x)| format!("{name} = {}", Short(x)));
        f.write_str(&parts.collect::<Vec<_>>().join(", "))
    }
}

/// A size in memory, in decimal units.
pub(crate) struct Bytes(pub f64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut size = self.0;
        for unit in ["kB", "MB", "GB", "TB", "PB", "EB"] {
            size /= 1e3;
            if size < 999.95 {
                return write!(f, "{size:.1} {unit}");
            }
        }
        write!(f, "{:.1e} bytes", self.0)
    }
}

/// A number of seconds, in a unit that suits it.
pub(crate) struct Period(pub f64);

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ..120.0 => write!(f, "{:.0} s", self.0),
            ..7200.0 => write!(f, "{:.0} min", self.0 / 60.0),
            ..172_800.0 => write!(f, "{:.1} h", self.0 / 3600.0),
            _ => write!(f, "{} days", Short((self.0 / 86_400.0).round())),
        }
    }
}

/// The message for a name that is not among `known`: the nearest match, or else the choices.
pub(crate) fn unknown_name<S: AsRef<str>>(kind: &str, name: &str, known: &[S]) -> String {
    const MOST_LISTED: usize = 24;
    let shown = abridged(name);
    if let Some(nearest) = nearest(name, known) {
        format!("unknown {kind} `{shown}`; did you mean `{nearest}`?")
    } else if known.is_empty() || known.len() > MOST_LISTED {
        format!("unknown {kind} `{shown}`")
    } else {
        format!("unknown {kind} `{shown}`; expected {}", alternatives(known))
    }
}

/// The known name that `name` is most likely a slip for.
pub(crate) fn nearest<'a, S: AsRef<str>>(name: &str, known: &'a [S]) -> Option<&'a str> {
    // Edit distances are quadratic, and nobody mistypes a name this long.
    const LONGEST: usize = 64;
    let name = name.to_lowercase();
    let length = name.chars().count();
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let edits = strsim::osa_distance(&name, &candidate);
        let shares_start = length.min(candidate.len()) >= 3
            && (candidate.starts_with(&name) || name.starts_with(&candidate));
        ((edits < length && edits <= length.div_ceil(3) + length / 8) || shares_start).then_some(edits)
    };
    (known.iter().map(AsRef::as_ref))
        .filter(|candidate| length.max(candidate.len()) <= LONGEST)
        .filter_map(|candidate| Some((distance(candidate)?, candidate)))
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, candidate)| candidate)
}

/// Names as `` `a`, `b` or `c` ``.
pub(crate) fn alternatives<S: AsRef<str>>(names: &[S]) -> String {
    let quoted: Vec<_> = names.iter().map(|name| format!("`{}`", name.as_ref())).collect();
    match quoted.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => quoted.concat(),
    }
}

/// The start of `text`, short enough to quote in a message.
pub(crate) fn abridged(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// UTF-8 or UTF-16 as text with `\n` line ends, unless it is no text. Other bytes go through `legacy`.
pub(crate) fn decoded(bytes: &[u8], legacy: impl Fn(&[u8]) -> String) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    // Without a byte-order mark, the first character, which is ASCII, shows the byte order.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map_or_else(|_| legacy(bytes), str::to_owned),
    };
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    (!text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The number with the fewest decimal digits between two.
pub(crate) fn roundest([from, to]: [f64; 2]) -> f64 {
    let rounded = (0..17).filter_map(|digits| format!("{:.digits$e}", from.midpoint(to)).parse().ok());
    [0.0].into_iter().chain(rounded).find(|x| (from..=to).contains(x)).unwrap_or(to)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_sizes_read_well() {
        let shown = [0.1 + 0.2, 0.0, 3.90625e-5, -1234567.0, f64::NAN].map(|x| Short(x).to_string());
        assert_eq!(shown, ["0.3", "0", "3.90625e-5", "-1.23457e6", "NaN"]);
        let times = [0.1 + 0.2, 1.7e9, 1.7e9 + 60.1, 3e15].map(|t| Timestamp(t).to_string());
        assert_eq!(times, ["0.3", "1700000000", "1700000060.1", "3e15"]);
        assert_eq!(Bytes(2.5e9).to_string(), "2.5 GB");
        assert_eq!(Bytes(8e30).to_string(), "8.0e30 bytes");
    }

    #[test]
    fn only_near_names_are_suggested() {
        let known = ["diffusion", "source", "initial", "u", "nu"];
        assert_eq!(nearest("difusion", &known), Some("diffusion"));
        assert_eq!(nearest("diffusivity", &known), Some("diffusion"));
        assert_eq!(nearest("init", &known), Some("initial"));
        assert_eq!(nearest("U", &known), Some("u"));
        assert_eq!(nearest("mu", &known), Some("u"));
        assert_eq!(nearest("w", &known), None);
        assert_eq!(nearest("pressure", &known), None);
    }
}
