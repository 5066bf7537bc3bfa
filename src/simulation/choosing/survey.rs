//! What the data ask of a grid of high order: where its elements must end, and where its nodes must be close.

use super::paths::{CUT, Paths};
use super::scan::Scan;
use crate::grid::{Line, MOST_PLANES, Mesh, Side};
use crate::noise;
use crate::problem::{Course, Enclosures, Initial, Profiles, Reach, SharedFunction, ShortVec};
use crate::simulation::State;
use crate::space::typical_values;
use crate::text::{AXIS_NAMES, Short};

/// The search for seams starts from so many pieces.
const FIRST_PIECES: usize = 8;

/// What is still rough within this share of the axis is a seam, and seams that are closer are one.
pub(super) const POINT: f64 = 1e-8;

/// A closure is tried along this many lines for each other axis. A seam must also be on the line this share beside each.
const LINES: usize = 5;
const BESIDE: f64 = 1e-3;

/// An enclosure overestimates by as much as its bundle is wide, so a steep one is halved this often to be sure.
const HALVINGS_ACROSS: usize = 4;

/// Data that move are enclosed over this many stretches of the run, one by one.
const STRETCHES: u32 = 8;

/// Data on a ring may fail to meet by this share of the tolerance, as the tails of a pulse do, and still count as periodic.
const NEGLIGIBLE_GAP: f64 = 0.01;

/// One function, on a side or everywhere.
struct Datum {
    function: SharedFunction,
    reach: Reach,
    /// The axis and the coordinate of the side.
    side: Option<(usize, f64)>,
    /// What a first look all over has found, if it is a closure.
    scan: Scan,
}

/// What a function does where a ring closes.
#[derive(Default)]
struct Join {
    /// Its jump, as a share of its size.
    gap: f64,
    has_kink: bool,
}

/// How closely the nodes must follow the data.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    /// The intervals in a path that must be smooth. Enclosures call one smooth that has a wave in it.
    samples: f64,
    tolerance: f64,
}

impl Demand {
    /// Below this, a grid that is given loses much of the data.
    const LEAST: Self = Self { samples: 0.7, tolerance: 1e-2 };

    /// The nodes need only see each feature. The solution then tells how well they must resolve it.
    pub fn of(tolerance: f64) -> Self {
        Self { samples: 1.0, tolerance }
    }
}

pub(super) struct Survey {
    data: Vec<Datum>,
    lines: Vec<Line>,
    start: f64,
    typical: Vec<f64>,
    /// For each axis, the same where that starts.
    at_starts: Vec<Vec<f64>>,
    /// As [`Measured::delta_places`](crate::problem::Measured::delta_places).
    deltas: [Vec<Option<f64>>; 3],
    /// For each axis, the places at which data jump or have a kink all the way across. Those on a ring may include its start.
    pub seams: Vec<Vec<f64>>,
    /// Those among them at which initial data jump.
    pub initial_jumps: Vec<Vec<f64>>,
    /// Whether initial data have a seam of either kind.
    pub starts_rough: bool,
    /// The intervals along each axis of an array of initial values that is rough, or else 1.
    pub grain: [usize; 3],
    /// The largest share of their size by which data fail to meet on a ring that has no seam for it.
    pub gap: f64,
    /// Why no elements fit the data, if none do.
    pub misfit: Option<String>,
}

/// What the data do between the nodes of one element, or of a Fourier axis.
#[derive(Clone, Copy, Default)]
pub(super) struct Finding {
    /// The stretch in which they are too steep for the nodes.
    pub steep: Option<[f64; 2]>,
    /// A place where they jump or have a kink.
    pub broken: Option<f64>,
}

