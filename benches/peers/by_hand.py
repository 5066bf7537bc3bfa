"""What an expert writes with SciPy: SBDF4, with fast transforms where they apply and SuperLU elsewhere.

Where there is an exact solution, the scheme's three extra starting values are taken from it for free.
"""

import os
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg

import problems
from problems import Array

WORKERS = len(os.sched_getaffinity(0))

# (1 - SHIFT dt D) u[n+1] is the sum over j of STATES[j] u[n-j] + dt SOURCES[j] g[n-j].
SHIFT = 12 / 25
STATES = np.array([48, -36, 16, -3]) / 25
SOURCES = SHIFT * np.array([4, -6, 4, -1])


def sbdf4(
    starts: list[Array],
    source: Callable[[Array], Array],
    solve: Callable[[int, Array], Array],
    dt: float,
    steps: range,
) -> Array:
    """Goes on from four states. `solve(n, rhs)` gives state n, and `source` may cover only its unknowns."""
    # States and sources lie in one ring, so that a right-hand side is a single BLAS call.
    first = source(starts[0])
    inner = tuple(
        slice(1, -1) if full != part else slice(None)
        for full, part in zip(starts[0].shape, first.shape, strict=True)
    )
    ring = np.stack([state[inner] for state in starts] + [source(state) for state in starts])
    state = starts[-1]
    for count, n in enumerate(steps):
        weights = np.concatenate([np.roll(STATES[::-1], count), dt * np.roll(SOURCES[::-1], count)])
        state = solve(n, np.tensordot(weights, ring, 1))
        ring[count % 4], ring[4 + count % 4] = state[inner], source(state)
    return state


def on_dirichlet_box(
    exact: Callable[..., Array],
    source: Callable[[Array], Array],
    shape: tuple[int, int],
    end: float,
    steps: int,
) -> Array:
    (n, dimension), dt = shape, end / steps
    axes, inner = problems.unit_axes(n, dimension), (slice(1, -1),) * dimension
    eigenvalues = sum(
        4 * n * n * np.sin(np.pi * x.ravel()[1:-1].reshape([min(size, n - 1) for size in x.shape]) / 2) ** 2
        for x in axes
    )
    inverse, state = 1 / (1 + SHIFT * dt * eigenvalues), np.empty((n + 1,) * dimension)

    def solve(step: int, rhs: Array) -> Array:
        for axis in range(dimension):
            for side in (0, -1):
                face = (slice(None),) * axis + (side,)
                state[face] = exact(step * dt, *(x[face] for x in axes))
                rhs[face] += SHIFT * dt * n * n * state[face][inner[1:]]
        modes = scipy.fft.dstn(rhs, 1, workers=WORKERS, overwrite_x=True)
        modes *= inverse
        state[inner] = scipy.fft.idstn(modes, 1, workers=WORKERS, overwrite_x=True)
        return state

    return sbdf4([exact(step * dt, *axes) for step in range(4)], source, solve, dt, range(4, steps + 1))


def kpz2d(n: int, steps: int) -> Array:
    def source(u: Array) -> Array:
        along_x, along_y = u[1:-1, 2:] - u[1:-1, :-2], u[2:, 1:-1] - u[:-2, 1:-1]
        return (along_x * along_x + along_y * along_y) * (n * n / 4)

    return on_dirichlet_box(problems.kpz_solution, source, (n, 2), 0.5, steps)[None]


def fisher3d(n: int, steps: int) -> Array:
    def source(u: Array) -> Array:
        inner = u[1:-1, 1:-1, 1:-1]
        return 150 * inner * (1 - inner)

    return on_dirichlet_box(problems.fisher_solution, source, (n, 3), 0.05, steps)[None]


def patchy2d(n: int, steps: int) -> Array:
    (x, y), dt = problems.unit_axes(n, 2), 1 / steps
    widths = np.where((x == 0) | (x == 1), 0.5, 1.0) / n
    difference, identity = scipy.sparse.diags([-1.0, 1.0], [0, 1], (n, n + 1)), scipy.sparse.identity(n + 1)
    edges = [
        (
            scipy.sparse.kron(identity, difference),
            problems.patchy_diffusion(x[:, 1:] - 0.5 / n, y) * widths.T,
        ),
        (scipy.sparse.kron(difference, identity), problems.patchy_diffusion(x, y[1:] - 0.5 / n) * widths),
    ]
    stiffness = sum(across.T @ scipy.sparse.diags(n * weights.ravel()) @ across for across, weights in edges)
    masses, held = (widths * widths.T).ravel(), np.arange((n + 1) ** 2) % (n + 1) == 0
    rows = (scipy.sparse.diags(masses) + SHIFT * dt * stiffness).tocsr()[~held]
    lift = rows[:, held]
    factor = scipy.sparse.linalg.splu(
        rows[:, ~held].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )

    def solve(step: int, rhs: Array) -> Array:
        rhs[held] = problems.patchy_boundary(step * dt, y.ravel())
        rhs[~held] = factor.solve((masses * rhs)[~held] - lift @ rhs[held])
        return rhs

    # The data start as t^4, so the solution continues smoothly as zero before the start.
    return sbdf4(
        [np.zeros_like(masses)] * 4, lambda u: 10 * u * (1 - u), solve, dt, range(1, steps + 1)
    ).reshape(1, n + 1, n + 1)


def gray_scott(n: int, steps: int) -> Array:
    dt, along = 2000 / steps, 4 * (n / 2.5) ** 2 * np.sin(np.pi * np.arange(n) / n) ** 2
    rates = np.array([2e-5, 1e-5])[:, None, None] * (along[:, None] + along[: n // 2 + 1])
    inverse = 1 / (1 + SHIFT * dt * rates)

    def filtered(state: Array, factors: Array) -> Array:
        return scipy.fft.irfft2(scipy.fft.rfft2(state, workers=WORKERS) * factors, (n, n), workers=WORKERS)

    # Strang splitting with short steps gives the starting values.
    starts, short = [problems.gray_scott_initial(n)], dt / 16
    half_flow = np.exp(-short / 2 * rates)
    for _ in range(3):
        state = starts[-1]
        for _ in range(16):
            state = filtered(state, half_flow)
            state += short * problems.gray_scott_source(state + short / 2 * problems.gray_scott_source(state))
            state = filtered(state, half_flow)
        starts.append(state)
    return sbdf4(
        starts, problems.gray_scott_source, lambda _, rhs: filtered(rhs, inverse), dt, range(4, steps + 1)
    )
