"""Data sets by name: from the data folder, from scikit-learn or R, or simulated."""

import io
import shutil
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import sklearn.datasets
from numpy.typing import NDArray

from validation.common.options import CannotRunError, Options
from validation.common.simulate import factor_model, planted_groups
from validation.common.variance import Array

IN_FOLDER = (
    *("holzinger", "pitprops", "protein", "crime", "phoneme", "isolet"),
    *("gasoline", "ross", "khan", "nci60", "nakayama"),
)
# Also in the folder, for the runs that name them. The first three have missing values.
ALSO_IN_FOLDER = ("anes", "bfi", "stocks", "pbmc", "spi", "spi_domains", "sst")
IN_R = {"gasoline": "pls::gasoline$NIR", "mtcars": "datasets::mtcars", "swiss": "datasets::swiss"}
# The size of each group of columns.
PLANTED = {"planted": (6, 6, 6), "planted_uneven": (20, 12, 8, 6, 4)}
AT_HAND: dict[str, Callable[[], Array]] = {
    "cancer": lambda: sklearn.datasets.load_breast_cancer().data,
    "wine": lambda: sklearn.datasets.load_wine().data,
    "digits": lambda: sklearn.datasets.load_digits().data,
    "planted": lambda: planted_groups(500, PLANTED["planted"], noise=0.5),
    "planted_uneven": lambda: planted_groups(300, PLANTED["planted_uneven"], noise=1.0, correlation=0.3),
    "random_tall": lambda: factor_model(200, 25, d=6, s=0.5),
    "random_wide": lambda: factor_model(30, 80, d=6, s=0.5),
    "simulation": lambda: factor_model(2000, 500),
    "simulation_tall": lambda: factor_model(30_000, 350),
}
VARIANTS = ("", "scaled", "transposed")
# What takes the place of the folder's data sets when there is no folder.
BUNDLED = ("wine-scaled", "cancer-scaled", "digits", "gasoline")


@dataclass(frozen=True)
class Dataset:
    """Observations `X` as published, and whether they are to be scaled.

    Where only a `covariance` matrix is published, `X` is a made-up matrix with exactly that cross product.
    """

    name: str
    X: Array
    scale: bool = False
    covariance: Array | None = None

    @cached_property
    def centred(self) -> Array:
        """The matrix that is analysed: centred, and scaled if asked. A constant column stays zero."""
        return self.standardise(self.X)

    @cached_property
    def divisors(self) -> Array:
        """What each centred column is divided by."""
        if not self.scale:
            return np.ones(self.X.shape[1])
        spread = self.X.std(axis=0, ddof=1)
        return np.where(spread > 0, spread, 1.0)

    def standardise(self, rows: Array) -> Array:
        """Any `rows` of the same variables, with this data set's centre and scale."""
        return (rows - self.X.mean(axis=0)) / self.divisors

    def complete(self) -> "Dataset":
        """The rows that have no missing value."""
        return replace(self, X=self.X[~np.isnan(self.X).any(axis=1)])

    @property
    def base(self) -> str:
        """The name without its variant."""
        return self.name.partition("-")[0]

    @property
    def wide(self) -> bool:
        """Whether there are more variables than observations."""
        return self.X.shape[0] < self.X.shape[1]


def with_cross_product(S: Array) -> Array:
    """A centred 2p x p matrix whose X'X is `S`."""
    values, vectors = np.linalg.eigh(S)
    root = np.sqrt(np.clip(values, 0, None) / 2)[:, None] * vectors.T
    return np.vstack([root, -root])


def from_r(expression: str) -> Array | None:
    """A matrix that R bundles, or None without R or its package."""
    if not shutil.which("Rscript"):
        return None
    script = f"write.table(unclass(as.matrix({expression})), row.names = FALSE, col.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    return np.loadtxt(io.StringIO(done.stdout)) if done.returncode == 0 else None


