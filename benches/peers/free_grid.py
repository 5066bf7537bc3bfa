"""Time to accuracy where each solver picks its grid, beside NumPy, Exponax and Dedalus.

    free_grid.py ADVECTA [PROBLEM...]

The error is the largest on 32 even points an axis. A time is the median of five runs,
or a single one above five seconds.
"""

import functools
import importlib
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import problems
import spectral
from measure import REPEAT_BELOW_SECONDS, STEP_RATIO, TOLERANCES, distance, lowest_rung, timed_result
from problems import Array, Run

FOLDER = Path(__file__).resolve().parents[1] / "problems" / "free"
# Dedalus would need minutes to reach the accuracy, so it takes this many times the likely steps.
DEDALUS_STEPS = 2


@dataclass(frozen=True)
class Race:
    name: str
    field: str
    accuracy: float
    # The degree or the Fourier nodes that reach the accuracy, and about the fewest steps.
    size: int
    steps: int

    def truth(self) -> Array:
        if self.name in spectral.RINGS:
            return np.loadtxt(FOLDER / f"{self.name}.csv", delimiter=",")
        dimension, end, exact, _ = spectral.BOXES[self.name]
        return exact(end, *problems.unit_axes(spectral.SAMPLES - 1, dimension))

    def given_grid(self) -> list[str]:
        if self.name in spectral.RINGS:
            axes, settings = "xy", [f"intervals={self.size}", "degree='fourier'"]
        else:
            axes, settings = "xyz"[: spectral.BOXES[self.name][0]], ["intervals=1", f"degree={self.size}"]
        return [f"grid.{axis}.{setting}" for axis in axes for setting in settings]


RACES = [
    Race("front3d", "u", 1e-5, 44, 145),
    Race("gray-scott", "v", 1e-3, 256, 200),
    Race("spinodal", "c", 1e-4, 160, 310),
    Race("kpz2d", "u", 1e-6, 12, 112),
    Race("fisher3d", "u", 2e-6, 12, 58),
]


def advecta(program: str, race: Race, settings: list[str], method: str) -> Run:
    intervals = spectral.SAMPLES - (race.name in spectral.BOXES)
    file = FOLDER / f"{race.name}.toml"
    with timed_result(program, file, [*settings, f"output.intervals={intervals}"]) as (result, seconds):
        return Run(result[race.field][-1], seconds, method)


def compare(program: str, race: Race) -> None:
    truth = race.truth()

    def report(contender: str, run: Callable[[], Run]) -> None:
        first = run()
        times = [first.seconds] + [
            run().seconds for _ in range(4 if first.seconds < REPEAT_BELOW_SECONDS else 0)
        ]
        spread = f"{statistics.median(times):.3f} ({min(times):.3f} to {max(times):.3f})"
        print(
            f"| {race.name} | {contender} | {first.method} | {distance(first.state, truth):.1e} | {spread} |",
            flush=True,
        )

    def report_cheapest(
        contender: str, run: Callable[[int], Run], start: int, lowest: int, highest: int
    ) -> None:
        rung = lowest_rung(
            lambda rung: distance(run(rung).state, truth) <= race.accuracy, start, lowest, highest
        )
        report(contender, lambda: run(rung))

    def with_tolerances(grid: list[str], keys: list[str], rung: int) -> Run:
        settings = [f"{key}.tolerance={TOLERANCES[rung]:g}" for key in keys]
        return advecta(program, race, grid + settings, ", ".join(settings))

    def with_steps(solve: Callable[[str, int, int], Run], rung: int) -> Run:
        return solve(race.name, race.size, round(race.steps * STEP_RATIO**rung))

    plain = f"grid.tolerance={race.accuracy:g}"
    report("advecta, chosen", lambda: advecta(program, race, [plain], plain))
    trials = {"chosen, by trial": ([], ["grid", "time"]), "given, by trial": (race.given_grid(), ["time"])}
    for label, (grid, keys) in trials.items():
        report_cheapest(
            f"advecta, {label}", functools.partial(with_tolerances, grid, keys), 4, 0, len(TOLERANCES) - 1
        )
    by_hand = spectral.on_a_torus if race.name in spectral.RINGS else spectral.in_a_box
    report_cheapest("NumPy", functools.partial(with_steps, by_hand), 0, -20, 20)
    if race.name in spectral.RINGS:
        report_cheapest(
            "Exponax",
            functools.partial(with_steps, importlib.import_module("with_exponax").solve),
            0,
            -20,
            20,
        )
        solve = importlib.import_module("with_dedalus").solve
        report("Dedalus", lambda: solve(race.name, race.size, DEDALUS_STEPS * race.steps))


if __name__ == "__main__":
    problems.keep_freed_memory()
    print("| Problem | Solver | Method | Error | Seconds |\n|---|---|---|---|---|")
    for each in RACES:
        if each.name in sys.argv[2:] or not sys.argv[2:]:
            compare(sys.argv[1], each)
