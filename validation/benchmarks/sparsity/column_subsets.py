"""Other ways to choose one panel of variables, and the best components that a panel allows.

A chooser takes centred data, the number of components and a size, and returns that many columns, best first.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from validation.common import contenders
from validation.common.options import Options
from validation.common.variance import DEPENDENT, ROUNDING, Array, principal_axes, residual_basis

Columns = NDArray[np.intp]
Chooser = Callable[[Array, int, int], Columns]


def greedy(X: Array, k: int, size: int) -> Columns:
    """Greedy column subset selection: add the column that explains most of what is left of all of `X`."""
    # In the basis of the left singular vectors, |X'r|^2 is a weighted sum of the squares of r.
    _, singular, right = np.linalg.svd(X, full_matrices=False)
    residual = singular[:, None] * right
    floor = DEPENDENT**2 * np.square(residual).sum(axis=0)
    chosen: list[int] = []
    while len(chosen) < size:
        squares = np.square(residual)
        lengths = squares.sum(axis=0)
        (free,) = np.nonzero(lengths > floor)
        if not len(free):
            break
        best = free[((singular**2 @ squares)[free] / lengths[free]).argmax()]
        direction = residual[:, best] / np.sqrt(lengths[best])
        residual -= np.outer(direction, direction @ residual)
        chosen.append(best)
    return np.array(chosen)


def pivoted_qr(X: Array, k: int, size: int) -> Columns:
    """QR with column pivoting: add the column with the longest residual."""
    return scipy.linalg.qr(X, mode="r", pivoting=True)[1][:size]


def fastcan(X: Array, k: int, size: int) -> Columns:
    """fastcan's forward search, for the canonical correlations with the k principal components."""
    from fastcan import FastCan

    return FastCan(size, verbose=0).fit(X, X @ principal_axes(X, k)[1]).indices_


def cur(X: Array, k: int, size: int) -> Columns:
    """skmatter's CUR, by the leverage in k singular vectors of what is left."""
    from skmatter.feature_selection import CUR

    return CUR(n_to_select=size, k=k).fit(X).selected_idx_


def cur_default(X: Array, k: int, size: int) -> Columns:
    """skmatter's CUR at its default of one singular vector."""
    return cur(X, 1, size)


@dataclass(frozen=True)
class Rival:
    """A chooser, its name in the tables, and the module that it needs."""

    name: str
    choose: Chooser
    module: str = __name__


def rivals(options: Options) -> list[Rival]:
    """Those that are wanted and installed."""
    found = []
    if options.wants("greedy"):
        found.append(Rival("greedy subset", greedy))
    if options.wants("qr"):
        found.append(Rival("pivoted QR", pivoted_qr))
    if contenders.has_package("fastcan", options):
        found.append(Rival("fastcan", fastcan, "fastcan"))
    if contenders.has_package("skmatter", options):
        module = "skmatter.feature_selection"
        found += [Rival("CUR, 1 vector", cur_default, module), Rival("CUR, k vectors", cur, module)]
    return found


def best_loadings(X: Array, k: int, panel: Columns) -> Array:
    """The k combinations (p x k) of the panel's columns that together explain most of centred `X`."""
    basis = scipy.linalg.orth(X[:, panel])
    directions = np.linalg.svd(basis.T @ X, full_matrices=False)[0][:, :k]
    loadings = np.zeros((X.shape[1], directions.shape[1]))
    loadings[panel] = np.linalg.lstsq(X[:, panel], basis @ directions, rcond=None)[0]
    return loadings


def shortest_prefix(X: Array, k: int, order: Columns, variance: float) -> int | None:
    """How many of the columns in `order` the best k components need to explain `variance`; None if all are too few."""
    coordinates = residual_basis(X[:, order]).T @ X
    gram = coordinates @ coordinates.T

    def suffices(size: int) -> bool:
        return bool(np.linalg.eigvalsh(gram[:size, :size])[-k:].sum() >= variance * (1 - ROUNDING))

    size = 1 + bisect.bisect_left(range(1, len(order) + 1), True, key=suffices)
    return size if size <= len(order) else None
