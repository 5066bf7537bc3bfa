//! Reads the Jacobian of all terms off their values, by perturbing nodes that share no neighbour together (Curtis,
//! Powell and Reid, J. Inst. Math. Appl. 13, 1974).

use std::sync::Arc;

use super::unknowns::Unknowns;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::grid::{Lattice, Mesh};
use crate::linear::coupled::Stencil;
use crate::terms::{Fluxes, Terms};

/// The relative step of a difference, and the share of its scale that a value counts as near zero.
const RELATIVE_STEP: f64 = 1e-7;
const LEAST_SHARE: f64 = 1e-3;

/// The offsets of a node's neighbours are numbered like the points of this box.
const NEIGHBOURS: [usize; 3] = [3; 3];

/// Nodes of one colour are at least three apart along an axis.
struct Colouring {
    /// For each node that is here.
    colours: Vec<usize>,
    /// For each colour and node, the step to the neighbour that has it, which may lie outside the grid.
    steps: Vec<Vec<Option<i8>>>,
}

impl Colouring {
    fn new(mesh: &Mesh, axis: usize) -> Self {
        let line = &mesh.whole().lines[axis];
        let (len, is_periodic) = (line.nodes.len() as isize, line.is_periodic());
        // The nodes that are left over on a ring get colours of their own.
        let (regular, count) =
            if is_periodic { (len - len % 3, 3 + len % 3) } else { (isize::MAX, len.min(3)) };
        let colour = |node: usize, step: i8| {
            let level = if axis == mesh.slab.axis { mesh.slab.whole_level(node) } else { node } as isize
                + isize::from(step);
            let level = if is_periodic { level.rem_euclid(len) } else { level };
            (if level < regular { level.rem_euclid(3) } else { 3 + level - regular }) as usize
        };
        let nodes = || 0..mesh.lattice.shape[axis];
        let step_to =
            |wanted: usize, node: usize| [0, -1, 1].into_iter().find(|&step| colour(node, step) == wanted);
        Self {
            colours: nodes().map(|node| colour(node, 0)).collect(),
            steps: (0..count as usize)
                .map(|wanted| nodes().map(|node| step_to(wanted, node)).collect())
                .collect(),
        }
    }
}

/// The equations near one state.
pub(super) struct Probe<'a> {
    terms: &'a mut Terms,
    unknowns: &'a Unknowns,
    mesh: Arc<Mesh>,
    t: f64,
    /// The fields and the inner unknowns, and their rates.
    pub state: Vec<f64>,
    pub rates: Vec<f64>,
    moved: Vec<f64>,
    response: Vec<f64>,
}

impl<'a> Probe<'a> {
    pub fn new(terms: &'a mut Terms, unknowns: &'a Unknowns, t: f64, u: &[f64]) -> Result<Self> {
        let terms = terms.compact();
        let [mut state, mut rates, response] = [(); 3].map(|()| unknowns.layout.zeros());
        copy(&mut state[..u.len()], u);
        terms.general().take_in(t, u, None)?;
        terms.general().write_inner_unknowns(&mut state[u.len()..]);
        terms.write_rate(t, &state, Fluxes::Compact, &mut rates)?;
        Ok(Self {
            terms,
            unknowns,
            mesh: unknowns.mesh.clone(),
            t,
            moved: state.clone(),
            state,
            rates,
            response,
        })
    }

    /// The matrix, with each column multiplied by the scale of its unknown.
    pub fn stencil(&mut self, scales: &[f64]) -> Result<Stencil> {
        let (mut stencil, mut steps) =
            (Stencil::new(self.mesh.clone(), scales.len()), vec![0.0; self.mesh.len()]);
        let mut stored = self.terms.layout.zeros();
        self.terms.general().take_in(self.t, &self.state, Some(&mut self.response[stored.len()..]))?;
        self.terms.general().add_stored(1.0, &mut stored);
        for (column, &scale) in scales.iter().enumerate() {
            update(&mut steps, [self.unknowns.layout.part(&self.state, column)], |_, [value]| {
                value + RELATIVE_STEP * (value.abs() + LEAST_SHARE * scale) - value
            });
            self.unknowns.clear_fixed_of(column, &mut steps);
            self.add_masses(&mut stencil, (column, scale), &steps, &stored)?;

            self.add_stiffness(&mut stencil, (column, scale), &steps)?;
            copy(
                self.unknowns.layout.part_mut(&mut self.moved, column),
                self.unknowns.layout.part(&self.state, column),
            );
        }
        Ok(stencil)
    }

    fn add_masses(
        &mut self,
        stencil: &mut Stencil,
        (column, scale): (usize, f64),
        steps: &[f64],
        stored: &[f64],
    ) -> Result<()> {
        let (layout, general) = (&self.unknowns.layout, self.terms.general());
        update(
            layout.part_mut(&mut self.moved, column),
            [layout.part(&self.state, column), steps],
            |_, [value, step]| value + step,
        );
        let (changes, defects) = self.response.split_at_mut(stored.len());
        general.take_in(self.t, &self.moved, Some(defects))?;
        changes.fill(0.0);
        general.add_storage_change([&self.state, stored], scale, changes);
        for (row, masses) in changes.chunks_mut(steps.len()).enumerate() {
            update(
                masses,
                [steps],
                |change, [step]| if (change / step).is_finite() { change / step } else { 0.0 },
            );
            self.unknowns.clear_fixed_of(row, masses);
            if self.mesh.slab.max_magnitude(masses) > 0.0 {
                stencil.values_mut([row, column], [0; 3], true).copy_from_slice(masses);
            }
        }
        Ok(())
    }

