//! A dataset of any HDF5 file.

use std::path::Path;

use hdf5::{Dataset, File, Group};

use super::{Array, Complaint, require_room};
use crate::text::unknown_name;

/// Groups are searched to this depth, since links can form a circle.
const DEEPEST: usize = 6;

/// What NetCDF leaves in floating-point values that were never written (`NC_FILL_DOUBLE`).
const DEFAULT_FILL: f64 = 9.969_209_968_386_869e36;

pub(super) fn read(path: &Path, name: Option<&str>) -> Result<Array, Complaint> {
    let unlocked = |_| File::with_options().with_fapl(|access| access.file_locking(false)).open(path);
    let file = File::open(path)
        .or_else(unlocked)
        .map_err(|error| format!("it is not a whole HDF5 file ({error})"))?;
    let names = || dataset_names(&file, DEEPEST);
    let dataset = match name {
        Some(name) => file.dataset(name).map_err(|_| unknown_name("dataset", name, &names()))?,
        None => match &names()[..] {
            [only] => file.dataset(only).map_err(|error| error.to_string())?,
            [] => return Err("it has no dataset".into()),
            several => {
                return Err(format!(
                    "it has several datasets; choose one with `dataset`: {}",
                    several[..several.len().min(12)].join(", ")
                ));
            }
        },
    };
    let shape = dataset.shape();
    require_room(&shape)?;
    let of_flags = |_| Ok(dataset.read_raw::<bool>()?.into_iter().map(f64::from).collect());
    let mut values: Vec<f64> = dataset
        .read_raw()
        .or_else(|error: hdf5::Error| of_flags(()).map_err(|_: hdf5::Error| error))
        .map_err(|error| format!("the dataset {} does not read as real numbers ({error})", dataset.name()))?;
    unpack(&dataset, &mut values);
    Ok(Array { shape, values })
}

/// Applies the attributes with which NetCDF marks gaps and packs numbers, so that the values are those that xarray shows.
fn unpack(dataset: &Dataset, values: &mut [f64]) {
    let number = |name: &str| {
        dataset.attr(name).and_then(|attribute| attribute.read_raw::<f64>()).ok()?.first().copied()
    };
    let gaps = [number("_FillValue"), number("missing_value"), Some(DEFAULT_FILL)];
    let (factor, offset) = (number("scale_factor").unwrap_or(1.0), number("add_offset").unwrap_or(0.0));
    for value in values {
        *value = if gaps.contains(&Some(*value)) { f64::NAN } else { *value * factor + offset };
    }
}

fn dataset_names(group: &Group, depth: usize) -> Vec<String> {
    let own = group
        .datasets()
        .unwrap_or_default()
        .into_iter()
        .map(|dataset| dataset.name().trim_start_matches('/').to_owned());
    let groups = if depth == 0 { Vec::new() } else { group.groups().unwrap_or_default() };
    own.chain(groups.iter().flat_map(|inner| dataset_names(inner, depth - 1))).collect()
}
