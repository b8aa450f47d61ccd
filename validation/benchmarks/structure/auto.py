"""`n_components="auto"` against the number of components that was planted or published."""

from collections.abc import Iterator

import numpy as np

from validation.benchmarks.structure import setting
from validation.common import contenders, datasets, simulate
from validation.common.datasets import Dataset
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress

SHAPE = (300, 100)


def _simulations() -> Iterator[tuple[Dataset, int]]:
    """Each with its number of factors."""
    n, p = SHAPE
    rng = np.random.default_rng(0)
    uneven = simulate.factor_model(n, p, d=5, s=0.2) + rng.uniform(0.2, 3, p) * rng.standard_normal(SHAPE)
    yield Dataset("factors, tall", simulate.factor_model(n, p, d=10)), 10
    yield Dataset("factors, wide", simulate.factor_model(60, 1000, d=5)), 5
    yield Dataset("factors, unequal noise", uneven), 5
    yield Dataset("pure noise", rng.standard_normal(SHAPE)), 0


def _row(dataset: Dataset, known: int | None) -> Row:
    fit, warned = contenders.our_fit(dataset.X, "auto", scale=dataset.scale)
    return {
        "data": dataset.name,
        "shape": dimensions(dataset.X.shape),
        "known": known,
        "auto": fit.loadings.shape[1],
        "warned": "yes" if warned else "no",
    }


def counts(options: Options) -> Iterator[Table]:
    """On data sets with known groups, and unless some are named, on simulated factors and on noise."""
    if not options.wants("ours"):
        return
    chosen = setting.choose(options, (*datasets.PLANTED, *setting.QUESTIONNAIRES, "holzinger"))
    cases = [(dataset, setting.KNOWN.get(dataset.base)) for dataset in chosen]
    rows = [_row(*case) for case in progress([*cases, *(() if options.datasets else _simulations())], "auto")]
    yield Table('Components found by "auto"', rows, "Where no PC stands above noise, the fit has one, and warns.")
