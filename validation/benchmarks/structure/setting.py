"""What the parts of `structure` have in common: the data, and the number of components of each."""

from collections.abc import Sequence

from validation.common import datasets
from validation.common.datasets import Dataset
from validation.common.options import Options

ROTATIONS = ("varimax", "oblique")
OBJECTIVES = ("r2", "cvexp")
QUESTIONNAIRES = ("bfi-scaled", "spi_domains-scaled", "spi-scaled")
REAL = (*QUESTIONNAIRES, "holzinger", "crime", "phoneme", "isolet", "pbmc")
QUICK = ("planted",)
# The number of groups that were planted, or of scales or abilities that were published.
KNOWN = {"bfi": 5, "spi_domains": 5, "spi": 27, "holzinger": 4} | {
    name: len(sizes) for name, sizes in datasets.PLANTED.items()
}
USUAL_COMPONENTS = 10


def choose(options: Options, full: Sequence[str]) -> list[Dataset]:
    """The complete rows of the data sets asked for, or else of the part's own."""
    return [dataset.complete() for dataset in datasets.choose(options, full, QUICK, spare=QUICK)]


def components(dataset: Dataset) -> int:
    """The known number, or else the usual one as far as the data allows."""
    n, p = dataset.X.shape
    return min(KNOWN.get(dataset.base, USUAL_COMPONENTS), n - 1, p)
