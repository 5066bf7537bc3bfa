//! Every number that steers adaptive steps, each with its reason.

// The size of a step.

/// The share of the tolerance that a step aims at, so that few are rejected.
pub const TARGET_ERROR: f64 = 0.45;

/// The limits on the ratio of two steps. An error estimate is not trusted further than this.
pub const MOST_GROWTH: f64 = 5.0;
pub const MOST_SHRINKAGE: f64 = 0.1;

/// After a rejection the step shrinks at least to this, or it might be rejected again and again.
pub const LEAST_SHRINKAGE: f64 = 0.8;

/// A scheme with a factor keeps its step until the ideal one is below this share of it. That stays within the tolerance.
pub const WORTH_SHRINKING: f64 = 0.92;

/// A step below this share of the nominal one was cut short to land, and says little about that.
pub const CUT_SHORT: f64 = 0.9;

/// Steps that need a solve are powers of two to the reciprocal of these: if a factor is dear, if it is cheap, and
/// if there is none. Even then equal steps keep a multistep formula stable.
pub const LEVELS_PER_OCTAVE: [f64; 3] = [1.0, 4.0, 8.0];

/// A factorisation counts as dear if it costs as much as solving for this many unknowns.
pub const DEAR_FACTOR: f64 = 3e6;

/// A dear factor is used for this many steps for each solve that it cost, since waiting may allow a longer leap,
/// unless the leap is already this share of the longest.
pub const STEPS_PER_FACTOR_COST: f64 = 0.1;
pub const FULL_LEAP: f64 = 0.9;

/// Ratios within this of a whole number are that number, but for round-off.
pub const ROUND_OFF: f64 = 1e-9;

/// `rk3` keeps to this share of its stability limit, where the fastest mode still decays.
pub const EXPLICIT_SAFETY: f64 = 0.95;

/// The error of `rk3` is its estimate times the step over the solution's time scale, which is at most about this.
pub const LASTING_SHARE_OF_RK3: f64 = 0.1;

// The order of the backward formulas.

/// Another order must promise a step this much longer.
pub const ORDER_BIAS: f64 = 1.1;

/// Steps whose ratio lies in this range count as equal.
pub const EQUAL_STEPS: std::ops::Range<f64> = 0.8..1.15;

/// Orders are compared, and steps grow, after as many equal steps as the order, but within these bounds.
pub const SETTLING_STEPS: [usize; 2] = [2, 3];

/// Beside the single solve of `sbdf` that comparison is dear, so after this many equal steps it is made only that often.
pub const SETTLED_STEPS: usize = 6;

/// A difference that keeps more than this share of the one below has stopped shrinking, as at a stability limit.
pub const STALLED_DIFFERENCE: f64 = 0.7;

/// An error below this share of the tolerance says little about which order is best, so the order stays up.
pub const SMALL_ERROR: f64 = 0.05;

/// A solution that is really on the move changes in a step by more than this many times the step's error.
pub const MOTION_OVER_ERROR: f64 = 10.0;

/// A departure below this share of the tolerance may be round-off.
pub const NEGLIGIBLE_DEPARTURE: f64 = 1e-3;

/// Rejections in a row mean a kink or a jump. After the first number the step shrinks as for order 1, and after the
/// second the order is 1.
pub const REJECTIONS_AT_A_KINK: [usize; 2] = [2, 3];

/// After order 6 has proved unstable, it waits this many steps times 2 for each such setback.
pub const HIGHEST_ORDER_BAR: usize = 10;

/// The order at which a multistep formula takes over from `rk3`: the same.
pub const ORDER_AFTER_RK3: usize = 3;

// The probe of an explicit source.

/// How often it is made, at the price of one more solve, and how often if the source is far from stiff.
pub const STEPS_BETWEEN_PROBES: usize = 12;
pub const STEPS_BETWEEN_FAR_PROBES: usize = 36;

