"""Spectral methods by hand in NumPy. Each gives its last field on SAMPLES even points an axis."""

import functools
import math
import time
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

import problems
from problems import Array, Run

SAMPLES = 32
ORDER = 6


def front_solution(t: float, x: Array, y: Array, z: Array) -> Array:
    return 1 / (1 + np.exp(10 * (x + 2 * y + 2 * z) - 450 * t - 12))


# The dimension, the end, the solution, and the source of the field and its slope along a given axis.
BOXES: dict[
    str, tuple[int, float, Callable[..., Array], Callable[[Array, Callable[[int], Array]], Array]]
] = {
    "front3d": (3, 0.04, front_solution, lambda u, _: 1800 * u * (1 - u) * (u - 0.25)),
    "kpz2d": (2, 0.5, problems.kpz_solution, lambda _, slope: slope(0) ** 2 + slope(1) ** 2),
    "fisher3d": (3, 0.05, problems.fisher_solution, lambda u, _: 150 * u * (1 - u)),
}
# The side and the end.
RINGS = {"gray-scott": (problems.GRAY_SCOTT_SIDE, 1000.0), "spinodal": (32 * math.pi, 50.0)}


def on_axis(matrix: Array, values: Array, axis: int) -> Array:
    if axis == values.ndim - 1:
        return values @ matrix.T
    shape = values.shape
    product = matrix @ values.reshape(math.prod(shape[:axis]), shape[axis], -1)
    return product.reshape(*shape[:axis], -1, *shape[axis + 1 :])


def on_all_axes(matrix: Array, values: Array) -> Array:
    return functools.reduce(lambda result, axis: on_axis(matrix, result, axis), range(values.ndim), values)


def in_a_box(name: str, degree: int, steps: int) -> Run:
    """Chebyshev collocation, diagonalised axis by axis, with SBDF from exact first states."""
    dimension, end, exact, source = BOXES[name]
    clock, step = time.perf_counter(), end / steps
    points = chebyshev.chebpts2(degree + 1)
    to_modes = np.linalg.inv(chebyshev.chebvander(points, degree))
    slope: Array = 2 * np.array(chebyshev.chebval(points, chebyshev.chebder(to_modes)), float).T
    curvature = slope @ slope
    rates, from_modes = (part.real for part in np.linalg.eig(curvature[1:-1, 1:-1]))
    into_modes, from_walls = np.linalg.inv(from_modes), step * curvature[1:-1, ::degree]
    lead = sum(1 / lag for lag in range(1, ORDER + 1))
    gains = 1 / (lead - step * functools.reduce(np.add.outer, [rates] * dimension))
    extrapolation = [(-1) ** (lag + 1) * math.comb(ORDER, lag) for lag in range(1, ORDER + 1)]
    weights = np.array([[factor / lag, factor * step] for lag, factor in enumerate(extrapolation, 1)])

    coordinates = np.array(np.meshgrid(*[(points + 1) / 2] * dimension, indexing="ij")[::-1])
    inside = (slice(1, -1),) * dimension
    is_wall = np.pad(np.zeros(gains.shape, bool), 1, constant_values=True)
    walls, past = coordinates[:, is_wall], np.empty((ORDER, 2, *gains.shape))

    def remember(number: int, u: Array) -> None:
        past[number % ORDER, 0] = u[inside]
        past[number % ORDER, 1] = source(u, lambda axis: on_axis(slope, u, axis))[inside]

    for number in range(ORDER):
        u = exact(number * step, *coordinates)
        remember(number, u)
    for number in range(ORDER, steps + 1):
        u[is_wall] = exact(number * step, *walls)
        known = np.tensordot(np.roll(weights[::-1], number, axis=0), past, 2)
        for axis in range(dimension):
            both_walls = (*inside[:axis], slice(None, None, degree), *inside[axis + 1 :])
            known += on_axis(from_walls, u[both_walls], axis)
        u[inside] = on_all_axes(from_modes, gains * on_all_axes(into_modes, known))
        remember(number, u)
    seconds, sampling = time.perf_counter() - clock, chebyshev.chebvander(np.linspace(-1, 1, SAMPLES), degree)
    return Run(on_all_axes(sampling @ to_modes, u), seconds, f"degree {degree}, {steps} steps of SBDF{ORDER}")


