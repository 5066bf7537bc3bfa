//! The surroundings of shocks and singular points, in which no tolerance holds.

use crate::grid::Mesh;

/// They reach at most this share of each axis.
pub(super) const SURROUNDINGS: f64 = 0.05;

/// On a given axis they reach at least so many intervals.
const LEAST_INTERVALS: usize = 3;

/// They are made of bins, of which each axis has so many. That makes them the same for any grid and on all ranks.
const BINS: usize = 100;

#[derive(Clone, Default)]
pub(super) struct Surroundings {
    ends: Vec<[f64; 2]>,
    /// Empty if there is no such point.
    is_within: Vec<bool>,
    /// One of the points.
    pub example: Option<Vec<f64>>,
}

impl Surroundings {
    /// Those of the `points` of all ranks.
    pub fn of(mesh: &Mesh, points: impl IntoIterator<Item = [f64; 3]>) -> Self {
        let lines = &mesh.whole().lines[..mesh.dimension];
        let mut this = Self { ends: lines.iter().map(|line| line.ends()).collect(), ..Self::default() };
        let one_for_each_bin = |mut points: Vec<[f64; 3]>| {
            points.sort_by_key(|&point| number(this.bin_of(point)));
            points.dedup_by_key(|point| this.bin_of(*point));
            points
        };
        let points =
            one_for_each_bin(mesh.ranks().concatenated(&one_for_each_bin(points.into_iter().collect())));
        let Some(first) = points.first() else { return this };
        this.example = Some(first[..mesh.dimension].to_vec());
        this.is_within = vec![false; BINS.pow(mesh.dimension as u32)];
        for point in points {
            let bin = this.bin_of(point);
            let [xs, ys, zs] = [0, 1, 2].map(|axis| {
                let Some(line) = lines.get(axis) else { return vec![0] };
                let of_intervals =
                    if mesh.is_chosen(axis) { 0 } else { LEAST_INTERVALS * BINS / line.gaps.len() };
                let reach = of_intervals.max((SURROUNDINGS * BINS as f64) as usize - 1).min(BINS) as isize;
                let near = (-reach..=reach).map(|offset| bin[axis] as isize + offset);
                let near = near.filter(|at| line.is_periodic() || (0..BINS as isize).contains(at));
                near.map(|at| at.rem_euclid(BINS as isize) as usize).collect()
            });
            for (&k, &j) in zs.iter().flat_map(|k| std::iter::repeat(k).zip(&ys)) {
                xs.iter().for_each(|&i| this.is_within[number([i, j, k])] = true);
            }
        }
        this
    }

    fn bin_of(&self, point: [f64; 3]) -> [usize; 3] {
        std::array::from_fn(|axis| {
            let share = self.ends.get(axis).map_or(0.0, |[start, end]| (point[axis] - start) / (end - start));
            ((share * BINS as f64) as usize).min(BINS - 1)
        })
    }

    pub fn contains(&self, point: [f64; 3]) -> bool {
        self.example.is_some() && self.is_within[number(self.bin_of(point))]
    }

    /// Sets the `values` at the nodes of a `mesh` that are within them to NaN, as those in a hole are.
    pub fn hide(&self, mesh: &Mesh, values: &mut [f64]) {
        for (value, index) in values.iter_mut().zip(mesh.lattice.indices()).filter(|_| self.example.is_some())
        {
            *value = if self.contains(mesh.coordinates(index)) { f64::NAN } else { *value };
        }
    }

    /// Whether they take in most of the region. All ranks must call this.
    pub fn cover_most_of(&self, mesh: &Mesh) -> bool {
        let volume = |node: usize| {
            let index = mesh.lattice.index(node);
            mesh.volume_at(index) * if self.contains(mesh.coordinates(index)) { 1.0 } else { -1.0 }
        };
        self.example.is_some() && mesh.ranks().sum([mesh.slab.own_nodes().map(volume).sum()])[0] > 0.0
    }
}

fn number([i, j, k]: [usize; 3]) -> usize {
    i + BINS * (j + BINS * k)
}
