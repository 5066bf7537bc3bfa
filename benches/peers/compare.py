"""Prints the time that advecta and each peer need to reach a stated accuracy on the same grid.

advecta's time is its whole process, with the loosest tolerance of a fixed list that is accurate enough.
A peer's time leaves out its imports, and it gets the fewest steps, to within 6%, that are accurate enough.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import by_hand
import problems
from problems import Array

PROBLEM_FILES = Path(__file__).parents[2] / "data" / "problems"
TOLERANCES = [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8]
STEP_RATIO = 1.06


@dataclass
class Benchmark:
    name: str
    intervals: int
    accuracy: float
    peer: Callable[[int, int], Array]
    # Where the search for the peer's fewest steps begins.
    steps: int
    # The error of a state. Without it, the error is taken against a run at a tight tolerance.
    error: Callable[[Array], float] | None


@dataclass
class Result:
    seconds: float
    error: float
    setting: str


def against(truth: Array) -> Callable[[Array], float]:
    return lambda state: float(np.abs(state - truth).max())


def patchy_error(state: Array) -> float:
    n = state.shape[-1] - 1
    return max(
        abs(state[0, round(y * n), round(x * n)] - value) for (x, y), value in problems.PATCHY_VALUES.items()
    )


BENCHMARKS = [
    Benchmark(
        "kpz2d",
        512,
        1e-6,
        by_hand.kpz2d,
        190,
        against(problems.kpz_solution(0.5, *problems.unit_axes(512, 2))),
    ),
    Benchmark(
        "fisher3d",
        128,
        2e-6,
        by_hand.fisher3d,
        105,
        against(problems.fisher_solution(0.05, *problems.unit_axes(128, 3))),
    ),
    Benchmark("patchy2d", 512, 2e-7, by_hand.patchy2d, 190, patchy_error),
    Benchmark("gray-scott", 512, 1e-4, by_hand.gray_scott, 900, None),
]


def run_advecta(program: str, name: str, tolerance: float) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder:
        output = f"{folder}/result.h5"
        command = [program, "run", str(PROBLEM_FILES / f"{name}.toml"), "--quiet", "--output", output]
        clock = time.perf_counter()
        subprocess.run([*command, f"--set=time.tolerance={tolerance}"], check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - clock
        with h5py.File(output) as result:
            return seconds, np.stack([result[field][-1] for field in ("u", "v") if field in result])


def best_of_advecta(program: str, benchmark: Benchmark, error_of: Callable[[Array], float]) -> Result:
    for tolerance in TOLERANCES:
        seconds, state = run_advecta(program, benchmark.name, tolerance)
        if error_of(state) <= benchmark.accuracy:
            return Result(seconds, error_of(state), f"tolerance {tolerance:g}")
    raise RuntimeError(f"advecta does not reach the accuracy of {benchmark.name}")


def best_of_peer(benchmark: Benchmark, error_of: Callable[[Array], float]) -> Result:
    def attempt(rung: int) -> Result:
        steps, clock = round(benchmark.steps * STEP_RATIO**rung), time.perf_counter()
        state = benchmark.peer(benchmark.intervals, steps)
        return Result(time.perf_counter() - clock, error_of(state), f"{steps} steps")

    result = attempt(0)
    direction = -1 if result.error <= benchmark.accuracy else 1
    for rung in range(direction, 30 * direction, direction):
        previous, result = result, attempt(rung)
        if (result.error <= benchmark.accuracy) != (previous.error <= benchmark.accuracy):
            return result if direction > 0 else previous
    raise RuntimeError(f"no step count sets the accuracy of the peer on {benchmark.name}")


def main(program: str, names: list[str]) -> None:
    print("| Problem | Accuracy | advecta | SciPy by hand | Ratio |\n|---|---|---|---|---|")
    for benchmark in (benchmark for benchmark in BENCHMARKS if not names or benchmark.name in names):
        error_of = benchmark.error or against(run_advecta(program, benchmark.name, 1e-8)[1])
        own, peer = best_of_advecta(program, benchmark, error_of), best_of_peer(benchmark, error_of)
        cells = [
            f"{result.seconds:.2f} s ({result.setting}, error {result.error:.1e})" for result in (own, peer)
        ]
        row = [f"`{benchmark.name}`", f"{benchmark.accuracy:g}", *cells, f"{peer.seconds / own.seconds:.1f}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
