"""Non-zero loadings that each selector, and each other tool, needs when every component has its own variables."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import pspca
from validation.common import contenders, datasets, matching
from validation.common.datasets import Dataset
from validation.common.matching import SHARE, Knob, Outcome, Problem
from validation.common.options import Options
from validation.common.report import DISAGREES, Row, Table, progress, text, verdict
from validation.common.resources import best_time, timed
from validation.common.variance import ROUNDING, Array, Quality, assess, retained
from validation.common.worker import Worker

QUICK = ("wine-scaled",)
CAP = 25.0
WORK_LIMIT = 1e8  # for `exact`: at its default, one fit of a large data set outlasts the cap
PERCENT = round(100 * SHARE)
SELECTORS = ("forward", "backward", "stepwise", "intensive", "swap")

# Data set, components and alpha.
REACH = (
    ("crime", 1, 0.999),
    ("khan", 1, 0.999),
    ("phoneme", 1, 0.999),
    ("gasoline", 1, 0.999),
    ("crime", 10, 0.95),
)

# Two parts show R's searches, which are slow: each is made once.
_r_outcomes: dict[tuple[str, int, float, str], Outcome] = {}


def reach(options: Options) -> Iterator[Table]:
    """The variables that three selectors need to reach a stated alpha."""
    if not options.wants("ours"):
        return
    names = [name for name, *_ in REACH]
    loaded = {dataset.name: dataset for dataset in datasets.choose(options, names, ["gasoline"], spare=())}
    rows: list[Row] = []
    for name, k, alpha in (case for case in REACH if case[0] in loaded):
        X = loaded[name].centred
        fits = {each: contenders.ours(X, k, alpha=alpha, selection=each) for each in ("forward", "stepwise", "swap")}
        counts = {each: int((loadings != 0).sum()) for each, loadings in fits.items()}
        holds = all(retained(X, loadings).min() >= alpha - ROUNDING for loadings in fits.values())
        rows.append({"data": name, "components": k, "alpha": str(alpha), **counts, "alpha kept": verdict(holds)})
    yield Table("Variables at a stated alpha", rows, "`pspca` method, `r2` objective, unscaled data.")


def _problem(dataset: Dataset, k: int, options: Options) -> Problem:
    return Problem(dataset, min(k, dataset.X.shape[0] - 1, dataset.X.shape[1]), options.cap or CAP)


def _r_searches(problem: Problem, worker: Worker) -> dict[str, Outcome]:
    outcomes = {}
    for search in matching.R_SEARCHES:
        key = problem.dataset.name, problem.k, problem.cap, search
        if key not in _r_outcomes:
            _r_outcomes[key] = matching.r_outcome(problem, search, worker)
        outcomes[search] = _r_outcomes[key]
    return outcomes


def _cumulative_fit(selection: str, X: Array, k: int, percent: int) -> Array:
    return contenders.ours(X, k, alpha=percent / 100, method="cspca", objective="cvexp", selection=selection)


def _default_fit(selection: str, X: Array, k: int, percent: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pspca.SPCAWarning)  # `exact` at its work limit, as the table's note says
        return contenders.ours(X, k, alpha=percent / 100, selection=selection, work_limit=WORK_LIMIT)


def _measured(problem: Problem, selection: str, budget: float) -> tuple[Quality, float]:
    fit = partial(_cumulative_fit, selection, problem.X, problem.k, PERCENT)
    quality = assess(problem.X, fit(), problem.eigenvalues)
    return quality, best_time(lambda: timed(fit)[1], budget)


def _swap_row(problem: Problem, budget: float) -> Row:
    forward, forward_seconds = _measured(problem, "forward", budget)
    swapped, swap_seconds = _measured(problem, "swap", budget)
    return {
        "forward": forward.cardinality,
        "swap": swapped.cardinality,
        "swap time / forward": swap_seconds / forward_seconds,
        "alpha kept": verdict(min(*forward.rcvexp, *swapped.rcvexp) >= SHARE - ROUNDING),
    }


def swap(options: Options) -> Iterator[Table]:
    """`swap` against the best of R spca's four searches, and its time over that of `forward`."""
    with_r = contenders.has_r_spca(options)
    if not (with_r or options.wants("ours")):
        return
    rows = []
    with Worker() as worker:
        for dataset in progress(datasets.choose(options, datasets.IN_FOLDER, QUICK), "swap"):
            problem = _problem(dataset, 10, options)
            theirs = _r_searches(problem, worker) if with_r else {}
            row: Row = {"data": dataset.name}
            row |= {f"R {search}": _cell(outcome, _cardinality) for search, outcome in theirs.items()}
            rows.append(row | (_swap_row(problem, 0 if options.quick else 0.3) if options.wants("ours") else {}))
    note = f"Non-zero loadings of 10 `cspca` components, `cvexp` objective, alpha {SHARE}. "
    if with_r:
        note += (
            f"{_legend(options)} R's backward search gets "
            f"{matching.R_BACKWARD_CAPS} times as long, and is not tried over {matching.R_BACKWARD_LIMIT} variables. "
            "`fat` is R's forward search in its back end for wide data; the others are in its tall one."
        )
    yield Table("`swap` and R spca's searches", rows, note)


