"""The benchmark problems of data/problems in NumPy. Arrays are indexed (z, y, x), as in a result file."""

import ctypes
import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

CORES = len(os.sched_getaffinity(0))

# u at (x, y) and t = 1 on 512 intervals, from the header of patchy2d.toml.
PATCHY_VALUES = {(0.5, 0.5): 0.71453313, (1.0, 1.0): 0.87946704, (0.25, 0.75): 0.63168114}

GRAY_SCOTT_SIDE = 2.5
GRAY_SCOTT_DIFFUSION = (2e-5, 1e-5)


@dataclass(frozen=True)
class Problem:
    name: str
    dimension: int
    intervals: int
    end: float
    accuracy: float
    # The largest diffusivity over the squared side of the box.
    diffusion_rate: float
    # The fastest decay that the source causes.
    source_rate: float

    def spectral_radius(self, intervals: int) -> float:
        return 4 * self.dimension * self.diffusion_rate * intervals**2 + self.source_rate


PROBLEMS = [
    Problem("kpz2d", 2, 512, 0.5, 1e-6, 1, 0),
    Problem("fisher3d", 3, 128, 0.05, 2e-6, 1, 150),
    Problem("patchy2d", 2, 512, 1, 2e-7, math.exp(2), 10),
    Problem("patchy3d", 3, 128, 1, 1e-5, math.exp(2), 10),
    Problem("gray-scott", 2, 512, 2000, 1e-4, GRAY_SCOTT_DIFFUSION[0] / GRAY_SCOTT_SIDE**2, 0.25),
]


@dataclass
class Run:
    """What a contender returns. After a part of the steps, `seconds` is extrapolated to all of them."""

    # Indexed by field, then by node.
    state: Array
    seconds: float
    method: str


def keep_freed_memory() -> None:
    """Otherwise glibc hands large temporary arrays back to the kernel, and a peer pays in page faults."""
    trim_threshold, most_mappings, libc = -1, -4, ctypes.CDLL(None)
    libc.mallopt(trim_threshold, -1)
    libc.mallopt(most_mappings, 0)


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


def kpz_in_time(t: Array) -> tuple[Array, ...]:
    """exp(u) - 3 is the sum of these times `kpz_in_space`, which makes boundary data cheap."""
    return np.cos(8 * t), np.sin(8 * t), np.cos(18 * t), np.sin(18 * t), np.exp(-13 * t)


def kpz_in_space(x: Array, y: Array) -> tuple[Array, ...]:
    along_x, along_y = np.exp((2j - 2) * x), np.exp((3j - 3) * y)
    return along_x.real, along_x.imag, along_y.real, along_y.imag, np.sin(2 * x + 1) * np.cos(3 * y) / 2


def fisher_in_time(t: Array) -> tuple[Array, ...]:
    """u^(-1/2) - 1 is this times `fisher_in_space`."""
    return (np.exp(-125 * t - 2),)


def fisher_in_space(x: Array, y: Array, z: Array) -> tuple[Array, ...]:
    return (np.exp(5 * (x + 2 * y + 2 * z) / 3),)


def fisher_solution(t: float, x: Array, y: Array, z: Array) -> Array:
    return 1 / (1 + np.exp(5 * (x + 2 * y + 2 * z) / 3 - 125 * t - 2)) ** 2


def patchy_diffusion(x: Array, y: Array, z: Array | None = None) -> Array:
    depth = 1 if z is None else np.cos(2 * np.pi * z + y)
    return np.exp(2 * np.sin(3 * np.pi * x) * np.sin(2 * np.pi * y + x) * depth)


def patchy_pulse(t: float | Array) -> Array:
    """The boundary value at x = 0 is this times `patchy_profile`."""
    return np.sin(np.pi * np.asarray(t)) ** 4


def patchy_profile(y: Array, z: Array | float = 0.0) -> Array:
    return (1 + np.cos(np.pi * y) * np.cos(np.pi * z)) / 2


def cell_centres(cells: int, dimension: int) -> list[Array]:
    return [np.delete(x, -1, -1 - axis) + 0.5 / cells for axis, x in enumerate(unit_axes(cells, dimension))]


def cell_widths(nodes: Array, intervals: int) -> Array:
    return np.where((nodes == 0) | (nodes == 1), 0.5, 1.0) / intervals


def patchy_volumes(axes: list[Array], intervals: int) -> tuple[Array, list[Array]]:
    """The nodes' volumes, and along x, y and z the conductance to the next node, which is 0 past a wall."""
    volumes, conductances = np.ones(()), []
    for nodes in axes:
        volumes = volumes * cell_widths(nodes, intervals)
    for nodes in axes:
        midpoints = [other + 0.5 / intervals if other is nodes else other for other in axes]
        areas = volumes * ((nodes < 1) / cell_widths(nodes, intervals))
        conductances.append(patchy_diffusion(*midpoints) * areas * intervals)
    return volumes, conductances


def gray_scott_initial(intervals: int) -> Array:
    x = np.arange(intervals) * GRAY_SCOTT_SIDE / intervals
    y = x[:, None]
    first = np.exp(-150 * ((x - 1.2) ** 2 + 2 * (y - 1.2) ** 2))
    seed = first + np.exp(-150 * (2 * (x - 1.35) ** 2 + (y - 1.4) ** 2))
    return np.stack([1 - seed / 2, seed / 2])


def gray_scott_source(u: Array, v: Array) -> tuple[Array, Array]:
    reaction = u * v * v
    return 0.04 * (1 - u) - reaction, reaction - 0.1 * v
