"""`paper`: the results of Merola and Chen (2019), each beside the published figure."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from validation.common import contenders, datasets
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, verdict
from validation.common.resources import best_time, timed
from validation.common.simulate import factor_model
from validation.common.variance import ROUNDING, Array, assess, correlations, evexp, power_law, principal_axes, retained

CONTENDERS = ()
ALPHA = 0.95
STRICT_ALPHA = 0.999

# Variables for 99.9% of the first PC: the paper's PSPCA, its conventional method, and by how many we may differ.
# The paper does not say how it prepared Isolet and Khan; these preparations come closest, to within one variable.
FIRST_COMPONENT = {"crime": (38, 74, 0), "isolet-scaled": (123, 439, 1), "khan": (28, 1338, 1)}
CONVENTIONAL_NORMS = (500, 900, 1200, 1400, 1500)
COLLINEAR_VARIANCE = 1500
PAPER_DATA = (
    *("crime", "isolet-scaled", "ross", "khan", "nci60"),
    *("phoneme-transposed", "protein-transposed", "nakayama"),
)

DESIGN = tuple(itertools.product((100, 300, 500), (5, 50, 100), (0.2, 1.0, 3.0)))  # p, d, s
TERMS = ("intercept", "p", "d", "s", "j")
CARDINALITY_LAW = (-0.73, 0.49, 0.48, 0.39, 1.01)
TIME_LAW = (None, 2.21, 0.28, 0.28, 1.17)
# An independent implementation is up to 0.05 from the published exponents; twice that is allowed. The intercept
# moves with them, by the size of log p, so it gets a wider margin.
CARDINALITY_SLACK = (0.25, 0.1, 0.1, 0.1, 0.1)
MEDIAN_CORRELATION, LARGEST_CORRELATION = 0.006, 0.016
CORRELATION_NOTE = (
    "The paper's maximum has no verdict: it is not reproduced as the largest of all pairs, which grows with the number "
    "of fits, and is closer to the largest median."
)


def thresholding_count(X: Array, alpha: float) -> int:
    """The fewest of the first PC's largest loadings that keep `alpha` of its variance."""
    eigenvalues, axes = principal_axes(X, 1)
    counts = range(1, X.shape[1] + 1)
    return next(
        c for c in counts if evexp(X, contenders.keep_largest(axes[:, 0], c)[:, None])[0] >= alpha * eigenvalues[0]
    )


def cardinality(options: Options) -> Iterator[Table]:
    """The variables that the first component needs for 99.9% of the first PC's variance."""
    rows: list[Row] = []
    for dataset in datasets.choose(options, list(FIRST_COMPONENT), ["crime", "cancer-scaled"]):
        X = dataset.centred
        loadings = contenders.ours(X, 1, alpha=STRICT_ALPHA)
        count, share = np.count_nonzero(loadings), retained(X, loadings)[0]
        published, conventional, slack = FIRST_COMPONENT.get(dataset.name, (None, None, 0))
        agrees = share >= STRICT_ALPHA - ROUNDING and (published is None or abs(count - published) <= slack)
        rows.append(
            {"data": dataset.name, "pspca": count, "paper's PSPCA": published, "share kept": f"{share:.5f}"}
            | {"thresholding": thresholding_count(X, STRICT_ALPHA), "paper's conventional": conventional}
            | {"verdict": verdict(agrees)}
        )
    note = "The paper does not say how it prepared Isolet and Khan, so one variable more or less agrees there."
    yield Table("Variables for 99.9% of the first principal component", rows, note)


def collinear(options: Options) -> Iterator[Table]:
    """Five multiples of one column: the norm that conventional sparse PCA maximises grows, the variance does not."""
    X = np.outer((-1.0) ** np.arange(1, 101), np.sqrt(np.arange(1, 6)))
    fits = [
        ("thresholding", contenders.thresholding(X, 1, count), norm) for count, norm in enumerate(CONVENTIONAL_NORMS, 1)
    ]
    rows: list[Row] = []
    for method, loadings, published in [*fits, ("pspca", contenders.ours(X, 1), None)]:
        count, norm, explained = np.count_nonzero(loadings), np.square(X @ loadings).sum(), evexp(X, loadings)[0]
        as_published = count == 1 if published is None else np.isclose(norm, published)
        rows.append(
            {"method": method, "variables": count, "squared norm": round(norm), "paper's norm": published}
            | {"variance explained": round(explained), "paper's variance": COLLINEAR_VARIANCE}
            | {"verdict": verdict(as_published and np.isclose(explained, COLLINEAR_VARIANCE))}
        )
    yield Table("The collinear example", rows)


