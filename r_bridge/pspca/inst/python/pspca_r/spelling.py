"""Reword the library's messages as an R user would write the code that they quote."""

from __future__ import annotations

import re

WORDS = {"True": "TRUE", "False": "FALSE", "None": "NULL", "nan": "NaN", "inf": "Inf", "spca_compare": "pspca_compare"}
WORDS |= {name: f"p{name}" for name in ("spca", "spca_cov", "spca_path", "spca_stability")}

# A quoted string, but not an apostrophe. It may be a column's name, so nothing within it is reworded.
QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
TOKEN = re.compile(rf"""(?P<option>\w+)=(?:(?P<value>{QUOTED}))?|{QUOTED}|shape \((?P<shape>\d+, \d+)\)|\w+|\[|\]""")

# What only makes sense in Python, and what R has in its place.
PHRASES = {
    r": \d+ (sample|feature)\(s\).* is required": "",
    r"None, True, False or a function \(stage, done, total\)": "None, True or False",
    r"a scikit-learn splitter, ": "",
    r"a number, or a GroupKFold": "a number of folds",
    r"a flat list of variables": "a vector of variables",
    r"\bdecimal=": "dec=",
}


def in_r(message: str) -> str:
    """The message with R's constants, vectors, function names and arguments."""
    for phrase, replacement in PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return TOKEN.sub(_reworded, message)


def _reworded(token: re.Match[str]) -> str:
    if token["option"]:
        value = f'"{token["value"][1:-1]}"' if token["value"] else ""
        return f"{token['option']} = {value}"
    if token["shape"]:
        return token["shape"].replace(", ", " x ")
    if token[0] == "[":
        return "list(" if token.string.startswith("[", token.end()) else "c("
    if token[0] == "]":
        return ")"
    return WORDS.get(token[0], token[0])
