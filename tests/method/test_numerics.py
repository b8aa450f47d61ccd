"""Valid data that strains floating point: extreme scales, offsets, dependence and ties."""

import literal
import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from common import METHODS, SELECTIONS, SHAPES, assert_same, correlated, supports
from numpy.testing import assert_allclose

import pspca


@pytest.mark.parametrize("factor", [1e-280, 1e-160, 1e-100, 1e100, 1e160, 1e300])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("solver", ["auto", "qr"])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_an_overall_factor_changes_nothing(shape, kind, solver, scale, factor):
    X = correlated(*SHAPES[shape])
    fit, plain = pspca.spca(kind(X * factor), 3, scale=scale, solver=solver), pspca.spca(X, 3, scale=scale)
    assert_same(fit, plain)
    assert_allclose(fit.scores / (1 if scale else factor), plain.scores, atol=1e-9)
    assert_allclose(fit.score(kind(X * factor)), plain.cvexp[-1])


@pytest.mark.parametrize("factor", [1e-300, 1e-200, 1e200, 1e300])
def test_an_overall_factor_on_a_covariance_matrix(factor):
    S = np.cov(correlated().T)
    assert_same(pspca.spca_cov(S * factor), pspca.spca_cov(S))


@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_scaling_removes_any_units(shape):
    X = correlated(*SHAPES[shape])
    assert_same(pspca.spca(X * np.logspace(-200, 200, X.shape[1]), scale=True), pspca.spca(X, scale=True))


@pytest.mark.parametrize("solver", ["auto", "qr"])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_an_offset_changes_nothing(shape, kind, solver):
    shifted = correlated(*SHAPES[shape]) + 1e8
    fit, plain = pspca.spca(kind(shifted), solver=solver), pspca.spca(shifted - 1e8)
    assert_same(fit, plain, atol=1e-9)
    assert_allclose(fit.scores, plain.scores, atol=1e-7)  # the mean is stored to half a unit of 1.5e-8


def test_float32_is_centred_in_float64():
    fit = pspca.spca(np.array([[10001, 10000], [10000, 10001]], dtype=np.float32))
    assert supports(fit) == [[0]]
    assert_allclose(fit.scores, [[0.5], [-0.5]])


def hard_matrices():
    X, rng = correlated(40, 8), np.random.default_rng(1)
    left, right = (np.linalg.qr(rng.normal(size=shape))[0] for shape in ((30, 8), (8, 8)))
    return {
        "graded": X * np.logspace(-6, 6, 8),
        "near-duplicate": np.column_stack([X[:, :7], X[:, 0] + 1e-9 * rng.normal(size=40)]),
        "polynomial": np.vander(np.linspace(0, 1, 40), 13, increasing=True)[:, 1:],
        "condition-1e10": left * np.logspace(0, -10, 8) @ right,
        "wide-graded": correlated(9, 20) * np.logspace(-6, 6, 20),
        "wide-smooth": np.exp(-np.outer(np.linspace(0, 3, 9), np.linspace(0, 2, 25))),
    }


def exact_retained(X, loadings):
    """evexp / mu at 60 digits."""
    with mpmath.workdps(60):
        Q, A, shares = mpmath.matrix(X.tolist()), mpmath.matrix(loadings.tolist()), []
        Q -= mpmath.ones(Q.rows) * Q / Q.rows
        for j in range(A.cols):
            q = Q * A[:, j]
            products = Q.T * q / mpmath.norm(q)
            mu = max(mpmath.eigsy(Q.T * Q if Q.rows > Q.cols else Q * Q.T, eigvals_only=True))
            shares.append(float(mpmath.norm(products) ** 2 / mu))
            Q -= q / mpmath.norm(q) * products.T
    return np.array(shares)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", hard_matrices())
def test_the_guarantee_holds_in_high_precision(name, method):
    X = hard_matrices()[name]
    fit = pspca.spca(X, 8, method=method)
    exact = exact_retained(X, fit.loadings)
    assert exact.min() >= 0.95
    # A component whose deviation is s times the first one's has lost a factor 1 / s to cancellation.
    by_size = 1e-14 * np.sqrt(fit.vexp[0] / fit.vexp)
    # On nearly dependent columns it loses more: the length of the terms that it adds up, over that of its new part.
    terms = np.linalg.norm(X - X.mean(axis=0), axis=0) @ np.abs(fit.loadings)
    by_terms = 1e-16 / 4 * terms / np.abs(np.linalg.qr(fit.scores)[1].diagonal())
    assert (np.abs(fit.retained - exact) <= 1e-9 + np.maximum(by_size, by_terms)).all()


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("name", hard_matrices())
def test_every_selector_survives_ill_conditioning(name, selection):
    X = hard_matrices()[name]
    assert literal.audit(X, pspca.spca(X, 5, selection=selection).loadings)["retained"].min() >= 0.95


