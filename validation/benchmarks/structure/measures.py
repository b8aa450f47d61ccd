"""The yardsticks of structure: how loadings (p x k) agree with known groups, and with those from another sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import roc_auc_score

from validation.common.variance import Array


def _ratio(part: Array, whole: Array) -> Array:
    """Zero where the whole is: an empty component earns nothing."""
    return part / np.where(whole > 0, whole, 1)


def purity_and_coverage(X: Array, loadings: Array, groups: NDArray[Any]) -> tuple[float, float]:
    """Two means over the components, which are matched one to one with the `groups` of centred `X`'s columns.

    Purity is the share of a component's |loading| x deviation that lies on its group. Coverage is the share of that
    group's columns that it uses. The match is the one with the most purity.
    """
    members = (groups == np.unique(groups)[:, None]).astype(float)
    weights = np.abs(loadings) * X.std(axis=0)[:, None]
    purity = _ratio(members @ weights, weights.sum(axis=0))
    coverage = members @ (loadings != 0) / members.sum(axis=1, keepdims=True)
    matched, k = linear_sum_assignment(purity, maximize=True), loadings.shape[1]
    return float(purity[matched].sum() / k), float(coverage[matched].sum() / k)


def overlap(first: Array, second: Array) -> float:
    """The mean Jaccard index of two fits' supports, matched one to one so as to make it largest."""
    a, b = (first != 0).astype(float), (second != 0).astype(float)
    both = a.T @ b
    jaccard = _ratio(both, a.sum(axis=0)[:, None] + b.sum(axis=0) - both)
    return float(jaccard[linear_sum_assignment(jaccard, maximize=True)].sum() / max(jaccard.shape))


def separation(scores: Array, types: NDArray[Any]) -> float:
    """The mean, over the `types` of row, of the AUC of the component that best tells that type from the rest."""
    auc = np.array([[roc_auc_score(types == kind, column) for column in scores.T] for kind in np.unique(types)])
    return float(np.maximum(auc, 1 - auc).max(axis=1).mean())
