//! Data that the nodes do not resolve get their mean over the node's cell, or over its share of a side. All other nodes
//! keep their own value.

mod reduction;
mod seeds;

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use self::reduction::Cloud;
pub(crate) use self::seeds::Seeds;
use self::seeds::{FLANK, Flags};
use super::quadrature::{Effort, GAUSS_3, GAUSS_5, Partition};
use crate::error::Error;
use crate::grid::{Facet, Geometry, Mesh};
use crate::problem::{Course, Enclosure, Enclosures, Few, Profiles, Sample, Scrutiny};
use crate::text::Position;

/// The error of a mean where the profiles are smooth between jumps along the axes.
const PRECISION: f64 = 1e-9;

/// A curved jump is sampled evenly, with about this many points in all, and within these bounds for each axis of the
/// part of a cell next to a node.
const CURVED_POINTS: f64 = 2e6;
const POINTS_AN_AXIS: [f64; 2] = [2.0, 64.0];

/// A line that has no other axes to share the effort with is halved until this many pieces are rough.
const MOST_ROUGH_ON_A_LINE: usize = 256;

/// For some sites, the points at which their data are taken.
#[derive(Default)]
pub(crate) struct Means {
    /// In the order of the sites.
    sites: Vec<(usize, Range<usize>)>,
    points: Vec<Sample>,
}

/// The position of a node near which the data have a pole with no finite integral.
pub(crate) struct Pole(Vec<f64>);

impl Pole {
    /// The error for the setting `key`, which gives `what`.
    pub fn refuse(self, key: String, what: &str) -> Error {
        Error::at_key(
            key,
            format!("{what} has a pole near {} whose integral is not finite", Position(&self.0)),
        )
    }
}

/// A box over which a mean is taken, which is flat along some axes, and whether anything is rough in it.
struct Part {
    ends: [[f64; 2]; 3],
    is_rough: bool,
}

/// One site's share of the grid, and the profiles that are rough in or near it.
struct Patch {
    site: usize,
    node: [f64; 3],
    parts: Vec<Part>,
    rough: u32,
}

impl Means {
    /// For the own nodes of `mesh`.
    pub fn at_nodes(mesh: &Mesh, profiles: &Profiles) -> Result<Self, Pole> {
        if profiles.len() == 0 {
            return Ok(Self::default());
        }
        Self::around(mesh, profiles, &Seeds::find(mesh, profiles))
    }

    /// The same, given the rough cells.
    pub fn around(mesh: &Mesh, profiles: &Profiles, seeds: &Seeds) -> Result<Self, Pole> {
        let (whole, mut marked) = (mesh.whole(), BTreeMap::<usize, Flags>::new());
        for (&cell, &flags) in &seeds.cells {
            let reach = if flags.steep == 0 { 0 } else { FLANK as i8 };
            let [xs, ys, zs] = std::array::from_fn(|axis| {
                (-reach..=reach + 1).filter_map(move |step| whole.lines[axis].shifted(cell[axis], step))
            });
            for k in zs {
                for j in ys.clone() {
                    for node in xs.clone().filter_map(|i| mesh.slab.own_node(whole.lattice.number([i, j, k])))
                    {
                        let known = marked.entry(node).or_default();
                        *known = known.or(flags);
                    }
                }
            }
        }
        let patch = |(node, flags): (usize, Flags)| {
            let (index, mut parts) = (mesh.lattice.index(node), Vec::new());
            mesh.for_each_part(index, &[], |part| {
                let is_rough = flags.steep != 0 || seeds.at(mesh, part.cell).any() != 0;
                parts.push(Part { ends: part_ends(mesh, index, part.cell, None), is_rough });
            });
            Patch { site: node, node: mesh.coordinates(index), parts, rough: flags.any() }
        };
        Self::of_patches(
            mesh,
            profiles,
            &seeds.sizes,
            mesh.dimension,
            marked.into_iter().map(patch).collect(),
        )
    }

