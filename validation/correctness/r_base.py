"""`r-base`: the searches against `leaps::regsubsets`, `alpha=1` against `prcomp`, and the rotations, live."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pspca
import r_bridge
from validation.common import datasets
from validation.common.datasets import Dataset
from validation.common.options import Options
from validation.common.report import Row, Table, progress, verdict
from validation.common.variance import Array, loading_gap, target
from validation.correctness import r_rotation

CONTENDERS = ()
COMPONENTS = 4
R2_TOLERANCE = 1e-9
LOADING_TOLERANCE = 1e-7
VARIANCE_TOLERANCE = 1e-9
EXHAUSTIVE_LIMIT = 30  # variables

QUICK = ("wine-scaled", "mtcars")
SMALL = ("holzinger", "pitprops", "protein-scaled", "wine-scaled", "cancer-scaled", "mtcars", "random_tall")
TALL = (*SMALL, "crime", "phoneme")


def _r2(X: Array, y: Array, columns: np.ndarray) -> float:
    fitted = X[:, columns] @ np.linalg.lstsq(X[:, columns], y, rcond=None)[0]
    return float(fitted @ fitted / (y @ y))


def _search_row(dataset: Dataset, alpha: float, selection: str) -> Row:
    """Give leaps each component's target. It must stop at our size; going forward, by the same steps too."""
    X = dataset.centred
    fit = pspca.spca(dataset.X, COMPONENTS, alpha=alpha, scale=dataset.scale, selection=selection, progress=False)
    sizes, gap, same = [], 0.0, True
    for j, support in enumerate(fit.support):
        y = target(X, fit.loadings[:, :j])
        best = r_bridge.regsubsets(X, y, len(support), "forward" if selection == "forward" else "exhaustive")
        sizes.append(next((len(columns) for columns, r2 in best if r2 >= alpha), None))
        if selection == "forward":
            same &= all(set(columns) == set(support[: len(columns)]) for columns, _ in best)
            gap = max(gap, *(abs(r2 - _r2(X, y, support[: len(columns)])) for columns, r2 in best))
        else:
            same &= _r2(X, y, support) >= alpha - R2_TOLERANCE
    row: Row = {"data": dataset.name, "alpha": str(alpha), "our sizes": " ".join(map(str, fit.cardinality))}
    row["leaps' sizes"] = " ".join(str(size or "more") for size in sizes)
    if selection == "forward":
        row |= {"same order of entry": "yes" if same else "no", "largest R^2 gap": f"{gap:.0e}"}
    return row | {"verdict": verdict(same and sizes == list(fit.cardinality) and gap <= R2_TOLERANCE)}


def _fits_leaps(dataset: Dataset, selection: str, options: Options) -> bool:
    p = dataset.X.shape[1]
    if dataset.wide or np.linalg.matrix_rank(dataset.centred) < p:
        options.skip(f"leaps on {dataset.name}", "it needs linearly independent columns")
    elif selection == "exact" and p > EXHAUSTIVE_LIMIT:
        options.skip(f"exhaustive search on {dataset.name}", f"over {EXHAUSTIVE_LIMIT} variables")
    else:
        return True
    return False


def search(selection: str, options: Options) -> Iterator[Table]:
    """`forward` against leaps' forward search, or `exact` against its exhaustive one."""
    chosen = datasets.choose(options, TALL if selection == "forward" else SMALL, QUICK, spare=())
    usable = [dataset for dataset in chosen if _fits_leaps(dataset, selection, options)]
    rows = [_search_row(dataset, alpha, selection) for dataset in progress(usable, selection) for alpha in (0.95, 0.99)]
    yield Table(f"`{selection}` against leaps::regsubsets", rows)


def _prcomp_row(dataset: Dataset, method: str) -> Row:
    k = min(10, len(dataset.X) - 1, dataset.X.shape[1])
    fit = pspca.spca(dataset.X, k, alpha=1, method=method, scale=dataset.scale, progress=False)
    rotation, variances = r_bridge.prcomp(dataset.X, scale=dataset.scale)
    share_gap = np.abs(fit.vexp - variances[:k] / variances.sum()).max()
    if dataset.wide:
        # Many loadings give the same component on wide data, and ours use no more variables than the rank.
        theirs = dataset.centred @ rotation[:, :k]
        gap = loading_gap(fit.scores / np.linalg.norm(fit.scores, axis=0), theirs / np.linalg.norm(theirs, axis=0))
    else:
        gap = loading_gap(fit.loadings, rotation[:, :k])
    return {
        "data": dataset.name,
        "method": method,
        "compared": "unit scores" if dataset.wide else "loadings",
        "largest gap": f"{gap:.0e}",
        "gap in variance shares": f"{share_gap:.0e}",
        "verdict": verdict(gap <= LOADING_TOLERANCE and share_gap <= VARIANCE_TOLERANCE),
    }


def prcomp(options: Options) -> Iterator[Table]:
    """With `alpha=1` every method is ordinary PCA."""
    chosen = datasets.choose(options, (*TALL, "digits", "gasoline", "khan"), (*QUICK, "random_wide"), spare=())
    methods = ("pspca", "cspca", "uspca")
    rows = [_prcomp_row(dataset, method) for dataset in progress(chosen, "prcomp") for method in methods]
    yield Table("`alpha=1` against prcomp, 10 components", rows)


PARTS = {
    "forward": partial(search, "forward"),
    "exact": partial(search, "exact"),
    "prcomp": prcomp,
    "rotation": r_rotation.compare,
}
