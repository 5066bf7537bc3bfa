//! The files in `data/chosen`.

use crate::expectations::files_hold;

files_hold! { "chosen":
    breakage,
    clamped_block,
    creeping_cavity,
    decay_in_a_pipe,
    deep_traps,
    degree_one_warns,
    drum,
    finned_heat_sink,
    first_state_unresolved,
    flux_of_offset_field,
    general_in_shape,
    ion_chamber,
    kuramoto_sivashinsky_with_output,
    microdisc_voltammetry,
    re_entrant_corner,
    rigid_convection,
    sensitive_steady,
    soliton_between_sides,
    start_up_layer,
    steady_flow,
    turing_from_a_small_seed,
}
