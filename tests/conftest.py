"""What tests need from outside the project: the shared data, and R. In CI, missing either is a failure."""

import functools
import importlib.util
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
R_PACKAGES = (
    "reticulate",
    "testthat",
    "lintr",
    "leaps",
    "Matrix",
    "broom",
    "haven",
    "lavaan",
    "xts",
    "psych",
    "bit64",
    "hardhat",
)


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@functools.cache
def r_has(*packages):
    if shutil.which("Rscript") is None or importlib.util.find_spec("rpy2") is None:
        return False
    check = "; ".join(f"stopifnot(nzchar(system.file(package = '{name}')))" for name in packages)
    return subprocess.run(["Rscript", "-e", check], capture_output=True).returncode == 0


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not r_has(*R_PACKAGES):
        unavailable("needs R, its packages and rpy2: run `sh tools/install-r.sh`, then `make test`")
    if item.get_closest_marker("live_spca") and not r_has("spca"):
        pytest.skip('needs the R package spca: install.packages("spca")')


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        unavailable("needs the data sets in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def dataset(shared):
    """A function from a data set's name to its matrix."""
    from sklearn import datasets

    bundled = {"cancer": datasets.load_breast_cancer, "wine": datasets.load_wine, "digits": datasets.load_digits}

    @functools.cache
    def load(name):
        return bundled[name]().data if name in bundled else np.load(shared / "data" / f"{name}.npz")["X"]

    return load
