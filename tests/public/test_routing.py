"""scikit-learn's metadata routing reaches the estimator as it reaches scikit-learn's own."""

import inspect
import pickle

import numpy as np
import pytest
import sklearn
from common import correlated
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils.metadata_routing import UNCHANGED, UNUSED

from pspca import ProjectionSPCA

X = correlated()
Y = X[:, 0]
WEIGHTS = np.random.default_rng(1).exponential(size=60)
GROUPS = np.arange(60) // 4
MEAN = np.average(X, axis=0, weights=WEIGHTS)


@pytest.fixture(autouse=True)
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def pipeline(step):
    return make_pipeline(step, Ridge().set_fit_request(sample_weight=True))


@pytest.mark.parametrize("copy", [lambda model: model, clone, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize(("request_", "mean"), [(True, MEAN), (False, X.mean(axis=0))])
def test_a_pipeline_gives_weights_as_requested(copy, request_, mean):
    model = copy(pipeline(ProjectionSPCA(2).set_fit_request(sample_weight=request_)))
    assert_allclose(model.fit(X, Y, sample_weight=WEIGHTS)[0].mean_, mean)


def test_an_alias_gives_the_step_weights_of_its_own():
    model = pipeline(ProjectionSPCA(2).set_fit_request(sample_weight="own"))
    assert_allclose(model.fit(X, Y, sample_weight=np.ones(60), own=WEIGHTS)[0].mean_, MEAN)


def test_unions_and_column_transformers_route_too():
    step = ProjectionSPCA(2).set_fit_request(sample_weight=True)
    assert_allclose(make_union(step).fit(X, sample_weight=WEIGHTS).transformer_list[0][1].mean_, MEAN)
    columns = ColumnTransformer([("spca", step, slice(0, 9))]).fit(X, sample_weight=WEIGHTS)
    assert_allclose(columns.named_transformers_["spca"].mean_, MEAN[:9])


def test_weights_that_were_neither_requested_nor_declined_are_an_error():
    with pytest.raises(UnsetMetadataPassedError, match=r"sample_weight.*ProjectionSPCA\.fit"):
        pipeline(ProjectionSPCA(2)).fit(X, Y, sample_weight=WEIGHTS)
    for step in ProjectionSPCA(2), ProjectionSPCA(2).set_fit_request(sample_weight=True):
        with pytest.raises(UnsetMetadataPassedError, match="sample_weight"):
            GridSearchCV(step, {"alpha": [0.9]}).fit(X, sample_weight=WEIGHTS)


def test_score_is_routed():
    step = ProjectionSPCA(2).set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
    train, test = np.arange(40), np.arange(40, 60)
    found = cross_validate(step, X, cv=[(train, test)], params={"sample_weight": WEIGHTS})["test_score"]
    fitted = ProjectionSPCA(2).fit(X[train], sample_weight=WEIGHTS[train])
    assert_allclose(found, fitted.score(X[test], sample_weight=WEIGHTS[test]))


def test_every_argument_of_fit_can_be_requested():
    names = list(inspect.signature(ProjectionSPCA.fit).parameters)[3:]
    step = ProjectionSPCA().set_fit_request(**dict.fromkeys(names, True))
    assert step.get_metadata_routing().consumes("fit_transform", [*names, "other"]) == set(names)


class Recorder(ProjectionSPCA):
    def fit(self, X, y=None, sample_weight=None, groups=None):
        self.groups_ = groups
        return super().fit(X, y, sample_weight)

    def fit_transform(self, X, y=None, **metadata):
        return self.fit(X, **metadata).transform(X)


def test_groups_are_routed():
    assert pipeline(Recorder(2).set_fit_request(groups=True)).fit(X, Y, groups=GROUPS)[0].groups_ is GROUPS


def test_groups_for_a_splitter_alone_get_a_warning_and_no_error():
    with pytest.warns(UserWarning, match="groups"):
        found = cross_validate(
            pipeline(Recorder(2)), X, Y, cv=GroupKFold(2), params={"groups": GROUPS}, return_estimator=True
        )
    assert [model[0].groups_ for model in found["estimator"]] == [None, None]


def test_a_request_belongs_to_one_estimator_and_changes_only_when_set():
    step = ProjectionSPCA().set_fit_request(sample_weight=True).set_fit_request(sample_weight=UNCHANGED)
    clone(step).set_fit_request(sample_weight=False)
    step.get_metadata_routing().fit.add_request(param="sample_weight", alias=False)
    assert step.get_metadata_routing().fit.requests["sample_weight"] is True
    assert ProjectionSPCA().get_metadata_routing().fit.requests["sample_weight"] is None


def test_bad_requests():
    with pytest.raises(TypeError, match="Unexpected args: 'weights'"):
        ProjectionSPCA().set_fit_request(weights=True)
    with pytest.raises(ValueError, match="alias"):
        ProjectionSPCA().set_score_request(sample_weight="not a name")
    with sklearn.config_context(enable_metadata_routing=False), pytest.raises(RuntimeError, match="enable"):
        ProjectionSPCA().set_fit_request(sample_weight=True)


def test_a_subclass_of_base_estimator_too_keeps_its_own_defaults():
    class Mixed(ProjectionSPCA, BaseEstimator):
        __metadata_request__fit = {"sample_weight": True}  # noqa: RUF012
        __metadata_request__score = {"sample_weight": UNUSED}  # noqa: RUF012

    assert_allclose(pipeline(Mixed(2)).fit(X, Y, sample_weight=WEIGHTS)[0].mean_, MEAN)
    assert Mixed().get_metadata_routing().score.requests == {}
    assert Mixed().set_fit_request(sample_weight=False).get_metadata_routing().fit.requests["sample_weight"] is False
