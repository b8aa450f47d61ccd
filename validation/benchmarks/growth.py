"""`scaling`: the exponents with which time and memory grow, on the paper's simulated data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from validation.common import contenders
from validation.common.options import Options, check_names
from validation.common.report import Row, Table, dimensions, progress
from validation.common.resources import MB, best_time, machine, timed, traced
from validation.common.simulate import factor_model
from validation.common.variance import power_law

CONTENDERS = ()


@dataclass(frozen=True)
class Sweep:
    """One quantity that grows: its values, and the rows, columns and components at each value."""

    title: str
    letter: str
    values: tuple[int, ...]
    problem: Callable[[int], tuple[int, int, int]]
    paper: float | None = None


# The first four end at ten times the cells of isolet (6,238 x 617) or of nakayama (105 x 22,283).
SWEEPS = {
    "tall-rows": Sweep("Tall data, more rows", "n", (6238, 13_400, 29_000, 62_380), lambda n: (n, 617, 10)),
    "tall-columns": Sweep("Tall data, more columns", "p", (200, 400, 900, 1925), lambda p: (20_000, p, 10)),
    "wide-rows": Sweep("Wide data, more rows", "n", (105, 225, 490, 1050), lambda n: (n, 22_283, 10)),
    "wide-columns": Sweep("Wide data, more columns", "p", (22_283, 48_000, 103_000, 222_830), lambda p: (105, p, 10)),
    "paper-columns": Sweep("The paper's n = 4p", "p", (100, 300, 500, 1000, 3100), lambda p: (4 * p, p, 25), 2.21),
    "components": Sweep("More components", "j", (5, 10, 25, 50, 100), lambda j: (2000, 500, j), 1.17),
}


def _measure(n: int, p: int, k: int, budget: float) -> tuple[Row, list[float]]:
    X = factor_model(n, p)
    fit = partial(contenders.ours, X, k)
    contenders.ours(X[:20, :60] if n < p else X[:60, :20], 2)  # compiles
    loadings, peak = traced(fit)
    seconds = best_time(lambda: timed(fit)[1], budget)
    plain = best_time(lambda: timed(partial(contenders.gram_pca, X, k))[1], budget)
    figures = [1000 * seconds, peak / MB, 1000 * plain]
    row: Row = {"shape": dimensions(X.shape), "components": k, "non-zeros": int((loadings != 0).sum())}
    return row | dict(zip(("ms", "peak MB", "Gram PCA, ms"), figures, strict=True)), figures


def grow(sweep: Sweep, options: Options) -> Iterator[Table]:
    """Measure each size of a sweep, and fit power laws. The quick setting takes three sizes with 1/25 of the cells."""
    check_names("data set", options.datasets, ())
    problems = [sweep.problem(value) for value in sweep.values]
    if options.quick:
        problems = [(n // 5, p // 5, min(k, p // 10)) for n, p, k in problems[:3]]
    measured = [_measure(*problem, 0.02 if options.quick else 0.5) for problem in progress(problems, sweep.title)]
    rows, figures = zip(*measured, strict=True)
    sizes = [problem["npj".index(sweep.letter)] for problem in problems]
    laws = [f"{sweep.letter}^{power_law([sizes], column)[1]:.2f}" for column in zip(*figures, strict=True)]
    summary: list[Row] = [{"shape": "grows as", "ms": laws[0], "peak MB": laws[1], "Gram PCA, ms": laws[2]}]
    if sweep.paper:
        summary.append({"shape": "in the paper", "ms": f"{sweep.letter}^{sweep.paper}"})
    yield Table(sweep.title, [*rows, *summary])


PARTS = {"machine": machine, **{name: partial(grow, sweep) for name, sweep in SWEEPS.items()}}
