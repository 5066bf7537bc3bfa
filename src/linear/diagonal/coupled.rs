//! Block diagonalisation. With constant coefficients and the same kinds of side for all unknowns, each mode of the
//! grid has a small system of its own.

use std::ops::Range;
use std::sync::Arc;

use super::separation::{AxisOperator, ROUND_OFF};
use super::transform::{Noise, Transform};
use super::{Diagonal, Separated};
use crate::compute::{Disjoint, Workers, update_serial, vectorized};
use crate::grid::{BLOCK, Line, Mesh};
use crate::linear::blocks::Blocks;
use crate::linear::choice::LONGEST_DENSE_AXIS;
use crate::linear::coupled::{Coupling, Setting};
use crate::pencils::{BATCH, Lines};
use crate::space::NodeSet;

pub(in crate::linear) struct BlockDiagonal {
    /// It transforms along all axes but the last.
    across: Diagonal,
    last: Transform,
    /// Those of each axis that the grid has, with an exact zero for a constant.
    eigenvalues: Vec<Vec<f64>>,
    size: usize,
    /// Row after row: the mass, the reaction, and the diffusion along each axis.
    coefficients: Vec<(f64, f64, [f64; 3])>,
    floating: Vec<usize>,
    workers: Workers,
}

impl BlockDiagonal {
    pub fn new(mesh: &Arc<Mesh>, setting: Setting<'_>) -> Result<Self, &'static str> {
        let Setting { fit, fixed, floating, .. } = setting;
        let axes: Vec<AxisOperator> =
            (0..mesh.dimension).map(|axis| laplacian(mesh, axis, &fixed[0])).collect();
        let is_slow = |axis: &AxisOperator| {
            Transform::is_dense(axis) && axis.unknowns.len() > LONGEST_DENSE_AXIS[mesh.dimension - 1]
        };
        match () {
            () if mesh.ranks().are_several() => return Err("the grid is split among ranks"),
            () if mesh.dimension == 1 => return Err("the grid has a single axis"),
            () if mesh.has_holes() => return Err("the grid has a hole or a curved wall"),
            () if !super::separation::has_whole_sides(mesh, &fixed[0]) => {
                return Err("values hold only a part of a side");
            }
            () if fixed.iter().any(|own| own != &fixed[0]) => {
                return Err("the fields have values on different sides");
            }
            () if axes.iter().any(is_slow) => return Err("a long axis has no fast transform"),
            () => {}
        }
        let last = Transform::new(&axes[mesh.dimension - 1]);
        let across = Diagonal::new(Separated(axes, mesh.slab.clone()))
            .map_err(|_| "its eigenvectors take too much memory")?;
        let cleaned = |(transform, line): (&Transform, &Line)| {
            let largest = transform.eigenvalues().iter().copied().fold(0.0, f64::max);
            // A second difference sees the wave number `k` as `sin(k h / 2) / (h / 2)`, and a Fourier axis as it is.
            let half = line.gaps[0] / 2.0;
            let own = |value: f64| {
                if line.is_fourier() { ((half * value.sqrt()).min(1.0).asin() / half).powi(2) } else { value }
            };
            transform
                .eigenvalues()
                .iter()
                .map(|&value| if value > ROUND_OFF * largest { own(value) } else { 0.0 })
                .collect()
        };
        let (size, levels) = (fit.size, last.eigenvalues().len());
        let scratch_len = size * levels * BATCH + size * (size + 1) * BLOCK + last.scratch_len();
        let means = |of: &Coupling| (of.mass.mean, of.reaction.mean, of.diffusion.map(|along| along.mean));
        Ok(Self {
            eigenvalues: across.transforms.iter().chain([&last]).zip(&mesh.lines).map(cleaned).collect(),
            coefficients: fit.couplings.iter().map(means).collect(),
            floating: floating.to_vec(),
            workers: Workers::new(4 * size * mesh.len(), scratch_len),
            across,
            last,
            size,
        })
    }

    pub fn solve(&mut self, rate: f64, values: &mut [f64]) {
        let len = self.across.slab.len();
        values.chunks_mut(len).for_each(|values| _ = self.across.transform(values, true, 0.0));
        let mut workers = std::mem::take(&mut self.workers);
        let (axes, shared) = (&self.across.axes, Disjoint::new(values));
        let (x, levels, plane) =
            (axes[0].unknowns.clone(), axes[axes.len() - 1].unknowns.clone(), self.across.slab.plane);
        let (rows, batches) =
            (if axes.len() == 3 { axes[1].unknowns.clone() } else { 0..1 }, x.len().div_ceil(BATCH));
        workers.run(rows.len() * batches, |item, scratch| {
            let (row, first) = (item / batches, item % batches * BATCH);
            let (count, start) =
                (BATCH.min(x.len() - first), (rows.start + row) * axes[0].masses.len() + x.start + first);
            let (tiles, scratch) = scratch.split_at_mut(self.size * levels.len() * BATCH);
            let pieces = (0..self.size)
                .flat_map(|unknown| levels.clone().map(move |level| unknown * len + level * plane + start));
            // SAFETY: each item has columns of its own, and takes one piece at a time.
            let pieces = pieces.map(|start| unsafe { shared.range(start..start + count) });
            for (tile, piece) in tiles.as_chunks_mut::<BATCH>().0.iter_mut().zip(pieces.clone()) {
                match piece.first_chunk() {
                    Some(full) => *tile = *full,
                    None => *tile = std::array::from_fn(|lane| piece.get(lane).copied().unwrap_or(0.0)),
                }
            }
            self.transform_tiles(tiles, true, scratch);
            vectorized!(self.solve_modes(rate, (first..first + count, row), tiles, scratch));
            self.transform_tiles(tiles, false, scratch);
            for (tile, piece) in tiles.as_chunks::<BATCH>().0.iter().zip(pieces) {
                match piece.first_chunk_mut() {
                    Some(full) => *full = *tile,
                    None => piece.copy_from_slice(&tile[..count]),
                }
            }
        });
        self.workers = workers;
        values.chunks_mut(len).for_each(|values| _ = self.across.transform(values, false, 0.0));
    }

    /// A tile has [`BATCH`] columns of one unknown, level after level.
    fn transform_tiles(&self, tiles: &mut [f64], forward: bool, scratch: &mut [f64]) {
        for slab in tiles.chunks_mut(tiles.len() / self.size) {
            let lines = Lines { slab, count: BATCH, row_len: BATCH, are_rows: false, slab_stride: 0 };
            self.last.apply(lines, forward, Noise::Ignore, scratch);
        }
    }

    /// The tiles hold these modes along x, and in 3D this one along y.
    #[inline(always)]
    fn solve_modes(
        &self,
        rate: f64,
        (along_x, along_y): (Range<usize>, usize),
        tiles: &mut [f64],
        scratch: &mut [f64],
    ) {
        let (size, last, tile_len) = (self.size, self.eigenvalues.len() - 1, tiles.len() / self.size);
        let of_y = if last == 2 { self.eigenvalues[1][along_y] } else { 0.0 };
        let gain =
            self.across.transforms.iter().chain([&self.last]).map(Transform::gain).product::<f64>().recip();
        let [mut of_x, mut of_last] = [[0.0; BLOCK]; 2];
        of_x.chunks_mut(BATCH)
            .for_each(|lanes| lanes[..along_x.len()].copy_from_slice(&self.eigenvalues[0][along_x.clone()]));
        for (first, levels) in (0..).step_by(BLOCK).zip(self.eigenvalues[last].chunks(BLOCK / BATCH)) {
            of_last
                .as_chunks_mut::<BATCH>()
                .0
                .iter_mut()
                .zip(levels)
                .for_each(|(lanes, &value)| *lanes = [value; BATCH]);
            let len = levels.len() * BATCH;
            let mut blocks = Blocks { entries: scratch, size, columns: size + 1, len };
            for (at, &(mass, reaction, diffusion)) in self.coefficients.iter().enumerate() {
                let constant = rate * mass + reaction + diffusion[1] * of_y;
                update_serial(blocks.entry(at / size, at % size), [&of_x, &of_last], |_, [x, level]| {
                    constant + diffusion[0] * x + diffusion[last] * level
                });
            }
            for row in 0..size {
                update_serial(blocks.entry(row, size), [&tiles[row * tile_len + first..]], |_, [value]| {
                    gain * value
                });
            }
            // The equation of a constant says that it is zero.
            for &row in self.floating.iter().filter(|_| of_y == 0.0) {
                for column in 0..=size {
                    update_serial(blocks.entry(row, column), [&of_x, &of_last], |entry, [x, level]| {
                        if x + level == 0.0 { f64::from(row == column) } else { entry }
                    });
                }
            }
            blocks.solve();
            (0..size).for_each(|row| {
                tiles[row * tile_len + first..][..len].copy_from_slice(blocks.entry(row, size))
            });
        }
    }
}

/// Unit diffusion along one axis, between sides that are `fixed` or closed.
fn laplacian(mesh: &Mesh, axis: usize, fixed: &NodeSet) -> AxisOperator {
    let (line, len) = (&mesh.lines[axis], mesh.lattice.shape[axis]);
    let is_fixed = |level: usize| {
        let index =
            std::array::from_fn(|other| if other == axis { level } else { mesh.lattice.shape[other] / 2 });
        usize::from(fixed.contains(index))
    };
    let link =
        |node| line.interval_after(node).map_or(0.0, |at| line.area(line.midpoint(at)) / line.gaps[at]);
    AxisOperator {
        unknowns: is_fixed(0)..len - is_fixed(len - 1),
        masses: line.measures(),
        links: (0..len).map(link).collect(),
        transfers: [0.0; 2],
        is_periodic: line.is_periodic(),
        strengths: Vec::new(),
    }
}