impl Survey {
    /// For a run from this `state`.
    pub fn new(state: &State) -> Self {
        let (problem, start) = (&state.problem, state.time);
        let typical = typical_values(&problem.layout(), state.field_values());
        let at_start = |axis: usize| {
            let share = |values: &[f64]| {
                let levels =
                    problem.mesh.level_maxima(axis, |index| values[problem.mesh.lattice.number(index)].abs());
                levels[0] / levels.iter().copied().fold(0.0, f64::max)
            };
            // A field that is nowhere yet will come where the others are.
            let shares: Vec<f64> = state.fields().map(share).collect();
            let usual =
                shares.iter().copied().filter(|share| !share.is_nan()).reduce(f64::max).unwrap_or(1.0);
            shares
                .iter()
                .zip(&typical)
                .map(|(&share, size)| size * if share.is_nan() { usual } else { share })
                .collect()
        };
        let at_starts = (0..problem.mesh.dimension).map(at_start).collect();
        let lines = problem.mesh.whole().lines[..problem.mesh.dimension].to_vec();
        let integrands = problem.globals.iter().map(|global| (global.function.clone(), Reach::Everywhere));
        let mut data = Vec::new();
        for (function, reach) in problem
            .functions()
            .into_iter()
            .chain(integrands)
            .filter(|(function, _)| function.needs().position)
        {
            let Reach::Side { field, stated_for } = reach else {
                data.push(Datum { function, reach, side: None, scan: Scan::default() });
                continue;
            };
            let groups = problem.fields[field].conditions().filter(|group| group.stated_for == stated_for);
            for (axis, upper) in groups.flat_map(|group| &group.sides).copied().filter_map(Side::face) {
                data.push(Datum {
                    function: function.clone(),
                    reach,
                    side: Some((axis, lines[axis].ends()[usize::from(upper)])),
                    scan: Scan::default(),
                });
            }
        }
        let none = vec![Vec::new(); lines.len()];
        let rough_array = problem.fields.iter().find_map(|field| {
            let Initial::Samples(samples) = &field.initial else { return None };
            let points = samples
                .points(&problem.mesh)
                .ok()
                .filter(|points| !samples.is_smooth(points, &problem.mesh))?;
            Some((
                format!("the initial values of `{}` are rough", field.name),
                points.lines.map(|line| line.gaps.len().max(1)),
            ))
        });
        let mut survey = Self {
            data,
            lines,
            start,
            typical,
            at_starts,
            deltas: problem.measured.delta_places.clone(),
            seams: none.clone(),
            initial_jumps: none,
            starts_rough: rough_array.is_some(),
            grain: rough_array.as_ref().map_or([1; 3], |rough| rough.1),
            gap: 0.0,
            misfit: rough_array.map(|rough| rough.0),
        };
        for at in (0..survey.data.len())
            .filter(|&at| survey.data[at].function.needs().is_opaque)
            .collect::<Vec<_>>()
        {
            let (datum, typical) = (&survey.data[at], survey.typical_for(&survey.data[at].function));
            survey.data[at].scan =
                Scan::of(&datum.function.clone().profiles(start, &typical), &survey.lines, datum.side);
        }
        survey
    }

    pub fn has_moving_data(&self) -> bool {
        self.data.iter().any(Datum::moves)
    }

    /// Values for all that a function reads, which may be more than the fields.
    fn typical_for(&self, function: &SharedFunction) -> Vec<f64> {
        let values = self.typical.iter().copied().chain(std::iter::repeat(1.0));
        values.take(function.needs().fields_spanned().max(self.typical.len())).collect()
    }

    /// The bundles of paths along `axis` on which a datum is tried. A formula needs but one.
    fn bundles(&self, datum: &Datum, axis: usize) -> Vec<[Course; 3]> {
        let mut bundles = vec![[Course::at(0.0); 3]];
        for (other, line) in self.lines.iter().enumerate() {
            let within = |at: usize| {
                line.nodes[0]
                    + line.length() * (at as f64 + noise::uniform(3, at + LINES * other)) / LINES as f64
            };
            let courses = match datum.side {
                Some((normal, _)) if normal == axis => return Vec::new(),
                Some((normal, x)) if normal == other => vec![Course::at(x)],
                _ if other != axis && datum.function.needs().is_opaque => {
                    (0..LINES).map(within).map(Course::at).collect()
                }
                _ => vec![Course::resting(line.nodes[0], line.end)],
            };
            let with = |mut bundle: [Course; 3], course| {
                bundle[other] = course;
                bundle
            };
            bundles = bundles
                .iter()
                .flat_map(|&bundle| courses.iter().map(move |&course| with(bundle, course)))
                .collect();
        }
        bundles.extend(
            datum.scan.spots.iter().filter(|_| self.lines.len() > 1).map(|spot| spot.map(Course::at)),
        );
        bundles
    }

