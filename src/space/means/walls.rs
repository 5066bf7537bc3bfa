//! Data in cut cells are taken within the region. Beyond it they may be anything.

use std::collections::BTreeMap;

use super::Means;
use super::seeds::Flags;
use crate::grid::{Bounds, Cell, Facet, Mesh, Vector};
use crate::problem::{Course, Profiles, Sample, Scrutiny};

/// A piece of a side with rough data is sampled at so many points along each of its axes, in 2D and in 3D.
const POINTS_ON_A_PIECE: [usize; 2] = [64, 12];

/// Where to take the data of the edge or the cell that starts at `node` and extends along some `axes`, unless its middle will do.
pub(crate) fn opening_at(mesh: &Mesh, node: usize, axes: &[usize]) -> Option<[f64; 3]> {
    let (outline, index) = (mesh.outline()?, mesh.lattice.index(node));
    if let [axis] = *axes {
        let face = outline.opening(mesh, index, (axis, true)).filter(|face| face.open.measure > 0.0)?;
        return Some(mesh.wrapped(face.open.centroid));
    }
    let cut = mesh.corners_of(index).filter_map(|corner| match outline.cell(corner) {
        Cell::Cut(cell) => Some(cell.volume),
        _ => None,
    });
    let fullest = cut.max_by(|a, b| a.measure.total_cmp(&b.measure))?;
    (!mesh.is_open_at(node, mesh.cell_centre(index))).then(|| mesh.wrapped(fullest.centroid))
}

impl Means {
    pub fn of_samples(all: impl IntoIterator<Item = (usize, Vec<Sample>)>) -> Self {
        let mut means = Self::default();
        for (site, samples) in all {
            means.sites.push((site, means.points.len()..means.points.len() + samples.len()));
            means.points.extend(samples);
        }
        means
    }

    /// The same with `more` sites, which take the place of any that it has.
    pub(super) fn and(self, more: impl IntoIterator<Item = (usize, Vec<Sample>)>) -> Self {
        let own = self.within(0..usize::MAX).map(|(site, samples)| (site, samples.to_vec()));
        Self::of_samples(own.chain(more).collect::<BTreeMap<_, _>>())
    }

    /// For the edges or the cells that extend along some `axes`.
    pub(super) fn at_openings(mesh: &Mesh, axes: &[usize]) -> Self {
        let moved =
            |node: usize| Some((node, vec![Sample { x: opening_at(mesh, node, axes)?, weight: 1.0 }]));
        Self::of_samples((0..mesh.len()).filter_map(moved))
    }

    /// Gives each node beyond a wall the centroid of its cell, if the `profiles` do not continue smoothly to that node.
    pub(super) fn within_walls(self, mesh: &Mesh, profiles: &Profiles) -> Self {
        let Some(outline) = mesh.outline() else { return self };
        let beyond =
            outline.cells.iter().filter(|cell| self.within(cell.node..cell.node + 1).next().is_none());
        let moved = beyond.filter_map(|cell| {
            let (own, x) = (mesh.point_of(cell.node), mesh.wrapped(cell.volume.centroid));
            let is_finite = profiles.values_at(own.into()).iter().all(|value| value.is_finite());
            let is_smooth =
                is_finite && (cell.holds_node || !has_jump(profiles, [own, cell.volume.centroid]));
            (!is_smooth).then(|| (cell.node, vec![Sample { x, weight: 1.0 }]))
        });
        let moved: Vec<_> = moved.collect();
        self.and(moved)
    }

    /// Adds the pieces among some `facets` on which the `profiles`, which have these `sizes`, are rough. Each is taken as flat.
    pub(super) fn and_on_pieces(
        self,
        mesh: &Mesh,
        profiles: &Profiles,
        sizes: &[f64],
        facets: &[Facet],
    ) -> Self {
        let on_piece = |(site, facet): (usize, &Facet)| {
            let (centroid, bounds) = (facet.centroid?, mesh.dual_cell(mesh.lattice.index(facet.node)));
            let normal = Vector::from(facet.normal).try_normalize(0.0)?;
            let others = || (0..mesh.dimension).filter(|&axis| axis != facet.axis);
            let count = POINTS_ON_A_PIECE[mesh.dimension - 2];
            let point = |number: usize| {
                let mut point = centroid;
                for (at, axis) in others().enumerate() {
                    let share = ((number / count.pow(at as u32) % count) as f64 + 0.5) / count as f64;
                    point[axis] = bounds.low[axis] + share * bounds.size()[axis];
                }
                point[facet.axis] -= normal.dot(&(point - centroid)) / normal[facet.axis];
                point
            };
            let ends = (0..1usize << (mesh.dimension - 1))
                .map(|corner| point((corner & 1) * (count - 1) + (corner >> 1) * (count - 1) * count));
            let reach = ends.fold(Bounds::between(centroid, centroid), |all, end| Bounds {
                low: all.low.inf(&end),
                high: all.high.sup(&end),
            });
            let x = std::array::from_fn(|axis| Course::moving(reach.low[axis], reach.high[axis]));
            (Flags::of(&profiles.enclose(x, Scrutiny::Coarse), sizes).any() != 0).then_some(())?;
            let points = (0..count.pow(mesh.dimension as u32 - 1))
                .map(point)
                .filter(|&point| mesh.is_on_facet(facet, point));
            let mut samples: Vec<_> = points
                .map(|point| Sample { x: mesh.wrapped(point), weight: mesh.lines[0].area(point.x) })
                .collect();
            let total: f64 = samples.iter().map(|sample| sample.weight).sum();
            samples.iter_mut().for_each(|sample| sample.weight /= total);
            let cloud = super::reduction::Cloud::new(profiles, u32::MAX, mesh.wrapped(centroid), samples)
                .filter(|_| total > 0.0)?;
            Some((site, cloud.reduced())).filter(|(_, samples)| !samples.is_empty())
        };
        let rough: Vec<_> = facets.iter().enumerate().filter_map(on_piece).collect();
        if rough.is_empty() { self } else { self.and(rough) }
    }
}

/// Whether one of the `profiles` jumps on the way between two points.
pub(crate) fn has_jump(profiles: &Profiles, [from, to]: [Vector; 2]) -> bool {
    let all =
        profiles.enclose(std::array::from_fn(|axis| Course::moving(from[axis], to[axis])), Scrutiny::Coarse);
    let sizes: Vec<f64> = all.iter().map(|enclosure| enclosure.range.magnitude()).collect();
    Flags::of(&all, &sizes).jump != 0
}
