"""py-pde: its explicit solvers on a right-hand side compiled by Numba, which it threads on large grids."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde

import problems
from problems import Array, Problem, Run

pde.config["backend.numba.multithreading"] = "always"
BACKEND = pde.backends.get_backend("numba")
Rate = Callable[[Array, float], Array]


class Equation(pde.PDEBase):
    def __init__(self, rate: Rate, state: Any) -> None:
        super().__init__()
        self.rate, self.change = rate, state.copy()

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        self.change.data = self.rate(state.data, float(t))
        return self.change

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        return self.rate


def with_moving_boundary(problem: Problem, n: int) -> tuple[Any, Rate]:
    """Sets the ghost cells as py-pde's Dirichlet condition does, but from tables and only once."""
    dimension, is_kpz = problem.dimension, problem.name == "kpz2d"
    grid, padded_shape = pde.CartesianGrid([(0, 1)] * dimension, n), (n + 2,) * dimension
    cells = np.indices(padded_shape).reshape(dimension, -1)
    ghosts = np.flatnonzero(((cells == 0) | (cells == n + 1)).sum(axis=0) == 1)
    mirrors = np.ravel_multi_index(tuple(cells[:, ghosts].clip(1, n)), padded_shape)
    on_faces = ((cells[::-1, ghosts] - 0.5) / n).clip(0, 1)
    in_space = np.array((problems.kpz_in_space if is_kpz else problems.fisher_in_space)(*on_faces))
    in_time: Any = numba.njit(problems.kpz_in_time if is_kpz else problems.fisher_in_time)
    laplace = BACKEND.make_operator_no_bc(grid, "laplace")
    slope_squared = BACKEND.make_operator_no_bc(grid, "gradient_squared")
    row_starts = np.flatnonzero(((cells > 0) & (cells <= n)).all(axis=0))[::n].copy()

    def rate(u: Array, t: float) -> Array:
        padded, factors = np.empty(padded_shape), in_time(t)
        flat, values = padded.ravel(), u.ravel()
        for row in numba.prange(len(row_starts)):
            target, source = flat[row_starts[row] :], values[row * n :]
            for k in range(n):
                target[k] = source[k]
        for k in range(len(ghosts)):
            total = 0.0
            for term in range(len(factors)):
                total += factors[term] * in_space[term, k]
            flat[ghosts[k]] = 2 * (np.log(3 + total) if is_kpz else 1 / (1 + total) ** 2) - flat[mirrors[k]]
        change = laplace(padded)
        changes, slopes = change.ravel(), slope_squared(padded).ravel() if is_kpz else values
        for cell in numba.prange(len(values)):
            changes[cell] += slopes[cell] if is_kpz else 150 * values[cell] * (1 - values[cell])
        return change

    exact: Callable[..., Array] = problems.kpz_solution if is_kpz else problems.fisher_solution
    return pde.ScalarField(grid, exact(0, *problems.cell_centres(n, dimension))), rate


def gray_scott(n: int) -> tuple[Any, Rate]:
    # Half a cell of shift puts the centres on advecta's nodes.
    side, (of_u, of_v) = problems.GRAY_SCOTT_SIDE, problems.GRAY_SCOTT_DIFFUSION
    grid = pde.CartesianGrid([(-side / n / 2, side - side / n / 2)] * 2, n, periodic=True)
    laplace = grid.make_operator("laplace", "periodic", backend="numba")

    def rate(state: Array, t: float) -> Array:
        change = np.empty_like(state)
        laplace(state[0], change[0])
        laplace(state[1], change[1])
        for i in numba.prange(n):
            for j in range(n):
                u, v = state[0, i, j], state[1, i, j]
                change[0, i, j] = of_u * change[0, i, j] - u * v * v + 0.04 * (1 - u)
                change[1, i, j] = of_v * change[1, i, j] + u * v * v - 0.1 * v
        return change

    return pde.FieldCollection([pde.ScalarField(grid, u) for u in problems.gray_scott_initial(n)]), rate


def is_large(problem: Problem, n: int) -> bool:
    return n**problem.dimension >= pde.config["backend.numba.multithreading_threshold"]


@functools.cache
def stated(problem: Problem, n: int) -> tuple[Any, Equation]:
    initial, rate = gray_scott(n) if problem.name == "gray-scott" else with_moving_boundary(problem, n)
    return initial, Equation(BACKEND.compile_function(rate, parallel=is_large(problem, n)), initial)


def solve(problem: Problem, n: int, steps: int, taken: int) -> Run:
    initial, equation = stated(problem, n)
    state, dt = initial.copy(), problem.end / steps
    name, solver = ("Euler", pde.EulerSolver) if problem.name == "kpz2d" else ("RK4", pde.RungeKuttaSolver)
    # Each step size is compiled anew, which for RK4 takes far longer than a whole run on a small grid.
    backend = "numba" if name == "Euler" or is_large(problem, n) else "numpy"
    stepper = solver(equation, backend=backend).make_stepper(state, dt)
    stepper(initial.copy(), 0, dt)  # Finishes the compilation.
    clock = time.perf_counter()
    stepper(state, 0, taken * dt)
    seconds = (time.perf_counter() - clock) * steps / taken
    return Run(state.data.reshape(-1, *state.grid.shape), seconds, f"{name}, {steps} steps")
