//! The `.xmf` sidecar, with which every ParaView opens a result.
//!
//! ParaView's reader takes only whole datasets, so a second file has a virtual one for each snapshot.
//! Both hold no data of their own but the coordinates, and can be made again.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::hdf::{self, as_source, frame_shape};
use super::stored_shape::{WALL_DISTANCE, distance_name};
use super::{folder, tables};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::text::AXIS_NAMES;

pub(super) struct Sidecar<'a> {
    pub result: &'a Path,
    pub mesh: &'a Mesh,
    pub fields: Vec<String>,
    pub times: &'a [f64],
    pub is_single: bool,
    pub has_distances: bool,
}

impl Sidecar<'_> {
    fn path(&self) -> PathBuf {
        match self.result.extension().is_some_and(|extension| extension == "h5") {
            true => self.result.with_extension("xmf"),
            false => folder::beside(self.result, ".xmf"),
        }
    }

    /// The name of the second file. XDMF has no way to quote one, so any doubtful byte is spelled out.
    fn frames_name(&self) -> String {
        let spelled = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"._-=".contains(&byte) {
            true => char::from(byte).to_string(),
            false => format!("+{byte:02x}"),
        };
        self.path().file_name().unwrap_or_default().as_encoded_bytes().iter().map(spelled).collect::<String>()
            + "-frames"
    }

    fn frames_path(&self) -> PathBuf {
        self.result.with_file_name(self.frames_name())
    }

    /// Whether both files were written after the result last changed.
    pub fn is_newer_than_result(&self) -> bool {
        let written = |path: &Path| path.metadata().and_then(|metadata| metadata.modified()).ok();
        [self.path(), self.frames_path()].iter().all(|own| written(own) > written(self.result))
    }

    /// Removes a sidecar that an earlier result has left.
    pub fn remove(&self) {
        folder::remove(&self.path()).ok();
    }

    /// Writes both files by way of `draft`, and gives the sidecar's path.
    pub fn write(&self, draft: &Path) -> Result<PathBuf> {
        let (path, frames) = (self.path(), self.frames_path());
        folder::replace(&frames, draft, |draft| {
            hdf::create(draft, hdf::Format::Result, |file| self.write_frames(file))
                .map_err(|error| hdf::failure(&frames, &error))
        })?;
        let write_text = |draft: &Path| self.write_text(&mut BufWriter::new(std::fs::File::create(draft)?));
        folder::replace(&path, draft, |draft| {
            write_text(draft).map_err(|error| Error::output(&path, error))
        })?;
        Ok(path)
    }

    /// XDMF has no 1D mesh, so a line becomes a flat one.
    fn axes(&self) -> usize {
        self.mesh.dimension.max(2)
    }

    fn write_frames(&self, file: &hdf5::File) -> hdf5::Result<()> {
        for (line, name) in self.mesh.lines.iter().zip(AXIS_NAMES).take(self.axes()) {
            file.new_dataset_builder().with_data(&line.nodes).create(name)?;
        }
        let source = as_source(&self.result.file_name().unwrap_or_default().to_string_lossy());
        let (rank, whole) =
            (self.mesh.dimension, [&[self.times.len()], &frame_shape(self.mesh)[..]].concat());
        let frame: Vec<usize> = self.mesh.lattice.shape[..self.axes()].iter().rev().copied().collect();
        if self.has_distances {
            let stored = [&[1], &whole[1..]].concat();
            let distances = tables::new_field(file, true).virtual_map(
                &source,
                WALL_DISTANCE,
                stored,
                tables::entries(0, 1, rank),
                frame.clone(),
                ..,
            );
            distances.shape(frame.clone()).create("distances")?;
        }
        for (number, field) in self.fields.iter().enumerate() {
            for at in 0..self.times.len() {
                tables::new_field(file, self.is_single)
                    .virtual_map(
                        &source,
                        as_source(field),
                        whole.clone(),
                        tables::entries(at, 1, rank),
                        frame.clone(),
                        ..,
                    )
                    .shape(frame.clone())
                    .create(&*format!("field{number}/{at}"))?;
            }
        }
        Ok(())
    }

    fn write_text(&self, out: &mut impl Write) -> std::io::Result<()> {
        let (frames, axes, shape) = (self.frames_name(), self.axes(), self.mesh.lattice.shape);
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
        for (at, time) in self.times.iter().enumerate() {
            writeln!(out, r#"<Grid Name="grid" GridType="Uniform"><Time Value="{time:?}"/>"#)?;
            writeln!(out, r#"  <Topology TopologyType="{axes}DRectMesh" Dimensions="{dimensions}"/>"#)?;
            writeln!(
                out,
                r#"  <Geometry GeometryType="{}">{coordinates}</Geometry>"#,
                &"VXVYVZ"[..2 * axes]
            )?;
            for (number, field) in self.fields.iter().enumerate() {
                let name = field
                    .replace('&', "&amp;")
                    .replace('<', "&lt;")
                    .replace('>', "&gt;")
                    .replace('"', "&quot;");
                let values =
                    item(&dimensions, if self.is_single { 4 } else { 8 }, &format!("field{number}/{at}"));
                writeln!(
                    out,
                    r#"  <Attribute Name="{name}" AttributeType="Scalar" Center="Node">{values}</Attribute>"#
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
