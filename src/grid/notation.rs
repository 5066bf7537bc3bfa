//! A grid as text, for the files that must give its nodes and polynomials back exactly. An axis is a line:
//! `periodic` or `bounded`, and then `even START END INTERVALS`, `nodes X...`, `fourier START END NODES`, or
//! `elements X DEGREE X ... DEGREE X`.

use super::{Basis, Geometry, HIGHEST_DEGREE, Line, Mesh};
use crate::memory;

impl Mesh {
    pub fn notation(&self) -> String {
        self.whole().lines[..self.dimension].iter().map(|line| line.notation() + "\n").collect()
    }

    /// The whole mesh, if the `text` makes sense.
    pub fn from_notation(text: &str, geometry: Geometry) -> Option<Self> {
        let (mut lines, dimension) = ([Line::absent(), Line::absent(), Line::absent()], text.lines().count());
        for (axis, text) in text.lines().enumerate() {
            *lines.get_mut(axis)? = Line::from_notation(text)?;
        }
        let mut mesh = Self::of_lines(Some(dimension).filter(|&axes| axes > 0)?, lines).ok()?;
        mesh.set_geometry(geometry).ok().map(|()| mesh)
    }
}

impl Line {
    fn notation(&self) -> String {
        let ([start, end], intervals) = (self.ends(), self.gaps.len());
        let rest = match self.basis() {
            Some(Basis::Fourier { .. }) => format!("fourier {start:?} {end:?} {intervals}"),
            Some(Basis::Elements { ends, degrees }) => {
                let onward = degrees.iter().zip(&ends[1..]).map(|(degree, end)| format!(" {degree} {end:?}"));
                format!("elements {start:?}{}", onward.collect::<String>())
            }
            None if self.has_equal_gaps() => {
                format!("even {start:?} {end:?} {intervals}")
            }
            None => {
                let nodes = self.nodes[..intervals].iter().map(|node| format!("{node:?} "));
                format!("nodes {}{end:?}", nodes.collect::<String>())
            }
        };
        format!("{} {rest}", if self.is_periodic() { "periodic" } else { "bounded" })
    }

    fn from_notation(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let (is_periodic, kind) = (words.next()? == "periodic", words.next()?);
        let numbers: Vec<f64> =
            words.map(|word| word.parse().ok().filter(|x: &f64| x.is_finite())).collect::<Option<_>>()?;
        let fits =
            |count: f64| count >= 2.0 && memory::ensure(count * Self::BYTES_PER_NODE, String::new).is_ok();
        let line = match (kind, &numbers[..]) {
            ("even", &[start, end, count]) if fits(count) => {
                Self::even([start, end], count as usize, is_periodic)
            }
            ("fourier", &[start, end, count]) if fits(count) && is_periodic => {
                Basis::Fourier { ends: [start, end], nodes: count as usize }.line(true, Geometry::Cartesian)
            }
            ("nodes", [_, _, _, ..]) => Self::through(numbers, is_periodic),
            ("elements", [_, _, _, ..]) if numbers.len() % 2 == 1 => {
                let degree = |&degree: &f64| {
                    Some(degree as usize).filter(|degree| (1..=HIGHEST_DEGREE).contains(degree))
                };
                let degrees = numbers[1..].iter().step_by(2).map(degree).collect::<Option<_>>()?;
                Basis::Elements { ends: numbers.into_iter().step_by(2).collect(), degrees }
                    .line(is_periodic, Geometry::Cartesian)
            }
            _ => return None,
        };
        (line.nodes.is_sorted_by(|a, b| a < b) && line.nodes[0] < line.end).then_some(line)
    }
}
