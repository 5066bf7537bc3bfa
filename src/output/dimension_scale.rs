//! HDF5 dimension scales, which tell h5py and xarray the coordinates of a dataset.
//!
//! The hdf5 crate has no API for them, so this writes the attributes that the specification names.

use hdf5::types::VarLenArray;
use hdf5::{Dataset, File, H5Type, ObjectReference1};

use super::ffi::write_terminated_text;

#[derive(Clone, Copy, H5Type)]
#[repr(C)]
struct BackReference {
    dataset: ObjectReference1,
    dimension: i32,
}

/// Makes `scales`, with their names, the dimensions of each of `datasets`.
pub(super) fn attach(file: &File, scales: &[(&str, Dataset)], datasets: &[Dataset]) -> hdf5::Result<()> {
    let reference = |dataset: &Dataset| file.reference::<ObjectReference1>(&dataset.name());
    let mut dimension_list = Vec::new();
    for (dimension, (name, scale)) in (0..).zip(scales) {
        // netCDF refuses the file unless these strings end in NUL.
        write_terminated_text(scale, "CLASS", "DIMENSION_SCALE")?;
        write_terminated_text(scale, "NAME", name)?;
        let users =
            datasets.iter().map(|dataset| Ok(BackReference { dataset: reference(dataset)?, dimension }));
        scale
            .new_attr_builder()
            .with_data(&users.collect::<hdf5::Result<Vec<_>>>()?)
            .create("REFERENCE_LIST")?;
        dimension_list.push(VarLenArray::from_slice(&[reference(scale)?]));
    }
    for dataset in datasets {
        dataset.new_attr_builder().with_data(&dimension_list).create("DIMENSION_LIST")?;
    }
    Ok(())
}
