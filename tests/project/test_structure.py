"""The shape of pspca.py: parts that know one another by their doors alone, and docstrings whose examples run."""

import doctest
import re

import pytest

import pspca


def test_the_examples_in_the_docstrings():
    outcome = doctest.testmod(pspca)
    assert outcome.attempted > 30
    assert outcome.failed == 0


@pytest.mark.parametrize("name", [name for name in pspca.__all__ if name.startswith("spca")])
def test_a_public_function_explains_itself(name):
    text = getattr(pspca, name).__doc__
    assert [part for part in ("Parameters", "Returns", "Examples") if part not in text] == []


def test_the_help_of_spca_names_every_option():
    described = " ".join(re.findall(r"^ *(\S.*?) : ", pspca.spca.__doc__, re.MULTILINE))
    assert set(pspca.spca.__kwdefaults__) <= set(re.findall(r"\w+", described))
