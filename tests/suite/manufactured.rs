//! Manufactured solutions: order 2 in space and in time for each boundary kind, geometry and coefficient.
//!
//! The solution is `2 + sin(p)` with a phase `p` that is linear in time and position, or for a radius in its square.

use advecta::Solution;
use advecta::prelude::*;

use crate::support::*;

const AXES: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Copy)]
struct Case {
    dimension: usize,
    /// Added to each axis's table.
    axis: &'static str,
    /// 1 for a cylinder and 2 for a sphere.
    radial_power: usize,
    hole: bool,
    /// A constant tensor, times `factor`.
    tensor: [[f64; 3]; 3],
    /// A formula of `t`, `x` and `U`, the solution, and its partial derivatives by `x` and by `U`.
    factor: [&'static str; 3],
    /// The velocity along each axis, times `1 + t x`.
    flow: f64,
    wall: Wall,
}

#[derive(Clone, Copy, Debug)]
enum Wall {
    Value,
    Derivative,
    Robin,
    MovingRobin,
    Inflow,
    Exchange,
    Radiation,
}

const WALLS: [Wall; 7] = [
    Wall::Value,
    Wall::Derivative,
    Wall::Robin,
    Wall::MovingRobin,
    Wall::Inflow,
    Wall::Exchange,
    Wall::Radiation,
];

const PLAIN: Case = Case {
    dimension: 2,
    axis: "",
    radial_power: 0,
    hole: false,
    tensor: [[1.0, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 2.0]],
    factor: ["1", "0", "0"],
    flow: 0.0,
    wall: Wall::Value,
};

const FULL_TENSOR: [[f64; 3]; 3] = [[2.0, 1.0, -0.3], [1.0, 1.0, 0.2], [-0.3, 0.2, 1.0]];

impl Case {
    fn sum(&self, term: impl Fn(usize) -> String) -> String {
        format!("({})", (0..self.dimension).map(term).collect::<Vec<_>>().join(" + "))
    }

    fn list(&self, item: impl Fn(usize) -> String) -> String {
        format!("[{}]", (0..self.dimension).map(item).collect::<Vec<_>>().join(", "))
    }