def test_gram_changes_to_qr_aloud_and_auto_in_silence():
    X = hard_matrices()["polynomial"]
    with pytest.warns(pspca.SPCAWarning, match="ill-conditioned for solver='gram'"):
        fit = pspca.spca(X, 8, solver="gram")
    assert fit.solver == "qr"
    assert_same(fit, pspca.spca(X, 8))


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("solver", ["auto", "qr"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_only_the_first_twin_is_used(shape, solver, selection):
    X = correlated(*SHAPES[shape])[:, :10] if shape == "tall" else correlated(10, 12)
    fit = pspca.spca(np.hstack([X, -3 * X, X]), 3, solver=solver, selection=selection)
    assert supports(fit) == supports(pspca.spca(X, 3, selection=selection))


def test_float32_screening_settles_near_twins_exactly():
    rng = np.random.default_rng(0)
    X = np.tile(correlated(12, 20), 4) + 1e-6 * rng.normal(size=(12, 80))  # float32 cannot rank these
    assert supports(pspca.spca(X, 2, alpha=0.99)) == literal.spca(X, 2, alpha=0.99)[0]


def test_screening_changes_to_float64_on_smooth_wide_data():
    X = correlated(20, 400, factors=2, noise=1e-3)
    assert supports(pspca.spca(X, 3, alpha=0.99)) == literal.spca(X, 3, alpha=0.99)[0]


@pytest.mark.parametrize("value", [0, 1, 0.1, 1e12 / 7])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_a_constant_column(shape, kind, value):
    X = correlated(*SHAPES[shape])
    padded = np.insert(X, 3, value, axis=1)
    with pytest.warns(pspca.SPCAWarning, match="Constant column 3 "):
        fit = pspca.spca(kind(padded), 3, scale=True)
    plain = pspca.spca(X, 3, scale=True)
    assert_allclose(fit.loadings, np.insert(plain.loadings, 3, 0, axis=0), atol=1e-10)
    assert_allclose(fit.transform(np.insert(X, 3, np.arange(len(X)), axis=1)), plain.scores, atol=1e-10)


@pytest.mark.parametrize("X", [correlated(4, 50), correlated(50, 20, factors=3, noise=0)], ids=["wide", "low-rank"])
def test_the_rank_ends_a_fit(X):
    with pytest.warns(pspca.SPCAWarning, match="Only 3 components.*rank"):
        fit = pspca.spca(X, 5)
    assert fit.cvexp.tolist()[2:] == [pytest.approx(1)]
    assert len(pspca.spca(X).vexp) == len(pspca.spca(X + 1e8).vexp) == len(pspca.spca_cov(np.cov(X.T)).vexp) == 3


@pytest.mark.parametrize("eigen", ["power", "lanczos", "direct"])
@pytest.mark.parametrize("solver", ["qr", "gram"])
@pytest.mark.parametrize("spectrum", [[3, 3, 1, 1, 1], [3, 3 - 1e-6, 3 - 2e-6, 1, 0.5], [1, 1, 1, 1, 1]])
def test_equal_and_close_eigenvalues(spectrum, solver, eigen):
    rng, state = np.random.default_rng(0), np.random.get_state()[1].copy()
    X = scipy.linalg.hadamard(16)[:, 1:6] * spectrum @ np.linalg.qr(rng.normal(size=(5, 5)))[0]
    fit = pspca.spca(X, 5, solver=solver, eigen=eigen)
    audit = literal.audit(X, fit.loadings)
    assert audit["retained"].min() >= 0.95
    assert_allclose([fit.retained, fit.pc_vexp], [audit["retained"], audit["pc_vexp"]], atol=1e-10)
    assert (np.random.get_state()[1] == state).all()


@pytest.mark.parametrize("eigen", ["power", "lanczos"])
def test_a_leading_eigenvector_orthogonal_to_obvious_starts(eigen):
    S = scipy.linalg.block_diag(5, [[3, -2.5], [-2.5, 3]])  # orthogonal to ones, and to the largest variable
    fit = pspca.spca_cov(S, 1, eigen=eigen, alpha=0.999)
    assert_allclose(fit.loadings[:, 0], [0, 0.5**0.5, -(0.5**0.5)], atol=1e-12)


def test_uncorrelated_variables_are_their_own_components():
    assert supports(pspca.spca_cov(np.eye(6), 6)) == [[j] for j in range(6)]


def test_lanczos_hands_on_when_it_runs_out_of_steps():
    values = 1 - np.linspace(0, 0.9, 700) ** 2  # crowded at the top
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(700, 700)))[0]
    fit = pspca.spca_cov(basis * values @ basis.T, 1, alpha=1)
    assert abs(fit.loadings[:, 0] @ basis[:, 0]) == pytest.approx(1, abs=1e-12)


def test_a_symmetric_square_matrix_is_data():
    S = np.cov(correlated().T)
    assert supports(pspca.spca(S, 3)) == literal.spca(S, 3)[0]


@pytest.mark.parametrize("shape", [(5, 1), (2, 1), (2, 2), (2, 7), (3, 2)])
@pytest.mark.parametrize("selection", SELECTIONS)
def test_the_smallest_shapes(shape, selection):
    for solver in ("qr", "gram"):
        fit = pspca.spca(correlated(*shape), selection=selection, solver=solver)
        assert fit.loadings.shape == (shape[1], min(shape[0] - 1, shape[1]))
        assert fit.cvexp[-1] == pytest.approx(1) == fit.pc_vexp.sum()


@pytest.mark.parametrize("decimals", [2, 3])
def test_a_typed_singular_correlation_matrix_is_repaired(decimals):
    S = np.corrcoef(correlated(8, 14).T)
    with pytest.warns(pspca.SPCAWarning, match="smallest eigenvalue is -.*repaired"):
        fit = pspca.spca_cov(S.round(decimals), 3)
    assert_allclose(fit.pc_vexp, pspca.spca_cov(S, 3).pc_vexp, atol=10.0**-decimals)
    assert fit.retained.min() >= 0.95
