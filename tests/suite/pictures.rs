//! `advecta plot` puts the right colours in the right places.

use image::RgbImage;

use crate::support::*;

fn picture(folder: &Folder, arguments: &[&str]) -> RgbImage {
    folder.advecta(&[&["plot", "a.h5", "--output=a.png"], arguments].concat()).expect(0);
    image::open(folder.path("a.png")).unwrap().into_rgb8()
}

/// The left, right, lower and upper edge of the brightest colour, as shares of a square map.
fn bright_box(picture: &RgbImage) -> [f64; 4] {
    let bounds = |wanted: &[[u8; 3]]| {
        let pixels = picture.enumerate_pixels().filter(|(x, _, pixel)| *x < 510 && wanted.contains(&pixel.0));
        pixels
            .fold([u32::MAX, 0, u32::MAX, 0], |[left, right, top, bottom], (x, y, _)| {
                [left.min(x), right.max(x), top.min(y), bottom.max(y)]
            })
            .map(f64::from)
    };
    let (bright, dark) = ([254, 232, 37], [68, 1, 84]);
    let ([left, right, top, bottom], own) = (bounds(&[bright, dark]), bounds(&[bright]));
    [
        (own[0] - left) / (right - left),
        (own[1] - left) / (right - left),
        (bottom - own[3]) / (bottom - top),
        (bottom - own[2]) / (bottom - top),
    ]
}

fn solved(grid: &str, initial: &str) -> Folder {
    let folder = Folder::new();
    let text = format!(
        "{grid}\nfields.u = {{ diffusion = 0, initial = '{initial}' }}\ntime.end = 1\noutput.every = 0.25"
    );
    std::fs::write(folder.path("a.toml"), text).unwrap();
    folder.advecta(&["run", "a.toml"]).expect(0);
    folder
}

const CUBE: &str = "grid.x = { range = [0, 1], intervals = 50, tanh = 1 }\ngrid.y = { range = [0, 1], intervals = 50 }\ngrid.z = { range = [0, 1], intervals = 50 }";

#[test]
fn slices_show_a_box_where_it_is() {
    let folder = solved(CUBE, "x > 0.6 and x < 0.9 and y > 0.1 and y < 0.3 and z > 0.4 and z < 0.8");
    for (slice, expected) in
        [("z=0.5", [0.6, 0.9, 0.1, 0.3]), ("y=0.2", [0.6, 0.9, 0.4, 0.8]), ("x=0.7", [0.1, 0.3, 0.4, 0.8])]
    {
        bright_box(&picture(&folder, &["--slice", slice]))
            .into_iter()
            .zip(expected)
            .for_each(|(seen, expected)| assert_near(seen, expected, 0.035));
    }
    assert_eq!(picture(&folder, &[]).width(), 3 * picture(&folder, &["--slice=z=0.5"]).width());
}

#[test]
fn curves_series_and_animations_are_drawn_at_any_scale() {
    for initial in ["0", "1e-200*x", "1e300*(2*x - 1)", "1 + 1e-15*x"] {
        let folder = solved("grid.x = { range = [0, 1], intervals = 50 }", initial);
        for arguments in [&["--time=0.3"][..], &["--series"]] {
            assert!(
                picture(&folder, arguments).pixels().filter(|pixel| pixel.0 == [0, 114, 178]).count() > 400,
                "{initial}"
            );
        }
    }
    let folder = solved("grid.x = { range = [0, 1], intervals = 50 }", "x");
    folder.advecta(&["plot", "a.h5", "--animate"]).expect(0);
    let mut film = gif::Decoder::new(std::fs::File::open(folder.path("a.gif")).unwrap()).unwrap();
    assert_eq!(std::iter::from_fn(|| film.read_next_frame().unwrap().map(drop)).count(), 5);
}

#[test]
fn a_picture_that_cannot_be_drawn_is_refused() {
    let folder = solved(
        "grid = { x = { range = [0, 1], intervals = 5 }, y = { range = [0, 1], intervals = 5 } }",
        "x",
    );
    for (arguments, words) in [
        (&["--field=w"][..], "unknown field `w`"),
        (&["--slice=z=0"], "the grid is 2D"),
        (&["--slice=x=7"], "reaches from 0 to 1"),
        (&["--slice=x=0", "--slice=y=0"], "one must be left"),
        (&["--time=3"], "the nearest is at 1"),
        (&["--time=nan"], "no snapshot"),
        (&["--range", "1", "-1e-3"], "must be finite and increase"),
        (&["--output=a.jpg"], "must end in .png"),
        (&["--animate", "--time=0"], "all times"),
    ] {
        folder.advecta(&[&["plot", "a.h5"], arguments].concat()).expect(2).says(words);
    }
    folder.advecta(&["plot", "a.h5", "--output=absent/a.png"]).expect(4);
    assert!(!folder.path("a.png").exists());
}

#[test]
fn values_that_are_not_finite_are_named_with_their_time() {
    let folder = Folder::new();
    std::fs::write(folder.path("a.toml"), HEAT).unwrap();
    let since_1970 = "--set=time={ start = 1.7e9, end = 1700000000.25, step = 0.125 }";
    assert!(
        folder
            .advecta(&["run", "a.toml", since_1970])
            .expect(0)
            .stdout
            .contains("reached t = 1700000000.25 ")
    );
    {
        let file = hdf5::File::open_rw(folder.path("a.h5")).unwrap();
        for (name, at) in [("u", 30), ("series/u_max", 1)] {
            let dataset = file.dataset(name).unwrap();
            let mut values: Vec<f64> = dataset.read_raw().unwrap();
            values[at] = f64::NAN;
            dataset.write_raw(&values).unwrap();
        }
    }
    folder.advecta(&["plot", "a.h5", "--series"]).expect(0).says("`u_max` has values that are not finite");
    folder
        .advecta(&["plot", "a.h5"])
        .expect(0)
        .says("`u` has values that are not finite at t = 1700000000.25");
}

#[test]
fn a_vector_has_one_panel_with_streamlines_and_a_complex_field_has_two() {
    let folder = Folder::new();
    let text = "grid = { x = { range = [0, 1], intervals = 8 }, y = { range = [0, 1], intervals = 8 } }
        time.end = 1
        fields.v = { vector = true, equation = 'v_t = 0', initial = '[0.5 - y, x - 0.5]' }
        fields.p = { complex = true, equation = 'p_t = 0', initial = 'exp(6*i*x)' }";
    std::fs::write(folder.path("a.toml"), text).unwrap();
    folder.advecta(&["run", "a.toml"]).expect(0);
    let [part, vector, complex, all] =
        [&["--field=v.x"][..], &["--field=v"], &["--field=p"], &[]].map(|own| picture(&folder, own));
    assert_eq!([&vector, &complex, &all].map(|own| own.width() / part.width()), [1, 2, 3]);
    let pale = |picture: &RgbImage| {
        (120..480).filter(|&x| picture.get_pixel(x, 200).0.iter().all(|&own| own > 190)).count()
    };
    assert!(pale(&part) == 0 && pale(&vector) > 8, "{} and {}", pale(&part), pale(&vector));
}
