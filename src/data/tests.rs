use proptest::prelude::*;

use super::*;
use crate::noise::uniform;

const EVERY_OUTSIDE: [Outside; 3] = [Outside::Hold, Outside::Extend, Outside::Periodic];

/// Checks that the values and the chords of `data` within a box keep to what its variation says.
fn assert_encloses(
    data: &Data,
    orders: Orders,
    within: [[f64; 2]; 3],
    seed: u64,
) -> Result<(), TestCaseError> {
    let Variation { range, along } = data.variation(orders, within);
    let point = |sample: usize| -> [f64; 3] {
        std::array::from_fn(|axis| {
            within[axis][0] + uniform(seed, 3 * sample + axis) * (within[axis][1] - within[axis][0])
        })
    };
    for sample in 0..40 {
        let (at, value) = (point(sample), data.value(orders, point(sample)));
        let slack = 1e-9 * (1.0 + value.abs());
        prop_assert!(range[0] - slack <= value && value <= range[1] + slack, "{value} is not in {range:?}");
        for axis in (0..data.arity()).filter(|&axis| along[axis].1 != Seam::Jump) {
            let mut other = at;
            other[axis] = point(sample + 1)[axis];
            let change = (data.value(orders, other) - value).abs();
            prop_assert!(change <= slack || change <= along[axis].0 * (other[axis] - at[axis]).abs() + slack);
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(crate::testing::seeded(600))]

    #[test]
    fn a_table_keeps_to_its_variation(seed: u64, len in 2..90usize, rules in (0..3usize, 0..3usize), order in 0..2u8, from in -1.0..2.0f64, digits in -0.5..4.0f64) {
        // The points crowd at one end, and some values repeat.
        let points = (0..len).map(|at| [((at as f64 + 0.9 * uniform(seed, at)) / len as f64).powi(3), (5.0 * uniform(!seed, at)).floor()]);
        let table = Table::new(points.clone())?.interpolation(INTERPOLATIONS[rules.0].1).outside(EVERY_OUTSIDE[rules.1]);
        prop_assert!(points.take(len - 1).all(|[x, y]| table.at(x) == y));
        let data = Data { name: String::new(), values: Values::Table(table) };
        assert_encloses(&data, [order, 0, 0], [[from, from + 10f64.powf(-digits)]; 3], seed)?;
    }

    #[test]
    fn a_map_keeps_to_its_variation(seed: u64, shape in prop::collection::vec(1..6usize, 1..=3), is_stepped: bool, outside in 0..3usize, order in 0..2u8, from in -0.5..1.5f64, digits in -0.5..3.0f64) {
        let values = (0..shape.iter().product()).map(|at| uniform(seed, at)).collect();
        let map = Raster::new(&[[0.0, 1.0], [1.0, -0.2], [0.3, 0.9]][..shape.len()], &shape, values).unwrap();
        let map = map.interpolation(INTERPOLATIONS[2 * usize::from(is_stepped)].1)?.outside(EVERY_OUTSIDE[outside]);
        let data = Data { name: String::new(), values: Values::Map(map) };
        assert_encloses(&data, [order, 0, 0], [[from, from + 10f64.powf(-digits)]; 3], seed)?;
    }
}

#[test]
fn cubic_pieces_are_those_of_scipy() {
    // From scipy.interpolate.PchipInterpolator.
    let table = Table::new([[0.0, 1.0], [1.0, 3.0], [3.0, 4.0], [4.0, 0.0]])
        .unwrap()
        .interpolation(Interpolation::Cubic);
    for (x, value) in [(0.3, 1.7455), (1.7, 3.5352500000000004), (3.6, 2.1999999999999993)] {
        assert!((table.at(x) - value).abs() < 1e-12, "{} at {x}", table.at(x));
    }
}

#[test]
fn points_on_one_line_make_no_kink() {
    let table = Table::new([[0.0, 0.0], [1.0, 0.0], [2.0, 0.0], [2.1, 0.3], [2.4, 1.2], [3.0, 1.2]]).unwrap();
    assert_eq!(table.kinks().collect::<Vec<_>>(), [2.0, 2.4]);
}
