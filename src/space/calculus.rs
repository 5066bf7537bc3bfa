//! The linear maps along each axis that all terms of high order are made of.
//!
//! Each interval between two nodes has one flux point, which is numbered like the node before it. The divergence is the
//! negative adjoint of the slope, so diffusion is symmetric and every flux is conserved. At degree 1 these are the finite volumes.

use num_complex::Complex64;
use pulp::Simd;

use super::Weights;
use crate::compute::copy;
use crate::grid::{Line, Mesh, Piece, Row, combination};
use crate::pencils::{Banded, Circulant, Differences, Pack, Pencil, Pencils};
use sprs::{CsMat, TriMat};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operation {
    /// From the nodes to the flux points.
    Values,
    Slopes,
    /// From a flux times its area to what each node gains by its divergence.
    Divergence,
    /// From a density at the flux points to each node's share of its integral.
    Shares,
    /// From the nodes to the nodes. Where two elements meet, each counts by its mass.
    Derivative,
    /// The same, where only the element below counts, or only that above. Beside a hole, [`shares_of_sides`] weighs those.
    FromBelow,
    FromAbove,
}

impl Operation {
    const COUNT: usize = 7;
    pub const ONE_SIDED: [Self; 2] = [Self::FromBelow, Self::FromAbove];
}

/// The shares of each node's mass that lie below it and above it along an `axis`.
pub(crate) fn shares_of_sides(mesh: &Mesh, axis: usize) -> [Weights; 2] {
    [true, false].map(|is_below| {
        let mut shares = Weights::zeros(mesh);
        mesh.lattice.fill(shares.values_mut(), |index| {
            let (mut own, mut all) = (0.0, 0.0);
            mesh.for_each_part(index, &[], |part| {
                own += if (part.cell[axis] != index[axis]) == is_below { part.measure } else { 0.0 };
                all += part.measure;
            });
            if own > 0.0 { own / all } else { 0.0 }
        });
        shares
    })
}

pub(crate) struct Calculus {
    /// Those of the whole grid.
    lines: Vec<Line>,
    /// For each axis and operation, made when first needed.
    maps: Vec<[Option<LineMap>; Operation::COUNT]>,
    matrices: Vec<[Option<CsMat<f64>>; Operation::COUNT]>,
    pub pencils: Pencils,
}

impl Calculus {
    pub fn new(mesh: &Mesh) -> Self {
        let lines = mesh.whole().lines[..mesh.dimension].to_vec();
        Self {
            maps: lines.iter().map(|_| Default::default()).collect(),
            matrices: vec![Default::default(); lines.len()],
            lines,
            pencils: Pencils::new(mesh),
        }
    }

    /// As [`Pencils::apply`].
    pub fn apply(&mut self, operation: Operation, axis: usize, field: &mut [f64]) {
        let map = self.maps[axis][operation as usize]
            .get_or_insert_with(|| LineMap::new(&self.lines[axis], operation));
        self.pencils.apply(axis, map, field);
    }

    /// The same with the transposed map.
    pub fn apply_transposed(&mut self, operation: Operation, axis: usize, field: &mut [f64]) {
        let line = &self.lines[axis];
        let map = if line.is_fourier() {
            LineMap::Circulant(Circulant::new(line.nodes.len(), |mode| symbol(line, operation, mode).conj()))
        } else {
            let len = line.nodes.len() as isize;
            let row = |(at, entries): (usize, sprs::CsVecView<'_, f64>)| {
                // On a ring, each entry is reached the shorter way round.
                let near = |column: usize| match column as isize - at as isize {
                    way if line.is_periodic() && 2 * way.abs() > len => column as isize - len * way.signum(),
                    _ => column as isize,
                };
                let first = entries.indices().iter().map(|&column| near(column)).min().unwrap_or(0);
                let mut factors = Vec::new();
                for (column, &factor) in entries.iter() {
                    let place = (near(column) - first) as usize;
                    factors.resize(factors.len().max(place + 1), 0.0);
                    factors[place] = factor;
                }
                Row { first, factors }
            };
            let rows: Vec<Row> =
                matrix(line, operation).to_csc().outer_iterator().enumerate().map(row).collect();
            LineMap::Banded(Banded::new(rows.len(), &rows, Differences::default()))
        };
        self.pencils.apply(axis, &map, field);
    }

