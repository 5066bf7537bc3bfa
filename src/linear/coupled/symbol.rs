//! The symbol of the linearised equations: the rates of plane waves, with the coefficients [frozen](Frozen) at a node.

use super::frozen::Frozen;
use crate::grid::{Geometry, Mesh};
use std::f64::consts::PI;

use nalgebra::DMatrix;
use num_complex::Complex64;

/// The backward formula of order 4 is stable within 73 degrees of the negative real axis. This is its cosine.
const WEDGE: f64 = 0.29;
/// A growth rate below this share of an eigenvalue's magnitude may be an error of the matrix.
const LEAST_GROWTH: f64 = 1e-3;
/// A wave of half the length grows twice as fast with complex speeds, and four times with backward diffusion. A growth that has a bound gains less.
const UNBOUNDED_GAIN: f64 = 1.8;
/// Dispersion is of a higher order than a growth if it gains this many times as much from one wave to the next. Waves then pass
/// through a region of backward diffusion the faster the shorter they are, and grow only by a bounded factor there.
const DISPERSING: f64 = 1.1;
const MOST_SWEEPS: usize = 200;

/// The largest rates among the waves that the grid has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spectrum {
    pub radius: f64,
    /// The largest real part.
    pub growth: f64,
    /// The largest magnitude near the imaginary axis.
    pub oscillation: f64,
}

impl Spectrum {
    /// That at all sampled nodes.
    pub fn of(mesh: &Mesh, frozen: &Frozen) -> Self {
        let (mesh, mut spectrum) = (mesh.whole(), Self::default());
        for (sample, &node) in frozen.nodes.iter().enumerate() {
            let waves = waves_at(mesh, frozen, sample, |angle| [angle.sin(), 2.0 * (1.0 - angle.cos())]);
            for &(rate, _) in waves.iter().flatten().flatten() {
                let size = rate.norm();
                spectrum.radius = spectrum.radius.max(size);
                spectrum.growth =
                    spectrum.growth.max(if rate.re > LEAST_GROWTH * size { rate.re } else { 0.0 });
            }
            let index = mesh.lattice.index(node);
            for (axis, waves) in waves.iter().enumerate() {
                // A wave that is longer than its distance from the centre is not plane, and the spreading of the cells looks like a drift.
                let line = &mesh.lines[axis];
                let is_plane = |halving: usize| {
                    line.geometry == Geometry::Cartesian
                        || PI * line.nodes[index[axis]]
                            >= line.gaps[index[axis].saturating_sub(1)] * (1 << halving) as f64
                };
                let rates = waves
                    .iter()
                    .enumerate()
                    .filter(|&(halving, _)| is_plane(halving))
                    .flat_map(|(_, rates)| rates);
                let sizes = rates
                    .filter(|(rate, _)| rate.re.abs() < WEDGE * rate.norm())
                    .map(|(rate, _)| rate.norm());
                spectrum.oscillation = sizes.fold(spectrum.oscillation, f64::max);
            }
        }
        spectrum
    }
}

/// The unknown and the node of the whole grid, if there are any, at which waves grow the faster the shorter they are.
pub(crate) fn unbounded_growth(mesh: &Mesh, frozen: &Frozen) -> Option<[usize; 2]> {
    frozen.nodes.iter().enumerate().find_map(|(sample, &node)| {
        let waves = waves_at(mesh.whole(), frozen, sample, |angle| [angle, angle * angle]);
        let mut radii = vec![0f64; frozen.size];
        for &(rate, unknown) in waves.iter().flatten().flatten() {
            radii[unknown] = radii[unknown].max(rate.norm());
        }
        Some([waves.iter().find_map(|waves| grows_without_bound(waves, &radii))?, node])
    })
}

/// The eigenvalues of one wave, each with the unknown whose own rate is nearest.
type Rates = Vec<(Complex64, usize)>;

