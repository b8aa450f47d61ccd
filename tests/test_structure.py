"""The shape of pspca.py: each section uses only those above it, and the docstrings' examples run."""

import ast
import doctest
import re

import pytest
from common import ROOT

import pspca

SOURCE = (ROOT / "pspca.py").read_text(encoding="utf-8")


def sections(source):
    """Each section's title and statements, after the opening."""
    banners = [(i, m[1]) for i, line in enumerate(source.splitlines(), 1) if (m := re.match(r"# == (.+?) =", line))]
    found = {title: [] for _, title in banners}
    for node in ast.parse(source).body:
        if titles := [title for line, title in banners if line < node.lineno]:
            found[titles[-1]].append(node)
    return found


def defined(node):
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)}


def used(node):
    """The names in a statement, with those in quoted annotations."""
    for part in ast.walk(node):
        if isinstance(part, ast.Name):
            yield part.id
        for annotation in (getattr(part, "annotation", None), getattr(part, "returns", None)):
            if annotation is not None:
                yield from re.findall(r"\w+", ast.unparse(annotation))


def reaching_down(source):
    parts = list(sections(source).items())
    homes = {name: i for i, (_, nodes) in enumerate(parts) for node in nodes for name in defined(node)}
    return sorted(
        {
            (title, name)
            for i, (title, nodes) in enumerate(parts)
            for node in nodes
            for name in used(node)
            if homes.get(name, i) > i
        }
    )


def test_no_section_uses_a_later_one():
    assert reaching_down(SOURCE) == []


def test_the_check_sees_a_section_that_does():
    planted = SOURCE.replace("def _flag(", "def _planted() -> '_Block':\n    return spca\n\n\ndef _flag(")
    assert reaching_down(planted) == [("Options", "_Block"), ("Options", "spca")]


def test_the_opening_lists_the_sections_in_order():
    index = pspca.__doc__.partition("Sections")[2]
    assert re.search(".*".join(sections(SOURCE)), index, re.DOTALL)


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
