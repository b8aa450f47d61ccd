"""The chart of the `speed` run: one line for each data set, one mark for each contender."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from validation.benchmarks.speed.timings import Timing

# Told apart by shape as well as by colour.
STYLES = {
    "plain PCA": ("|", "#000000", 17),
    "pspca": ("o", "#0072B2", 9),
    "R spca, fastest": ("s", "#E69F00", 7),
    "R spca, default": ("D", "#D55E00", 6),
    "scikit-learn SparsePCA": ("^", "#777777", 8),
}


def _mark(name: str, seconds: float, line: int, capped: bool = False) -> Line2D:
    marker, colour, size = STYLES[name]
    fill = "white" if capped else colour
    return Line2D([seconds], [line], ls="", marker=marker, ms=size, mec=colour, mfc=fill, mew=1.6, label=name)


def draw(times: Mapping[str, Mapping[str, Timing]], path: Path) -> None:
    """Save the chart of `times`, which are by data set and then by a contender named in `STYLES`."""
    figure = Figure(figsize=(8.5, 1.6 + 0.42 * len(times)), layout="constrained")
    axes = figure.subplots()
    for line, row in enumerate(times.values()):
        for name, timing in reversed(list(row.items())):
            axes.add_line(_mark(name, timing.seconds, line, timing.capped))
    axes.set_xscale("log")
    axes.autoscale_view()
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g} s" if x >= 1 else f"{1000 * x:g} ms"))
    axes.set_yticks(range(len(times)), list(times), fontsize=9)
    axes.set_ylim(len(times) - 0.5, -0.5)
    capped = any(timing.capped for row in times.values() for timing in row.values())
    axes.set_xlabel("time for one fit, log scale" + " (hollow: stopped unfinished at this time)" * capped)
    axes.grid(color="#e4e4e4")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    legend = [_mark(name, 0, 0) for name in STYLES if any(name in row for row in times.values())]
    figure.legend(handles=legend, loc="outside upper center", ncols=len(STYLES), frameon=False, handletextpad=0.1)
    figure.savefig(path, dpi=130)
