"""The benchmark problems of data/problems in NumPy. Arrays are indexed (z, y, x), as in a result file."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# u at (x, y) and t = 1 on 512 intervals, from the header of patchy2d.toml.
PATCHY_VALUES = {(0.5, 0.5): 0.71453313, (1.0, 1.0): 0.87946704, (0.25, 0.75): 0.63168114}


def unit_axes(intervals: int, dimension: int) -> list[Array]:
    """The coordinates x, y and z of the unit box, shaped to broadcast."""
    nodes = np.linspace(0.0, 1.0, intervals + 1)
    return [
        nodes.reshape([-1 if a == dimension - 1 - axis else 1 for a in range(dimension)])
        for axis in range(dimension)
    ]


def kpz_solution(t: float, x: Array, y: Array) -> Array:
    waves = np.exp(-2 * x) * np.cos(8 * t - 2 * x) + np.exp(-3 * y) * np.cos(18 * t - 3 * y)
    return np.log(3 + waves + 0.5 * np.exp(-13 * t) * np.sin(2 * x + 1) * np.cos(3 * y))


def fisher_solution(t: float, x: Array, y: Array, z: Array) -> Array:
    return 1 / (1 + np.exp(5 * (x + 2 * y + 2 * z) / 3 - 125 * t - 2)) ** 2


def patchy_diffusion(x: Array, y: Array) -> Array:
    return np.exp(2 * np.sin(3 * np.pi * x) * np.sin(2 * np.pi * y + x))


def patchy_boundary(t: float, y: Array) -> Array:
    return np.sin(np.pi * t) ** 4 * (1 + np.cos(np.pi * y)) / 2


def gray_scott_initial(intervals: int) -> Array:
    x = np.arange(intervals) * 2.5 / intervals
    y = x[:, None]
    first = np.exp(-150 * ((x - 1.2) ** 2 + 2 * (y - 1.2) ** 2))
    seed = first + np.exp(-150 * (2 * (x - 1.35) ** 2 + (y - 1.4) ** 2))
    return np.stack([1 - seed / 2, seed / 2])


def gray_scott_source(state: Array) -> Array:
    u, v = state
    reaction = u * v * v
    return np.stack([0.04 * (1 - u) - reaction, reaction - 0.1 * v])