    fn text(&self, intervals: usize, steps: usize) -> String {
        let periodic = self.axis.contains("periodic");
        // The phase's terms, with their first and second derivatives.
        let phase = |a: usize| match (a, self.radial_power, periodic) {
            (0, 1.., _) => ["x^2", "2*x", "2"].map(String::from),
            (_, _, true) => [format!("2*pi*{}", AXES[a]), "2*pi".into(), "0".into()],
            _ => {
                [format!("{}*{}", [2.0, -1.5, 1.0][a], AXES[a]), [2.0, -1.5, 1.0][a].to_string(), "0".into()]
            }
        };
        let [k, k_x, k_u] = self.factor.map(|formula| format!("({})", formula.replace('U', "w")));
        let mut text = format!(
            "time = {{ end = 0.25, step = '0.25/{steps}', scheme = 'predictor-corrector' }}\n[grid]\n"
        );
        for axis in &AXES[..self.dimension] {
            text += &format!("{axis} = {{ range = [0, 1], intervals = {intervals} {} }}\n", self.axis);
        }
        text += &format!("geometry = '{}'\n", ["cartesian", "cylindrical", "spherical"][self.radial_power]);
        if self.hole {
            text +=
                &format!("hole = '{} == {}'\n", self.sum(|a| format!("({} < 0.5)", AXES[a])), self.dimension);
        }

        text += &format!(
            "[parameters]\np = '3*t + {}'\nw = '2 + sin(p)'\nv = '{}*(1 + t*x)'\n",
            self.sum(|a| phase(a)[0].clone()),
            self.flow
        );
        for a in 0..self.dimension {
            let conducted = self.sum(|b| format!("{}*{}", self.tensor[a][b], phase(b)[1]));
            text += &format!(
                "d{a} = 'cos(p)*{}'\nc{a} = '{conducted}'\nq{a} = '{k}*cos(p)*c{a} - v*w'\n",
                phase(a)[1]
            );
        }
        let divergence = self.sum(|a| {
            let (dk, dv) = if a == 0 {
                (format!("({k_x} + {k_u}*d0)"), format!("{}*t", self.flow))
            } else {
                (format!("{k_u}*d{a}"), "0".into())
            };
            let own = format!("cos(p)*{}*{} - sin(p)*{}*c{a}", self.tensor[a][a], phase(a)[2], phase(a)[1]);
            format!("{dk}*cos(p)*c{a} + {k}*({own}) - v*d{a} - {dv}*w")
        });
        let curvature = format!("{}*{k}*cos(p)*2*{}", self.radial_power, self.tensor[0][0]);
        // The gradient and the reaction in the source vanish on the exact solution.
        text += &format!(
            "[fields.u]\nsource = '3*cos(p) - {divergence} - {curvature} + (u_x - d0)/4 + u^2/4 - w^2/4'\n"
        );
        let entry = |a: usize, b: usize| match self.tensor[a][b] {
            0.0 => "0".to_owned(),
            entry => format!("'{entry}*({})'", self.factor[0].replace('U', "u")),
        };
        text += &format!(
            "diffusion = {}\nvelocity = {}\n",
            self.list(|a| self.list(|b| entry(a, b))),
            self.list(|_| "'v'".into())
        );
        text += "initial = 'w'\nexact = 'w'\n";

        for a in (0..self.dimension).filter(|_| !periodic) {
            for (end, sign) in
                [("min", -1), ("max", 1)].into_iter().skip(usize::from(a == 0 && self.radial_power > 0))
            {
                text += &format!(
                    "boundary.{}_{end} = {}\n",
                    AXES[a],
                    self.condition(|name| format!("({sign}*{name}{a})"))
                );
            }
        }
        if self.hole {
            // One formula serves all walls of the hole.
            let on = |a: usize| format!("({} == 0.5)", AXES[a]);
            let outward = |name: &str| format!("(-{})", self.sum(|a| format!("{}*{name}{a}", on(a))));
            text += &format!("boundary.hole = {}\n", self.condition(outward));
        }
        text
    }

    /// `outward("d")` is the normal derivative, and `outward("q")` the inflow.
    fn condition(&self, outward: impl Fn(&str) -> String) -> String {
        let (derivative, inflow) = (outward("d"), outward("q"));
        match self.wall {
            Wall::Value => "{ value = 'w' }".into(),
            Wall::Derivative => format!("{{ derivative = '{derivative}' }}"),
            Wall::Robin => format!("{{ robin = {{ a = 3, b = 2, g = '3*w + 2*{derivative}' }} }}"),
            Wall::MovingRobin => format!(
                "{{ robin = {{ a = '1 + 9*t', b = '2 + x', g = '(1 + 9*t)*w + (2 + x)*{derivative}' }} }}"
            ),
            Wall::Inflow => format!("{{ inflow = '{inflow}' }}"),
            Wall::Exchange => format!("{{ inflow = '{inflow} + 5*(w - u)' }}"),
            Wall::Radiation => format!("{{ inflow = '{inflow} + w^4 - u^4' }}"),
        }
    }

    fn solve(&self, intervals: usize, steps: usize) -> Solution {
        solve(self.text(intervals, steps), &[])
    }

    #[track_caller]
    fn check(&self, intervals: usize) {
        eprintln!("{}D with {:?}", self.dimension, self.wall);
        // Steps short enough to leave only the error in space, and then a grid coarse enough for cheap steps.
        let order = |errors: [f64; 2]| (errors[0] / errors[1]).log2();
        // Where two sides with a given inflow meet, a mixed term leaves an error of h^2 log h at the corner itself.
        let has_log_corners = self.tensor == FULL_TENSOR
            && matches!(self.wall, Wall::Inflow | Wall::Exchange | Wall::Radiation);
        let error = |solution: Solution| {
            solution.error("u").unwrap().unwrap().norm(if has_log_corners { Norm::L2 } else { Norm::Max })
        };
        let in_space = order(
            [intervals, 2 * intervals]
                .map(|n| error(self.solve(n, if self.flow == 0.0 { 8 * n } else { n * n }))),
        );
        let [coarse, middle, fine] = [200, 400, 800].map(|steps| self.solve(6, steps));
        let in_time = order([distance(&coarse, &middle, Norm::Max), distance(&middle, &fine, Norm::Max)]);
        assert!(in_space > 1.8 && in_time > 1.8, "orders {in_space} in space and {in_time} in time");
    }

