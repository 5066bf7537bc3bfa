//! The group `/VTKHDF`, with which VTK and ParaView open a result itself. It holds links and no data.

use hdf5::{File, Group, H5Type};

use super::ffi::write_terminated_text;
use super::hdf::write_number;
use super::stored_shape::{WALL_DISTANCE, distance_name};
use crate::grid::{Line, Mesh};
use crate::text::AXIS_NAMES;

pub(super) fn write(file: &File, mesh: &Mesh, fields: &[String], snapshots: usize) -> hdf5::Result<()> {
    let (group, shape) = (file.create_group("VTKHDF")?, mesh.lattice.shape.map(|len| len as i64));
    // Images are read by many more versions, and render faster.
    if let [Some(x), Some(y), Some(z)] = mesh.lines.each_ref().map(even_spacing) {
        write_terminated_text(&group, "Type", "ImageData")?;
        write_list(&group, "Version", &[2i64, 0])?;
        write_list(&group, "WholeExtent", shape.map(|len| [0, len - 1]).as_flattened())?;
        write_list(&group, "Origin", &mesh.coordinates([0; 3]))?;
        write_list(&group, "Spacing", &[x, y, z])?;
        write_list(&group, "Direction", &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0])?;
    } else {
        write_terminated_text(&group, "Type", "RectilinearGrid")?;
        write_list(&group, "Version", &[2i64, 7])?;
        write_list(&group, "Dimensions", &shape)?;
        for (line, name) in mesh.lines.iter().zip(AXIS_NAMES) {
            let name = format!("{}Coordinates", name.to_uppercase());
            group.new_dataset_builder().with_data(&line.nodes).create(&*name)?;
        }
    }
    let (steps, points) = (group.create_group("Steps")?, group.create_group("PointData")?);
    write_number(&steps, "NSteps", snapshots as i64)?;
    steps.link_soft("/time", "Values")?;
    if file.link_exists(WALL_DISTANCE) {
        let name = distance_name(fields);
        points.link_soft(&format!("/{WALL_DISTANCE}"), &name)?;
        steps
            .create_group("PointDataOffsets")?
            .new_dataset_builder()
            .with_data(&vec![0i64; snapshots])
            .create(&*name)?;
    }
    fields.iter().try_for_each(|name| points.link_soft(&format!("/{name}"), name))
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
