use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use sprs::TriMatI;

use super::*;
use crate::noise::uniform;

/// A box of nodes with several unknowns each.
#[derive(Clone, Copy, Debug)]
struct Lattice {
    shape: [usize; 3],
    periodic: [bool; 3],
    fields: usize,
    reach: usize,
}

struct System {
    matrix: CsMatI<f64, u32>,
    places: Vec<[u32; 3]>,
}

impl Lattice {
    fn new(shape: [usize; 3], fields: usize) -> Self {
        Self { shape, periodic: [false; 3], fields, reach: 1 }
    }

    /// `entry(row, fields of the row and the column, offset between their nodes)`, where zero is no entry.
    fn system(self, entry: impl Fn(usize, [usize; 2], [isize; 3]) -> f64) -> System {
        let ([nx, ny, nz], reach) = (self.shape, self.reach as isize);
        let (nodes, size) = (nx * ny * nz, nx * ny * nz * self.fields);
        let places: Vec<_> =
            (0..size).map(|k| [k % nx, k / nx % ny, k / (nx * ny) % nz].map(|i| i as u32)).collect();
        let steps = |axis: usize| if self.shape[axis] > 1 { -reach..=reach } else { 0..=0 };
        let offsets = steps(0).flat_map(|i| steps(1).flat_map(move |j| steps(2).map(move |k| [i, j, k])));
        let mut triplets = TriMatI::<f64, u32>::new((size, size));
        for offset in offsets {
            for (row, place) in places.iter().enumerate() {
                let node = (0..3).rev().try_fold(0, |node, axis| {
                    let (index, len) = (place[axis] as isize + offset[axis], self.shape[axis] as isize);
                    (self.periodic[axis] || (0..len).contains(&index))
                        .then(|| node * len + index.rem_euclid(len))
                });
                for field in 0..self.fields {
                    let value = entry(row, [row / nodes, field], offset);
                    if let Some(node) = node.filter(|_| value != 0.0) {
                        triplets.add_triplet(row, field * nodes + node as usize, value);
                    }
                }
            }
        }
        System { matrix: triplets.to_csr(), places }
    }

    /// Fields that diffuse and react.
    fn reacting(self) -> System {
        self.system(|row, [a, b], offset| match (a == b, distance(offset)) {
            (true, 0) => 6.0 * self.reach as f64,
            (true, apart) if apart <= self.reach && is_axial(offset) => -1.0,
            (false, 0) => uniform(b as u64, row) - 0.5,
            _ => 0.0,
        })
    }

    /// Stokes flow in two dimensions on a staggered grid. The third field is the pressure.
    fn stokes(self) -> System {
        self.system(|_, fields, offset| match (fields, distance(offset)) {
            ([0, 0] | [1, 1], 0) => 4.0,
            ([0, 0] | [1, 1], 1) => -1.0,
            ([0 | 1, 2] | [2, 0 | 1], 0) => 1.0,
            ([axis @ (0 | 1), 2], 1) if offset[axis] == -1 => -1.0,
            ([2, axis @ (0 | 1)], 1) if offset[axis] == 1 => -1.0,
            _ => 0.0,
        })
    }
}

fn distance(offset: [isize; 3]) -> usize {
    offset.iter().map(|step| step.unsigned_abs()).sum()
}

/// Between 1e-45 and 1e30, for the equation (side 0) or the values (side 1) of a field.
fn wild_unit(seed: u64, side: usize, field: usize) -> f64 {
    10f64.powf(75.0 * uniform(seed, 2 * field + side) - 45.0)
}

fn is_axial(offset: [isize; 3]) -> bool {
    offset.iter().filter(|&&step| step != 0).count() == 1
}

impl System {
    fn factored(&self) -> SparseLu {
        let mut lu = SparseLu::new(Analysis::new(&self.matrix, &self.places));
        assert!(lu.factor(self.matrix.data(), &|| false));
        lu
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        self.matrix.outer_iterator().map(|row| row.iter().map(|(column, a)| a * x[column]).sum()).collect()
    }

    fn right_side(&self) -> Vec<f64> {
        self.times(&(0..self.places.len()).map(|k| uniform(7, k) - 0.5).collect::<Vec<_>>())
    }

    /// The largest residual, in the present units, after a solve in which rows and columns have other `units`.
    fn residual_in(&self, units: [&dyn Fn(usize) -> f64; 2]) -> f64 {
        let values = self.matrix.iter().map(|(a, (i, j))| a * units[0](i as usize) * units[1](j as usize));
        let (mut lu, right_side) = (self.factored(), self.right_side());
        assert!(lu.factor(&values.collect::<Vec<_>>(), &|| false));
        let mut x: Vec<f64> = right_side.iter().enumerate().map(|(row, b)| b * units[0](row)).collect();
        lu.solve(&mut x);
        x.iter_mut().enumerate().for_each(|(column, x)| *x *= units[1](column));
        crate::compute::max_magnitude_serial(self.times(&x).iter().zip(right_side).map(|(a, b)| a - b))
    }

    fn residual(&self) -> f64 {
        self.residual_in([&|_| 1.0; 2])
    }

