//! The layout of result files.

use advecta::ProblemFile;
use hdf5::types::{FixedAscii, VarLenArray, VarLenUnicode};
use hdf5::{ObjectReference1, ReferencedObject};

use crate::support::*;

#[test]
fn steps_land_on_output_times_with_one_factorisation() {
    let folder = Folder::new();
    let arguments = [
        "run",
        "heat.toml",
        "--json",
        "--set=time={end=1, step=0.03}",
        "--set=output.every=0.1",
        "--set=solver.linear=cholesky",
    ];
    let summary = folder.advecta(&arguments).expect(0).json();
    assert_eq!(folder.dataset("heat.h5", "time"), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]);
    assert_eq!((summary["steps"].as_u64(), summary["factorizations"].as_u64()), (Some(40), Some(1)));
}

#[test]
fn listed_times_are_stored_once_between_the_first_and_the_last() {
    let folder = Folder::new();
    folder
        .advecta(&["run", "heat.toml", "--set=output.every=1", "--set=output.times=[0, 0.013, 0.1]"])
        .expect(0);
    assert_eq!(folder.dataset("heat.h5", "time"), [0.0, 0.013, 0.1]);
    assert_near(
        folder.dataset("heat.h5", "u")[21 + 10],
        (-0.013 * (std::f64::consts::PI.powi(2) + 0.5)).exp(),
        5e-4,
    );
}

#[test]
fn each_value_matches_its_coordinates_in_every_dimension() {
    let axes = [("x", "[1, 2]", 3, 1.0), ("y", "[10, 12]", 4, 10.0), ("z", "[-3, 0]", 6, 100.0)];
    for axes in [&axes[..1], &axes[..2], &axes] {
        let plane =
            axes.iter().map(|(name, _, _, slope)| format!("{slope}*{name}")).collect::<Vec<_>>().join(" + ");
        let mut text: String = axes
            .iter()
            .map(|(name, range, n, _)| format!("grid.{name} = {{ range = {range}, intervals = {n} }}\n"))
            .collect();
        text +=
            &format!("fields.u = {{ diffusion = 1, initial = '{plane}', boundary.all.value = '{plane}' }}\n");
        let folder = Folder::new();
        std::fs::write(folder.path("plane.toml"), text + "time = { end = 1, step = 0.5 }").unwrap();
        folder.advecta(&["run", "plane.toml"]).expect(0);

        // Follow the dimension scales, as a reader would.
        let file = hdf5::File::open(folder.path("plane.h5")).unwrap();
        let u = file.dataset("u").unwrap();
        let mut expected = vec![0.0];
        for scales in u.attr("DIMENSION_LIST").unwrap().read_raw::<VarLenArray<ObjectReference1>>().unwrap() {
            let ReferencedObject::Dataset(scale) = file.dereference(&scales[0]).unwrap() else {
                panic!("no dataset")
            };
            assert_eq!(
                scale.attr("CLASS").unwrap().read_scalar::<FixedAscii<16>>().unwrap(),
                "DIMENSION_SCALE"
            );
            let slope =
                axes.iter().find(|axis| scale.name() == format!("/{}", axis.0)).map_or(0.0, |axis| axis.3);
            let coordinates = scale.read_raw::<f64>().unwrap();
            expected =
                expected.iter().flat_map(|sum| coordinates.iter().map(move |x| sum + slope * x)).collect();
        }
        assert_eq!(u.shape(), [&[2], &[7, 5, 4][3 - axes.len()..]].concat());
        u.read_raw::<f64>()
            .unwrap()
            .into_iter()
            .zip(expected)
            .for_each(|(u, expected)| assert_near(u, expected, 1e-11));
    }
}

#[test]
fn the_stored_problem_reproduces_the_result() {
    let folder = Folder::new();
    let changes =
        ["time.scheme=lie", "grid.x.intervals=30", "fields.u.initial=x*(1 - x)", "solver.linear=cholesky"];
    folder
        .advecta(
            &[&["run", "heat.toml"][..], changes.map(|change| ["--set", change]).as_flattened()].concat(),
        )
        .expect(0);
    let file = hdf5::File::open(folder.path("heat.h5")).unwrap();
    let text = |name| file.attr(name).unwrap().read_scalar::<VarLenUnicode>().unwrap().to_string();
    assert_eq!(file.attr("format_version").unwrap().read_scalar::<i32>().unwrap(), 1);
    assert_eq!((text("scheme"), text("overrides")), ("lie".to_owned(), changes.join("\n")));
    assert!(
        text("program_version").ends_with(env!("CARGO_PKG_VERSION"))
            && text("problem").starts_with("# Heat in a rod")
    );

    let again =
        ProblemFile::parse("stored", text("problem"), &[]).unwrap().simulation().run_until(0.1).unwrap();
    assert_eq!(again.field("u").unwrap().values(), &folder.dataset("heat.h5", "u")[31..]);
}

#[test]
fn times_before_and_after_zero_are_the_decimals_that_were_meant() {
    let folder = Folder::new();
    folder
        .advecta(&[
            "run",
            "heat.toml",
            "--set=time={start=-0.3, end=0.4, step=0.1}",
            "--set=output.every=0.1",
        ])
        .expect(0);
    assert_eq!(folder.dataset("heat.h5", "time"), [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.4]);
}