/// That is a contraction below this, grown in proportion to the step: under half of what the highest order bears.
pub const FAR_FROM_STIFF: f64 = 0.04;

/// Otherwise it is also made once the step has grown by this factor.
pub const PROBE_AFTER_GROWTH: f64 = 1.5;

/// The contraction is the share of the departure that the explicit source got wrong in `c`, and a step is about
/// this many `c` long.
pub const STEP_OVER_C: f64 = 2.0;

/// A probe that has failed counts as this contraction, which cuts the step but leaves its error finite.
pub const WORST_CONTRACTION: f64 = 1e3;

// The choice of scheme. Costs are in evaluations of the right-hand side.

/// Three evaluations, and the sums of the slopes.
pub const RK3_COST: f64 = 3.5;

/// A multistep formula's passes over its past, and its source.
pub const MULTISTEP_OVERHEAD: f64 = 2.5;

/// The factors that a multistep formula is expected to make, each for a step of its own.
pub const EXPECTED_FACTORS: f64 = 3.0;

/// How often the spectral bounds are measured. A rejection is a sign that they have moved, and counts as the second number.
pub const STEPS_BETWEEN_BOUNDS: usize = 40;
pub const STEPS_PER_REJECTION: usize = 10;

/// They wait until the steps have cost this much, since those of general equations take up to 60 evaluations.
pub const COST_BETWEEN_WAVES: f64 = 600.0;

/// How often the schemes are compared. A scheme that is new, or has lost the last comparison, is looked at after each step.
pub const STEPS_BETWEEN_COMPARISONS: usize = 8;

/// The states that tell enough of the solution's derivatives for a comparison.
pub const STATES_TO_COMPARE: usize = 4;

/// Another scheme must promise to be this much faster in so many comparisons in a row, since promises are rough.
pub const WORTHWHILE_GAIN: f64 = 1.4;
pub const AGREEING_COMPARISONS: usize = 6;

/// One comparison is enough for this gain.
pub const DECISIVE_GAIN: f64 = 8.0;

/// `bdf` is not judged before this many steps. It raises its order, and its step, only after a few equal steps.
pub const STEPS_TO_REACH_PROMISE: usize = 24;

/// No scheme is believed if it promises to be more than this many times as fast.
pub const MOST_PROMISE: f64 = 100.0;

/// A scheme is at its stability limit from this share of it on. Its past is then too rough to show what accuracy allows.
pub const NEAR_LIMIT: f64 = 0.6;

/// The same for `sbdf`. It is lower because the error of the explicit source holds the step back before the limit does.
pub const NEAR_SOURCE_LIMIT: f64 = 0.3;

/// Accuracy is then judged by the second derivative alone, as if each higher one grew in the same proportion.
/// On the problems in `data/problems` the true step is up to this share of that.
pub const GEOMETRIC_DISCOUNT: f64 = 0.6;

/// From this share of its stability limit for diffusion on, `rk3` loses order at a moving boundary.
pub const DIFFUSION_MATTERS: f64 = 0.1;

/// Where nothing is stiff, `rk3` takes this many steps before a higher order may take over. A run that is shorter
/// is cheap anyway, and stays free of solves and of their memory.
pub const STEPS_WITHOUT_SOLVES: usize = 250;

/// A scheme that has broken its promise is barred for this many steps, and for so many times longer after each
/// further failure. Trials that fail so take an ever smaller share of a run.
pub const FIRST_BAR: usize = 100;
pub const BAR_GROWTH: usize = 4;

/// The wait stops growing after so many times, since the problem may have changed its nature.
pub const MOST_BAR_GROWTHS: u32 = 3;

/// The changes of scheme that the log shows without being asked for more.
pub const CHANGES_TO_ANNOUNCE: usize = 10;

/// `sdirk` leaves if the fastest wave turns by less than the first in a step, and takes over at the second. The
/// backward formula of order 5 turns unstable at 0.71.
pub const PHASES_FOR_SDIRK: [f64; 2] = [0.1, 0.5];
