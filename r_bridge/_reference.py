"""R's own implementations, called with Python arguments: those of `spca`, `leaps`, `lavaan`, `psych` and `stats`."""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from r_bridge._session import RError, RUnavailableError, package_version, require_package, start

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_VAR_SELECTION = {"forward": "fwd", "backward": "bkw", "stepwise": "step", "intensive": "fwd"}
_VARIMAX_EPS = 1e-5  # R's default


@dataclass(frozen=True, eq=False)
class RSpcaResult:
    """A fit of R `spca` with k components, in the conventions of `pspca.SPCAResult`."""

    loadings: Floats  # p x k, unit length, largest entry positive
    support: tuple[Indices, ...]  # 0-based and sorted
    cardinality: Indices
    vexp: Floats  # shares of total variance, as R reports them
    cvexp: Floats
    seconds: float  # inside R's spca(); centring, scaling and the transfer come before it
    version: str
    warnings: tuple[str, ...]  # the text of R's warnings


def spca_version() -> str | None:
    """The version of the R package `spca`, or None when it, R or rpy2 is missing."""
    try:
        return package_version("spca")
    except RUnavailableError:
        return None


def r_spca(
    X: ArrayLike,
    n_components: int,
    *,
    alpha: float = 0.95,
    method: str = "pspca",
    selection: str = "forward",
    objective: str = "r2",
    center: bool = True,
    scale: bool = False,
    covariance: bool = False,
    backend: str = "auto",
    fast: bool = False,
) -> RSpcaResult:
    """Fit R's `spca`. Arguments shared with `pspca.spca` mean what they mean there.

    covariance: `X` is a p x p covariance or correlation matrix.
    backend: "tall" works on X'X, "fat" on wide data itself; "auto" takes "fat" when n < p, as R does.
    fast: use R's power iterations, its fastest setting, instead of its direct eigensolver.

    R offers "intensive" only with `objective="cvexp"`, and only "forward" in its fat back end; else `RError`.
    """
    _check_choice("method", method, ("pspca", "cspca", "uspca"))
    _check_choice("selection", selection, _VAR_SELECTION)
    _check_choice("objective", objective, ("r2", "cvexp"))
    _check_choice("backend", backend, ("auto", "tall", "fat"))
    n_components = _count("n_components", n_components)
    data = _finite("X", X, ndim=2)
    matrix = _covariance_for_spca(data, scale) if covariance else _data_for_spca(data, center, scale)
    wide = matrix.shape[0] < matrix.shape[1]
    if backend == "fat" and not wide:
        raise ValueError('backend="fat" needs a data matrix with more columns than rows, and center=True')
    version = require_package("spca")
    fit = _call(
        "run_spca",
        x=matrix,
        fast=bool(fast),
        n_comps=n_components,
        alpha=float(alpha),
        method=method,
        var_selection=_VAR_SELECTION[selection],
        objective=objective,
        intensive=selection == "intensive",
        fat_matrix=wide and backend != "tall",
    )
    loadings = _oriented(_matrix(fit["loadings"], rows=data.shape[1]))
    vexp = np.array(fit["vexp"])
    return RSpcaResult(
        loadings=loadings,
        support=tuple(np.flatnonzero(column) for column in loadings.T),
        cardinality=np.count_nonzero(loadings, axis=0),
        vexp=vexp,
        cvexp=np.cumsum(vexp),
        seconds=float(fit["seconds"][0]),
        version=version,
        warnings=tuple(fit["warnings"]),
    )


