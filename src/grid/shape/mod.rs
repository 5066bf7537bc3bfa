//! Shapes within the box: the regions that are kept or removed, the patches of sides, and the cut cells that they make.

mod alignment;
mod building;
mod cuts;
mod cutter;
mod domain;
mod embedded;
mod frame;
mod locator;
mod masses;
mod outline;
mod points;
mod section;
mod side_pieces;
mod steps;
mod territory;
mod trace;

pub(crate) use alignment::MOST_PLANES;
pub(crate) use cuts::Cuts;
pub(crate) use domain::{Domain, Effect, Predicate};
pub(crate) use embedded::{EmbeddedBoundary, WallLink};
pub(crate) use frame::{Bounds, Vector};
pub(crate) use outline::{Cell, CutCell, Outline};
pub(crate) use section::{GAUSS_3, OPPOSED, Portion, Wall};
pub(super) use side_pieces::SidePieces;
pub(crate) use trace::Blend;
