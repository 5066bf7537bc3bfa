//! The files that tables and maps come from.

use std::path::Path;

use advecta::{DataFile, Result, Table};

use crate::support::{Folder, assert_near, solve, value_at};

fn table_with(contents: impl AsRef<[u8]>, options: impl Fn(DataFile) -> DataFile) -> Result<Table> {
    let folder = Folder::new();
    std::fs::write(folder.path("k.csv"), contents)?;
    options(DataFile::new(folder.path("k.csv"))).table()
}

#[track_caller]
fn assert_is_clean(table: Result<Table>, form: &str) {
    let table = table.unwrap_or_else(|error| panic!("{form:?}: {error}"));
    assert_eq!([-20.0, 0.5, 1500.0].map(|x| table.at(x)), [10.25, 30.0, 2e-3], "{form:?}");
}

#[test]
fn a_table_reads_as_people_save_it() {
    let forms = [
        "T,k\n-20,10.25\n0.5,30\n1500,2e-3\n",
        "-20,10.25\r0.5,30\r1500,0.002",
        "\u{feff}sep=;\r\nT;k\r\n-20;10,25\r\n0,5;30\r\n1.500,0;2,0E-03\r\n;\r\n",
        "Steel 304, annealed\nBatch,17\n\nT,k\n°C,W/(m K)\n-20,10.25\n\n0.5,30\n,\n1500,0.002\n",
        "\"T\",\"k\"\n\"-20\",\"10,25\"\n\"0,5\",\"30\"\n\"1500\",\"0,002\"\n",
        "T, k\n-20, 10.25\n0.5, 30\n\"1,500\", 0.002\n",
        "T\tk\n1 500\t0,002\n0,5\t30\n−20\t10,25\n",
        "# T k\n  -2.0e+01   1.025D+01\n  # a remark\n   5.0e-01   +30.\n   1.5e+03   .002\n",
        "T k\n-20 10,25\n0,5 30\n1500 0,002\n",
        ",T,k\n0,-20,10.25\n1,0.5,30\n2,1500,0.002\n",
        ";;;\n;T;k;note\n;-20;10.25;\n;0.5;30;\"two\nlines\"\n;1500;0.002;ok\n",
        "T|k\n-20|10.25\n0.5|30\n1500|0.002\n\u{1a}",
    ];
    forms.into_iter().for_each(|form| assert_is_clean(table_with(form, |file| file), form));

    let text = "T (°C);k\n-20;10,25\n0,5;30\n1500;0,002\n";
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let wide: Vec<u8> = [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for bytes in [latin, wide] {
        assert_is_clean(table_with(bytes, |file| file.columns("T (°C)", "k")), text);
    }
    let wider = "date,k,T\n-,W/m/K,C\n2024-01-01,10.25,-20\n2024-01-02,30,0.5\n2024-01-03,0.002,1500\n";
    assert_is_clean(table_with(wider, |file| file.columns("T", "k")), wider);
    assert_is_clean(table_with(wider, |file| file.columns(3, 2)), wider);
}

#[test]
fn what_is_wrong_or_unclear_in_a_table_is_named_with_its_line() {
    for (text, words) in [
        ("T,k\n0,1\n\n\n1,\n2,3\n", "line 5 has a gap in column 2"),
        ("T,k\n0,n/a\n1,2\n2,3\n", "line 2 has a gap"),
        ("T,k\n0,1\n#N/A,2\n2,3\n", "line 3 has a gap in column 1"),
        ("T,k\n0,1\n1,nan\n2,3\n", "line 3 has a gap"),
        ("T,k\n0,1\n1,2\nTotal,3\n", "line 4 has `Total`"),
        ("T,k\n0,1\n1,2\n1,3\n", "line 4 repeats the argument 1 of line 3"),
        ("T,k\n0,1\n5,2\n4,3\n6,1\n", "line 4 is out of order"),
        ("T,k\n0,1,5\n1,2,5\n", "line 2 has 3 cells where 2 are expected"),
        ("T a k\n0 1 2\n1 3\n2 4 5\n", "line 3 has a gap"),
        ("T;k\n0;1,250\n1;2,500\n", "`1,250` in line 2 may be"),
        ("T;k\n0;1,5\n1;2.5\n", "line 2 has a decimal comma"),
        ("t,k\n2024-01-01,1\n2024-01-02,2\n", "dates"),
        ("T k\n\"1\" 0 10\n\"2\" 5 20\n", "3 cells under a header of 2"),
        ("T k\n0 950\n1 1 200\n", "line 3 has more numbers"),
        ("T,k\n20 °C,15 W/mK\n30,16\n40,17\n", "line 2 has `20 °C`"),
        ("0,1,2,3\n5,6,7,8\n", "two long rows"),
        ("", "no row of two numbers"),
        ("PK\u{3}\u{4}", "workbook"),
    ] {
        let error = table_with(text, |file| file).unwrap_err().to_string();
        assert!(error.contains(words), "{text:?}: {error}");
    }
    let unclear = |mark| table_with("T;k\n0;1,250\n1;2,500\n", |file| file.decimal(mark)).unwrap().at(0.0);
    assert_eq!([',', '.'].map(unclear), [1.25, 1250.0]);
    let choosing = |options: fn(DataFile) -> DataFile| {
        table_with("temp,k\n0,1\n1,2\n", options).unwrap_err().to_string()
    };
    assert!(choosing(|file| file.columns("tmp", "k")).contains("did you mean `temp`"));
    assert!(choosing(|file| file.columns(0, 1)).contains("count from 1"));
}

fn shipped(name: &str) -> DataFile {
    DataFile::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/maps").join(name))
}

#[test]
fn every_kind_of_map_lies_the_same_way() -> Result<()> {
    let arrays =
        ["f8.npy", "f4.npy", "f2.npy", "i8.npy", "i2.npy", "u1.npy", "fortran.npy", "plain.csv"].map(shipped);
    let datasets = ["rock/porosity", "packed"].map(|name| shipped("several.h5").dataset(name));
    let pictures = [
        shipped("grey.png"),
        shipped("deep.png"),
        shipped("palette.png"),
        shipped("coloured.png").channel("green"),
    ];
    for (file, scale) in
        arrays.into_iter().chain(datasets).map(|file| (file, 1.0)).chain(pictures.map(|file| (file, 255.0)))
    {
        let map = file.map([0.0..=3.0, 0.0..=2.0])?;
        for [x, y] in [[0.0, 0.0], [3.0, 0.0], [0.0, 2.0], [1.25, 1.5]] {
            assert_near(scale * map.at([x, y]), x + 10.0 * y, 1e-12);
        }
    }
    for file in [shipped("mask.npy"), shipped("several.h5").dataset("mask"), shipped("bits.png")] {
        let map = file.map([0.0..=3.0, 0.0..=2.0])?;
        assert_eq!([[1.0, 1.0], [2.0, 1.0], [0.0, 2.0]].map(|x| map.at(x)), [0.0, 1.0, 1.0]);
    }
    assert_eq!(shipped("cube.npy").map([0.0..=3.0, 0.0..=2.0, 0.0..=1.0])?.at([1.0, 2.0, 0.5]), 71.0);
    assert_eq!(shipped("pairs.npy").table()?.at(200.0), 25.0);
    Ok(())
}

#[test]
fn a_map_spans_the_axes_that_it_is_called_with() {
    let text = format!(
        r#"
        grid = {{ x = {{ range = [0, 6], intervals = 6 }}, y = {{ range = [10, 14], intervals = 4 }}, hole = "mask(x, y) > 0.7 and x < 1" }}
        data = {{ a.file = "{0}/f8.npy", b.file = "{0}/profile.npy", mask.file = "{0}/mask.npy" }}
        fields.u = {{ diffusion = 0, initial = "a(x, y) + 100*b(y)" }}
        time.end = 1
        "#,
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/maps")
    );
    let solution = solve(text, &[]);
    assert_near(value_at(&solution, "u", [3.0, 13.0]), 16.5 + 350.0, 1e-9);
    assert!(solution.field("u").unwrap().at([0.5, 13.5]).is_err());
}

#[test]
fn an_unfit_map_is_refused() {
    for (file, words) in [
        (shipped("gap.npy"), "at index 2 along x, 1 along y"),
        (shipped("several.h5").dataset("holed"), "at index 2 along x, 1 along y"),
        (shipped("complex.npy"), "no real number"),
        (shipped("cube.npy"), "its shape is [2, 3, 4]"),
        (shipped("several.h5"), "rock/porosity"),
        (shipped("several.h5").dataset("masks"), "did you mean `mask`"),
        (shipped("coloured.png"), "choose a `channel`"),
        (shipped("f8.npy").dataset("a"), "`dataset` is for HDF5"),
    ] {
        let error = file.map([0.0..=1.0, 0.0..=1.0]).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let folder = Folder::new();
    for name in ["f8.npy", "grey.png", "several.h5"] {
        let bytes = std::fs::read(format!("{}/tests/maps/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        for len in [9, 30, bytes.len() * 2 / 3] {
            std::fs::write(folder.path(name), &bytes[..len]).unwrap();
            assert!(DataFile::new(folder.path(name)).map([0.0..=1.0, 0.0..=1.0]).is_err(), "{name} of {len}");
        }
    }
}

#[test]
fn coordinates_are_not_taken_for_values() {
    for text in [
        "x,y,k\n0,0,5\n1,0,6\n0,1,7\n1,1,9\n",
        "0,0,1,2\n0,5,9,4\n1,3,1,8\n2,7,7,2\n",
        ",0.0,0.5,1.0\n0.0,5,9,4\n1.0,3,1,8\n",
    ] {
        let folder = Folder::new();
        std::fs::write(folder.path("k.csv"), text).unwrap();
        let error = DataFile::new(folder.path("k.csv")).map([0.0..=1.0, 0.0..=1.0]).unwrap_err().to_string();
        assert!(error.contains("a map holds its values alone"), "{text:?}: {error}");
    }
}
