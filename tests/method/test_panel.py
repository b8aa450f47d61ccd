"""One panel of variables for all components."""

import itertools
import subprocess

import dask.array as da
import literal
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from common import METHODS, SHAPES, assert_same, correlated, recorded, supports
from numpy.testing import assert_allclose

import pspca

PANEL_SELECTIONS = ["forward", "stepwise", "backward", "swap", "exact"]


def shares(X, panel, k, method="pspca"):
    """`literal.audit` of k components on a panel."""
    X, A = literal.standardised(X), np.zeros((X.shape[1], 0))
    for _ in range(k):
        A = np.column_stack([A, literal.Step(X, X @ A).loadings(list(panel), method)])
    return literal.audit(X, A)


def literal_order(X, k, size):
    X = literal.standardised(X)
    left, singular, _ = np.linalg.svd(X, full_matrices=False)
    targets, order = left[:, :k] * singular[:k], []
    for _ in range(size):
        options = [[*order, j] for j in range(X.shape[1]) if j not in order]
        order = literal.first_best(options, lambda block: -(literal.residual(targets, X[:, block]) ** 2).sum())
    return order


@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_forward_takes_the_shortest_prefix_that_keeps_the_promise(shape, method, objective):
    X, name = correlated(*SHAPES[shape], noise=1.2), "retained" if objective == "r2" else "rcvexp"
    fit = pspca.spca(X, 3, shared=True, method=method, objective=objective)
    panel = fit.variables.tolist()
    assert panel == literal_order(X, 3, len(panel))
    assert supports(fit) == [panel] * 3
    assert_allclose(getattr(fit, name), shares(X, panel, 3, method)[name], atol=1e-9)
    assert getattr(fit, name).min() >= 0.95
    assert len(panel) == 3 or shares(X, panel[:-1], 3, method)[name].min() < 0.95


@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_every_selector_keeps_the_promise(shape, objective):
    X, sizes = correlated(SHAPES[shape][0], 16, noise=1.2), {}
    for selection in PANEL_SELECTIONS:
        fit = pspca.spca(X, 3, shared=True, objective=objective, selection=selection)
        assert literal.audit(X, fit.loadings)["retained" if objective == "r2" else "rcvexp"].min() >= 0.95
        sizes[selection] = len(fit.variables)
    assert sizes["exact"] <= sizes["swap"] <= sizes["stepwise"] <= sizes["forward"]
    assert sizes["exact"] <= sizes["backward"]


@pytest.mark.parametrize("method", ["pspca", "cspca"])
@pytest.mark.parametrize("seed", range(4))
def test_exact_equals_brute_force(seed, method):
    X, options = correlated(30, 9, seed=seed, noise=1.5), {"shared": True, "selection": "exact", "method": method}
    for size in (2, 4):
        best = max(shares(X, panel, 2, method)["rcvexp"][-1] for panel in itertools.combinations(range(9), size))
        assert pspca.spca(X, 2, cardinality=size, **options).rcvexp[-1] == pytest.approx(best, abs=1e-8)
    for objective, name in (("r2", "retained"), ("cvexp", "rcvexp")):
        fit = pspca.spca(X, 2, alpha=0.93, objective=objective, **options)
        smaller = itertools.combinations(range(9), len(fit.variables) - 1)
        assert getattr(fit, name).min() >= 0.93
        assert len(fit.variables) == 2 or max(shares(X, panel, 2, method)[name].min() for panel in smaller) < 0.93


@pytest.mark.r
def test_exact_finds_the_published_optima_of_swiss():
    command = ["Rscript", "-e", "cat(format(cor(datasets::swiss), digits = 17))"]
    S = np.array(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(), float).reshape(
        6, 6
    )
    found = [pspca.spca_cov(S, c, shared=True, cardinality=c, selection="exact").cvexp[-1] for c in range(1, 6)]
    assert_allclose(np.sqrt(found), [0.6729689, 0.8016409, 0.9043760, 0.9510757, 0.9804629], atol=1e-7)


def test_exact_proves_thirty_variables(dataset):
    options = {"scale": True, "shared": True, "objective": "cvexp"}
    fit, notes = recorded(pspca.spca, dataset("cancer"), 4, alpha=0.93, selection="exact", **options)
    assert notes == []
    assert len(fit.variables) <= len(
        pspca.spca(dataset("cancer"), 4, alpha=0.93, selection="swap", **options).variables
    )


@pytest.mark.parametrize(("name", "forward", "swap"), [("crime", 14, 13), ("khan", 22, 21), ("phoneme", 18, 18)])
def test_panel_sizes_on_real_data(dataset, name, forward, swap):
    options = {"shared": True, "objective": "cvexp", "method": "cspca"}
    assert len(pspca.spca(dataset(name), 10, **options).variables) <= forward
    assert len(pspca.spca(dataset(name), 10, selection="swap", **options).variables) <= swap


