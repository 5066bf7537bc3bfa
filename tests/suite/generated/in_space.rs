//! Data that the nodes do not resolve, measured by what finite volumes get exactly: integrals, and steady fluxes.

use super::draw::{Case, Draw, Measure};

/// A product of peaks along all axes but the first `skipped`, and its mean.
fn spot(draw: &mut Draw, skipped: usize) -> (String, f64) {
    let mut spot = ("1".to_owned(), 1.0);
    for axis in ["x", "y", "z"].into_iter().take(draw.intervals.len()).skip(skipped) {
        // A wider one, or one with long tails, is left to the nodes in part, and has their error of order 2.
        let peak =
            std::iter::repeat_with(|| draw.peak()).find(|(_, integral)| integral(-20.0) < 1e-12).unwrap();
        let (factor, mean) = draw.placed(peak, axis, draw.length, [-5.0, -2.7]);
        spot = (format!("{}*{factor}", spot.0), spot.1 * mean);
    }
    spot
}

pub fn narrow_source(draw: &mut Draw) -> Case {
    let (spot, mean) = spot(draw, 0);
    let (timing, share) =
        [("1".to_owned(), 1.0), (format!("(t > {:e})", 0.75 * draw.time), 0.25)][draw.pick(&[0, 1])].clone();
    let fields = draw.closed("u", 0.0, &format!("{:e}*{timing}*{spot}", draw.unit / draw.time));
    draw.case(&fields, draw.unit * share * mean)
}

pub fn narrow_inflow(draw: &mut Draw) -> Case {
    draw.intervals.resize(draw.intervals.len().max(2), 9);
    let ((spot, mean), side) = (spot(draw, 1), draw.pick(&["x_min", "x_max"]));
    let inflow =
        format!("boundary.{side}.inflow = '{:e}*{spot}', boundary.all", draw.unit * draw.length / draw.time);
    let fields = draw.closed("u", 0.0, "0").replace("boundary.all", &inflow);
    draw.case(&fields, draw.unit * mean)
}

pub fn narrow_start(draw: &mut Draw) -> Case {
    let (spot, mean) = spot(draw, 0);
    let fields =
        draw.closed("u", 0.0, "0").replace("initial = 0e0", &format!("initial = '{:e}*{spot}'", draw.unit));
    draw.case(&fields, draw.unit * mean)
}

/// A wall between the value 1 at `x = 0` and 0 at the other end, measured next to that.
fn wall(draw: &Draw, diffusion: &str, exact: f64) -> Case {
    let fields = format!(
        "fields.u = {{ diffusion = '{diffusion}', initial = 0, boundary = {{ x_min.value = {:e}, x_max.value = 0, all.inflow = 0 }} }}\n",
        draw.unit
    );
    let measure = Measure::Node(draw.intervals[0] - 1);
    Case { measure, size: draw.unit.abs(), ..draw.case_until("steady = true", &fields, draw.unit * exact) }
}

pub fn thin_film(draw: &mut Draw) -> Case {
    draw.intervals[0] += 12;
    let peak = std::iter::repeat_with(|| draw.peak()).find(|(_, integral)| integral(-20.0) < 1e-12).unwrap();
    let ((film, mean), resistance) =
        (draw.placed(peak, "x", 0.85 * draw.length, [-6.0, -3.0]), draw.decades(-1.0, 1.5));
    let diffusion = format!("{:e}/(1 + {resistance:e}*{film})", draw.diffusion());
    wall(draw, &diffusion, 1.0 / (draw.intervals[0] as f64 * (1.0 + 0.85 * resistance * mean)))
}

/// The integral of the coefficient over the field is linear in `x`.
pub fn two_phases(draw: &mut Draw) -> Case {
    let (melting, contrast, diffusion) = (draw.between(0.1, 0.9), draw.decades(-1.5, 1.5), draw.diffusion());
    let potential = (melting + contrast * (1.0 - melting)) / draw.intervals[0] as f64;
    let exact = potential.min(melting) + (potential - melting).max(0.0) / contrast;
    wall(draw, &format!("{diffusion:e}*if(u/{:e} > {melting:e}, {contrast:e}, 1)", draw.unit), exact)
}
