"""Searches that meet a limit: rounding is not signal, a cap binds from the start, and a warning names a true cause."""

import itertools

import literal
import numpy as np
import pytest
import scipy.sparse
from common import METHODS, SELECTIONS, assert_same, correlated, recorded, supports
from numpy.testing import assert_allclose

import pspca


def blocks():
    rng = np.random.default_rng(0)
    return scipy.sparse.csr_array(scipy.sparse.block_diag([rng.poisson(2, (20, 10)) for _ in range(40)]))


def test_a_cap_is_reported_when_the_fit_ends_at_the_rank():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 8)) + 5000
    fit, notes = recorded(pspca.spca, X, max_cardinality=1, alpha=0.99)
    assert fit.retained[0] < 0.97
    assert notes[0].startswith("Component 1 keeps") and notes[0].endswith("because of max_cardinality.")


@pytest.mark.parametrize("solver", ["auto", "qr"])
@pytest.mark.parametrize("selection", ["forward", "stepwise", "swap", "backward"])
@pytest.mark.parametrize("dense", [False, True])
def test_exclude_does_not_make_the_search_fit_rounding(dense, selection, solver):
    X = blocks().toarray() if dense else blocks()
    with pytest.warns(pspca.SPCAWarning, match="because of exclude"):
        fit = pspca.spca(X, 1, center=False, exclude=range(230, 238), selection=selection, solver=solver)
    assert sorted(fit.support[0]) == [238, 239]


@pytest.mark.parametrize("solver", ["auto", "qr"])
def test_alpha_one_takes_no_variable_for_rounding(solver):
    for X in (blocks(), blocks().toarray()):
        assert pspca.spca(X, 3, alpha=1, center=False, solver=solver).cardinality.tolist() == [10, 10, 10]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [50, 51, 52, 53])
def test_under_a_cap_exact_is_best_and_swap_no_worse_than_stepwise(seed, method):
    X = np.random.default_rng(seed).normal(size=(30, 12))
    options = {"alpha": 0.92 if seed == 50 else 0.99, "max_cardinality": 3, "method": method}
    kept = {s: recorded(pspca.spca, X, 2, selection=s, **options)[0] for s in ("stepwise", "swap", "exact")}
    assert kept["swap"].retained[0] >= kept["stepwise"].retained[0] - 1e-12
    for j in range(2):
        step = literal.Step(literal.standardised(X), kept["exact"].scores[:, :j])
        best = max(step.evexp(step.loadings(list(b), method)) for b in itertools.combinations(range(12), 3)) / step.mu
        assert kept["exact"].retained[j] >= min(best, 1 if j == 0 else options["alpha"]) - 1e-9


def test_a_cap_bounds_the_exact_search_from_its_start(dataset):
    fit, notes = recorded(
        pspca.spca, dataset("crime"), 1, selection="exact", alpha=0.999, max_cardinality=3, work_limit=2e9
    )
    assert fit.cardinality[0] == 3
    assert len(notes) == 1 and notes[0].endswith("because of max_cardinality.")


@pytest.mark.parametrize("solver", ["gram", "qr"])
def test_variables_that_cannot_see_the_target_aim_at_what_they_can(solver):
    S = np.kron(np.diag([3, 2, 1.5, 1]), 0.7 + 0.3 * np.eye(5))
    fit = pspca.spca_cov(S, 2, exclude=range(5), cardinality=2, solver=solver)
    assert_allclose(fit.vexp, [0.183, 0.137], atol=5e-4)
    _, notes = recorded(pspca.spca_cov, S, 1, exclude=range(5), solver=solver)
    assert len(notes) == 1 and notes[0].endswith("because of exclude.")


def test_a_cap_that_is_not_reached_is_not_blamed(dataset):
    options = {"scale": True, "method": "uspca", "guarantee": False}
    fit, notes = recorded(pspca.spca, dataset("cancer"), 5, max_cardinality=30, **options)
    assert fit.retained.min() < 0.95
    assert notes == []