def _sea_temperatures(path: Path) -> Array:
    """Winters by grid cells, without the cells on land."""
    with scipy.io.netcdf_file(path, mmap=False, maskandscale=True) as file:
        grid = np.ma.filled(file.variables["sst"][:].astype(np.float64), np.nan)
    cells = grid.reshape(len(grid), -1)
    return cells[:, ~np.isnan(cells).all(axis=0)]


def stored(base: str, key: str, options: Options) -> NDArray[Any] | None:
    """One array of a data set in the folder, if it is there."""
    path = options.data / f"{base}.npz"
    if not path.is_file():
        return None
    with np.load(path) as archive:
        return archive.get(key)


def _matrix(base: str, options: Options) -> Array | None:
    if base in AT_HAND:
        return AT_HAND[base]()
    if base == "sst":
        path = options.data / "sst.nc"
        return _sea_temperatures(path) if path.is_file() else None
    if base == "spi_domains":
        X, domains = stored("spi", "X", options), stored("spi", "domains", options)
        return None if X is None or domains is None else X[:, domains != ""]
    X = stored(base, "X", options)
    return from_r(IN_R[base]) if X is None and base in IN_R else X


def load(name: str, options: Options) -> Dataset | None:
    """The data set `base`, `base-scaled` or `base-transposed`; None, noted as skipped, if it is not to be had."""
    base, _, variant = name.partition("-")
    known = dict.fromkeys([*IN_FOLDER, *ALSO_IN_FOLDER, *IN_R, *AT_HAND])
    if base not in known or variant not in VARIANTS:
        raise CannotRunError(f"unknown data set {name!r}; choose from {', '.join(known)}, plus -scaled or -transposed")
    X = _matrix(base, options)
    if X is None:
        options.skip(base, f"not in {options.data}" if base in (*IN_FOLDER, *ALSO_IN_FOLDER) else "needs R")
        return None
    if base == "pitprops":
        return Dataset(name, with_cross_product(X), covariance=X)
    X = np.ascontiguousarray(X.T if variant == "transposed" else X, dtype=np.float64)
    return Dataset(name, X, scale=variant == "scaled")


def choose(
    options: Options, full: Sequence[str], quick: Sequence[str], spare: Sequence[str] = BUNDLED
) -> list[Dataset]:
    """The data sets asked for, or else the run's own. A full run without the data folder adds the `spare` ones."""
    usual = quick if options.quick else [*full, *(() if options.data.is_dir() else spare)]
    found = (load(name, options) for name in dict.fromkeys(options.datasets or usual))
    return [dataset for dataset in found if dataset is not None]


def column_groups(dataset: Dataset, options: Options) -> NDArray[Any] | None:
    """The planted group or published scale of each column, if the data set has them."""
    if dataset.name.endswith("-transposed"):
        return None
    if dataset.base in PLANTED:
        sizes = PLANTED[dataset.base]
        return np.repeat(np.arange(len(sizes)), sizes)
    if dataset.base == "bfi" and (names := stored("bfi", "names", options)) is not None:
        return names.astype("U1")  # an item's name starts with the letter of its scale
    if dataset.base == "spi_domains" and (domains := stored("spi", "domains", options)) is not None:
        return domains[domains != ""]
    return stored("spi", "groups", options) if dataset.base == "spi" else None


def row_groups(dataset: Dataset, options: Options) -> NDArray[Any] | None:
    """The published type of each row, if the data set has them."""
    return stored("pbmc", "groups", options) if dataset.name in ("pbmc", "pbmc-scaled") else None


def ap_sparse(options: Options) -> scipy.sparse.csr_array | None:
    """Word counts of news articles; None, noted as skipped, if the folder lacks them."""
    path = options.data / "ap_sparse.npz"
    if not path.is_file():
        options.skip("ap_sparse", f"not in {options.data}")
        return None
    return scipy.sparse.load_npz(path).tocsr().astype(np.float64)