    /// For `facets`, each of which is a site whose data are otherwise taken at `position(site)`.
    pub fn on_facets(
        mesh: &Mesh,
        profiles: &Profiles,
        facets: &[Facet],
        position: impl Fn(usize) -> [f64; 3],
    ) -> Result<Self, Pole> {
        if profiles.len() == 0 || mesh.dimension == 1 {
            return Ok(Self::default());
        }
        let parts_of = |facet: &Facet| {
            let (index, mut parts) = (mesh.lattice.index(facet.node), Vec::new());
            let mut inside = index;
            inside[facet.axis] = facet.cell[facet.axis];
            mesh.for_each_part(inside, &[facet.axis], |part| {
                let ends = part_ends(mesh, index, part.cell, Some(facet.axis));
                parts.extend(
                    (facet.is_merged || part.cell == facet.cell).then_some(Part { ends, is_rough: true }),
                );
            });
            parts
        };
        let mut sizes = Few::from_elem(0f64, profiles.len());
        for values in (0..facets.len()).map(|site| profiles.values_at(position(site))) {
            sizes
                .iter_mut()
                .zip(values)
                .filter(|(_, value)| value.is_finite())
                .for_each(|(size, value)| *size = size.max(value.abs()));
        }
        sizes.iter_mut().for_each(|size| *size = mesh.ranks().max(*size));
        let flags_of = |facet: &Facet| {
            // A part is half as long as a cell, which the flags are meant for.
            let doubled =
                |part: Part| part.ends.map(|[from, to]| Course { from, to, travel: 2.0 * (to - from) });
            let flags = parts_of(facet)
                .into_iter()
                .map(|part| Flags::of(&profiles.enclose(doubled(part), Scrutiny::Coarse), &sizes));
            flags.fold(Flags::default(), Flags::or)
        };
        let flags: Vec<Flags> = facets.par_iter().map(flags_of).collect();
        let steep = mesh.ranks().reduce(flags.iter().fold(0, |all, flags| all | flags.steep), |a, b| a | b);
        let rough = flags.iter().map(|flags| flags.jump | steep).enumerate().filter(|&(_, rough)| rough != 0);
        let patches = rough.map(|(site, rough)| Patch {
            site,
            node: position(site),
            parts: parts_of(&facets[site]),
            rough,
        });
        let own = patches.filter(|patch| mesh.slab.own_nodes().contains(&facets[patch.site].node)).collect();
        Self::of_patches(mesh, profiles, &sizes, mesh.dimension - 1, own)
    }

    fn of_patches(
        mesh: &Mesh,
        profiles: &Profiles,
        sizes: &[f64],
        axes: usize,
        patches: Vec<Patch>,
    ) -> Result<Self, Pole> {
        let parts = mesh
            .ranks()
            .total(patches.iter().flat_map(|patch| &patch.parts).filter(|part| part.is_rough).count());
        let an_axis = (CURVED_POINTS / parts as f64)
            .powf((axes as f64).recip())
            .clamp(POINTS_AN_AXIS[0], POINTS_AN_AXIS[1]);
        let an_axis = 1 << (an_axis as usize).ilog2();
        let effort = Effort {
            precision: PRECISION,
            floors: sizes,
            most_rough: if axes == 1 { MOST_ROUGH_ON_A_LINE } else { an_axis },
        };
        // A survey along the axes does not see a jump that cuts off a corner.
        let longest = if profiles.is_opaque() && axes > 1 { (an_axis as f64).recip() } else { 1.0 };
        let rule = Rule { mesh, profiles, effort, longest, axes };
        let reduced: Vec<_> = patches.par_iter().map(|patch| rule.reduced(patch)).collect();
        let mut means = Self::default();
        for (patch, points) in patches.iter().zip(reduced) {
            let (start, points) = (means.points.len(), points?);
            means.points.extend(&points);
            means.sites.extend((!points.is_empty()).then_some((patch.site, start..means.points.len())));
        }
        Ok(means)
    }

