//! Krogstad's exponential Runge-Kutta method of order 4 (J. Comput. Phys. 203, 2005), on a periodic box with even nodes.
//!
//! The linear part is the equations' response to an impulse on the mean of the initial state. Each Fourier mode takes that exactly,
//! however fast it turns or decays, and all the rest is explicit.

mod modes;
mod phi;

use num_complex::Complex64;

use self::modes::Transform;
pub(crate) use self::phi::MOST_FIELDS;
use self::phi::Matrix;
use super::Trial;
use super::history::Combination;
use crate::compute::max_magnitude;
use crate::error::Result;
use crate::noise;
use crate::ode::SemiDiscrete;

/// A central difference of this relative size has about as much round-off as truncation.
const NUDGE: f64 = 1e-5;

/// Two halves have a fifteenth of their distance from the whole step as their error. Fast waves can cost an order.
const SHARE_OF_DISTANCE: f64 = 1.0 / 7.0;

/// The scheme wins if the fastest mode decays by less than this share of its turning, and if the linear part misses less than
/// the second share of the response to any change.
const HARDLY_DAMPED: f64 = 0.1;
const MOSTLY_LINEAR: f64 = 0.2;

type Modes = Vec<Complex64>;

pub(crate) struct Exponential {
    equations: Split,
    /// For a quarter, a half and the whole of the step `tabulated`: each phi function, with a matrix for each mode.
    tables: [[Modes; 4]; 3],
    tabulated: f64,
    start: Modes,
    stage: Modes,
    rests: [Modes; 4],
    whole: Vec<f64>,
}

/// The equations as a linear part and the rest.
struct Split {
    fields: usize,
    transform: Transform,
    /// A matrix for each mode.
    linear: Modes,
    spare: Modes,
    state: Vec<f64>,
    rate: Vec<f64>,
}

impl Exponential {
    pub const POWER: usize = 5;

    /// The real states that it keeps for so many fields.
    pub fn states(fields: usize) -> usize {
        19 + 26 * fields
    }

    /// For the state `u` at time `t`, on a box of this `shape`.
    pub fn new(ode: &mut impl SemiDiscrete, shape: &[usize], t: f64, u: &[f64]) -> Result<Self> {
        let (transform, fields, zeros) =
            (Transform::new(shape), ode.layout().components(), vec![Complex64::ZERO; u.len()]);
        let (len, linear) = (transform.modes(), vec![Complex64::ZERO; fields * u.len()]);
        let mut split =
            Split { fields, transform, linear, spare: zeros.clone(), state: u.to_vec(), rate: u.to_vec() };
        let mean: Vec<f64> = u
            .chunks(len)
            .flat_map(|field| std::iter::repeat_n(field.iter().sum::<f64>() / len as f64, len))
            .collect();
        for (column, size) in sizes(u, len).enumerate() {
            split.respond(ode, t, &mean, |entry| if entry == column * len { size } else { 0.0 })?;
            split.transform.forward(&split.rate, &mut split.spare);
            for (entry, response) in
                split.spare.iter().enumerate().filter(|(_, response)| response.is_finite())
            {
                split.linear[((entry % len) * fields + entry / len) * fields + column] = response / size;
            }
        }
        Ok(Self {
            equations: split,
            tables: Default::default(),
            tabulated: f64::NAN,
            start: zeros.clone(),
            stage: zeros.clone(),
            rests: [(); 4].map(|()| zeros.clone()),
            whole: u.to_vec(),
        })
    }

    /// Whether waves limit the steps of other schemes at the state `u`, and the linear part has them.
    pub fn wins(&mut self, ode: &mut impl SemiDiscrete, t: f64, u: &[f64]) -> Result<bool> {
        let Self { equations: split, start, stage, whole, .. } = self;
        let (fields, len) = (split.fields, split.transform.modes());
        let matrices = split.linear.chunks(fields * fields).map(|entries| Matrix::new(fields, entries));
        let Some(fastest) = matrices.max_by(|a, b| a.radius().total_cmp(&b.radius())) else {
            return Ok(false);
        };
        let sizes: Vec<f64> = sizes(u, len).collect();
        whole
            .iter_mut()
            .enumerate()
            .for_each(|(entry, change)| *change = sizes[entry / len] * (noise::uniform(4, entry) - 0.5));
        split.respond(ode, t, u, |entry| whole[entry])?;
        split.transform.forward(whole, start);
        stage.fill(Complex64::ZERO);
        add(stage, &split.linear, 1.0, |entry| start[entry]);
        split.transform.back(stage, whole);
        split.rate.iter_mut().zip(&*whole).for_each(|(response, linear)| *response -= linear);
        let is_linear = |(missed, linear): (&[f64], &[f64])| {
            max_magnitude(missed) <= MOSTLY_LINEAR * max_magnitude(linear)
        };
        Ok(fastest.trace().re.abs() < HARDLY_DAMPED * fastest.radius()
            && split.rate.chunks(len).zip(whole.chunks(len)).all(is_linear))
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        self.begin(ode, t, dt, u)?;
        self.advance(ode, t, dt, 2)?;
        self.equations.transform.back(&mut self.stage, next);
        Ok(())
    }

