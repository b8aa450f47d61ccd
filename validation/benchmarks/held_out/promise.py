"""`cv=`: whether the share it claims is found under an outer cross-validation, and what it costs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from validation.benchmarks.held_out import setting
from validation.benchmarks.held_out.setting import ALPHA, K
from validation.common import contenders
from validation.common.datasets import Dataset
from validation.common.folds import FOLDS, mean_shares, shares, split
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, share
from validation.common.resources import blas_note, times_in_turn

SPLITS = 3
PANEL_SPLITS = 1  # a cross-validated panel takes several times as long
TALL = ("crime", "phoneme", "isolet", "simulation_tall")
ROUNDS = 3
BATCH_SECONDS = 0.3


def _outer(dataset: Dataset, seeds: range, **settings: Any) -> Row:
    by_split, claims, factors, warned = [], [], [], []
    for seed in seeds:
        folds = split(dataset, K, seed)
        fits = []
        for fold in folds:
            result, warning = contenders.our_fit(
                fold.train.X, K, alpha=ALPHA, cv=FOLDS, scale=dataset.scale, **settings
            )
            assert result.held_out is not None
            fits.append(result.loadings)
            claims.append(result.held_out[-1])
            factors.append(result.factors)
            warned.append(warning)
        by_split.append(shares(folds, fits))
    found, claimed = mean_shares(by_split), float(np.mean(claims))
    return {
        "data": dataset.name,
        "claimed": share(claimed),
        "found": share(found.held_out),
        "gap": abs(claimed - found.held_out),
        "non-zeros": round(found.cardinality),
        "variables": round(found.distinct),
        "fits": len(claims),
        "with the model": np.count_nonzero(factors),
        "warned": sum(warned),
    }


def _note(seeds: range) -> str:
    return (
        f"{K} components, alpha {ALPHA}, `cv={FOLDS}`, inside {len(seeds)} outer division(s) "
        f"into {FOLDS} folds. Claimed: the mean of the fits' `held_out[-1]`. Found: the share in the outer folds."
    )


def per_component(options: Options) -> Iterator[Table]:
    """The claim of `cv=` against what rows outside its folds show."""
    if options.wants("ours"):
        seeds = setting.seeds(options, SPLITS)
        rows = [_outer(dataset, seeds) for dataset in progress(setting.choose(options), "cv")]
        yield Table("`cv` under an outer cross-validation", rows, _note(seeds))


def panel(options: Options) -> Iterator[Table]:
    """The same for one panel of variables."""
    if options.wants("ours"):
        seeds = setting.seeds(options, PANEL_SPLITS)
        chosen = progress(setting.choose(options), "cv-panel")
        rows = [_outer(dataset, seeds, shared=True, objective="cvexp") for dataset in chosen]
        yield Table("`cv` with one panel", rows, f'`shared=True, objective="cvexp"`. {_note(seeds)}')


def _time_row(dataset: Dataset, quick: bool) -> Row:
    one_fit = partial(contenders.our_fit, dataset.X, K, scale=dataset.scale)
    ordinary = partial(contenders.sklearn_pca, dataset.X, K)
    calls: list[Callable[[], object]] = [partial(one_fit, cv=FOLDS), one_fit, ordinary]
    for call in calls:
        call()  # compiles and imports
    validated, plain, pca = times_in_turn(calls, 1, 0) if quick else times_in_turn(calls, ROUNDS, BATCH_SECONDS)
    return {
        "data": dataset.name,
        "shape": dimensions(dataset.X.shape),
        "cv, s": validated,
        "cv / one fit": validated / plain,
        "cv / PCA": validated / pca,
    }


def times(options: Options) -> Iterator[Table]:
    """The time of `cv=` over that of one fit, and of scikit-learn's PCA."""
    if not options.wants("ours"):
        return
    chosen = setting.choose(options, (*TALL, *setting.WIDE), ("random_tall", *setting.QUICK))
    rows = [_time_row(dataset, options.quick) for dataset in progress(chosen, "cv-time")]
    note = (
        f"{K} components, `cv={FOLDS}`; warm, the best of batches in turn. PCA is scikit-learn's `fit_transform`, on "
        f"wide data with its default solver. {blas_note()}"
    )
    yield Table("Time of `cv`", rows, note)
