//! How well a grid of high order carries a field, told from the decay of its highest modes (Mavriplis, Comput. Methods Appl.
//! Mech. Engrg. 116, 1994).

use std::f64::consts::PI;
use std::sync::Arc;

use super::Weights;
use crate::compute::{copy, max_magnitude_serial, update_serial, vectorized};
use crate::grid::{Line, Mesh, Piece, Row, combination};
use crate::pencils::{Banded, Circulant, Differences, Pencil, Pencils};

/// A faster decay from one degree to the next is taken for chance, and a slower one for none.
const DECAYS: [f64; 2] = [0.05, 0.95];

/// Modes that decay slowly do not add up at one place to more than this many of the first.
const MOST_MODES_ADDING_UP: f64 = 4.0;

/// The highest modes are judged in groups, since parity or chance can make one vanish. From this degree on a group has three.
const LARGER_GROUPS_FROM: usize = 12;

/// The modes of a Fourier axis are judged in bands, each this share of them.
pub(crate) const BAND: f64 = 0.25;

/// What is unresolved crowds at an end if, within this share of the width, it is so many times what the middle half has.
const NEAR_END: f64 = 0.1;
const CROWDING: f64 = 5.0;

/// What one element, or a whole Fourier axis, leaves out of a field.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tail {
    /// An estimate of the largest error of interpolation.
    pub error: f64,
    /// The factor on that for each further degree, or for each further band.
    pub decay: f64,
}

/// What the size of a mode counts for at a node, given the indices of that in the whole grid.
pub(crate) type Emphasis<'a> = &'a dyn Fn([usize; 3], f64) -> f64;

enum Filter {
    /// It puts an element's highest coefficients in the places of its first nodes.
    Modes(Banded),
    /// The highest band, and the one below.
    Bands([Circulant; 2]),
}

pub(crate) struct Tails {
    filters: Vec<Option<Filter>>,
    bench: Bench,
}

struct Bench {
    mesh: Arc<Mesh>,
    pencils: Pencils,
    filtered: Vec<f64>,
    /// With holes, for each axis the faces of the intervals along it, which have no area in an element that the grid lacks.
    faces: Vec<Weights>,
}

impl Tails {
    pub fn new(mesh: &Arc<Mesh>) -> Self {
        let filters = mesh.whole().lines.iter().map(|line| line.basis().map(|_| Filter::new(line))).collect();
        let axes = (0..mesh.dimension).filter(|_| mesh.has_holes());
        let faces = axes.map(|axis| Weights::faces(mesh, axis, |_| 1.0)).collect();
        Self {
            filters,
            bench: Bench { mesh: mesh.clone(), pencils: Pencils::new(mesh), filtered: Vec::new(), faces },
        }
    }

    /// One for each element along `axis`, and none at degree 1. `range` is that of the field. All ranks must call this.
    pub fn along(
        &mut self,
        axis: usize,
        field: &[f64],
        range: f64,
        emphasis: Option<Emphasis<'_>>,
    ) -> Vec<Tail> {
        match &self.filters[axis] {
            None => Vec::new(),
            Some(Filter::Modes(modes)) => {
                let levels = self.bench.level_maxima(axis, modes, field, emphasis);
                let of_piece = |piece: &Piece| Tail::of_modes(piece, &levels[piece.first_node..], range);
                self.bench.mesh.whole().lines[axis].pieces().iter().map(of_piece).collect()
            }
            Some(Filter::Bands(bands)) => {
                let size = |band| {
                    self.bench.level_maxima(axis, band, field, emphasis).into_iter().fold(0.0, f64::max)
                };
                vec![Tail::of_bands(bands.each_ref().map(size), range)]
            }
        }
    }

    /// For each element along `axis`, whether what it fails to resolve crowds at its lower end and at its upper one.
    pub fn crowding(&mut self, axis: usize, field: &[f64]) -> Vec<[bool; 2]> {
        let line = &self.bench.mesh.whole().lines[axis];
        let (pieces, high_pass) = (line.pieces(), by_elements(line, high_pass));
        let levels = self.bench.level_maxima(axis, &high_pass, field, None);
        let of_piece = |piece: &Piece| {
            let inner = &piece.element.nodes[1..piece.element.degree()];
            let within = |from: f64, to: f64| {
                let sizes =
                    inner.iter().zip(&levels[piece.first_node..]).filter(|(s, _)| (from..=to).contains(*s));
                sizes.fold(0.0, |most: f64, (_, &size)| most.max(size))
            };
            let (ends, middle) = ([within(0.0, NEAR_END), within(1.0 - NEAR_END, 1.0)], within(0.25, 0.75));
            ends.map(|end| end > CROWDING * middle && CROWDING * end > within(0.0, 1.0))
        };
        pieces.iter().map(of_piece).collect()
    }
}

impl Filter {
    fn new(line: &Line) -> Self {
        let (len, is_fourier) = (line.nodes.len(), line.is_fourier());
        let band = |top: f64| {
            let share = move |mode: usize| 2.0 * mode.min(len - mode) as f64 / len as f64;
            Circulant::new(len, |mode| f64::from(top - BAND < share(mode) && share(mode) <= top).into())
        };
        let highest = |piece: &Piece| {
            piece
                .element
                .modes()
                .iter()
                .rev()
                .take(Window::of(piece.element.degree()).len())
                .cloned()
                .collect()
        };
        if is_fourier {
            Self::Bands([1.0, 1.0 - BAND].map(band))
        } else {
            Self::Modes(by_elements(line, highest))
        }
    }
}

