//! Data that jump where two elements meet. Each element's quadrature needs the value from its own side.

use std::sync::Arc;

use super::Means;
use crate::grid::{BLOCK, Mesh};
use crate::problem::Partial;
use crate::problem::{
    Block, Course, Enclosure, Function, Kernel, Needs, Place, Pointwise, Profiles, Region, Sample, Scrutiny,
    SharedFunction, ShortVec, Sites, Usage,
};

/// A side is looked at from this share of the coordinates' size away, which is some units in the last place.
const HAIR: f64 = 2e-14;

/// Values that differ by less than this share are those of a function that is continuous.
const SAME: f64 = 1e-9;

impl Means {
    /// For the nodes of a `mesh` of high order, or for its flux points along the axes in `staggered`.
    pub fn across_seams(mesh: &Mesh, profiles: &Profiles, staggered: &[usize]) -> Self {
        let mut nodes = Vec::new();
        for axis in (0..mesh.dimension).filter(|axis| !staggered.contains(axis)) {
            let seams = (0..mesh.lattice.shape[axis]).filter(|&level| is_seam(mesh, profiles, axis, level));
            nodes.extend(
                seams
                    .flat_map(|level| mesh.lattice.plane(axis, level))
                    .map(|index| mesh.lattice.number(index)),
            );
        }
        nodes.sort();
        nodes.dedup();
        Self::of_sides(mesh, profiles, staggered, nodes.into_iter().map(|node| (node, node)))
    }

    /// Likewise for some `nodes`, which are the sites.
    pub fn at_seams_among(mesh: &Mesh, profiles: &Profiles, nodes: &[usize]) -> Self {
        let levels = |axis: usize| {
            (0..mesh.lattice.shape[axis]).map(|level| is_seam(mesh, profiles, axis, level)).collect()
        };
        let seams: Vec<Vec<bool>> = (0..mesh.dimension).map(levels).collect();
        let is_inner_seam = |(axis, level): (usize, usize)| {
            seams[axis][level] && mesh.lines[axis].halves_at(level).count() == 2
        };
        let is_on_seam = |&(_, node): &(usize, usize)| {
            (0..mesh.dimension).zip(mesh.lattice.index(node)).any(is_inner_seam)
        };
        Self::of_sides(mesh, profiles, &[], nodes.iter().copied().enumerate().filter(is_on_seam))
    }

    /// `sites` are each with its node.
    fn of_sides(
        mesh: &Mesh,
        profiles: &Profiles,
        staggered: &[usize],
        sites: impl Iterator<Item = (usize, usize)>,
    ) -> Self {
        let mut means = Self::default();
        for (site, node) in sites {
            let (index, start) = (mesh.lattice.index(node), means.points.len());
            let mut own = mesh.coordinates(index);
            staggered.iter().for_each(|&axis| own[axis] = mesh.lines[axis].midpoint(index[axis]));
            mesh.for_each_part(index, staggered, |part| {
                let x = std::array::from_fn(|axis| match part.cell[axis] == index[axis] {
                    _ if axis >= mesh.dimension || staggered.contains(&axis) => own[axis],
                    true => own[axis] + hair(mesh, axis),
                    false => from_below(mesh, axis, own[axis]) - hair(mesh, axis),
                });
                means.points.push(Sample { x, weight: part.measure });
            });
            let (plain, points) = (profiles.values_at(own), &mut means.points[start..]);
            let is_plain = |point: &Sample| {
                profiles.values_at(point.x).iter().zip(&plain).all(|(a, b)| (a - b).abs() <= SAME * a.abs())
            };
            if points.iter().all(is_plain) {
                means.points.truncate(start);
                continue;
            }
            let total: f64 = points.iter().map(|point| point.weight).sum();
            points.iter_mut().for_each(|point| point.weight /= total);
            means.sites.push((site, start..means.points.len()));
        }
        means
    }
}

fn hair(mesh: &Mesh, axis: usize) -> f64 {
    let [start, end] = mesh.whole().lines[axis].ends();
    HAIR * start.abs().max(end.abs())
}

/// Below the first node of a ring lies its end.
fn from_below(mesh: &Mesh, axis: usize, x: f64) -> f64 {
    let [start, end] = mesh.whole().lines[axis].ends();
    if x == start { end } else { x }
}

