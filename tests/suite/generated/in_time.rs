//! Problems whose discretisation in space has no error, or one that is known.

use std::f64::consts::{PI, TAU};

use super::draw::{BOX, Case, Draw, Measure};

pub fn pulse_in_source(draw: &mut Draw) -> Case {
    let ((pulse, mean), start) = (draw.pulse(), draw.unit * draw.pick(&[0.0, 1.0, 3.0]));
    let fields = draw.closed("u", start, &format!("{:e}*{pulse}", draw.unit / draw.time));
    draw.case(&fields, start + draw.unit * mean)
}

pub fn pulse_in_inflow(draw: &mut Draw) -> Case {
    let ((pulse, mean), start, side) =
        (draw.pulse(), draw.unit * draw.pick(&[0.0, 1.0]), draw.pick(&["x_min", "x_max"]));
    let inflow =
        format!("boundary.{side}.inflow = '{:e}*{pulse}', boundary.all", draw.unit * draw.length / draw.time);
    let fields = draw.closed("u", start, "0").replace("boundary.all", &inflow);
    draw.case(&fields, start + draw.unit * mean)
}

pub fn pulse_in_rate(draw: &mut Draw) -> Case {
    let ((pulse, mean), exponent) = (draw.pulse(), draw.between(-8.0, 4.0));
    let fields = draw.closed("u", draw.unit, &format!("{:e}*{pulse}*u", exponent / draw.time));
    draw.case(&fields, draw.unit * (exponent * mean).exp())
}

/// A cosine is a mode of the discrete equation too.
pub fn pulse_in_diffusion(draw: &mut Draw) -> Case {
    let ((pulse, mean), exponent, intervals) =
        (draw.pulse(), draw.between(0.2, 2.0), draw.intervals[0] as f64);
    let eigenvalue = (2.0 * intervals / draw.length * (PI / (2.0 * intervals)).sin()).powi(2);
    let fields = format!(
        "fields.u = {{ diffusion = '{:e}*abs({pulse})', initial = '{:e}*cos(pi*x/{:e})', boundary.all.inflow = 0 }}\n",
        exponent / (eigenvalue * draw.time),
        draw.unit,
        draw.length
    );
    Case { measure: Measure::Node(0), ..draw.case(&fields, draw.unit * (-exponent * mean).exp()) }
}

/// With two intervals, the node between the sides relaxes to their value.
pub fn pulse_in_value(draw: &mut Draw) -> Case {
    draw.intervals = vec![2];
    let (rate, from, width) = (draw.between(0.2, 3.0), draw.between(0.1, 0.8), draw.decades(-6.0, -1.0));
    let fields = format!(
        "fields.u = {{ diffusion = {:e}, initial = 0, boundary.all.value = '{:e}*(t >= {:e} and t < {:e})' }}\n",
        rate * draw.length * draw.length / (8.0 * draw.time),
        draw.unit,
        from * draw.time,
        (from + width) * draw.time
    );
    let exact = -draw.unit * (-rate * width).exp_m1() * (-rate * (1.0 - from - width)).exp();
    // Errors are relative to the field's size when they are made, which is that of the sides.
    let size = exact.abs().max(0.01 * draw.unit.abs());
    Case { measure: Measure::Node(1), size, ..draw.case(&fields, exact) }
}

pub fn periodic_forcing(draw: &mut Draw) -> Case {
    let (periods, duty) = (draw.decades(0.5, 2.3).round(), draw.decades(-3.0, -0.1));
    let (phase, idle) =
        (format!("(t/{:e})", draw.time / periods), (periods * draw.pick(&[0.0, 0.6])).floor());
    let shapes = [
        (format!("({phase} - floor({phase}) < {duty:e})"), duty),
        (format!("(mod({phase}, 1) > 1 - {duty:e})"), duty),
        (format!("max(0, sin(2*pi*{phase}))"), 1.0 / PI),
        (format!("abs(cos(pi*{phase}))"), 2.0 / PI),
        (format!("(sin(2*pi*{phase}) > 0.5)"), 1.0 / 3.0),
        (format!("sin(pi*{phase})^8"), 35.0 / 128.0),
        (format!("mod({phase}, 1)"), 0.5),
    ];
    let (shape, mean) = &shapes[draw.pick(&[0, 1, 2, 3, 4, 5, 6])];
    let fields = draw.closed("u", 0.0, &format!("{:e}*({phase} >= {idle})*{shape}", draw.unit / draw.time));
    draw.case(&fields, draw.unit * mean * (1.0 - idle / periods))
}

