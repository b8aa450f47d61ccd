"""The non-zero loadings that each rotation, objective and selector needs."""

import itertools
from collections.abc import Iterator
from typing import Any

from validation.benchmarks.structure import setting
from validation.common import contenders, matching
from validation.common.matching import SHARE, Problem
from validation.common.options import Options
from validation.common.report import DISAGREES, Row, Table, progress
from validation.common.variance import assess

EXACT_LIMIT = 30  # variables


def _cell(problem: Problem, **settings: Any) -> str:
    fit, warned = contenders.our_fit(problem.X, problem.k, alpha=SHARE, **settings)
    quality = assess(problem.X, fit.loadings, problem.eigenvalues)
    if not matching.reaches(quality):
        return f"{DISAGREES}: keeps {quality.rcvexp[-1]:.3f}"
    return f"{quality.cardinality}{'*' * warned} ({quality.correlation:.2f})"


def _row(problem: Problem, selection: str) -> Row:
    row: Row = {"data": problem.dataset.name, "components": problem.k, "selection": selection}
    objectives = ("r2",) if selection == "exact" else setting.OBJECTIVES
    for objective, rotation in itertools.product(objectives, (None, *setting.ROTATIONS)):
        method = "cspca" if (objective, rotation) == ("cvexp", None) else "pspca"
        cell = _cell(problem, objective=objective, rotation=rotation, selection=selection, method=method)
        row[f"{rotation or 'none'}, {objective}"] = cell
    return row


def non_zeros(options: Options) -> Iterator[Table]:
    """Forward selection and `swap`; and on small data `exact`, which shows how much there is to gain."""
    if not options.wants("ours"):
        return
    rows = []
    for dataset in progress(setting.choose(options, setting.REAL), "sizes"):
        problem = Problem(dataset, setting.components(dataset), cap=float("inf"))
        selections = ("forward", "swap", "exact") if dataset.X.shape[1] <= EXACT_LIMIT else ("forward", "swap")
        rows += [_row(problem, selection) for selection in selections]
    note = (
        f"At alpha {SHARE}. In brackets: the largest correlation between two components. Without a rotation, `cvexp` "
        "has `cspca`. `*`: the fit warned, as `exact` does when it stops short of a proof."
    )
    yield Table("Non-zero loadings by rotation and objective", rows, note)
