"""`cv=` over a grid of shapes, holes and replicates: is the share that it claims the share that new rows show?"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import pspca
from validation.benchmarks.held_out import holes, setting
from validation.benchmarks.held_out.setting import ALPHA
from validation.common import contenders
from validation.common.folds import FOLDS
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, share
from validation.common.variance import Array, principal_axes

FACTORS = 3  # and as many components
NOISE = 2.0  # its deviation; that of each factor and each weight is 1
REPLICATE_NOISE = 0.5  # the deviation by which near repeats of a row differ from it
COPIES = 2
NEW_ROWS = 2000
SAMPLES = 5
SHAPES = ((40, 30), (40, 120), (100, 30), (100, 120), (400, 30), (400, 60))
SHARES = (0.1, 0.3)
QUICK_SHAPE = (60, 20)


@dataclass(frozen=True)
class Cell:
    """One kind of table. Its `shape` counts distinct rows."""

    shape: tuple[int, int]
    pattern: str = "none"
    removed: float = 0.0
    replicates: str = "none"

    def labels(self) -> Row:
        """The columns that name it."""
        removed = f"{self.removed:.0%} {self.pattern}" if self.removed else "none"
        return {"shape": dimensions(self.shape), "holes": removed, "replicates": self.replicates}


class Sample(NamedTuple):
    """A table, the options that it calls for, and complete new rows from the same population."""

    table: Array
    settings: dict[str, Any]
    new: Array


class Trial(NamedTuple):
    """What one fit says, and what is so."""

    claimed: float
    found: float
    warned: bool


def cells(quick: bool) -> list[Cell]:
    """Each shape with each kind of holes, and with each kind of replicates, whole and with holes at random."""
    shapes, shares = ((QUICK_SHAPE,), SHARES[:1]) if quick else (SHAPES, SHARES)
    kinds = [("none", 0.0, "none")]
    kinds += [(pattern, removed, "none") for pattern, removed in itertools.product(holes.PATTERNS, shares)]
    kinds += [("at random", removed, each) for each, removed in itertools.product(("exact", "near"), (0.0, shares[-1]))]
    return [Cell(shape, *kind) for shape in shapes for kind in kinds]


def draw(cell: Cell, seed: int) -> Sample:
    """Exact repeats share their holes, and the fit is not told of them. Near repeats have their own, and `groups`."""
    (n, p), rng = cell.shape, np.random.default_rng(seed)
    rows = rng.normal(size=(n + NEW_ROWS, FACTORS)) @ rng.normal(size=(FACTORS, p))
    table, new = np.split(rows + NOISE * rng.normal(size=rows.shape), [n])
    settings: dict[str, Any] = {}
    if cell.replicates == "near":
        settings["groups"] = np.repeat(np.arange(n), COPIES)
        table, new = (each + REPLICATE_NOISE * rng.normal(size=each.shape) for each in (table[settings["groups"]], new))
    if cell.removed:
        settings["missing"] = "em"
        table = np.where(holes.PATTERNS[cell.pattern](table - table.mean(axis=0), cell.removed, rng), np.nan, table)
    return Sample(np.repeat(table, COPIES, axis=0) if cell.replicates == "exact" else table, settings, new)


def _recovered(rows: Array, loadings: Array, pattern: Array) -> float:
    """The sum of squares of centred `rows` that their scores recover."""
    return float(np.square(rows).sum() - np.square(rows - (rows @ loadings) @ pattern).sum())


def expected_cross_product(rows: Array, covariance: Array) -> Array:
    """The expectation of X'X, given the values that centred Gaussian `rows` have."""
    precision, total = np.linalg.inv(covariance), np.zeros_like(covariance)
    filled = np.nan_to_num(rows)
    for row, absent in zip(filled, np.isnan(rows), strict=True):
        block = np.ix_(absent, absent)
        uncertainty = np.linalg.inv(precision[block])
        row[absent] = -uncertainty @ (precision[absent] @ row)
        total[block] += uncertainty
    return total + filled.T @ filled


def _axes(table: Array, model: pspca.GaussianModel | None) -> Array:
    """The principal axes of a table. With holes, those of its expected X'X under the `model` that was estimated."""
    if model is None:
        return principal_axes(table - table.mean(axis=0), FACTORS)[1]
    correlation = model.correlation
    if model.loadings is not None and model.noise is not None:
        correlation = model.loadings.T @ model.loadings + np.diag(model.noise)
    known = model.deviation > 0  # not so for a column with too few values
    covariance = (np.outer(model.deviation, model.deviation) * correlation)[np.ix_(known, known)]
    axes = np.zeros((len(known), FACTORS))
    axes[known] = np.linalg.eigh(expected_cross_product((table - model.mean)[:, known], covariance))[1][:, -FACTORS:]
    return axes


def trial(sample: Sample) -> Trial:
    """Fit the table, and judge the fit on the new rows."""
    fit, warned = contenders.our_fit(sample.table, FACTORS, alpha=ALPHA, cv=FOLDS, **sample.settings)
    assert fit.held_out is not None
    rows, axes = sample.new - fit.mean, _axes(sample.table, fit.gaussian)
    found = _recovered(rows, fit.loadings, fit.pattern) / _recovered(rows, axes, axes.T)
    return Trial(float(fit.held_out[-1]), found, warned)


def judged(trials: list[Trial]) -> tuple[Row, float | None]:
    """A cell's figures, and the gap of its fits that gave no warning. A fit that warned excuses only itself."""
    silent = [each for each in trials if not each.warned]
    claimed, found, _ = np.mean(silent or trials, axis=0).tolist()
    gap = abs(claimed - found) if silent else None
    row: Row = {
        "warned": len(trials) - len(silent),
        "claimed": share(claimed),
        "found": share(found),
        "least found": share(min(each.found for each in silent or trials)),
        "gap": "all warned" if gap is None else gap,
    }
    return row, gap


def grid(options: Options) -> Iterator[Table]:
    """Every cell, and then the worst."""
    if not options.wants("ours"):
        return
    if options.datasets:
        options.skip("calibration", "it makes its own data")
        return
    seeds = setting.seeds(options, SAMPLES)
    rows, gaps = [], []
    for cell in progress(cells(options.quick), "calibration"):
        row, gap = judged([trial(draw(cell, seed)) for seed in seeds])
        rows.append(cell.labels() | row)
        if gap is not None:
            gaps.append((gap, rows[-1]))
    note = (
        f"{FACTORS} components, alpha {ALPHA}, `cv={FOLDS}`, {len(seeds)} sample(s) for each cell. Claimed: "
        f"`held_out[-1]`. Found: on {NEW_ROWS:,} complete new rows, against PCA of the same table. Both are means over "
        "the fits that did not warn, or over all where all did."
    )
    yield Table("Calibration of `cv`", rows, note)
    yield Table("The worst cell", [max(gaps, key=lambda each: each[0])[1]] if gaps else [])
