//! However an editor saved the file, the result is the clean one.

use advecta::Norm;

use crate::support::*;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn marks_line_ends_and_code_pages_change_nothing() {
    let windows = format!("\u{feff}{}", HEAT.replace("Heat", "Wärme").replace('\n', "\r\n"));
    let clean = solve(HEAT, &[]);
    for bytes in [
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(HEAT, u16::to_le_bytes),
        utf16(HEAT, u16::to_be_bytes),
        HEAT.replace('\n', "\r").into_bytes(),
        [b"# W\xe4rme \x96 20 \xb0C\n", HEAT.as_bytes(), b"\x1a"].concat(),
    ] {
        assert_eq!(distance(&solve(bytes, &[]), &clean, Norm::Max), 0.0);
    }
}

#[test]
fn a_legacy_byte_outside_a_comment_is_not_guessed_at() {
    let error = try_solve([HEAT.as_bytes(), b"[output]\nfile = 'w\xe4rme.h5'"].concat(), &[])
        .unwrap_err()
        .to_string();
    assert!(error.contains("not UTF-8") && error.contains("case.toml:20:10"), "{error}");
}
