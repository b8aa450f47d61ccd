"""The tools that are compared, each as a function from data to loadings (p x k).

They run in child processes too, so each imports its own library: a child that only calls R starts quickly.
"""

import functools
import importlib.util
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dgemm, dsyrk

import r_bridge
from validation.common.options import Options
from validation.common.variance import Array, principal_axes
from validation.common.worker import Worker

if TYPE_CHECKING:
    import pspca

VARIMAX_STEPS = 1000
VARIMAX_GAIN = 1e-12  # a step that improves the criterion by less than this share is the last


@functools.cache
def r_spca_version() -> str | None:
    """The version of R spca, asked in a child process: the process that is measured stays free of R."""
    with Worker() as worker:
        return worker.call(r_bridge.spca_version)


def has_r_spca(options: Options) -> bool:
    """Whether R spca takes part; if it is wanted but missing, the report says so."""
    if not options.wants("r"):
        return False
    found = r_spca_version() is not None
    if not found:
        options.skip("R spca", 'needs R, rpy2 and install.packages("spca")')
    return found


def has_package(name: str, options: Options) -> bool:
    """Whether the contender in the PyPI package of this name takes part; if wanted but missing, the report says so."""
    if not options.wants(name):
        return False
    found = importlib.util.find_spec(name) is not None
    if not found:
        options.skip(name, f"needs pip install {name}")
    return found


def ours(X: Any, k: int, **settings: Any) -> Array:
    """This library, without a progress bar."""
    import pspca

    return pspca.spca(X, k, progress=False, **settings).loadings


def our_fit(X: Any, k: int | str, **settings: Any) -> tuple["pspca.SPCAResult", bool]:
    """Our whole fit, and whether it came with a warning."""
    import pspca

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pspca.SPCAWarning)
        result = pspca.spca(X, k, progress=False, **settings)
    return result, any(issubclass(each.category, pspca.SPCAWarning) for each in caught)


def gram_pca(X: Array, k: int) -> tuple[Array, Array]:
    """Loadings and scores from the smaller centred Gram matrix. Every product stays in SciPy's BLAS."""
    columns = (X - X.mean(axis=0)).T  # p x n, which for row-major X is the order BLAS reads without a copy
    wide = X.shape[0] < X.shape[1]
    gram = dsyrk(1.0, columns, trans=wide)
    top = (len(gram) - k, len(gram) - 1)
    values, vectors = scipy.linalg.eigh(gram, lower=False, subset_by_index=top, overwrite_a=True, check_finite=False)
    lengths, vectors = np.sqrt(values[::-1]), vectors[:, ::-1]
    if wide:
        return dgemm(1.0, columns, vectors / lengths), vectors * lengths
    return vectors, dgemm(1.0, columns, vectors, trans_a=True)


def sklearn_pca(X: Any, k: int, solver: str | None = None) -> tuple[Array, Array]:
    """Loadings and scores from scikit-learn's PCA. Without a `solver`, dense tall data gets the fastest one for it."""
    from sklearn.decomposition import PCA

    tall = isinstance(X, np.ndarray) and X.shape[0] >= X.shape[1]
    usual = "covariance_eigh" if tall else "auto"
    model = PCA(k, svd_solver=solver or usual, random_state=0)
    scores = model.fit_transform(X)
    return model.components_.T, scores


def sklearn_sparse_pca(X: Array, k: int, **settings: Any) -> Array:
    """scikit-learn's SparsePCA."""
    from sklearn.decomposition import SparsePCA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # of the inner lasso, thousands of times in one fit
        return SparsePCA(k, random_state=0, **settings).fit(X).components_.T


def sklearn_at_penalty(X: Array, k: int, penalty: float) -> Array:
    """scikit-learn's SparsePCA of centred `X`, with the penalty as a share of the longest column's length."""
    # With that length made 1, the fit's stopping rule means the same on every data set.
    unit = X / np.linalg.norm(X, axis=0).max()
    return sklearn_sparse_pca(unit, k, alpha=penalty, method="cd", tol=1e-5)


def shared_out(total: int, k: int) -> list[int]:
    """`total` variables over k components, as evenly as can be, the first ones taking what is left over."""
    return [total // k + (j < total % k) for j in range(k)]


def keep_largest(axis: Array, count: int) -> Array:
    """The unit vector that keeps the `count` entries of `axis` that are largest in size."""
    kept = axis.copy()
    kept[np.argsort(-np.abs(axis), kind="stable")[count:]] = 0
    return kept / np.linalg.norm(kept)


def thresholding(X: Array, k: int, total: int) -> Array:
    """Simple thresholding: the principal axes of centred `X`, cut down to `total` non-zeros."""
    axes = principal_axes(X, k)[1]
    return np.column_stack([keep_largest(axes[:, j], count) for j, count in enumerate(shared_out(total, k))])


def varimax(loadings: Array) -> Array:
    """The rotation (k x k) of `loadings` (p x k) that Kaiser's varimax reaches from the identity."""
    lengths = np.linalg.norm(loadings, axis=1)
    unit = loadings[lengths > 0] / lengths[lengths > 0, None]
    rotation, reached = np.eye(unit.shape[1]), 0.0
    for _ in range(VARIMAX_STEPS):
        rotated = unit @ rotation
        gradient = unit.T @ (rotated * (rotated**2 - np.mean(rotated**2, axis=0)))
        rotation, stretch = scipy.linalg.polar(gradient)
        if np.trace(stretch) <= reached * (1 + VARIMAX_GAIN):
            break
        reached = np.trace(stretch)
    return rotation


def varimax_cut(X: Array, k: int, total: int) -> Array:
    """Varimax loadings of centred `X`, with the cut-off that leaves `total` non-zeros."""
    values, axes = principal_axes(X, k)
    loadings = axes * np.sqrt(values)
    rotated = loadings @ varimax(loadings)
    return keep_largest(rotated.ravel(), total).reshape(rotated.shape)


def abess(X: Array, k: int, total: int) -> Array:
    """abess's best-subset sparse PCA of centred `X`, with `total` non-zeros."""
    from abess.decomposition import SparsePCA

    counts = np.array(shared_out(total, k))
    sizes = np.zeros((counts.max(), k))
    sizes[counts - 1, np.arange(k)] = 1
    # Given wide data, abess returns loadings of all ones without a fit, so it gets the Gram matrix. It repeats a
    # component when what is left of the variances is small in absolute terms, so their mean is made large. The ridge,
    # at the level of rounding, satisfies its check that no computed eigenvalue is negative.
    gram = X.T @ X
    gram *= 1e4 / gram.diagonal().mean()
    gram[np.diag_indices_from(gram)] += 1e-12 * np.trace(gram)
    return SparsePCA(support_size=sizes).fit(Sigma=gram, number=k, n=len(X)).coef_.reshape(-1, k)
