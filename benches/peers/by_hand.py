"""What an expert writes with SciPy: semi-implicit BDF, solved by fast transforms, SuperLU or CG.

Where there is an exact solution, the scheme's extra starting values are taken from it for free.
"""

import itertools
import math
import time
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg

import problems
from problems import CORES, Array, Problem, Run

# The orders that reach each accuracy soonest.
ORDERS = {"kpz2d": 6, "fisher3d": 6, "patchy2d": 5, "patchy3d": 5, "gray-scott": 6}
# An iterative solve extrapolates its guess from this many states, and cuts the residual by this factor.
GUESS_POINTS, REDUCTION = 5, 0.03


def extrapolation(points: int) -> Array:
    """The weights of u[n], u[n-1] and so on in the estimate of u[n+1]."""
    return np.array([(-1.0) ** j * math.comb(points, j + 1) for j in range(points)])


def implicit_weight(order: int) -> float:
    """A step solves (1 - weight dt D) u = rhs, where D is the diffusion."""
    return 1 / sum(1 / j for j in range(1, order + 1))


def sbdf(
    starts: list[Array],
    source: Callable[[int, Array], Array],
    solve: Callable[[int, Array], Array],
    dt: float,
    steps: range,
) -> Array:
    """Goes on from as many states as its order. `solve(n, rhs)` gives state n. `source` may omit walls."""
    order = len(starts)
    of_sources = implicit_weight(order) * extrapolation(order)
    of_states = of_sources / np.arange(1, order + 1)
    # States and sources lie in one ring, so that a right-hand side is a single BLAS call.
    sources = [source(n, state) for n, state in enumerate(starts, steps.start - order)]
    inner = tuple(
        slice(1, -1) if full != part else slice(None)
        for full, part in zip(starts[0].shape, sources[0].shape, strict=True)
    )
    ring = np.stack([state[inner] for state in starts] + sources)
    state = starts[-1]
    for count, n in enumerate(steps):
        weights = np.concatenate([np.roll(of_states[::-1], count), dt * np.roll(of_sources[::-1], count)])
        state = solve(n, np.tensordot(weights, ring, 1))
        ring[count % order], ring[order + count % order] = state[inner], source(n, state)
    return state


def on_dirichlet_box(
    exact: Callable[..., Array],
    source: Callable[[int, Array], Array],
    shape: tuple[int, int],
    end: float,
    steps: int,
    order: int,
) -> Array:
    (n, dimension), dt = shape, end / steps
    shift = implicit_weight(order) * dt
    axes, inner = problems.unit_axes(n, dimension), (slice(1, -1),) * dimension
    eigenvalues = sum(
        4 * n * n * np.sin(np.pi * x.ravel()[1:-1].reshape([min(size, n - 1) for size in x.shape]) / 2) ** 2
        for x in axes
    )
    inverse, state = 1 / (1 + shift * eigenvalues), np.empty((n + 1,) * dimension)

    def solve(step: int, rhs: Array) -> Array:
        for axis in range(dimension):
            for side in (0, -1):
                face = (slice(None),) * axis + (side,)
                state[face] = exact(step * dt, *(x[face] for x in axes))
                rhs[face] += shift * n * n * state[face][inner[1:]]
        modes = scipy.fft.dstn(rhs, 1, workers=CORES, overwrite_x=True)
        modes *= inverse
        state[inner] = scipy.fft.idstn(modes, 1, workers=CORES, overwrite_x=True)
        return state

    return sbdf(
        [exact(step * dt, *axes) for step in range(order)], source, solve, dt, range(order, steps + 1)
    )


def kpz2d(n: int, steps: int, order: int) -> Array:
    def source(_: int, u: Array) -> Array:
        along_x, along_y = u[1:-1, 2:] - u[1:-1, :-2], u[2:, 1:-1] - u[:-2, 1:-1]
        return (along_x * along_x + along_y * along_y) * (n * n / 4)

    return on_dirichlet_box(problems.kpz_solution, source, (n, 2), 0.5, steps, order)[None]


def fisher3d(n: int, steps: int, order: int) -> Array:
    def source(_: int, u: Array) -> Array:
        inner = u[1:-1, 1:-1, 1:-1]
        return 150 * inner * (1 - inner)

    return on_dirichlet_box(problems.fisher_solution, source, (n, 3), 0.05, steps, order)[None]


def axis_modes(n: int, held_start: bool) -> tuple[Array, Array]:
    """The eigenvalues and unit-mass eigenvectors of the second difference, with a closed wall at the end."""
    nodes = np.linspace(0, 1, n + 1)[int(held_start) :]
    waves = np.pi * (np.arange(len(nodes)) + held_start / 2)
    vectors = (np.sin if held_start else np.cos)(np.outer(nodes, waves))
    return (2 * n * np.sin(waves / (2 * n))) ** 2, vectors / np.sqrt(
        problems.cell_widths(nodes, n) @ vectors**2
    )


