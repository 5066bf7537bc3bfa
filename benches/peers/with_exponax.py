"""Exponax's own steppers, compiled by JAX in double precision."""

import time

import exponax
import jax
import numpy as np

from problems import Run
from spectral import RINGS, ring_samples, ring_start

jax.config.update("jax_enable_x64", True)


def solve(name: str, nodes: int, steps: int) -> Run:
    (side, end), reactions = RINGS[name], exponax.stepper.reaction
    kind, constants = {
        "gray-scott": (reactions.GrayScott, {"feed_rate": 0.04, "kill_rate": 0.06}),
        "spinodal": (reactions.CahnHilliard, {"diffusivity": 1.0, "gamma": 1.0}),
    }[name]
    stepper = kind(2, side, nodes, end / steps, order=4, dealiasing_fraction=1.0, **constants)
    start = jax.numpy.asarray(ring_start(name, nodes))
    compiled = jax.jit(exponax.repeat(stepper, steps)).lower(start).compile()
    clock = time.perf_counter()
    field = np.asarray(compiled(start))[-1]
    return Run(ring_samples(field), time.perf_counter() - clock, f"{nodes}^2, {steps} steps of ETDRK4")