def regsubsets(X: ArrayLike, y: ArrayLike, max_size: int, method: str = "forward") -> list[tuple[Indices, float]]:
    """The subset that `leaps` finds at each size from 1 to `max_size`, with no intercept.

    Returns (sorted 0-based columns, R^2) by size, with R^2 = 1 - RSS / y'y. `method` is "forward" or "exhaustive".
    """
    _check_choice("method", method, ("forward", "exhaustive"))
    data, target = _finite("X", X, ndim=2), _finite("y", y, ndim=1)
    if len(target) != len(data):
        raise ValueError(f"y has {len(target)} values, but X has {len(data)} rows")
    max_size = _count("max_size", max_size)
    if data.shape[1] < 2 or np.linalg.matrix_rank(data) < data.shape[1]:
        raise ValueError("without an intercept, leaps needs at least two columns, all linearly independent")
    require_package("leaps")
    best = _call("run_regsubsets", x=data, y=target, max_size=max_size, method=method)
    chosen = np.array(best["chosen"]).reshape((-1, data.shape[1]), order="F")
    r2 = 1 - np.array(best["rss"]) / (target @ target)
    return [(np.flatnonzero(row), float(share)) for row, share in zip(chosen, r2, strict=True)]


def prcomp(X: ArrayLike, *, center: bool = True, scale: bool = False) -> tuple[Floats, Floats]:
    """R's `prcomp`: the rotation (p x min(n, p), largest entry of each column positive) and the variances."""
    data = _finite("X", X, ndim=2)
    pca = _call("run_prcomp", x=data, center=bool(center), scale=bool(scale))
    return _oriented(_matrix(pca["rotation"], rows=data.shape[1])), np.array(pca["variances"])


def varimax(loadings: ArrayLike, normalize: bool = True, eps: float = _VARIMAX_EPS) -> tuple[Floats, Floats]:
    """R's `varimax`: the rotated loadings (p x k), and the rotation (k x k) by which `loadings` is multiplied.

    normalize: rotate with the rows at unit length, as Kaiser does.
    eps: R stops when a step improves its criterion by less than this share, or after 1,000 steps.

    R starts from no rotation, so it may end at a local optimum. Columns keep R's order and signs.
    """
    matrix = _finite("loadings", loadings, ndim=2)
    if normalize and not matrix.any(axis=1).all():
        raise ValueError("loadings has a row of zeros, which normalize=True cannot scale to unit length")
    rotated = _call("run_varimax", x=matrix, normalize=bool(normalize), eps=_tolerance("eps", eps))
    return _matrix(rotated["loadings"], rows=len(matrix)), _matrix(rotated["rotation"], rows=matrix.shape[1])


def principal(X: ArrayLike, n_components: int, *, eps: float = _VARIMAX_EPS) -> tuple[Floats, Floats]:
    """`psych::principal` with varimax, on the correlations of `X`: the loadings (p x k) and the scores (n x k).

    They keep `psych`'s conventions. Scores have variance 1, and a loading is a variable's correlation with them.
    Components are in order of variance, each with the sign that makes its loadings' sum positive.
    `eps` is as in `varimax`.
    """
    data = _finite("X", X, ndim=2)
    n, p = data.shape
    n_components, eps = _count("n_components", n_components), _tolerance("eps", eps)
    if n_components > p:
        raise ValueError(f"n_components is {n_components}, but X has {p} columns")
    # psych inverts the correlations for its scores. Where it cannot, it returns other scores.
    if p < 2 or not np.ptp(data, axis=0).all() or np.linalg.matrix_rank(np.corrcoef(data.T)) < p:
        raise ValueError(
            "psych needs at least two columns, none constant, and all linearly independent once centred, "
            "so more rows than columns. For other data, give varimax the loadings"
        )
    require_package("psych")
    pca = _call("run_principal", x=data, n_components=n_components, eps=eps)
    return _matrix(pca["loadings"], rows=p), _matrix(pca["scores"], rows=n)


def cov_wt(X: ArrayLike, weights: ArrayLike, method: str = "unbiased") -> tuple[Floats, Floats]:
    """R's `cov.wt`: the weighted mean (p) and covariance (p x p). `method` is "unbiased" or "ML"."""
    _check_choice("method", method, ("unbiased", "ML"))
    data, row_weights = _finite("X", X, ndim=2), _finite("weights", weights, ndim=1)
    if len(row_weights) != len(data):
        raise ValueError(f"weights has {len(row_weights)} values, but X has {len(data)} rows")
    return _moments(_call("run_cov_wt", x=data, weights=row_weights, method=method))


