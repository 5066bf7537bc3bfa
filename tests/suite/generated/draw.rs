//! The units, the grid and the shapes that a random problem is made of.

use std::f64::consts::PI;

pub enum Measure {
    Mean,
    Node(usize),
}

pub struct Case {
    pub text: String,
    pub tolerance: f64,
    /// What is measured of the field `u`, its exact value, and the size of that field.
    pub measure: Measure,
    pub exact: f64,
    pub size: f64,
}

pub struct Draw {
    random: fastrand::Rng,
    /// The units of time, of length and of the field. The last has either sign.
    pub time: f64,
    pub length: f64,
    pub unit: f64,
    pub intervals: Vec<usize>,
    tolerance: f64,
}

/// A peak as a formula of its argument, and its integral up to a value of that.
pub type Peak = (fn(&str) -> String, fn(f64) -> f64);

pub const BOX: Peak = (|z| format!("(abs({z}) < 1)/2"), |z| z.clamp(-1.0, 1.0) / 2.0 + 0.5);
const PEAKS: [Peak; 6] = [
    BOX,
    (|z| format!("exp(-({z})^2)/sqrt(pi)"), |z| libm::erfc(-z) / 2.0),
    (|z| format!("1/(pi*(1 + ({z})^2))"), |z| z.atan() / PI + 0.5),
    (|z| format!("sech({z})^2/2"), |z| z.tanh() / 2.0 + 0.5),
    (
        |z| format!("(tanh(9*({z} + 1)) - tanh(9*({z} - 1)))/4"),
        |z| (log_cosh(9.0 * (z + 1.0)) - log_cosh(9.0 * (z - 1.0))) / 36.0 + 0.5,
    ),
    (|z| format!("if({z} < -1, 0, heaviside(1 - {z})/2)"), BOX.1),
];

fn log_cosh(z: f64) -> f64 {
    z.abs() + (-2.0 * z.abs()).exp().ln_1p()
}

impl Draw {
    pub fn new(seed: u64) -> Self {
        let mut draw = Self {
            random: fastrand::Rng::with_seed(seed),
            time: 1.0,
            length: 1.0,
            unit: 1.0,
            intervals: Vec::new(),
            tolerance: 0.0,
        };
        (draw.time, draw.length) = (draw.decades(-9.0, 9.0), draw.decades(-6.0, 4.0));
        draw.unit = draw.decades(-12.0, 12.0) * draw.pick(&[1.0, -1.0]);
        draw.tolerance = draw.pick(&[1e-4, 1e-5, 1e-6, 1e-6, 1e-7, 1e-8]);
        let dimension = draw.pick(&[1, 1, 2, 3]);
        draw.intervals = (0..dimension).map(|_| draw.random.usize(4..[60, 16, 8][dimension - 1])).collect();
        draw
    }

    pub fn between(&mut self, from: f64, to: f64) -> f64 {
        from + (to - from) * self.random.f64()
    }

    pub fn decades(&mut self, from: f64, to: f64) -> f64 {
        10f64.powf(self.between(from, to))
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    pub fn peak(&mut self) -> Peak {
        self.pick(&PEAKS)
    }

    /// A narrow `peak` along `variable`, within `[0, span]` and between two shares of that wide, and its mean there, which is near 1.
    pub fn placed(
        &mut self,
        (formula, integral): Peak,
        variable: &str,
        span: f64,
        decades: [f64; 2],
    ) -> (String, f64) {
        let (width, centre) = (span * self.decades(decades[0], decades[1]), span * self.between(0.1, 0.9));
        let mean = integral((span - centre) / width) - integral(-centre / width);
        (format!("({:e}*{})", span / width, formula(&format!("({variable} - {centre:e})/{width:e}"))), mean)
    }

    /// A pulse in a run of one unit of time.
    pub fn pulse(&mut self) -> (String, f64) {
        let peak = self.peak();
        self.placed(peak, "t", self.time, [-6.0, -1.5])
    }

    /// The diffusion that takes about a unit of time across the grid.
    pub fn diffusion(&mut self) -> f64 {
        self.decades(-2.0, 1.0) * self.length * self.length / self.time
    }

    /// The field `name` between closed walls, with the same value everywhere.
    pub fn closed(&mut self, name: &str, initial: f64, source: &str) -> String {
        let diffusion = self.diffusion();
        format!(
            "fields.{name} = {{ diffusion = {diffusion:e}, initial = {initial:e}, source = '{source}', boundary.all.inflow = 0 }}\n"
        )
    }

    /// A run of one unit of time whose answer is the mean of `u`.
    pub fn case(&self, fields: &str, exact: f64) -> Case {
        self.case_until(&format!("end = {:e}", self.time), fields, exact)
    }

    pub fn case_until(&self, until: &str, fields: &str, exact: f64) -> Case {
        let axis = |(name, intervals)| {
            format!("grid.{name} = {{ range = [0, {:e}], intervals = {intervals} }}\n", self.length)
        };
        let grid: String = "xyz".chars().zip(&self.intervals).map(axis).collect();
        let text = format!("{grid}{fields}time = {{ {until}, tolerance = {:e} }}\n", self.tolerance);
        Case { text, tolerance: self.tolerance, measure: Measure::Mean, exact, size: exact.abs() }
    }
}
