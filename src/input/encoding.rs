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
    let text = crate::text::decoded(bytes, |bytes| String::from_utf8_lossy(bytes).into_owned());
    text.map_or_else(|| refuse("is not text in UTF-8 or UTF-16"), Ok)
}
