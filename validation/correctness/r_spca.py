"""`r-spca`: the fits of R's spca package, made live or read from a record, against ours."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import pspca
import r_bridge
from validation.common import datasets
from validation.common.datasets import Dataset
from validation.common.options import CannotRunError, Options
from validation.common.report import DISAGREES, Row, Table, progress, verdict
from validation.common.variance import (
    ROUNDING,
    Array,
    assess,
    evexp,
    loading_gap,
    principal_axes,
    retained,
    same_supports,
)

CONTENDERS = ()
RECORD = "r_spca_1.1.1.jsonl"
TOLERANCE = 1e-7  # on unit loadings, and on shares of variance

METHODS = ("pspca", "cspca", "uspca")
# R has `intensive` only with `cvexp`.
SEARCHES = (*itertools.product(("forward", "backward", "stepwise"), ("r2", "cvexp")), ("intensive", "cvexp"))
LIVE = (
    *("holzinger", "pitprops", "protein-scaled", "wine-scaled", "cancer-scaled", "random_tall", "crime"),
    *("random_wide", "gasoline", "ross"),
)
QUICK = ("wine-scaled", "random_wide")
# Beyond these numbers of variables, R's tall back end and its backward search take many seconds a fit.
TALL_LIMIT = 500
BACKWARD_LIMIT = {"r2": 100, "cvexp": 30}

EQUAL = "equal"
DEFLATION = "known: deflation"
PATH = "known: path"
EXPLANATIONS = {
    DEFLATION: "R's fat back end deflates by the component instead of its residual, which tells from the third "
    "component on. The first two must be equal, and the cumulative variance within 1%.",
    PATH: "With `cvexp`, R's backward, stepwise and intensive searches can take another path, and its fat back end "
    "picks other variables than its own tall one. Where R reaches alpha, our default fit must do so with at most a "
    "quarter more variables, or two more.",
}


@dataclass(frozen=True)
class Case:
    """The settings of one fit. `backend` is R's."""

    dataset: Dataset
    k: int
    alpha: float
    method: str
    selection: str
    objective: str
    backend: str

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that both libraries take."""
        return {"alpha": self.alpha, "method": self.method, "selection": self.selection, "objective": self.objective}

    def ours(self, guarantee: bool) -> pspca.SPCAResult:
        """Our fit."""
        settings: dict[str, Any] = self.settings | {"guarantee": guarantee, "progress": False}
        if self.dataset.covariance is not None:
            return pspca.spca_cov(self.dataset.covariance, self.k, **settings)
        return pspca.spca(self.dataset.X, self.k, scale=self.dataset.scale, **settings)

    def promised(self, loadings: Array) -> float:
        """The least, over the components, of the share that alpha refers to under this objective."""
        X = self.dataset.centred
        if self.objective == "r2":
            return float(retained(X, loadings).min())
        return float(assess(X, loadings, principal_axes(X, self.k)[0]).rcvexp.min())


@dataclass(frozen=True)
class RFit:
    """R's answer to a case."""

    case: Case
    loadings: Array
    vexp: Array

    @cached_property
    def share(self) -> float:
        """What R kept of the share that alpha promises."""
        return self.case.promised(self.loadings)


@dataclass(frozen=True)
class Comparison:
    """How our fit of a case stands to R's."""

    case: Case
    kind: str  # EQUAL, a known difference, or DISAGREES
    gap: float
    variables: tuple[int, int]  # ours, R's
    shares: tuple[float, float]  # `promised` by our default fit, and by R's

    @property
    def guaranteed(self) -> bool:
        """Whether our default fit keeps alpha."""
        return self.shares[0] >= self.case.alpha - ROUNDING


def live_cases(dataset: Dataset, alphas: tuple[float, ...]) -> Iterator[Case]:
    """Every method and search that R can make on this data set in good time."""
    p = dataset.X.shape[1]
    for alpha, method, (selection, objective) in itertools.product(alphas, METHODS, SEARCHES):
        if selection == "backward" and (dataset.wide or p > BACKWARD_LIMIT[objective]):
            continue
        if p <= TALL_LIMIT:
            yield Case(dataset, 4, alpha, method, selection, objective, "tall")
        if dataset.wide and selection == "forward":
            yield Case(dataset, 4, alpha, method, selection, objective, "fat")


def live_fits(options: Options) -> Iterator[RFit]:
    """R's fits, made now."""
    alphas = (0.95,) if options.quick else (0.9, 0.95)
    cases = [case for dataset in datasets.choose(options, LIVE, QUICK, ()) for case in live_cases(dataset, alphas)]
    for case in progress(cases, "R spca"):
        data, covariance = case.dataset, case.dataset.covariance is not None
        matrix = data.X if data.covariance is None else data.covariance
        fit = r_bridge.r_spca(
            matrix, case.k, scale=data.scale, covariance=covariance, backend=case.backend, **case.settings
        )
        yield RFit(case, fit.loadings, fit.vexp)


def recorded_fits(path: Path, options: Options) -> Iterator[RFit]:
    """R's fits, from a file with one JSON record a line."""
    records = defaultdict(list)
    for line in path.read_text(encoding="utf-8").splitlines():
        record = json.loads(line)
        records[record["data"] + "-scaled" * record["scale"]].append(record)
    quick = [name for name in ("wine-scaled", "pitprops", "gasoline") if name in records]
    for dataset in progress(datasets.choose(options, list(records), quick, ()), "recorded fits"):
        if dataset.name not in records:
            options.skip(dataset.name, "no recorded fit")
        for record in records[dataset.name]:
            components = record["components"]
            loadings = np.zeros((dataset.X.shape[1], len(components)))
            for j, component in enumerate(components):
                loadings[component["support"], j] = component["loadings"]
            keys = ("n_components", "alpha", "method", "selection", "objective", "r_backend")
            vexp = np.array([component["vexp"] for component in components])
            yield RFit(Case(dataset, *(record[key] for key in keys)), loadings, vexp)


