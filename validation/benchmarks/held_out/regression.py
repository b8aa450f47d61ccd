"""Keeping variance is not keeping predictive power: octane numbers from our components, and from PCs."""

from collections.abc import Sequence

import numpy as np

from validation.benchmarks.held_out import setting
from validation.common import datasets
from validation.common.folds import FOLDS, Fold, shares, split
from validation.common.options import Options
from validation.common.report import Row, Table, share
from validation.common.variance import Array

SPLITS = 10
COMPONENTS = (3, 5, 10)
SETTINGS: dict[str, dict[str, float | str]] = {
    "alpha=0.95": {"alpha": 0.95},
    "alpha=0.95, model": {"alpha": 0.95, "factors": "auto"},
    "alpha=0.999": {"alpha": 0.999},
}


def prediction_error(folds: Sequence[Fold], fits: Sequence[Array], response: Array) -> float:
    """The root mean square error on held-out rows, of the regression of `response` on each fold's training scores."""
    errors = []
    for fold, loadings in zip(folds, fits, strict=True):
        known = response[~fold.test_rows]
        slopes = np.linalg.lstsq(fold.train.centred @ loadings, known - known.mean(), rcond=None)[0]
        errors.append(response[fold.test_rows] - known.mean() - fold.test @ loadings @ slopes)
    return float(np.sqrt(np.square(np.concatenate(errors)).mean()))


def _rows(folds: Sequence[Fold], response: Array) -> list[Row]:
    baseline = prediction_error(folds, [fold.axes for fold in folds], response)
    rows: list[Row] = []
    for name, settings in SETTINGS.items():
        fits = [setting.loadings(fold, **settings) for fold in folds]
        kept, error = shares(folds, fits), prediction_error(folds, fits, response)
        rows.append(
            {"components": folds[0].k, "fit": name, "non-zeros": round(kept.cardinality)}
            | {"held-out share": share(kept.held_out), "error": error, "PCs' error": baseline}
            | {"ours / PCs": error / baseline}
        )
    return rows


def octane(options: Options) -> list[Table]:
    """Regression of the octane number on components of the gasoline spectra."""
    if not options.wants("ours") or "gasoline" not in (options.datasets or ("gasoline",)):
        return []
    spectra, response = datasets.load("gasoline", options), datasets.from_r("pls::gasoline$octane")
    if spectra is None or response is None:
        options.skip("octane numbers of gasoline", 'need R and install.packages("pls")')
        return []
    seeds = setting.seeds(options, SPLITS)
    rows = []
    for k in (setting.K,) if options.quick else COMPONENTS:
        rows += _rows([fold for seed in seeds for fold in split(spectra, k, seed)], response)
    note = (
        f"Root mean square error on held-out rows, over {len(seeds)} division(s) into {FOLDS} folds. The octane "
        f"numbers have a standard deviation of {response.std(ddof=1):.2f}."
    )
    return [Table("Regression on components of gasoline", rows, note)]
