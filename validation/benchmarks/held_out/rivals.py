"""The slow tools on as many folds as their time allows, against ours on the same folds with the same non-zeros."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from validation.benchmarks.held_out import setting
from validation.benchmarks.held_out.setting import K
from validation.common import contenders
from validation.common.allowance import MEMORY, Allowance, StoppedError, legend
from validation.common.folds import Fold, shares, split
from validation.common.options import Options
from validation.common.report import Row, Table, progress, share
from validation.common.variance import Array
from validation.common.worker import Worker

CAP = 60.0
SPLITS = 3
# SparsePCA's penalty, as a share of the longest column, is bisected between these until the count is near enough.
PENALTIES = (0.05, 1.0)
BISECTIONS = 8
NEAR_ENOUGH = 0.1
# Held-out shares closer than this are a tie.
TIE = 0.005

Rival = Callable[[Sequence[Fold], int, Allowance], Iterator[Array]]


def penalty_for(total: int, count: Callable[[float], int]) -> float:
    """Of the penalties tried, the one whose `count` of non-zeros is nearest to `total`."""
    low, high = PENALTIES
    gaps = {}
    for _ in range(BISECTIONS):
        penalty = (low + high) / 2
        found = count(penalty)
        gaps[penalty] = abs(found - total) if found else math.inf
        if gaps[penalty] <= NEAR_ENOUGH * total:
            break
        low, high = (penalty, high) if found > total else (low, penalty)
    return min(gaps, key=gaps.__getitem__)


def _sklearn(folds: Sequence[Fold], total: int, allowance: Allowance) -> Iterator[Array]:
    """SparsePCA takes no cardinality. Its penalty is searched on the training rows of each fold."""
    for fold in folds:
        fits: dict[float, Array] = {}

        def count(penalty: float, fold: Fold = fold, fits: dict[float, Array] = fits) -> int:
            fits[penalty] = allowance.call(contenders.sklearn_at_penalty, fold.train.centred, fold.k, penalty)
            return int(np.count_nonzero(fits[penalty]))

        yield fits[penalty_for(total, count)]


def _abess(folds: Sequence[Fold], total: int, allowance: Allowance) -> Iterator[Array]:
    for fold in folds:
        yield allowance.call(contenders.abess, fold.train.centred, fold.k, total)


def standing(ours: float, theirs: float) -> str:
    """How our held-out share compares with another tool's."""
    if abs(ours - theirs) < TIE:
        return "tie"
    return "win" if ours > theirs else "LOSS"


def _ours_like(fold: Fold, theirs: Array, factors: int | str) -> Array:
    total = max(fold.k, int(np.count_nonzero(theirs)))
    return setting.loadings(fold, cardinality=contenders.shared_out(total, fold.k), factors=factors)


def _row(folds: Sequence[Fold], attempts: Iterator[Array], with_ours: bool) -> Row:
    fits: list[Array] = []
    remark = ""
    try:
        for loadings in attempts:
            fits.append(loadings)  # one at a time, to keep those made before a stop
    except StoppedError as stop:
        remark = f" ({stop})"
    row: Row = {"folds": f"{len(fits)}{remark}"}
    if not fits:
        return row
    done = folds[: len(fits)]
    theirs = shares(done, fits)
    row |= {"non-zeros": round(theirs.cardinality), "held out": share(theirs.held_out)}
    if with_ours:
        for name, factors in (("ours", 0), ("ours, model", "auto")):
            ours = shares(done, [_ours_like(fold, each, factors) for fold, each in zip(done, fits, strict=True)])
            row[name] = f"{share(ours.held_out)} ({standing(ours.held_out, theirs.held_out)})"
    return row


def compare(options: Options) -> Iterator[Table]:
    """scikit-learn's SparsePCA and abess, each under a limit of time and memory."""
    rivals: dict[str, tuple[str, Rival]] = {}
    if options.wants("sklearn"):
        rivals["SparsePCA"] = "sklearn.decomposition", _sklearn
    if contenders.has_package("abess", options):
        rivals["abess"] = "abess", _abess
    cap = options.cap or CAP
    rows = []
    with Worker(MEMORY) as worker:
        for dataset in progress(setting.choose(options), "rivals"):
            folds = [fold for seed in setting.seeds(options, SPLITS) for fold in split(dataset, K, seed)]
            total = K * setting.variables_each(dataset)
            for name, (module, rival) in rivals.items():
                attempts = rival(folds, total, Allowance(worker, module, cap))
                rows.append({"data": dataset.name, "tool": name} | _row(folds, attempts, options.wants("ours")))
    note = (
        f"{K} components. {legend(cap)} Ours are fitted on the folds that it finished, with as many non-zeros as it "
        f"used in each. A tie is within {TIE}."
    )
    yield Table("Held-out share against other tools", rows, note)
