"""FiPy. Its own time stepping is of low order, so each equation here states a step of semi-implicit BDF."""

import time
from typing import Any

import fipy
import numpy as np
import scipy.sparse.linalg
from fipy.solvers.scipy import LinearLUSolver

import problems
from by_hand import ORDERS, implicit_weight, sbdf
from problems import Array, Problem, Run


class FactorOnce(LinearLUSolver):
    """FiPy would factor the same matrix at every step."""

    factor: Any = None

    def _solve_(self, matrix: Any, guess: Array, rhs: Array) -> Array:
        if self.factor is None:
            self.factor = scipy.sparse.linalg.splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            )
        return self.factor.solve(rhs)


def solve(problem: Problem, n: int, steps: int, taken: int) -> Run:
    ticks, dt, is_kpz = [time.perf_counter()], problem.end / steps, problem.name == "kpz2d"
    order = ORDERS[problem.name]
    mesh = fipy.Grid2D(dx=1 / n, dy=1 / n, nx=n, ny=n)
    u, known = fipy.CellVariable(mesh, value=0.0), fipy.CellVariable(mesh, value=0.0)
    data, held = fipy.FaceVariable(mesh, value=0.0), mesh.exteriorFaces if is_kpz else mesh.facesLeft
    u.constrain(data, held)
    faces, on_boundary = mesh.faceCenters.value, held.value
    x, y = faces[:, on_boundary]
    diffusion = fipy.FaceVariable(
        mesh, value=implicit_weight(order) * dt * (1.0 if is_kpz else problems.patchy_diffusion(*faces))
    )
    equation, solver = fipy.ImplicitSourceTerm(1.0) - fipy.DiffusionTerm(diffusion) == known, FactorOnce()

    def hold(t: float) -> None:
        values = np.zeros(len(on_boundary))
        values[on_boundary] = (
            problems.kpz_solution(t, x, y)
            if is_kpz
            else problems.patchy_pulse(t) * problems.patchy_profile(y)
        )
        data.setValue(values)

    def source(step: int, state: Array) -> Array:
        if not is_kpz:
            return 10 * state * (1 - state)
        hold(step * dt)
        u.setValue(state)
        return (u.grad.value**2).sum(axis=0)

    def advance(step: int, rhs: Array) -> Array:
        hold(step * dt)
        known.setValue(rhs)
        equation.solve(u, solver)
        ticks.append(time.perf_counter())
        return u.value

    # The starting values are those that SciPy by hand gets.
    if is_kpz:
        centres = mesh.cellCenters.value
        first, starts = order, [problems.kpz_solution(step * dt, *centres) for step in range(order)]
    else:
        first, starts = 1, [np.zeros(n * n)] * order
    last = sbdf(starts, source, advance, dt, range(first, taken + 1))
    # The first step holds the set-up.
    seconds = ticks[1] - ticks[0] + float(np.diff(ticks[1:]).mean()) * (steps - first)
    return Run(last.reshape(1, n, n), seconds, f"SBDF{order}, SuperLU, {steps} steps")
