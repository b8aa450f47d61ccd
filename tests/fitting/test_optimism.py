"""Without cv, a fit still knows roughly how much its training rows flatter it."""

import numpy as np
import pytest
from common import found_share, make

import pspca


@pytest.mark.parametrize(("n", "p", "noise"), [(600, 500, 5), (100, 30, 2), (50, 500, 1), (2000, 20, 1), (200, 20, 1)])
@pytest.mark.parametrize("rotation", [None, "oblique"])
def test_the_estimate_is_near_what_new_rows_show(n, p, noise, rotation):
    errors = []
    for seed in range(4):
        rows = make(n + 1000, p, noise, seed)
        fit = pspca.spca(rows[:n], 3, rotation=rotation)
        errors.append(fit.rcvexp[-1] - fit.optimism - found_share(fit, rows[:n], rows[n:]))
    assert -0.04 < np.mean(errors) < 0.015


@pytest.mark.parametrize(
    ("n", "p", "noise", "flatters"), [(600, 500, 5, True), (60, 2000, 3, True), (2000, 30, 2, False)]
)
def test_the_caution_appears_where_the_training_share_flatters(n, p, noise, flatters):
    X = make(n, p, noise)
    for result in pspca.spca(X, 3), pspca.spca_path(X, shared=True, n_components=3, max_cardinality=min(p, 200)):
        assert ("describe the training rows" in repr(result)) == flatters


def test_the_held_out_curve_of_a_wide_path_does_not_flatter():
    rows = make(2060, 2000, 3)
    path = pspca.spca_path(rows[:60], shared=True, n_components=3, max_cardinality=20, cv=5)
    step = np.argmax(path.rvexp >= 0.95)
    fit = pspca.spca(rows[:60], 3, shared=True, cardinality=int(path.cardinality[step]))
    assert 0 < path.held_out[step] < found_share(fit, rows[:60], rows[60:]) < 0.8  # a fold has fewer rows to learn from
    assert "training rows" not in repr(path)


@pytest.mark.parametrize(("n", "p"), [(20, 500), (50, 500), (50, 20), (200, 500)])
def test_one_new_row_in_twenty_is_beyond_the_limit_of_q(n, p):
    rates = []
    for seed in range(20):
        rows = make(n + 500, p, 1, seed)
        found = pspca.spca(rows[:n], 3).distances(rows[n:])
        rates.append(np.mean(found.q > found.q_limit))
    assert np.mean(rates) == pytest.approx(0.05, abs=0.025)
