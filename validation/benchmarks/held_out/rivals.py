"""The slow tools on as many folds as their time allows, against ours on the same folds with the same non-zeros."""

import functools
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
    """SparsePCA takes no cardinality. Its penalty is searched on the first fold's training rows, and then kept."""

    @functools.cache
    def fit(index: int, penalty: float) -> Array:
        return allowance.call(contenders.sklearn_at_penalty, folds[index].train.centred, folds[index].k, penalty)

    chosen = penalty_for(total, lambda penalty: int(np.count_nonzero(fit(0, penalty))))
    for index in range(len(folds)):
        yield fit(index, chosen)


def _abess(folds: Sequence[Fold], total: int, allowance: Allowance) -> Iterator[Array]:
    for fold in folds:
        yield allowance.call(contenders.abess, fold.train.centred, fold.k, total)


def standing(ours: float, theirs: float) -> str:
    """How our held-out share compares with another tool's."""
    if abs(ours - theirs) < TIE:
        return "tie"
    return "win" if ours > theirs else "LOSS"


def _ours(fold: Fold, total: int, factors: int | str) -> Array:
    return setting.loadings(fold, cardinality=contenders.shared_out(total, fold.k), factors=factors)


def _row(folds: Sequence[Fold], attempts: Iterator[Array], options: Options) -> Row:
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

    def matched(tool: Callable[[Fold, int], Array]) -> float:
        totals = (max(K, int(np.count_nonzero(each))) for each in fits)
        return shares(done, list(map(tool, done, totals))).held_out

    row |= {"non-zeros": round(theirs.cardinality), "held out": share(theirs.held_out)}
    if options.wants("thresholding"):
        row["thresholding"] = share(matched(lambda fold, total: contenders.thresholding(fold.train.centred, K, total)))
    if options.wants("ours"):
        for name, factors in (("ours", 0), ("ours, model", "auto")):
            ours = matched(functools.partial(_ours, factors=factors))
            row[name] = f"{share(ours)} ({standing(ours, theirs.held_out)})"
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
                rows.append({"data": dataset.name, "tool": name} | _row(folds, attempts, options))
    note = (
        f"{K} components. {legend(cap)} Ours and thresholding are fitted on the folds that it finished, with as many "
        f"non-zeros as it used in each. A tie is within {TIE}."
    )
    yield Table("Held-out share against other tools", rows, note)