def _equal(ours: Array, theirs: Array) -> bool:
    return same_supports(ours, theirs) and loading_gap(ours, theirs) <= TOLERANCE


def _only_deflation_differs(ours: Array, theirs: RFit) -> bool:
    X = theirs.case.dataset.centred
    ratio = evexp(X, ours).sum() / evexp(X, theirs.loadings).sum()
    return _equal(ours[:, :2], theirs.loadings[:, :2]) and abs(ratio - 1) <= 0.01


def _as_good(guaranteed: pspca.SPCAResult, theirs: RFit) -> bool:
    if theirs.share < theirs.case.alpha - ROUNDING:
        return True  # R explains less than it was asked to, so its count is no yardstick
    count = np.count_nonzero(theirs.loadings)
    return bool(guaranteed.cardinality.sum() <= max(1.25 * count, count + 2))


def classify(ours: pspca.SPCAResult, guaranteed: pspca.SPCAResult, theirs: RFit) -> str:
    """Equal, one of the known differences within its bounds, or a disagreement."""
    case = theirs.case
    if _equal(ours.loadings, theirs.loadings) and np.abs(ours.vexp - theirs.vexp).max() <= TOLERANCE:
        return EQUAL
    if case.objective == "cvexp" and (case.selection != "forward" or case.backend == "fat"):
        return PATH if _as_good(guaranteed, theirs) else DISAGREES
    if case.backend == "fat" and _only_deflation_differs(ours.loadings, theirs):
        return DEFLATION
    return DISAGREES


def compare(theirs: RFit) -> Comparison:
    """Fit the case as R does, with `guarantee=False`, and also with the default."""
    case = theirs.case
    ours, guaranteed = case.ours(guarantee=False), case.ours(guarantee=True)
    return Comparison(
        case,
        classify(ours, guaranteed, theirs),
        loading_gap(ours.loadings, theirs.loadings),
        (int(ours.cardinality.sum()), int(np.count_nonzero(theirs.loadings))),
        (case.promised(guaranteed.loadings), theirs.share),
    )


def _grouped(comparisons: list[Comparison], *fields: str) -> Iterator[tuple[Row, list[Comparison]]]:
    groups = defaultdict(list)
    for comparison in comparisons:
        groups[tuple(getattr(comparison.case, name) for name in fields)].append(comparison)
    return ((dict(zip(fields, key, strict=True)), groups[key]) for key in sorted(groups))


def _agreement(group: list[Comparison]) -> Row:
    kinds = [each.kind for each in group]
    gaps = [each.gap for each in group if each.kind == EQUAL]
    ours, theirs = np.sum([each.variables for each in group], axis=0)
    return {
        "fits": len(group),
        **{kind: kinds.count(kind) for kind in (EQUAL, DEFLATION, PATH)},
        "other": kinds.count(DISAGREES),
        "largest gap where equal": f"{max(gaps):.0e}" if gaps else None,
        "variables, ours / R's": f"{ours} / {theirs}",
    }


def _guarantee(group: list[Comparison]) -> Row:
    ours, theirs = np.array([np.divide(each.shares, each.case.alpha) for each in group]).T
    return {
        "fits": len(group),
        "R below alpha": int((theirs < 1 - ROUNDING).sum()),
        "R's worst / alpha": f"{theirs.min():.3f}",
        "ours below alpha": sum(not each.guaranteed for each in group),
        "our worst / alpha": f"{ours.min():.3f}",
    }


def _failure(comparison: Comparison) -> Row:
    case = comparison.case
    return (
        {"data": case.dataset.name, "backend": case.backend, **case.settings, "alpha": str(case.alpha)}
        | {"loadings gap": f"{comparison.gap:.0e}", "variables, ours / R's": "{} / {}".format(*comparison.variables)}
        | {"with R": comparison.kind, "guarantee": verdict(comparison.guaranteed)}
    )


def fits(options: Options) -> Iterator[Table]:
    """Compare with R spca if it is installed, else with its recorded fits."""
    version, record = r_bridge.spca_version(), options.data.resolve().parent / "reference" / RECORD
    if version:
        source, theirs = f"R spca {version}, live", live_fits(options)
    elif record.is_file():
        source, theirs = "Recorded fits of R spca 1.1.1 (spca is not installed)", recorded_fits(record, options)
    else:
        raise CannotRunError(
            'there is nothing to compare with. Install R and rpy2, and in R run install.packages("spca"); '
            f"or give --data a folder that has the recorded fits beside it, as in {record}"
        )
    comparisons = [compare(fit) for fit in theirs]
    note = f"Ours with `guarantee=False`. Equal: the same supports, with loadings and variance within {TOLERANCE:g}."
    note += "".join(f"\n\n`{kind}`: {explanation}" for kind, explanation in EXPLANATIONS.items())
    groups = _grouped(comparisons, "backend", "objective", "selection")
    yield Table(source, [key | _agreement(group) for key, group in groups], note)
    groups = _grouped(comparisons, "objective", "method")
    note = "A known difference: R can end below alpha. Ours, with the default `guarantee=True`, must not."
    yield Table("The share that alpha promises", [key | _guarantee(group) for key, group in groups], note)
    yield Table("Disagreements", [_failure(c) for c in comparisons if c.kind == DISAGREES or not c.guaranteed])


PARTS = {"fits": fits}
