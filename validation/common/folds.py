"""The yardstick on new rows: folds, and the share of PCA's variance that loadings recover in them."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from validation.common.datasets import Dataset
from validation.common.variance import Array, principal_axes

FOLDS = 5


def recovered(train: Array, test: Array, loadings: Array) -> float:
    """The sum of squares of `test` that its scores recover, by the regression of `train` on its own scores.

    Both have the training rows' centre and scale. The result is negative if the estimate is worse than that centre.
    """
    pattern = np.linalg.lstsq(train @ loadings, train, rcond=None)[0]
    return float(np.square(test).sum() - np.square(test - (test @ loadings) @ pattern).sum())


@dataclass(frozen=True)
class Fold:
    """Rows to fit k components on, and the rows held out from them."""

    dataset: Dataset
    test_rows: NDArray[np.bool_]
    k: int

    @cached_property
    def train(self) -> Dataset:
        """The training rows."""
        return replace(self.dataset, X=self.dataset.X[~self.test_rows])

    @cached_property
    def test(self) -> Array:
        """The held-out rows, with the training rows' centre and scale."""
        return self.train.standardise(self.dataset.X[self.test_rows])

    @cached_property
    def axes(self) -> Array:
        """The k principal axes of the training rows."""
        return principal_axes(self.train.centred, self.k)[1]


def split(dataset: Dataset, k: int, seed: int) -> list[Fold]:
    """One random division of the rows into folds of nearly equal size."""
    labels = np.random.default_rng(seed).permutation(len(dataset.X)) % FOLDS
    return [Fold(dataset, labels == label, k) for label in range(FOLDS)]


@dataclass(frozen=True)
class Shares:
    """What one tool's fits keep over some folds, as shares of what PCA keeps of the same rows."""

    training: float
    held_out: float
    cardinality: float  # non-zero loadings, as a mean over the folds
    distinct: float  # variables in use, likewise


def shares(folds: Sequence[Fold], fits: Sequence[Array]) -> Shares:
    """Measure one set of loadings for each fold. Sums of squares are added over the folds, and then divided."""

    def totals(loadings: Sequence[Array]) -> Array:
        sums = [
            [recovered(fold.train.centred, rows, each) for rows in (fold.train.centred, fold.test)]
            for fold, each in zip(folds, loadings, strict=True)
        ]
        return np.sum(sums, axis=0)

    training, held_out = totals(fits) / totals([fold.axes for fold in folds])
    return Shares(
        training=float(training),
        held_out=float(held_out),
        cardinality=float(np.mean([np.count_nonzero(each) for each in fits])),
        distinct=float(np.mean([each.any(axis=1).sum() for each in fits])),
    )


def mean_shares(by_split: Sequence[Shares]) -> Shares:
    """The mean over several divisions into folds."""
    return Shares(*np.mean([astuple(each) for each in by_split], axis=0).tolist())