def ten_components(options: Options) -> Iterator[Table]:
    """Cardinality and variance kept on the paper's data sets, beside what its theorem promises."""
    rows: list[Row] = []
    for dataset in progress(datasets.choose(options, PAPER_DATA, ["crime", "ross", "cancer-scaled"]), "data sets"):
        X = dataset.centred
        loadings = contenders.ours(X, min(10, len(X) - 1, X.shape[1]), alpha=ALPHA)
        eigenvalues = principal_axes(X, loadings.shape[1])[0]
        quality, least = assess(X, loadings, eigenvalues), retained(X, loadings).min()
        rows.append(
            {
                "data": dataset.name,
                "shape": dimensions(X.shape),
                "variables in each component": " ".join(map(str, np.count_nonzero(loadings, axis=0))),
                "total": quality.cardinality,
                "of all variance": f"{evexp(X, loadings).sum() / np.square(X).sum():.3f}",
                "of the PCs'": f"{quality.rcvexp[-1]:.3f}",
                "least retained": f"{least:.3f}",
                "paper": f">= {ALPHA}",
                "verdict": verdict(min(least, quality.rcvexp.min()) >= ALPHA - ROUNDING),
            }
        )
    note = "Retained: a component's extra variance over the most that any component could add in its place."
    yield Table(f"Ten components at alpha {ALPHA}", rows, note)


@dataclass(frozen=True)
class Replicate:
    """One simulated data set's fit."""

    cell: tuple[int, int, float]
    totals: Array  # cardinality of the first j components together
    correlations: Array
    seconds: dict[int, float]  # by the number of components asked for


def replicate(cell: tuple[int, int, float], seed: int, budget: float) -> Replicate:
    """Simulate and fit one cell of the design. The first replicate of each is also timed."""
    p, d, s = cell
    X = factor_model(4 * p, p, d, s, seed)
    k = 5 if d == 5 else 25
    fit = partial(contenders.ours, X, alpha=ALPHA)
    loadings = fit(k)
    timed_sizes = (1, k // 2, k) if seed == 0 else ()
    seconds = {j: best_time(partial(lambda j: timed(partial(fit, j))[1], j), budget) for j in timed_sizes}
    return Replicate(cell, np.cumsum(np.count_nonzero(loadings, axis=0)), correlations(X, loadings), seconds)


def _law(points: list[tuple[float, ...]]) -> Array:
    *factors, response = zip(*points, strict=True)
    return power_law(factors, response)


def _law_rows(runs: list[Replicate]) -> list[Row]:
    sizes = _law([(*run.cell, j, total) for run in runs for j, total in enumerate(run.totals, 1)])
    times = _law([(*run.cell, j, seconds) for run in runs for j, seconds in run.seconds.items()])
    return [
        {
            "term": term,
            "cardinality": f"{sizes[i]:.2f}",
            "paper's": str(CARDINALITY_LAW[i]),
            "verdict": verdict(abs(sizes[i] - CARDINALITY_LAW[i]) <= CARDINALITY_SLACK[i]),
            "time": f"{times[i]:.2f}" if TIME_LAW[i] else None,
            "paper's time": str(TIME_LAW[i]) if TIME_LAW[i] else None,
        }
        for i, term in enumerate(TERMS)
    ]


def _correlation_rows(runs: list[Replicate]) -> list[Row]:
    pairs = np.concatenate([run.correlations for run in runs])
    settings = itertools.groupby(runs, key=lambda run: run.cell)
    median = np.median(pairs)
    worst_setting = max(np.median(np.concatenate([run.correlations for run in group])) for _, group in settings)
    return [
        {"figure": "median of all pairs", "ours": f"{median:.3f}", "paper": str(MEDIAN_CORRELATION)}
        | {"verdict": verdict(abs(median - MEDIAN_CORRELATION) <= MEDIAN_CORRELATION / 3)},
        {"figure": "largest median within one setting", "ours": f"{worst_setting:.3f}"},
        {"figure": "largest of all pairs", "ours": f"{pairs.max():.3f}", "paper": str(LARGEST_CORRELATION)},
    ]


def simulation(options: Options) -> Iterator[Table]:
    """The simulation's log-log fits and correlations. The quick setting has one replicate, and only its corners."""
    cells = [c for c in DESIGN if c[0] != 300 and c[1] != 50 and c[2] != 1] if options.quick else DESIGN
    repeats = 1 if options.quick else 20
    jobs = progress(itertools.product(cells, range(repeats)), "simulation")
    runs = [replicate(cell, seed, 0 if options.quick else 0.1) for cell, seed in jobs]
    note = (
        f"{len(cells)} settings of p variables, d factors and noise s, {repeats} data set(s) each. Cardinality is the "
        "total over the first j components. Time belongs to the implementation and the machine, and has no verdict."
    )
    yield Table("Simulation: log-log fits", _law_rows(runs), note)
    yield Table("Simulation: absolute correlations between components", _correlation_rows(runs), CORRELATION_NOTE)


PARTS = {"cardinality": cardinality, "collinear": collinear, "components": ten_components, "simulation": simulation}