pub fn oscillation(draw: &mut Draw) -> Case {
    let (angle, ratio) = (TAU * draw.decades(0.0, 2.5), draw.decades(-6.0, 6.0));
    let fields = draw.closed("u", draw.unit, &format!("{:e}*w", angle / (draw.time * ratio)))
        + &draw.closed("w", 0.0, &format!("{:e}*u", -angle * ratio / draw.time));
    Case { size: draw.unit.abs(), ..draw.case(&fields, draw.unit * angle.cos()) }
}

/// A limit cycle that turns faster the wider it is, so that an error in the amplitude leaves one in the phase.
pub fn limit_cycle(draw: &mut Draw) -> Case {
    let (angle, pull) = (TAU * draw.decades(0.0, 1.7), draw.decades(-1.0, 0.5));
    let rate = angle / draw.time;
    let squared = format!("((u/{0:e})^2 + (w/{0:e})^2)", draw.unit);
    let source = |own: &str, other: &str| {
        format!("{rate:e}*({pull:e}*(1 - {squared})*{own} {other}*(1 + {squared})/2)")
    };
    let fields =
        draw.closed("u", draw.unit, &source("u", "- w")) + &draw.closed("w", 0.0, &source("w", "+ u"));
    Case { size: draw.unit.abs(), ..draw.case(&fields, draw.unit * angle.cos()) }
}

/// The rate is a function of time, a switch, or another field.
pub fn dip(draw: &mut Draw) -> Case {
    let (depth, time) = (draw.decades(0.5, 2.3), draw.time);
    let (rate, clock) = match draw.pick(&[0, 1, 2]) {
        0 => (format!("{:e}*sin(2*pi*t/{time:e})", -depth * PI / time), String::new()),
        1 => (format!("{:e}*sign(t - {:e})", 2.0 * depth / time, time / 2.0), String::new()),
        _ => {
            (format!("{:e}*(w - 2)", 4.0 * depth / time), draw.closed("w", 1.0, &format!("{:e}", 2.0 / time)))
        }
    };
    let fields = draw.closed("u", draw.unit, &format!("{rate}*u")) + &clock;
    draw.case(&fields, draw.unit)
}

pub fn decay(draw: &mut Draw) -> Case {
    let (left, power) = (draw.decades(-13.0, -3.0), draw.pick(&[1, 2, 3]));
    let rate = if power == 1 { -left.ln() } else { (left.powi(1 - power) - 1.0) / f64::from(power - 1) };
    let fields = draw.closed(
        "u",
        draw.unit,
        &format!("{:e}*(u/{:e})^{power}", -rate * draw.unit / draw.time, draw.unit),
    );
    draw.case(&fields, draw.unit * left)
}

/// Heating through a narrow peak of the heat capacity.
pub fn latent_heat(draw: &mut Draw) -> Case {
    let (peak, latent, offset) = (draw.peak(), draw.between(0.1, 3.0), draw.pick(&[0.0, 1.0, 5.0]));
    let (peak, mean) = draw.placed(peak, &format!("(u/{:e} - {offset})", draw.unit), 1.0, [-4.0, -1.5]);
    let power = draw.unit * (1.0 + latent * mean) / draw.time;
    let fields = draw.closed("u", offset * draw.unit, &format!("{power:e}/(1 + {latent:e}*{peak})"));
    draw.case(&fields, (offset + 1.0) * draw.unit)
}

