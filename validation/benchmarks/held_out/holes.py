"""Ways to remove a `share` of the cells of centred `X`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from validation.common.variance import Array, principal_axes

Holes = NDArray[np.bool_]

NEARLY_EMPTY = 0.95  # the highest chance that a cell of a column is missing
FORMS = 3


def at_random(X: Array, share: float, rng: np.random.Generator) -> Holes:
    """Every cell has the same chance of going."""
    return rng.random(X.shape) < share


def by_another_column(X: Array, share: float, rng: np.random.Generator) -> Holes:
    """A row's chance grows from 0 with its rank in one column, which stays whole.

    That is the column with the largest loading in the first PC, so that the holes do bias the rest.
    """
    n, p = X.shape
    driver = np.abs(principal_axes(X, 1)[1]).argmax()
    quantiles = (X[:, driver].argsort(kind="stable").argsort() + 0.5) / n
    holes = rng.random(X.shape) < 2 * share * p / (p - 1) * quantiles[:, None]
    holes[:, driver] = False
    return holes


def uneven_columns(X: Array, share: float, rng: np.random.Generator) -> Holes:
    """Some columns are whole, and the others' chances are spread evenly up to nearly empty. Each keeps two values."""
    n, p = X.shape
    chances = np.zeros(p)
    affected = rng.permutation(p)[: round(2 * share * p / NEARLY_EMPTY)]
    chances[affected] = NEARLY_EMPTY * (np.arange(len(affected)) + 0.5) / len(affected)
    places = rng.random(X.shape).argsort(axis=0)
    return places < np.minimum(np.round(chances * n), n - 2)


def in_blocks(X: Array, share: float, rng: np.random.Generator) -> Holes:
    """As in a survey with three forms: each row lacks the block of columns that its form leaves out."""
    n, p = X.shape
    forms, blocks = rng.permutation(n) % FORMS, np.arange(p) // max(1, round(share * p))
    return forms[:, None] == blocks


PATTERNS: dict[str, Callable[[Array, float, np.random.Generator], Holes]] = {
    "at random": at_random,
    "by another column": by_another_column,
    "uneven columns": uneven_columns,
    "in blocks": in_blocks,
}
