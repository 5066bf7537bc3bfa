//! Tables and maps from files.

mod cells;
mod coordinates;
mod hdf;
mod npy;
mod numbers;
mod picture;
mod sheet;

use std::fs::File;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::map::ends;
use super::{Map, Raster, Table};
use crate::error::{Error, Result};

/// The most values in a file, and the most bytes of text.
const MOST_VALUES: usize = 1 << 28;
const MOST_TEXT: u64 = 1 << 30;

/// What is wrong with a file.
type Complaint = String;

/// A file of measured data: CSV or other text, NumPy's `.npy`, HDF5 or PNG. Its contents tell which.
///
/// `docs/data.md` has the forms that are read, and which way up a map lies.
///
/// ```no_run
/// # use advecta::DataFile;
/// let conductivity = DataFile::new("steel.csv").columns("T", "k").table()?;
/// let porosity = DataFile::new("rock.h5").dataset("porosity").map([0.0..=2.0, 0.0..=1.0])?;
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct DataFile {
    path: PathBuf,
    columns: Option<[Column; 2]>,
    dataset: Option<String>,
    decimal: Option<char>,
    channel: Option<String>,
}

/// A column of a [`DataFile`]: its header as text, or its number from 1.
#[derive(Clone, Debug)]
pub struct Column(Label);

#[derive(Clone, Debug)]
enum Label {
    Header(String),
    Number(usize),
}

impl From<&str> for Column {
    fn from(header: &str) -> Self {
        Self(Label::Header(header.to_owned()))
    }
}

impl From<usize> for Column {
    fn from(number: usize) -> Self {
        Self(Label::Number(number))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Text,
    Npy,
    Hdf,
    Png,
}

/// Numbers with their shape. The last axis runs fastest.
struct Array {
    shape: Vec<usize>,
    values: Vec<f64>,
}

impl DataFile {
    /// The file at `path`. Nothing is read yet.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().to_owned(), columns: None, dataset: None, decimal: None, channel: None }
    }

    /// Chooses the columns of a table. Otherwise they are the first two.
    pub fn columns(self, argument: impl Into<Column>, value: impl Into<Column>) -> Self {
        Self { columns: Some([argument.into(), value.into()]), ..self }
    }

    /// Chooses a dataset of an HDF5 file, which is needed if it has several.
    pub fn dataset(self, name: &str) -> Self {
        Self { dataset: Some(name.to_owned()), ..self }
    }

    /// Sets the decimal mark of text to `.` or `,`, which is needed if the numbers do not tell.
    pub fn decimal(self, mark: char) -> Self {
        Self { decimal: Some(mark), ..self }
    }

    /// Chooses `red`, `green`, `blue`, `alpha` or `luminance` of a PNG, which is needed unless that is opaque and grey.
    pub fn channel(self, name: &str) -> Self {
        Self { channel: Some(name.to_owned()), ..self }
    }

    /// Reads it as a table.
    pub fn table(&self) -> Result<Table> {
        let read = || match self.format()? {
            Format::Text => sheet::table(&self.text()?, self.columns.as_ref(), self.decimal),
            format => self.array(format)?.into_table(self.columns.as_ref()),
        };
        read().map_err(|complaint| self.refuse(complaint))
    }

    /// Reads it as a map over these `ranges` of x, y and z.
    pub fn map<const D: usize>(&self, ranges: [RangeInclusive<f64>; D]) -> Result<Map<D>> {
        self.raster(&ends(ranges)).map(Map)
    }

    pub(crate) fn raster(&self, ranges: &[[f64; 2]]) -> Result<Raster> {
        let read = || match self.columns {
            Some(_) => Err("`columns` are for a table, but this is read as a map".to_owned()),
            None => self.array(self.format()?)?.into_raster(ranges),
        };
        read().map_err(|complaint| self.refuse(complaint))
    }

    pub(crate) fn is_npy(&self) -> bool {
        self.format() == Ok(Format::Npy)
    }

    /// Reads an array of any shape, and gives that, counted from x, and its values.
    pub(crate) fn any_array(&self) -> Result<(Vec<usize>, Vec<f64>)> {
        let array = self.format().and_then(|format| self.array(format)).map_err(|why| self.refuse(why))?;
        Ok((array.shape.into_iter().rev().collect(), array.values))
    }

    /// Reads a value for each node of a grid of this `shape`, which counts from x.
    pub(crate) fn node_values(&self, shape: &[usize]) -> Result<Vec<f64>> {
        let array = self.format().and_then(|format| self.array(format)).map_err(|why| self.refuse(why))?;
        let wanted: Vec<usize> = shape.iter().rev().copied().collect();
        if array.shape == wanted {
            return Ok(array.values);
        }
        let remedy = match () {
            () if array.shape == shape => "transpose it",
            () if array.shape.len() != shape.len() => {
                "it needs one index for each axis, and none for the time"
            }
            () => "to interpolate it, make it a map in `data` and call that",
        };
        Err(Error::invalid(format!(
            "the array has the shape {:?}, but the nodes, with x last, have {wanted:?}; {remedy}",
            array.shape
        )))
    }

    /// Whether it has a single row or column of numbers, which can only be a map.
    pub(crate) fn is_single_column(&self) -> bool {
        let array = self.format().and_then(|format| match format {
            Format::Text => Err(String::new()),
            format => self.array(format),
        });
        array.is_ok_and(|array| array.shape.iter().filter(|&&len| len > 1).count() <= 1)
    }

