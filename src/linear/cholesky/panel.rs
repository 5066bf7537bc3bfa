//! The dense panels of the factor and the kernels that apply them.
//!
//! A front's columns of `L` are a unit triangle `T` on top of a rectangle `B`. Its panel stores
//! `T^-1 - I` and `-B T^-1` instead. Eliminating the front is then one matrix-vector product,
//! with no chain of dependent operations, and the backward sweep is the transposed product.
//!
//! The rows run from the last of `B` up to the second of `T`, so that no row changes a value that a
//! later row reads. They are stored in strips of [`STRIP`] rows, column after column, and both
//! sweeps stream through memory without a jump.

use sprs::CsMatViewI;

use super::dissection::Front;
use crate::compute::vectorized;

/// Rows in a strip: one vector register.
const STRIP: usize = 4;

/// One column of a strip.
pub(super) type Lanes = [f64; STRIP];

/// Entries below this cannot affect a result, and products of them would be subnormal and slow.
const NEGLIGIBLE: f64 = 1e-100;

/// The panels of some fronts, in the order of their elimination. They act on a work vector.
#[derive(Default)]
pub(super) struct Panels {
    shapes: Vec<Shape>,
    /// For each strip, the places of its rows in the work vector.
    rows: Vec<[u32; STRIP]>,
    values: Vec<Lanes>,
}

#[derive(Clone, Copy)]
struct Shape {
    /// The place of the first column in the work vector.
    start: u32,
    width: u32,
    height: u32,
}

impl Shape {
    #[inline(always)]
    fn strips(self) -> usize {
        (self.height as usize).div_ceil(STRIP)
    }

    /// The columns that a strip stores: all in the rectangle, and fewer and fewer up the triangle.
    #[inline(always)]
    fn strip_width(self, strip: usize) -> usize {
        (self.width as usize).min(self.height as usize - strip * STRIP)
    }
}

impl Panels {
    /// Packs the panels of `fronts`. `place` maps a row of `l` into the work vector,
    /// whose place `spare` takes the padding and stays zero.
    pub fn new(
        fronts: &[&Front],
        l: CsMatViewI<'_, f64, u32>,
        place: impl Fn(usize) -> u32,
        spare: u32,
    ) -> Self {
        let fronts = fronts.iter().filter(|front| !front.columns.is_empty());
        let shape = |front: &&Front| Shape {
            start: place(front.columns.start),
            width: front.columns.len() as u32,
            height: (front.border.len() + front.columns.len() - 1) as u32,
        };
        let shapes: Vec<Shape> = fronts.clone().map(shape).collect();
        let widths =
            shapes.iter().flat_map(|&shape| (0..shape.strips()).map(move |strip| shape.strip_width(strip)));
        let (mut rows, mut values) =
            (Vec::with_capacity(widths.clone().count()), Vec::with_capacity(widths.sum()));

        for (front, &shape) in fronts.zip(&shapes) {
            let (width, height) = (shape.width as usize, shape.height as usize);
            let dense = inverted(front, l);
            let row_of_l = |row: usize| {
                row.checked_sub(width).map_or(front.columns.start + row, |at| front.border[at] as usize)
            };
            for strip in 0..shape.strips() {
                let lanes: [_; STRIP] = std::array::from_fn(|lane| {
                    height.checked_sub(strip * STRIP + lane).filter(|&row| row > 0)
                });
                rows.push(lanes.map(|row| row.map_or(spare, |row| place(row_of_l(row)))));
                for column in dense.chunks_exact(height + 1).take(shape.strip_width(strip)) {
                    values.push(lanes.map(|row| row.map_or(0.0, |row| column[row])));
                }
            }
        }
        Self { shapes, rows, values }
    }

    /// The scratch that [`Self::backward`] needs.
    pub fn widest(&self) -> usize {
        self.shapes.iter().map(|shape| shape.width as usize).max().unwrap_or(0)
    }

