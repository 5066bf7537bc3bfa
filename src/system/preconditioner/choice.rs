//! The kinds of preconditioner, and what each is expected to cost. Costs are counted, not timed, so that runs are reproducible.

use crate::grid::Mesh;
use crate::linear::coupled::Solver;
use crate::linear::{Linear, SolverChoice, SparseFactor, Wish};
use crate::linearisation::Form;
use crate::problem::Problem;
use crate::system::stage::KRYLOV_COST;

/// In an evaluation of the right-hand side for one unknown, the processor could stream so many entries of a factor, or do so many
/// operations of a factorisation.
const ENTRIES_PER_EVALUATION: f64 = 8.0;
const FLOPS_PER_EVALUATION: f64 = 100.0;

/// In evaluations: the transforms of a diagonal solve, and working out a row of the matrix.
const TRANSFORM_COST: f64 = 2.5;
const ASSEMBLY_COST: f64 = 60.0;

/// A W-cycle takes about as long as streaming its matrix this often.
const SWEEPS_OF_A_CYCLE: f64 = 4.0;

/// The iterations that an approximate inverse is expected to take in a linear solve: in a step at degree 1, where the storage helps
/// it, and then with one and with both of high order and a search from afar.
const EXPECTED_ITERATIONS: [f64; 3] = [3.0, 7.0, 12.0];

/// The linear solves that a factor serves: in steps, where it lasts until the step changes, and in a search from afar.
const SOLVES_PER_FACTOR: [f64; 2] = [6.0, 4.0];

/// Less than this is taken without asking the system what is free.
const NEGLIGIBLE_BYTES: f64 = 5e7;

/// From the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Kind {
    /// The reactions at each node, and the diffusion solver of each field.
    Blocks,
    /// The same, with the reactions' diagonal inside the diffusion matrices.
    LocalBlocks,
    Diagonal,
    Multigrid,
    /// A sparse factor of the compact form of the Jacobian, or of the exact one.
    Factor(Form),
}

/// What the choice goes by.
#[derive(Clone, Copy)]
pub(super) struct Outlook<'a> {
    pub mesh: &'a Mesh,
    /// The fields, and the unknowns of the compact form.
    pub fields: usize,
    pub size: usize,
    /// How far the exact form reads at degree 1, and whether that is the compact form.
    pub reach: usize,
    pub is_compact: bool,
    /// Whether it is for damped updates.
    pub is_from_afar: bool,
    /// What applying the blocks costs.
    pub of_blocks: f64,
}

impl Kind {
    pub const NAMED: [(Self, &str); 6] = [
        (Self::Blocks, "blocks"),
        (Self::LocalBlocks, "local-blocks"),
        (Self::Diagonal, "diagonal"),
        (Self::Multigrid, "multigrid"),
        (Self::Factor(Form::Compact), "compact-lu"),
        (Self::Factor(Form::Exact), "lu"),
    ];

    /// Those that a problem may have, from the weakest.
    pub fn allowed(problem: &Problem, choice: &SolverChoice) -> impl Iterator<Item = Self> + use<> {
        let (is_general, wish) = (
            problem.general.is_some(),
            if let Wish::BuiltIn(linear) = choice.wish { linear } else { Linear::Cholesky },
        );
        Self::NAMED.into_iter().map(|named| named.0).filter(move |kind| match kind {
            Self::Blocks | Self::LocalBlocks => !is_general && wish != Linear::Lu,
            Self::Diagonal => is_general && matches!(wish, Linear::Auto | Linear::Diagonal),
            Self::Multigrid => is_general && matches!(wish, Linear::Auto | Linear::Multigrid),
            Self::Factor(form) => wish == Linear::Auto || (wish == Linear::Lu && *form == Form::Exact),
        })
    }

    pub fn is_blocks(self) -> bool {
        self <= Self::LocalBlocks
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Diagonal => Linear::Diagonal.name(),
            Self::Factor(_) => Linear::Lu.name(),
            _ => Linear::Multigrid.name(),
        }
    }

    fn of_factor(form: Form, outlook: Outlook<'_>) -> [f64; 3] {
        // Each inner unknown that is substituted widens the rows by a node.
        let nested = (outlook.size - outlook.fields).div_ceil(outlook.fields);
        SparseFactor::estimate(
            outlook.mesh,
            outlook.fields,
            form,
            nested + if form == Form::Exact { outlook.reach } else { 1 },
        )
    }

    pub fn bytes(self, outlook: Outlook<'_>) -> f64 {
        match self {
            Self::Multigrid => Solver::multigrid_bytes(outlook.mesh, outlook.size),
            Self::Factor(form) => Self::of_factor(form, outlook)[2],
            _ => 0.0,
        }
    }

    /// Whether every rank has the memory for it, with as much to spare.
    pub fn fits(self, outlook: Outlook<'_>) -> bool {
        let bytes = self.bytes(outlook);
        outlook.mesh.ranks().all(bytes < NEGLIGIBLE_BYTES)
            || outlook.mesh.ranks().ensure_memory(2.0 * bytes, String::new).is_ok()
    }

    /// In evaluations of the right-hand side: applying it, going over to another step, and making it for another state.
    pub fn costs(self, outlook: Outlook<'_>) -> [f64; 3] {
        let Outlook { mesh, fields, size, .. } = outlook;
        let unknowns = size as f64 / fields as f64;
        match self {
            Self::Blocks | Self::LocalBlocks => [outlook.of_blocks, 0.0, 0.0],
            Self::Diagonal => [TRANSFORM_COST * unknowns, 0.0, KRYLOV_COST],
            Self::Multigrid => {
                let cycle = SWEEPS_OF_A_CYCLE * unknowns * (size * (2 * mesh.dimension + 1)) as f64
                    / ENTRIES_PER_EVALUATION;
                [cycle, 0.0, ASSEMBLY_COST * unknowns]
            }
            Self::Factor(form) => {
                // Every rank does all of that work.
                let own = (fields * mesh.whole().len()) as f64 / mesh.ranks().count as f64;
                let [flops, entries, _] = Self::of_factor(form, outlook);
                let factorisation = (flops / FLOPS_PER_EVALUATION + entries / ENTRIES_PER_EVALUATION) / own;
                [
                    entries / ENTRIES_PER_EVALUATION / own,
                    factorisation,
                    ASSEMBLY_COST * unknowns + factorisation,
                ]
            }
        }
    }

    /// That of a linear solve with its share of the factorisations, if that takes so many `iterations`, or else the expected ones.
    pub fn solve_cost(self, outlook: Outlook<'_>, iterations: Option<f64>) -> f64 {
        let is_exact = match self {
            Self::Factor(form) => form == Form::Exact || outlook.is_compact,
            _ => self.is_blocks() && outlook.fields == 1 && outlook.is_compact,
        };
        let hardships = usize::from(outlook.mesh.is_high_order()) + usize::from(outlook.is_from_afar);
        let expected = if is_exact { 1.0 } else { EXPECTED_ITERATIONS[hardships] };
        let [apply, refactor, _] = self.costs(outlook);
        iterations.unwrap_or(expected) * (KRYLOV_COST + apply)
            + refactor / SOLVES_PER_FACTOR[usize::from(outlook.is_from_afar)]
    }
}