    pub fn find_seams(&mut self, axis: usize, tolerance: f64) {
        let (line, mut found) = (&self.lines[axis], Vec::<(f64, bool)>::new());
        let (mut is_curved, point) = (false, POINT * line.length());
        for datum in &self.data {
            let typical = self.typical_for(&datum.function);
            let profiles = datum.function.clone().profiles(self.start, &typical);
            // A factor on a field need not be periodic if the field vanishes where the ring closes, as a packet in a trap does.
            let at_join: Vec<f64> =
                self.at_starts[axis].iter().chain(&typical[self.typical.len()..]).copied().collect();
            let whole = [&typical, &at_join]
                .map(|values| Profiles::of_state(datum.function.clone(), self.start, values));
            for bundle in self.bundles(datum, axis) {
                let (paths, before) =
                    (Paths { profiles: &profiles, sizes: &datum.scan.sizes, bundle, axis }, found.len());
                let pieces = Line::even(line.ends(), FIRST_PIECES, false).nodes;
                let shifted = |at: usize| {
                    pieces[at]
                        + if at.is_multiple_of(FIRST_PIECES) { 0.0 } else { CUT * (pieces[1] - pieces[0]) }
                };
                let mut own = Vec::new();
                (0..FIRST_PIECES)
                    .for_each(|at| paths.search([shifted(at), shifted(at + 1)], point, &mut own));
                found.extend(own.into_iter().map(|(x, jumps)| (x, jumps && datum.reach == Reach::AtStart)));
                let beside = [BESIDE, -BESIDE]
                    .map(|share| Paths { bundle: self.beside(datum, bundle, share), ..paths });
                let is_straight = |&(x, _): &(f64, bool)| {
                    beside.iter().any(|beside| beside.is_broken([x - 2.0 * point, x + 3.0 * point]))
                };
                let is_inner = |(x, _): &&(f64, bool)| line.ends().iter().all(|end| (x - end).abs() > point);
                is_curved |= found.len() - before > 2 * MOST_PLANES
                    || (profiles.is_opaque() && !found[before..].iter().filter(is_inner).all(is_straight));
                found.retain(|seam| is_inner(&seam));
                if line.is_periodic() {
                    let Join { gap, has_kink } = self.at_join(&whole, bundle, axis);
                    let jumps = gap > POINT.max(NEGLIGIBLE_GAP * tolerance);
                    match jumps || has_kink {
                        true => found.push((line.nodes[0], jumps && datum.reach == Reach::AtStart)),
                        false => self.gap = self.gap.max(gap),
                    }
                }
            }
            found.sort_by(|a, b| a.0.total_cmp(&b.0));
            self.starts_rough |= datum.reach == Reach::AtStart && !found.is_empty();
            let of_jumps = found.iter().filter(|seam| seam.1).map(|seam| seam.0);
            self.initial_jumps[axis].extend(of_jumps);
            self.seams[axis].extend(found.drain(..).map(|seam| seam.0));
        }
        let is_inner =
            |x: &&f64| line.is_periodic() || line.ends().iter().all(|end| (*x - end).abs() > point);
        self.seams[axis].extend(self.deltas[axis].iter().flatten().filter(is_inner));
        if self.deltas[axis].contains(&None) {
            self.misfit = Some("a `delta` moves".to_owned());
        }
        self.seams[axis].sort_by(f64::total_cmp);
        self.seams[axis].dedup_by(|later, earlier| *later - *earlier <= point);
        if is_curved || self.seams[axis].len() > MOST_PLANES {
            let name = AXIS_NAMES[axis];
            self.misfit =
                Some(format!("the data have jumps or kinks that do not lie at a few values of {name}"));
        }
    }

