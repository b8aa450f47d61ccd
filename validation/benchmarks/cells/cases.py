"""The fits that are compared, and the measurement of one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numba.core.event import install_recorder

from validation.benchmarks.cells import inputs
from validation.benchmarks.cells.files import SparseFile
from validation.common import contenders
from validation.common.resources import best_time, timed, traced
from validation.common.variance import Array

K = 20
PANEL_SIZE = 100
# Seconds. Beside a fit this long, imports and loading compiled code do not show.
LONG_FIT = 20


@dataclass(frozen=True)
class Case:
    """A function from data to loadings, the form of its data, and the optional package that this form needs."""

    fit: Callable[[Any], Array]
    opened: Callable[[SparseFile], AbstractContextManager[Any]] = inputs.csr
    package: str | None = None

    @property
    def is_other_form(self) -> bool:
        """Whether this is the panel from anything but CSR in memory."""
        return self.opened is not inputs.csr


@dataclass(frozen=True)
class Outcome:
    """What a fit cost, and the genes that it uses. Passes are counted only where the data stays on disk."""

    seconds: float
    peak: int
    passes: float | None
    genes: tuple[int, ...]


def _pca(X: Any) -> Array:
    return contenders.sklearn_pca(X, K, "arpack")[0]


panel = partial(contenders.ours, k=K, shared=True, cardinality=PANEL_SIZE)
separate = partial(contenders.ours, k=K, cardinality=20)
rotated = partial(separate, rotation="varimax")

CASES = {
    "pca": Case(_pca),
    "cardinality": Case(separate),
    "panel": Case(panel),
    "rotation": Case(rotated),
    "panel-factors": Case(partial(panel, factors="auto")),
    "rotation-factors": Case(partial(rotated, factors="auto")),
    "panel-cv": Case(partial(panel, cv=5)),
    "panel-csc": Case(panel, inputs.csc),
    "panel-dask": Case(panel, inputs.dask_on_threads, "dask"),
    "panel-backed": Case(panel, inputs.backed, "anndata"),
}


def genes_in(loadings: Array) -> tuple[int, ...]:
    """The genes that any component uses."""
    return tuple(np.flatnonzero(loadings.any(axis=1)).tolist())


def measure(name: str, file: SparseFile, budget: float) -> Outcome:
    """Fit a case three times: to warm up, to trace its memory, and for its time, which may repeat for `budget` seconds.

    A long first fit that compiled nothing is warm enough, and gives the time itself.
    """
    case = CASES[name]
    with case.opened(file) as X:
        fit = partial(case.fit, X)
        file.passes()
        with install_recorder("numba:compile") as compilations:
            loadings, seconds = timed(fit)
        passes = file.passes()
        peak = traced(fit)[1]
        if compilations.buffer or seconds < LONG_FIT:
            seconds = min(seconds, best_time(lambda: timed(fit)[1], budget))
    return Outcome(seconds, peak, passes or None, genes_in(loadings))
