"""Devito with OpenMP: explicit Runge-Kutta, one stage to each pass of the compiled time loop.

The methods are stabilised, which takes far fewer passes than Euler or RK4: second-order Runge-Kutta-Chebyshev
on the stiff problems, and one of fourth order on Gray-Scott.
"""

import itertools
import math
import time
from typing import Any

import devito
import numpy as np
import sympy
from devito import ConditionalDimension, Eq, Function, Grid, TimeFunction

import problems
import stabilised
from problems import CORES, Array, Problem, Run

devito.configuration["language"] = "openmp"
devito.configuration["log-level"] = "ERROR"


def table(name: str, dimensions: tuple[Any, ...], values: Array) -> Function:
    function = Function(name=name, dimensions=dimensions, shape=values.shape, dtype=np.float64, space_order=0)
    function.data[:] = values
    return function


def field(name: str, grid: Grid, values: Array | float = 0.0) -> Function:
    function = Function(name=name, grid=grid, space_order=1)
    function.data[:] = values
    return function


def evolving(name: str, grid: Grid, values: Array | float, buffers: int = 2) -> TimeFunction:
    # A stage overwrites the oldest one in place, so `forward` reads that one.
    function = TimeFunction(name=name, grid=grid, space_order=1, save=devito.Buffer(buffers))
    function.data[0] = values
    return function


def when(name: str, grid: Grid, passes: Any) -> ConditionalDimension:
    """The passes of the time loop at which `passes` is true."""
    flags = table(f"is_{name}", (grid.time_dim,), passes)
    return ConditionalDimension(name, parent=grid.time_dim, condition=sympy.Gt(flags, 0))


def shifted(function: Function, axis: Any, nodes: int) -> Any:
    return function.subs(axis, axis + nodes * axis.spacing)


def second_differences(u: TimeFunction) -> Any:
    axes = u.grid.dimensions
    return sum(shifted(u, axis, 1) + shifted(u, axis, -1) for axis in axes) - 2 * len(axes) * u


def face(u: TimeFunction, axis: Any, index: int) -> Any:
    """The next stage on one plane."""
    return u[(u.grid.stepping_dim + 1, *(index if other is axis else other for other in u.grid.dimensions))]


def time_passes(equations: list[Eq], grid: Grid, passes: int) -> float:
    # Each core keeps one slab. By default, rows go to whichever core is free and move between the caches.
    operator = devito.Operator(equations, opt=("advanced", {"blockinner": True, "par-dynamic-work": 10**6}))
    sizes = {"x": math.ceil(grid.shape[0] / CORES), "y": 16, grid.dimensions[-1].name: grid.shape[-1]}
    blocks = {p.name: sizes[p.name[0]] for p in operator.parameters if p.name.endswith("_blk0_size")}
    _ = operator.cfunction  # Compiles it.
    clock = time.perf_counter()
    operator.apply(time_m=0, time_M=passes - 1, nthreads=CORES, **blocks)
    return time.perf_counter() - clock


def dirichlet_faces(problem: Problem, u: TimeFunction, n: int, times: Array) -> list[Eq]:
    """The data are built from products of a function of time and one of space, so both are tabulated."""
    grid, axes = u.grid, problems.unit_axes(n, problem.dimension)
    sides = [(axis, index) for axis in grid.dimensions for index in (0, n)]
    if problem.name == "kpz2d":
        factors, shapes = problems.kpz_in_time(times), problems.kpz_in_space(*axes)
    elif problem.name == "fisher3d":
        factors, shapes = problems.fisher_in_time(times), problems.fisher_in_space(*axes)
    else:
        factors, shapes = (problems.patchy_pulse(times),), (problems.patchy_profile(*axes[1:]),)
        sides = [(grid.dimensions[-1], 0)]
    in_time = [table(f"in_time{k}", (grid.time_dim,), factor) for k, factor in enumerate(factors)]
    equations = []
    for side, (axis, index) in enumerate(sides):
        others, total = tuple(other for other in grid.dimensions if other is not axis), 0
        for k, shape in enumerate(shapes):
            on_face = np.moveaxis(np.broadcast_to(shape, grid.shape), grid.dimensions.index(axis), 0)[index]
            total += in_time[k] * table(f"on_face{side}_{k}", others, on_face)
        value = {"kpz2d": devito.log(3 + total), "fisher3d": 1 / (1 + total) ** 2}.get(problem.name, total)
        equations.append(Eq(face(u, axis, index), value))
    return equations