    fn refuse(&self, complaint: Complaint) -> Error {
        Error::invalid(format!("cannot read {}: {complaint}", self.path.display()))
    }

    fn format(&self) -> Result<Format, Complaint> {
        if !std::fs::metadata(&self.path).map_err(|error| error.to_string())?.is_file() {
            return Err("it is not a regular file".into());
        }
        let mut start = Vec::new();
        self.open()?.take(16).read_to_end(&mut start).map_err(|error| error.to_string())?;
        let format = match &start[..] {
            [0x93, b'N', b'U', b'M', ..] => Format::Npy,
            [0x89, b'P', b'N', b'G', ..] => Format::Png,
            // MATLAB puts a block of its own before the HDF5 file.
            _ if start.starts_with(b"\x89HDF") || start.starts_with(b"MATLAB 7.3") => Format::Hdf,
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                return Err(
                    "it is a workbook or an archive; save the sheet as CSV, or the array as .npy".into()
                );
            }
            [0xff, 0xd8, 0xff, ..] | [b'I', b'I', 42, 0, ..] | [b'M', b'M', 0, 42, ..] => {
                return Err("it is a JPEG or a TIFF; save the picture as PNG".into());
            }
            [0x1f, 0x8b, ..] => return Err("it is compressed; unpack it first".into()),
            _ => Format::Text,
        };
        let options = [
            ("dataset", self.dataset.is_some(), Format::Hdf, "HDF5"),
            ("decimal", self.decimal.is_some(), Format::Text, "text"),
            ("channel", self.channel.is_some(), Format::Png, "PNG"),
        ];
        match options.into_iter().find(|&(_, is_given, own, _)| is_given && own != format) {
            Some((option, .., kind)) => Err(format!("`{option}` is for {kind}, which this file is not")),
            None => Ok(format),
        }
    }

    fn open(&self) -> Result<File, Complaint> {
        File::open(&self.path).map_err(|error| error.to_string())
    }

    fn text(&self) -> Result<String, Complaint> {
        let mut bytes = Vec::new();
        self.open()?.take(MOST_TEXT + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
        if bytes.len() as u64 > MOST_TEXT {
            return Err(format!(
                "it is larger than the limit of {} GiB for text; save it as .npy",
                MOST_TEXT >> 30
            ));
        }
        // Of a legacy code page, only a header's letters could be taken amiss.
        let latin = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
        crate::text::decoded(&bytes, latin).ok_or_else(|| "it is not text, .npy, HDF5 or PNG".into())
    }

    fn array(&self, format: Format) -> Result<Array, Complaint> {
        match format {
            Format::Text => sheet::array(&self.text()?, self.decimal),
            Format::Npy => npy::read(self.open()?),
            Format::Hdf => hdf::read(&self.path, self.dataset.as_deref()),
            Format::Png => picture::read(self.open()?, self.channel.as_deref()),
        }
    }
}

/// The number of values of an array of this `shape`, if there is room for them.
fn require_room(shape: &[usize]) -> Result<usize, Complaint> {
    let len = shape.iter().fold(1usize, |len, &along| len.saturating_mul(along));
    if len > MOST_VALUES {
        return Err(format!("its shape {shape:?} has more than the limit of {MOST_VALUES} values"));
    }
    // Reading takes a copy.
    match 16.0 * len as f64 > crate::memory::available() {
        true => Err(format!("its {len} values do not fit in memory")),
        false => Ok(len),
    }
}

impl Array {
    fn into_table(self, columns: Option<&[Column; 2]>) -> Result<Table, Complaint> {
        // Two long rows are taken as columns.
        let (rows, width, strides) = match self.shape[..] {
            [2, rows] if rows > 2 && columns.is_none() => (rows, 2, [1, rows]),
            [rows, width] if width == 2 || columns.is_some() => (rows, width, [width, 1]),
            _ => {
                return Err(format!(
                    "a table needs two columns, but its shape is {:?}; choose `columns`, or call it as a map",
                    self.shape
                ));
            }
        };
        let column = |at: usize| {
            let number = match columns.map(|columns| &columns[at].0) {
                Some(Label::Header(_)) => {
                    return Err("an array has no headers; give `columns` by number".to_owned());
                }
                Some(&Label::Number(number)) => index_of(number, width)?,
                None => at,
            };
            Ok((0..rows).map(|row| self.values[row * strides[0] + number * strides[1]]).collect())
        };
        Table::from_columns(column(0)?, column(1)?, |row| format!("the row with the index {row}"))
    }

    fn into_raster(self, ranges: &[[f64; 2]]) -> Result<Raster, Complaint> {
        let mut lens: Vec<usize> = self.shape.iter().rev().copied().collect();
        while let Some(single) = lens.iter().rposition(|&len| len == 1).filter(|_| lens.len() > ranges.len())
        {
            lens.remove(single);
        }
        if lens.len() != ranges.len() {
            return Err(format!(
                "it is a map of {} arguments here, but its shape is {:?}",
                ranges.len(),
                self.shape
            ));
        }
        Raster::new(ranges, &lens, self.values)
    }
}

fn index_of(number: usize, width: usize) -> Result<usize, Complaint> {
    let complaint = || format!("it has no column {number}: they count from 1 to {width}");
    number.checked_sub(1).filter(|&index| index < width).ok_or_else(complaint)
}
