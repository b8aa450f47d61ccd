"""Rotated PCs, their search and the edge of noise, as their definitions read. `Z` is centred and scaled data."""

import numpy as np
from literal import first_best, residual
from scipy.optimize import minimize_scalar


def prepared(X, weights=None, center=True, scale=False):
    """Rows whose plain sums of squares are the weighted ones, up to a factor."""
    weights = np.ones(len(X)) if weights is None else np.asarray(weights, dtype=float)
    X, weights = np.array(X, dtype=float)[weights > 0], weights[weights > 0]
    if center:
        X -= X[0].copy()
        X -= np.average(X, axis=0, weights=weights)
    Z = X * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(Z, axis=0)
    return Z / np.where(lengths > 0, lengths, 1) if scale else Z


def varimax(L, starts=8):
    """The best rotation of p x k loadings, by the fixed point of the gradient's polar factor."""
    k = L.shape[1]

    def ascend(R, tolerance=1e-4):
        for _ in range(5000):
            A = L @ R
            gradient = L.T @ (A**3 - A * (A**2).mean(axis=0))
            left, _, right = np.linalg.svd(gradient + np.trace(R.T @ gradient) / (4 * k) * R)  # the shift stops cycles
            earlier, R = R, left @ right
            if np.abs(R - earlier).max() < tolerance:
                break
        return R

    found = map(ascend, np.linalg.qr(np.random.default_rng(1).normal(size=(starts, k, k)))[0])
    return ascend(max(found, key=lambda R: ((L @ R) ** 2).var(axis=0).sum()), 1e-12)


def explained(Z, T):
    """The sum of squares of Z that a regression on T explains."""
    return (Z**2).sum() - (residual(Z, T) ** 2).sum()


def rotated_pcs(Z, k, rotation):
    """n x k, at unit length, from the one that explains most alone."""
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    U, s, V = U[:, :k], s[:k], Vt[:k, Z.any(axis=0)].T
    if rotation == "varimax":
        T = U @ varimax(V * s / np.linalg.norm(V * s, axis=1, keepdims=True))
    else:
        T = U * s @ varimax(V)
    T /= np.linalg.norm(T, axis=0)
    return T[:, np.argsort(-((Z.T @ T) ** 2).sum(axis=0))]


def search(Z, targets, alpha=0.95, objective="r2"):
    """The supports, in order of entry, and the n x k components."""
    k = targets.shape[1]
    alone, supports = ((Z.T @ targets) ** 2).sum(axis=0), [[] for _ in range(k)]

    def r2(j, block):
        return 1 - (residual(targets[:, j], Z[:, block]) ** 2).sum()

    def wider(j):
        return first_best([[*supports[j], i] for i in range(Z.shape[1]) if i not in supports[j]], lambda b: r2(j, b))

    def components():
        return targets - np.column_stack([residual(targets[:, j], Z[:, supports[j]]) for j in range(k)])

    for j in range(k):
        while not supports[j] or (objective == "r2" and r2(j, supports[j]) < alpha):
            supports[j] = wider(j)
    while explained(Z, components()) < alpha * explained(Z, targets):
        j = first_best(range(k), lambda j: (r2(j, wider(j)) - r2(j, supports[j])) * alone[j])
        supports[j] = wider(j)
    return supports, components()


def targets_of(fit, Z):
    """The rotated PCs that a fit aimed at: the combinations of the first k PCs with its `target_correlation`."""
    pcs = np.linalg.svd(Z, full_matrices=False)[0][:, : len(fit.vexp)]
    varies = Z.any(axis=0)
    unit = Z[:, varies] / np.linalg.norm(Z[:, varies], axis=0)
    return pcs @ np.linalg.lstsq(unit.T @ pcs, fit.target_correlation[varies], rcond=None)[0]


def audit(Z, loadings, targets):
    """What a rotated result reports, from the data, the loadings and the rotated PCs alone."""
    T, total, k = Z @ loadings, (Z**2).sum(), loadings.shape[1]
    T = T / np.linalg.norm(T, axis=0)
    ours, theirs = (((Z.T @ np.linalg.qr(M)[0]) ** 2).sum(axis=0) / total for M in (T, targets))
    cosines = np.abs((T * targets).sum(axis=0))
    return {
        "vexp": ours,
        "cvexp": ours.cumsum(),
        "pc_vexp": theirs,
        "rcvexp": ours.cumsum() / theirs.cumsum(),
        "retained": cosines**2,
        "pc_correlation": cosines,
        "correlation": T.T @ T,
        "total": ours.sum() * total / (np.linalg.svd(Z, compute_uv=False)[:k] ** 2).sum(),
    }


def noise_share(Z, rows):
    """The least of 1 / t + sum(v / (1 - v t)) / (rows - 1) for 0 < t < 1 / max(v), with v the columns' shares."""
    v = (Z**2).sum(axis=0) / (Z**2).sum()

    def edge(t):
        return 1 / t + (v / (1 - v * t)).sum() / (rows - 1)

    return minimize_scalar(edge, bounds=(0, 1 / v.max()), method="bounded", options={"xatol": 1e-12}).fun


def above_noise(Z, rows):
    return int((np.linalg.svd(Z, compute_uv=False) ** 2 / (Z**2).sum() > noise_share(Z, rows)).sum())
