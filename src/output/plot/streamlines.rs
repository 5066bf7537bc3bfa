//! Streamlines that keep their distance, after Jobard and Lefer (1997). All lengths are pixels.

/// A line stops where another has passed through its square of this side.
const SPACING: f64 = 13.0;
const STEP: f64 = 1.5;

/// A line that is shorter than this many squares is left out.
const SHORTEST: f64 = 3.0;

pub(super) type Point = [f64; 2];

/// The lines of a `flow` in a picture of some `size`, each from its start downstream. The flow is `None` in holes, and where it has no direction.
pub(super) fn trace(size: Point, flow: impl Fn(Point) -> Option<Point>) -> Vec<Vec<Point>> {
    let [columns, rows] = size.map(|length| (length / SPACING).ceil() as usize);
    let centre = |square: usize| [square % columns, square / columns].map(|at| (at as f64 + 0.5) * SPACING);
    let square = |[x, y]: Point| {
        ((0.0..size[0]).contains(&x) && (0.0..size[1]).contains(&y))
            .then(|| (y / SPACING) as usize * columns + (x / SPACING) as usize)
    };
    let speed = |square: usize| flow(centre(square)).map_or(0.0, |[u, v]| u.hypot(v));
    let mut seeds: Vec<(usize, f64)> = (0..columns * rows).map(|square| (square, speed(square))).collect();
    seeds.sort_by(|a, b| b.1.total_cmp(&a.1));
    let moved = |from: Point, by: f64, as_at: Point| {
        let [u, v] = flow(as_at)?;
        Some([from[0] + by * u / u.hypot(v), from[1] + by * v / u.hypot(v)])
    };
    let (mut is_taken, mut lines) = (vec![false; seeds.len()], Vec::new());
    for (seed, _) in seeds {
        if is_taken[seed] || square(centre(seed)).is_none() {
            continue;
        }
        let (mut line, mut own) = (vec![centre(seed)], vec![seed]);
        for step in [-STEP, STEP] {
            let (mut point, mut here, mut stay) = (centre(seed), seed, 0.0);
            line.reverse();
            while let Some(next) =
                moved(point, step / 2.0, point).and_then(|middle| moved(point, step, middle))
            {
                let Some(there) =
                    square(next).filter(|&there| there == here || !(is_taken[there] || own.contains(&there)))
                else {
                    break;
                };
                stay = if there == here { stay + STEP } else { 0.0 };
                // It circles a centre, or has met a sink.
                if stay > 3.0 * SPACING {
                    break;
                }
                own.extend((there != here).then_some(there));
                line.push(next);
                (point, here) = (next, there);
            }
        }
        if line.len() as f64 * STEP >= SHORTEST * SPACING {
            own.into_iter().for_each(|square| is_taken[square] = true);
            lines.push(line);
        }
    }
    lines
}

/// The head of an arrow half-way along a `line`.
pub(super) fn arrow(line: &[Point]) -> [Point; 3] {
    const LENGTH: f64 = 8.0;
    const HALF_WIDTH: f64 = 3.5;
    let [back, tip] = [line[line.len() / 2 - 1], line[line.len() / 2]];
    let along = [0, 1].map(|axis| (tip[axis] - back[axis]) / STEP);
    let corner = |side: f64| {
        [tip[0] - LENGTH * along[0] + side * along[1], tip[1] - LENGTH * along[1] - side * along[0]]
    };
    [tip, corner(HALF_WIDTH), corner(-HALF_WIDTH)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lines_of_a_rotation_are_circles_that_run_with_it() {
        let lines = trace([400.0; 2], |[x, y]| Some([200.0 - y, x - 200.0]));
        assert!(lines.len() > 10);
        for line in lines {
            let radius = |[x, y]: &Point| (x - 200.0).hypot(y - 200.0);
            assert!(line.iter().all(|point| (radius(point) - radius(&line[0])).abs() < 1.0));
            assert!(line.windows(2).all(|pair| (pair[0][0] - 200.0) * (pair[1][1] - 200.0)
                > (pair[0][1] - 200.0) * (pair[1][0] - 200.0)));
        }
    }
}
