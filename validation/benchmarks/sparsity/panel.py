"""One panel of variables for all components: its size for a share of variance, its time, and its held-out share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from validation.benchmarks.sparsity import column_subsets
from validation.benchmarks.sparsity.column_subsets import Rival
from validation.common import contenders, datasets
from validation.common.allowance import MEMORY, Allowance, StoppedError, legend
from validation.common.datasets import Dataset
from validation.common.folds import FOLDS, Fold, mean_shares, shares, split
from validation.common.matching import SHARE
from validation.common.options import Options
from validation.common.report import Row, Table, progress, share, verdict
from validation.common.resources import blas_note, times_in_turn
from validation.common.variance import ROUNDING, Array, assess, principal_axes, retained
from validation.common.worker import Worker

CAP = 25.0
QUICK = ("cancer-scaled",)
FIRST_SIZE = 32  # asked of another tool, and doubled until it is enough
WIDE_SPLITS = 3  # tall data gets one: its shares hardly depend on the division
ROUNDS = 3
BATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Case:
    """The number of components, and the size of the panels that are judged on new rows."""

    k: int
    size: int | None = None


CASES = {
    "crime": Case(10, 14),
    "cancer-scaled": Case(5, 8),
    "bfi-scaled": Case(5, 18),
    "phoneme": Case(10, 18),
    "isolet": Case(10, 26),
    "khan": Case(10, 22),
    "nci60": Case(10, 22),
    "pbmc": Case(10, 78),
}
# On wide data a second, larger panel is judged on new rows too: components and variables.
GENE_PANEL = (5, 50)

PANEL: dict[str, Any] = {"shared": True, "objective": "cvexp"}
METHODS = ("pspca", "cspca")


def _case(dataset: Dataset) -> Case:
    return CASES.get(dataset.name, Case(min(5, min(dataset.X.shape) // 2)))


def _ours(dataset: Dataset, k: int, **settings: Any) -> Array:
    return contenders.ours(dataset.X, k, scale=dataset.scale, **settings)


def _compact(dataset: Dataset) -> Array:
    """What another tool is given. Its choice depends on X'X alone, so tall data is shortened to 2p rows."""
    X = dataset.centred
    return datasets.with_cross_product(X.T @ X) if len(X) > 2 * X.shape[1] else X


def _our_sizes(dataset: Dataset, case: Case, eigenvalues: Array) -> tuple[Row, int]:
    """Our cells, and the smallest of our panels."""
    X, fit = dataset.centred, partial(_ours, dataset, case.k, alpha=SHARE)
    by_r2 = fit(shared=True)
    row: Row = {"no panel": assess(X, fit(), eigenvalues).distinct, "r2": int(by_r2.any(axis=1).sum())}
    kept, sizes = list(retained(X, by_r2)), {}
    for method in METHODS:
        for selection in ("forward", "swap"):
            quality = assess(X, fit(**PANEL, method=method, selection=selection), eigenvalues)
            kept += list(quality.rcvexp)
            sizes[method, selection] = quality.distinct
            row[f"{method}, {selection}"] = quality.distinct
    row["pspca, model"] = assess(X, fit(**PANEL, factors="auto"), eigenvalues).distinct if dataset.wide else None
    row["alpha kept"] = verdict(min(kept) >= SHARE - ROUNDING)
    row["swap <= forward"] = verdict(all(sizes[method, "swap"] <= sizes[method, "forward"] for method in METHODS))
    return row, min(sizes.values())


def _rival_size(X: Array, eigenvalues: Array, rival: Rival, allowance: Allowance) -> int | str:
    k, limit = len(eigenvalues), min(len(X) - 1, X.shape[1])
    size = min(FIRST_SIZE, limit)
    while True:
        try:
            order = allowance.call(rival.choose, X, k, size)
        except StoppedError as stop:
            return str(stop)
        found = column_subsets.shortest_prefix(X, k, order, SHARE * eigenvalues.sum())
        if found or size == limit:
            return found or "not reached"
        size = min(2 * size, limit)


def _size_row(dataset: Dataset, options: Options, worker: Worker) -> Row:
    case, X = _case(dataset), _compact(dataset)
    eigenvalues = principal_axes(X, case.k)[0]
    theirs = {
        rival.name: _rival_size(X, eigenvalues, rival, Allowance(worker, rival.module, options.cap or CAP))
        for rival in column_subsets.rivals(options)
    }
    row: Row = {"data": dataset.name, "components": case.k}
    if not options.wants("ours"):
        return row | theirs
    cells, smallest = _our_sizes(dataset, case, eigenvalues)
    row |= cells | theirs
    sizes = [size for size in theirs.values() if isinstance(size, int)]
    if sizes:
        row["outcome"] = _outcome(smallest, min(sizes))
    return row