def transform_cg(matrix: scipy.sparse.dia_matrix, diffusion: Array, shift: float) -> Callable[[Array], Array]:
    """Conjugate gradients, preconditioned by constant diffusion between two scalings by diffusion^(-1/2)."""
    n, dimension = diffusion.shape[-1], diffusion.ndim
    values, vectors = zip(*(axis_modes(n, axis == dimension - 1) for axis in range(dimension)), strict=True)
    # A solve only corrects a good guess, so single precision is enough for it.
    inverse = np.asarray(1 / (1 + shift * sum(np.ix_(*values))), np.float32).ravel()
    scale, bases = (diffusion**-0.5).astype(np.float32).ravel(), [v.astype(np.float32) for v in vectors]

    def precondition(residual: Array) -> Array:
        # At these sizes BLAS beats the FFT. Each product moves the first axis to the end.
        work = residual * scale
        for basis in bases:
            work = work.reshape(len(basis), -1).T @ basis
        work = work.ravel() * inverse
        for basis in bases:
            work = work.reshape(len(basis), -1).T @ basis.T
        return work.ravel() * scale

    single = matrix.astype(np.float32)
    preconditioner = scipy.sparse.linalg.LinearOperator(matrix.shape, precondition, dtype=np.float32)
    latest = np.zeros((GUESS_POINTS, matrix.shape[0]))
    count = itertools.count()

    def solve(rhs: Array) -> Array:
        oldest = next(count) % GUESS_POINTS
        guess = np.roll(extrapolation(GUESS_POINTS)[::-1], oldest) @ latest
        residual = rhs - matrix @ guess
        size = np.linalg.norm(residual)
        correction, _ = scipy.sparse.linalg.cg(
            single, (residual / size).astype(np.float32), rtol=REDUCTION, M=preconditioner
        )
        latest[oldest] = guess + size * correction
        return latest[oldest]

    return solve


def patchy(n: int, dimension: int, steps: int, order: int) -> Array:
    axes, shift = problems.unit_axes(n, dimension), implicit_weight(order) / steps
    volumes, conductances = problems.patchy_volumes(axes, n)
    # The nodes at x = 0 are held, so they are not unknowns.
    masses, inflow = volumes[..., 1:], shift * conductances[0][..., 0]
    diagonal = masses.copy()
    diagonal[..., 0] += inflow
    diagonal, bands, offsets = diagonal.ravel(), [], []
    for axis, conductance in enumerate(conductances):
        stride = math.prod(masses.shape[dimension - axis :])
        band = shift * conductance[..., 1:].ravel()[:-stride]
        diagonal[:-stride] += band
        diagonal[stride:] += band
        bands += [-band, -band]
        offsets += [stride, -stride]
    matrix = scipy.sparse.diags([diagonal, *bands], [0, *offsets])
    if dimension == 2:
        invert = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        ).solve
    else:
        invert = transform_cg(matrix, problems.patchy_diffusion(*axes)[..., 1:], shift)
    profile = problems.patchy_profile(*axes[1:])[..., 0]

    def solve(step: int, rhs: Array) -> Array:
        rhs *= masses
        rhs[..., 0] += inflow * profile * problems.patchy_pulse(step / steps)
        return invert(rhs.ravel()).reshape(masses.shape)

    # The data start as t^4, so the solution continues smoothly as zero before the start.
    last = sbdf(
        [np.zeros(masses.shape)] * order, lambda _, u: 10 * u * (1 - u), solve, 1 / steps, range(1, steps + 1)
    )
    return np.concatenate([profile[..., None] * problems.patchy_pulse(1), last], axis=-1)[None]


def gray_scott(n: int, steps: int, order: int) -> Array:
    dt, along = 2000 / steps, 4 * (n / problems.GRAY_SCOTT_SIDE) ** 2 * np.sin(np.pi * np.arange(n) / n) ** 2
    rates = np.array(problems.GRAY_SCOTT_DIFFUSION)[:, None, None] * (along[:, None] + along[: n // 2 + 1])
    inverse = 1 / (1 + implicit_weight(order) * dt * rates)

    def source(_: int, state: Array) -> Array:
        return np.stack(problems.gray_scott_source(*state))

    def filtered(state: Array, factors: Array) -> Array:
        return scipy.fft.irfft2(scipy.fft.rfft2(state, workers=CORES) * factors, (n, n), workers=CORES)

    # Strang splitting with short steps gives the starting values.
    starts, short = [problems.gray_scott_initial(n)], dt / 16
    half_flow = np.exp(-short / 2 * rates)
    for _ in range(order - 1):
        state = starts[-1]
        for _ in range(16):
            state = filtered(state, half_flow)
            state += short * source(0, state + short / 2 * source(0, state))
            state = filtered(state, half_flow)
        starts.append(state)
    return sbdf(starts, source, lambda _, rhs: filtered(rhs, inverse), dt, range(order, steps + 1))


def solve(problem: Problem, n: int, steps: int, taken: int) -> Run:
    if taken != steps:
        raise ValueError("these solvers run only to the end")
    order = ORDERS[problem.name]
    solver, run = {
        "kpz2d": ("sine transforms", lambda: kpz2d(n, steps, order)),
        "fisher3d": ("sine transforms", lambda: fisher3d(n, steps, order)),
        "patchy2d": ("SuperLU", lambda: patchy(n, 2, steps, order)),
        "patchy3d": ("CG preconditioned by transforms", lambda: patchy(n, 3, steps, order)),
        "gray-scott": ("FFT", lambda: gray_scott(n, steps, order)),
    }[problem.name]
    clock = time.perf_counter()
    state = run()
    return Run(state, time.perf_counter() - clock, f"SBDF{order}, {solver}, {steps} steps")