def _our_outcomes(problem: Problem, worker: Worker) -> Iterator[tuple[str, Outcome]]:
    for selection in SELECTORS:
        knob = Knob(partial(_cumulative_fit, selection), PERCENT, PERCENT)
        yield f"{selection}, cvexp", matching.tuned(problem, knob, worker)
    for selection in (*SELECTORS, "exact"):
        knob = Knob(partial(_default_fit, selection), 30, PERCENT)
        yield f"{selection}, r2", matching.tuned(problem, knob, worker)


def _rival_outcomes(problem: Problem, options: Options, worker: Worker) -> Iterator[tuple[str, Outcome]]:
    if options.wants("thresholding"):
        yield "thresholding", matching.thresholding_outcome(problem, worker)
    if options.wants("sklearn"):
        yield "SparsePCA", matching.sklearn_outcome(problem, worker)
    if contenders.has_package("abess", options):
        yield "abess", matching.abess_outcome(problem, worker)
    if contenders.has_r_spca(options):
        yield "R spca", matching.fewest(list(_r_searches(problem, worker).values()))


def _cardinality(outcome: Outcome, quality: Quality) -> str:
    return str(quality.cardinality)


Figure = Callable[[Outcome, Quality], str]
FIGURES: dict[str, Figure] = {
    "Non-zero loadings for the same cumulative variance": _cardinality,
    "Distinct variables": lambda _, quality: str(quality.distinct),
    "Largest correlation between two components": lambda _, quality: f"{quality.correlation:.2f}",
    "Share of the principal components' variance: at the end / lowest on the way": (
        lambda _, quality: f"{quality.rcvexp[-1]:.3f} / {quality.rcvexp.min():.3f}"
    ),
    "Milliseconds for the one fit that is shown": lambda outcome, _: text(1000 * outcome.seconds),
}


def _cell(outcome: Outcome, figure: Figure) -> str:
    if outcome.quality is None:
        return outcome.remark
    return figure(outcome, outcome.quality) + "*" * bool(outcome.remark)


def _legend(options: Options) -> str:
    return (
        f"`capped`: no fit within {options.cap or CAP:g} s. `p x p`: not tried, as it needs a matrix of that size "
        f"and p is over {matching.LARGEST_SQUARE:,}."
    )


def _standing(problem: Problem, ours: dict[str, Outcome], rivals: dict[str, Outcome]) -> Row:
    row: Row = {"data": problem.dataset.name, "variables": problem.X.shape[1], "components": problem.k}
    counts = []
    for side, outcomes in (("our best", ours), ("best other tool", rivals)):
        found = {name: outcome.quality.cardinality for name, outcome in outcomes.items() if outcome.quality}
        if found:
            counts.append(min(found.values()))
            row[side] = f"{counts[-1]} ({min(found, key=found.__getitem__)})"
    if len(counts) == 2:
        row["outcome"] = "win" if counts[0] < counts[1] else "tie" if counts[0] == counts[1] else "LOSS"
    # Unlike the other tools, ours promise the share.
    broken = [name for name, outcome in ours.items() if outcome.remark in ("not reached", "crashed")]
    if ours:
        row["alpha kept"] = f"{DISAGREES}: {'; '.join(broken)}" if broken else verdict(True)
    return row


def compare(options: Options) -> Iterator[Table]:
    """Every selector and every other tool, tuned to the same cumulative variance explained."""
    results: dict[str, dict[str, Outcome]] = {}
    standings = []
    with Worker() as worker:
        for dataset in progress(datasets.choose(options, datasets.IN_FOLDER, QUICK), "tools"):
            problem = _problem(dataset, 10 if dataset.X.shape[1] >= 30 else 4, options)
            ours = dict(_our_outcomes(problem, worker)) if options.wants("ours") else {}
            rivals = dict(_rival_outcomes(problem, options, worker))
            for tool, outcome in (ours | rivals).items():
                results.setdefault(tool, {})[dataset.name] = outcome
            standings.append(_standing(problem, ours, rivals))
    note = (
        f"All components together explain at least {SHARE} of what as many principal components do. `cvexp` rows "
        "are `cspca` at that alpha, and hold it after every component, as R spca (the best of its searches) "
        "aims to. The others have one setting searched: alpha for the `r2` rows (`pspca` method; `exact` stopped at "
        f"`work_limit={WORK_LIMIT:g}`), the penalty for SparsePCA, and a total cardinality, shared evenly, for "
        f"thresholding and abess. `*`: the best found before the search was cut short. {_legend(options)}"
    )
    for title, figure in FIGURES.items():
        rows = [
            {"tool": tool} | {name: _cell(outcome, figure) for name, outcome in outcomes.items()}
            for tool, outcomes in results.items()
        ]
        yield Table(title, rows, note if figure is _cardinality else "")
    yield Table("Who needs the fewest non-zero loadings", standings if results else [])
