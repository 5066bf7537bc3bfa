//! Measures the spectral bounds of the terms, by Gershgorin's theorem and without allocating.

use super::advection::Speeds;
use super::source::Slopes;
use super::sum::Terms;
use crate::compute::{SharedMax, Workers, max_magnitude_serial, update_serial};
use crate::grid::{BLOCK, Mesh, Span};
use crate::ode::{SpectralBounds, UPWIND_COURANT_LIMIT};
use crate::problem::Interval;
use crate::space::Operator;
use crate::stopwatch::Lap;

/// Above this cell Peclet number, diffusion no longer damps what central differences make of transport.
const CRITICAL_PECLET: f64 = 2.0;

/// Heun's method amplifies central differences by `courant^4 / 8` a step, which diffusion outweighs while
/// `courant^3 * peclet` stays below this.
const DAMPED_UP_TO: f64 = 16.0;

/// At the reciprocal of this Courant number that growth is too slow to matter, with no diffusion at all.
const LEAST_COURANT_RECIPROCAL: f64 = 4.0;

pub(crate) struct SpectralEstimator {
    workers: Workers,
    sizes: Vec<f64>,
    widths: [Vec<f64>; 3],
    /// What the rates of transport by the spacing are multiplied by.
    stiffening: f64,
    /// The spectral radius of the operators that never change.
    lasting_diffusion: Option<f64>,
}

impl SpectralEstimator {
    pub fn new(terms: &Terms, mesh: &Mesh) -> Self {
        let fields = terms.fields.len();
        let scratch_len = terms.source.slopes_scratch_len();
        Self {
            workers: Workers::new(terms.layout.len(), scratch_len),
            sizes: vec![0.0; fields],
            widths: mesh.lines.each_ref().map(|line| line.widths()),
            stiffening: mesh.stiffening(1),
            lasting_diffusion: None,
        }
    }

    pub fn measure(&mut self, terms: &mut Terms, t: f64, u: &[f64]) -> SpectralBounds {
        let Terms { layout, fields, flows, source, .. } = terms;
        // A coefficient that fails here is reported by the step that meets it.
        fields.iter_mut().filter(|field| field.evolves).for_each(|field| drop(field.update(t, u)));
        let fastest = |evolving: bool| {
            let fields = fields.iter().filter(|field| field.evolves == evolving);
            fields.map(|field| field.operator().largest_rate()).fold(0.0, f64::max)
        };
        let diffusion = self.lasting_diffusion.get_or_insert_with(|| fastest(false)).max(fastest(true));
        let speeds = flows.iter_mut().map(|flow| flow.speeds(t, fields[flow.field].operator()));
        let flow = speeds.fold(Speeds::default(), |most, own| Speeds {
            crossing: most.crossing.max(own.crossing),
            undamped: most.undamped.max(own.undamped),
            drift: most.drift.max(own.drift),
        });

        let (_lap, rates) = (Lap::start("stability limits", 0), <[SharedMax; 6]>::default());
        layout.magnitudes(u, &mut self.sizes);
        source.for_each_slopes(
            t,
            u,
            &self.sizes,
            &mut self.workers,
            #[inline(always)]
            |slopes, _| {
                for (field, terms) in fields.iter().enumerate() {
                    let [crossing, undamped, drift] =
                        transport(slopes, field, terms.operator(), &self.widths);
                    let [decay, growth, lifetime] =
                        reactions(slopes.by_values, field, fields.len(), slopes.span.len);
                    rates
                        .iter()
                        .zip([crossing, undamped, drift, decay, growth, lifetime])
                        .for_each(|(most, rate)| most.raise(rate));
                }
            },
        );
        let [source_transport, undamped, drift, decay, growth, lifetime] =
            layout.slab.ranks.maxima(rates.map(|rate| rate.take()));
        SpectralBounds {
            diffusion,
            decay,
            growth: growth - lifetime.recip(),
            source_transport: self.stiffening * source_transport,
            advection: self.stiffening * flow.crossing,
            undamped_transport: self.stiffening * (undamped + flow.undamped / UPWIND_COURANT_LIMIT),
            drift: (drift.sqrt() + flow.drift.sqrt()).powi(2),
            ..SpectralBounds::default()
        }
    }
}

