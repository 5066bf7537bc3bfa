//! A sparse LU factor for the unsymmetric matrices of systems on a grid.
//!
//! A narrow pattern is factored as a band. Any other is ordered by nested dissection and factored by the multifrontal
//! method (Duff and Reid, SIAM J. Sci. Stat. Comput. 5, 1984; Liu, SIAM Review 34, 1992).

mod band;
mod dense;
mod front;
mod ordering;
mod scaling;
#[cfg(test)]
mod tests;
mod triangular;

pub(crate) use self::triangular::BlockTriangular;

use sprs::CsMatI;

use self::band::BandLu;
use front::Front;
use scaling::Scaling;

/// Up to this half-width a band is faster than fronts, although it takes more operations.
const WIDEST_BAND: usize = 48;
/// The rows of a band between two questions whether to go on.
const BAND_STRETCH: usize = 1 << 14;
/// The most sweeps of equilibration. A band can take its pivots from any row, so a rough balance will do. For fronts,
/// the slowest imbalances lose about a bit in a sweep.
const BAND_SWEEPS: usize = 2;
const FRONT_SWEEPS: usize = 500;
/// The pattern, the scales and the vectors, for each entry of the matrix and for each unknown.
const BYTES_PER_ENTRY: f64 = 24.0;
const BYTES_PER_UNKNOWN: f64 = 150.0;

type IsAbandoned<'a> = &'a (dyn Fn() -> bool + Sync);

/// The structure of a square matrix in compressed rows.
struct Pattern {
    starts: Vec<u32>,
    columns: Vec<u32>,
}

impl Pattern {
    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn entries(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.entries(row)]
    }
}

#[derive(Clone, Copy, Default)]
struct Cost {
    flops: f64,
    entries: f64,
    /// The bytes besides the entries.
    workspace: f64,
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (flops, entries) = (self.flops + other.flops, self.entries + other.entries);
        Self { flops, entries, workspace: self.workspace + other.workspace }
    }
}

impl Cost {
    fn of_band(size: usize, half_width: usize) -> Self {
        let entries = size as f64 * (2 * half_width + 1) as f64;
        let workspace = BandLu::bytes(size, half_width) - 8.0 * entries;
        Self { flops: entries * half_width as f64, entries, workspace }
    }

    /// Of a front that eliminates `own` unknowns and passes on `boundary` others, after `children` that cost so much
    /// together. Threads may work on all children at once, and each keeps its matrix until the parent has added it.
    fn of_front(own: f64, boundary: f64, children: Self, children_matrices: f64) -> Self {
        let size = own + boundary;
        Self {
            flops: children.flops + 2.0 / 3.0 * (size.powi(3) - boundary.powi(3)),
            entries: children.entries + size * size - boundary * boundary,
            workspace: children.workspace.max(8.0 * (size * size + children_matrices)),
        }
    }

    fn bytes(self, size: f64, matrix_entries: f64) -> f64 {
        8.0 * self.entries + self.workspace + BYTES_PER_UNKNOWN * size + BYTES_PER_ENTRY * matrix_entries
    }
}

/// The ordering and symbolic factorisation of a pattern. Its costs leave out delayed pivots.
pub(crate) struct Analysis {
    pattern: Pattern,
    method: Method,
    cost: Cost,
}

enum Method {
    Band(Band),
    Fronts(Front),
}

impl Analysis {
    /// `pattern` is square CSR. `places[row]` is the index of the grid node of each unknown.
    pub fn new(pattern: &CsMatI<f64, u32>, places: &[[u32; 3]]) -> Self {
        assert!(pattern.is_csr() && pattern.shape() == (places.len(), places.len()));
        let pattern =
            Pattern { starts: pattern.proper_indptr().into_owned(), columns: pattern.indices().to_vec() };
        let (positions, half_width) = ordering::band(&pattern, places);
        if half_width <= WIDEST_BAND {
            let band = Band { positions, half_width, lu: None, ordered: Vec::new() };
            return Self {
                pattern,
                method: Method::Band(band),
                cost: Cost::of_band(places.len(), half_width),
            };
        }
        let root = ordering::dissect(&pattern, places);
        Self { pattern, cost: root.cost, method: Method::Fronts(root) }
    }

    /// The operations of a factorisation.
    pub fn flops(&self) -> f64 {
        self.cost.flops
    }

    /// The entries of the factors.
    pub fn entries(&self) -> f64 {
        self.cost.entries
    }

    /// The peak of memory, with the workspace.
    pub fn bytes(&self) -> f64 {
        self.cost.bytes(self.pattern.size() as f64, self.pattern.columns.len() as f64)
    }

