"""`missing="em"`: fits of tables with cells removed, judged on the complete data; and its time on real holes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from validation.benchmarks.held_out import setting
from validation.benchmarks.held_out.holes import PATTERNS
from validation.benchmarks.held_out.setting import ALPHA, K
from validation.common import contenders, datasets
from validation.common.datasets import Dataset
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, share
from validation.common.resources import best_time, timed
from validation.common.variance import Array, evexp, retained

REMOVED = 0.2
REPEATS = 3
COMPLETE = ("cancer-scaled", "crime", "khan")
WITH_HOLES = ("bfi", "anes", "stocks")
MECHANISMS = ("at random", "by another column")
BATCH_SECONDS = 1.0


def _accuracy_row(dataset: Dataset, tables: list[Array], by_em: bool) -> Row:
    X = dataset.centred
    least, reported, true, counts, warned = [], [], [], [], []
    for table in tables:
        if by_em:
            result, warning = contenders.our_fit(table, K, alpha=ALPHA, scale=dataset.scale, missing="em")
        else:
            filled = np.where(np.isnan(table), np.nanmean(table, axis=0), table)
            result, warning = contenders.our_fit(filled, K, alpha=ALPHA, scale=dataset.scale)
        # The fit's own combinations of the variables, although its scale is not quite that of the complete data.
        loadings = result.loadings * (dataset.divisors / result.scale)[:, None]
        least.append(retained(X, loadings).min())
        true.append(evexp(X, loadings).sum() / np.square(X).sum())
        reported.append(result.cvexp[-1])
        counts.append(np.count_nonzero(loadings))
        warned.append(warning)
    return {
        "fit": "em" if by_em else "means filled in",
        "non-zeros": round(np.mean(counts)),
        "least retained": share(min(least)),
        "reported cvexp": share(float(np.mean(reported))),
        "true cvexp": share(float(np.mean(true))),
        "largest gap": float(np.abs(np.subtract(reported, true)).max()),
        "warned": sum(warned),
    }


def accuracy(options: Options) -> Iterator[Table]:
    """What fits of incomplete tables keep of the complete one, and whether they report it truly."""
    if not options.wants("ours"):
        return
    seeds = setting.seeds(options, REPEATS)
    rows = []
    for dataset in progress(setting.choose(options, COMPLETE, COMPLETE[:1]), "missing"):
        for name in MECHANISMS:
            holes = [PATTERNS[name](dataset.centred, REMOVED, np.random.default_rng(seed)) for seed in seeds]
            tables = [np.where(each, np.nan, dataset.X) for each in holes]
            for by_em in (True, False):
                rows.append({"data": dataset.name, "removed": name} | _accuracy_row(dataset, tables, by_em))
    note = (
        f"{K} components, alpha {ALPHA}, {REMOVED:.0%} of the cells removed, {len(seeds)} time(s). Least retained: the "
        "lowest of any component in any fit, on the complete data. Non-zeros and `cvexp` are means."
    )
    yield Table("Missing values, judged on the complete data", rows, note)


def _time_row(dataset: Dataset, weights: Array | None, budget: float) -> Row:
    fit = partial(contenders.our_fit, dataset.X, K, scale=dataset.scale, missing="em", sample_weight=weights)
    _, warned = fit()  # compiles
    holes = np.isnan(dataset.X)
    return {
        "data": dataset.name if weights is None else f"{dataset.name}, weighted",
        "shape": dimensions(holes.shape),
        "cells missing": f"{holes.mean():.1%}",
        "incomplete rows": f"{holes.any(axis=1).mean():.0%}",
        "seconds": best_time(lambda: timed(fit)[1], budget),
        "warned": "yes" if warned else "no",
    }


def times(options: Options) -> Iterator[Table]:
    """Seconds to fit tables that came with holes."""
    if not options.wants("ours"):
        return
    budget = 0 if options.quick else BATCH_SECONDS
    rows = []
    for dataset in datasets.choose(options, WITH_HOLES, WITH_HOLES[:1], spare=()):
        rows.append(_time_row(dataset, None, budget))
        weights = datasets.stored(dataset.name, "weights", options)
        if weights is not None:
            rows.append(_time_row(dataset, weights, budget))
    yield Table('Time of `missing="em"`', rows, f"{K} components; warm, the best of a batch.")
