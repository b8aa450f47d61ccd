"""All options and kinds of input, drawn together. Each call keeps its promise, warns, or is refused for a true cause.

A failure names its seed. PSPCA_SEEDS=2000:50000 runs those seeds in place of the usual ones, and 7:8 runs one.
"""

import inspect
import linecache
import os
import pickle
import re
import warnings
from dataclasses import dataclass

import dask
import dask.array as da
import literal
import literal_rotation
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xarray as xr
from common import METHODS, SELECTIONS, correlated
from numpy.testing import assert_allclose, assert_array_equal

import pspca

plt.switch_backend("agg")
SEEDS = range(*map(int, os.environ.get("PSPCA_SEEDS", "0:600").split(":")))
BATCHES = 4
ERROR = 1e-6
PLOTS = ["contributions", "variance", "loadings", "correlations", "structure", "scores", "biplot"]
CONTAINERS = {
    "array": np.array,
    "fortran": np.asfortranarray,
    "float32": np.float32,
    "masked": np.ma.masked_invalid,
    "pandas": lambda X: pd.DataFrame(X).add_prefix("v"),
    "polars": lambda X: pl.DataFrame(X, orient="row"),
    "xarray": xr.DataArray,
    "sparse rows": scipy.sparse.csr_array,
    "sparse columns": scipy.sparse.csc_matrix,
    "dask": lambda X: da.from_array(X, chunks=(len(X) // 2 + 1, -1)),
}


# == Drawing a case


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_matrix(rng):
    n, p = pick(rng, 3, 6, 12, 12, 20, 20, 30, 30, 60, 120), pick(rng, 1, 2, 4, 6, 6, 8, 8, 8, 12, 12, 12, 25, 25, 40)
    m, noise = rng.integers(1, 5), pick(rng, 0, 1e-3, 0.05, 0.5, 0.5, 0.5, 2)
    pattern = pick(rng, rng.normal(size=(m, p)), np.eye(m)[:, np.arange(p) % m])
    X = rng.normal(size=(n, m)) @ pattern + noise * rng.normal(size=(n, p))
    X = pick(rng, X, X, X + 50, X.round(), np.maximum(X, 0), X * 10 ** rng.uniform(-1.5, 1.5, p))
    for _ in range(pick(rng, 0, 0, 1, 2)):
        a, b = X[:, rng.integers(p, size=2)].T
        rare = rng.permutation(n) < pick(rng, 1, 2)
        X[:, rng.integers(p)] = pick(rng, 0, 3, a, -2 * a, a + b, rare)
    if rng.random() < 0.1:
        X = X[np.arange(n) // 2]  # each row twice
    return X


def draw_holes(rng, X):
    (n, p), holes = X.shape, np.zeros(X.shape, bool)
    kind = pick(rng, "few", "few", "many", "column", "nearly a column", "row", "halves")
    if kind in ("few", "many"):
        holes = rng.random(X.shape) < (0.3 / p if kind == "few" else 0.3)
    elif kind == "row":
        holes[rng.integers(n)] = True
    elif kind == "halves":
        holes[: n // 2, p // 2 :] = holes[n // 2 :, : p // 2] = True
    else:
        holes[0 if kind == "column" else rng.integers(1, 4) :, rng.integers(p)] = True
    return np.where(holes, np.nan, X)


def best_correlated(Z, target, alpha):
    """A selection function of the user's own."""
    return np.argsort(-np.abs(Z.T @ target), kind="stable")[:2].tolist()


def draw_options(rng, n, p):
    """Each option has its chance of being given, and is drawn without regard to the others."""
    k = int(rng.integers(1, 5))

    def columns(most):
        return rng.permutation(p)[: rng.integers(1, most + 1)].tolist()

    def one_or_each(draw):
        return draw() if rng.random() < 0.85 else [draw() for _ in range(k)]

    halves = [(np.arange(n) % 2 == side, np.arange(n) % 2 != side) for side in (0, 1)]
    chances = {
        "n_components": (0.9, pick(rng, k, k, k, "auto")),
        "alpha": (0.5, one_or_each(lambda: pick(rng, 0.3, 0.8, 0.9, 0.99, 1))),
        "rotation": (0.45, pick(rng, "varimax", "oblique")),
        "method": (0.25, pick(rng, *METHODS)),
        "selection": (0.5, pick(rng, *SELECTIONS, best_correlated)),
        "objective": (0.35, "cvexp"),
        "total_variance": (0.07, pick(rng, 0.5, 0.9, 1)),
        "center": (0.1, False),
        "scale": (0.4, True),
        "guarantee": (0.07, False),
        "shared": (0.2, True),
        "cardinality": (0.12, one_or_each(lambda: int(rng.integers(1, min(p, 6) + 1)))),
        "max_cardinality": (0.12, one_or_each(lambda: int(rng.integers(1, 8)))),
        "include": (0.12, columns(2)),
        "exclude": (0.12, columns(3)),
        "support": (0.12, pick(rng, columns(5), *[[pick(rng, None, columns(4), columns(4)) for _ in range(k)]] * 2)),
        "factors": (0.2, pick(rng, 0, 1, 2, 4, "auto", "auto")),
        "cv": (0.17, pick(rng, 2, 3, halves, np.arange(n) % 3)),
        "sample_weight": (0.2, pick(rng, rng.integers(0, 4, n), rng.lognormal(size=n))),
        "solver": (0.25, pick(rng, "qr", "gram")),
        "eigen": (0.25, pick(rng, "power", "lanczos", "direct")),
    }
    options = {name: value for name, (chance, value) in chances.items() if rng.random() < chance}
    if rng.random() < 0.9:  # most cases go without the commonest clashes, which are refused before any work
        lists = any(isinstance(options.get(name), list) for name in ("alpha", "cardinality", "max_cardinality"))
        if "support" in options:
            options.pop("n_components", None)
        elif lists:
            options["n_components"] = k
        for name in ("method", "total_variance") if "rotation" in options else ():
            options.pop(name, None)
    return options | ({"work_limit": 1e6} if options.get("selection") == "exact" else {})


@dataclass
class Case:
    function: object
    X: np.ndarray
    container: str
    options: dict

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        function = pick(rng, *[pspca.spca] * 7, pspca.spca_cov, pspca.spca_path, pspca.spca_stability)
        X, container = draw_matrix(rng), pick(rng, *["array"] * 6, *CONTAINERS)
        options = draw_options(rng, *X.shape)
        if function is not pspca.spca_cov and rng.random() < 0.3:
            X, options["missing"] = draw_holes(rng, X), pick(rng, "em", "em", "drop")
        if ("cv" in options or function is pspca.spca_stability) and rng.random() < 0.4:
            options["groups"] = pick(rng, np.arange(len(X)) // 2, rng.choice(list("abcdef"), len(X)))
        if container == "float32":
            X = X.astype(np.float32).astype(float)
        if function is pspca.spca_stability:
            return cls(function, X, container, options | {"resamples": 3})
        options = {name: value for name, value in options.items() if name in inspect.signature(function).parameters}
        if function is pspca.spca_cov:
            return cls(function, X, "array", options | {"mean": X.mean(axis=0), "n_samples": len(X)})
        if function is pspca.spca_path:
            options["selection"] = pick(rng, "forward", "forward", "intensive")
            options["n_components"] = options.get("n_components") if options.get("shared") else None
            if isinstance(options.get("max_cardinality"), list):
                del options["max_cardinality"]
        return cls(function, X, container, options)

    def __str__(self):
        shown = {name: "..." if isinstance(value, np.ndarray) else value for name, value in self.options.items()}
        shown |= {"cv": "halves"} if isinstance(shown.get("cv"), list) else {}
        return f"{self.function.__name__} of {self.container} {self.X.shape} with {shown}"

    def table(self):
        return CONTAINERS[self.container](self.X)

    def input(self):
        if self.function is not pspca.spca_cov:
            return self.table()
        Z = literal.standardised(self.X)
        return Z.T @ Z / (len(Z) - 1)

    def weights(self):
        """Of each row, and zero for those that are left out."""
        holes = np.isnan(self.X[:, ~np.isnan(self.X).all(axis=0)])
        unused = holes.all(axis=1) if self.options.get("missing") == "em" else holes.any(axis=1)
        return np.where(unused, 0, self.options.get("sample_weight", 1))

    def prepared(self):
        """The data as the method should see it, or None if it has holes to fill."""
        X = np.where(np.isnan(self.X).all(axis=0), 0, self.X)
        if np.isnan(X[self.weights() > 0]).any():
            return None
        center, scale = self.options.get("center", True), self.options.get("scale", False)
        return literal_rotation.prepared(X, self.weights(), center, scale)

    def varies(self):
        """Whether any column holds two values in the rows that count."""
        return any(len(set(column[~np.isnan(column)])) > 1 for column in self.X[self.weights() > 0].T)


# == Refusals


def attempt(function, *arguments, **keywords):
    """A call's result or its refusal, and the text of its warnings. Any error or warning from elsewhere is a fault."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", pspca.SPCAWarning)
        try:
            result = function(*arguments, **keywords)
        except ValueError as error:
            place = error.__traceback__
            while place.tb_next:
                place = place.tb_next
            line = linecache.getline(pspca.__file__, place.tb_lineno)
            if place.tb_frame.f_globals is not vars(pspca) or "raise" not in line:
                raise
            result = error
    return result, [str(warning.message) for warning in caught]


def check_refusal(case, message):
    """It blames an option that was given, or data that has nothing to fit. Parts of the rows are never to blame."""
    if not case.varies():
        return
    assert any(re.search(rf"\b{name}\b", message) for name in case.options), message
    if ("cv" in case.options or "resamples" in case.options) and not re.search(r"\b(cv|groups)\b", message):
        plain = {name: value for name, value in case.options.items() if name not in ("cv", "resamples", "groups")}
        function = pspca.spca_path if case.function is pspca.spca_path else pspca.spca
        assert isinstance(attempt(function, case.input(), **plain)[0], ValueError), f"on part of the rows: {message}"


# == Fits


def each(case, name, k):
    """An option for each of k components."""
    value = case.options.get(name)
    return value[:k] if isinstance(value, list) else [value] * k


def check_form(case, fit):
    k = len(fit.vexp)
    for name, value in vars(fit).items():
        if isinstance(value, np.ndarray | float) and name not in ("scores", "alpha", "feature_names", "row_labels"):
            assert np.isfinite(value).all(), name
    assert_allclose(np.linalg.norm(fit.loadings, axis=0), 1)
    assert fit.vexp.min() > 0
    assert fit.held_out is None or fit.held_out.max() < 1 / ERROR
    assert max(fit.retained.max(), fit.rcvexp[-1], fit.pc_vexp.sum()) <= 1 + ERROR
    assert not fit.loadings[case.options.get("exclude", [])].any()
    for j, block in enumerate(fit.support):
        assert set(np.flatnonzero(fit.loadings[:, j])) <= set(block)
        assert len(block) <= min(each(case, name, k)[j] or np.inf for name in ("cardinality", "max_cardinality"))


def check_limits(case, fit, said):
    """What was asked for is there, or a warning says why not."""
    k, asked, text = len(fit.vexp), case.options.get("n_components"), " ".join(said)
    if isinstance(asked, int) and "total_variance" not in case.options:
        assert k == asked or (k < asked and f"Only {k} component" in text)
    if cause := re.search(r"Only \d+ component.*?: (.*?) (allows no more|is used up)", text):
        assert cause[1] == "the rank" or any(name in cause[1] for name in [*case.options, "the panel"]), text
    if "loading 0" not in text:
        assert all(set(case.options.get("include", [])) <= set(block) for block in fit.support)
        given = case.options.get("support", [None])
        given = given if any(block is None or isinstance(block, list) for block in given) else [given]
        assert all(block is None or set(block) == set(used) for block, used in zip(given, fit.support, strict=False))
    if "cardinality" in case.options and "cardinality" not in text and "loading 0" not in text:
        assert fit.cardinality.tolist() == each(case, "cardinality", k)


def check_shares(case, fit, Z, said):
    """The shares are those of the data, by an audit of the loadings."""
    variances, k = np.linalg.svd(Z, compute_uv=False) ** 2 / (Z**2).sum(), len(fit.vexp)
    assert_allclose(fit.pc_vexp.sum(), variances[:k].sum(), atol=ERROR)
    audit, names = literal.audit(Z, fit.loadings, center=False), ["vexp", "correlation", "retained", "rcvexp"]
    if fit.pc_rotation and k < len(variances) and variances[k] > 0.999 * variances[k - 1]:
        names = names[:2]  # which PCs come first is then arbitrary
    elif fit.pc_rotation:
        audit = literal_rotation.audit(Z, fit.loadings, literal_rotation.targets_of(fit, Z))
    for name in names:
        assert_allclose(getattr(fit, name), audit[name], atol=ERROR, err_msg=name)
    if fit.method == "uspca" and not fit.pc_rotation:
        assert_allclose(fit.correlation, np.eye(k), atol=ERROR)
    assert_allclose(fit.noise_vexp, literal_rotation.noise_share(Z, fit.effective_samples), rtol=ERROR)
    text, above = " ".join(said), literal_rotation.above_noise(Z, fit.effective_samples)
    if case.options.get("n_components") == "auto":
        assert ("above noise" in text) == (above == 0)
        assert k == max(above, 1) or (k < above and ("total_variance" in case.options or "Only" in text))
    if "the rank is used up" in text:
        assert variances[k:].sum() < ERROR


def check_promise(case, fit, said):
    """Alpha holds, or a warning blames an option that was given."""
    if "cardinality" in case.options or not case.options.get("guarantee", True):
        return
    shares = fit.retained if fit.objective == "r2" else fit.rcvexp
    if fit.pc_rotation:
        shares = np.append(fit.retained if fit.objective == "r2" else [], fit.rcvexp[-1])
    assert fit.alpha.tolist() == [alpha or 0.95 for alpha in each(case, "alpha", len(fit.vexp))]
    spare = (shares - (fit.alpha[0] if fit.pc_rotation else fit.alpha)).min()
    excuses = [message for message in said if "below alpha" in message]
    assert spare < 0 if excuses else spare > -ERROR, (shares, said)
    for message in excuses:
        assert any(name in message.partition("because of")[2] for name in [*case.options, "earlier components"]), (
            message
        )
    if fit.held_out is not None and not {"support", "cardinality"} & set(case.options) and fit.alpha[-1] < 1:
        assert fit.held_out[-1] >= fit.alpha[-1] or any("cv" in message for message in said)


def used(method, *arguments, **keywords):
    """The result of a call that has no cause to be refused."""
    result = attempt(method, *arguments, **keywords)[0]
    if isinstance(result, ValueError):
        raise result
    return result


def check_printing(result):
    for text in (repr(result), getattr(result, "_repr_html_", str)()):
        assert not re.search(r"\b(nan|inf)\b", text), text


def check_methods(case, fit, complete):
    rows, weights = case.weights() > 0, {"sample_weight": case.options.get("sample_weight")}
    rows &= ~np.isnan(np.delete(case.X, fit.empty_columns, axis=1)).all(axis=1)
    scores = np.asarray(used(fit.transform, case.table()))
    assert np.isfinite(scores[rows]).all()
    if fit.scores is not None:
        assert_allclose(scores[rows], np.asarray(fit.scores)[rows], atol=ERROR * np.abs(scores[rows]).max())
    assert np.isfinite(np.delete(used(fit.inverse_transform, scores[rows]), fit.empty_columns, axis=1)).all()
    share = used(fit.score, case.table(), **weights)
    assert share == pytest.approx(fit.cvexp[-1], abs=ERROR) if complete else np.isfinite(share)
    distances = used(fit.distances, case.table())
    assert np.isfinite([distances.t2[rows], distances.q[rows]]).all()
    check_printing(distances)
    largest = int(np.abs(fit.loadings[:, -1]).argmax())
    for substitute in used(fit.substitutes, case.input(), largest, len(fit.vexp) - 1, **weights):
        assert 0 <= substitute.share <= 1
        assert not fit.loadings[substitute.column, -1]
    assert len(fit.summary()) == len(fit.to_frame("correlations").columns) == len(fit.vexp)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def check_fit(case, fit, said):
    check_form(case, fit)
    check_limits(case, fit, said)
    if (Z := case.prepared()) is not None:
        check_shares(case, fit, Z, said)
    check_promise(case, fit, said)
    check_printing(fit)


# == Paths and stability


def check_path(case, path):
    assert np.isfinite([path.r2, path.rvexp, path.held_out if "cv" in case.options else path.r2]).all()
    assert np.isfinite(path.loadings).all()
    assert 0 <= path.rvexp.min() <= path.rvexp.max() <= 1 + ERROR
    assert not path.loadings[case.options.get("exclude", [])].any()
    assert path.cardinality.max() <= case.options.get("max_cardinality", np.inf)
    if (Z := case.prepared()) is not None and not path.shared:
        kept = [literal_rotation.explained(Z, Z @ loadings[:, None]) for loadings in path.loadings.T]
        assert_allclose(path.rvexp, kept / np.linalg.norm(Z, 2) ** 2, atol=ERROR)


def check_stability(stability):
    for shares in (stability.frequency, stability.score_correlation, stability.overlap):
        assert 0 <= shares.min() <= shares.max() <= 1
    assert len(stability.to_frame().columns) == len(stability.fit.vexp)


def check_plot(result, seed):
    """Drawing is slow, so few cases do it."""
    if seed % 20:
        return
    if not isinstance(result, pspca.SPCAResult):
        used(result.plot)
    elif isinstance(refusal := attempt(result.plot, PLOTS[seed % len(PLOTS)])[0], ValueError):
        assert re.search("no scores|two components", str(refusal))
    plt.close("all")


def check(seed):
    """Returns the result, or the refusal."""
    case = Case.drawn(seed)
    given = case.input()
    result, said = attempt(case.function, given, **case.options)
    if case.container == "array":
        assert_array_equal(given, case.input())
    if isinstance(result, ValueError):
        check_refusal(case, str(result))
        return result
    if case.function is pspca.spca_path:
        check_path(case, result)
    elif case.function is pspca.spca_stability:
        check_fit(case, result.fit, said)
        check_stability(result)
    else:
        check_fit(case, result, said)
        check_methods(case, result, complete=case.prepared() is not None)
    check_printing(result)
    check_plot(result, seed)
    return result


# == Faults that such draws have found


@pytest.mark.parametrize("options", [{}, {"shared": True}, {"rotation": "varimax"}, {"factors": "auto"}], ids=str)
def test_the_alpha_of_a_result_is_the_one_asked_for_though_cv_searched_with_a_higher(options):
    X, options = correlated(40, 25, noise=1.5), {"factors": 0} | options
    fit = pspca.spca(X, 2, cv=5, **options)
    assert fit.cardinality.sum() > pspca.spca(X, 2, **options).cardinality.sum()
    assert fit.alpha.tolist() == [0.95, 0.95]


@pytest.mark.parametrize("seed", range(3))
def test_a_model_of_more_factors_than_the_rank(seed):
    rng = np.random.default_rng(seed)
    path = pspca.spca_path(rng.normal(size=(30, 1)) @ rng.normal(size=(1, 8)), factors="auto")
    assert_allclose(path.rvexp, 1)


def test_only_the_twin_that_gets_loading_zero_is_said_to():
    fit, said = attempt(pspca.spca, correlated(p=1).repeat(2, axis=1), include=[0, 1], support=[1, 0])
    assert fit.loadings.tolist() == [[0], [1]]
    assert len(said) == 1
    assert "column 0 will have loading 0" in said[0]


@pytest.mark.parametrize("missing", ["drop", "em"])
def test_an_empty_column_in_a_support_leaves_the_scores_alone(missing):
    X = correlated(20, 6)
    X[:, 2] = np.nan
    fit, expected = (attempt(pspca.spca, X, support=block, missing=missing)[0] for block in ([0, 1, 2], [0, 1]))
    assert np.isfinite(fit.scores).all()
    assert_allclose([fit.scores, fit.transform(X)], [expected.scores] * 2)


def test_nothing_is_kept_of_test_rows_of_which_pca_recovers_nothing():
    X = correlated(6, 4)
    X[4:] = 0
    fit = attempt(pspca.spca, X, 1, center=False, cardinality=2, cv=[(range(4), [4, 5])])[0]
    assert fit.held_out.tolist() == [0]


# == The draws


@pytest.mark.parametrize("batch", range(BATCHES))
def test_any_call_keeps_its_promise_or_warns_or_is_refused_for_a_true_cause(batch):
    seeds, refused = SEEDS[batch::BATCHES], 0
    for seed in seeds:
        try:
            with dask.config.set(scheduler="synchronous"):
                refused += isinstance(check(seed), ValueError)
        except Exception as error:
            raise AssertionError(f"Seed {seed}: {Case.drawn(seed)}") from error
    assert len(seeds) < 100 or refused < 0.4 * len(seeds)  # refusing everything would keep every promise