/// The bounds from one field's row of `jacobian`: on decay, on growth, and on the time that an error lives. The two
/// entries of each coupling are balanced, so that units do not matter.
#[inline(always)]
fn reactions(jacobian: &[f64], own: usize, fields: usize, len: usize) -> [f64; 3] {
    let columns = Slopes::columns(fields);
    let entry = |row: usize, column: usize| &jacobian[(row * columns + column % columns) * BLOCK..];
    let mut radii = [0.0; BLOCK];
    let radii = &mut radii[..len];
    for other in (0..columns).filter(|&other| columns > 1 && other != own) {
        update_serial(radii, [entry(own, other), entry(other, own)], |radius, [a, b]| {
            radius + (a * b).abs().sqrt()
        });
    }
    let discs = || entry(own, own).iter().zip(&*radii);
    let (_, rightmost) = Interval::spanned_by(discs().map(|(slope, radius)| [slope + radius; 2]));
    let decay = max_magnitude_serial(discs().map(|(slope, radius)| (radius - slope).max(0.0)));
    [decay, rightmost.max(0.0), (-rightmost).max(0.0).recip()]
}

/// The figures of [`Speeds`] for the transport that a field's source makes of its own gradient.
#[inline(always)]
fn transport(slopes: &Slopes<'_>, field: usize, operator: &Operator, widths: &[Vec<f64>; 3]) -> [f64; 3] {
    let span @ Span { index, len, .. } = slopes.span;
    let [mut crossing, mut undamped, mut drift, mut rates] = [[0.0; BLOCK]; 4];
    for (number, &(_, axis)) in slopes.gradients.iter().enumerate().filter(|(_, of)| of.0 == field) {
        let (speeds, widths) = (&slopes.by_gradients[number * BLOCK..], &widths[axis][index[axis]..]);
        let (rates, links) = (&mut rates[..len], operator.along(axis));
        match axis {
            0 => update_serial(rates, [speeds, widths], |_, [speed, width]| speed.abs() / width),
            _ => update_serial(rates, [speeds], |_, [speed]| speed.abs() / widths[0]),
        }
        update_serial(&mut crossing[..len], [rates], |sum, [rate]| sum + rate);
        let (masses, mass_scale) = operator.mass.block(&span);
        let (onward, scale) = links.map_or((masses, 0.0), |links| links.block(&span));
        // Mostly the link onward alone keeps the Peclet number below the critical one.
        let is_damped =
            |rate: f64, mass: f64, link: f64| rate * mass * mass_scale < CRITICAL_PECLET * link * scale;
        update_serial(&mut drift[..len], [rates, masses, onward], |sum, [rate, mass, link]| {
            sum + if is_damped(rate, mass, link) {
                rate * rate * mass * mass_scale / (link * scale)
            } else {
                0.0
            }
        });
        for i in (0..len).filter(|&i| rates[i] > 0.0 && !is_damped(rates[i], masses[i], onward[i])) {
            let (rate, node) = (rates[i], [index[0] + i, index[1], index[2]]);
            let back =
                operator.mesh.shifted(node, Mesh::offset(axis, -1)).and_then(|edge| Some(links?.at(edge)));
            let peclet = rate * masses[i] * mass_scale / back.unwrap_or(0.0).max(onward[i] * scale);
            drift[i] += rate * peclet;
            if peclet > CRITICAL_PECLET {
                undamped[i] += rate * (peclet / DAMPED_UP_TO).cbrt().min(LEAST_COURANT_RECIPROCAL);
            }
        }
    }
    [crossing, undamped, drift].map(|rates| max_magnitude_serial(rates.into_iter()))
}