/// Along each axis, the rates of each wave from the shortest. A wave turns by an angle from node to node, and `derivatives` gives what
/// a first and a second one make of that.
fn waves_at(
    mesh: &Mesh,
    frozen: &Frozen,
    sample: usize,
    derivatives: fn(f64) -> [f64; 2],
) -> Vec<Vec<Rates>> {
    let along = |axis: usize| {
        let angles = (0..=mesh.shape()[axis].ilog2()).map(|halving| PI * 0.5f64.powi(halving as i32));
        angles.map(|angle| eigenvalues(mesh, frozen, sample, axis, derivatives(angle))).collect()
    };
    (0..mesh.dimension).map(along).collect()
}

/// The unknown, if there is one, whose `waves` grow the faster the shorter they are. `radii` has the largest rate of each.
fn grows_without_bound(waves: &[Rates], radii: &[f64]) -> Option<usize> {
    let fastest = |rates: &Rates| rates.iter().copied().max_by(|a, b| a.0.re.total_cmp(&b.0.re));
    let rates: Vec<_> = waves.iter().filter_map(fastest).collect();
    let [(shortest, unknown), (longer, _), .., (longest, _)] = rates[..] else { return None };
    // Beside a far faster turning, growth is too uncertain to show its order. It then counts as of the first.
    let is_faint = shortest.re < WEDGE * shortest.norm();
    let gain = if is_faint { 2.0 } else { (shortest.re - longest.re) / (longer.re - longest.re) };
    let is_dispersed = shortest.im.abs() > shortest.re.max(DISPERSING * gain * longer.im.abs());
    let [shortest, longer, longest] = [shortest, longer, longest].map(|rate| rate.re);
    let is_unbounded = shortest > LEAST_GROWTH * radii[unknown]
        && shortest - longest > (UNBOUNDED_GAIN * (longer - longest)).max(LEAST_GROWTH * shortest)
        && longer > longest;
    (is_unbounded && !is_dispersed).then_some(unknown)
}

fn eigenvalues(mesh: &Mesh, frozen: &Frozen, sample: usize, axis: usize, [first, second]: [f64; 2]) -> Rates {
    let (size, line, level) =
        (frozen.size, &mesh.lines[axis], mesh.lattice.index(frozen.nodes[sample])[axis]);
    let [before, after] = [line.interval_before(level), line.interval_after(level)]
        .map(|interval| interval.map_or(f64::NAN, |at| line.gaps[at]));
    let (first, second) = (first / before.midpoint(after), second / (before * after));
    let local = |row, column| frozen.at(sample, [row, column]);
    let mass = DMatrix::from_fn(size, size, |row, column| Complex64::from(local(row, column).mass));
    let stiffness = DMatrix::from_fn(size, size, |row, column| {
        let own = local(row, column);
        Complex64::new(own.reaction + own.diffusion[axis] * second, own.drift[axis] * first)
    });
    let (stored, others): (Vec<usize>, Vec<usize>) =
        (0..size).partition(|&row| mass.row(row).iter().any(|entry| *entry != Complex64::ZERO));
    let part = |matrix: &DMatrix<Complex64>, rows: &[usize], columns: &[usize]| {
        DMatrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows[row], columns[column])])
    };
    let rates = || {
        // The unknowns without storage follow the others at once.
        let algebraic = match others.is_empty() {
            true => part(&stiffness, &others, &stored),
            false => part(&stiffness, &others, &others).lu().solve(&part(&stiffness, &others, &stored))?,
        };
        let reduced = |matrix| part(matrix, &stored, &stored) - part(matrix, &stored, &others) * &algebraic;
        let rates = -reduced(&mass).lu().solve(&reduced(&stiffness))?;
        let values = match stored.len() {
            1 => rates.diagonal(),
            _ => rates
                .iter()
                .all(|rate| rate.is_finite())
                .then(|| rates.clone().try_schur(f64::EPSILON, MOST_SWEEPS))??
                .eigenvalues()?,
        };
        let nearest = |value: Complex64| {
            let distance = |at: usize| (rates[(at, at)] - value).norm();
            (0..stored.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).map_or(0, |at| stored[at])
        };
        Some(values.iter().filter(|value| value.is_finite()).map(|&value| (value, nearest(value))).collect())
    };
    if stored.is_empty() { Vec::new() } else { rates().unwrap_or_default() }
}