    pub fn is_empty(&self) -> bool {
        self.sites.is_empty()
    }

    /// Those among `sites` that have a mean, each with its points.
    pub fn within(&self, sites: Range<usize>) -> impl Iterator<Item = (usize, &[Sample])> {
        let from_here = &self.sites[self.sites.partition_point(|(site, _)| *site < sites.start)..];
        from_here
            .iter()
            .take_while(move |(site, _)| *site < sites.end)
            .map(|(site, points)| (*site, &self.points[points.clone()]))
    }
}

/// The ends of the part of `cell` that lies next to the node `index`.
fn part_ends(mesh: &Mesh, index: [usize; 3], cell: [usize; 3], flat: Option<usize>) -> [[f64; 2]; 3] {
    std::array::from_fn(|axis| {
        let (line, level) = (&mesh.lines[axis], cell[axis]);
        match () {
            () if axis >= mesh.dimension || flat == Some(axis) => [line.nodes[index[axis]]; 2],
            () if level == index[axis] => [line.nodes[level], line.midpoint(level)],
            () => [line.midpoint(level), line.nodes[level] + line.gaps[level]],
        }
    })
}

/// How the parts get their points: a product of one rule an axis.
struct Rule<'a> {
    mesh: &'a Mesh,
    profiles: &'a Profiles,
    effort: Effort<'a>,
    longest: f64,
    axes: usize,
}

impl Rule<'_> {
    fn reduced(&self, patch: &Patch) -> Result<Vec<Sample>, Pole> {
        let (mut points, mut is_unbounded) = (Vec::new(), false);
        for part in &patch.parts {
            let [xs, ys, zs] =
                std::array::from_fn(|axis| self.along(part, axis, patch.rough, &mut is_unbounded));
            for (z, z_weight) in zs {
                for (y, y_weight) in &ys {
                    points.extend(
                        xs.iter().map(|(x, weight)| Sample {
                            x: [*x, *y, z],
                            weight: weight * y_weight * z_weight,
                        }),
                    );
                }
            }
        }
        match Cloud::new(self.profiles, patch.rough, patch.node, points) {
            Some(cloud) if is_unbounded && cloud.diverges() => {
                Err(Pole(patch.node[..self.mesh.dimension].to_vec()))
            }
            cloud => Ok(cloud.map(Cloud::reduced).unwrap_or_default()),
        }
    }

    /// The coordinates and weights along one axis.
    fn along(&self, part: &Part, axis: usize, rough: u32, is_unbounded: &mut bool) -> Vec<(f64, f64)> {
        let (line, course) = (&self.mesh.lines[axis], Course::moving(part.ends[axis][0], part.ends[axis][1]));
        if course.travel == 0.0 {
            return vec![(course.from, 1.0)];
        }
        let enclose = |ends: [f64; 2]| {
            let mut x = part.ends.map(|[from, to]| Course::resting(from, to));
            x[axis] = Course::moving(course.after(ends[0]), course.after(ends[1]));
            let mut all =
                if part.is_rough { self.profiles.enclose(x, Scrutiny::Close) } else { Enclosures::new() };
            all.iter_mut()
                .enumerate()
                .filter(|&(profile, _)| rough & Flags::bit(profile) == 0)
                .for_each(|(_, one)| *one = Enclosure::ZERO);
            all
        };
        let (partition, mut points) = (Partition::new(enclose, self.effort), Vec::new());
        *is_unbounded |= partition.is_unbounded;
        let (gauss, longest) =
            (if self.axes == 1 { GAUSS_5 } else { GAUSS_3 }, if part.is_rough { self.longest } else { 1.0 });
        partition.for_each_point(gauss, longest, line.geometry == Geometry::Spherical, |place, weight| {
            points.push((course.after(place), weight * course.travel * line.area(course.after(place))));
        });
        points
    }
}
