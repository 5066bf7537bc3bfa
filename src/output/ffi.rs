//! Calls into the HDF5 library for what the hdf5 crate does not offer.

use std::ffi::CString;

use hdf5::{Dataset, Dataspace, Datatype, H5Type, Hyperslab, Location, SliceOrIndex, h5check};
use hdf5_sys::h5::{herr_t, hsize_t};
use hdf5_sys::h5a::{H5Acreate2, H5Awrite};
use hdf5_sys::h5d::{H5Dread, H5Dread_chunk1, H5Dwrite, H5Dwrite_chunk};
use hdf5_sys::h5i::hid_t;
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5t::{H5Tcopy, H5Tset_size};

unsafe extern "C" {
    /// In HDF5 since 1.10.2, but not in the hdf5-sys crate. What that has instead takes time in proportion to all chunks.
    fn H5Dget_chunk_storage_size(dataset: hid_t, offset: *const hsize_t, bytes: *mut hsize_t) -> herr_t;
}

/// Writes an attribute as a NUL-terminated string. The hdf5 crate writes only NUL-padded ones.
pub(super) fn write_terminated_text(location: &Location, name: &str, text: &str) -> hdf5::Result<()> {
    let c_string = |text: &str| CString::new(text).map_err(|error| error.to_string());
    let (name, text) = (c_string(name)?, c_string(text)?);
    let (scalar, c_text_type) = (Dataspace::try_new(())?, *hdf5::globals::H5T_C_S1);
    // SAFETY: `sync` holds the library's lock. Every identifier is checked before use and belongs to a live
    // handle, which closes it. The buffer is as long as the type says, with its NUL.
    hdf5::sync::sync(|| unsafe {
        let datatype: Datatype = hdf5::from_id(h5check(H5Tcopy(c_text_type))?)?;
        h5check(H5Tset_size(datatype.id(), text.as_bytes_with_nul().len()))?;
        let id =
            H5Acreate2(location.id(), name.as_ptr(), datatype.id(), scalar.id(), H5P_DEFAULT, H5P_DEFAULT);
        let attribute: hdf5::Attribute = hdf5::from_id(h5check(id)?)?;
        h5check(H5Awrite(attribute.id(), datatype.id(), text.as_ptr().cast())).map(drop)
    })
}

/// Writes `values` to the part of a dataset at the indices `leading`, which has `shape`, from its element `start` on.
/// They must be whole entries along the first dimension of `shape`. The hdf5 crate would want an array from its
/// own version of ndarray.
pub(super) fn write_part<T: H5Type>(
    dataset: &Dataset,
    leading: &[usize],
    shape: &[usize],
    start: usize,
    values: &[T],
) -> hdf5::Result<()> {
    if values.is_empty() {
        return Ok(());
    }
    let (datatype, (in_memory, in_file)) =
        (Datatype::from_type::<T>()?, spaces(dataset, leading, shape, start, values.len())?);
    // SAFETY: `sync` holds the library's lock, all handles are live, and the buffer holds as many
    // values as the memory space has elements. The library checks that the two spaces match.
    hdf5::sync::sync(|| unsafe {
        h5check(H5Dwrite(
            dataset.id(),
            datatype.id(),
            in_memory.id(),
            in_file.id(),
            H5P_DEFAULT,
            values.as_ptr().cast(),
        ))
        .map(drop)
    })
}

/// The counterpart of [`write_part`].
pub(super) fn read_part(
    dataset: &Dataset,
    leading: &[usize],
    shape: &[usize],
    start: usize,
    values: &mut [f64],
) -> hdf5::Result<()> {
    if values.is_empty() {
        return Ok(());
    }
    let (datatype, (in_memory, in_file)) =
        (Datatype::from_type::<f64>()?, spaces(dataset, leading, shape, start, values.len())?);
    // SAFETY: as in `write_part`, and any bits are a double.
    hdf5::sync::sync(|| unsafe {
        h5check(H5Dread(
            dataset.id(),
            datatype.id(),
            in_memory.id(),
            in_file.id(),
            H5P_DEFAULT,
            values.as_mut_ptr().cast(),
        ))
        .map(drop)
    })
}

/// Copies the chunk that starts at `corner` as it is stored, to `shift` entries later along the first dimension.
/// Both datasets must have the same type, chunks and filters.
pub(super) fn copy_chunk(
    from: &Dataset,
    to: &Dataset,
    corner: &[usize],
    shift: usize,
    buffer: &mut Vec<u8>,
) -> hdf5::Result<()> {
    // HDF5 has at most 32 dimensions, and reads as many numbers as the dataset has.
    let (mut place, mut size, mut skipped_filters) = ([0u64; 32], 0, 0);
    place.iter_mut().zip(corner).for_each(|(place, &at)| *place = at as u64);
    // SAFETY: `sync` holds the library's lock and both handles are live. The buffer has the chunk's size.
    hdf5::sync::sync(|| unsafe {
        h5check(H5Dget_chunk_storage_size(from.id(), place.as_ptr(), &mut size))?;
        buffer.resize(size as usize, 0);
        h5check(H5Dread_chunk1(
            from.id(),
            H5P_DEFAULT,
            place.as_ptr(),
            &mut skipped_filters,
            buffer.as_mut_ptr().cast(),
        ))?;
        place[0] += shift as u64;
        h5check(H5Dwrite_chunk(
            to.id(),
            H5P_DEFAULT,
            skipped_filters,
            place.as_ptr(),
            buffer.len(),
            buffer.as_ptr().cast(),
        ))
        .map(drop)
    })
}

/// A memory space of exactly `len` elements, and the selection in the file.
fn spaces(
    dataset: &Dataset,
    leading: &[usize],
    shape: &[usize],
    start: usize,
    len: usize,
) -> hdf5::Result<(Dataspace, Dataspace)> {
    if dataset.shape().get(leading.len()..) != Some(shape) {
        return Err(format!(
            "`{}` has the shape {:?}, and not {shape:?} at its end",
            dataset.name(),
            dataset.shape()
        )
        .into());
    }
    let entry_len = shape[1..].iter().product::<usize>();
    let in_memory =
        Dataspace::try_new([&vec![1; leading.len()], &[len / entry_len][..], &shape[1..]].concat())?;
    if in_memory.size() != len || !start.is_multiple_of(entry_len) {
        return Err(
            format!("{len} values from {start} on are not whole entries of the shape {shape:?}").into()
        );
    }
    let ranges = leading
        .iter()
        .map(|&at| at..at + 1)
        .chain(std::iter::once(start / entry_len..(start + len) / entry_len))
        .chain(shape[1..].iter().map(|&len| 0..len));
    let selection: Vec<SliceOrIndex> = ranges.map(Into::into).collect();
    Ok((in_memory, dataset.space()?.select(Hyperslab::from(selection))?))
}