def ring_start(name: str, nodes: int) -> Array:
    x = np.linspace(0, RINGS[name][0], nodes, endpoint=False)
    y = x[:, None]
    if name == "spinodal":
        waves = np.cos(0.625 * x) * np.cos(0.1875 * y) + np.sin(0.4375 * x + 0.5 * y)
        return 0.1 * (waves + np.cos((x - 11 * y) / 16 + np.sin(y / 16)))[None]
    spots = [(x - 1.2) ** 2 + 2 * (y - 1.2) ** 2, 2 * (x - 1.35) ** 2 + (y - 1.4) ** 2]
    v = np.exp(-150 * np.array(spots)).sum(axis=0) / 2
    return np.array([1 - v, v])


def ring_samples(field: Array) -> Array:
    stride = len(field) // SAMPLES
    return field[::stride, ::stride]


def phi(order: int, z: Array) -> Array:
    """The phi functions of exponential integrators, by their series where the closed form cancels."""
    series = sum(z**power / math.factorial(power + order) for power in range(16))
    far = np.where(abs(z) < 0.5, 1.0, z)
    closed = (np.exp(far) - sum(far**power / math.factorial(power) for power in range(order))) / far**order
    return np.where(abs(z) < 0.5, series, closed)


def on_a_torus(name: str, nodes: int, steps: int) -> Run:
    """Fourier collocation with the ETDRK4 of Cox and Matthews."""
    (side, end), clock = RINGS[name], time.perf_counter()
    step, squares = end / steps, (2 * math.pi * np.fft.fftfreq(nodes, side / nodes)) ** 2
    laplacian = -np.add.outer(squares, squares[: nodes // 2 + 1])
    to_modes = functools.partial(scipy.fft.rfft2, workers=problems.CORES)
    to_nodes = functools.partial(scipy.fft.irfft2, s=(nodes, nodes), workers=problems.CORES)
    if name == "spinodal":
        # Half of the second derivative moves to the linear part, which allows longer steps.
        linear = (laplacian * (0.5 - laplacian))[None]
    else:
        linear = np.multiply.outer(problems.GRAY_SCOTT_DIFFUSION, laplacian) - [[[0.04]], [[0.1]]]

    def rest(modes: Array) -> Array:
        fields = to_nodes(modes)
        if name == "spinodal":
            return laplacian * to_modes(fields * (fields * fields - 1.5))
        rates = np.multiply.outer([-1, 1], to_modes(fields[0] * fields[1] * fields[1]))
        rates[0, 0, 0] += 0.04 * nodes**2
        return rates

    whole, half, to_half = (
        np.exp(step * linear),
        np.exp(step * linear / 2),
        step / 2 * phi(1, step * linear / 2),
    )
    first, second, third = (step * phi(order, step * linear) for order in (1, 2, 3))
    of_start, of_middle, of_end = first - 3 * second + 4 * third, 2 * second - 4 * third, 4 * third - second
    modes = to_modes(ring_start(name, nodes))
    for _ in range(steps):
        at_start, decayed = rest(modes), half * modes
        middle = decayed + to_half * at_start
        at_middle = rest(middle)
        again = rest(decayed + to_half * at_middle)
        at_end = rest(half * middle + to_half * (2 * again - at_start))
        modes = whole * modes + of_start * at_start + of_middle * (at_middle + again) + of_end * at_end
    field = to_nodes(modes[-1])
    return Run(ring_samples(field), time.perf_counter() - clock, f"{nodes}^2, {steps} steps of ETDRK4")
