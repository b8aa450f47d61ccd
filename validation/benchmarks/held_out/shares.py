"""The held-out share with and without the factor model, over several divisions into folds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from validation.benchmarks.held_out import setting
from validation.benchmarks.held_out.setting import ALPHA, VARIABLES, K
from validation.common import contenders
from validation.common.datasets import Dataset
from validation.common.folds import FOLDS, Fold, Shares, mean_shares, shares, split
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, share, verdict
from validation.common.variance import ROUNDING, Array

SPLITS = 10
TALL = ("crime", "cancer-scaled", "bfi-scaled")
DATA, MODEL = "ours", "ours, model"

Tool = Callable[[Fold], Array]


def _by_split(dataset: Dataset, tools: Mapping[str, Tool], options: Options) -> dict[str, list[Shares]]:
    """Each tool's shares in each division into folds. All tools get the same folds."""
    found: dict[str, list[Shares]] = {name: [] for name in tools}
    for seed in setting.seeds(options, SPLITS):
        folds = split(dataset, K, seed)
        for name, tool in tools.items():
            found[name].append(shares(folds, [tool(fold) for fold in folds]))
    return found


def _ours(**settings: Any) -> dict[str, Tool]:
    return {DATA: partial(setting.loadings, **settings), MODEL: partial(setting.loadings, factors="auto", **settings)}


def _range(by_split: Sequence[Shares]) -> str:
    """The lowest and highest held-out share of any division: one bad fold can drag the mean far down."""
    held_out = [each.held_out for each in by_split]
    return f"{share(min(held_out))} to {share(max(held_out))}"


def _folds_note(options: Options) -> str:
    return f"Means over {len(setting.seeds(options, SPLITS))} division(s) into {FOLDS} folds."


def at_alpha(options: Options) -> Iterator[Table]:
    """What a fit at the default `alpha` keeps of its training rows, and of new ones."""
    if not options.wants("ours"):
        return
    rows = []
    for dataset in progress(setting.choose(options, (*setting.WIDE, *TALL)), "default"):
        found = _by_split(dataset, _ours(alpha=ALPHA), options)
        row: Row = {"data": dataset.name, "shape": dimensions(dataset.X.shape)}
        for name, by_split in found.items():
            mean = mean_shares(by_split)
            row[f"{name}: non-zeros"] = round(mean.cardinality)
            row[f"{name}: training"] = share(mean.training)
            row[f"{name}: held out"] = share(mean.held_out)
            row[f"{name}: range"] = _range(by_split)
        # With the model, a fit may miss alpha on the data and warn, so only the search on the data is judged.
        rows.append(row | {"alpha kept": verdict(min(each.training for each in found[DATA]) >= ALPHA - ROUNDING)})
    note = f'{K} components; `model` is `factors="auto"`. Shares are of what PCA keeps. {_folds_note(options)}'
    yield Table(f"Training and held-out rows at alpha {ALPHA}", rows, note)


def _thresholding(fold: Fold, each: int) -> Array:
    return contenders.thresholding(fold.train.centred, fold.k, fold.k * each)


def at_cardinality(options: Options) -> Iterator[Table]:
    """The search on the data, the search on the model and thresholding, with the same number of non-zeros."""
    rows = []
    for dataset in progress(setting.choose(options), "equal"):
        each = setting.variables_each(dataset)
        tools = _ours(cardinality=each) if options.wants("ours") else {}
        if options.wants("thresholding"):
            tools["thresholding"] = partial(_thresholding, each=each)
        for name, by_split in _by_split(dataset, tools, options).items():
            mean = mean_shares(by_split)
            rows.append(
                {
                    "data": dataset.name,
                    "tool": name,
                    "non-zeros": round(mean.cardinality),
                    "training": share(mean.training),
                    "held out": share(mean.held_out),
                    "range": _range(by_split),
                }
            )
    note = f"{K} components of {VARIABLES} variables, or fewer on small data. {_folds_note(options)}"
    yield Table("Held-out share at equal non-zeros", rows, note)
