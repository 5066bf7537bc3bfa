//! Random problems of the kinds that tempt a solver into a silently wrong answer, each with its exact value.
//!
//! `cargo test --release --test suite -- --ignored --nocapture generated` runs a thousand.

mod draw;
mod in_space;
mod in_time;

use std::collections::BTreeMap;

use self::draw::{Case, Draw, Measure};
use crate::support::try_solve;

type Kind = fn(&mut Draw) -> Case;

const KINDS: [(&str, Kind); 21] = [
    ("pulse in the source", in_time::pulse_in_source),
    ("pulse in an inflow", in_time::pulse_in_inflow),
    ("pulse in a rate", in_time::pulse_in_rate),
    ("pulse in the diffusion", in_time::pulse_in_diffusion),
    ("pulse in a boundary value", in_time::pulse_in_value),
    ("periodic forcing", in_time::periodic_forcing),
    ("oscillation", in_time::oscillation),
    ("limit cycle", in_time::limit_cycle),
    ("dip and regrowth", in_time::dip),
    ("long decay", in_time::decay),
    ("latent heat", in_time::latent_heat),
    ("food that runs out", in_time::monod),
    ("extinction", in_time::extinction),
    ("thermostat", in_time::thermostat),
    ("steady after a late event", in_time::late_event),
    ("unstable rest", in_time::unstable_rest),
    ("narrow source", in_space::narrow_source),
    ("narrow inflow", in_space::narrow_inflow),
    ("narrow initial data", in_space::narrow_start),
    ("thin film", in_space::thin_film),
    ("diffusion that jumps with the field", in_space::two_phases),
];

/// The error in units of the tolerance, or what the run has said instead.
fn judge(case: &Case) -> Result<f64, String> {
    let solution = try_solve(&case.text, &[]).map_err(|error| error.to_string())?;
    if let Some(warning) = solution.summary().warnings.first() {
        return Err(warning.clone());
    }
    let u = solution.field("u").unwrap();
    let value = match case.measure {
        Measure::Mean => u.mean(),
        Measure::Node(node) => u.values()[node],
    };
    Ok((value - case.exact).abs() / (case.tolerance * case.size))
}

fn holds_for(problems: usize) {
    let (mut declined, mut wrong, mut worst) = (Vec::new(), Vec::new(), BTreeMap::<&str, f64>::new());
    for seed in 0..problems {
        let (name, kind) = KINDS[seed % KINDS.len()];
        let case = kind(&mut Draw::new(seed as u64));
        match judge(&case) {
            Ok(error) => {
                worst.entry(name).and_modify(|worst| *worst = worst.max(error)).or_insert(error);
                if error > 30.0 || error.is_nan() {
                    wrong.push(format!(
                        "{name}, seed {seed}: {error:.3e} tolerances off {:e}\n{}",
                        case.exact, case.text
                    ));
                }
            }
            Err(said) => declined.push(format!("{name}, seed {seed}: {said}\n{}", case.text)),
        }
    }
    println!("{} of {problems} declined; the worst errors in tolerances: {worst:#.1?}", declined.len());
    declined.iter().for_each(|declined| println!("{declined}"));
    assert!(wrong.is_empty(), "{} are silently wrong:\n{}", wrong.len(), wrong.join("\n"));
    assert!(50 * declined.len() <= problems);
}

#[test]
#[ignore = "second tier"]
fn none_of_a_hundred_is_silently_wrong() {
    holds_for(100);
}

#[test]
#[ignore = "takes some minutes"]
fn none_of_a_thousand_is_silently_wrong() {
    holds_for(1000);
}