    fn residual_in_wild_units(&self, fields: usize, seed: u64) -> f64 {
        let unit = |side, k| wild_unit(seed, side, k * fields / self.places.len());
        self.residual_in([&|row| unit(0, row), &|column| unit(1, column)])
    }

    /// The part that belongs to the unknowns `kept`, in their order.
    fn select(&self, kept: &[usize]) -> Self {
        let mut numbers = vec![None; self.places.len()];
        kept.iter().enumerate().for_each(|(new, &old)| numbers[old] = Some(new));
        let mut triplets = TriMatI::<f64, u32>::new((kept.len(), kept.len()));
        for (&value, (row, column)) in &self.matrix {
            if let (Some(row), Some(column)) = (numbers[row as usize], numbers[column as usize]) {
                triplets.add_triplet(row, column, value);
            }
        }
        Self { matrix: triplets.to_csr(), places: kept.iter().map(|&old| self.places[old]).collect() }
    }
}

fn lattices() -> impl Strategy<Value = Lattice> {
    let shapes = prop_oneof![[1..200usize, 1..3, 1..2], [8..24usize, 8..24, 1..2], [3..8usize, 3..8, 3..8]];
    (shapes, any::<[bool; 3]>(), 1..4usize, 1..3usize).prop_map(|(shape, periodic, fields, reach)| Lattice {
        shape,
        periodic,
        fields,
        reach,
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(20))]

    #[test]
    fn random_stencils_with_holes_are_solved_in_any_numbering(lattice in lattices(), seed: u64, is_hollow: bool) {
        let system = lattice.system(|row, [a, b], offset| {
            let key = offset.iter().fold(row * 3 + b, |key, step| key * 5 + (step + 2) as usize);
            let is_absent = if a == b && offset == [0; 3] { is_hollow } else { uniform(!seed, key) < 0.1 };
            if is_absent { 0.0 } else { uniform(seed, key) - 0.5 }
        });
        let mut kept: Vec<usize> = (0..system.places.len()).collect();
        kept.retain(|&k| !system.places[k][..2].iter().all(|index| (4..7).contains(index)));
        kept.sort_by_key(|&k| uniform(seed, k).to_bits());
        // The narrowest may be singular, for which the residual need only be finite.
        let bound = if lattice.shape[1] > 2 { 1e-9 } else { f64::INFINITY };
        let residual = system.select(&kept).residual();
        prop_assert!(residual < bound, "{residual:e}");
    }

    #[test]
    fn units_do_not_matter(lattice in lattices(), seed: u64) {
        let residual = lattice.reacting().residual_in_wild_units(lattice.fields, seed);
        prop_assert!(residual < 1e-10, "{residual:e}");
    }

    #[test]
    fn saddle_points_are_solved_in_any_units(nx in 2..30usize, ny in 2..30usize, seed: u64) {
        let residual = Lattice::new([nx, ny, 1], 3).stokes().residual_in_wild_units(3, seed);
        prop_assert!(residual < 1e-9, "{residual:e}");
    }

    #[test]
    fn equations_may_belong_to_another_field(nx in 2..40usize, ny in 1..40usize, seed: u64) {
        let system = Lattice::new([nx, ny, 1], 2).system(|_, fields, offset| match (fields, distance(offset)) {
            ([0, 1] | [1, 0], 0) => 4.0,
            ([0, 1] | [1, 0], 1) => -1.0,
            ([1, 1], 0) => 0.01,
            _ => 0.0,
        });
        let residual = system.residual_in_wild_units(2, seed);
        prop_assert!(residual < 1e-9, "{residual:e}");
    }
}

#[test]
fn units_and_a_weak_penalty_do_not_delay_the_pivots_of_a_saddle_point() {
    for (seed, penalty) in (0..12).zip([0.0, 1e-12, 1.0].into_iter().cycle()) {
        let lattice = Lattice::new([24, 24, 1], 3);
        let mut system = lattice.stokes();
        system.matrix = &system.matrix
            + &lattice
                .system(|_, fields, offset| if (fields, offset) == ([2, 2], [0; 3]) { -penalty } else { 0.0 })
                .matrix;
        let unit = |side: usize, k: u32| wild_unit(seed, side, k as usize / (24 * 24));
        let values: Vec<_> = system.matrix.iter().map(|(a, (i, j))| a * unit(0, i) * unit(1, j)).collect();
        let mut lu = system.factored();
        assert!(lu.factor(&values, &|| false));
        let Method::Fronts(root) = &lu.analysis.method else { panic!("a band") };
        assert!((root.stored_entries() as f64) < 1.3 * lu.analysis.entries(), "{seed}");
    }
}

