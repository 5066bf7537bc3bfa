"""Dedalus on one core, with RK443. The first step builds its matrices, and is not timed."""

import logging
import time

import dedalus.public as dedalus

from problems import Run
from spectral import RINGS, ring_samples, ring_start

EQUATIONS = {
    "gray-scott": {
        "u": "dt(u) + 0.04*u - 2e-5*lap(u) = 0.04 - u*v**2",
        "v": "dt(v) + 0.1*v - 1e-5*lap(v) = u*v**2",
    },
    "spinodal": {"c": "dt(c) + lap(lap(c) - 0.5*c) = lap(c*(c*c - 1.5))"},
}

logging.disable(logging.INFO)


def solve(name: str, nodes: int, steps: int) -> Run:
    (side, end), plane = RINGS[name], dedalus.CartesianCoordinates("y", "x")
    layout = dedalus.Distributor(plane, dtype=float)
    bases = [dedalus.RealFourier(axis, size=nodes, bounds=(0, side)) for axis in plane.coords]
    fields = {field: layout.Field(name=field, bases=bases) for field in EQUATIONS[name]}
    problem = dedalus.IVP(list(fields.values()), namespace=fields)
    for (field, equation), start in zip(EQUATIONS[name].items(), ring_start(name, nodes), strict=True):
        problem.add_equation(equation)
        fields[field]["g"] = start
    solver, clock = problem.build_solver(dedalus.RK443), 0.0
    for step in range(steps):
        solver.step(end / steps)
        clock = clock if step else time.perf_counter()
    last = [*fields.values()][-1]["g"]
    return Run(ring_samples(last), time.perf_counter() - clock, f"{nodes}^2, {steps} steps of RK443")
