//! The group `/VTKHDF`, with which VTK and ParaView open a result itself. It holds links and no data.

use hdf5::types::FixedAscii;
use hdf5::{File, Group, H5Type};

use super::hdf::{as_source, entries, new_field, write_number};
use super::parts;
use super::stored_shape::{WALL_DISTANCE, distance_name};
use crate::grid::{Line, Mesh};
use crate::text::AXIS_NAMES;

pub(super) fn write(file: &File, mesh: &Mesh, fields: &[String], snapshots: usize) -> hdf5::Result<()> {
    let (group, shape) = (file.create_group("VTKHDF")?, mesh.lattice.shape.map(|len| len as i64));
    // Images are read by many more versions, and render faster.
    if let [Some(x), Some(y), Some(z)] = mesh.lines.each_ref().map(even_spacing) {
        write_type(&group, b"ImageData")?;
        write_list(&group, "Version", &[2i64, 0])?;
        write_list(&group, "WholeExtent", shape.map(|len| [0, len - 1]).as_flattened())?;
        write_list(&group, "Origin", &mesh.coordinates([0; 3]))?;
        write_list(&group, "Spacing", &[x, y, z])?;
        write_list(&group, "Direction", &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0])?;
    } else {
        write_type(&group, b"RectilinearGrid")?;
        write_list(&group, "Version", &[2i64, 7])?;
        write_list(&group, "Dimensions", &shape)?;
        for (line, name) in mesh.lines.iter().zip(AXIS_NAMES) {
            let name = format!("{}Coordinates", name.to_uppercase());
            group.new_dataset_builder().with_data(&line.nodes).create(&*name)?;
        }
    }
    let points = group.create_group("PointData")?;
    for (name, components) in parts::vectors(fields, mesh.dimension) {
        let first = file.dataset(&components[0])?;
        let (stored, path) = (first.shape(), format!("{}/{name}", points.name()));
        let own = (&*path, &stored[usize::from(snapshots == 1)..], first.dtype()?.size() == 4);
        parts::write_vector(
            file,
            own,
            (".", &components),
            (&stored, entries(0, snapshots, stored.len() - 1)),
        )?;
    }
    let distances = file.link_exists(WALL_DISTANCE).then(|| distance_name(fields));
    let mut arrays =
        fields.iter().map(|name| (name, &name[..])).chain(distances.iter().map(|name| (name, WALL_DISTANCE)));
    if snapshots == 1 {
        return arrays.try_for_each(|(name, source)| {
            write_without_time(file, source, &format!("{}/{name}", points.name()))
        });
    }
    let steps = group.create_group("Steps")?;
    write_number(&steps, "NSteps", snapshots as i64)?;
    steps.link_soft("/time", "Values")?;
    if let Some(name) = &distances {
        steps
            .create_group("PointDataOffsets")?
            .new_dataset_builder()
            .with_data(&vec![0i64; snapshots])
            .create(&**name)?;
    }
    arrays.try_for_each(|(name, source)| points.link_soft(&format!("/{source}"), name))
}

/// VTK before 9.5 takes a terminating NUL as a part of the name.
fn write_type<const N: usize>(group: &Group, name: &[u8; N]) -> hdf5::Result<()> {
    write_number(group, "Type", FixedAscii::<N>::from_ascii(name).map_err(|error| error.to_string())?)
}

/// VTK takes a single step for no time at all, and then wants its arrays without that axis.
fn write_without_time(file: &File, source: &str, name: &str) -> hdf5::Result<()> {
    let stored = file.dataset(source)?;
    let shape = stored.shape();
    new_field(file, stored.dtype()?.size() == 4)
        .virtual_map(".", as_source(source), &shape[..], entries(0, 1, shape.len() - 1), &shape[1..], ..)
        .shape(&shape[1..])
        .create(name)
        .map(drop)
}

fn even_spacing(line: &Line) -> Option<f64> {
    if line.gaps.is_empty() {
        return Some(1.0);
    }
    let (start, spacing) = (line.nodes[0], line.length() / line.gaps.len() as f64);
    let is_in_place =
        |(at, node): (usize, &f64)| (start + at as f64 * spacing - node).abs() <= 1e-9 * spacing;
    line.nodes.iter().enumerate().all(is_in_place).then_some(spacing)
}

fn write_list<T: H5Type>(group: &Group, name: &str, list: &[T]) -> hdf5::Result<()> {
    group.new_attr_builder().with_data(list).create(name).map(drop)
}
