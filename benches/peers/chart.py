"""Draws the times as bars on a logarithmic axis, one group for each problem."""

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from measure import Result

OWN_COLOUR, PEER_COLOUR = "#d95f02", "#9db4c8"
HATCH = "///"


def three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def draw(groups: dict[str, dict[str, Result | None]], path: str) -> None:
    """`groups` holds each contender's result, or None if it failed, under the title of a problem."""
    times = [result.seconds for group in groups.values() for result in group.values() if result] or [1.0]
    left, rows = min(times) / 2, [len(group) for group in groups.values()]
    figure = Figure(figsize=(8, 0.9 + 0.26 * sum(rows) + 0.4 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=rows)[:, 0]
    for panel, (title, group) in zip(panels, groups.items(), strict=True):
        own = group["advecta"]
        ranked = sorted(group.items(), key=lambda item: item[1].seconds if item[1] else float("inf"))
        for row, (name, result) in enumerate(ranked):
            label = "failed"
            if result:
                colour = OWN_COLOUR if result is own else PEER_COLOUR
                hatch = HATCH if result.extrapolated else None
                panel.barh(row, result.seconds, 0.75, color=colour, hatch=hatch, edgecolor="white")
                label = f"{three_digits(result.seconds)} s"
                if own and name != "advecta":
                    label += f" ({three_digits(result.seconds / own.seconds)}×)"
                if result.misses_in_space:
                    label += " †"
            end = result.seconds if result else left
            panel.annotate(label, (end, row), (4, 0), textcoords="offset points", va="center", size=9)
        panel.set(xscale="log", xlim=(left, 12 * max(times)), ylim=(len(group) - 0.5, -0.5), axisbelow=True)
        panel.set_yticks(range(len(group)), [name for name, _ in ranked])
        panel.set_title(title, loc="left", size=10, weight="bold")
        panel.grid(axis="x", color="0.9")
        panel.tick_params(which="both", length=0)
        panel.spines[:].set_visible(False)
    panels[-1].set_xlabel(
        "Seconds to reach the accuracy, and the multiple of advecta's time. Shorter is better."
    )
    key = Patch(
        facecolor=PEER_COLOUR, edgecolor="white", hatch=HATCH, label="extrapolated from a part of the run"
    )
    note = Patch(visible=False, label="† only its error in time is small enough")
    figure.legend(handles=[key, note], ncols=2, loc="outside upper right", frameon=False)
    figure.savefig(path, dpi=130)