    fn add_stiffness(
        &mut self,
        stencil: &mut Stencil,
        (column, scale): (usize, f64),
        steps: &[f64],
    ) -> Result<()> {
        let (mesh, neighbours) = (self.mesh.clone(), Lattice::new(NEIGHBOURS));
        let colourings = [0, 1, 2].map(|axis| Colouring::new(&mesh, axis));
        // For each row and neighbour, empty until it is seen to be read.
        let mut entries = vec![Vec::new(); stencil.size * neighbours.len()];
        for colour in Lattice::new(colourings.each_ref().map(|own| own.steps.len())).indices() {
            let own = self.unknowns.layout.part(&self.state, column);
            mesh.lattice.for_each_block(
                self.unknowns.layout.part_mut(&mut self.moved, column),
                |span, out| {
                    out.copy_from_slice(&own[span.range()]);
                    if (1..3).all(|axis| colourings[axis].colours[span.index[axis]] == colour[axis]) {
                        let marked = colourings[0].colours[span.columns()].iter().zip(&steps[span.range()]);
                        out.iter_mut().zip(marked).for_each(|(out, (&own, step))| {
                            *out += if own == colour[0] { *step } else { 0.0 }
                        });
                    }
                },
            );
            self.terms.write_rate(self.t, &self.moved, Fluxes::Compact, &mut self.response)?;
            update(&mut self.response, [&self.rates], |moved, [rate]| {
                if (rate - moved).is_finite() { scale * (rate - moved) } else { 0.0 }
            });
            for (responses, entries) in
                self.response.chunks(mesh.len()).zip(entries.chunks_mut(neighbours.len()))
            {
                self.scatter(
                    responses,
                    [0, 1, 2].map(|axis| &colourings[axis].steps[colour[axis]][..]),
                    steps,
                    entries,
                );
            }
        }
        for (row, entries) in entries.chunks_mut(neighbours.len()).enumerate() {
            let own = (0..)
                .zip(&*entries)
                .fold(0u32, |bits, (at, values)| bits | u32::from(!values.is_empty()) << at);
            let anywhere = mesh.ranks().reduce(own, |a, b| a | b);
            for (at, values) in entries.iter_mut().enumerate().filter(|(at, _)| anywhere >> at & 1 == 1) {
                values.resize(mesh.len(), 0.0);
                stencil.insert(
                    [row, column],
                    neighbours.index(at).map(|place| place as i8 - 1),
                    std::mem::take(values),
                );
            }
        }
        Ok(())
    }

    /// Puts the `responses` of one row into its `entries`. `towards` leads along each axis to the nodes that moved by `steps`.
    fn scatter(
        &self,
        responses: &[f64],
        towards: [&[Option<i8>]; 3],
        steps: &[f64],
        entries: &mut [Vec<f64>],
    ) {
        let mesh = &*self.mesh;
        let len = mesh.len();
        let add = |entries: &mut [Vec<f64>], node: usize, [i, j, k]: [i8; 3], value: f64| {
            let entry = &mut entries[(13 + i + 3 * j + 9 * k) as usize];
            if entry.is_empty() {
                *entry = vec![0.0; len];
            }
            entry[node] += value;
        };
        for span in (0..mesh.own.block_count()).map(|block| mesh.own.block(block)) {
            let [Some(j), Some(k)] = [1, 2].map(|axis| towards[axis][span.index[axis]]) else { continue };
            let row = mesh
                .shifted([0, span.index[1], span.index[2]], [0, j, k])
                .map(|row| mesh.lattice.number(row));
            for (node, column) in span.range().zip(span.columns()).filter(|&(node, _)| responses[node] != 0.0)
            {
                let Some(i) = towards[0][column] else { continue };
                let beside =
                    column.checked_add_signed(i.into()).filter(|&beside| beside < mesh.lattice.shape[0]);
                if let (Some(row), Some(beside), false) = (row, beside, self.unknowns.is_on_side[node]) {
                    // Most nodes take this short way.
                    if steps[row + beside] != 0.0 {
                        add(entries, node, [i, j, k], responses[node] / steps[row + beside]);
                    }
                    continue;
                }
                let (index, mut offset) = ([column, span.index[1], span.index[2]], [i, j, k]);
                // Beyond a side, the colour is that of the second node inwards, which a one-sided derivative reads.
                let outside = self.unknowns.is_on_side[node]
                    .then(|| (0..3).find(|&axis| leads_outside(mesh, index, axis, offset[axis])))
                    .flatten();
                outside.into_iter().for_each(|axis| offset[axis] *= -2);
                let step = mesh.shifted(index, offset).map_or(0.0, |moved| steps[mesh.lattice.number(moved)]);
                let slope = responses[node] / step;
                match outside {
                    _ if step == 0.0 => {}
                    None => add(entries, node, offset, slope),
                    Some(axis) => {
                        for (inwards, weight) in [(offset[axis] / 2, 2.0), (0, -1.0)] {
                            offset[axis] = inwards;
                            add(entries, node, offset, weight * slope);
                        }
                    }
                }
            }
        }
    }
}

fn leads_outside(mesh: &Mesh, index: [usize; 3], axis: usize, step: i8) -> bool {
    // A cut cell reads only the nodes next to it.
    let is_cut = mesh.outline().is_some_and(|outline| !outline.walls(mesh.lattice.number(index)).is_empty());
    step != 0 && !is_cut && mesh.across_edge(index, axis, step).is_none()
}