pub fn monod(draw: &mut Draw) -> Case {
    let (food, saturation) = (draw.unit * draw.decades(1.0, 4.0), draw.unit * draw.decades(-7.0, -1.0));
    let growth = format!("{:e}*u*S/({saturation:e} + S)", draw.between(12.0, 40.0) / draw.time);
    let fields = draw.closed("u", draw.unit, &growth) + &draw.closed("S", food, &format!("-2*{growth}"));
    draw.case(&fields, draw.unit + food / 2.0)
}

/// A reaction of order below 1 uses its field up in a finite time, and `u` is its product.
pub fn extinction(draw: &mut Draw) -> Case {
    let (order, rest) = (draw.pick(&[0.0, 0.25, 0.5, 0.5, 0.75]), draw.pick(&[0.0, 0.0, 2.0]));
    let left = format!("(w/{:e} - {rest})", draw.unit);
    let law = match order {
        0.0 => format!("({left} > 0)"),
        _ => format!("{}^{order}", [left.clone(), format!("max({left}, 0)")][draw.pick(&[0, 1])]),
    };
    let rate = format!("{:e}*{law}", draw.unit * draw.between(1.2, 20.0) / ((1.0 - order) * draw.time));
    let fields =
        draw.closed("u", 0.0, &rate) + &draw.closed("w", (rest + 1.0) * draw.unit, &format!("-{rate}"));
    draw.case(&fields, draw.unit)
}

pub fn thermostat(draw: &mut Draw) -> Case {
    let (set, rate) = (draw.between(1.2, 3.0), draw.decades(0.7, 3.0) / draw.time);
    let below = format!("{set:e} - u/{:e}", draw.unit);
    let heater = [format!("({below} > 0)"), format!("heaviside({below})"), format!("sign({below})")];
    let source = format!("{:e}*{} - {:e}*u", rate * draw.unit, heater[draw.pick(&[0, 1, 2])], rate / 10.0);
    let fields = draw.closed("u", draw.unit, &source);
    draw.case(&fields, set * draw.unit)
}

/// A run has long settled when a step or a pulse comes.
pub fn late_event(draw: &mut Draw) -> Case {
    let (rate, (pulse, _)) =
        (draw.decades(2.0, 6.0) / draw.time, draw.placed(BOX, "t", draw.time, [-4.0, -2.0]));
    let smooth = format!("exp(-((t - {:e})/{:e})^2)/{:e}", draw.time, draw.time / 300.0, PI.sqrt() / 300.0);
    let event = [pulse, smooth][draw.pick(&[0, 1])].clone();
    let fields = draw.closed("u", 0.0, &format!("{rate:e}*(w - u)"))
        + &draw.closed("w", draw.unit, &format!("{:e}*{event}", draw.unit / draw.time));
    draw.case_until("steady = true", &fields, 2.0 * draw.unit)
}

/// A Fisher front has not yet reached the far end, where round-off would have grown by a factor of 1e20.
pub fn unstable_rest(draw: &mut Draw) -> Case {
    let (rest, diffusion) = (draw.pick(&[0.0, 1.0, -0.3]), (draw.length / 200.0).powi(2) * 46.0 / draw.time);
    draw.intervals.fill(2);
    draw.intervals[0] = 400;
    let share = format!("(u/{:e} - {rest})", draw.unit);
    let exact = rest * draw.unit;
    // The source must vanish at rest to the last digit.
    let fields = format!(
        "fields.u = {{ diffusion = {diffusion:e}, initial = '{exact:e} + {:e}*(x < {:e})', source = '{:e}*(u - {exact:e})*(1 - {share})', boundary.all.inflow = 0 }}\n",
        draw.unit,
        draw.length / 20.0,
        46.0 / draw.time
    );
    Case { measure: Measure::Node(400), size: draw.unit.abs(), ..draw.case(&fields, exact) }
}
