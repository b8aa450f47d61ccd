"""`scale`: sparse, on-disk and Dask inputs, each at one and ten times a size."""

import contextlib
import importlib.util
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pspca
from validation.benchmarks.storage.counters import LoggedFile, sparse_products
from validation.common import contenders
from validation.common.datasets import ap_sparse
from validation.common.options import CannotRunError, Options, check_names
from validation.common.report import Row, Table, dimensions, progress, verdict
from validation.common.resources import MB, best_time, machine, timed, traced
from validation.common.simulate import factor_blocks, word_counts
from validation.common.variance import Array, loading_gap, same_supports

CONTENDERS = ("ours", "pca")
SIZES = {"1x": 1, "10x": 10}
DATASETS = ("ap_sparse", *SIZES)
K = 10
TOLERANCE = 1e-7
# The fit of the same data held dense is made up to this many cells.
DENSE_LIMIT = 60_000_000
SHORT_FIT = 5  # seconds

# Shapes at 1x, in the full and the quick setting. The longer side is what grows.
SHAPES = {
    "sparse": ((10_000, 20_000), (300, 1000)),
    "disk": ((255_000, 200), (2000, 40)),
    "tall": ((50_000, 200), (1000, 40)),
    "wide": ((100, 20_000), (12, 400)),
}


def _wanted(options: Options) -> list[str]:
    check_names("data set", options.datasets, DATASETS)
    return list(options.datasets or (SIZES if options.quick else DATASETS))


def _shapes(kind: str, options: Options) -> list[tuple[str, tuple[int, int]]]:
    n, p = SHAPES[kind][options.quick]
    grown = {name: (n, p * times) if kind == "wide" else (n * times, p) for name, times in SIZES.items()}
    return [(name, grown[name]) for name in _wanted(options) if name in grown]


def _against_dense(loadings: Array, shape: tuple[int, int], dense: Callable[[], Array]) -> str | None:
    if shape[0] * shape[1] > DENSE_LIMIT:
        return None
    expected = contenders.ours(dense(), loadings.shape[1])
    return verdict(same_supports(loadings, expected) and loading_gap(loadings, expected) <= TOLERANCE)


def _sparse_costs(fit: Callable[[], Array], entries: int, budget: float) -> tuple[Array, float, int, float]:
    """Loadings, seconds, peak bytes and passes. Only a short fit is timed again, without the meters that slow it."""
    with sparse_products() as products:
        (loadings, peak), seconds = timed(partial(traced, fit))
    if seconds < SHORT_FIT:
        seconds = best_time(lambda: timed(fit)[1], budget)
    return loadings, seconds, peak, products.total / entries


def _sparse_rows(name: str, X: Any, options: Options) -> Iterator[Row]:
    own, dense = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes, 8 * X.shape[0] * X.shape[1]
    head: Row = {"data": name, "shape": dimensions(X.shape), "non-zero": f"{8 * X.nnz / dense:.1%}", "MB": own / MB}
    costs = partial(_sparse_costs, entries=X.nnz, budget=0 if options.quick else 1)
    plain = None
    if options.wants("pca"):
        contenders.sklearn_pca(X[:300], 2)  # imports, outside the meters
        _, plain, peak, passes = costs(lambda: contenders.sklearn_pca(X, K)[0])
        yield head | {"tool": "scikit-learn PCA", "seconds": plain, "passes": passes, "peak MB": peak / MB}
    if not options.wants("ours"):
        return
    contenders.ours(X[:300], 2)  # compiles, outside the meters
    loadings, seconds, peak, passes = costs(partial(contenders.ours, X, K))
    yield head | {
        "tool": "pspca",
        "seconds": seconds,
        "passes": passes,
        "peak MB": peak / MB,
        "time / PCA": plain and seconds / plain,
        "peak / own size": peak / own,
        "peak / dense size": peak / dense,
        "variables in each component": " ".join(map(str, np.count_nonzero(loadings, axis=0))),
        "same as dense": _against_dense(loadings, X.shape, X.toarray),
    }