    /// Makes the walls and the patch edges of a `mesh` seams, if elements can end on them.
    pub fn add_shape(&mut self, mesh: &Mesh) {
        if mesh.domain.is_box() {
            return;
        }
        if mesh.chosen_axes().count() < mesh.dimension {
            self.misfit = Some("the grid has a shape or a patch, and an axis that is given".to_owned());
        } else if let Some(planes) = mesh.planes_of_shape() {
            for ((seams, planes), line) in self.seams.iter_mut().zip(planes).zip(&self.lines) {
                seams.retain(|seam| planes.iter().all(|plane| (seam - plane).abs() > POINT * line.length()));
                seams.extend(planes);
                seams.sort_by(f64::total_cmp);
            }
        } else {
            self.misfit = Some("a wall or the edge of a patch does not lie along the axes".to_owned());
        }
    }

    fn beside(&self, datum: &Datum, mut bundle: [Course; 3], share: f64) -> [Course; 3] {
        for (axis, line) in
            self.lines.iter().enumerate().filter(|&(axis, _)| datum.side.is_none_or(|side| side.0 != axis))
        {
            bundle[axis] =
                Course::at((bundle[axis].from + share * line.length()).clamp(line.nodes[0], line.end));
        }
        bundle
    }

    /// `whole` is a function for the typical values of the fields, and `near` for those at the join.
    fn at_join(&self, [whole, near]: &[Profiles; 2], bundle: [Course; 3], axis: usize) -> Join {
        // Slopes are taken over this share of the ring, and a function's size at so many places.
        const REACH: f64 = 1e-5;
        const PLACES: usize = 37;
        let (line, mut x) = (&self.lines[axis], bundle.map(|course| course.after(CUT)));
        let mut at = |profiles: &Profiles, share: f64| {
            x[axis] = line.nodes[0] + share * line.length();
            profiles.values_at(x)
        };
        let all: Vec<_> = (0..PLACES).map(|place| at(whole, place as f64 / PLACES as f64)).collect();
        let [below, above] = [[1.0, -REACH], [0.0, REACH]]
            .map(|[end, step]| [0.0, 1.0, 2.0].map(|nth| at(near, end + nth * step)));
        let of_result = |result: usize| {
            let size = all.iter().fold(0.0, |most: f64, values| most.max(values[result].abs()));
            let slope =
                |side: &[ShortVec<f64>; 3]| 4.0 * side[1][result] - 3.0 * side[0][result] - side[2][result];
            let (jump, bend) = (above[0][result] - below[0][result], slope(&above) + slope(&below));
            (jump.abs() / size, bend.abs() > POINT * size + BESIDE * slope(&above).abs())
        };
        let add = |all: Join, (gap, has_kink): (f64, bool)| Join {
            gap: all.gap.max(gap),
            has_kink: all.has_kink || has_kink,
        };
        (0..whole.len()).map(of_result).fold(Join::default(), add)
    }

    /// One for each element of a `line` along `axis`. With `times` it looks only at data that move, during those.
    pub fn examine(&self, axis: usize, line: &Line, demand: Demand, times: Option<[f64; 2]>) -> Vec<Finding> {
        let ends = line.basis().map_or(&line.nodes[..], |basis| basis.ends());
        let mut findings = vec![Finding::default(); ends.len().max(2) - 1];
        for datum in self.data.iter().filter(|datum| times.is_none() || datum.moves()) {
            let (typical, [from, to]) = (self.typical_for(&datum.function), times.unwrap_or([self.start; 2]));
            let stretches = if from < to { STRETCHES } else { u32::from(datum.moves()) };
            let at = |nth: u32| from + (to - from) * f64::from(nth) / f64::from(stretches);
            let whole: Vec<_> = (0..stretches)
                .map(|nth| Profiles::of_state(datum.function.clone(), at(nth), &typical).until(at(nth + 1)))
                .collect();
            let lasting = times.is_none().then(|| datum.function.clone().profiles(from, &typical));
            for profiles in whole.iter().chain(&lasting).filter(|profiles| profiles.len() > 0) {
                let paths: Vec<_> = self
                    .bundles(datum, axis)
                    .into_iter()
                    .map(|bundle| Paths { profiles, sizes: &datum.scan.sizes, bundle, axis })
                    .collect();
                examine(&paths, line, ends, demand, &mut findings);
            }
        }
        findings
    }

