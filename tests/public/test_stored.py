"""Pickles of every released format open whole. Files in stored/ are never rewritten: a new format adds its own."""

import dataclasses
import pickle

import anndata
import numpy as np
import pytest
from common import ROOT
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import pspca

STORED = ROOT / "tests" / "stored"
X = load_wine(as_frame=True).data[::8]
CURRENT = {
    "result": lambda: pspca.spca(X, 2, scale=True),
    "path": lambda: pspca.spca_path(X, scale=True, max_cardinality=4),
    "estimator": lambda: pspca.ProjectionSPCA(2, scale=True).fit(X),
}
HOLED = X.iloc[:, :5].mask(X.iloc[:, :5].rank(method="first") == 3)
SINCE_2 = {
    "panel": lambda: pspca.spca(HOLED, 2, scale=True, shared=True, missing="em", cardinality=3, factors=0, cv=2),
    "distances": lambda: CURRENT["result"]().distances(X),
    "stability": lambda: pspca.spca_stability(X, 2, scale=True, resamples=3),
}
CELLS = anndata.AnnData(X.rename(index=str), layers={"logged": np.log(X.to_numpy())})
SINCE_3 = {
    "layer": lambda: pspca.spca(CELLS, 2, layer="logged"),
    "rotated": lambda: pspca.spca(X, "auto", scale=True, rotation="oblique"),
    "held-out-path": lambda: pspca.spca_path(X, scale=True, max_cardinality=4, cv=3),
}
# What is worked out differently today. An older result keeps its own numbers.
CORRECTED = {
    "panel": ("held_out", "noise_vexp"),
    "distances": ("q_limit",),
    "stability": ("score_correlation", "resample_correlation"),
}
UNKNOWN = {2: ("scree", "optimism", "observed"), 3: ()}
UNKNOWN[1] = (*UNKNOWN[2], "target_correlation", "residual_freedom", "row_labels", "row_label_names")


def stored(kind, version):
    return pickle.loads((STORED / f"{kind}-format-{version}.pickle").read_bytes())


def assert_whole(old, new, unknown=()):
    """Equal in every field, but for those that an older format cannot know."""
    for field in dataclasses.fields(new):
        was, now = getattr(old, field.name), getattr(new, field.name)
        if field.name in unknown:
            assert was in (None, ())
        elif dataclasses.is_dataclass(now):
            assert_whole(was, now, unknown)
        elif getattr(now, "dtype", None) == float or isinstance(now, float):  # noqa: E721
            assert_allclose(was, now, atol=1e-10, err_msg=field.name)
        else:
            assert repr(was) == repr(now), field.name


@pytest.mark.parametrize("version", range(1, pspca._FORMAT + 1))
def test_every_format_opens_whole(version):
    result, path, estimator = (stored(kind, version) for kind in CURRENT)
    assert_whole(result, CURRENT["result"](), UNKNOWN[version])
    assert_whole(path, CURRENT["path"](), ("optimism", "n_samples") if version < 3 else ())
    assert_whole(estimator.result_, result, UNKNOWN[version])
    assert not result.loadings.flags.writeable and not result.variable_correlation.flags.writeable
    assert estimator.get_params() == CURRENT["estimator"]().get_params()
    assert_allclose(estimator.explained_variance_, CURRENT["estimator"]().explained_variance_)
    assert_allclose([result.transform(X), estimator.transform(X)], [result.scores] * 2, atol=1e-12)
    assert result.score(X) == pytest.approx(result.cvexp[-1])
    assert repr(result) == repr(dataclasses.replace(CURRENT["result"](), optimism=result.optimism))
    variable = result.variables[0]
    assert result.substitutes(X, variable)[0].column == CURRENT["result"]().substitutes(X, variable)[0].column
    assert_allclose(estimator.fit_transform(X), result.scores, atol=1e-12)


@pytest.mark.parametrize("kind", SINCE_2)
def test_what_format_2_added_opens_whole(kind):
    old, new = stored(kind, 2), SINCE_2[kind]()
    corrected = {name: getattr(old, name) for name in CORRECTED.get(kind, ())}
    assert all(np.isfinite(value).all() for value in corrected.values() if value is not None)
    assert_whole(old, dataclasses.replace(new, **corrected), UNKNOWN[2])
    assert repr(old)


@pytest.mark.parametrize("kind", SINCE_2 | SINCE_3)
def test_format_3_opens_whole(kind):
    assert_whole(stored(kind, 3), (SINCE_2 | SINCE_3)[kind]())


def test_a_stored_fit_reads_its_layer():
    fit = stored("layer", 3)
    assert_allclose(fit.transform(CELLS), fit.scores, atol=1e-12)


def test_a_fit_whose_holes_were_filled_otherwise_still_has_substitutes():
    holed = X.mask(np.random.default_rng(0).random(X.shape) < 0.2)
    new = pspca.spca(holed, 2, scale=True, missing="em")
    old = dataclasses.replace(new, vexp=new.vexp * 1.01, observed=None)
    assert old.substitutes(holed, new.variables[0]) == new.substitutes(holed, new.variables[0])
    with pytest.raises(ValueError, match="not the data"):
        dataclasses.replace(old, observed=new.observed).substitutes(holed, new.variables[0])
    panel = stored("panel", 2)
    assert len(panel.substitutes(HOLED, panel.variables[0])) == 2


def test_a_format_1_result_says_what_it_lacks():
    with pytest.raises(ValueError, match="saved by an older pspca.*Fit it again"):
        stored("result", 1).distances(X)


def test_an_estimator_gets_the_default_of_any_parameter_that_it_was_saved_without():
    estimator = CURRENT["estimator"]()
    del estimator.layer
    assert pickle.loads(pickle.dumps(estimator)).get_params() == CURRENT["estimator"]().get_params()


def test_an_unscaled_format_1_estimator_knows_its_variances():
    new = pspca.ProjectionSPCA(2).fit(X)
    names = [field.name for field in dataclasses.fields(new.result_)]
    old = pspca.ProjectionSPCA.__new__(pspca.ProjectionSPCA)
    old.result_ = pspca.SPCAResult.__new__(pspca.SPCAResult)
    state = {name: getattr(new.result_, name) for name in names[: names.index("held_out")]}
    old.result_.__setstate__(state | {"format_version": 1})
    assert_allclose(old.explained_variance_, new.explained_variance_)


@pytest.mark.parametrize("kind", CURRENT)
def test_a_newer_format_is_refused(kind, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pspca, "_FORMAT", 99)
        saved = pickle.dumps(CURRENT[kind]())
    with pytest.raises(ValueError, match="format version 99 by a newer pspca.*upgrade"):
        pickle.loads(saved)