    /// Makes ready for [`Self::matrix`].
    pub fn prepare_matrix(&mut self, operation: Operation, axis: usize) {
        self.matrices[axis][operation as usize].get_or_insert_with(|| matrix(&self.lines[axis], operation));
    }

    /// The map of one whole line, row by row.
    pub fn matrix(&self, operation: Operation, axis: usize) -> &CsMat<f64> {
        self.matrices[axis][operation as usize].as_ref().expect("it was prepared")
    }

    pub fn write(&mut self, operation: Operation, axis: usize, field: &[f64], out: &mut [f64]) {
        copy(out, field);
        self.apply(operation, axis, out);
    }
}

pub(crate) enum LineMap {
    Banded(Banded),
    Circulant(Circulant),
}

/// What an operation multiplies a mode of a Fourier axis by.
fn symbol(line: &Line, operation: Operation, mode: usize) -> Complex64 {
    let (gap, i, k) = (line.gaps[0], Complex64::I, line.wave_number(mode));
    let half_on = Complex64::cis(k * gap / 2.0);
    match operation {
        Operation::Values => half_on,
        Operation::Slopes => i * k * half_on,
        Operation::Divergence => i * k * gap * half_on.conj(),
        Operation::Shares => gap * half_on.conj(),
        Operation::Derivative | Operation::FromBelow | Operation::FromAbove => i * k,
    }
}

/// An operation on a line of elements.
fn rows(line: &Line, operation: Operation) -> (Vec<Row>, Differences) {
    let (pieces, [before, after]) = (line.pieces(), [true, false].map(Differences::on_one_side));
    match operation {
        Operation::Values => {
            (by_intervals(&pieces, |piece| piece.element.values.clone()), Differences::default())
        }
        Operation::Slopes => (by_intervals(&pieces, slopes), before),
        Operation::Divergence => (by_intervals(&pieces, |piece| adjoint(piece, &slopes(piece))), after),
        Operation::Shares => {
            (by_nodes(line, &pieces, |piece| adjoint(piece, &piece.element.values)), Differences::default())
        }
        Operation::Derivative | Operation::FromBelow | Operation::FromAbove => {
            (derivative(line, &pieces, operation), before)
        }
    }
}

fn matrix(line: &Line, operation: Operation) -> CsMat<f64> {
    let (len, mut entries) = (line.nodes.len(), TriMat::new((line.nodes.len(), line.nodes.len())));
    if line.is_fourier() {
        let mut column: Vec<_> = (0..len).map(|mode| symbol(line, operation, mode)).collect();
        rustfft::FftPlanner::new().plan_fft_inverse(len).process(&mut column);
        (0..len * len).for_each(|at| {
            entries.add_triplet(at / len, at % len, column[(len + at / len - at % len) % len].re / len as f64)
        });
        return entries.to_csr();
    }
    let (rows, Differences { before, after }) = rows(line, operation);
    let ends = |is_difference: bool, sign: f64| {
        if is_difference { vec![(0, -sign), (1, sign)] } else { vec![(0, 1.0)] }
    };
    let (of_rows, of_columns) = (ends(after, -1.0), ends(before, 1.0));
    for (row, Row { first, factors }) in rows.iter().enumerate() {
        for (column, factor) in (first.rem_euclid(len as isize) as usize..).zip(factors) {
            for (&(down, a), &(across, b)) in
                of_rows.iter().flat_map(|own| std::iter::repeat(own).zip(&of_columns))
            {
                entries.add_triplet((row + down) % len, (column + across) % len, a * b * factor);
            }
        }
    }
    entries.to_csr()
}

impl LineMap {
    fn new(line: &Line, operation: Operation) -> Self {
        if line.is_fourier() {
            return Self::Circulant(Circulant::new(line.nodes.len(), |mode| symbol(line, operation, mode)));
        }
        let (rows, differences) = rows(line, operation);
        Self::Banded(Banded::new(line.nodes.len(), &rows, differences))
    }

    /// From a field to what each node gains by diffusion along a whole `line`, whose intervals have these `links`.
    /// On a Fourier axis they are all the same.
    pub fn diffusion(line: &Line, links: &[f64]) -> Self {
        if line.is_fourier() {
            let symbol = |mode| (-links[0] * (line.gaps[0] * line.wave_number(mode)).powi(2)).into();
            return Self::Circulant(Circulant::new(line.nodes.len(), symbol));
        }
        let differences = Differences { before: true, after: true };
        Self::Banded(Banded::new(line.nodes.len(), &conductances(line, links), differences))
    }
}

