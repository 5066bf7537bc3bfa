"""PETSc TS on MPI ranks: BDF with one Newton iteration a step, solved by CG with geometric multigrid.

Debian's petsc4py belongs to the system's Python, so `solve` starts this file again under that one.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import problems
from problems import CORES, Array, Problem, Run

ORDER = 5
COARSEST_INTERVALS = 8
OPTIONS = {
    "ts_type": "bdf",
    "ts_bdf_order": ORDER,
    "ts_adapt_type": "none",
    # The extrapolated guess is so close that one iteration, without the source's Jacobian, keeps the order.
    "snes_type": "ksponly",
    "ksp_type": "cg",
    "ksp_rtol": 0.01,
    "ksp_norm_type": "unpreconditioned",
    "ksp_error_if_not_converged": True,
    "pc_use_amat": False,
    # Discretising on each grid costs less than Galerkin products, and keeps the stencil small.
    "pc_mg_galerkin": "external",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


def solve(problem: Problem, n: int, steps: int, taken: int) -> Run:
    installs = sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    if not installs:
        raise RuntimeError("python3-petsc4py is not installed")
    ranks = min(CORES, COARSEST_INTERVALS)
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpiexec", "-n", str(ranks), "--use-hwthread-cpus", "--bind-to", "none"]
        command += "--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo".split()
        command += ["/usr/bin/python3", Path(__file__).name, *map(str, (problem.dimension, n, steps, taken))]
        # Open MPI refuses root, and another user may be unable to read the repository.
        for script in (__file__, problems.__file__):
            shutil.copy(script, folder)
        if os.getuid() == 0:
            for path in (Path(folder), *Path(folder).iterdir()):
                shutil.chown(path, "nobody")
            command = ["runuser", "-u", "nobody", "--", *command]
        environment = {
            "PATH": "/usr/bin:/usr/sbin:/bin:/sbin",
            "PETSC_DIR": str(installs[-1]),
            "OMP_NUM_THREADS": "1",
        }
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=sys.stderr)
        with np.load(f"{folder}/result.npz") as result:
            method = f"BDF{ORDER}, CG with multigrid, {steps} steps, MPI × {ranks}"
            return Run(result["state"], float(result["seconds"]), method)


def behind(ahead: Array, axis: int) -> Array:
    """Each node's conductance to the one before it."""
    return np.insert(np.delete(ahead, -1, -1 - axis), 0, 0.0, -1 - axis)


def assemble(grid: Any) -> tuple[Any, Array, Array]:
    """This rank's rows of the stiffness, of the masses, and of the inflow from the held face at its peak."""
    n, dimension, (low, high) = grid.getSizes()[0] - 1, grid.getDim(), grid.getRanges()[-1]
    # One more plane below gives the edges that reach into this rank's slab.
    axes, below = problems.unit_axes(n, dimension), min(low, 1)
    axes[-1] = axes[-1][low - below : high]
    volumes, conductances = problems.patchy_volumes(axes, n)
    inflow, diagonal = np.zeros(volumes.shape), np.zeros(volumes.shape)
    inflow[..., 1] = conductances[0][..., 0] * problems.patchy_profile(*axes[1:])[..., 0]
    bands = {0: diagonal}
    for axis, ahead in enumerate(conductances):
        diagonal += ahead + behind(ahead, axis)
        # Held nodes are cut loose, which keeps the matrix symmetric.
        ahead[..., 0] = 0
        bands[(n + 1) ** axis], bands[-((n + 1) ** axis)] = -ahead, -behind(ahead, axis)
    offsets = sorted(bands)
    values = np.stack([bands[offset][below:].ravel() for offset in offsets], axis=1)
    rows = np.arange(len(values), dtype=np.int32) + low * (n + 1) ** (dimension - 1)
    present = values != 0
    starts = np.append(0, present.sum(axis=1).cumsum()).astype(np.int32)
    columns = rows[:, None] + np.array(offsets, dtype=np.int32)
    return (starts, columns[present], values[present]), volumes[below:].ravel(), inflow[below:].ravel()


def run_rank(dimension: int, n: int, steps: int, taken: int) -> None:
    from petsc4py import PETSc

    problems.keep_freed_memory()
    for key, value in OPTIONS.items():
        PETSc.Options()[key] = value
    PETSc.COMM_WORLD.barrier()
    clock = time.perf_counter()
    # Slabs along the slowest axis make PETSc's numbering that of a NumPy array.
    slabs = (1,) * (dimension - 1) + (PETSc.COMM_WORLD.size,)
    grids = [PETSc.DMDA().create(sizes=(n + 1,) * dimension, proc_sizes=slabs, stencil_width=1)]
    while (intervals := grids[0].getSizes()[0] - 1) > COARSEST_INTERVALS and intervals % 2 == 0:
        grids.insert(0, grids[0].coarsen())
    # The shift changes only while the order rises, so one hierarchy, for the final shift, serves every step.
    final_shift, levels = steps * sum(1 / j for j in range(1, ORDER + 1)), []
    for grid in grids:
        rows, masses, inflow = assemble(grid)
        stiffness = PETSc.Mat().createAIJ(((len(masses), None),) * 2, csr=rows)
        levels.append(stiffness.copy())
        levels[-1].setDiagonal(PETSc.Vec().createWithArray(final_shift * masses), PETSc.InsertMode.ADD)
    jacobian, (u, diagonal) = stiffness.copy(), stiffness.createVecs()
    stiff_diagonal, fed = stiffness.getDiagonal().array, np.flatnonzero(inflow)

    def residual(_: Any, t: float, state: Any, rate: Any, out: Any) -> None:
        stiffness.mult(state, out)
        values, result = state.array_r, out.array
        result += masses * (rate.array_r - 10 * values * (1 - values))
        result[fed] -= problems.patchy_pulse(t) * inflow[fed]

    @functools.lru_cache(maxsize=1)
    def shift_jacobian(shift: float) -> None:
        diagonal.array[:] = stiff_diagonal + shift * masses
        jacobian.setDiagonal(diagonal)

    stepper = PETSc.TS().create()
    stepper.setIFunction(residual, u.duplicate())
    stepper.setIJacobian(
        lambda _, t, state, rate, shift, *matrices: shift_jacobian(round(shift, 6)), jacobian, levels[-1]
    )
    multigrid = stepper.getSNES().getKSP().getPC()
    multigrid.setType("mg")
    multigrid.setMGLevels(len(grids))
    for level in range(1, len(grids)):
        multigrid.setMGInterpolation(level, grids[level - 1].createInterpolation(grids[level])[0])
    for level, matrix in enumerate(levels):
        multigrid.getMGSmoother(level).setOperators(matrix)
    ticks = []
    stepper.setPostStep(lambda _: ticks.append(time.perf_counter()))
    stepper.setTimeStep(1 / steps)
    stepper.setMaxSteps(taken)
    stepper.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    stepper.setFromOptions()
    stepper.solve(u)
    seconds = ticks[-1] - clock + np.diff(ticks[ORDER - 1 :]).mean() * (steps - taken)

    gather, whole = PETSc.Scatter.toZero(u)
    gather.scatter(u, whole)
    if PETSc.COMM_WORLD.rank == 0:
        state, across = whole.array.reshape((1,) + (n + 1,) * dimension), problems.unit_axes(n, dimension)[1:]
        state[..., :1] = problems.patchy_pulse(taken / steps) * problems.patchy_profile(*across)
        np.savez("result.npz", state=state, seconds=seconds)


if __name__ == "__main__":
    run_rank(*map(int, sys.argv[1:]))
