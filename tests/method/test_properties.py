"""What must hold for any data and options. `make properties` runs many more examples."""

import os
import warnings

import literal
import literal_rotation
import numpy as np
from common import METHODS, SELECTIONS, assert_same
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import pspca

EXAMPLES = int(os.environ.get("PSPCA_EXAMPLES", "150"))
seeded = settings(
    max_examples=EXAMPLES, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
NEEDS_A_TOP_UP = {"n_components": 6, "alpha": 0.95, "method": "uspca", "objective": "r2", "scale": True}


@st.composite
def matrices(draw, worst=12, ties=True):
    """Any shape and rank, with a condition number up to 10^worst from the spectrum or from the columns' units."""
    n, p = draw(st.integers(2, 24)), draw(st.integers(1, 16))
    rng, digits = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, worst))
    kind = draw(st.sampled_from(["spectrum", "units", "twins", "integers"][: 3 + ties]))
    if kind == "integers":
        X = rng.integers(0, 2 + digits // 4, (n, p)).astype(float)
        assume(np.ptp(X, axis=0).any())
        return X
    rank = draw(st.integers(1, min(n, p)))
    left, right = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in (n, p))
    X = left * np.logspace(0, -digits if kind == "spectrum" else -1, rank) @ right.T
    if kind == "units":
        X *= rng.permutation(np.logspace(-digits / 2, digits / 2, p))
    if kind == "twins":
        X = X[:, rng.integers(0, p, p)] * rng.choice([1, -1, 3], p)
    return X


@st.composite
def options(draw, alphas=(0.3, 0.8, 0.95, 0.999, 1)):
    selection = draw(st.sampled_from(SELECTIONS))
    return {
        "n_components": draw(st.integers(1, 8)),
        "alpha": draw(st.sampled_from(alphas)),
        "method": draw(st.sampled_from(METHODS)),
        "selection": selection,
        "objective": "r2" if selection == "exact" else draw(st.sampled_from(["r2", "cvexp"])),
        "scale": draw(st.booleans()),
    }


roads = st.fixed_dictionaries(
    {"solver": st.sampled_from(["auto", "qr", "gram"]), "eigen": st.sampled_from(["power", "lanczos", "direct"])}
)


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pspca.SPCAWarning)
        fit = function(*arguments, **keywords)
    return fit, " ".join(str(warning.message) for warning in caught)


def fitted(X, **keywords):
    return quietly(pspca.spca, X, **keywords)[0]


@seeded
@given(matrices(), options(), roads, st.booleans(), st.sampled_from([0, 0, 1e3, 1e8]))
@example(load_wine().data, NEEDS_A_TOP_UP, {}, True, 0)
def test_the_guarantee_and_every_share_hold(X, chosen, road, center, offset):
    X = X + offset * X.std(axis=0)
    fit, said = quietly(pspca.spca, X, center=center, **chosen, **road)
    assert "below alpha" not in said
    audit = literal.audit(X, fit.loadings, center=center, scale=chosen["scale"])
    # Both sides form each component by cancellation, and lose the ratio of its terms to its new part.
    Z = literal.standardised(X, center, chosen["scale"])
    terms = np.linalg.norm(Z, axis=0) @ np.abs(fit.loadings)
    lost = np.maximum(terms / np.abs(np.linalg.qr(audit["scores"])[1].diagonal()), np.sqrt(1 / fit.vexp))
    error = 1e-8 + 1e-14 * np.maximum.accumulate(lost)
    assert (audit["retained" if chosen["objective"] == "r2" else "rcvexp"] >= chosen["alpha"] - error).all()
    for name in ("retained", "vexp", "cvexp", "rcvexp", "pc_vexp"):
        assert (np.abs(getattr(fit, name) - audit[name]) <= error).all(), name
    expected = np.eye(len(error)) if chosen["method"] == "uspca" else audit["correlation"]
    assert (np.abs(audit["correlation"] - expected) <= np.maximum.outer(error, error)).all()
    assert_allclose(fit.correlation, audit["correlation"], atol=error.max())
    assert len(error) == chosen["n_components"] or fit.cvexp[-1] > 1 - 1e-9


@st.composite
def rotated_options(draw):
    return draw(options()) | {"method": "pspca", "rotation": draw(st.sampled_from(["varimax", "oblique"]))}


