//! Fields and operators on vertex-centred finite volumes and at high order: the pieces that the terms are made of.

mod assembly;
mod calculus;
mod derivatives;
mod extremum;
mod field_data;
mod given;
mod gradient;
mod interpolation;
mod means;
mod neighbourhood;
mod node_set;
mod operator;
mod product;
mod quadrature;
mod resampling;
mod smoothing;
mod stiffness;
mod tails;
mod weights;

pub(crate) use assembly::{Matrix, NOT_UNKNOWN, Numbering};
pub(crate) use calculus::{Calculus, Operation, conductances};
pub(crate) use derivatives::Derivatives;
pub(crate) use field_data::extremes;
pub use field_data::{FieldData, Norm};
pub(crate) use given::{admit, initial_state, require_finite, typical_values};
pub(crate) use gradient::Gradient;
pub(crate) use means::{Means, Pole, Seeds, with_seams};
pub(crate) use neighbourhood::Neighbourhood;
pub(crate) use node_set::NodeSet;
pub(crate) use operator::{Links, Operator};
pub(crate) use quadrature::{Effort, GAUSS_3, GAUSS_5, GAUSS_10, Gauss, Partition};
pub(crate) use resampling::Resampling;
pub(crate) use smoothing::Smoothing;
pub(crate) use stiffness::Stiffness;
pub(crate) use tails::{BAND, Tail, Tails};
pub(crate) use weights::Weights;
