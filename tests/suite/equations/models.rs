//! The models in `data/equations` meet their exact or independent values.

#[path = "../../../benches/spinodal/mod.rs"]
mod spinodal;

use advecta::{Every, ProblemFile, State};

use super::assert_checks_hold;

fn text_of(name: &str) -> String {
    let path = format!("{}/data/equations/{}.toml", env!("CARGO_MANIFEST_DIR"), name.replace('_', "-"));
    std::fs::read_to_string(path).unwrap()
}

macro_rules! models {
    ($($name:ident),+ $(,)?) => {
        $(#[test]
        fn $name() {
            assert_checks_hold(stringify!($name), &text_of(stringify!($name)));
        })+

        #[test]
        fn each_model_is_tested() {
            let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/data/equations")).unwrap();
            assert_eq!(folder.count(), [$(stringify!($name)),+].len());
        }
    };
}

models!(
    airy,
    angiogenesis,
    bright_soliton,
    clamped_beam,
    crowded_ions,
    dendrite,
    diode,
    driven_cavity,
    drum,
    fan_and_shock,
    flame_front,
    gas_in_rock,
    hyperdiffusion,
    joule_heating,
    klein_gordon,
    lane_emden,
    mantle_convection,
    merging_vortices,
    nikolaevskiy,
    spinodal,
    stefan_tube,
    swift_hohenberg,
    undular_bore,
    wave_packet
);

#[test]
fn the_free_energy_of_spinodal_decomposition_falls() {
    for text in [spinodal::WALLS.to_owned(), spinodal::periodic()] {
        let changes = ["grid.x.intervals=64", "grid.y.intervals=64", "time.tolerance=1e-3"];
        let (file, mut energies) = (ProblemFile::parse("spinodal.toml", text, &changes).unwrap(), Vec::new());
        let record = |state: &State| spinodal::free_energy(state, 64).map(|energy| energies.push(energy));
        file.simulation().observe(Every::time(2.0), record).run_until(60.0).unwrap();
        assert!((energies[0] - 319.05).abs() < 0.1 && energies[30] < 0.6 * energies[0], "{energies:?}");
        assert!(energies.is_sorted_by(|before, after| before > after), "{energies:?}");
    }
}
