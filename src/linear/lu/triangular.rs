//! Factors a matrix group by group, where some fields do not read the others: a flow before the dye that it carries.
//!
//! This is the block triangular form (Duff and Reid, ACM Trans. Math. Softw. 4, 1978) of the graph of the fields.

use sprs::CsMatI;

use super::{Analysis, IsAbandoned, SparseLu};
use crate::grid::Lattice;

pub(crate) struct BlockTriangular {
    /// Each reads only those before it.
    groups: Vec<Group>,
    nodes: usize,
    /// Room for the entries of a group, and for its unknowns.
    values: Vec<f64>,
    unknowns: Vec<f64>,
}

/// Fields that all read each other, directly or not.
struct Group {
    fields: Vec<usize>,
    lu: SparseLu,
    /// Where the entries of its own block are among those of the matrix.
    own: Vec<u32>,
    couplings: Vec<Coupling>,
}

/// An entry of the matrix by which a `row` of a group reads a `column` of an earlier one.
struct Coupling {
    row: u32,
    column: u32,
    entry: u32,
    value: f64,
}

impl BlockTriangular {
    /// For a `pattern` in compressed rows, which has one field after the other on a `lattice`.
    pub fn new(pattern: &CsMatI<f64, u32>, lattice: &Lattice) -> Self {
        let (starts, columns, nodes) = (pattern.proper_indptr(), pattern.indices(), lattice.len());
        let entries = |rows: std::ops::Range<usize>| starts[rows.start] as usize..starts[rows.end] as usize;
        let count = (starts.len() - 1) / nodes;
        let mut reads = vec![vec![false; count]; count];
        for (field, reads) in reads.iter_mut().enumerate() {
            columns[entries(field * nodes..(field + 1) * nodes)]
                .iter()
                .for_each(|&column| reads[column as usize / nodes] = true);
        }
        let group = |fields: Vec<usize>| {
            let (mut own_starts, mut own_columns, mut own, mut couplings) =
                (vec![0], Vec::new(), Vec::new(), Vec::new());
            let rows = fields.iter().flat_map(|field| field * nodes..(field + 1) * nodes);
            for (row, of_matrix) in (0..).zip(rows.clone()) {
                for entry in entries(of_matrix..of_matrix + 1) {
                    let (column, entry) = (columns[entry], entry as u32);
                    match fields.binary_search(&(column as usize / nodes)) {
                        Ok(place) => {
                            own_columns.push((place * nodes + column as usize % nodes) as u32);
                            own.push(entry);
                        }
                        Err(_) => couplings.push(Coupling { row, column, entry, value: 0.0 }),
                    }
                }
                own_starts.push(own.len() as u32);
            }
            let places: Vec<_> =
                rows.map(|row| lattice.index(row % nodes).map(|level| level as u32)).collect();
            let pattern =
                CsMatI::new((places.len(), places.len()), own_starts, own_columns, vec![1.0; own.len()]);
            Group { lu: SparseLu::new(Analysis::new(&pattern, &places)), fields, own, couplings }
        };
        Self {
            groups: groups(reads).into_iter().map(group).collect(),
            nodes,
            values: Vec::new(),
            unknowns: Vec::new(),
        }
    }

    /// The sum of a `cost` over the groups.
    pub fn total(&self, cost: fn(&Analysis) -> f64) -> f64 {
        self.groups.iter().map(|group| cost(&group.lu.analysis)).sum()
    }

    /// As [`SparseLu::factor`], for the matrix that has each `entry`.
    pub fn factor(&mut self, entry: impl Fn(usize) -> f64, is_abandoned: IsAbandoned<'_>) -> bool {
        self.groups.iter_mut().all(|group| {
            group.couplings.iter_mut().for_each(|coupling| coupling.value = entry(coupling.entry as usize));
            self.values.clear();
            self.values.extend(group.own.iter().map(|&at| entry(at as usize)));
            group.lu.factor(&self.values, is_abandoned)
        })
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&mut self, x: &mut [f64]) {
        let Self { groups, nodes, unknowns, .. } = self;
        for Group { fields, lu, couplings, .. } in groups {
            unknowns.clear();
            fields.iter().for_each(|field| unknowns.extend_from_slice(&x[field * *nodes..][..*nodes]));
            for &Coupling { row, column, value, .. } in &*couplings {
                unknowns[row as usize] -= value * x[column as usize];
            }
            lu.solve(unknowns);
            for (field, solved) in fields.iter().zip(unknowns.chunks(*nodes)) {
                x[field * *nodes..][..*nodes].copy_from_slice(solved);
            }
        }
    }
}

/// The strongly connected parts of the graph in which `reads[field][other]`, each after those that it reads.
fn groups(mut reads: Vec<Vec<bool>>) -> Vec<Vec<usize>> {
    for through in 0..reads.len() {
        reads[through][through] = true;
        let onward = reads[through].clone();
        for own in reads.iter_mut().filter(|own| own[through]) {
            own.iter_mut().zip(&onward).for_each(|(own, onward)| *own |= onward);
        }
    }
    // Fields of one group reach the same others, and a later group reaches more.
    let mut fields: Vec<usize> = (0..reads.len()).collect();
    fields.sort_by_key(|&field| (reads[field].iter().filter(|&&reads| reads).count(), &reads[field]));
    fields.chunk_by(|&a, &b| reads[a] == reads[b]).map(<[usize]>::to_vec).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_dye_comes_after_its_flow_and_a_given_field_before_both() {
        let reads = [[1, 0, 1, 0], [0, 1, 1, 1], [0, 1, 0, 0], [0, 0, 0, 1]];
        let groups = super::groups(reads.map(|row| row.map(|reads| reads == 1).to_vec()).to_vec());
        assert_eq!(groups, [vec![3], vec![1, 2], vec![0]]);
    }
}