@pytest.mark.parametrize("selection", ["forward", "swap"])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_every_kind_of_input_gives_the_same_panel(shape, selection, monkeypatch):
    X, options = np.maximum(correlated(*SHAPES[shape]), -1) + 1, {"shared": True, "selection": selection}
    dense = pspca.spca(X, 3, **options)
    monkeypatch.setattr(pspca, "_LOAD_BYTES", 2000)
    for data in (scipy.sparse.csr_array(X), da.from_array(X, chunks=(9, 16))):
        assert_same(pspca.spca(data, 3, **options), dense)
    assert_same(pspca.spca_cov(np.cov(X.T), 3, **options), dense)
    assert_same(pspca.spca(X, 3, solver="qr" if shape == "tall" else "gram", **options), dense)


@pytest.mark.parametrize("selection", PANEL_SELECTIONS)
def test_the_controls_speak_of_the_panel(selection):
    X, options = correlated(noise=1.2), {"shared": True, "selection": selection}
    assert len(pspca.spca(X, 3, cardinality=5, **options).variables) == 5
    fit = pspca.spca(X, 2, alpha=0.85, include=[9, 4], exclude=[0], **options)
    assert fit.variables[:2].tolist() == [9, 4]
    assert 0 not in fit.variables
    assert fit.retained.min() >= 0.85
    with pytest.warns(pspca.SPCAWarning, match="because of max_cardinality"):
        assert len(pspca.spca(X, 3, alpha=0.999, max_cardinality=4, **options).variables) == 4


def test_support_scores_a_given_panel():
    X = correlated()
    fit = pspca.spca(X, 3, shared=True)
    for support in (fit.variables, [fit.variables], fit.support):
        assert_same(pspca.spca(X, 3, shared=True, support=support), fit)
    assert len(recorded(pspca.spca, X, shared=True, support=[1, 2])[0].vexp) == 2


@pytest.mark.parametrize("objective", ["r2", "cvexp"])
@pytest.mark.parametrize("total", [0.5, 0.9, 1])
def test_total_variance(total, objective):
    fit = pspca.spca(correlated(noise=1.2), total_variance=total, shared=True, objective=objective)
    assert np.append(0, fit.cvexp)[-2] < total <= fit.cvexp[-1] + 1e-9
    assert (fit.retained if objective == "r2" else fit.rcvexp).min() >= 0.95


@pytest.mark.parametrize("factors", [0, 3])
def test_substitutes_are_ranked_by_the_whole_fit(factors):
    X = correlated(noise=1.2)
    fit = pspca.spca(X, 3, shared=True, cardinality=5, factors=factors)
    out, *rest = fit.variables.tolist()
    found = fit.substitutes(X, out)
    refits = [recorded(pspca.spca, X, 3, shared=True, support=[*rest, s.column], factors=factors)[0] for s in found]
    assert len(found) == 9
    assert_allclose([s.share for s in found], sorted((refit.rcvexp[-1] for refit in refits), reverse=True))


@pytest.mark.parametrize("factors", [0, 3])
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_the_path_is_the_fit_at_each_size(shape, factors):
    X = correlated(*SHAPES[shape])
    path = pspca.spca_path(X, shared=True, n_components=3, max_cardinality=8, factors=factors)
    assert path.cardinality.tolist() == list(range(1, 9))
    for size in (3, 8):
        fit = pspca.spca(X, 3, shared=True, cardinality=size, factors=factors)
        assert path.order[:size].tolist() == fit.variables.tolist()
        assert path.rvexp[size - 1] == pytest.approx(fit.rcvexp[-1])
    assert path.rvexp[0] < path.rvexp[1] < path.rvexp[2]


def test_new_rows_need_only_the_panel():
    frame = pd.DataFrame(correlated()).add_prefix("gene")
    fit = pspca.spca(frame, 3, shared=True)
    panel = frame.iloc[:, fit.variables]
    for data in (panel, panel.iloc[:, ::-1], panel.to_numpy()):
        assert_allclose(fit.transform(data), fit.scores, atol=1e-12)
    error = ((fit.inverse_transform(fit.transform(panel)) - frame) ** 2).sum().sum()
    assert 1 - error / ((frame - frame.mean()) ** 2).sum().sum() == pytest.approx(fit.cvexp[-1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"selection": "intensive"}, "shared=True.*intensive"),
        ({"selection": lambda *_: [0]}, "shared=True.*selection function"),
        ({"cardinality": [3, 4, 5]}, "shared=True, cardinality"),
        ({"cardinality": 2}, "3 components need a panel.*cardinality"),
        ({"support": [[0, 1, 2], [0, 1, 3], [0, 1, 2]]}, "shared=True, support"),
    ],
)
def test_refusals_name_both_sides(options, words):
    with pytest.raises(ValueError, match=words):
        pspca.spca(correlated(), 3, shared=True, **options)
