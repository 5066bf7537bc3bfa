//! The part of a grid that a panel shows.

use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::space::FieldData;
use crate::text::{AXIS_NAMES, Short, Timestamp};

/// A line or a plane through the grid.
pub(super) struct Cut {
    /// A point on it.
    point: Vec<f64>,
    pub free_axes: Vec<usize>,
}

impl Cut {
    /// What `slices` leave of `mesh`, or in 3D without any, three planes through its middle.
    pub fn all(mesh: &Mesh, slices: &[(usize, f64)]) -> Result<Vec<Cut>> {
        let mut point: Vec<f64> =
            (0..mesh.dimension).map(|axis| mesh.lines[axis].ends().iter().sum::<f64>() / 2.0).collect();
        let mut free_axes: Vec<usize> = (0..mesh.dimension).collect();
        for &(axis, position) in slices {
            let name = AXIS_NAMES.get(axis).unwrap_or(&"that axis");
            let objection = if axis >= mesh.dimension {
                format!("the grid is {}D", mesh.dimension)
            } else if !free_axes.contains(&axis) || free_axes.len() == 1 {
                "each axis can be cut once, and one must be left".to_owned()
            } else if mesh.lines[axis].locate(position).is_none() {
                format!(
                    "the grid reaches from {} to {}",
                    Short(mesh.lines[axis].ends()[0]),
                    Short(mesh.lines[axis].ends()[1])
                )
            } else {
                point[axis] = position;
                free_axes.retain(|&free| free != axis);
                continue;
            };
            return Err(Error::invalid(format!("cannot slice at {name} = {}: {objection}", Short(position))));
        }
        let choices =
            if free_axes.len() == 3 { vec![vec![0, 1], vec![0, 2], vec![1, 2]] } else { vec![free_axes] };
        Ok(choices.into_iter().map(|free_axes| Cut { point: point.clone(), free_axes }).collect())
    }

    /// The value where the free axes are at `place`, unless that is in a hole.
    pub fn value(&self, data: &FieldData<'_>, place: [f64; 2]) -> Option<f64> {
        let mut point = [0.0; 3];
        point[..self.point.len()].copy_from_slice(&self.point);
        self.free_axes.iter().zip(place).for_each(|(&axis, x)| point[axis] = x);
        data.at_position_within(&point[..self.point.len()], 0.0).ok()
    }

    pub fn title(&self, field: &str, time: Option<f64>) -> String {
        let fixed = (0..self.point.len())
            .filter(|axis| !self.free_axes.contains(axis))
            .map(|axis| (AXIS_NAMES[axis], self.point[axis]));
        let places: Vec<_> = fixed
            .map(|(name, value)| format!("{name} = {}", Short(value)))
            .chain(time.map(|time| format!("t = {}", Timestamp(time))))
            .collect();
        if places.is_empty() { field.to_owned() } else { format!("{field} at {}", places.join(", ")) }
    }
}