def fiml(X: ArrayLike) -> tuple[Floats, Floats]:
    """`lavaan`'s full-information maximum-likelihood mean (p) and covariance (p x p) of data with NaN in its holes.

    As a maximum-likelihood estimate, the covariance divides by n, not n - 1.
    """
    data = np.asarray(X, dtype=np.float64)
    if data.ndim != 2 or data.size == 0 or np.isinf(data).any():
        raise ValueError("X must be a non-empty 2-D array with no infinite values")
    if np.isnan(data).all(axis=0).any():
        raise ValueError("X has a column with no values")
    require_package("lavaan")
    return _moments(_call("run_fiml", x=data))


def _matrix(values: list[float], rows: int) -> Floats:
    return np.array(values).reshape((rows, -1), order="F")


def _moments(reply: dict[str, list[Any]]) -> tuple[Floats, Floats]:
    mean = np.array(reply["mean"])
    return mean, np.array(reply["covariance"]).reshape(len(mean), len(mean))


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _count(name: str, value: int) -> int:
    if not hasattr(value, "__index__") or value < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}")
    return operator.index(value)


def _tolerance(name: str, value: float) -> float:
    if not 0 <= value < np.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}")
    return float(value)


def _finite(name: str, values: ArrayLike, ndim: int) -> Floats:
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex; R's functions take real numbers")
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != ndim or array.size == 0:
        raise ValueError(f"{name} must be a non-empty {ndim}-D array, not one of shape {array.shape}")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} has missing or infinite values")
    return array


def _data_for_spca(data: Floats, center: bool, scale: bool) -> Floats:
    """The matrix from which R's `spca` fits `data` as asked.

    R takes every square matrix for a covariance matrix, and centres every other one, so square or uncentred data
    goes in as X'X.
    """
    n, p = data.shape
    if n < 2:
        raise ValueError("X needs at least two rows")
    constant = np.ptp(data, axis=0) == 0
    if center:
        data = np.where(constant, 0.0, data - data.mean(axis=0))
    if scale:
        data = data / _divisors((data**2).sum(axis=0) / (n - 1))
    return data if center and n != p else data.T @ data


def _covariance_for_spca(matrix: Floats, scale: bool) -> Floats:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"covariance=True needs a square matrix, not one of shape {matrix.shape}")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError("covariance=True needs a symmetric matrix")
    matrix = (matrix + matrix.T) / 2  # R's check of symmetry allows less than rounding can leave
    if not scale:
        return matrix
    spread = _divisors(np.diag(matrix))
    return matrix / np.outer(spread, spread)


def _divisors(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def _oriented(vectors: Floats) -> Floats:
    """The columns at unit length, with the largest entry positive."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.asarray(vectors * (np.sign(largest) / np.linalg.norm(vectors, axis=0)) + 0.0)  # + 0.0 clears -0.0


@functools.cache
def _functions() -> Any:
    """The R environment that holds reference.R."""
    load = start().evalr("function(file) { functions <- new.env(); sys.source(file, functions); functions }")
    return load(str(Path(__file__).with_name("reference.R")))


def _to_r(value: object) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    rinterface = start()
    vector = rinterface.FloatSexpVector.from_memoryview(value.ravel(order="F").data)
    if value.ndim == 2:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(value.shape))
    return vector


def _call(name: str, **arguments: object) -> dict[str, list[Any]]:
    reply = _functions()["attempt"](name=name, **{key: _to_r(value) for key, value in arguments.items()})
    fields = {key: list(vector) for key, vector in zip(reply.do_slot("names"), reply, strict=True)}
    if "error" in fields:
        raise RError(" ".join(fields["error"][0].split()))
    return fields