def _outcome(ours: int, theirs: int) -> str:
    if ours == theirs:
        return "tie"
    return "win" if ours < theirs else "LOSS"


def _time_row(dataset: Dataset, method: str, quick: bool) -> Row:
    fit = partial(_ours, dataset, _case(dataset).k, alpha=SHARE, method=method)
    calls = [fit, partial(fit, **PANEL), partial(fit, **PANEL, selection="swap")]
    ordinary, forward, swap = times_in_turn(calls, 1, 0) if quick else times_in_turn(calls, ROUNDS, BATCH_SECONDS)
    return {
        "data": dataset.name,
        "method": method,
        "forward, ms": 1000 * forward,
        "forward / ordinary fit": forward / ordinary,
        "swap / forward": swap / forward,
    }


def _their_loadings(fold: Fold, size: int, rival: Rival, allowance: Allowance) -> Array:
    X = _compact(fold.train)
    return column_subsets.best_loadings(X, fold.k, allowance.call(rival.choose, X, fold.k, size))


def _held_out_row(dataset: Dataset, k: int, size: int, options: Options, worker: Worker) -> Row:
    seeds = range(WIDE_SPLITS if dataset.wide and not options.quick else 1)
    splits = [split(dataset, k, seed) for seed in seeds]

    def cell(tool: Callable[[Fold], Array]) -> str:
        mean = mean_shares([shares(folds, [tool(fold) for fold in folds]) for folds in splits])
        return f"{share(mean.training)} / {share(mean.held_out) if mean.held_out >= 0 else 'below 0'}"

    def ours(fold: Fold, **settings: Any) -> Array:
        return _ours(fold.train, k, cardinality=size, **PANEL, **settings)

    row: Row = {"data": dataset.name, "components": k, "panel": size}
    if options.wants("ours"):
        row |= {f"{method}, forward": cell(partial(ours, method=method)) for method in METHODS}
        row["cspca, swap"] = cell(partial(ours, method="cspca", selection="swap"))
        row["pspca, model"] = cell(partial(ours, factors="auto")) if dataset.wide else None
    for rival in column_subsets.rivals(options):
        allowance = Allowance(worker, rival.module, options.cap or CAP)
        try:
            row[rival.name] = cell(partial(_their_loadings, size=size, rival=rival, allowance=allowance))
        except StoppedError as stop:
            row[rival.name] = str(stop)
    return row


def _held_out_rows(chosen: Sequence[Dataset], options: Options, worker: Worker) -> Iterator[Row]:
    for dataset in progress(chosen, "panel, held out"):
        case = _case(dataset)
        yield _held_out_row(dataset, case.k, case.size or 2 * case.k, options, worker)
        k, size = GENE_PANEL
        if dataset.wide and size < len(dataset.X) * (1 - 1 / FOLDS) - 1:
            yield _held_out_row(dataset, k, size, options, worker)


def compare(options: Options) -> Iterator[Table]:
    """`shared=True` beside other ways to choose columns."""
    if not (options.wants("ours") or column_subsets.rivals(options)):
        return
    chosen = [dataset.complete() for dataset in datasets.choose(options, list(CASES), QUICK, spare=())]
    limits = legend(options.cap or CAP)
    with Worker(MEMORY) as worker:
        note = (
            f"Distinct variables for {SHARE} of what as many principal components explain. `no panel` is the default "
            'fit, and `r2` is `shared=True` alone. Our other columns are `shared=True, objective="cvexp"`, and hold '
            'the share after every component; `model` is `factors="auto"`. Another tool\'s columns are taken in its '
            "order until the best components in them reach the share at the last one. The outcome sets our smallest "
            f"panel against the smallest other. {limits}"
        )
        yield Table("Size of one panel", [_size_row(each, options, worker) for each in progress(chosen, "panel")], note)
        note = (
            f"Shares of what PCA keeps, over {FOLDS} folds; on wide data the mean of up to {WIDE_SPLITS} divisions. "
            f"Another tool's panel gets the components that are best on the training rows. {limits}"
        )
        yield Table(
            "Panels of one size: training / held-out share", list(_held_out_rows(chosen, options, worker)), note
        )
    if options.wants("ours"):
        note = f"The ordinary fit has the same method. Warm, the best of batches in turn. {blas_note()}"
        rows = [_time_row(each, method, options.quick) for each in chosen for method in METHODS]
        yield Table("Time of a panel", rows, note)