    /// Roughly the flops, entries and bytes for a box of `shape` nodes with `fields` unknowns each, whose rows `reach`
    /// so many nodes along each axis.
    pub fn estimate(shape: [usize; 3], periodic: [bool; 3], fields: usize, reach: [usize; 3]) -> [f64; 3] {
        let reach: [usize; 3] = std::array::from_fn(|axis| reach[axis].min(shape[axis].saturating_sub(1)));
        let strides = ordering::band_strides(shape);
        let apart = |axis: usize| {
            (reach[axis] << usize::from(periodic[axis])).min(shape[axis].saturating_sub(1)) * strides[axis]
        };
        let half_width = fields * (0..3).map(apart).max().unwrap_or(0).max(1);
        let size = shape.iter().fold(fields, |size, &len| size.saturating_mul(len));
        let cost = if half_width <= WIDEST_BAND {
            Cost::of_band(size, half_width)
        } else {
            let [shape, reach] = [shape, reach].map(|counts| counts.map(|count| count as f64));
            ordering::estimate(shape, periodic, [0.0; 3], fields as f64, reach).0
        };
        let row_len = fields + 2 * reach.iter().sum::<usize>();
        [cost.flops, cost.entries, cost.bytes(size as f64, size as f64 * row_len as f64)]
    }
}

/// The factors of a matrix with an analysed pattern. They depend neither on the threads nor on earlier values.
pub(crate) struct SparseLu {
    analysis: Analysis,
    scaling: Scaling,
}

impl SparseLu {
    pub fn new(analysis: Analysis) -> Self {
        Self { scaling: Scaling::new(analysis.pattern.size()), analysis }
    }

    /// Factors the matrix with `values` in the order of the pattern's entries. A pivot that vanishes is replaced, as
    /// suits a preconditioner. Returns false, and leaves no usable factor, if `is_abandoned` said so.
    pub fn factor(&mut self, values: &[f64], is_abandoned: IsAbandoned<'_>) -> bool {
        let Analysis { pattern, method, .. } = &mut self.analysis;
        assert_eq!(values.len(), pattern.columns.len());
        let sweeps = if matches!(method, Method::Band(_)) { BAND_SWEEPS } else { FRONT_SWEEPS };
        self.scaling.equilibrate(pattern, values, sweeps, is_abandoned).is_some()
            && match method {
                Method::Band(band) => band.factor(pattern, values, &self.scaling, is_abandoned),
                Method::Fronts(root) => root.factor(values, &self.scaling, is_abandoned).is_some(),
            }
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        match &mut self.analysis.method {
            Method::Band(band) => band.solve(x, &self.scaling),
            Method::Fronts(root) => root.solve(x, &self.scaling),
        }
    }
}

struct Band {
    /// The row of the band for each unknown.
    positions: Vec<u32>,
    half_width: usize,
    /// Allocated by the first factorisation, so that memory can be checked after the analysis.
    lu: Option<BandLu>,
    ordered: Vec<f64>,
}

impl Band {
    fn factor(
        &mut self,
        pattern: &Pattern,
        values: &[f64],
        scaling: &Scaling,
        is_abandoned: IsAbandoned<'_>,
    ) -> bool {
        let (size, positions) = (pattern.size(), &self.positions);
        let lu = self.lu.get_or_insert_with(|| BandLu::new(size, self.half_width));
        self.ordered.resize(size, 0.0);
        let stretches = || (0..size).step_by(BAND_STRETCH).map(|first| first..size.min(first + BAND_STRETCH));
        stretches().all(|rows| {
            for row in rows {
                let entries =
                    pattern.row(row).iter().zip(&values[pattern.entries(row)]).map(|(&column, value)| {
                        (positions[column as usize] as usize, scaling.apply(row, column as usize, *value))
                    });
                lu.set_scaled_row(positions[row] as usize, entries);
            }
            !is_abandoned()
        }) && stretches().all(|columns| {
            lu.eliminate(columns);
            !is_abandoned()
        })
    }

    fn solve(&mut self, x: &mut [f64], scaling: &Scaling) {
        for ((x, &position), scale) in x.iter().zip(&self.positions).zip(&scaling.rows) {
            self.ordered[position as usize] = x * scale;
        }
        self.lu.as_ref().expect("a solve follows a factorisation").solve(&mut self.ordered);
        for ((x, &position), scale) in x.iter_mut().zip(&self.positions).zip(&scaling.columns) {
            *x = self.ordered[position as usize] * scale;
        }
    }
}
