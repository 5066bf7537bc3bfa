"""Time to accuracy on Cahn-Hilliard and Poisson-Nernst-Planck, beside FiPy and py-pde.

    general.py ADVECTA [INTERVALS]

Each contender must bring its error in time below ACCURACY, against a much finer run of its own. FiPy's
fewest steps are found on a small grid, and a few of them are timed on the full one.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import fipy
import h5py
import numpy as np
import pde

from problems import Array

ROOT = Path(__file__).resolve().parents[2]
ACCURACY = 1e-3
TOLERANCES = [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6]
SPINODAL_END = 100.0
ELECTROLYTE_END = 0.05
TIMED_STEPS = 4

# From the cells along an axis, the steps of a whole run and those to take: a field, and the seconds.
Peer = Callable[[int, int, int], tuple[Array, float]]


def distance(state: Array, reference: Array) -> float:
    return float(np.abs(state - reference).max() / np.abs(reference).max())


def advecta(program: str, file: str, field: str, end: float, intervals: int) -> float:
    def run(tolerance: float) -> tuple[Array, float]:
        settings = [f"grid.{axis}.intervals={intervals}" for axis in "xy"]
        settings += [f"time.end={end}", f"time.tolerance={tolerance}"]
        command = [program, "run", str(ROOT / file), "--quiet", *(f"--set={each}" for each in settings)]
        with tempfile.TemporaryDirectory() as folder:
            output, clock = f"{folder}/result.h5", time.perf_counter()
            subprocess.run([*command, "--output", output], check=True, stdout=subprocess.DEVNULL)
            seconds = time.perf_counter() - clock
            with h5py.File(output) as result:
                return result[field][-1], seconds

    reference, _ = run(TOLERANCES[-1] / 10)
    for tolerance in TOLERANCES:
        state, seconds = run(tolerance)
        if (error := distance(state, reference)) <= ACCURACY:
            seconds = sorted([seconds, run(tolerance)[1], run(tolerance)[1]])[1]
            print(f"| {file} | advecta | tolerance {tolerance:g}, error {error:.1e} | {seconds:.1f} | |")
            return seconds
    raise RuntimeError("no tolerance reaches the accuracy")


def mixture(x: Array, y: Array) -> Array:
    ripples = np.cos(0.105 * x) * np.cos(0.11 * y) + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (ripples + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y))


def march(equation: fipy.terms.term.Term, fields: list[fipy.CellVariable], step: float, steps: int) -> float:
    solver, clock = fipy.LinearLUSolver(tolerance=1e-12), time.perf_counter()
    for _ in range(steps):
        for field in fields:
            field.updateOld()
        equation.solve(dt=step, solver=solver)
    return time.perf_counter() - clock


def fipy_spinodal(cells: int, steps: int, taken: int) -> tuple[Array, float]:
    """Coupled, with one linearised step of backward Euler."""
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=200 / cells, dy=200 / cells)
    c = fipy.CellVariable(mesh, value=mixture(*mesh.cellCenters.value), hasOld=True)
    mu = fipy.CellVariable(mesh, hasOld=True)
    slope = 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)
    curvature = 60 * (c - 0.5) ** 2 - 0.8
    transport = fipy.TransientTerm(var=c) == fipy.DiffusionTerm(5.0, var=mu)
    linearised = fipy.ImplicitSourceTerm(curvature, var=c) - curvature * c + slope
    potential = fipy.ImplicitSourceTerm(1.0, var=mu) == linearised - fipy.DiffusionTerm(2.0, var=c)
    seconds = march(transport & potential, [c, mu], SPINODAL_END / steps, taken)
    return c.value, seconds


def fipy_electrolyte(cells: int, steps: int, taken: int) -> tuple[Array, float]:
    """Coupled, with backward Euler and the densities in the drift lagged."""
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells)
    p, n, phi = (fipy.CellVariable(mesh, value=value, hasOld=True) for value in (1.0, 1.0, 0.0))
    phi.constrain(-1 - 0.5 * np.cos(np.pi * mesh.faceCenters.value[1]), mesh.facesLeft)
    phi.constrain(1.0, mesh.facesRight)
    cations, anions = (
        fipy.TransientTerm(var=ion)
        == fipy.DiffusionTerm(1.0, var=ion)
        + fipy.DiffusionTerm(charge * ion.faceValue * mesh.interiorFaces, var=phi)
        for ion, charge in ((p, 1.0), (n, -1.0))
    )
    charge = fipy.ImplicitSourceTerm(1.0, var=p) - fipy.ImplicitSourceTerm(1.0, var=n)
    field = fipy.DiffusionTerm(0.01, var=phi) + charge == 0
    seconds = march(cations & anions & field, [p, n, phi], ELECTROLYTE_END / steps, taken)
    return p.value, seconds


def first_order_steps(peer: Peer, cells: int, steps: int) -> int:
    """The difference to a run of half the steps is about the error of a first-order method."""
    error = distance(peer(cells, steps // 2, steps // 2)[0], peer(cells, steps, steps)[0])
    return math.ceil(steps * error / ACCURACY)


def py_pde_spinodal(cells: int) -> tuple[int, float]:
    """Compiled, with the cheaper of explicit Euler and Adams-Bashforth that reaches the accuracy.

    The second is stable up to half the step of the first. There it is the reference.
    """
    grid = pde.CartesianGrid([(0, 200), (0, 200)], cells)
    rate = "5*laplace(10*(c - 0.3)*(0.7 - c)*(1 - 2*c) - 2*laplace(c))"
    shortest = 8 * (cells / 200) ** 2
    stable_steps = math.ceil(SPINODAL_END * 5 * shortest * (2 * shortest + 1.7) / 2)

    def run(method: type[pde.solvers.EulerSolver], steps: int) -> tuple[Array, float]:
        state = pde.ScalarField(grid, mixture(*np.moveaxis(grid.cell_coords, -1, 0)))
        step = SPINODAL_END / steps
        solver = method(pde.PDE({"c": rate}, bc={"derivative": 0}), backend="numba")
        stepper = solver.make_stepper(state, step)
        compiled_at = stepper(state, 0.0, 10 * step)
        clock = time.perf_counter()
        stepper(state, compiled_at, SPINODAL_END)
        return state.data, time.perf_counter() - clock

    reference, second_order = run(pde.solvers.AdamsBashforthSolver, 2 * stable_steps)
    state, first_order = run(pde.solvers.EulerSolver, stable_steps)
    error = distance(state, reference)
    print(f"py-pde: Euler is off by {error:.1e} after {first_order:.0f} s", file=sys.stderr)
    refinement = max(1.0, error / ACCURACY)
    choices = [
        (math.ceil(refinement * stable_steps), refinement * first_order),
        (2 * stable_steps, second_order),
    ]
    return min(choices, key=lambda choice: choice[1])


def main() -> None:
    program, cells = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 256
    print("| Problem | Solver | Setting | Seconds | Ratio |\n|---|---|---|---|---|")
    for file, field, end, peer, pilot in [
        ("data/equations/spinodal.toml", "c", SPINODAL_END, fipy_spinodal, (64, 400)),
        ("benches/problems/electrolyte.toml", "p", ELECTROLYTE_END, fipy_electrolyte, (32, 100)),
    ]:
        own = advecta(program, file, field, end, cells)
        steps = first_order_steps(peer, *pilot)
        rows = [("FiPy", steps, peer(cells, steps, TIMED_STEPS)[1] * steps / TIMED_STEPS)]
        if field == "c":
            rows.append(("py-pde", *py_pde_spinodal(cells)))
        for name, steps, seconds in rows:
            print(f"| {file} | {name} | {steps} steps | {seconds:.0f} | {seconds / own:.1f} |", flush=True)


if __name__ == "__main__":
    main()
