"""The one yardstick for every tool: variance explained, computed from loadings without the library's help."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

# A component whose residual is this small a share of its length lies in the span of the earlier ones.
DEPENDENT = 1e-10
# Slack for comparing a share recomputed here with the share that a fit aimed at.
ROUNDING = 1e-9


def residual_basis(scores: Array) -> Array:
    """Column j (n x k) is the unit residual of component j on the earlier ones, or zero if it adds nothing."""
    basis = np.zeros_like(scores)
    for j, component in enumerate(scores.T):
        residual = component - basis @ (basis.T @ component)
        residual -= basis @ (basis.T @ residual)  # a second pass restores orthogonality lost to cancellation
        length = np.linalg.norm(residual)
        if length > DEPENDENT * np.linalg.norm(component):
            basis[:, j] = residual / length
    return basis


def evexp(X: Array, loadings: Array) -> Array:
    """Extra variance of centred `X` (n x p) explained by each column of `loadings` (p x k): |X'q|^2 / q'q."""
    return np.square(X.T @ residual_basis(X @ loadings)).sum(axis=0)


def principal_axes(X: Array, k: int) -> tuple[Array, Array]:
    """The k largest eigenvalues of X'X, and their unit eigenvectors (p x k)."""
    wide = X.shape[0] < X.shape[1]
    gram = X @ X.T if wide else X.T @ X
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - k, len(gram) - 1))
    axes = X.T @ vectors if wide else vectors
    return values[::-1], (axes / np.linalg.norm(axes, axis=0))[:, ::-1]


def target(X: Array, earlier: Array) -> Array:
    """The first principal component of what the `earlier` loadings (p x j) leave of `X`."""
    basis = residual_basis(X @ earlier)
    deflated = X - basis @ (basis.T @ X)
    return deflated @ principal_axes(deflated, 1)[1][:, 0]


def retained(X: Array, loadings: Array) -> Array:
    """Each component's `evexp` over the most that any component could have added in its place."""
    best = [np.square(target(X, loadings[:, :j])).sum() for j in range(loadings.shape[1])]
    return evexp(X, loadings) / best


def correlations(X: Array, loadings: Array) -> Array:
    """The absolute correlation of each pair of non-empty components."""
    scores = X @ loadings
    lengths = np.linalg.norm(scores, axis=0)
    unit = scores[:, lengths > 0] / lengths[lengths > 0]
    return np.abs(unit.T @ unit)[np.triu_indices(unit.shape[1], 1)]


@dataclass(frozen=True)
class Quality:
    """What a set of loadings costs and keeps."""

    cardinality: int  # non-zero loadings, over all components
    distinct: int  # variables that any component uses
    rcvexp: Array  # after each component, the variance explained over that of as many principal components
    correlation: float  # the largest between two components


def assess(X: Array, loadings: Array, eigenvalues: Array) -> Quality:
    """Measure `loadings` on centred `X`, whose X'X has these leading eigenvalues. A missing component adds nothing."""
    explained = np.zeros(len(eigenvalues))
    explained[: loadings.shape[1]] = evexp(X, loadings)
    return Quality(
        cardinality=int(np.count_nonzero(loadings)),
        distinct=int(loadings.any(axis=1).sum()),
        rcvexp=np.cumsum(explained) / np.cumsum(eigenvalues),
        correlation=float(correlations(X, loadings).max(initial=0.0)),
    )


def loading_gap(ours: Array, theirs: Array) -> float:
    """The largest difference between two sets of unit loadings, whatever the sign of each component."""
    if ours.shape != theirs.shape:
        return float("inf")
    return float(np.abs(ours - theirs * np.copysign(1.0, (ours * theirs).sum(axis=0))).max())


def same_supports(ours: Array, theirs: Array) -> bool:
    """Whether two sets of loadings have their non-zeros in the same places."""
    return np.array_equal(ours != 0, theirs != 0)


def power_law(factors: Sequence[ArrayLike], response: ArrayLike) -> Array:
    """The least-squares fit of log response on the log of each factor: the intercept, then the exponents."""
    logs = np.log(np.array(factors, dtype=float))
    design = np.column_stack([np.ones(logs.shape[1]), *logs])
    return np.asarray(np.linalg.lstsq(design, np.log(response), rcond=None)[0], dtype=float)
