"""The rotated targets against `stats::varimax` and `psych::principal`. At `alpha=1` the scores are the targets."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import r_bridge
from validation.common import contenders, datasets
from validation.common.datasets import Dataset
from validation.common.options import Options
from validation.common.report import Row, Table, progress, verdict
from validation.common.variance import Array, loading_gap, principal_axes

COMPONENTS = (3, 5, 10)
EPS = 1e-15  # R stops at a gain this small. Near an optimum a gain is the square of the distance,
TOLERANCE = 1e-5  # so R's result is good to the root of that, times the slowness of its steps.
# Where the median communality is below this share of the largest, the library departs from Kaiser's scaling.
NOISE_COMMUNALITY = 0.1
QUICK = ("wine-scaled",)
FULL = (*QUICK, "cancer-scaled", "holzinger-scaled", "bfi-scaled", "spi-scaled", "crime", "phoneme", "gasoline")


def _unit(columns: Array) -> Array:
    return columns / np.linalg.norm(columns, axis=0)


def _gap(ours: Array, theirs: Array) -> float:
    """The largest difference between two sets of unit scores, whatever their order and signs."""
    ours, theirs = _unit(ours), _unit(theirs)
    return loading_gap(ours, theirs[:, linear_sum_assignment(np.abs(ours.T @ theirs), maximize=True)[1]])


class Reference:
    """A rotation by its definition: R's varimax of `loadings` (p x k) turns the PCs `basis` (n x k) into targets."""

    def __init__(self, X: Array, k: int, rotation: str) -> None:
        values, axes = principal_axes(X, k)
        self.kaiser = rotation == "varimax"
        lengths = np.sqrt(values) if self.kaiser else np.ones(k)
        self.loadings, self.basis = axes * lengths, X @ axes / lengths

    def _turn(self, targets: Array) -> Array:
        return _unit(scipy.linalg.lstsq(self.basis, targets)[0])

    def simplicity(self, targets: Array) -> float:
        """The varimax criterion of the rotation that gives these targets."""
        rotated = self.loadings @ self._turn(targets)
        return float(np.square(_unit(rotated.T).T if self.kaiser else rotated).var(axis=0).sum())

    def targets(self, start: Array | None = None) -> Array:
        """Where R ends, from the PCs or from the targets `start`."""
        turn = np.eye(self.basis.shape[1]) if start is None else self._turn(start)
        return self.basis @ turn @ r_bridge.varimax(self.loadings @ turn, self.kaiser, EPS)[1]

    def admits(self, targets: Array) -> bool:
        """Whether they are a rotation of the PCs at which R's varimax stays."""
        turn = self._turn(targets)
        orthogonal = np.abs(turn.T @ turn - np.eye(len(turn))).max() <= TOLERANCE
        return bool(orthogonal and _gap(targets, self.targets(targets)) <= TOLERANCE)


def judged(ours: Array, theirs: Array, reference: Reference) -> Row:
    """They agree if equal, or if ours are at a higher optimum than the one that R's single start leads to."""
    gap, gain = _gap(ours, theirs), reference.simplicity(ours) / reference.simplicity(theirs) - 1
    if gap <= TOLERANCE:
        return {"largest gap": f"{gap:.0e}", "outcome": "equal", "verdict": verdict(True)}
    outcome = f"criterion {gain:+.2%} against R"
    return {"largest gap": f"{gap:.0e}", "outcome": outcome, "verdict": verdict(gain > 0 and reference.admits(ours))}


def _rotations(dataset: Dataset, k: int, options: Options) -> tuple[str, ...]:
    """Those that are defined here as in R."""
    X = dataset.centred
    if not X.any(axis=0).all():
        options.skip(f"Kaiser's varimax on {dataset.name}", "R cannot scale a constant column")
        return ("oblique",)
    communality = np.square(Reference(X, k, "varimax").loadings).sum(axis=1) / np.square(X).sum(axis=0)
    if np.median(communality) < NOISE_COMMUNALITY * communality.max():
        options.skip(f"Kaiser's varimax of {k} on {dataset.name}", "most columns may be noise, so we scale them less")
        return ("oblique",)
    return ("varimax", "oblique")


def _rows(dataset: Dataset, k: int, options: Options) -> Iterator[Row]:
    X = dataset.centred
    for rotation in _rotations(dataset, k, options):
        ours = contenders.our_fit(dataset.X, k, alpha=1, rotation=rotation, scale=dataset.scale)[0].scores
        reference = Reference(X, k, rotation)
        theirs = {"stats::varimax": reference.targets()}
        if rotation == "varimax" and dataset.scale and np.linalg.matrix_rank(X) == X.shape[1]:
            theirs["psych::principal"] = r_bridge.principal(dataset.X, k, eps=EPS)[1]
        for name, targets in theirs.items():
            case: Row = {"data": dataset.name, "components": k, "rotation": rotation, "against": name}
            yield case | judged(ours, targets, reference)


def compare(options: Options) -> Iterator[Table]:
    """Both rotations against `varimax`; and on scaled data of full rank, "varimax" against `principal`'s scores."""
    chosen = [dataset.complete() for dataset in datasets.choose(options, FULL, QUICK, spare=())]
    counts = COMPONENTS[:1] if options.quick else COMPONENTS
    cases = [(dataset, k) for dataset in chosen for k in counts if k < min(dataset.X.shape)]
    rows = [row for case in progress(cases, "rotation") for row in _rows(*case, options)]
    yield Table("Rotated targets against R", rows, "The gap is between scores of unit length.")
