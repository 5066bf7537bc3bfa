//! A Fisher-KPP front crosses a cube, `u_t = laplace(u) + 150 u (1 - u)`, and is compared with the exact wave.

use advecta::prelude::*;

fn front(t: f64, [x, y, z]: [f64; 3]) -> f64 {
    (1.0 + (5.0 * (x + 2.0 * y + 2.0 * z) / 3.0 - 125.0 * t - 2.0).exp()).powi(-2)
}

fn main() -> Result<()> {
    let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0, 0.0..=1.0], [24, 24, 24])?;
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|x| front(0.0, x))
        .boundary(Side::All, Boundary::value(front))
        .exact(front);
    let problem = Problem::new(grid, [u], |p| [150.0 * p.u[0] * (1.0 - p.u[0])])?;

    let solution = Simulation::new(problem).run_until(0.05)?;
    if let Some(error) = solution.error("u")? {
        println!("largest error = {:.2e}", error.norm(Norm::Max));
    }
    Ok(())
}
