"""Tables with holes, and the share that a fit keeps of new rows."""

import numpy as np

import pspca


def make(n, p, noise, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)) @ rng.normal(size=(3, p)) + noise * rng.normal(size=(n, p))


def punch(X, share, seed=1, pattern="cells"):
    """Holes in single "cells", in "blocks" of a third of a row, or "driven" by the first column, which stays whole."""
    (n, p), rng = X.shape, np.random.default_rng(seed)
    chance = rng.random((n, 3))[:, np.arange(p) * 3 // p] if pattern == "blocks" else rng.random((n, p))
    if pattern == "driven":
        share = 2 * share * np.outer(X[:, 0].argsort().argsort() / n, np.arange(p) > 0)
    return np.where(chance < share, np.nan, X)


def mean_filled(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def found(fit, X, n):
    """A fit's score on the rows after the first n, over that of PCA of those n."""
    return fit.score(X[n:]) / pspca.spca(X[:n], len(fit.vexp), alpha=1).score(X[n:])