@seeded
@given(matrices(), rotated_options(), roads, st.booleans(), st.sampled_from([0, 0, 1e3]))
def test_the_rotated_promise_and_every_share_hold(X, chosen, road, center, offset):
    X = X + offset * X.std(axis=0)
    fit, said = quietly(pspca.spca, X, center=center, **chosen, **road)
    assert "below alpha" not in said
    Z, k = literal_rotation.prepared(X, None, center, chosen["scale"]), len(fit.vexp)
    variances = np.append(np.linalg.svd(Z, compute_uv=False) ** 2 / (Z**2).sum(), 0)
    assert (
        literal_rotation.explained(Z, Z @ fit.loadings) / (Z**2).sum() >= chosen["alpha"] * variances[:k].sum() - 1e-8
    )
    assert k == chosen["n_components"] or variances[k:].sum() < 1e-9
    assert chosen["objective"] == "cvexp" or fit.retained.min() >= chosen["alpha"] - 1e-6
    if variances[k - 1] - variances[k] > 1e-8:  # else an audit cannot tell the first k PCs from the rest
        targets = literal_rotation.targets_of(fit, Z)
        assert_allclose(np.linalg.norm(targets, axis=0), 1, atol=1e-6)
        assert chosen["rotation"] == "oblique" or np.allclose(targets.T @ targets, np.eye(k), atol=1e-6)
        audit = literal_rotation.audit(Z, fit.loadings, targets)
        for name in ("retained", "vexp", "rcvexp", "pc_vexp", "correlation"):
            assert_allclose(getattr(fit, name), audit[name], atol=1e-6, err_msg=name)


@seeded
@given(matrices(worst=2, ties=False), options(), st.sampled_from([1e-100, -1, 7, 1e100]), st.integers(0, 99))
def test_row_order_factor_shift_and_units_change_nothing(X, chosen, factor, seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-8, 8, X.shape[1]) if chosen["scale"] else 1
    moved = (rng.permutation(X) + 10 * X.std(axis=0) * rng.normal(size=X.shape[1])) * factor * units
    assert_same(fitted(moved, **chosen), fitted(X, **chosen), atol=1e-6)


@seeded
@given(matrices(worst=2, ties=False), options(), roads)
def test_solvers_and_a_covariance_matrix_agree(X, chosen, road):
    expected = fitted(X, solver="qr", eigen="direct", **chosen)
    assert_same(fitted(X, **chosen, **road), expected, atol=1e-6)
    assume(expected.pc_vexp[-1] > 1e-6)  # below that, forming the covariance matrix has itself broken the ties
    assert_same(quietly(pspca.spca_cov, np.atleast_2d(np.cov(X.T)), **chosen, **road)[0], expected, atol=1e-6)


@seeded
@given(matrices(worst=2, ties=False), options(), roads, st.sampled_from([1, -1, 3]))
def test_of_two_twins_only_the_first_is_used(X, chosen, road, factor):
    assert not fitted(np.hstack([X, factor * X]), **chosen, **road).loadings[X.shape[1] :].any()


variables = st.lists(st.integers(0, 5), max_size=3)
controls = st.fixed_dictionaries(
    {},
    optional={
        "cardinality": st.integers(1, 6),
        "max_cardinality": st.integers(1, 8),
        "include": variables,
        "exclude": variables,
        "support": st.lists(variables, min_size=1, max_size=2),
        "n_components": st.none(),
        "total_variance": st.sampled_from([0.5, 0.99, 1]),
        "guarantee": st.booleans(),
        "center": st.booleans(),
    },
)


@settings(seeded, max_examples=3 * EXAMPLES)
@given(matrices(worst=18), options(), roads, controls, st.sampled_from([1e-285, 1, 1, 1e290]))
def test_the_outcome_is_a_valid_result_or_our_own_error(X, chosen, road, control, factor):
    try:
        fit, said = quietly(pspca.spca, X * factor, **(chosen | road | control))
    except ValueError as error:
        innermost = error.__traceback__
        while innermost.tb_next:
            innermost = innermost.tb_next
        assert innermost.tb_frame.f_globals is vars(pspca)
        assert any(word in str(error) for word in (*control, "constant", "Rescale"))
        return
    for name in ("scores", "vexp", "pc_vexp", "rcvexp", "retained", "correlation", "pc_correlation", "pattern"):
        assert np.isfinite(getattr(fit, name)).all(), name
    assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)
    assert (fit.loadings.max(axis=0) >= -fit.loadings.min(axis=0)).all()
    assert not fit.loadings[control.get("exclude", [])].any()
    assert all(set(control.get("include", [])) <= set(block) for block in fit.support) or "loading 0" in said
    assert fit.cardinality.max() <= min(control.get("cardinality", 99), control.get("max_cardinality", 99))
    if control.get("guarantee", True) and "cardinality" not in control and "below alpha" not in said:
        assert (fit.retained if chosen["objective"] == "r2" else fit.rcvexp).min() >= chosen["alpha"] - 1e-3