@pytest.mark.parametrize("solver", ["gram", "qr"])
def test_substitutes_use_the_target_of_the_fit_when_eigenvalues_tie(solver):
    S = np.kron(np.eye(3), 0.8 + 0.2 * np.eye(4))
    fit = pspca.spca_cov(S, 2, cardinality=2, solver=solver, eigen="direct")
    for j in range(2):
        out, kept = fit.support[j]
        products, best = fit.target_correlation[:, j], fit.substitutes(S, out, j)[0]
        block = [kept, best.column]
        a = np.zeros(12)
        a[block] = np.linalg.solve(S[np.ix_(block, block)], products[block])
        root = np.linalg.cholesky(S).T
        step = literal.Step(root, root @ fit.loadings[:, :j])
        assert best.share == pytest.approx(step.evexp(a) / step.mu)


def test_gram_means_gram_on_small_wide_sparse_data():
    X = np.maximum(correlated(14, 45), 0)
    fit = pspca.spca(scipy.sparse.csr_array(X), 3, solver="gram")
    assert fit.solver == "gram"
    assert_same(fit, pspca.spca(X, 3))


def test_a_selection_function_sees_the_whole_target_under_exclude():
    X, seen = correlated(), {}

    def selection(Z, target, alpha):
        seen.update(Z=Z, target=target)
        return [3]

    recorded(pspca.spca, X, 1, selection=selection, exclude=range(4, 14))
    step = literal.Step(literal.standardised(X), np.zeros((60, 0)))
    residual = np.linalg.lstsq(seen["Z"][:, :4], seen["target"], rcond=None)[1][0]
    assert 1 - residual / (seen["target"] @ seen["target"]) == pytest.approx(step.r2([0, 1, 2, 3]))
    assert not seen["Z"][:, 4:].any()


def test_support_can_fix_only_some_components():
    X = correlated()
    fit, _ = recorded(pspca.spca, X, support=[None, [0, 1, 2], None])
    assert supports(fit)[:2] == [supports(pspca.spca(X, 1))[0], [0, 1, 2]]
    assert fit.retained[2] >= 0.95


def limited_case(seed):
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(6, 40)), int(rng.integers(4, 13))
    rank = int(rng.integers(1, min(n - 1, p) + 1))
    X = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, p)) + rng.choice([0, 5000, 1e6])
    order, selection = rng.permutation(p).tolist(), rng.choice(SELECTIONS).item()
    shared = selection != "intensive" and rng.random() < 0.25
    options = {
        "n_components": int(rng.integers(1, min(rank, 3) + 1)),
        "alpha": rng.choice([0.8, 0.95, 0.999]).item(),
        "method": rng.choice(METHODS).item(),
        "selection": selection,
        "objective": "r2" if selection == "exact" else rng.choice(["r2", "cvexp"]).item(),
        "include": order[:1] if rng.random() < 0.3 else None,
        "exclude": order[1 : int(rng.integers(1, p))],
        "shared": bool(shared),
    }
    least = options["n_components"] if shared or options["method"] == "uspca" else 1
    return X, options | {"max_cardinality": int(rng.integers(least, 5)) if rng.random() < 0.6 else None}


@pytest.mark.parametrize("batch", range(4))
def test_a_warning_comes_exactly_when_a_promise_is_missed_and_names_a_true_cause(batch):
    warned = 0
    for seed in range(200 * batch, 200 * batch + 200):
        X, options = limited_case(seed)
        fit, notes = recorded(pspca.spca, X, **options)
        shares = literal.audit(X, fit.loadings)["retained" if options["objective"] == "r2" else "rcvexp"]
        assert any(note.startswith("Only") for note in notes) == (len(shares) < options["n_components"]), seed
        assert fit.cardinality.max() <= (options["max_cardinality"] or X.shape[1]), seed
        for j, share in enumerate(shares):
            note = next((note for note in notes if note.startswith(f"Component {j + 1} ")), "")
            assert bool(note) == (share < options["alpha"]) or abs(share - options["alpha"]) < 1e-7, seed
            assert "rounding" not in note, seed
            assert "max_cardinality" not in note or fit.cardinality[j] == options["max_cardinality"], seed
            assert "exclude" not in note or options["exclude"], seed
            warned += bool(note)
    assert warned > 20