    #[track_caller]
    fn check_all_walls(self, intervals: usize) {
        WALLS.into_iter().for_each(|wall| Self { wall, ..self }.check(intervals));
    }
}

#[test]
#[ignore = "second tier"]
fn boxes() {
    Case { dimension: 1, ..PLAIN }.check_all_walls(16);
    PLAIN.check_all_walls(16);
    Case { dimension: 3, ..PLAIN }.check_all_walls(8);
}

#[test]
fn stretched_axes() {
    Case { axis: ", tanh = 1.5", ..PLAIN }.check_all_walls(16);
}

#[test]
fn periodic_axes() {
    Case { axis: ", periodic = true", ..PLAIN }.check(16);
    Case { axis: ", periodic = true", tensor: FULL_TENSOR, dimension: 3, ..PLAIN }.check(10);
}

#[test]
fn cylinders_and_spheres() {
    Case { radial_power: 1, ..PLAIN }.check_all_walls(16);
    Case { radial_power: 2, dimension: 1, axis: ", tanh = 1", ..PLAIN }.check_all_walls(32);
    Case { radial_power: 1, hole: true, wall: Wall::Value, ..PLAIN }.check(16);
}

#[test]
fn holes() {
    Case { hole: true, ..PLAIN }.check_all_walls(16);
    Case { hole: true, dimension: 3, wall: Wall::Robin, ..PLAIN }.check(8);
}

#[test]
fn full_tensors() {
    Case { tensor: FULL_TENSOR, ..PLAIN }.check_all_walls(16);
    Case { tensor: FULL_TENSOR, dimension: 3, ..PLAIN }.check(8);
}

#[test]
fn diffusion_that_varies_in_space() {
    Case { factor: ["exp(x)", "exp(x)", "0"], ..PLAIN }.check_all_walls(16);
}

#[test]
fn diffusion_that_varies_in_time() {
    Case { factor: ["0.2 + 8*t*(1 + x)", "8*t", "0"], ..PLAIN }.check_all_walls(12);
}

#[test]
#[ignore = "second tier"]
fn diffusion_that_varies_with_the_solution() {
    Case { factor: ["U^2/4", "0", "U/2"], ..PLAIN }.check_all_walls(12);
}

#[test]
fn flows() {
    Case { flow: 1.0, ..PLAIN }.check_all_walls(16);
    Case { flow: -1.0, dimension: 1, axis: ", tanh = 1", ..PLAIN }.check_all_walls(32);
}

#[test]
#[ignore = "second tier"]
fn everything_at_once() {
    Case {
        hole: true,
        axis: ", tanh = 1",
        tensor: FULL_TENSOR,
        factor: ["U*(1 + t*x)/3", "U*t/3", "(1 + t*x)/3"],
        flow: 0.5,
        ..PLAIN
    }
    .check(16);
}

#[test]
fn moving_boundary_data_keep_order_2_in_time_on_a_fine_grid() {
    let text = r#"
        parameters = { wave = "exp(-x)*sin(2*t - x)", slope = "-wave - exp(-x)*cos(2*t - x)", outward = "(2*x - 1)*slope" }
        grid.x = { range = [0, 1], intervals = 10000 }
        fields.u = { diffusion = 1, initial = "wave", exact = "wave" }
        time = { end = 1, scheme = "predictor-corrector" }
    "#;
    for condition in ["value=wave", "derivative=outward", "robin={ a = 1, b = 2, g = 'wave + 2*outward' }"] {
        let error = |steps| {
            max_error(&solve_with(
                text,
                &[format!("fields.u.boundary.all.{condition}"), format!("time.step=1/{steps}")],
            ))
        };
        assert_order(&[40, 80, 160].map(error), 2.0, 0.15);
    }
}
