"""A long search shows its progress, and says early where it is heading."""

import re

import numpy as np
import pytest
from common import recorded

import pspca

RNG = np.random.default_rng(0)
NOISY = RNG.normal(size=(3000, 2)) @ RNG.normal(size=(2, 1200)) + 30 * RNG.normal(size=(3000, 1200))


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.setattr(pspca, "_NOTICED_WORK", 0)
    monkeypatch.setattr(pspca, "_NOTICED_STEPS", 500)


@pytest.mark.usefixtures("slow")
def test_one_notice_gives_the_size_to_within_a_factor_of_two():
    fit, notes = recorded(pspca.spca, NOISY, 2)
    assert len(notes) == 1
    size, first = re.search(r"heading for some ([\d,]+) variables.*first (\d+).*cardinality=100", notes[0]).groups()
    assert 0.5 < int(size.replace(",", "")) / fit.cardinality[0] < 2
    assert int(first) < fit.cardinality[0] / 2


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("options", [{"cardinality": 400}, {"alpha": 1}, {"alpha": 0.5}])
def test_no_notice_where_the_size_was_asked_for_or_is_small(options):
    assert recorded(pspca.spca, NOISY, 2, **options)[1] == []


def test_a_quick_search_gets_progress_but_no_notice():
    calls = []
    fit, notes = recorded(pspca.spca, NOISY, 1, progress=lambda *call: calls.append(call))
    steps = [(done, total) for stage, done, total in calls if stage == "variables"]
    assert notes == []
    assert steps == sorted(steps, key=lambda step: step[0])
    assert all(done <= total <= 1200 for done, total in steps)
    assert steps[-1][0] == fit.cardinality[0]
