"""The shape of pspca.py: parts that know one another by their doors alone, and docstrings whose examples run."""

import ast
import doctest
import re

import pytest
from common import ROOT

import pspca

SOURCE = (ROOT / "pspca.py").read_text(encoding="utf-8")
# For each part, the parts whose doors it may use.
KNOWS = {
    "Ground": set(),
    "The method": {"Ground"},
    "Data": {"Ground", "The method"},
    "Fitting": {"Ground", "The method", "Data"},
    "Showing": {"Ground", "Fitting"},
    "Public": {"Ground", "The method", "Data", "Fitting", "Showing"},
}


def parts(source):
    """The text of each part, by its title."""
    texts = re.split(r"^(?=# PART )", source, flags=re.MULTILINE)[1:]
    return {re.match(r"# PART \d: ([\w ]+) #", text)[1]: text for text in texts}


def door(text):
    declared = re.search(r"^# Door:(.*\n(?:#   .*\n)*)", text, re.MULTILINE)
    return set(re.findall(r"\w+", declared[1])) if declared else set()


def defined(text):
    for node in ast.parse(text).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = getattr(node, "targets", None) or [node.target]
            yield from (name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name))


def used(text):
    """The names in some code, with those in quoted annotations."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            yield node.id
        for annotation in (getattr(node, "annotation", None), getattr(node, "returns", None)):
            if annotation is not None:
                yield from re.findall(r"\w+", ast.unparse(annotation))


def crossings(source):
    """Each use of one part's name by another, as (user, owner, name)."""
    texts = parts(source)
    owners = {name: title for title, text in texts.items() for name in defined(text)}
    uses = {(title, owners.get(name, title), name) for title, text in texts.items() for name in used(text)}
    return {(user, owner, name) for user, owner, name in uses if user != owner}


def trespasses(source):
    doors = {title: door(text) for title, text in parts(source).items()}
    return sorted(
        (user, name) for user, owner, name in crossings(source) if owner not in KNOWS[user] or name not in doors[owner]
    )


def test_a_part_uses_only_the_doors_of_those_that_it_knows():
    assert list(parts(SOURCE)) == list(KNOWS)
    assert trespasses(SOURCE) == []


@pytest.mark.parametrize(
    ("before", "part", "name"),
    [
        ("def _flag(", "Ground", "spca"),  # a later part
        ("def _table(", "Data", "_Block"),  # not in the door
        ("def _shortened(", "Showing", "_Plan"),  # in the door of a part that it must not know
    ],
)
def test_the_check_sees_a_part_that_does_not(before, part, name):
    planted = SOURCE.replace(before, f"def _planted() -> '{name}':\n    pass\n\n\n{before}")
    assert trespasses(planted) == [(part, name)]


def test_a_door_holds_only_names_that_leave():
    leaving = {(owner, name) for _, owner, name in crossings(SOURCE)}
    assert {(title, name) for title, text in parts(SOURCE).items() for name in door(text)} == leaving


def test_no_name_is_defined_twice_or_never_used():
    names = [name for text in parts(SOURCE).values() for name in defined(text) if name != "_"]
    assert len(names) == len(set(names))
    assert set(names) - set(used(SOURCE)) - set(pspca.__all__) == set()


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