/// Whether an element ends at this `level`, and some profile may not be continuous there.
fn is_seam(mesh: &Mesh, profiles: &Profiles, axis: usize, level: usize) -> bool {
    let (line, x) = (&mesh.whole().lines[axis], mesh.lines[axis].nodes[level]);
    if profiles.len() == 0
        || line.basis().is_some_and(|basis| basis.ends().binary_search_by(|end| end.total_cmp(&x)).is_err())
    {
        return false;
    }
    let mut region = mesh.whole().lines.each_ref().map(|line| Course::resting(line.nodes[0], line.end));
    region[axis] = Course::moving(x - hair(mesh, axis), x + hair(mesh, axis));
    let is_broken =
        |enclosure: &Enclosure| enclosure.roughness.jump > 0.0 || !enclosure.range.magnitude().is_finite();
    profiles.is_opaque()
        || (line.is_periodic() && x == line.nodes[0])
        || profiles.enclose(region, Scrutiny::Coarse).iter().any(is_broken)
}

/// `function` for the flux points along some `axes` alone: with its means where it jumps across their line, and within curved walls.
pub(crate) fn at_flux_points(
    mesh: &Mesh,
    function: &SharedFunction,
    axes: &[usize],
    start: (f64, &[f64]),
) -> SharedFunction {
    let means = match function.needs() {
        needs if mesh.cuts.is_some() && needs.position => Means::at_openings(mesh, axes),
        needs if mesh.is_high_order() && needs.may_jump && axes.len() == 1 => {
            Means::across_seams(mesh, &function.clone().profiles(start.0, start.1), axes)
        }
        _ => Means::default(),
    };
    with_means(function, means, (0..function.results()).collect())
}

/// The same for the faces that cut one `axis`, with the mean of both sides wherever a jump runs along the grid through a face.
pub(crate) fn on_faces(
    mesh: &Mesh,
    function: &SharedFunction,
    axis: usize,
    (t, typical): (f64, &[f64]),
) -> SharedFunction {
    let needs = function.needs();
    let mut means = Means::default();
    if needs.may_jump && needs.position {
        means = Means::across_seams(mesh, &function.clone().profiles(t, typical), &[axis]);
    }
    if mesh.cuts.is_some() && needs.position {
        let openings = Means::at_openings(mesh, &[axis]);
        means = means.and(openings.within(0..mesh.len()).map(|(site, samples)| (site, samples.to_vec())));
    }
    with_means(function, means, (0..function.results()).collect())
}

/// `function` with `means` in place of some of its `results`.
pub(crate) fn with_means(function: &SharedFunction, means: Means, results: Vec<usize>) -> SharedFunction {
    match means.is_empty() {
        true => function.clone(),
        false => Arc::new(WithSeams { function: function.clone(), means: Arc::new(means), results }),
    }
}

struct WithSeams {
    function: SharedFunction,
    means: Arc<Means>,
    results: Vec<usize>,
}

impl Function for WithSeams {
    fn needs(&self) -> Needs {
        self.function.needs()
    }

    fn results(&self) -> usize {
        self.function.results()
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        self.function.value_at(at, out);
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        self.function.enclose(region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        self.function.clone().profiles(t, typical)
    }

    fn partials(&self) -> Option<(Vec<Partial>, SharedFunction)> {
        let (entries, function) = self.function.partials()?;
        let results =
            (0..entries.len()).filter(|&entry| self.results.contains(&entries[entry].result)).collect();
        Some((entries, Arc::new(Self { function, means: self.means.clone(), results })))
    }

    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel> {
        Box::new(SeamKernel {
            plain: self.function.clone().bind(sites, usage),
            needs: self.needs(),
            own: self,
            t: f64::NAN,
        })
    }
}

struct SeamKernel {
    own: Arc<WithSeams>,
    plain: Box<dyn Kernel>,
    needs: Needs,
    t: f64,
}

impl Kernel for SeamKernel {
    fn scratch_len(&self) -> usize {
        self.plain.scratch_len()
    }

    fn set_time(&mut self, t: f64) {
        self.t = t;
        self.plain.set_time(t);
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        self.plain.evaluate(block, scratch, out);
        let (span, fields) = (block.span, self.needs.fields_spanned());
        for (node, samples) in self.own.means.within(span.range()) {
            let at = node - span.start;
            let gradients =
                (0..self.needs.gradients.len()).map(|number| block.at.gradients.get(number, span.len)[at]);
            let arguments: ShortVec<f64> =
                (0..fields).map(|field| block.at.values.get(field, span.len)[at]).chain(gradients).collect();
            let results = Pointwise { function: &*self.own.function, fields, t: self.t, samples, node }
                .value(&arguments);
            self.own.results.iter().for_each(|&result| out[result * BLOCK + at] = results[result]);
        }
    }
}