#[test]
fn singular_matrices_give_finite_solutions() {
    for shape in [[300, 1, 1], [60, 60, 1]] {
        let ring = Lattice { periodic: [true; 3], ..Lattice::new(shape, 1) };
        let neighbours = if shape[1] > 1 { 4.0 } else { 2.0 };
        let laplacian = ring.system(|_, _, offset| [neighbours, -1.0, 0.0][distance(offset)]);
        assert!(laplacian.residual() < 1e-10);

        let shift = Lattice::new(shape, 1)
            .system(|_, _, offset| f64::from(offset == shape.map(|len| isize::from(len > 1))));
        let mut zero = ring.reacting();
        zero.matrix.data_mut().fill(0.0);
        for system in [laplacian, shift, zero] {
            let mut x = vec![1.0; system.places.len()];
            system.factored().solve(&mut x);
            assert!(x.iter().all(|x| x.is_finite()));
        }
    }
}

#[test]
fn values_that_are_not_finite_leave_no_trace() {
    for shape in [[50, 1, 1], [20, 20, 1]] {
        let system = Lattice::new(shape, 3).reacting();
        let (mut lu, [mut before, mut after]) = (system.factored(), [(); 2].map(|()| system.right_side()));
        lu.solve(&mut before);
        for bad in [f64::NAN, f64::INFINITY] {
            let mut values = system.matrix.data().to_vec();
            values.iter_mut().step_by(37).for_each(|value| *value = bad);
            assert!(lu.factor(&values, &|| false));
        }
        assert!(lu.factor(system.matrix.data(), &|| false));
        lu.solve(&mut after);
        assert_eq!(before, after);
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let system = Lattice { periodic: [true, false, false], ..Lattice::new([90, 70, 1], 3) }.stokes();
    let [one, three] = [1, 3].map(|threads| {
        let mut x = system.right_side();
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| system.factored().solve(&mut x));
        x
    });
    assert_eq!(one, three);
}

#[test]
fn a_factorisation_can_be_abandoned_at_any_question_and_made_again() {
    for shape in [[20_000, 1, 1], [10, 10, 10]] {
        let system = Lattice::new(shape, 3).reacting();
        let (mut lu, [mut before, mut after]) = (system.factored(), [(); 2].map(|()| system.right_side()));
        lu.solve(&mut before);
        let finishes = |lu: &mut SparseLu, questions: usize| {
            let asked = AtomicUsize::new(0);
            lu.factor(system.matrix.data(), &|| asked.fetch_add(1, Ordering::Relaxed) >= questions)
        };
        let abandoned = (0..).take_while(|&k| !finishes(&mut lu, k * k)).count();
        assert!(abandoned >= 3);
        lu.solve(&mut after);
        assert_eq!(before, after);
    }
}

#[test]
fn the_estimate_is_near_the_analysis() {
    for (shape, is_periodic, fields, reach) in [
        ([500, 1, 1], true, 2, 2),
        ([4, 300, 1], false, 2, 1),
        ([64, 64, 1], false, 3, 1),
        ([90, 50, 1], true, 1, 2),
        ([16, 16, 16], false, 1, 1),
        ([12, 20, 14], true, 2, 1),
    ] {
        let system = Lattice { shape, periodic: [is_periodic; 3], fields, reach }.reacting();
        let analysis = Analysis::new(&system.matrix, &system.places);
        let estimate = Analysis::estimate(shape, [is_periodic; 3], fields, [reach; 3]);
        for (estimate, found) in estimate.iter().zip([analysis.flops(), analysis.entries(), analysis.bytes()])
        {
            assert!((0.7..1.4).contains(&(estimate / found)), "{shape:?}: {estimate:e} for {found:e}");
        }
    }
}

#[test]
fn separators_are_as_thin_as_the_pattern_allows() {
    let flops = |system: &System| Analysis::new(&system.matrix, &system.places).flops();
    // George's count for the Cholesky factor of an n by n mesh is 829 n^3 / 84 multiplications, and LU takes twice that.
    // The dense leaves may add half.
    let bound = 1.5 * 4.0 * 829.0 / 84.0 * 65f64.powi(3);
    let lattice = Lattice::new([65, 65, 1], 1);
    assert!(flops(&lattice.system(|_, _, _| 1.0)) < bound);
    // Elements of degree 4 reach four times as far, but their ends separate them.
    let elements = Lattice { reach: 4, ..lattice }.system(|row, _, offset| {
        let shares_element = |(index, step): (usize, isize)| {
            let other = index.saturating_add_signed(step);
            index.max(other) <= index.min(other) / 4 * 4 + 4
        };
        f64::from([row % 65, row / 65].into_iter().zip(offset).all(shares_element))
    });
    assert!(flops(&elements) < bound);
}

#[test]
fn an_unknown_that_is_linked_to_all_adds_little() {
    let line = Lattice::new([2000, 1, 1], 1).reacting();
    let mut triplets = TriMatI::<f64, u32>::new((2001, 2001));
    line.matrix.iter().for_each(|(&a, (row, column))| triplets.add_triplet(row as usize, column as usize, a));
    for k in 0..2000 {
        triplets.add_triplet(k, 2000, 1.0);
        triplets.add_triplet(2000, k, 1e-3);
    }
    let system = System { matrix: triplets.to_csr(), places: [line.places, vec![[0; 3]]].concat() };
    assert!(Analysis::new(&system.matrix, &system.places).entries() < 30.0 * 2000.0);
    assert!(system.residual() < 1e-12);
}
