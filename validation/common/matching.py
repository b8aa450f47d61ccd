"""Tune each tool to the same cumulative variance explained, under a time cap, and see what that costs it."""

import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

import r_bridge
from validation.common import contenders
from validation.common.datasets import Dataset, with_cross_product
from validation.common.report import ABSENT
from validation.common.resources import timed
from validation.common.variance import ROUNDING, Array, Quality, assess, principal_axes
from validation.common.worker import CappedError, Worker

SHARE = 0.95
# R's four searches work on X'X. Wide data also gets its fat back end, which has only a forward search.
R_SEARCHES = ("forward", "backward", "stepwise", "intensive", "fat")
# Above this many variables R gets its power iterations: its direct eigensolver takes most of a minute at 1,400.
R_DIRECT_LIMIT = 1000
# abess, and R's searches on X'X, hold several p x p matrices and decompose them.
LARGEST_SQUARE = 5000
# R's backward search takes about a minute at 99 variables, where it is the best of the four. It gets more time up to
# that size, and is not tried beyond it.
R_BACKWARD_LIMIT = 100
R_BACKWARD_CAPS = 5


@dataclass(frozen=True)
class Problem:
    """Reach `SHARE` of what k principal components explain, within `cap` seconds."""

    dataset: Dataset
    k: int
    cap: float

    @property
    def X(self) -> Array:
        """The centred data."""
        return self.dataset.centred

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of the k principal components."""
        return principal_axes(self.X, self.k)[0]


@dataclass(frozen=True)
class Outcome:
    """A tool's sparsest fit that reaches the share; without one, `remark` says why."""

    quality: Quality | None = None
    seconds: float = 0.0
    remark: str = ""
    level: int = 0  # the setting of its knob, if it has one


@dataclass(frozen=True)
class Knob:
    """A tool's one setting, as a whole number between `start` and `limit` that makes the fit denser as it grows."""

    fit: Callable[[Array, int, int], Array]
    start: int
    limit: int
    guess: int = 0  # where to begin, for a tool too slow to climb from `start`


TOO_WIDE = Outcome(remark="p x p")


def reaches(quality: Quality) -> bool:
    """Whether all the components together reach the share."""
    return bool(quality.rcvexp[-1] >= SHARE - ROUNDING)


def search_levels(passes: Callable[[int], bool], start: int, limit: int, guess: int = 0) -> None:
    """Try levels: double from `start` or `guess` until one passes, halve the gap to 1%, then try the ten steps below.

    The last stage is there because greedy tools do not improve steadily: a lower level may pass again.
    """
    passes = cache(passes)
    failing, level = start - 1, min(max(start, guess), limit)
    while not passes(level):
        if level >= limit:
            return
        failing, level = level, min(2 * level, limit)
    while level - failing > (step := max(1, level // 100)):
        middle = (level + failing) // 2
        failing, level = (failing, middle) if passes(middle) else (middle, level)
    for lower in range(level - step, start - 1, -step)[:10]:
        passes(lower)


def _timed_fit(fit: Callable[..., Array], *args: Any) -> tuple[Array, float]:
    return timed(lambda: fit(*args))


def tuned(problem: Problem, knob: Knob, worker: Worker, X: Array | None = None) -> Outcome:
    """Search the knob. `X`, if given, stands in for the data in the fits; the measure is always on the data."""
    X = problem.X if X is None else X
    found: list[Outcome] = []

    def passes(level: int) -> bool:
        left = max(0.0, deadline - time.perf_counter())
        loadings, seconds = worker.call(_timed_fit, knob.fit, X, problem.k, level, cap=left)
        quality = assess(problem.X, loadings, problem.eigenvalues)
        if reaches(quality):
            found.append(Outcome(quality, seconds, level=level))
        return reaches(quality)

    # Imports and compilation happen here, outside the cap and the times.
    worker.call(knob.fit, _toy(problem.dataset.wide), 2, min(knob.start, 50))
    deadline = time.perf_counter() + problem.cap
    remark = ""
    try:
        search_levels(passes, knob.start, knob.limit, knob.guess)
    except CappedError:
        remark = "capped"
    except BrokenExecutor:
        remark = "crashed"
    if not found:
        return Outcome(remark=remark or "not reached")
    return replace(fewest(found), remark=remark)


def fewest(outcomes: list[Outcome]) -> Outcome:
    """The outcome with the fewest non-zero loadings."""
    return min(outcomes, key=lambda outcome: outcome.quality.cardinality if outcome.quality else np.inf)


def _toy(wide: bool) -> Array:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 60 if wide else 30))
    X += 0.1 * rng.standard_normal(X.shape)
    return X - X.mean(axis=0)


def sklearn_at(X: Array, k: int, level: int) -> Array:
    """SparsePCA at one level of its knob."""
    return contenders.sklearn_at_penalty(X, k, 100 / level)  # a penalty of 1 or more empties every component


def shortened(X: Array) -> Array:
    """Centred `X`, or 2p rows with the same X'X if those are fewer."""
    return with_cross_product(X.T @ X) if len(X) > 2 * X.shape[1] else X


def sklearn_outcome(problem: Problem, worker: Worker) -> Outcome:
    """SparsePCA with its penalty searched. Its fit depends on X'X alone, so tall data is shortened to 2p rows."""
    return tuned(problem, Knob(sklearn_at, 125, 10**6, guess=1000), worker, shortened(problem.X))


def thresholding_outcome(problem: Problem, worker: Worker) -> Outcome:
    """Simple thresholding with its total cardinality searched."""
    return tuned(problem, Knob(contenders.thresholding, problem.k, problem.k * problem.X.shape[1]), worker)


def varimax_outcome(problem: Problem, worker: Worker) -> Outcome:
    """Varimax with its cut-off searched."""
    knob = Knob(contenders.varimax_cut, problem.k, problem.k * problem.X.shape[1])
    return tuned(problem, knob, worker, shortened(problem.X))


def abess_outcome(problem: Problem, worker: Worker) -> Outcome:
    """abess with its total cardinality searched."""
    k, p = problem.k, problem.X.shape[1]
    return TOO_WIDE if p > LARGEST_SQUARE else tuned(problem, Knob(contenders.abess, k, k * p, guess=50 * k), worker)


def _r_search(X: Array, k: int, search: str) -> r_bridge.RSpcaResult:
    fit = partial(r_bridge.r_spca, X, k, alpha=SHARE, method="cspca", objective="cvexp")
    if search == "fat":
        return fit(backend="fat")
    return fit(backend="tall", selection=search, fast=X.shape[1] > R_DIRECT_LIMIT)


def r_outcome(problem: Problem, search: str, worker: Worker) -> Outcome:
    """One search of R spca, with `cspca` and the `cvexp` objective."""
    if search == "fat" and not problem.dataset.wide:
        return Outcome(remark=ABSENT)
    if search != "fat" and problem.X.shape[1] > LARGEST_SQUARE:
        return TOO_WIDE
    if search == "backward" and problem.X.shape[1] > R_BACKWARD_LIMIT:
        return Outcome(remark="too slow")
    cap = problem.cap * (R_BACKWARD_CAPS if search == "backward" else 1)
    worker.call(_r_search, _toy(wide=False), 2, "forward")  # starts R
    try:
        fit = worker.call(_r_search, problem.X, problem.k, search, cap=cap)
    except CappedError:
        return Outcome(remark="capped")
    except (r_bridge.RError, BrokenExecutor):
        return Outcome(remark="R error")
    quality = assess(problem.X, fit.loadings, problem.eigenvalues)
    return Outcome(quality, fit.seconds) if reaches(quality) else Outcome(remark="not reached")