    /// Solves with these columns of `L`.
    #[inline(always)]
    pub fn forward(&self, work: &mut [f64]) {
        let (mut rows, mut values) = (self.rows.iter(), &self.values[..]);
        for &shape in &self.shapes {
            for (strip, rows) in (0..shape.strips()).zip(&mut rows) {
                let columns;
                (columns, values) = values.split_at(shape.strip_width(strip));
                let sums = strip_times(columns, &work[shape.start as usize..][..columns.len()]);
                for lane in 0..STRIP {
                    work[rows[lane] as usize] += sums[lane];
                }
            }
        }
    }

    /// Solves with the transpose of these columns. `sums` must be zero, and is left so.
    #[inline(always)]
    pub fn backward(&self, work: &mut [f64], sums: &mut [Lanes]) {
        let (mut rows, mut values) = (self.rows.iter().rev(), &self.values[..]);
        for &shape in self.shapes.iter().rev() {
            let sums = &mut sums[..shape.width as usize];
            for (strip, rows) in (0..shape.strips()).rev().zip(&mut rows) {
                let columns;
                (values, columns) = values.split_at(values.len() - shape.strip_width(strip));
                let x = [
                    work[rows[0] as usize],
                    work[rows[1] as usize],
                    work[rows[2] as usize],
                    work[rows[3] as usize],
                ];
                for (sum, column) in sums[..columns.len()].iter_mut().zip(columns).rev() {
                    for lane in 0..STRIP {
                        sum[lane] += column[lane] * x[lane];
                    }
                }
            }
            for (x, sum) in work[shape.start as usize..].iter_mut().zip(sums) {
                *x += (sum[0] + sum[2]) + (sum[1] + sum[3]);
                *sum = [0.0; STRIP];
            }
        }
    }
}

#[inline(always)]
fn strip_times(columns: &[Lanes], x: &[f64]) -> Lanes {
    // Two sums, so that an addition need not wait for the one before.
    let (mut even, mut odd) = ([0.0; STRIP], [0.0; STRIP]);
    let ((column_pairs, last_column), (x_pairs, last_x)) = (columns.as_chunks::<2>(), x.as_chunks::<2>());
    for (columns, x) in column_pairs.iter().zip(x_pairs) {
        for lane in 0..STRIP {
            even[lane] += columns[0][lane] * x[0];
            odd[lane] += columns[1][lane] * x[1];
        }
    }
    if let ([column], [x]) = (last_column, last_x) {
        for lane in 0..STRIP {
            even[lane] += column[lane] * x;
        }
    }
    for lane in 0..STRIP {
        even[lane] += odd[lane];
    }
    even
}

/// `T^-1 - I` on top of `-B T^-1`, column after column.
fn inverted(front: &Front, l: CsMatViewI<'_, f64, u32>) -> Vec<f64> {
    let (first, width) = (front.columns.start, front.columns.len());
    let height = width + front.border.len();
    let mut dense = vec![0.0; width * height];
    let mut multipliers = vec![0.0; width];
    // With G = [T^-1; -B T^-1], G T = [I; -B] gives each column of G from those to its right.
    for j in (0..width).rev() {
        let (column, right) = dense[j * height..].split_at_mut(height);
        let mut border = front.border.iter().enumerate();
        for (row, &value) in l.outer_view(first + j).expect("a front's columns are in the factor").iter() {
            let at = if row < front.columns.end {
                row - first
            } else {
                width
                    + border
                        .find(|&(_, &listed)| listed as usize == row)
                        .expect("the border covers the column")
                        .0
            };
            column[at] = if value.abs() < NEGLIGIBLE { 0.0 } else { -value };
        }
        multipliers.copy_from_slice(&column[..width]);
        vectorized!({
            for (k, other) in (j + 1..width).zip(right.chunks_exact(height)) {
                let multiplier = multipliers[k];
                column[k + 1..]
                    .iter_mut()
                    .zip(&other[k + 1..])
                    .for_each(|(entry, other)| *entry += multiplier * other);
            }
            column.iter_mut().for_each(|entry| *entry = if entry.abs() < NEGLIGIBLE { 0.0 } else { *entry });
        });
    }
    dense
}
