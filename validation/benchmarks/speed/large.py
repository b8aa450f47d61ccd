"""Shapes and settings that take long enough to wait for, each timed against a reference in the same run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import PCA

import pspca
from validation.common import contenders, datasets
from validation.common.options import Options, check_names
from validation.common.report import Row, Table, dimensions, progress
from validation.common.resources import MB, blas_note, timed, times_in_turn, traced
from validation.common.simulate import factor_model

K = 10
ROUNDS = 3
BATCH_SECONDS = 0.4
DASK_CHUNKS = 8
# The quick setting divides each side of a simulated shape by this, down to the shortest side.
QUICK_DIVISOR = 50
SHORTEST_SIDE = 30

Shape = tuple[int, int]
Call = Callable[[], object]

fit = partial(pspca.spca, progress=False)


@dataclass(frozen=True)
class Contest:
    """Our call, and by name the references, of which the fastest counts."""

    ours: Call
    references: dict[str, Call]


@dataclass(frozen=True)
class Case:
    """A data set or a shape to simulate, and the contest on it."""

    data: str | Shape
    contest: Callable[[Any], Contest]
    factors: int = 50  # of the simulation
    noise: float = 1.0


def _against_pca(X: Any, solvers: tuple[str, ...], **settings: Any) -> Contest:
    references: dict[str, Call] = {f"PCA, {each}": partial(contenders.sklearn_pca, X, K, each) for each in solvers}
    return Contest(partial(fit, X, K, **settings), references)


def _single_precision(X: Any) -> Contest:
    return Contest(partial(fit, X.astype(np.float32), K), {"ours, float64": partial(fit, X, K)})


def _transform(X: Any, dtype: type) -> Contest:
    X = X.astype(dtype, copy=False)
    return Contest(partial(fit(X, K).transform, X), {"PCA.transform": partial(PCA(K).fit(X).transform, X)})


def _choice_of_solver(X: Any, **settings: Any) -> Contest:
    automatic = partial(fit, X, **settings)
    return Contest(automatic, {'ours, solver="gram"': partial(automatic, solver="gram")})


def _uncorrelated(X: Any) -> Contest:
    usual = partial(fit, X, total_variance=0.9)
    return Contest(partial(usual, method="uspca"), {"ours, pspca": usual})


def _in_dask(X: Any) -> Contest:
    import dask.array  # needed for this case alone

    chunked = dask.array.from_array(X, chunks=(-1, X.shape[1] // DASK_CHUNKS + 1))
    return Contest(partial(fit, chunked, K), {"ours, in memory": partial(fit, X, K)})


# scikit-learn's direct solvers are left out where they would decompose a matrix of 7,000 x 7,000 or more.
ITERATIVE = ("randomized", "arpack")
TALL = (200_000, 200)
ORDINARY = partial(_against_pca, solvers=ITERATIVE)
ROTATED = partial(ORDINARY, rotation="varimax")
CASES = {
    "square-10000-clear": Case((10_000, 10_000), ORDINARY, factors=20, noise=0.2),
    "square-10000": Case((10_000, 10_000), ORDINARY, factors=10),
    "square-7000-clear": Case((7000, 7000), ORDINARY, factors=20, noise=0.2),
    "square-7000": Case((7000, 7000), ORDINARY, factors=10),
    "square-7000-rotated": Case((7000, 7000), ROTATED, factors=10),
    "square-7000-many": Case((7000, 7000), ORDINARY),
    "square-7000-many-rotated": Case((7000, 7000), ROTATED),
    "sparse": Case("ap_sparse", partial(_against_pca, solvers=("arpack",))),
    "tall": Case(TALL, partial(_against_pca, solvers=("covariance_eigh", *ITERATIVE))),
    "tall-float32": Case(TALL, _single_precision),
    "transform": Case(TALL, partial(_transform, dtype=np.float64)),
    "transform-float32": Case(TALL, partial(_transform, dtype=np.float32)),
    "auto": Case("pbmc", partial(_choice_of_solver, n_components=40)),
    "auto-swap": Case("pbmc", partial(_choice_of_solver, n_components=K, selection="swap")),
    "auto-total-variance": Case("pbmc", partial(_choice_of_solver, total_variance=0.3)),
    "uspca": Case((1000, 300), _uncorrelated),
    "dask": Case("nakayama", _in_dask),
}


def _matrix(case: Case, options: Options) -> Any:
    """A case's input, or None if the data folder lacks it."""
    data = case.data
    if data == "ap_sparse":
        return datasets.ap_sparse(options)
    if isinstance(data, str):
        dataset = datasets.load(data, options)
        return dataset.X if dataset else None
    n, p = (max(SHORTEST_SIDE, side // QUICK_DIVISOR) for side in data) if options.quick else data
    return factor_model(n, p, case.factors, case.noise)


def _variables(result: object) -> int | None:
    """The distinct variables of a fit. A transform has none."""
    return int(result.loadings.any(axis=1).sum()) if isinstance(result, pspca.SPCAResult) else None


def _measured(case: Case, X: Any, quick: bool) -> Row:
    contest = case.contest(X)
    # One untimed call of each compiles and imports, and shows which reference is the fastest.
    variables = _variables(contest.ours())
    name = min(contest.references, key=lambda each: timed(contest.references[each])[1])
    calls = [contest.ours, contest.references[name]]
    ours, theirs = times_in_turn(calls, 1, 0) if quick else times_in_turn(calls, ROUNDS, BATCH_SECONDS)
    our_peak, their_peak = (traced(call)[1] / MB for call in calls)
    return {
        "shape": dimensions(X.shape),
        "variables": variables,
        "ours, s": ours,
        "reference": name,
        "reference, s": theirs,
        "ours / reference": ours / theirs,
        "our peak MB": our_peak,
        "reference's peak MB": their_peak,
    }


def _chosen(options: Options) -> list[str]:
    """The cases named; without any, all those on the data sets named; without any, all."""
    check_names("case", options.cases, CASES)
    if options.cases:
        return list(options.cases)
    return [name for name, case in CASES.items() if not options.datasets or case.data in options.datasets]


def ratios(options: Options) -> Iterator[Table]:
    """Each case's time over its reference's, and the peak memory of both."""
    if not options.wants("pspca"):
        return
    rows = []
    for name in progress(_chosen(options), "large"):
        X = _matrix(CASES[name], options)
        if X is not None:
            rows.append({"case": name} | _measured(CASES[name], X, options.quick))
    note = (
        f"Warm, the best of batches in turn. {K} components, but 40 in `auto`, 30% of the variance in "
        "`auto-total-variance` and 90% in `uspca`. Rotations are varimax. Variables are the distinct ones in all "
        "components. PCA is scikit-learn's `fit_transform` with the fastest of its solvers. "
        f"Dask has {DASK_CHUNKS} chunks and its threaded scheduler. Peak: allocations beyond the input, by "
        f"tracemalloc. {blas_note()}"
    )
    yield Table("Where a fit takes seconds", rows, note)
