"""What helps a person to name components: how they correlate, the variables that follow them, and the structure map."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import correlated, recorded
from numpy.testing import assert_allclose, assert_array_equal

import pspca

plt.switch_backend("agg")
FOLLOWERS = "Unused, but correlated with it: "


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def scales(size, between=0.0, noise=0.5, k=3):
    """k groups of columns, in turn. Their factors correlate by `between`, and every fourth column is reversed."""
    rng = np.random.default_rng(0)
    factors = np.sqrt(1 - between) * rng.normal(size=(500, k)) + np.sqrt(between) * rng.normal(size=(500, 1))
    X = np.tile(factors, size) + noise * rng.normal(size=(500, k * size))
    return X * np.resize([1, 1, 1, -1], k * size)


def printed(fit):
    return repr(fit), html.unescape(fit._repr_html_())


@pytest.mark.parametrize("rotation", ["varimax", "oblique"])
def test_the_strongest_correlation_is_printed_with_its_pair(rotation):
    fit = pspca.spca(scales(6, between=0.5), 3, rotation=rotation)
    between = np.corrcoef(fit.scores.T) - np.eye(3)
    i, j = sorted(np.unravel_index(np.abs(between).argmax(), between.shape))
    for form in printed(fit):
        assert f"rotated ({rotation})" in form
        assert f"{between[i, j]:+.2f}, of SPC{i + 1} and SPC{j + 1}" in form
        assert f"{fit.vexp[1]:.1%} more of the variance (rotated PC2: {fit.pc_vexp[1]:.1%})" in form
        assert "nearly the same" not in form


@pytest.mark.parametrize(("between", "alike"), [(0.85, False), (0.95, True)])
def test_components_that_are_nearly_the_same_are_called_so(between, alike):
    fit = pspca.spca(scales(6, between, noise=0.1, k=2), 2, rotation="oblique")
    assert (abs(np.corrcoef(fit.scores.T)[0, 1]) > 0.9) == alike
    for form in printed(fit):
        assert ("nearly the same thing" in form) == alike
        assert ("fit fewer components, or use rotation='varimax'" in form) == alike


def test_varimax_is_not_offered_as_the_remedy_for_itself():
    fit = pspca.spca(scales(6, 0.95, noise=0.1, k=2), 2, rotation="varimax", objective="cvexp")
    assert "nearly the same thing" in repr(fit)
    assert "raise alpha, with objective='r2'" in repr(fit)
    assert "nearly the same" not in repr(pspca.spca(scales(6, 0.95, noise=0.1, k=2), 2, rotation="varimax"))


def test_rotation_is_suggested_only_for_blends_that_it_could_mend():
    X = scales(6)
    for form in printed(pspca.spca(X, 3)):
        assert "try rotation='oblique'" in form
    apart = X * np.tile([9, 3, 1], 6)  # each PC is one group
    for data, k, options in [
        (apart, 3, {}),
        (X, 1, {}),
        (X, 3, {"rotation": "varimax"}),
        (X, 3, {"shared": True}),
        (X, 3, {"method": "uspca"}),
        (X, 3, {"alpha": 1}),
    ]:
        assert "try rotation" not in repr(pspca.spca(data, k, **options)), options


@pytest.mark.parametrize(("size", "rest"), [(6, ""), (12, ", and 5 more")])
def test_the_closest_unused_variables_are_listed_under_their_component(size, rest):
    X = np.column_stack([scales(size), np.random.default_rng(1).normal(size=500)])  # the last follows nothing
    fit = pspca.spca(X, 3, rotation="oblique", cardinality=2)
    for j, section in enumerate(repr(fit).split("\n\n")[1:]):
        unused = [i for i in range(fit.support[j][0] % 3, 3 * size, 3) if i not in fit.support[j]]
        follows = {i: np.corrcoef(X[:, i], fit.scores[:, j])[0, 1] for i in unused}
        closest = sorted(unused, key=lambda i: -abs(follows[i]))[:5]
        line = FOLLOWERS + ", ".join(f"x{i} ({follows[i]:+.2f})" for i in closest) + rest
        assert section.splitlines()[-1].strip() == line
        assert line in fit._repr_html_()


def test_no_followers_are_listed_without_a_rotation_or_without_any():
    assert FOLLOWERS not in repr(pspca.spca(scales(6), 3, cardinality=2))
    assert FOLLOWERS not in repr(pspca.spca(scales(2), 3, rotation="oblique", cardinality=2))


def test_a_variable_that_another_component_uses_is_not_called_unused():
    fit = pspca.spca(scales(4, k=2), rotation="oblique", alpha=0.5, support=[[0], [1, 2]])  # x2 follows the first
    assert set(re.findall(r"x(\d) \(", repr(fit))) == set("34567")


def test_the_names_of_followers_are_plain_text_in_html():
    fit = pspca.spca(scales(6), 3, rotation="oblique", cardinality=2, feature_names=[f"<i>{j}" for j in range(18)])
    assert "<i>" not in fit._repr_html_()
    assert len(set(re.findall(r"&lt;i&gt;\d+", fit._repr_html_()))) == 18


def test_the_structure_map_sorts_all_variables_into_their_components():
    X = scales(6)
    fit = pspca.spca(X, 3, rotation="oblique", cardinality=2)
    ax = fit.plot("structure")
    shown = np.array([int(label.get_text()[1:]) for label in ax.get_yticklabels()])
    assert sorted(shown) == list(range(18))
    assert_array_equal(shown % 3, np.repeat([support[0] % 3 for support in fit.support], 6))
    cells = np.asarray(ax.images[0].get_array())
    assert_allclose(cells, np.corrcoef(X[:, shown].T, fit.scores.T)[:18, 18:], atol=1e-9)
    assert (np.diff(np.abs(cells).max(axis=1).reshape(3, 6)) <= 0).all()
    assert_array_equal(ax.collections[0].get_offsets()[:, ::-1], np.argwhere(fit.loadings[shown]))
    assert [line.get_ydata()[0] for line in ax.lines] == [5.5, 11.5]
    assert "All 18 variables" in ax.get_title()
    assert "sorted" in ax.get_title()


def test_a_large_structure_map_says_what_it_leaves_out():
    fit = pspca.spca(scales(20), 3, rotation="oblique")
    assert not fit.plot("structure").get_yticklabels()
    assert "names the strongest" in plt.gca().get_ylabel()
    assert len(fit.plot("structure", max_variables=60).get_yticklabels()) == 60
    assert len(fit.plot("structure", max_variables=9).get_yticklabels()) == 9
    wide = pspca.spca(correlated(30, 600), 2, rotation="varimax")
    ax = wide.plot("structure")
    assert "The strongest 500 of 600" in ax.get_title()
    drawn, strength = np.abs(ax.images[0].get_array()).max(axis=1), np.abs(wide.variable_correlation).max(axis=1)
    assert_allclose(np.sort(drawn), np.sort(strength)[100:])


def test_the_structure_map_of_one_component_and_a_constant_column():
    fit = recorded(pspca.spca, np.column_stack([scales(2), np.ones(500)]), 1, rotation="oblique", scale=True)[0]
    assert np.asarray(fit.plot("structure").images[0].get_array())[-1].tolist() == [0]
