"""Explicit Runge-Kutta methods whose reach on the negative real axis grows as the square of their stages."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.optimize
from numpy.polynomial import Chebyshev

from problems import Array

RKC_DAMPING = 2 / 13
LARGEST_GAIN = 0.95


def cheapest(reach_of: Callable[[int], float], stages: int, stiffness: float, steps: int) -> tuple[int, int]:
    """The stable steps and stages, no fewer of either than given, with the smallest product."""
    enough = next(count for count in itertools.count(stages) if reach_of(count) * steps >= stiffness)
    counts = enough, max(enough - 1, stages)
    return min(
        ((max(steps, math.ceil(stiffness / reach_of(count))), count) for count in counts), key=math.prod
    )


def rkc_reach(stages: int) -> float:
    polynomial, w0 = Chebyshev.basis(stages), 1 + RKC_DAMPING / stages**2
    return (1 + w0) * polynomial.deriv(2)(w0) / polynomial.deriv()(w0)


def rkc(stages: int) -> Array:
    """Second-order Runge-Kutta-Chebyshev: a row for each stage.

    A row has its time, then the weights of the last stage, the one before, the last rate and the first rate.
    """
    w0 = 1 + RKC_DAMPING / stages**2
    polynomials = [Chebyshev.basis(degree) for degree in range(stages + 1)]
    value, slope, bend = (np.array([p.deriv(order)(w0) for p in polynomials]) for order in range(3))
    w1, b = slope[-1] / bend[-1], np.pad(bend[2:] / slope[2:] ** 2, (2, 0), "edge")
    rows = [[b[1] * w1, 0, 0, b[1] * w1, 0]]
    for j in range(2, stages + 1):
        ratio = 2 * b[j] / b[j - 1]
        start_rate = (b[j - 1] * value[j - 1] - 1) * ratio * w1
        rows.append([w1 * b[j] * slope[j], ratio * w0, -b[j] / b[j - 2], ratio * w1, start_rate])
    return np.array(rows)


def stability_polynomial(stages: int, reach: float) -> Chebyshev | None:
    """A polynomial that matches exp to fourth order and is damped on [-reach, -1], if there is one."""
    basis = [Chebyshev.basis(degree, [-reach, 0]) for degree in range(stages + 1)]
    values = np.array([p(np.linspace(-reach, -1, 400)) for p in basis]).T
    derivatives = [[p.deriv(order)(0) for p in basis] for order in range(5)]
    limits = np.vstack([values, -values]), np.full(2 * len(values), LARGEST_GAIN)
    found = scipy.optimize.linprog(np.zeros(stages + 1), *limits, derivatives, np.ones(5), (None, None))
    return Chebyshev(found.x, [-reach, 0]) if found.success else None


def order_defects(a: Array, b: Array) -> tuple[Array, Array]:
    """The residuals of the conditions up to order four, and the error coefficients of order five."""
    c = a.sum(axis=1)
    ac, acc, aac = a @ c, a @ c**2, a @ a @ c
    up_to_four = np.array([c**0, c, c**2, ac, c**3, c * ac, acc, aac]) @ b
    fifth = np.array([c**4, c**2 * ac, ac**2, c * acc, c * aac, a @ c**3, a @ (c * ac), a @ acc, a @ aac]) @ b
    return (
        up_to_four - 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24]),
        (fifth - 1 / np.array([5, 10, 20, 15, 30, 20, 40, 60, 120])) / [24, 2, 2, 2, 1, 6, 1, 2, 1],
    )


@functools.cache
def fourth_order_reach(stages: int) -> float:
    stable, unstable = 2.0, float(stages**2)
    while unstable - stable > 0.01:
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if stability_polynomial(stages, middle) else (stable, middle)
    return stable


def fourth_order(stages: int) -> tuple[Array, Array]:
    """Each stage's weight of the last rate, and the weights of earlier stages in the four that end a step.

    As in ROCK4, Euler substeps supply the real roots of the stability polynomial and four full stages restore
    the order. Of those four, stage i + 1 is the sum over j <= i of blends[i, j] stage j, plus its rate.
    """
    polynomial = stability_polynomial(stages, fourth_order_reach(stages))
    assert polynomial is not None
    substeps = -1 / np.sort(polynomial.roots().real)[:-4]

    def finish(free: Array) -> Array:
        rows = np.zeros((4, 4))
        rows[np.tril_indices(4)] = free
        return rows

    def defects(free: Array, wishes: float) -> Array:
        tableau = np.tril(np.tile(np.pad(substeps, (0, 4)), (stages + 1, 1)), -1)
        tableau[-4:, -4:] = finish(free)
        up_to_four, fifth = order_defects(tableau[:-1], tableau[-1])
        return np.concatenate([up_to_four, wishes * fifth, wishes * 1e-3 * free])

    # Two of the ten weights are free, and go to making the error and the weights small.
    free = np.array([1 / 2, 0, 1 / 2, 0, 0, 1, 1 / 6, 1 / 3, 1 / 3, 1 / 6]) * (1 - substeps.sum())
    for wishes in (0.1, 0.01, 1e-4, 0.0):
        free = scipy.optimize.least_squares(defects, free, args=(wishes,), method="lm").x
    if np.abs(defects(free, 0.0)).max() > 1e-12:
        raise RuntimeError(f"no method of order four with {stages} stages was found")
    rates = finish(free).diagonal()
    earlier = np.eye(4) - rates[:, None] * np.linalg.inv(finish(free))
    return np.append(substeps, rates), np.column_stack([1 - earlier.sum(axis=1), earlier[:, :3]])
