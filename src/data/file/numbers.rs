//! Numbers as people write them: with either decimal mark, and with their digits in groups.

/// What groups digits in any country.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// What a cell says under the decimal marks `.` and `,`.
#[derive(Clone, Copy)]
pub(super) struct Readings(pub [Option<f64>; 2]);

impl Readings {
    pub fn of(cell: &str) -> Self {
        // Most cells take this short way.
        if let Some(plain) = cell.parse::<f64>().ok().filter(|value| value.is_finite()) {
            let digits = cell.trim_start_matches(['+', '-']);
            return match digits.split_once('.') {
                None => Self([Some(plain); 2]),
                Some(_) if is_grouped(digits, '.') => Self([Some(plain), with_mark(cell, [',', '.'])]),
                Some(_) => Self([Some(plain), None]),
            };
        }
        Self([['.', ','], [',', '.']].map(|marks| with_mark(cell, marks)))
    }

    pub fn is_number(self) -> bool {
        self.0 != [None; 2]
    }
}

/// Whether `whole` is like `12,345,678` for that `spacer`.
fn is_grouped(whole: &str, spacer: char) -> bool {
    let (mut groups, is_digits) =
        (whole.split(spacer), |group: &str| group.bytes().all(|byte| byte.is_ascii_digit()));
    groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

fn with_mark(cell: &str, [mark, other]: [char; 2]) -> Option<f64> {
    let unsigned = cell.strip_prefix(['+', '-', '−', '–']).unwrap_or(cell);
    let is_negative = unsigned.len() < cell.len() && !cell.starts_with('+');
    let (mantissa, exponent) = unsigned.split_once(['e', 'E', 'd', 'D']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let spacer = whole.chars().find(|c| !c.is_ascii_digit());
    let is_sound = spacer
        .is_none_or(|spacer| (spacer == other || SPACERS.contains(&spacer)) && is_grouped(whole, spacer));
    if !is_sound || !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let mut plain = String::with_capacity(cell.len() + 4);
    plain
        .extend(whole.chars().filter(char::is_ascii_digit).chain(['.']).chain(fraction.chars()).chain(['e']));
    plain.extend(exponent.chars().map(|c| if c == '−' { '-' } else { c }));
    let size = plain.parse::<f64>().ok().filter(|size| size.is_finite())?;
    Some(if is_negative { -size } else { size })
}
