//! SIGKILL at random moments. `ADVECTA_KILLS=9500` makes it the long test.

use crate::killing::nothing_is_lost;
use crate::support::*;

#[test]
fn no_kill_loses_a_snapshot_or_a_checkpoint_or_shows_half_a_frame() {
    let folder = Folder::new();
    nothing_is_lost(
        &folder,
        30,
        |job| folder.command(env!("CARGO_BIN_EXE_advecta"), job),
        |job, _| job.kill().unwrap(),
    );
}

/// Its scalar is unstable, so that the run goes again after some snapshots are stored.
const CHOSEN: &str = r#"
    grid = { x.range = [0, 1], y.range = [0, 1], hole = "x > 0.7 and y > 0.6", tolerance = 1e-2 }
    fields.u = { diffusion = 0.1, source = "v - u^3 + s", initial = "x*y", boundary.all.value = "x*y + sin(9*t)" }
    fields.v = { diffusion = 0.3, source = "-u", initial = "x", boundary.all.inflow = 0 }
    scalars.s = { equation = "s_t = 40*s*(1 - s^2) + mean(u) - 0.2", initial = 0 }
    time.end = 0.3
    output = { every = 0.02, intervals = 63 }
"#;

#[test]
#[ignore = "second tier"]
fn nor_does_one_on_a_chosen_grid_with_straight_or_curved_walls() {
    let curved =
        CHOSEN.replace("x > 0.7 and y > 0.6", "hypot(x - 0.8, y - 0.8) < 0.1").replace("1e-2", "1e-1");
    for text in [CHOSEN, &curved] {
        let folder = Folder::new();
        std::fs::write(folder.path("busy.toml"), text).unwrap();
        nothing_is_lost(
            &folder,
            10,
            |job| folder.command(env!("CARGO_BIN_EXE_advecta"), job),
            |job, _| job.kill().unwrap(),
        );
    }
}
