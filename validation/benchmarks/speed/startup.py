"""What a whole process pays to import the library and fit once, with Numba's cache cold and warm."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pspca
from validation.common.options import Options
from validation.common.report import Row, Table
from validation.common.resources import timed
from validation.common.simulate import factor_model

BASELINE = "import scipy.linalg, numba; numba.njit(lambda x: x + 1)(1)"
FIT = "import numpy, pspca; pspca.spca(numpy.load('X.npy'), 10)"
SHAPES = {"tall": (2000, 100), "wide": (100, 2000)}


def _process_seconds(code: str, folder: Path) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return timed(lambda: subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True))[1]


def _one_round(shape: tuple[int, int]) -> tuple[float, float, float]:
    """Seconds for the baseline, a first fit and a second, on a copy of the library that has never been run."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(pspca.__file__, folder)
        np.save(folder / "X.npy", factor_model(*shape))
        return _process_seconds(BASELINE, folder), _process_seconds(FIT, folder), _process_seconds(FIT, folder)


def ratios(options: Options) -> Iterator[Table]:
    """Start-up times over that of a process which imports `scipy.linalg` and compiles a trivial function."""
    rounds = 1 if options.quick else 3
    rows: list[Row] = []
    for kind in ["tall"] if options.quick else SHAPES:
        baseline, cold, warm = np.min([_one_round(SHAPES[kind]) for _ in range(rounds)], axis=0)
        rows.append(
            {"data": kind, "baseline, s": baseline, "warm cache, s": warm, "cold cache, s": cold}
            | {"warm / baseline": warm / baseline, "cold / baseline": cold / baseline}
        )
    yield Table("A whole process that imports and fits once", rows, f"Best of {rounds}. Baseline: `{BASELINE}`.")