/// The matrix that has the `rows` of each element in the places of its first nodes.
fn by_elements(line: &Line, rows: impl Fn(&Piece) -> Vec<Vec<f64>>) -> Banded {
    let of_piece = |piece: Piece| {
        let rows = rows(&piece).into_iter().chain(std::iter::repeat(Vec::new())).take(piece.element.degree());
        rows.map(move |factors| Row { first: piece.first_node as isize, factors })
    };
    let rows: Vec<Row> = line.pieces().into_iter().flat_map(of_piece).collect();
    Banded::new(line.nodes.len(), &rows, Differences::default())
}

/// The upper half of the modes at each inner node. Their factors rise smoothly, so that each trouble shows at its own place.
fn high_pass(piece: &Piece) -> Vec<Vec<f64>> {
    let degree = piece.element.degree();
    let at = |&s: &f64| {
        let factor = |k: usize| (2.0 * k as f64 / degree as f64 - 1.0).max(0.0) * piece.element.mode_at(k, s);
        combination(&(1..=degree).map(factor).collect::<Vec<_>>(), piece.element.modes())
    };
    piece.element.nodes[1..degree].iter().map(at).collect()
}

/// The highest modes of an element: a `group` of them is compared with the one that is `distance` lower.
struct Window {
    group: usize,
    distance: usize,
}

impl Window {
    fn of(degree: usize) -> Self {
        match degree {
            ..4 => Self { group: 1, distance: 0 },
            _ => Self {
                group: 2 + usize::from(degree >= LARGER_GROUPS_FROM),
                distance: 2 * (degree / 8).max(1),
            },
        }
    }

    fn len(&self) -> usize {
        self.group + self.distance
    }
}

impl Tail {
    pub fn largest_error(tails: &[Self]) -> f64 {
        tails.iter().fold(0.0, |most, tail| most.max(tail.error))
    }

    /// `sizes` begin with those of the coefficients in the window, from the highest down.
    fn of_modes(piece: &Piece, sizes: &[f64], range: f64) -> Self {
        let degree = piece.element.degree();
        let sizes = &sizes[..Window::of(degree).len()];
        let (Window { group, distance }, most) =
            (Window::of(degree), |sizes: &[f64]| sizes.iter().copied().fold(0.0, f64::max));
        let decay = match (most(&sizes[..group]), most(sizes)) {
            (0.0, _) => return Self::default(),
            // With so few modes, the field itself stands for the lowest.
            (high, _) if distance == 0 => {
                (high / range).powf((degree as f64).recip()).clamp(DECAYS[0], DECAYS[1])
            }
            (high, low) => (high / low).powf((distance as f64).recip()).clamp(DECAYS[0], DECAYS[1]),
        };
        let next =
            sizes[..group].iter().zip(1..).map(|(size, steps)| size * decay.powi(steps)).fold(0.0, f64::max);
        // At Gauss-Lobatto nodes the next mode looks like a lower one, and this is the most that they differ by.
        // The centre has next to no weight, so there the whole mode is missing.
        let aliasing = if piece.is_central() { 1.0 } else { (8.0 / (PI * degree as f64)).sqrt() };
        Self { error: aliasing * next * MOST_MODES_ADDING_UP.min((1.0 - decay).recip()), decay }
    }

    fn of_bands([high, low]: [f64; 2], range: f64) -> Self {
        let decay = (high / low).min(1.0);
        // Harmonics may pass over the highest band. No spectrum that goes on falls faster than a Gaussian.
        let by_lower = low * (2.0 * low / range).min(1.0).powi(3);
        Self { error: (high * decay).max(by_lower), decay }
    }
}

impl Bench {
    /// For each level of the whole grid along `axis`, the largest magnitude of what `pencil` makes of `field`.
    fn level_maxima(
        &mut self,
        axis: usize,
        pencil: &impl Pencil,
        field: &[f64],
        emphasis: Option<Emphasis<'_>>,
    ) -> Vec<f64> {
        let (mesh, slab) = (&*self.mesh, &self.mesh.slab);
        self.filtered.resize(field.len(), 0.0);
        copy(&mut self.filtered, field);
        self.pencils.apply(axis, pencil, &mut self.filtered);
        let mut most = vec![0.0f64; mesh.lattice.shape[axis]];
        vectorized!(for span in (0..mesh.own.block_count()).map(|block| mesh.own.block(block)) {
            let (values, most) = (&mut self.filtered[span.range()], &mut most[span.index[axis]..]);
            if let Some(faces) = self.faces.get(axis) {
                update_serial(
                    values,
                    [faces.block(&span).0],
                    |value, [area]| if area > 0.0 { value } else { 0.0 },
                );
            }
            if let Some(emphasis) = emphasis {
                for (at, value) in values.iter_mut().enumerate() {
                    let mut index = [span.index[0] + at, span.index[1], span.index[2]];
                    index[slab.axis] = slab.whole_level(index[slab.axis]);
                    *value = emphasis(index, value.abs());
                }
            }
            match axis {
                0 => update_serial(&mut most[..span.len], [values], |most, [value]| most.max(value.abs())),
                _ => most[0] = most[0].max(max_magnitude_serial(values.iter().copied())),
            }
        });
        mesh.maxima_of_all_ranks(axis, most)
    }
}
