//! Data that the nodes do not resolve get their mean over the node's cell, or over its share of a side. All other nodes
//! keep their own value. At high order only `seams` get means.

mod reduction;
mod rule;
mod seams;
mod seeds;
mod walls;

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use self::rule::Rule;
pub(crate) use self::seams::{at_flux_points, on_faces, with_means};
pub(crate) use self::seeds::Seeds;
use self::seeds::{FLANK, Flags};
pub(crate) use self::walls::{has_jump, opening_at};
use crate::error::Error;
use crate::grid::{Facet, Mesh};
use crate::interrupt::map_in_batches;
use crate::problem::{Course, Profiles, Sample, Scrutiny, ShortVec};
use crate::text::Position;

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

/// A box over which a mean is taken, which is flat along some axes.
struct Part {
    ends: [[f64; 2]; 3],
    /// Whether anything may be rough in it, and whether that is more than the flank of a steep profile.
    is_rough: bool,
    is_core: bool,
}

/// One site's share of the grid, and the profiles that are rough in or near it.
struct Patch {
    site: usize,
    node: [f64; 3],
    parts: Vec<Part>,
    rough: u32,
    /// Its node, if a wall cuts the parts.
    cut: Option<usize>,
}

impl Means {
    /// For the own nodes of `mesh`.
    pub fn at_nodes(mesh: &Mesh, profiles: &Profiles) -> Result<Self, Pole> {
        if profiles.len() == 0 {
            return Ok(Self::default());
        }
        if mesh.is_high_order() {
            return Ok(Self::across_seams(mesh, profiles, &[]));
        }
        Self::around(mesh, profiles, &Seeds::find(mesh, profiles))
    }

    /// The same, given the rough cells.
    pub fn around(mesh: &Mesh, profiles: &Profiles, seeds: &Seeds) -> Result<Self, Pole> {
        Ok(Self::among(mesh, profiles, seeds, |_| true)?.within_walls(mesh, profiles))
    }

    /// The same, for only some nodes.
    pub fn among(
        mesh: &Mesh,
        profiles: &Profiles,
        seeds: &Seeds,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Self, Pole> {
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
                let (ends, is_core) =
                    (part_ends(mesh, index, part.cell, None), seeds.at(mesh, part.cell).any() != 0);
                parts.push(Part { ends, is_rough: is_core || flags.steep != 0, is_core });
            });
            let cut = mesh.outline().is_some_and(|outline| !outline.walls(node).is_empty()).then_some(node);
            Patch { site: node, node: mesh.coordinates(index), parts, rough: flags.any(), cut }
        };
        Self::of_patches(
            mesh,
            profiles,
            &seeds.sizes,
            mesh.dimension,
            marked
                .into_iter()
                .filter(|(node, _)| is_wanted(*node) && mesh.has_node(*node))
                .map(patch)
                .collect(),
        )
    }

    /// For `facets`, each of which is a site whose data are otherwise taken at `position(site)`.
    pub fn on_facets(
        mesh: &Mesh,
        profiles: &Profiles,
        facets: &[Facet],
        position: impl Fn(usize) -> [f64; 3],
    ) -> Result<Self, Pole> {
        if profiles.len() == 0 || mesh.dimension == 1 || mesh.is_high_order() {
            return Ok(Self::default());
        }
        let parts_of = |facet: &Facet, is_core: bool| {
            let (index, mut parts) = (mesh.lattice.index(facet.node), Vec::new());
            let mut inside = index;
            inside[facet.axis] = facet.cell[facet.axis];
            mesh.for_each_part(inside, &[facet.axis], |part| {
                let ends = part_ends(mesh, index, part.cell, Some(facet.axis));
                parts.extend((facet.is_merged || part.cell == facet.cell).then_some(Part {
                    ends,
                    is_rough: true,
                    is_core,
                }));
            });
            parts
        };
        let mut sizes = ShortVec::from_elem(0f64, profiles.len());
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
            let flags = facet
                .centroid
                .is_none()
                .then(|| parts_of(facet, false))
                .into_iter()
                .flatten()
                .map(|part| Flags::of(&profiles.enclose(doubled(part), Scrutiny::Coarse), &sizes));
            flags.fold(Flags::default(), Flags::or)
        };
        let flags: Vec<Flags> = facets.par_iter().map(flags_of).collect();
        let steep = mesh.ranks().reduce(flags.iter().fold(0, |all, flags| all | flags.steep), |a, b| a | b);
        let rough = flags
            .iter()
            .map(|flags| flags.jump | steep)
            .enumerate()
            .filter(|&(site, rough)| rough != 0 && facets[site].centroid.is_none());
        let patches = rough.map(|(site, rough)| Patch {
            site,
            node: position(site),
            parts: parts_of(&facets[site], flags[site].any() != 0),
            rough,
            cut: None,
        });
        let own = patches.filter(|patch| mesh.slab.own_nodes().contains(&facets[patch.site].node)).collect();
        Ok(Self::of_patches(mesh, profiles, &sizes, mesh.dimension - 1, own)?
            .and_on_pieces(mesh, profiles, &sizes, facets))
    }

    fn of_patches(
        mesh: &Mesh,
        profiles: &Profiles,
        sizes: &[f64],
        axes: usize,
        patches: Vec<Patch>,
    ) -> Result<Self, Pole> {
        let parts = patches.iter().flat_map(|patch| &patch.parts);
        let rule = Rule::new(
            mesh,
            profiles,
            sizes,
            axes,
            mesh.ranks().total(parts.filter(|part| part.is_core).count()),
        );
        let reduce = |patches: &[Patch]| patches.par_iter().map(|patch| rule.reduced(patch)).collect();
        // A set-up that was interrupted ends with that error, whatever it has made.
        let reduced = map_in_batches(mesh.ranks(), &patches, reduce).unwrap_or_default();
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
