//! NumPy's `.npy`, in either order and of any real type.

use std::fs::File;
use std::io::{self, BufReader, Read};

use npyz::half::f16;
use npyz::{DType, Deserialize, NpyFile, Order, TypeChar};

use super::{Array, Complaint, require_room};

pub(super) fn read(file: File) -> Result<Array, Complaint> {
    let damaged = |error: io::Error| match error.kind() {
        io::ErrorKind::UnexpectedEof => "its end is missing".to_owned(),
        _ => format!("it is no .npy of plain numbers ({error})"),
    };
    let npy = NpyFile::new(BufReader::new(file)).map_err(damaged)?;
    let shape: Vec<usize> =
        npy.shape().iter().map(|&len| usize::try_from(len).unwrap_or(usize::MAX)).collect();
    let (len, order, dtype) = (require_room(&shape)?, npy.order(), npy.dtype());
    let kind =
        if let DType::Plain(plain) = &dtype { Some((plain.type_char(), plain.size_field())) } else { None };
    let values = match kind {
        Some((TypeChar::Float, 8)) => widened(npy, |value: f64| value),
        Some((TypeChar::Float, 4)) => widened::<f32>(npy, f64::from),
        Some((TypeChar::Float, 2)) => widened::<f16>(npy, f64::from),
        Some((TypeChar::Int, 8)) => widened(npy, |value: i64| value as f64),
        Some((TypeChar::Int, 4)) => widened::<i32>(npy, f64::from),
        Some((TypeChar::Int, 2)) => widened::<i16>(npy, f64::from),
        Some((TypeChar::Int, 1)) => widened::<i8>(npy, f64::from),
        Some((TypeChar::Uint, 8)) => widened(npy, |value: u64| value as f64),
        Some((TypeChar::Uint, 4)) => widened::<u32>(npy, f64::from),
        Some((TypeChar::Uint, 2)) => widened::<u16>(npy, f64::from),
        Some((TypeChar::Uint, 1)) => widened::<u8>(npy, f64::from),
        Some((TypeChar::Bool, _)) => widened::<bool>(npy, f64::from),
        _ => {
            return Err(format!(
                "its type, {}, is no real number of up to 64 bits; use `astype(float)`",
                dtype.descr()
            ));
        }
    };
    let values = values.map_err(damaged)?;
    if order == Order::C {
        return Ok(Array { shape, values });
    }
    // In Fortran's order the first axis runs fastest.
    let stored_at = |mut at: usize| {
        shape.iter().rev().fold(0, |stored, &len| {
            let index = at % len;
            at /= len;
            stored * len + index
        })
    };
    Ok(Array { values: (0..len).map(|at| values[stored_at(at)]).collect(), shape })
}

fn widened<T: Deserialize>(npy: NpyFile<impl Read>, widen: fn(T) -> f64) -> io::Result<Vec<f64>> {
    npy.data::<T>().map_err(io::Error::other)?.map(|value| value.map(widen)).collect()
}
