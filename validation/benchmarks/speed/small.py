"""Fits that take milliseconds, against plain PCA and the other sparse PCA tools."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

from validation.benchmarks.speed import timings
from validation.benchmarks.speed.timings import Timing
from validation.common import contenders, datasets
from validation.common.datasets import Dataset
from validation.common.options import Options
from validation.common.report import Row, Table, dimensions, progress, text
from validation.common.resources import MB
from validation.common.variance import assess, principal_axes

METHODS = ("pspca", "cspca", "uspca")
FULL = ("crime", "phoneme", "isolet", "simulation_tall", "simulation", "khan", "nci60", "nakayama")
QUICK = ("cancer-scaled", "random_wide")
PLAIN = {"Gram PCA": contenders.gram_pca, "scikit-learn PCA": contenders.sklearn_pca}


@dataclass(frozen=True)
class Race:
    """Every contender's timing on one data set."""

    dataset: Dataset
    k: int
    times: dict[str, Timing]

    @property
    def plain(self) -> Timing | None:
        """The faster of the two plain PCAs."""
        return min((self.times[name] for name in PLAIN if name in self.times), key=lambda t: t.seconds, default=None)

    def over_ours(self, name: str) -> float:
        """A contender's time over that of `pspca`."""
        return self.times[name].seconds / self.times["pspca"].seconds


def race(dataset: Dataset, options: Options, with_r: bool) -> Race:
    """Time each contender in batches of its own, on the data as published, so that each does its own centring."""
    X = dataset.centred if dataset.scale else dataset.X
    k = min(25 if dataset.name == "simulation" else 10, len(X) - 1, X.shape[1])
    budget = 0.02 if options.quick else 0.7
    cap = options.cap or (1.0 if options.quick else 8.0)
    fits = {method: partial(contenders.ours, X, k, method=method) for method in filter(options.wants, METHODS)}
    if options.wants("pca"):
        fits |= {name: partial(lambda pca: pca(X, k)[0], pca) for name, pca in PLAIN.items()}
    times = timings.in_process(dict(fits), budget)
    if options.wants("sklearn"):
        times["SparsePCA"] = timings.in_child(timings.sparse_pca_once, X, k, budget, cap)
    if with_r:
        settings = [partial(timings.r_spca_once, fast=fast) for fast in (False, True)]
        both = [timings.in_child(once, X, k, budget, 2 * cap) for once in settings]
        times |= {"R default": both[0], "R fastest": min(both, key=lambda timing: timing.seconds)}
    return Race(dataset, k, times)


def _bound(timing: Timing, figure: float) -> str:
    return f"> {text(figure)} (capped)" if timing.capped else text(figure)


def _time_row(race: Race) -> Row:
    row: Row = {"data": race.dataset.name, "shape": dimensions(race.dataset.X.shape), "components": race.k}
    return row | {name: _bound(timing, 1000 * timing.seconds) for name, timing in race.times.items()}


def _ratio_row(race: Race) -> Row:
    row: Row = {"data": race.dataset.name}
    if race.plain:
        row["pspca / plain PCA"] = race.times["pspca"].seconds / race.plain.seconds
    for name, timing in race.times.items():
        if name not in ("pspca", *PLAIN):
            row[f"{name} / pspca"] = _bound(timing, race.over_ours(name))
    return row


def _ratio_rows(races: list[Race]) -> list[Row]:
    if not races or "pspca" not in races[0].times or len(races[0].times) == 1:
        return []
    rows = [_ratio_row(race) for race in races]
    if "R fastest" in races[0].times:
        lead = geometric_mean(race.over_ours("R fastest") for race in races)
        rows.append({"data": "geometric mean", "R fastest / pspca": lead})
    return rows


def _memory_row(race: Race) -> Row:
    size = race.dataset.X.nbytes
    row: Row = {"data": race.dataset.name, "X": size / MB}
    row |= {name: "capped" if timing.peak is None else timing.peak / MB for name, timing in race.times.items()}
    ours = race.times.get("pspca")
    return row | ({"pspca / X": ours.peak / size} if ours and ours.peak else {})


def _quality_row(race: Race) -> Row:
    X = race.dataset.centred
    eigenvalues = principal_axes(X, race.k)[0]
    row: Row = {"data": race.dataset.name}
    for name, timing in race.times.items():
        quality = None if timing.loadings is None else assess(X, timing.loadings, eigenvalues)
        row[name] = f"{quality.cardinality:,} / {quality.rcvexp[-1]:.3f}" if quality else "capped"
    return row


def fits(options: Options) -> Iterator[Table]:
    """Times, their ratios, peak memory and what each fit delivered; and the chart, if one is asked for."""
    with_r = contenders.has_r_spca(options)
    chosen = datasets.choose(options, FULL, QUICK, spare=("digits", "gasoline"))
    races = [race(dataset, options, with_r) for dataset in progress(chosen, "speed")]
    races = [race for race in races if race.times]
    note = "Warm, the best of several batches, at default options; a slow fit in a child process is timed once."
    if with_r:
        note += (
            f" R spca {contenders.r_spca_version()} is timed inside R, on centred data; its fastest is the faster of "
            f"its default and its power iterations. R's BLAS is {timings.r_blas()}."
        )
    yield Table("Milliseconds for one fit", [_time_row(race) for race in races], note)
    yield Table("Ratios of times", _ratio_rows(races), "Plain PCA is the faster of the two, with loadings and scores.")
    yield Table(
        "Peak memory beyond the input, MB",
        [_memory_row(race) for race in races],
        "Allocations as tracemalloc sees them, the result included. For SparsePCA and R it is the rise in the resident "
        "memory of their process, which includes receiving the data.",
    )
    yield Table("Non-zero loadings / share of the principal components' variance", [_quality_row(r) for r in races])
    if options.chart and races:
        from validation.benchmarks.speed.chart import draw  # matplotlib is needed for the chart alone

        draw({_label(race): _charted(race) for race in races}, options.chart)


def _label(race: Race) -> str:
    return f"{race.dataset.name.replace('_', ', ')}\n{dimensions(race.dataset.X.shape)}"


def _charted(race: Race) -> dict[str, Timing]:
    shown = {
        "plain PCA": race.plain,
        "pspca": race.times.get("pspca"),
        "R spca, fastest": race.times.get("R fastest"),
        "R spca, default": race.times.get("R default"),
        "scikit-learn SparsePCA": race.times.get("SparsePCA"),
    }
    return {name: timing for name, timing in shown.items() if timing}
