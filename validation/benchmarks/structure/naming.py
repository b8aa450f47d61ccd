"""Each tool at the same variance explained: does it find the known groups, and find them again in another sample?"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from validation.benchmarks.structure import measures, setting
from validation.common import contenders, datasets, folds, matching
from validation.common.allowance import MEMORY, Allowance, StoppedError
from validation.common.datasets import Dataset
from validation.common.matching import SHARE, Problem
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, share, verdict
from validation.common.variance import Array, assess, principal_axes
from validation.common.worker import Worker

CAP = 120.0
HALVINGS = 3
LOOSENING = 1.02
OURS: dict[str, dict[str, Any]] = {
    "no rotation": {},
    "no rotation, cvexp, swap": {"objective": "cvexp", "selection": "swap", "method": "cspca"},
    "varimax": {"rotation": "varimax"},
    "varimax, cvexp": {"rotation": "varimax", "objective": "cvexp"},
    "varimax, cvexp, swap": {"rotation": "varimax", "objective": "cvexp", "selection": "swap"},
    "oblique": {"rotation": "oblique"},
    "oblique, cvexp": {"rotation": "oblique", "objective": "cvexp"},
    "oblique, cvexp, swap": {"rotation": "oblique", "objective": "cvexp", "selection": "swap"},
}
# By contender: its name in the table, the search for its setting, and its fit at a setting.
RIVALS = {
    "sklearn": ("SparsePCA", matching.sklearn_outcome, matching.sklearn_at),
    "varimax": ("varimax with a cut-off", matching.varimax_outcome, contenders.varimax_cut),
}

Tool = Callable[[Array], Array]  # from centred rows to loadings


def _overlap_of_halves(dataset: Dataset, tool: Tool, seed: int) -> float:
    halves = np.array_split(np.random.default_rng(seed).permutation(dataset.X), 2)
    return measures.overlap(*(tool(replace(dataset, X=half).centred) for half in halves))


def _agreement(dataset: Dataset, loadings: Array, options: Options) -> Row:
    """With whatever groups are known."""
    if (groups := datasets.column_groups(dataset, options)) is not None:
        purity, coverage = measures.purity_and_coverage(dataset.centred, loadings, groups)
        return {"purity": share(purity), "coverage": share(coverage)}
    if (types := datasets.row_groups(dataset, options)) is not None:
        return {"AUC": share(measures.separation(dataset.centred @ loadings, types))}
    return {}


def _measured(problem: Problem, tool: Tool, options: Options) -> Row:
    dataset, loadings = problem.dataset, tool(problem.X)
    quality = assess(problem.X, loadings, problem.eigenvalues)
    parts = folds.split(dataset, problem.k, seed=0)
    overlaps = [_overlap_of_halves(dataset, tool, seed) for seed in range(1 if options.quick else HALVINGS)]
    return {
        "non-zeros": quality.cardinality,
        **_agreement(dataset, loadings, options),
        "training": share(quality.rcvexp[-1]),
        "held out": share(folds.shares(parts, [tool(fold.train.centred) for fold in parts]).held_out),
        "overlap": share(float(np.mean(overlaps))),
        "correlation": share(quality.correlation),
        "share kept": verdict(matching.reaches(quality)),
    }


def loosened(fit: Callable[[Array, int, int], Array], X: Array, k: int, level: int) -> Array:
    """A rival's fit at this `level` of its knob, or at the first denser one that reaches the share of these rows."""
    X = matching.shortened(X)
    eigenvalues = principal_axes(X, k)[0]
    while not matching.reaches(assess(X, loadings := fit(X, k, level), eigenvalues)):
        level = math.ceil(level * LOOSENING)
    return loadings


def _rival_row(problem: Problem, contender: str, worker: Worker, options: Options) -> Row:
    """Tune it on all rows, and start from that setting in the folds and halves."""
    name, tune, fit = RIVALS[contender]
    outcome = tune(problem, worker)
    if outcome.quality is None:
        return {"tool": name, "non-zeros": outcome.remark}
    allowance = Allowance(worker, __name__, problem.cap)
    try:
        row = _measured(problem, lambda X: allowance.call(loosened, fit, X, problem.k, outcome.level), options)
    except StoppedError as stopped:
        row = {"non-zeros": outcome.quality.cardinality, "held out": str(stopped)}
    return {"tool": name + (f" (search {outcome.remark})" if outcome.remark else "")} | row


def _rows(problem: Problem, worker: Worker, options: Options) -> Iterator[Row]:
    for name, settings in OURS.items() if options.wants("ours") else ():
        tool = partial(contenders.ours, k=problem.k, alpha=SHARE, **settings)
        yield {"tool": name} | _measured(problem, tool, options)
    for contender in filter(options.wants, RIVALS):
        yield _rival_row(problem, contender, worker, options)


def compare(options: Options) -> Iterator[Table]:
    """One table for each data set."""
    note = (
        f"Every tool keeps {SHARE:.0%} of what the PCs explain. Overlap: of the supports from two halves of the rows. "
        "Correlation: the largest between two components."
    )
    with Worker(MEMORY) as worker:
        for dataset in progress(setting.choose(options, (*datasets.PLANTED, *setting.QUESTIONNAIRES, "pbmc")), "tools"):
            problem = Problem(dataset, setting.components(dataset), options.cap or CAP)
            title = f"Structure of {dataset.name}, {dimensions(dataset.X.shape)}, {problem.k} components"
            yield Table(title, list(_rows(problem, worker, options)), note)
