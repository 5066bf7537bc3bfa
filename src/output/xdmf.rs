//! The `.xmf` sidecar, with which every ParaView opens a result.
//!
//! ParaView's reader takes only whole datasets, so a second file has a virtual one for each snapshot.
//! Both hold no data of their own but the coordinates, and can be made again.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::hdf::{self, as_source, frame_shape};
use super::stored_shape::{WALL_DISTANCE, distance_name};
use super::{folder, parts};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::simulation::Deadline;
use crate::text::AXIS_NAMES;

pub(super) struct Sidecar<'a> {
    pub result: &'a Path,
    pub mesh: &'a Mesh,
    pub fields: Vec<String>,
    pub times: &'a [f64],
    pub is_single: bool,
    pub has_distances: bool,
    /// Names in the second file, and where each leads in the result. See [`super::index`].
    pub aliases: &'a [[String; 2]],
}

fn sidecar_path(result: &Path) -> PathBuf {
    let name = folder::name_of(result);
    let stem = name.strip_suffix(".h5").filter(|stem| !stem.is_empty()).unwrap_or(&name);
    result.with_file_name(folder::fitting_name(stem, ".xmf"))
}

/// The name of the second file. XDMF has no way to quote one, so any doubtful byte is spelled out.
pub(super) fn frames_name(result: &Path) -> String {
    let spelled = |byte: u8| match byte.is_ascii_alphanumeric() || b"._-=".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("+{byte:02x}"),
    };
    let stem: String = folder::name_of(&sidecar_path(result)).bytes().map(spelled).collect();
    folder::fitting_name(&stem, "-frames")
}

