"""Pictures read true: bars point the way of their sign, titles own up to what is left out, and names stay apart."""

import itertools
import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import correlated
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import pspca

plt.switch_backend("agg")
# Each kind of plot, and how many of 31 components it shows unasked.
KINDS = {
    "contributions": 10,
    "variance": 31,
    "loadings": 30,
    "correlations": 30,
    "structure": 31,
    "scores": 2,
    "biplot": 2,
}
X = correlated(200, 60, noise=3)
ITEMS = [f"item {j * 7 % 60}" for j in range(60)]
QUESTIONS = [f"How much do you agree with statement {j} about yourself, on most days of the week?" for j in range(60)]
FITS = {k: pspca.spca(X, k, scale=True, cardinality=5, feature_names=ITEMS) for k in (2, 10, 27, 31)}
WORDY = {k: pspca.spca(X, k, scale=True, cardinality=10, feature_names=QUESTIONS) for k in (2, 10)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def by_size(fit, j):
    return sorted(fit.contributions[fit.support[j], j], key=abs, reverse=True)


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def are_legible(labels, ax):
    """Whether all are within the figure, and none touches another."""
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    inside = all(ax.figure.bbox.contains(*box.p0) and ax.figure.bbox.contains(*box.p1) for box in boxes)
    return inside and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


# == Bars


def test_bars_in_a_grid_start_at_a_zero_line_and_share_one_signed_scale():
    fit = FITS[10]
    ax = fit.plot()
    shares = np.concatenate([by_size(fit, j) for j in range(10)])
    assert shares.min() < 0
    scales = np.array([bar.get_width() for bar in ax.patches]) / shares
    assert_allclose(scales, abs(scales[0]))
    for bars, zero_line in zip(ax.containers, ax.lines, strict=True):
        assert {bar.get_x() for bar in bars} == set(zero_line.get_xdata())


@pytest.mark.parametrize("fit", [FITS[10], WORDY[10]], ids=["short", "long"])
def test_a_grid_fits_a_page_and_no_bar_covers_its_text(fit):
    ax = fit.plot()
    assert (ax.figure.get_size_inches() <= [8.5, 11]).all()
    assert are_legible(ax.texts, ax)
    bars = [bar.get_window_extent() for bar in ax.patches]
    assert not any(text.get_window_extent().count_overlaps(bars) for text in ax.texts)


def em_width(element):
    return float(re.search(r"width:([\d.]+)em", element.get("style"))[1])


def test_html_bars_lie_on_their_side_of_a_zero_line_and_share_one_scale():
    fit = pspca.spca(X, 3, scale=True, cardinality=[1, 4, 8])
    rows = list(ElementTree.fromstring(fit._repr_html_().replace("<br>", "")).iter("tr"))
    shares = np.concatenate([by_size(fit, j) for j in range(3)])
    assert shares.min() < 0
    lengths = []
    for (_, _, left, right), share in zip(rows, shares, strict=True):
        assert "border-right:1px solid" in left.get("style")
        side, other = (left, right) if share < 0 else (right, left)
        (bar,) = side
        assert len(other) == 0
        assert ("margin-left:auto" in bar.get("style")) == (share < 0)
        assert em_width(bar) <= em_width(side)
        lengths.append(em_width(bar))
    assert_allclose(lengths, np.abs(shares) * lengths[0], atol=0.01)


# == Titles


@pytest.mark.parametrize(("kind", "most"), list(KINDS.items()))
@pytest.mark.parametrize("k", FITS)
def test_a_plot_shows_all_components_or_says_how_many(kind, most, k):
    ax = FITS[k].plot(kind)
    assert re.findall(r".*components", ax.get_title()) == ([f"The first {most} of {k} components"] if most < k else [])
    if ax.images:
        assert ax.images[0].get_array().shape[1] == min(k, most)
    if kind == "contributions":
        assert len(ax.containers) == min(k, most)


@pytest.mark.parametrize("kind", KINDS)
def test_chosen_components_are_not_called_the_first(kind):
    assert FITS[10].plot(kind, components=[0, 3]).get_title().splitlines()[0] == "2 of 10 components"


def test_the_total_of_a_partial_scree_plot_is_said_to_be_of_all_components():
    fit = FITS[10]
    assert f"All 10 explain {fit.cvexp[-1]:.1%}" in fit.plot("variance", components=[0, 1]).get_title()


def test_curves_of_correlations_say_how_many_components_they_show():
    fit = pspca.spca(X.cumsum(axis=1), 10)
    ax = fit.plot("correlations")
    assert len(ax.get_legend().get_texts()) == 5
    assert ax.get_title().startswith("The first 5 of 10 components")
    ax = fit.plot("correlations", components=range(10))
    assert len(ax.get_legend().get_texts()) == 10
    assert "components" not in ax.get_title()


@pytest.mark.parametrize("kind", ["loadings", "correlations", "structure", "stability"])
@pytest.mark.parametrize("k", [2, 27])
def test_a_map_says_how_its_rows_are_sorted_and_is_legible(kind, k):
    if kind == "stability":
        ax = pspca.spca_stability(X, k, resamples=3, cardinality=3, feature_names=ITEMS).plot()
    else:
        ax = FITS[k].plot(kind)
    assert "sorted by" in ax.get_title()
    sizes = np.abs(np.ma.filled(ax.images[0].get_array(), 0))
    keys = list(zip(sizes.argmax(axis=1), -sizes.max(axis=1), strict=True))
    assert keys == sorted(keys)
    assert are_legible([ax.title, ax.xaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels()], ax)


# == Cells and axes


def test_an_unused_cell_does_not_look_like_a_small_loading():
    ax = FITS[2].plot("loadings")
    (image,) = ax.images
    assert image.get_array().mask.any()
    assert np.abs(np.subtract(to_rgb(ax.get_facecolor()), image.to_rgba(0.0)[:3])).min() > 0.1
    assert "Grey: not used" in ax.get_xlabel()


def test_a_scree_plot_has_no_share_above_all_and_no_component_zero():
    assert pspca.spca(X * np.r_[1000, np.ones(59)], 2).plot("variance").get_yticks().max() == 1
    assert FITS[27].plot("variance").get_xlim()[0] > 0


def test_a_scree_plot_promises_counts_of_variables_only_where_it_notes_them():
    for k in (10, 27):
        ax = FITS[k].plot("variance")
        assert any("variables used" in text.get_text() for text in ax.get_legend().get_texts()) == (k == 10)
        assert len(ax.texts) == (10 if k == 10 else 0)


# == Long names


def statements(texts):
    return [int(number) for text in texts for number in re.findall(r"(\d+) about", text)]


@pytest.mark.parametrize("k", WORDY)
def test_names_that_differ_only_in_the_middle_show_that_part(k):
    fit = WORDY[k]
    in_order = [i for j in range(k) for i in sorted(fit.support[j], key=lambda i: -abs(fit.loadings[i, j]))]
    bars = fit.plot()
    assert statements([*row_names(bars), *(text.get_text() for text in bars.texts)]) == in_order
    cells = fit.plot("correlations")
    assert_allclose(cells.images[0].get_array(), fit.variable_correlation[statements(row_names(cells))])
    assert len(set(statements(text.get_text() for text in fit.plot("biplot").texts))) == 18


def test_printed_names_that_differ_only_in_the_middle_show_that_part():
    names = [f"Thinking back over the last four weeks: {question}" for question in QUESTIONS]
    stability = pspca.spca_stability(X, 2, resamples=3, cardinality=4, rotation="varimax", feature_names=names)
    fit = stability.fit
    card = statements([repr(fit).split("\n\n")[1]])
    assert set(card[:4]) == set(fit.support[0])
    assert len(set(card[4:])) == 5  # the unused variables that follow it
    assert set(statements([repr(stability)])) >= set(np.flatnonzero(stability.frequency.max(axis=1) == 1))
    assert "Thinking" not in repr(stability)


def test_printed_names_stay_apart_across_components():
    """Each component's items share a topic, which is all that tells them from the next component's."""
    rng = np.random.default_rng(0)
    answers = np.repeat(rng.normal(size=(300, 3)), 4, axis=1) + 0.5 * rng.normal(size=(300, 12))
    names = [f"{'How often of late ' * 3}did topic {j // 4} in manner {j % 4} arise at work?" for j in range(12)]
    options = {"cardinality": 3, "rotation": "oblique", "feature_names": names}
    stability = pspca.spca_stability(answers, 3, resamples=20, **options)
    path = pspca.spca_path(answers, feature_names=names)

    def items(text):
        return set(re.findall(r"\d in manner \d", text))

    for text in repr(stability.fit), stability.fit._repr_html_(), repr(path):
        assert len(items(text)) == 12
    assert len(items(repr(stability))) == stability.frequency.any(axis=1).sum()
    answers[:10, stability.fit.variables[0]] = np.nan
    holed = repr(pspca.spca(answers, support=list(stability.fit.support), alpha=0.5, missing="em", feature_names=names))
    assert items(re.search("least seen.*", holed)[0]) == items(names[stability.fit.variables[0]])


def test_long_names_of_groups_and_rows_stay_apart():
    legend = FITS[2].plot("scores", groups=QUESTIONS[:4] * 50).get_legend()
    assert statements(text.get_text() for text in legend.get_texts()) == [0, 1, 2, 3]
    rows = pd.DataFrame(10 * X[:4], index=[f"Thinking back over the last four weeks: {q}" for q in QUESTIONS[:4]])
    assert sorted(statements([repr(FITS[2].distances(rows.set_axis(ITEMS, axis=1)))])) == [0, 1, 2, 3]


def test_long_names_without_spaces_stay_apart_and_others_keep_both_ends():
    names = [f"{'station_' * 6}{j:02}{'_mean' * 8}" for j in range(13)] + ["Beginning of a long name, and then its end"]
    labels = row_names(pspca.spca(correlated(), 2, feature_names=names).plot("structure"))
    assert len(set(labels)) == 14
    assert max(map(len, labels)) == 32
    assert "Beginning of a long n... its end" in labels
