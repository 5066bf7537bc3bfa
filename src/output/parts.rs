//! The vectors and the complex fields among the real arrays of a result, which their names tell.

use hdf5::{File, Hyperslab, SliceOrIndex};

use crate::text::AXIS_NAMES;

/// Each name whose parts with all these `suffixes` are among the `fields`, with the names of those.
fn wholes<'a>(fields: &'a [String], suffixes: &[&str]) -> Vec<(&'a str, Vec<String>)> {
    let whole = |field: &'a String| {
        let (name, suffix) =
            field.rsplit_once('.').filter(|(name, _)| !fields.iter().any(|field| field == name))?;
        let parts: Vec<String> = suffixes.iter().map(|suffix| format!("{name}.{suffix}")).collect();
        (suffix == suffixes[0] && parts.iter().all(|part| fields.contains(part))).then_some((name, parts))
    };
    fields.iter().filter_map(whole).collect()
}

/// The real vectors on a grid of some `dimension`.
pub(super) fn vectors(fields: &[String], dimension: usize) -> Vec<(&str, Vec<String>)> {
    wholes(fields, &AXIS_NAMES[..dimension])
}

#[cfg(feature = "plot")]
pub(super) fn complex_fields(fields: &[String]) -> Vec<(&str, Vec<String>)> {
    wholes(fields, &["re", "im"])
}

/// Makes a virtual dataset at `path` with three components at each point of a `shape`, as VTK wants a vector. Those that no
/// `sources` give are zero. Each source is a dataset in the `source_file`, which has a `source_shape` and of which a `selection` counts.
pub(super) fn write_vector(
    file: &File,
    (path, shape, is_single): (&str, &[usize], bool),
    (source_file, sources): (&str, &[String]),
    (source_shape, selection): (&[usize], Hyperslab),
) -> hdf5::Result<()> {
    let whole = [shape, &[3]].concat();
    let builder = if is_single {
        file.new_dataset::<f32>().fill_value(0f32)
    } else {
        file.new_dataset::<f64>().fill_value(0f64)
    };
    let with_component = |builder: hdf5::DatasetBuilderEmpty, (axis, source): (usize, &String)| {
        let component: Vec<SliceOrIndex> =
            shape.iter().map(|_| (..).into()).chain([(axis..axis + 1).into()]).collect();
        builder.virtual_map(
            source_file,
            super::hdf::as_source(source),
            source_shape,
            selection.clone(),
            &whole[..],
            Hyperslab::from(component),
        )
    };
    sources.iter().enumerate().fold(builder, with_component).shape(&whole[..]).create(path).map(drop)
}