def stated(problem: Problem, grid: Grid, n: int) -> tuple[TimeFunction, Any]:
    """The unknown and its rate of change."""
    axes = problems.unit_axes(n, problem.dimension)
    if problem.name == "kpz2d":
        u = evolving("u", grid, problems.kpz_solution(0, *axes))
        slopes = sum((shifted(u, axis, 1) - shifted(u, axis, -1)) ** 2 for axis in grid.dimensions)
        return u, n * n * (second_differences(u) + 0.25 * slopes)
    if problem.name == "fisher3d":
        u = evolving("u", grid, problems.fisher_solution(0, *axes))
        return u, n * n * second_differences(u) + 150 * u * (1 - u)
    u = evolving("u", grid, 0.0)
    rate, (volumes, conductances) = 10 * u * (1 - u), problems.patchy_volumes(axes, n)
    for axis, nodes, conductance in zip(reversed(grid.dimensions), axes, conductances, strict=True):
        widths = problems.cell_widths(nodes, n)
        # Its halo stays zero, which closes the lower wall.
        edge = field(f"edge_{axis}", grid, conductance * widths / volumes)
        inflow = edge * (shifted(u, axis, 1) - u) + shifted(edge, axis, -1) * (shifted(u, axis, -1) - u)
        rate += table(f"per_width_{axis}", (axis,), 1 / widths.ravel()) * inflow
    return u, rate


def chebyshev(problem: Problem, n: int, least_steps: int, part: float) -> Run:
    steps, stages = stabilised.cheapest(
        stabilised.rkc_reach, 2, problem.end * problem.spectral_radius(n), least_steps
    )
    dt, taken = problem.end / steps, math.ceil(part * steps)
    grid = Grid((n + 1,) * problem.dimension, dtype=np.float64)
    clock = time.perf_counter()
    u, rate = stated(problem, grid, n)
    start, start_rate = field("start", grid), field("start_rate", grid)
    set_up = time.perf_counter() - clock

    offsets, *columns = np.tile(stabilised.rkc(stages), (taken, 1)).T
    last, before, of_rate, of_start_rate = (
        table(f"w{k}", (grid.time_dim,), c) for k, c in enumerate(columns)
    )
    step, stage = np.divmod(np.arange(taken * stages), stages)
    first, later = when("first", grid, stage == 0), when("later", grid, stage > 0)
    blend = start + last * (u - start) + before * (u.forward - start)
    equations = [
        Eq(start, u, implicit_dims=first),
        Eq(start_rate, rate, implicit_dims=first),
        Eq(u.forward, u + dt * of_rate * start_rate, implicit_dims=first),
        Eq(u.forward, blend + dt * (of_rate * rate + of_start_rate * start_rate), implicit_dims=later),
        *dirichlet_faces(problem, u, n, dt * (step + offsets)),
    ]
    seconds = set_up + time_passes(equations, grid, taken * stages) * steps / taken
    return Run(np.array(u.data[taken * stages % 2])[None], seconds, f"RKC2, {steps} steps of {stages} stages")


def gray_scott(problem: Problem, n: int, least_steps: int, part: float) -> Run:
    stiffness = problem.end * problem.spectral_radius(n)
    steps, stages = stabilised.cheapest(stabilised.fourth_order_reach, 6, stiffness, least_steps)
    dt, taken, (rates, blends) = problem.end / steps, math.ceil(part * steps), stabilised.fourth_order(stages)
    grid = Grid((n, n), dtype=np.float64)
    fields, equations = [evolving(name, grid, 0.0, buffers=4) for name in "uv"], []
    for u, initial in zip(fields, problems.gray_scott_initial(n), strict=True):
        u.data_with_halo[0] = np.pad(initial, 1, "wrap")
    changes = [
        diffusion * (n / problems.GRAY_SCOTT_SIDE) ** 2 * second_differences(u) + source
        for u, diffusion, source in zip(
            fields, problems.GRAY_SCOTT_DIFFUSION, problems.gray_scott_source(*fields), strict=True
        )
    ]
    of_rate = table("of_rate", (grid.time_dim,), np.tile(dt * rates, taken))
    depths = np.tile(np.pad(np.arange(4), (stages - 4, 0)), taken)
    # A loop for each depth of history, so that most stages read only the last one.
    for depth, weights in enumerate(blends):
        passes = when(f"depth{depth}", grid, depths == depth)
        for u, change in zip(fields, changes, strict=True):
            blend = sum(weights[j] * shifted(u, grid.stepping_dim, j - depth) for j in range(depth + 1))
            equations.append(Eq(u.forward, blend + of_rate * change, implicit_dims=passes))
    for u, axis, halo in itertools.product(fields, grid.dimensions, (-1, n)):
        equations.append(Eq(face(u, axis, halo), face(u, axis, halo % n)))
    seconds = time_passes(equations, grid, taken * stages) * steps / taken
    state = np.array([u.data[taken * stages % 4] for u in fields])
    return Run(state, seconds, f"stabilised RK of order 4, {steps} steps of {stages} stages")


def solve(problem: Problem, n: int, steps: int, taken: int) -> Run:
    return (gray_scott if problem.name == "gray-scott" else chebyshev)(problem, n, steps, taken / steps)
