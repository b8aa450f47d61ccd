"""ProjectionSPCA among scikit-learn's tools, and without them."""

import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from common import assert_same, python
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import pspca
from pspca import ProjectionSPCA

X, y = load_wine(return_X_y=True, as_frame=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_check_estimator():
    results = estimator_checks.check_estimator(ProjectionSPCA())
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.filterwarnings("ignore::pspca.SPCAWarning")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
    ],
)
def test_the_checks_that_check_estimator_leaves_out(check):
    getattr(estimator_checks, check)("ProjectionSPCA", ProjectionSPCA())


def test_it_takes_the_options_of_spca():
    options = {name: p.default for name, p in inspect.signature(pspca.spca).parameters.items()}
    del options["X"]
    covariance = {name: p.default for name, p in inspect.signature(pspca.spca_cov).parameters.items() if name != "S"}
    of_rows = {
        name: options[name]
        for name in ("center", "cv", "factors", "missing", "sample_weight", "groups", "random_state", "layer")
    }
    assert covariance | of_rows == options | {"mean": None, "n_samples": None}
    assert options == ProjectionSPCA().get_params() | {"feature_names": None, "sample_weight": None, "groups": None}


def test_the_fitted_attributes():
    model, fit = ProjectionSPCA(3, scale=True, method="cspca").fit(X), pspca.spca(X, 3, scale=True, method="cspca")
    assert_same(model.result_, fit)
    assert_allclose(model.components_, fit.loadings.T)
    assert_allclose(model.explained_variance_ratio_, fit.vexp)
    assert_allclose(model.mean_, X.mean())
    assert (model.n_components_, model.n_features_in_, list(model.feature_names_in_)) == (3, 13, list(X))
    assert model.get_support().tolist() == fit.loadings.any(axis=1).tolist()
    assert model.get_support(indices=True).tolist() == np.flatnonzero(model.get_support()).tolist()
    assert model.score(X) == pytest.approx(fit.cvexp[-1])
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(X), fit.scores)
    assert repr(model) == "ProjectionSPCA(n_components=3, method='cspca', scale=True)"
    assert not hasattr(model.fit(X.to_numpy()), "feature_names_in_")


def test_it_refuses_as_scikit_learn_does():
    with pytest.raises(NotFittedError):
        ProjectionSPCA().transform(X)
    with pytest.raises(ValueError, match="same order"):
        ProjectionSPCA().fit(X).transform(X.iloc[:, ::-1])
    with pytest.raises(ValueError, match="Invalid parameter 'ridge_alpha'"):
        ProjectionSPCA().set_params(ridge_alpha=1)


def test_in_pipelines_and_searches():
    pipeline = make_pipeline(ProjectionSPCA(3, scale=True), LogisticRegression())
    search = GridSearchCV(pipeline, {"projectionspca__alpha": [0.5, 0.95]}, cv=3, n_jobs=2, error_score="raise")
    assert search.fit(X, y).best_score_ > 0.85
    assert "ProjectionSPCA" in search._repr_html_()
    columns = ColumnTransformer([("spca", ProjectionSPCA(2), list(X)[:8])], remainder="passthrough")
    output = columns.set_output(transform="pandas").fit_transform(X[::2])
    assert list(output)[:2] == ["spca__projectionspca0", "spca__projectionspca1"]
    assert output.index.equals(X[::2].index)
    assert isinstance(clone(ProjectionSPCA().set_output(transform="polars")).fit_transform(X), pl.DataFrame)
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(ProjectionSPCA().fit_transform(X), pd.DataFrame)


def test_without_any_optional_package():
    printed = python("""
        import sys
        sys.modules.update(dict.fromkeys(["sklearn", "pandas", "polars", "matplotlib", "matplotlib.pyplot", "tqdm"]))
        import numpy as np, pspca
        X = np.cumsum(np.random.default_rng(0).normal(size=(30, 8)), axis=1)
        model = pspca.ProjectionSPCA(2, progress=True)
        print(model.fit_transform(X).shape, len(model.result_.summary()["vexp"]))
        model.set_output(transform="polars")
        for call in model.result_.to_frame, model.result_.plot, lambda: model.transform(X):
            try:
                call()
            except ImportError as error:
                print(str(error).split()[-1])
    """)
    assert printed.splitlines() == [
        "(30, 2) 2",
        *(f"projection-spca[{extra}]." for extra in ("pandas", "plot", "polars")),
    ]
