//! The bytes of a problem file as text, however an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};

const LARGEST_FILE: usize = 4 << 20;

/// Reads just enough to tell a file that is too large, since it might be endless.
pub(super) fn read_limited(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST_FILE as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|error| Error::invalid(format!("cannot read {}: {error}", path.display())))?;
    Ok(bytes)
}

/// UTF-8 or UTF-16 as text with `\n` line ends. Other bytes become U+FFFD, which only comments may hold.
pub(super) fn decode(name: &str, bytes: &[u8]) -> Result<String> {
    let refuse = |reason: &str| Err(Error::invalid(format!("{name} {reason}")));
    if bytes.starts_with(b"\x89HDF") {
        return refuse("is an HDF5 result, not a problem file");
    }
    if bytes.len() > LARGEST_FILE {
        return refuse(&format!("is larger than the limit of {} MiB for a problem file", LARGEST_FILE >> 20));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    // Without a byte-order mark, the first character, which is ASCII, shows the byte order.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    if text.contains('\0') {
        return refuse("is not text in UTF-8 or UTF-16");
    }
    // DOS editors end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
