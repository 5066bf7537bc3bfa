//! The series of the flux through each side, and of the source.

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{ProblemFile, ResultFile};

use crate::support::{Folder, assert_near};

fn record(folder: &Folder, text: &str, changes: &[&str]) -> ResultFile {
    let (file, path) = (ProblemFile::parse("fluxes.toml", text, changes).unwrap(), folder.path("fluxes.h5"));
    let result = file.output_file().at(&path).overwrite(true);
    file.simulation().snapshots(result, Every::end()).run_until(file.end_time()).unwrap();
    ResultFile::open(&path).unwrap()
}

#[test]
fn a_heated_pipe_loses_its_watts_through_its_walls() {
    let pipe = r#"
        grid = { geometry = "cylindrical", x = { range = [0.01, 0.03], intervals = 200 } }
        fields.T = { equation = "2e6*T_t = div(15*grad(T)) + 1e5", initial = 300, boundary = { x_min.inflow = 4000, x_max.value = 300 } }
        time.steady = true
    "#;
    let folder = Folder::new();
    let result = record(&folder, pipe, &[]);
    let last = |name: &str| *result.series(name).unwrap().last().unwrap();
    assert_near(last("T_flux_x_min"), 80.0 * PI, 1e-9);
    assert_near(last("T_source"), 80.0 * PI, 1e-9);
    assert_near(last("T_flux_x_max"), -160.0 * PI, 1e-6);
    drop(result);
    assert!(record(&folder, pipe, &["output.series.fluxes=false"]).series("T_source").is_err());
}

#[test]
fn fluxes_and_sources_add_up_to_the_change_of_what_is_stored() {
    let plate = r#"
        grid = { x = { range = [0, 2], intervals = 12, tanh = 1 }, y = { range = [0, 1], intervals = 8 } }
        scalars.stored.equation = "stored = integral(u)"
        time = { end = 0.502, tolerance = 1e-10 }
        output.series.every = 0.002
        [fields.u]
        initial = "1 + 0.1*x*y"
        boundary = { x_min.value = "1 + y*sin(3*t)", x_max.derivative = 0.2, y_min.inflow = "2 - u^2", all.robin = { a = 1, b = 2, g = "t" } }
    "#;
    let plain = "fields.u.equation=u_t + div([1, 0.5*x]*u) = div((1 + u)*grad(u)) + x - u";
    for changes in [
        &[plain][..],
        &[plain, "grid.hole=x > 0.6 and x < 1.4 and y > 0.25 and y < 0.75"],
        &[plain, "grid.z.range=[0, 1]", "grid.z.intervals=3", "fields.u.equation=u_t = laplace(u) + u_z*u"],
        &["fields.u.diffusion=[[2, 0.5], [0.5, 1]]"],
        &[
            "fields.u.equation=dt(u + u^3) + dx(u^2/2) = div((1 + u_x^2)*grad(u)) + 1",
            "scalars.stored.equation=stored = integral(u + u^3)",
        ],
        &[plain, "fields.u.boundary.x_min.value=2 - mean(u)"],
    ] {
        let folder = Folder::new();
        let result = record(&folder, plate, changes);
        let row = result.series("time").unwrap().len() - 2;
        let at = |name: &str, row: usize| result.series(name).unwrap()[row];
        let terms = result.series_names().filter(|name| name.starts_with("u_flux") || *name == "u_source");
        // Simpson's rule over two rows.
        let gain: f64 =
            terms.map(|name| (at(name, row - 1) + 4.0 * at(name, row) + at(name, row + 1)) / 6.0).sum();
        let change = (at("stored", row + 1) - at("stored", row - 1)) / 0.004;
        assert!((gain - change).abs() < 1e-6 && change.abs() > 0.01, "{changes:?}: {gain} against {change}");
    }
}
