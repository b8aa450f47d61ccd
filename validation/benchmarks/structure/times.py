"""The time of a rotated fit over that of an unrotated one."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from validation.benchmarks.structure import setting
from validation.common import contenders, simulate
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress
from validation.common.resources import blas_note, times_in_turn

ROUNDS = 3
BATCH_SECONDS = 0.2
LARGE: dict[str, tuple[Callable[[int, int], Any], int, int]] = {
    "large dense": (partial(simulate.factor_model, d=setting.USUAL_COMPONENTS), 5000, 5000),
    "large sparse": (simulate.word_counts, 20_000, 10_000),
}
QUICK_DIVISOR = 50


def _row(name: str, X: Any, k: int, quick: bool) -> Row:
    row: Row = {"data": name, "shape": dimensions(X.shape), "components": k}
    rounds, budget = (1, 0.0) if quick else (ROUNDS, BATCH_SECONDS)
    for objective in setting.OBJECTIVES:
        fit = partial(contenders.our_fit, X, k, objective=objective)
        calls = [partial(fit, rotation=rotation) for rotation in (None, *setting.ROTATIONS)]
        for call in calls:
            call()  # compiles
        plain, *rotated = times_in_turn(calls, rounds, budget, time.process_time)
        row[f"none, {objective}: ms"] = 1000 * plain
        for rotation, seconds in zip(setting.ROTATIONS, rotated, strict=True):
            row[f"{rotation}, {objective}"] = seconds / plain
    return row


def _rows(options: Options) -> Iterator[Row]:
    for dataset in progress(setting.choose(options, setting.REAL), "time"):
        yield _row(dataset.name, dataset.centred, setting.components(dataset), options.quick)
    divisor = QUICK_DIVISOR if options.quick else 1
    for name, (make, n, p) in progress(() if options.datasets else LARGE.items(), "large"):
        yield _row(name, make(n // divisor, p // divisor), setting.USUAL_COMPONENTS, options.quick)


def ratios(options: Options) -> Iterator[Table]:
    """On the real data sets, and unless some are named, on a large dense and a large sparse simulation."""
    if not options.wants("ours"):
        return
    with threadpool_limits(1):
        rows = list(_rows(options))
        note = f"CPU time; warm, the best of batches in turn. {blas_note()}"
    yield Table("Time of a rotated over an unrotated fit", rows, note)