def sparse(options: Options) -> Iterator[Table]:
    """Real word counts, and simulated ones at 2% density, against scikit-learn's PCA."""
    rows: list[Row] = []
    if "ap_sparse" in _wanted(options) and (counts := ap_sparse(options)) is not None:
        rows += _sparse_rows("ap_sparse", counts, options)
    for name, shape in progress(_shapes("sparse", options), "sparse"):
        rows += _sparse_rows(f"20 topics, {name}", word_counts(*shape), options)
    note = (
        "Passes are stored entries read by products, over entries held; checks and copies are not counted. "
        "Peak: allocations beyond the input, by tracemalloc."
    )
    yield Table(f"Sparse matrices, {K} components", rows, note)


@contextlib.contextmanager
def simulated_file(shape: tuple[int, int]) -> Iterator[LoggedFile]:
    """The paper's factor model in a temporary `.npy` file, written block by block."""
    with tempfile.TemporaryDirectory() as folder:
        size = 8 * shape[0] * shape[1]
        if shutil.disk_usage(folder).free < 1.1 * size:
            raise CannotRunError(f"no room for a {size / 1e9:.1f} GB file; set TMPDIR to a folder that has it")
        path = Path(folder, "X.npy")
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
            for block in factor_blocks(*shape, d=20, s=1.0):
                block.astype("<f8", copy=False).tofile(file)
        yield LoggedFile(path, Path(folder, "reads.log"), shape)


def _head(name: str, file: LoggedFile) -> Row:
    return {"size": name, "shape": dimensions(file.shape), "GB": file.path.stat().st_size / 1e9}


def _disk_rows(name: str, file: LoggedFile) -> Iterator[Row]:
    for kind, X in (("numpy.memmap", np.load(file.path, mmap_mode="r")), ("sliced", file)):
        pspca.spca(X[:500], 2, progress=False)  # compiles
        file.passes()
        (fit, peak), seconds = timed(partial(traced, partial(pspca.spca, X, K, progress=False)))
        yield _head(name, file) | {
            "input": kind,
            "seconds": seconds,
            "passes": file.passes() if X is file else None,
            "peak MB": peak / MB,
            "of which scores": fit.scores.nbytes / MB,
            "non-zeros": int(fit.cardinality.sum()),
            "same as dense": _against_dense(fit.loadings, file.shape, partial(np.load, file.path)),
        }


def disk(options: Options) -> Iterator[Table]:
    """A tall file, as a memory map and as an array that can only be sliced."""
    rows: list[Row] = []
    for name, shape in progress(_shapes("disk", options) if options.wants("ours") else (), "disk"):
        with simulated_file(shape) as file:
            rows += _disk_rows(name, file)
    note = (
        "One fit each. The file has just been written, so the system's cache may hold it. Passes are cells read over "
        "cells held; reads of a memory map cannot be counted. Peak: allocations, by tracemalloc."
    )
    yield Table(f"On disk, {K} components", rows, note)


def dask(options: Options) -> Iterator[Table]:
    """Tall and wide Dask arrays, on a local cluster of one worker process and of two."""
    if not options.wants("ours"):
        return
    if importlib.util.find_spec("distributed") is None:
        options.skip("Dask", "needs pip install dask distributed")
        return
    from validation.benchmarks.storage.cluster import counted_cluster

    k = 2 if options.quick else K
    rows: dict[tuple[str, str, int], Row] = {}
    with contextlib.ExitStack() as stack:
        files = {
            (kind, name): stack.enter_context(simulated_file(shape))
            for kind in ("tall", "wide")
            for name, shape in _shapes(kind, options)
        }
        for workers in (1, 2) if files else ():
            with counted_cluster(workers) as cluster:
                for (kind, name), file in progress(files.items(), f"{workers} worker(s)"):
                    loadings, costs = cluster.measure(file, k)
                    check = _against_dense(loadings, file.shape, partial(np.load, file.path))
                    head = {"data": kind} | _head(name, file) | {"workers": workers}
                    rows[kind, name, workers] = head | costs | {"same as dense": check}
    note = (
        "Each worker is a process with one thread, and reads its chunks from a file. Rounds are task graphs sent to "
        "the scheduler; passes are cells read over cells held. The scores stay lazy. Memory is the largest rise in "
        "the resident size of one process; the client's also holds the scheduler."
    )
    order = sorted(rows, key=lambda key: (key[0], SIZES[key[1]]))
    yield Table(f"Dask, {k} components", [rows[key] for key in order], note)


PARTS = {"machine": machine, "sparse": sparse, "disk": disk, "dask": dask}