impl Sidecar<'_> {
    fn paths(&self) -> [PathBuf; 2] {
        [sidecar_path(self.result), self.result.with_file_name(frames_name(self.result))]
    }

    /// Whether both files were written after the result last changed.
    pub fn is_newer_than_result(&self) -> bool {
        let written = |path: &Path| path.metadata().and_then(|metadata| metadata.modified()).ok();
        self.paths().iter().all(|own| written(own) > written(self.result))
    }

    /// Removes a sidecar that an earlier result has left.
    pub fn remove(&self) {
        self.paths().iter().for_each(|path| drop(folder::remove(path)));
    }

    /// Writes both files by way of `draft`, and gives the sidecar's path.
    pub fn write(&self, draft: &Path, deadline: Deadline) -> Result<PathBuf> {
        let [path, frames] = self.paths();
        hdf::store(&frames, draft, hdf::Format::Result, |file| self.write_frames(file, deadline))?;
        let write_text = |draft: &Path| self.write_text(&mut BufWriter::new(std::fs::File::create(draft)?));
        folder::replace(&path, draft, |draft| {
            write_text(draft).map_err(|error| Error::output(&path, error))
        })?;
        Ok(path)
    }

    /// XDMF has no 1D mesh, so a line becomes a flat one. Its older reader takes vectors only on three axes.
    fn axes(&self) -> usize {
        if parts::vectors(&self.fields, self.mesh.dimension).is_empty() {
            self.mesh.dimension.max(2)
        } else {
            3
        }
    }

    fn write_frames(&self, file: &hdf5::File, deadline: Deadline) -> hdf5::Result<()> {
        for (line, name) in self.mesh.lines.iter().zip(AXIS_NAMES).take(self.axes()) {
            file.new_dataset_builder().with_data(&line.nodes).create(name)?;
        }
        let name = folder::name_of(self.result);
        self.aliases.iter().try_for_each(|[alias, target]| file.link_external(&name, target, alias))?;
        let source = as_source(&name);
        let (rank, whole) = (self.mesh.dimension, hdf::growing(self.times.len(), &frame_shape(self.mesh)));
        let frame: Vec<usize> = self.mesh.lattice.shape[..self.axes()].iter().rev().copied().collect();
        if self.has_distances {
            let stored = [&[1], &whole[1..]].concat();
            let distances = hdf::new_field(file, true).virtual_map(
                &source,
                WALL_DISTANCE,
                stored,
                hdf::entries(0, 1, rank),
                frame.clone(),
                ..,
            );
            distances.shape(frame.clone()).create("distances")?;
        }
        for (number, field) in self.fields.iter().enumerate() {
            for at in 0..self.times.len() {
                deadline.check()?;
                hdf::new_field(file, self.is_single)
                    .virtual_map(
                        &source,
                        as_source(field),
                        whole.clone(),
                        hdf::entries(at, 1, rank),
                        frame.clone(),
                        ..,
                    )
                    .shape(frame.clone())
                    .create(&*format!("field{number}/{at}"))?;
            }
        }
        for (number, (_, components)) in parts::vectors(&self.fields, rank).iter().enumerate() {
            for at in 0..self.times.len() {
                deadline.check()?;
                let (path, snapshot) = (format!("vector{number}/{at}"), hdf::entries(at, 1, rank));
                parts::write_vector(
                    file,
                    (&path, &frame, self.is_single),
                    (&source, components),
                    (&whole, snapshot),
                )?;
            }
        }
        Ok(())
    }

    fn write_text(&self, out: &mut impl Write) -> std::io::Result<()> {
        let (frames, axes, shape) = (frames_name(self.result), self.axes(), self.mesh.lattice.shape);
        let dimensions = shape[..axes].iter().rev().map(usize::to_string).collect::<Vec<_>>().join(" ");
        let item = |dimensions: &str, bytes: usize, dataset: &str| {
            format!(
                r#"<DataItem Format="HDF" NumberType="Float" Precision="{bytes}" Dimensions="{dimensions}">{frames}:/{dataset}</DataItem>"#
            )
        };
        let coordinates: String =
            (0..axes).map(|axis| item(&shape[axis].to_string(), 8, AXIS_NAMES[axis])).collect();
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(
            out,
            r#"<Xdmf Version="3.0"><Domain><Grid Name="run" GridType="Collection" CollectionType="Temporal">"#
        )?;
        let vectors = parts::vectors(&self.fields, self.mesh.dimension);
        for (at, time) in self.times.iter().enumerate() {
            writeln!(out, r#"<Grid Name="grid" GridType="Uniform"><Time Value="{time:?}"/>"#)?;
            writeln!(out, r#"  <Topology TopologyType="{axes}DRectMesh" Dimensions="{dimensions}"/>"#)?;
            writeln!(
                out,
                r#"  <Geometry GeometryType="{}">{coordinates}</Geometry>"#,
                &"VXVYVZ"[..2 * axes]
            )?;
            let scalars = self
                .fields
                .iter()
                .enumerate()
                .map(|(number, name)| (name.as_str(), "Scalar", "", format!("field{number}/{at}")));
            let vectors = vectors
                .iter()
                .enumerate()
                .map(|(number, (name, _))| (*name, "Vector", " 3", format!("vector{number}/{at}")));
            for (name, kind, components, dataset) in scalars.chain(vectors) {
                let name = name
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;")
                    .replace('"', "&quot;");
                let values =
                    item(&format!("{dimensions}{components}"), if self.is_single { 4 } else { 8 }, &dataset);
                writeln!(
                    out,
                    r#"  <Attribute Name="{name}" AttributeType="{kind}" Center="Node">{values}</Attribute>"#
                )?;
            }
            if self.has_distances {
                let (name, values) = (distance_name(&self.fields), item(&dimensions, 4, "distances"));
                writeln!(
                    out,
                    r#"  <Attribute Name="{name}" AttributeType="Scalar" Center="Node">{values}</Attribute>"#
                )?;
            }
            writeln!(out, "</Grid>")?;
        }
        writeln!(out, "</Grid></Domain></Xdmf>")?;
        out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Grid;

    #[test]
    fn a_sidecar_gives_way_to_the_wall_limit_and_leaves_the_last_one_whole() {
        let (folder, grid) = (tempfile::tempdir().unwrap(), Grid::uniform([0.0..=1.0], [4]).unwrap());
        let result = folder.path().join("run.h5");
        let write = |times: &[f64], deadline| {
            let fields = vec!["u".to_owned()];
            let sidecar = Sidecar {
                result: &result,
                mesh: &grid.mesh,
                fields,
                times,
                is_single: false,
                has_distances: false,
                aliases: &[],
            };
            let is_written = sidecar.write(&folder.path().join("draft"), deadline).is_ok();
            (is_written, sidecar.paths().map(|path| std::fs::read(path).unwrap()))
        };
        let (is_written, first) = write(&[0.0], Deadline::default());
        assert!(is_written && write(&[0.0, 1.0], Deadline::passed()) == (false, first.clone()));
        assert!(write(&[0.0, 1.0], Deadline::default()).1 != first);
    }
}
