//! Fields that start from nothing, and whose first moments decide the answer.

use crate::support::{assert_near, rod_text, solve, value_at};

#[test]
fn a_brief_pulse_that_saturates() {
    for width in [1e-3, 1e-6, 1e-8] {
        let source = format!("(1 - u/2)*(abs(t - 0.5) < {width:e})/{width:e}");
        let fields = format!(
            "fields.u = {{ equation = 'u_t = u_xx + {source}', initial = 0, boundary.all.inflow = 0 }}"
        );
        let solution = solve(rod_text(&fields, (1.0, 20), 1.0), &[]);
        assert_near(value_at(&solution, "u", [0.5]), 2.0 * (1.0 - (-1f64).exp()), 1e-5);
    }
}

/// In each, the product ends at 1 whatever the rate is.
#[test]
fn a_reaction_that_is_over_at_once() {
    for rate in [1e3, 1e6, 1e9, 1e14] {
        for (drive, factor) in [("(1 - A)", 2.0), ("(1 - A^2)", 1.5)] {
            let fields = format!(
                "fields.A = {{ equation = 'A_t = A_xx + {rate:e}*{drive}', initial = 0, boundary.all.inflow = 0 }}
                fields.B = {{ equation = 'B_t = B_xx + {factor}*{rate:e}*{drive}^2', initial = 0, boundary.all.inflow = 0 }}"
            );
            assert_near(value_at(&solve(rod_text(&fields, (1.0, 10), 1.0), &[]), "B", [0.5]), 1.0, 1e-5);
        }
    }
}
