"""What a person sees: text, HTML, tables, plots and progress."""

import io
import itertools
import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import correlated
from numpy.testing import assert_allclose

import pspca

plt.switch_backend("agg")
KINDS = ["contributions", "variance", "loadings", "correlations", "structure", "scores", "biplot"]
NAMES = [f"<b>$\\frac{j}$ & a rather long variable name" for j in range(14)]
FIT = pspca.spca(correlated(), 3, feature_names=NAMES)
DENSE = pspca.spca(correlated(400, 300, noise=5), 12, alpha=0.999)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_printing_names_the_variables_and_the_variance():
    sections = repr(FIT).split("\n\n")
    assert f"{FIT.cvexp[-1]:.1%} (ordinary PCA: {FIT.pc_vexp.sum():.1%})" in sections[0]
    for j, section in enumerate(sections[1:]):
        lines = [" ".join(line.split()) for line in section.splitlines()[1:]]
        assert sorted(lines) == sorted(f"{NAMES[i]} {FIT.contributions[i, j]:+.1%}" for i in FIT.support[j])


def test_html_shows_names_as_plain_text():
    text, parser = [], HTMLParser()
    parser.handle_data = text.append
    parser.feed(FIT._repr_html_())
    assert all(NAMES[i] in "".join(text) for i in FIT.support[0])


def test_long_results_stay_short():
    assert DENSE.cardinality.min() > 100
    assert len(repr(DENSE).splitlines()) < 140
    assert DENSE._repr_html_().count("<tr>") == 100
    for form in (repr(DENSE), DENSE._repr_html_()):
        assert f"and {DENSE.cardinality[0] - 10} more" in form
        assert "2 more components" in form
    assert len(repr(pspca.spca_path(correlated(80, 60))).splitlines()) == 22


def test_tables():
    used = FIT.loadings.any(axis=1)
    assert FIT.to_frame().index.tolist() == np.array(NAMES)[used].tolist()
    assert_allclose(FIT.to_frame(), FIT.loadings[used])
    assert FIT.summary().index.tolist() == list(FIT.to_frame()) == ["SPC1", "SPC2", "SPC3"]
    for name, column in FIT.summary().items():
        assert_allclose(column, getattr(FIT, name))


@pytest.mark.parametrize("fit", [FIT, DENSE], ids=["markup", "dense"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_label_overlaps_or_is_cut(kind, fit):
    ax = fit.plot(kind)
    ax.figure.canvas.draw()
    names = ax.get_yticklabels() if kind in ("contributions", "loadings") else []
    labels = [*ax.texts, *names, ax.xaxis.label, ax.title]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert all(ax.figure.bbox.contains(*box.p0) and ax.figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    given = plt.subplots()[1]
    assert fit.plot(kind, ax=given) is given


def test_a_crowd_of_flagged_rows_is_named_legibly():
    crowd = 20 + 1e-3 * correlated(30)
    ax = FIT.distances(np.vstack([correlated(), crowd])).plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == 12
    assert all(ax.figure.bbox.contains(*box.p0) and ax.figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_long_path_leaves_room_for_its_first_steps():
    assert pspca.spca_path(correlated()).plot().get_xscale() == "linear"
    path = pspca.spca_path(correlated(80, 60), shared=True, n_components=3)
    ax = path.plot()
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[0].get_data(), [path.cardinality, path.rvexp])
    assert "first 3 PCs" in ax.get_ylabel()


def test_plots_draw_the_numbers():
    widths = [bar.get_width() for bar in FIT.plot(components=[1]).patches]
    assert_allclose(sorted(widths), sorted(FIT.contributions[FIT.support[1], 1]))
    ax = FIT.plot("scores", components=[2, 0], groups=["_a", "$b$"] * 30)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$b$", "_a"]
    assert_allclose(ax.collections[0].get_offsets(), FIT.scores[1::2, [2, 0]])
    path = pspca.spca_path(correlated())
    assert_allclose(path.plot().lines[0].get_ydata(), path.rvexp)


def scree_lines(fit, **options):
    return {line.get_label(): np.array(line.get_data()) for line in fit.plot("variance", **options).lines}


@pytest.mark.parametrize("rotation", [None, "oblique"])
def test_the_scree_plot_shows_the_noise_and_three_more_pcs(rotation):
    fit, variances = pspca.spca(correlated(), 3, rotation=rotation), np.linalg.eigvalsh(np.cov(correlated().T))[::-1]
    lines = scree_lines(fit)
    assert_allclose(lines["ordinary PCs"], [range(1, 7), variances[:6] / variances.sum()])
    assert_allclose(lines[f"{'rotated ' if rotation else ''}sparse components (variables used)"], [[1, 2, 3], fit.vexp])
    assert_allclose(lines["noise level of the ordinary PCs"][1], fit.noise_vexp)
    assert f"Together {fit.cvexp[-1]:.1%}" in plt.gca().get_title()
    assert [text.get_text() for text in plt.gca().texts] == [f"({size})" for size in fit.cardinality]


def test_the_scree_plot_shows_only_what_there_is():
    assert scree_lines(FIT, components=[0, 1])["ordinary PCs"][0].tolist() == [1, 2]
    assert scree_lines(pspca.spca(correlated(p=4), 3))["ordinary PCs"][0].tolist() == [1, 2, 3, 4]
    assert "noise level of the ordinary PCs" not in scree_lines(pspca.spca_cov(np.cov(correlated().T), 3))
    assert_allclose(scree_lines(replace(FIT, scree=None))["ordinary PCs"][1], FIT.pc_vexp)  # as an old pickle has it


def test_a_noise_line_above_every_pc_is_in_view():
    fit = pspca.spca_cov(np.eye(20), 2, n_samples=10)
    assert fit.scree[0] < fit.noise_vexp < fit.plot("variance").get_ylim()[1]


def test_plots_that_cannot_be_drawn_say_why():
    one = pspca.spca(correlated(), 1)
    assert len(one.plot("scores").collections[0].get_offsets()) == 60
    for fit, options, words in [
        (FIT, {"kind": "pie"}, "kind"),
        (FIT, {"components": [3]}, "components is 3"),
        (FIT, {"kind": "scores", "groups": [1, 2]}, "groups.*60"),
        (one, {"kind": "biplot"}, "two components"),
        (pspca.spca_cov(np.eye(3)), {"kind": "scores"}, "no scores"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit.plot(**options)


def test_a_progress_callback_counts_components():
    calls = []
    pspca.spca(correlated(), 3, progress=lambda *state: calls.append(state))
    assert calls == [("components", done, 3) for done in range(4)]


@pytest.mark.parametrize("tqdm", [True, False])
@pytest.mark.parametrize(
    ("progress", "terminal", "slow", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
        (True, False, False, True),
    ],
)
def test_when_the_bar_appears(progress, terminal, slow, shown, tqdm, monkeypatch):
    stream, clock = io.StringIO(), itertools.count(step=slow * 1.0)
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(pspca.time, "monotonic", lambda: next(clock))
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    pspca.spca(correlated(), progress=progress)
    assert ("pspca: components" in stream.getvalue()) == shown
    assert ("%|" in stream.getvalue()) == (shown and tqdm)
