//! A PNG as values from 0 for black to 1 for white, with its bottom row first.

use std::fs::File;
use std::io::BufReader;

use png::{BitDepth, Decoder, Limits, Transformations};

use super::{Array, Complaint, require_room};
use crate::text::unknown_name;

/// Each with its weights of red, green, blue and alpha. Those of luminance are from ITU-R BT.709.
const CHANNELS: [(&str, [f64; 4]); 5] = [
    ("red", [1.0, 0.0, 0.0, 0.0]),
    ("green", [0.0, 1.0, 0.0, 0.0]),
    ("blue", [0.0, 0.0, 1.0, 0.0]),
    ("alpha", [0.0, 0.0, 0.0, 1.0]),
    ("luminance", [0.2126, 0.7152, 0.0722, 0.0]),
];

/// For a row and for the text in a picture.
const MOST_BYTES_BESIDES_PIXELS: usize = 1 << 30;

pub(super) fn read(file: File, channel: Option<&str>) -> Result<Array, Complaint> {
    let weights = |name: &str| {
        let known = CHANNELS.iter().find(|(known, _)| *known == name);
        known
            .map(|&(_, weights)| weights)
            .ok_or_else(|| unknown_name("channel", name, &CHANNELS.map(|(name, _)| name)))
    };
    let weights = channel.map(weights).transpose()?;
    let damaged = |error: png::DecodingError| format!("it is not a whole PNG ({error})");
    let mut decoder =
        Decoder::new_with_limits(BufReader::new(file), Limits { bytes: MOST_BYTES_BESIDES_PIXELS });
    decoder.set_transformations(Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(damaged)?;
    let shape = vec![reader.info().height as usize, reader.info().width as usize];
    let mut values = Vec::with_capacity(require_room(&shape)?);
    let mut bytes = vec![0; reader.output_buffer_size()];
    let frame = reader.next_frame(&mut bytes).map_err(damaged)?;
    let (samples, width) =
        (frame.color_type.samples(), if frame.bit_depth == BitDepth::Sixteen { 2 } else { 1 });
    for (row, line) in bytes[..frame.buffer_size()].chunks(frame.line_size).enumerate().rev() {
        for (column, pixel) in line.chunks(samples * width).enumerate() {
            // A byte that is taken twice has the same share of the full scale.
            let sample = |at: usize| {
                f64::from(u16::from_be_bytes([pixel[at * width], pixel[(at + 1) * width - 1]]))
                    / f64::from(u16::MAX)
            };
            let [red, green, blue] = [0, 1, 2].map(|at| sample(if samples < 3 { 0 } else { at }));
            let alpha = if samples % 2 == 0 { sample(samples - 1) } else { 1.0 };
            values.push(match weights {
                Some([r, g, b, a]) => r * red + g * green + b * blue + a * alpha,
                None if red == green && green == blue && alpha == 1.0 => red,
                None => {
                    return Err(format!(
                        "pixel {} of row {} is {}, so its value is not clear; save it in greys, or choose a `channel`: {}",
                        column + 1,
                        row + 1,
                        if alpha == 1.0 { "coloured" } else { "transparent" },
                        CHANNELS.map(|(name, _)| name).join(", ")
                    ));
                }
            });
        }
    }
    Ok(Array { shape, values })
}
