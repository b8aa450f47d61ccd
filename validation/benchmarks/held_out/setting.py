"""What the parts of `held-out` have in common: the data, the size of a fit, and our fit on a fold."""

from typing import Any

from validation.common import contenders, datasets
from validation.common.datasets import Dataset
from validation.common.folds import Fold
from validation.common.options import Options
from validation.common.variance import Array

K = 5
ALPHA = 0.95
VARIABLES = 20  # for each component, where tools are compared at equal non-zeros
WIDE = ("khan", "ross", "nci60", "nakayama", "pbmc")
QUICK = ("random_wide",)


def choose(options: Options, full: tuple[str, ...] = WIDE, quick: tuple[str, ...] = QUICK) -> list[Dataset]:
    """The complete rows of the data sets asked for, or else of the part's own."""
    return [dataset.complete() for dataset in datasets.choose(options, full, quick, spare=quick)]


def seeds(options: Options, full: int) -> range:
    """One seed for each repetition."""
    return range(1 if options.quick else full)


def variables_each(dataset: Dataset) -> int:
    """`VARIABLES`, or fewer where the data is too small for that to be a choice."""
    return max(1, min(VARIABLES, min(dataset.X.shape) // 2))


def loadings(fold: Fold, **settings: Any) -> Array:
    """Our loadings from a fold's training rows."""
    return contenders.our_fit(fold.train.X, fold.k, scale=fold.train.scale, **settings)[0].loadings
