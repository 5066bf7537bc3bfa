//! A direct factor of a stage's whole Jacobian, as a band matrix.
//!
//! The matrix is read off the tangent with one product for each colour of columns that share no row (Curtis, Powell
//! and Reid, J. Inst. Math. Appl. 13, 1974), so a term needs no code of its own for it. Every rank holds all of it.

use std::ops::Deref;

use super::shift::Shift;
use crate::error::Result;
use crate::grid::{Lattice, Layout, Mesh};
use crate::linear::{BandLu, BandOrder};
use crate::nonlinear::Iterate;
use crate::problem::Problem;
use crate::terms::Terms;

/// The shape of a problem's band, and what it costs.
pub(super) struct Band(BandOrder);

impl Deref for Band {
    type Target = BandOrder;

    fn deref(&self) -> &BandOrder {
        &self.0
    }
}

impl Band {
    pub fn new(problem: &Problem) -> Self {
        let (mesh, reach) = (&problem.mesh, Terms::dependence(problem).reach);
        Self(BandOrder::new(
            mesh,
            problem.fields.len(),
            mesh.whole().lines.each_ref().map(|line| line.reach().max(reach)),
        ))
    }

    fn colours(&self) -> Lattice {
        Lattice::new(self.axes.map(|axis| axis.colours()))
    }

    pub fn bytes(&self) -> f64 {
        // The rows as they are read off, and two states for that and three for a solve.
        BandLu::bytes(self.size, self.half_width) + 8.0 * self.size as f64 * (self.row_len() + 5) as f64
    }

    /// In evaluations of the right-hand side. A solve streams the factor once.
    pub fn solve_cost(&self) -> f64 {
        const ENTRIES_PER_EVALUATION: f64 = 8.0;
        1.0 + self.row_len() as f64 / ENTRIES_PER_EVALUATION
    }

    /// In iterations of GMRES, of which a product is about a third, and a solve a small multiple of `half_width`
    /// operations a row where the elimination takes its square.
    pub fn factor_cost(&self) -> f64 {
        ((self.fields * self.colours().len()) as f64 + self.half_width as f64) / 3.0
    }

    /// The positions along each axis of each node that is here.
    fn positions(&self, mesh: &Mesh) -> Vec<[u32; 3]> {
        let index = |node| mesh.whole().lattice.index(mesh.slab.whole_node(node));
        (0..mesh.len())
            .map(|node| std::array::from_fn(|axis| self.axes[axis].position(index(node)[axis]) as u32))
            .collect()
    }
}

pub(super) struct Direct {
    lu: BandLu,
    positions: Vec<[u32; 3]>,
    /// For each node of the whole grid, the row of its first field.
    first_rows: Vec<usize>,
    probe: Vec<f64>,
    response: Vec<f64>,
    rows: Gathered,
    rhs: Gathered,
    solution: Vec<f64>,
}

/// So many values for each node, which each rank writes for its own nodes and then reads for all.
struct Gathered {
    own: Vec<f64>,
    lens: Vec<usize>,
    /// Empty for a process that is alone.
    all: Vec<f64>,
}

impl Gathered {
    fn new(mesh: &Mesh, per_node: usize) -> Self {
        let (own, ranks) = (vec![0.0; per_node * mesh.slab.own_nodes().len()], mesh.ranks());
        let all = vec![0.0; if ranks.are_several() { per_node * mesh.slab.whole_len() } else { 0 }];
        Self { lens: ranks.share(own.len()), own, all }
    }

    fn gather(&mut self, layout: &Layout) -> &[f64] {
        if self.all.is_empty() {
            return &self.own;
        }
        layout.slab.ranks.concatenate(&self.own, &self.lens, &mut self.all);
        &self.all
    }
}

impl Direct {
    pub fn new(problem: &Problem, band: &Band) -> Result<Self> {
        let mesh = &problem.mesh;
        mesh.ranks().ensure_memory(band.bytes(), || "a factor of the implicit steps' Jacobian".to_owned())?;
        Ok(Self {
            lu: BandLu::new(band.size, band.half_width),
            positions: band.positions(mesh),
            first_rows: mesh.whole().lattice.indices().map(|index| band.first_row(index)).collect(),
            probe: problem.layout().zeros(),
            response: problem.layout().zeros(),
            rows: Gathered::new(mesh, band.fields * band.row_len()),
            rhs: Gathered::new(mesh, band.fields),
            solution: vec![0.0; band.size],
        })
    }

    pub fn factor(&mut self, terms: &mut Terms, band: &Band, shift: Shift, at: Iterate<'_>) {
        let layout = terms.layout.clone();
        self.rows.own.fill(0.0);
        for colour in band.colours().indices() {
            let steps = |positions: &[u32; 3]| -> [isize; 3] {
                std::array::from_fn(|axis| band.axes[axis].step_to(positions[axis] as usize, colour[axis]))
            };
            for column_field in 0..band.fields {
                self.probe.fill(0.0);
                for (value, positions) in
                    layout.part_mut(&mut self.probe, column_field).iter_mut().zip(&self.positions)
                {
                    *value = f64::from(steps(positions) == [0; 3]);
                }
                terms.clear_known(shift.implicit, &mut self.probe);
                layout.exchange(&mut self.probe);
                shift.write_tangent(terms, at, &self.probe, &mut self.response);

                for (node, rows) in
                    layout.slab.own_nodes().zip(self.rows.own.chunks_mut(band.fields * band.row_len()))
                {
                    let steps = steps(&self.positions[node]).into_iter().zip(band.axes);
                    let nodes_on: isize = steps.map(|(step, axis)| step * axis.stride as isize).sum();
                    let column =
                        (band.half_width + column_field).wrapping_add_signed(nodes_on * band.fields as isize);
                    for (field, row) in rows.chunks_mut(band.row_len()).enumerate() {
                        // A step past the end of an axis aliases another column, but has no response.
                        row[column - field] += self.response[layout.entry(field, node)];
                    }
                }
            }
        }
        for (rows, first) in
            self.rows.gather(&layout).chunks(band.fields * band.row_len()).zip(&self.first_rows)
        {
            rows.chunks(band.row_len())
                .enumerate()
                .for_each(|(field, row)| self.lu.set_row(first + field, row));
        }
        self.lu.factor();
    }

    /// Replaces the right-hand side at the own nodes by the solution at all.
    pub fn solve(&mut self, layout: &Layout, values: &mut [f64]) {
        let fields = layout.components();
        for (field, own) in layout.own_fields(values).enumerate() {
            self.rhs.own[field..].iter_mut().step_by(fields).zip(own).for_each(|(out, &value)| *out = value);
        }
        for (values, &first) in self.rhs.gather(layout).chunks(fields).zip(&self.first_rows) {
            self.solution[first..].iter_mut().zip(values).for_each(|(out, &value)| *out = value);
        }
        self.lu.solve(&mut self.solution);
        for (field, values) in layout.fields_mut(values).enumerate() {
            for (node, value) in values.iter_mut().enumerate() {
                *value = self.solution[self.first_rows[layout.slab.whole_node(node)] + field];
            }
        }
    }
}
