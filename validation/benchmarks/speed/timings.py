"""One contender on one data set: its best time, its peak memory, and its loadings."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import r_bridge
from validation.common import contenders
from validation.common.resources import ResidentRise, best_time, timed, times_in_turn, traced
from validation.common.variance import Array
from validation.common.worker import CappedError, Worker

# Bytes a second. The time it may take to send the data to a child is allowed on top of the cap.
SLOWEST_TRANSFER = 100e6
ROUNDS = 6


@dataclass(frozen=True)
class Timing:
    """Without `loadings` the contender was stopped, and `seconds` is the cap that it exceeded."""

    seconds: float
    peak: int | None = None
    loadings: Array | None = None

    @property
    def capped(self) -> bool:
        """Whether `seconds` is only a lower bound."""
        return self.loadings is None


def in_process(fits: dict[str, Callable[[], Array]], budget: float) -> dict[str, Timing]:
    """Time each fit warm. Memory is traced in a call of its own, since tracing slows it."""
    traces = []
    for fit in fits.values():
        fit()
        traces.append(traced(fit))
    times = times_in_turn(list(fits.values()), ROUNDS if budget > 0.1 else 1, budget / 2)
    return {
        name: Timing(seconds, peak, loadings)
        for name, seconds, (loadings, peak) in zip(fits, times, traces, strict=True)
    }


def sparse_pca_once(X: Array, k: int) -> Timing:
    """One fit of scikit-learn's SparsePCA at its defaults."""
    loadings, seconds = timed(lambda: contenders.sklearn_sparse_pca(X, k))
    return Timing(seconds, loadings=loadings)


def r_spca_once(X: Array, k: int, fast: bool) -> Timing:
    """One fit of R spca, by R's own clock, so the transfer of the data is not counted."""
    fit = r_bridge.r_spca(X, k, fast=fast)
    return Timing(fit.seconds, loadings=fit.loadings)


def _repeated(once: Callable[[Array, int], Timing], X: Array, k: int, budget: float) -> float:
    return best_time(lambda: once(X, k).seconds, budget)


def in_child(once: Callable[[Array, int], Timing], X: Array, k: int, budget: float, cap: float) -> Timing:
    """Time a contender that may be slow, in a fresh process. A fit that outlasts the budget is not repeated."""
    with Worker() as worker:
        worker.call(once, np.ascontiguousarray(X[:20, :5]), 2)  # loads its libraries
        try:
            with ResidentRise([worker.process]) as memory:
                first = worker.call(once, X, k, cap=cap + X.nbytes / SLOWEST_TRANSFER)
        except CappedError:
            return Timing(cap)
        again = worker.call(_repeated, once, X, k, budget) if first.seconds < 2 * budget else first.seconds
    return replace(first, seconds=min(first.seconds, again), peak=memory.peak)


def r_blas() -> str:
    """The BLAS library that R uses, by its folder and file name."""
    done = subprocess.run(
        ["Rscript", "-e", "cat(extSoftVersion()['BLAS'])"], capture_output=True, text=True, check=True
    )
    return "/".join(Path(done.stdout).parts[-2:]) or "its own"
