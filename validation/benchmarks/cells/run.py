"""`cells`: time and memory on simulated single-cell data, in memory, on disk, and at ten times the cells."""

import importlib.util
from collections.abc import Iterator

from validation.benchmarks.cells.cases import CASES, PANEL_SIZE, K, Outcome
from validation.benchmarks.cells.experiment import Experiment, experiment
from validation.benchmarks.cells.files import SparseFile
from validation.benchmarks.cells.inputs import chunk_rows
from validation.common.options import Options, check_names
from validation.common.report import Row, Table, dimensions, progress, text, verdict
from validation.common.resources import MB, blas_note, machine

CONTENDERS = ("ours", "pca")
GROWTH = 10
WORKERS = 2
# The share of the data that all workers together may hold, and the bytes that one needs for its libraries and a chunk.
HELD_SHARE = 0.5
LEAST_LIMIT = 500_000_000


def _is_installed(package: str, what: str, options: Options) -> bool:
    found = importlib.util.find_spec(package) is not None
    if not found:
        options.skip(what, f"needs pip install {package}")
    return found


def _chosen(options: Options) -> list[str]:
    """The cases named, or all, with those that they are compared with."""
    check_names("case", options.cases, CASES)
    check_names("data set", options.datasets, ())
    names = {"pca"}
    for name in options.cases or CASES:
        case = CASES[name]
        if case.package is None or _is_installed(case.package, name, options):
            names |= {name, "panel"} if case.is_other_form else {name}
    return [name for name in CASES if name in names and options.wants("pca" if name == "pca" else "ours")]


def _described(file: SparseFile) -> str:
    n, p = file.shape
    return f"{dimensions(file.shape)}, {file.entries / (n * p):.1%} non-zero, {text(file.nbytes / MB)} MB"


def _chunks(file: SparseFile) -> str:
    n = file.shape[0]
    return f"sparse chunks of {chunk_rows(n):,} cells ({text(file.nbytes / MB * chunk_rows(n) / n)} MB)"


def _against_panel(outcome: Outcome, panel: Outcome | str) -> Row:
    if isinstance(panel, str):
        return {"passes": outcome.passes, "time / panel": f"panel: {panel}"}
    return {
        "passes": outcome.passes,
        "time / panel": outcome.seconds / panel.seconds,
        "same genes": verdict(outcome.genes == panel.genes),
    }


def _costs(name: str, data: Experiment, options: Options) -> Row:
    outcome = data.outcome(name)
    if isinstance(outcome, str):
        return {"seconds": outcome}
    pca = data.outcome("pca") if options.wants("pca") else None
    row: Row = {
        "seconds": outcome.seconds,
        "time / PCA": outcome.seconds / pca.seconds if isinstance(pca, Outcome) else None,
        "peak MB": outcome.peak / MB,
        "peak / input": outcome.peak / data.file.nbytes,
        "genes": len(outcome.genes),
    }
    return row | (_against_panel(outcome, data.outcome("panel")) if CASES[name].is_other_form else {})


def compared(options: Options) -> Iterator[Table]:
    """Each case beside PCA, and the panel from each form of the data beside that from CSR."""
    names = _chosen(options)
    data = experiment(options)
    rows = [{"case": name} | _costs(name, data, options) for name in progress(names, "cells")]
    note = (
        f"Float32, and CSR in memory unless named. PCA is scikit-learn's `fit_transform` with ARPACK. The panel has "
        f'{PANEL_SIZE} genes; `cardinality` and `rotation` (varimax) have 20 in each component; `factors` is "auto", '
        f"and `cv` has 5 folds. Dask runs on threads, and reads {_chunks(data.file)} from files. Times are warm, and "
        "the system's cache may hold the files. Peak: allocations beyond the input, by tracemalloc, in another fit. "
        f"Passes are entries read over entries held. {data.legend()} {blas_note()}"
    )
    yield Table(f"Single cells, {K} components: {_described(data.file)}", rows, note)


def _growth_rows(name: str, small: Experiment, large: Experiment, options: Options) -> Iterator[Row]:
    for data in (small, large):
        head: Row = {"case": name, "shape": dimensions(data.file.shape), "input MB": data.file.nbytes / MB}
        yield head | _costs(name, data, options)
    before, after = small.outcome(name), large.outcome(name)
    if isinstance(before, Outcome) and isinstance(after, Outcome):
        yield {
            "case": name,
            "shape": "ratio",
            "input MB": large.file.nbytes / small.file.nbytes,
            "seconds": after.seconds / before.seconds,
            "peak MB": after.peak / before.peak,
        }


def growth(options: Options) -> Iterator[Table]:
    """The panel and PCA, at the run's size and at ten times its cells."""
    small, large = experiment(options), experiment(options, GROWTH)
    names = [name for name, contender in (("pca", "pca"), ("panel", "ours")) if options.wants(contender)]
    rows = [row for name in progress(names, "growth") for row in _growth_rows(name, small, large, options)]
    note = f"Warm, from CSR. Peak: allocations beyond the input, by tracemalloc. {large.legend()} {blas_note()}"
    yield Table(f"Growth to {GROWTH} times the cells", rows, note)


def on_cluster(options: Options) -> Iterator[Table]:
    """The panel of ten times the cells, on worker processes that together cannot hold them."""
    if not (options.wants("ours") and _is_installed("distributed", "cluster", options)):
        return
    from validation.benchmarks.cells import cluster

    data = experiment(options, GROWTH)
    limit = max(int(HELD_SHARE * data.file.nbytes / WORKERS), LEAST_LIMIT)
    excess = data.file.nbytes / (WORKERS * limit)
    if excess <= 1:
        options.skip("data larger than the workers' memory", "needs a larger --shape")
    row: Row = {"workers": WORKERS, "limit of each, MB": limit / MB, "data / all limits": excess}
    outcome = data.in_child(cluster.measure, data.file, WORKERS, limit)
    if isinstance(outcome, str):
        row["seconds"] = outcome
    else:
        row |= {"seconds": outcome.seconds, "worker peak MB": outcome.peak / MB, "workers lost": outcome.lost}
        row |= {"client MB": outcome.client_rise / MB} | _against_panel(outcome, data.outcome("panel"))
    note = (
        f"One fit, after a small one. Each worker is a process with one thread, and reads {_chunks(data.file)} from "
        "files, which the system's cache may hold. A worker's peak is its whole resident size; the client's figure is "
        "the rise in its own, with the scheduler. The panel to compare with is fitted from CSR in memory. "
        f"{data.legend()} {blas_note()}"
    )
    yield Table(f"A panel on a cluster: {_described(data.file)}", [row], note)


PARTS = {"machine": machine, "cases": compared, "growth": growth, "cluster": on_cluster}