    /// A warning if a grid that is given along `axis` does not suit the data.
    pub fn objection(&self, axis: usize) -> Option<String> {
        let (name, line) = (AXIS_NAMES[axis], &self.lines[axis]);
        let is_at_end = |x: f64| {
            line.basis().is_none_or(|basis| {
                !line.is_fourier() && basis.ends().iter().any(|end| (x - end).abs() <= POINT * line.length())
            })
        };
        let places =
            self.deltas[axis].iter().map(|place| place.unwrap_or(line.nodes[0] + CUT * line.length()));
        let of_deltas = places.filter(|&x| !is_at_end(x)).map(|x| Finding { broken: Some(x), steep: None });
        of_deltas.chain(self.examine(axis, line, Demand::LEAST, None)).find_map(|finding| match finding {
            Finding { broken: Some(x), .. } => Some(format!(
                "the data have a jump or a kink near {name} = {}, which a grid of high order takes well only where an element ends; \
                 place one there with `nodes`, leave the axis to the run, or use degree 1 on all axes",
                Short(x)
            )),
            Finding { steep: Some([from, to]), .. } => Some(format!(
                "the data have a feature between {name} = {} and {} that is too narrow for the nodes, and a grid of high order may miss it; \
                 give it an element of its own with `nodes`, leave the axis to the run, or use degree 1 on all axes",
                Short(from),
                Short(to)
            )),
            _ => None,
        })
    }
}

/// Adds to the `findings` of the elements between `ends` what the data do on all `paths`, so many `samples` long.
fn examine(
    paths: &[Paths<'_>],
    line: &Line,
    ends: &[f64],
    Demand { samples, tolerance }: Demand,
    findings: &mut [Finding],
) {
    let point = POINT * line.length();
    let stretches = line.nodes.iter().zip(&line.gaps).filter_map(|(node, gap)| {
        let (middle, reach) = (node + gap / 2.0, samples * gap / 2.0);
        let element = ends.partition_point(|&end| end <= middle).clamp(1, findings.len()) - 1;
        let stretch = [
            (middle - reach).max(ends[element] + 2.0 * point),
            (middle + reach).min(ends[element + 1] - 2.0 * point),
        ];
        (stretch[0] < stretch[1]).then_some((element, stretch))
    });
    let seen: Vec<_> = stretches
        .flat_map(|(element, stretch)| {
            paths.iter().map(move |paths| (element, stretch, paths, paths.enclose(stretch)))
        })
        .collect();
    for result in 0..seen.first().map_or(0, |(.., enclosures)| enclosures.len()) {
        // No nodes resolve a pole or a cusp at an element's end. The solution tells how close they must be.
        let is_singular = |element: usize| {
            let at_end = |end: f64| {
                paths
                    .iter()
                    .any(|paths| !paths.enclose([end, end + point])[result].range.magnitude().is_finite())
            };
            at_end(ends[element]) || at_end(ends[element + 1] - point)
        };
        let sizes = seen.iter().map(|(.., enclosures)| enclosures[result].range.magnitude());
        let size = sizes.filter(|size| size.is_finite()).fold(0.0, f64::max);
        for (element, [from, to], own, enclosures) in &seen {
            let (roughness, finding) = (enclosures[result].roughness, &mut findings[*element]);
            let is_at_end = *from < ends[*element] + 3.0 * point || *to > ends[element + 1] - 3.0 * point;
            let kink = if is_at_end { 0.0 } else { roughness.kink };
            let is_real = || {
                let mut found = Vec::new();
                own.search([*from, *to], point, &mut found);
                !found.is_empty()
            };
            if finding.broken.is_none() && roughness.jump + kink > tolerance * size && is_real() {
                finding.broken = Some(from.midpoint(*to));
            }
            let is_steep =
                |enclosures: &Enclosures| enclosures[result].roughness.steep > tolerance.sqrt() * size;
            if is_steep(enclosures)
                && !is_singular(*element)
                && own.persists([*from, *to], &is_steep, HALVINGS_ACROSS)
            {
                finding.steep =
                    Some(finding.steep.map_or([*from, *to], |[low, high]| [low.min(*from), high.max(*to)]));
            }
        }
    }
}

impl Datum {
    fn moves(&self) -> bool {
        self.reach != Reach::AtStart && self.function.needs().time
    }
}