/// For each interval of a whole `line` of elements, the flow back across it that the differences on its element drive.
pub(crate) fn conductances(line: &Line, links: &[f64]) -> Vec<Row> {
    by_intervals(&line.pieces(), |piece| {
        let slopes = slopes(piece);
        let flux = |(slopes, at): (&Vec<f64>, usize)| scaled(slopes, links[at] * line.gaps[at]);
        let fluxes: Vec<_> = slopes.iter().zip(piece.first_node..).map(flux).collect();
        adjoint(piece, &slopes).iter().map(|factors| combination(factors, &fluxes)).collect()
    })
}

fn scaled(row: &[f64], factor: f64) -> Vec<f64> {
    row.iter().map(|entry| factor * entry).collect()
}

fn slopes(piece: &Piece) -> Vec<Vec<f64>> {
    piece.element.slopes.iter().map(|row| scaled(row, piece.width.recip())).collect()
}

/// The transpose of a `matrix` that leads to the flux points, times their lengths.
fn adjoint(piece: &Piece, matrix: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let column =
        |at: usize| matrix.iter().zip(piece.flux_lengths()).map(|(row, length)| row[at] * length).collect();
    (0..matrix[0].len()).map(column).collect()
}

/// Joins matrices that have a row for each interval of a piece.
pub(super) fn by_intervals(pieces: &[Piece], matrix: impl Fn(&Piece) -> Vec<Vec<f64>>) -> Vec<Row> {
    let rows = |piece: &Piece| {
        let first = piece.first_node as isize;
        matrix(piece).into_iter().map(move |factors| Row { first, factors })
    };
    pieces.iter().flat_map(rows).collect()
}

/// Adds up matrices that have a row for each node of a piece, and a column for each of its intervals.
fn by_nodes(line: &Line, pieces: &[Piece], matrix: impl Fn(&Piece) -> Vec<Vec<f64>>) -> Vec<Row> {
    let mut rows = vec![Row { first: 0, factors: Vec::new() }];
    for piece in pieces {
        let mut own = matrix(piece).into_iter();
        rows[piece.first_node].factors.extend(own.next().unwrap_or_default());
        rows.extend(own.map(|factors| Row { first: piece.first_node as isize, factors }));
    }
    if let Some(mut seam) = rows.pop_if(|_| line.is_periodic()) {
        seam.factors.append(&mut rows[0].factors);
        rows[0] = Row { first: seam.first - rows.len() as isize, ..seam };
    }
    rows
}

fn derivative(line: &Line, pieces: &[Piece], operation: Operation) -> Vec<Row> {
    let masses = line.measures();
    by_nodes(line, pieces, |piece| {
        let (first, degree) = (piece.first_node, piece.element.degree());
        let share = |node: usize| match node {
            _ if operation == Operation::FromBelow => f64::from(node > 0),
            _ if operation == Operation::FromAbove => f64::from(node < degree),
            0 if first == 0 && line.starts_at_centre() => 1.0,
            0 => line.half_measure(first, false) / masses[first],
            _ if node < degree => 1.0,
            _ => line.half_measure(first + degree - 1, true) / masses[line.end_of(first + degree - 1)],
        };
        (0..)
            .zip(&piece.element.slopes_at_nodes)
            .map(|(node, row)| scaled(row, share(node) / piece.width))
            .collect()
    })
}

impl Pencil for LineMap {
    fn room(&self) -> usize {
        match self {
            Self::Banded(banded) => banded.room(),
            Self::Circulant(circulant) => circulant.room(),
        }
    }

    fn apply<S: Simd>(&self, first: usize, packs: &mut [Pack<S>], room: &mut [Pack<S>]) {
        match self {
            Self::Banded(banded) => banded.apply(first, packs, room),
            Self::Circulant(circulant) => circulant.apply(first, packs, room),
        }
    }

    fn apply_to_one(&self, line: &mut [f64], room: &mut [f64]) -> bool {
        matches!(self, Self::Banded(banded) if banded.apply_to_one(line, room))
    }
}