    /// Takes the step in two halves, and gives their error from the whole.
    pub fn attempt(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, next: &mut [f64]) -> Result<f64> {
        let (t, half) = (trial.t, trial.dt / 2.0);
        self.begin(trial.ode, t, trial.dt, trial.past.current())?;
        self.advance(trial.ode, t, trial.dt, 2)?;
        self.equations.transform.back(&mut self.stage, &mut self.whole);
        self.advance(trial.ode, t, half, 1)?;
        std::mem::swap(&mut self.start, &mut self.stage);
        self.equations.rest(trial.ode, t + half, &self.start, &mut self.rests[0])?;
        self.advance(trial.ode, t + half, half, 1)?;
        self.equations.transform.back(&mut self.stage, next);
        Ok(SHARE_OF_DISTANCE * trial.distance(next, Combination::of(&self.whole)))
    }

    fn begin(&mut self, ode: &mut impl SemiDiscrete, t: f64, dt: f64, u: &[f64]) -> Result<()> {
        let Split { fields, linear, transform, .. } = &mut self.equations;
        if std::mem::replace(&mut self.tabulated, dt) != dt {
            self.tables.iter_mut().flatten().for_each(Vec::clear);
            for entries in linear.chunks(*fields * *fields) {
                let levels = std::iter::successors(
                    Some(phi::functions(Matrix::new(*fields, entries) * (dt / 4.0))),
                    |&phi| Some(phi::doubled(phi)),
                );
                for (tables, functions) in self.tables.iter_mut().zip(levels) {
                    tables
                        .iter_mut()
                        .zip(functions)
                        .for_each(|(table, function)| table.extend(function.entries()));
                }
            }
        }
        transform.forward(u, &mut self.start);
        self.equations.rest(ode, t, &self.start, &mut self.rests[0])
    }

    /// From `start` and its rest to `stage`, by the step `h` whose tables are at this `level`.
    fn advance(&mut self, ode: &mut impl SemiDiscrete, t: f64, h: f64, level: usize) -> Result<()> {
        let Self { equations, tables, start, stage, rests: [first, second, third, fourth], .. } = self;
        let (half, whole) = (&tables[level - 1], &tables[level]);
        let euler = |stage: &mut Modes, phi: &[Modes; 4], h: f64| {
            stage.fill(Complex64::ZERO);
            add(stage, &phi[0], 1.0, |entry| start[entry]);
            add(stage, &phi[1], h, |entry| first[entry]);
        };
        euler(stage, half, h / 2.0);
        equations.rest(ode, t + h / 2.0, stage, second)?;
        add(stage, &half[2], h, |entry| second[entry] - first[entry]);
        equations.rest(ode, t + h / 2.0, stage, third)?;
        euler(stage, whole, h);
        add(stage, &whole[2], 2.0 * h, |entry| third[entry] - first[entry]);
        equations.rest(ode, t + h, stage, fourth)?;
        add(stage, &whole[2], h, |entry| 2.0 * second[entry] - first[entry] - fourth[entry]);
        add(stage, &whole[3], 4.0 * h, |entry| first[entry] - second[entry] - third[entry] + fourth[entry]);
        Ok(())
    }
}

impl Split {
    /// Writes the modes of the rate less its linear part.
    fn rest(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        modes: &[Complex64],
        out: &mut [Complex64],
    ) -> Result<()> {
        self.spare.copy_from_slice(modes);
        self.transform.back(&mut self.spare, &mut self.state);
        ode.rate(t, &self.state, &mut self.rate)?;
        self.transform.forward(&self.rate, out);
        add(out, &self.linear, -1.0, |entry| modes[entry]);
        Ok(())
    }

    /// Leaves in `rate` how that of `u` responds to a `change` of each entry.
    fn respond(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        u: &[f64],
        change: impl Fn(usize) -> f64,
    ) -> Result<()> {
        let mut below = vec![0.0; u.len()];
        for (nudge, rate) in [(-NUDGE, &mut below), (NUDGE, &mut self.rate)] {
            self.state
                .iter_mut()
                .enumerate()
                .for_each(|(entry, value)| *value = u[entry] + nudge * change(entry));
            ode.rate(t, &self.state, rate)?;
        }
        self.rate.iter_mut().zip(below).for_each(|(rate, below)| *rate = (*rate - below) / (2.0 * NUDGE));
        Ok(())
    }
}

/// That of each field of `len` nodes, or 1 if it is zero.
fn sizes(u: &[f64], len: usize) -> impl Iterator<Item = f64> {
    u.chunks(len).map(max_magnitude).map(|size| if size > 0.0 { size } else { 1.0 })
}

/// Adds `factor` times each mode's matrix times the fields' modes, whose entries `of` gives.
fn add(out: &mut [Complex64], matrices: &[Complex64], factor: f64, of: impl Fn(usize) -> Complex64) {
    let fields = matrices.len() / out.len();
    let len = out.len() / fields;
    for (mode, matrix) in matrices.chunks(fields * fields).enumerate() {
        for column in 0..fields {
            let value = factor * of(column * len + mode);
            (0..fields).for_each(|row| out[row * len + mode] += matrix[row * fields + column] * value);
        }
    }
}
