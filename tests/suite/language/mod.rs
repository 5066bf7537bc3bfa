//! Vectors, complex fields, waves, conditions of any kind, point sources and results.

mod from_rust;
mod orders;
mod point_sources;
mod refusals;
mod results;
mod twins;

use crate::expectations::files_hold;

files_hold! { "language":
    absorbing_duct,
    breather,
    cantilever_as_on_paper,
    clamped_plate,
    damped_membrane,
    echo,
    ginzburg_landau,
    heated_block,
    heated_interface,
    lid_driven_cavity,
    microwave_cavity,
    open_ends,
    orbiting_packet,
    pumping_well,
    ringing_plate,
    rod_with_a_mass,
    skin_effect,
    sod,
    thick_pipe,
    viscometer,
    wall_and_tank,
    welding_torch,
}
