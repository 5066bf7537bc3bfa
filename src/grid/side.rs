//! The named parts of a grid's boundary.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Mutex;

use super::{Effect, Mesh};
use crate::text::{alternatives, nearest};

/// A part of the boundary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// Where x is smallest.
    XMin,
    /// Where x is largest.
    XMax,
    /// Where y is smallest.
    YMin,
    /// Where y is largest.
    YMax,
    /// Where z is smallest.
    ZMin,
    /// Where z is largest.
    ZMax,
    /// The wall of the grid's [hole](super::Grid::hole).
    Hole,
    /// Every side that has no condition of its own.
    All,
    /// The wall of the region that the grid [keeps](super::Grid::inside).
    Wall,
    /// A [hole](super::Grid::named_hole) or a [patch](super::Grid::patch) with this name. [`Side::named`] takes any string.
    Named(&'static str),
}

impl Side {
    pub(crate) const FACES: [Self; 6] =
        [Self::XMin, Self::XMax, Self::YMin, Self::YMax, Self::ZMin, Self::ZMax];

    /// Those whose names mean the same in every problem.
    pub(crate) fn standard() -> impl Iterator<Item = Self> {
        Self::FACES.into_iter().chain([Self::Hole, Self::Wall, Self::All])
    }

    /// The side that has this `name` in a problem file.
    pub fn named(name: &str) -> Self {
        // A side is `Copy`, so each name is kept for as long as the process lives.
        static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
        Self::standard().find(|side| side.name() == name).unwrap_or_else(|| {
            let mut names = NAMES.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            let kept = names.get(name).copied().unwrap_or_else(|| name.to_owned().leak());
            names.insert(kept);
            Self::Named(kept)
        })
    }

    /// A standard side, if it is called like one.
    pub(crate) fn canonical(self) -> Self {
        Self::named(self.name())
    }

    /// Says why a hole or a patch cannot be called so, if it cannot.
    pub(super) fn require_own_name(self) -> Result<(), String> {
        let name = self.name();
        if self.face().is_some() || self == Self::All {
            return Err(format!("a hole or a patch cannot be called `{name}`: that is another side"));
        }
        match name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
        {
            true => Ok(()),
            false => Err(format!(
                "a hole or a patch cannot be called {name:?}: use letters, digits and `_`, and begin with a letter"
            )),
        }
    }

    /// The problem-file key of the region that has this wall.
    pub(crate) fn region_key(self, effect: Effect) -> String {
        match (effect, self) {
            (Effect::Keeps, _) => "grid.inside".to_owned(),
            (_, Self::Hole) => "grid.hole".to_owned(),
            _ => format!("grid.holes.{self}"),
        }
    }

    /// The name in a problem file.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::XMin => "x_min",
            Self::XMax => "x_max",
            Self::YMin => "y_min",
            Self::YMax => "y_max",
            Self::ZMin => "z_min",
            Self::ZMax => "z_max",
            Self::Hole => "hole",
            Self::All => "all",
            Self::Wall => "wall",
            Self::Named(name) => name,
        }
    }

    /// For a face of the box: the axis that it cuts, and whether it is at the upper end.
    pub(crate) fn face(self) -> Option<(usize, bool)> {
        Self::FACES.iter().position(|&face| face == self).map(|at| (at / 2, at % 2 == 1))
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Mesh {
    /// Why this grid has no `side`, if it has none.
    pub fn lacks(&self, side: Side) -> Option<String> {
        match side.face() {
            None if side == Side::All
                || self.domain.walls().chain(self.domain.patches()).any(|own| own == side) =>
            {
                None
            }
            None if side == Side::Hole => Some("the grid has no hole".into()),
            None if side == Side::Wall => Some("the grid has no `inside`".into()),
            None => {
                let names: Vec<_> = self.sides().into_iter().map(Side::name).collect();
                let hint = nearest(side.name(), &names).map(|name| format!("did you mean `{name}`?"));
                Some(format!(
                    "the grid has no such side; {}",
                    hint.unwrap_or_else(|| format!("expected {}", alternatives(&names)))
                ))
            }
            Some((axis, _)) if axis >= self.dimension => {
                Some(format!("a {}D grid has no such side", self.dimension))
            }
            Some((axis, _)) if self.whole().lines[axis].is_periodic() => {
                Some("that axis is periodic, and has no sides".into())
            }
            Some((0, false)) if self.whole().lines[0].starts_at_centre() => {
                Some("that is the centre, where symmetry holds and no condition is needed".into())
            }
            _ => None,
        }
    }

    /// The sides that this grid has, whether the region reaches them or not. Where two hold a node, the earlier wins.
    pub fn sides(&self) -> Vec<Side> {
        let (on_box, on_walls): (Vec<_>, Vec<_>) =
            self.domain.patches().partition(|&side| self.face_of(side).is_some());
        let (mut sides, faces) =
            (Vec::new(), Side::FACES.into_iter().filter(|&side| self.lacks(side).is_none()));
        for side in on_box.into_iter().chain(faces).chain(on_walls).chain(self.domain.walls()) {
            sides.extend((!sides.contains(&side)).then_some(side));
        }
        sides
    }

    /// As [`Side::face`], for a patch too.
    pub fn face_of(&self, side: Side) -> Option<(usize, bool)> {
        self.domain.base_of(side).face()
    }

    /// All ranks must call this.
    pub fn area_of(&self, side: Side) -> f64 {
        let mut area = 0.0;
        self.for_each_facet(side, |facet| {
            area += if self.slab.own_nodes().contains(&facet.node) { facet.area } else { 0.0 }
        });
        self.ranks().sum([area])[0]
    }

    /// Whether one of its sides has any.
    pub fn reaches(&self, side: Side) -> bool {
        self.domain.is_box() || self.area_of(side) > 0.0
    }
}
