"""One simulated data set, and the processes in which the cases run on it."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from validation.benchmarks.cells import cases, files
from validation.common.allowance import MEMORY, Allowance, StoppedError
from validation.common.options import CannotRunError, Options
from validation.common.report import announce, dimensions, text
from validation.common.resources import MB
from validation.common.simulate import single_cell_blocks
from validation.common.worker import Worker

Result = TypeVar("Result")

FULL = (40_000, 12_000)
QUICK = (400, 150)
CAP = 900  # seconds
BATCH_SECONDS = 1


class Experiment:
    """The data in its files. Each case is measured once, however many parts of the run ask for it."""

    def __init__(self, file: files.SparseFile, options: Options) -> None:
        self.file = file
        self._seconds = options.cap or CAP
        self._budget = 0 if options.quick else BATCH_SECONDS
        self._outcomes: dict[str, cases.Outcome | str] = {}

    def in_child(self, measure: Callable[..., Result], *args: Any) -> Result | str:
        """`measure(*args)` in a process of its own, or the word for why that was stopped."""
        with Worker(MEMORY + 2 * self.file.nbytes) as worker:
            try:
                return Allowance(worker, measure.__module__, self._seconds).call(measure, *args)
            except StoppedError as stop:
                return str(stop)

    def outcome(self, name: str) -> cases.Outcome | str:
        """The measurement of a case, or the word for why it was stopped."""
        if name not in self._outcomes:
            outcome = self._outcomes[name] = self.in_child(cases.measure, name, self.file, self._budget)
            costs = outcome if isinstance(outcome, str) else f"{text(outcome.seconds)} s, {text(outcome.peak / MB)} MB"
            announce(f"{name}, {dimensions(self.file.shape)}: {costs}")
        return self._outcomes[name]

    def legend(self) -> str:
        """The limits, for the note under a table."""
        return (
            f"A case has a process of its own, with {self._seconds:g} s for all its fits (`capped`), and "
            f"{MEMORY / 1e9:g} GB beyond twice the input (`memory`)."
        )


@contextlib.contextmanager
def _simulated(shape: tuple[int, int], options: Options) -> Iterator[Experiment]:
    with tempfile.TemporaryDirectory() as folder:
        yield Experiment(files.write(single_cell_blocks(*shape), Path(folder)), options)


def experiment(options: Options, times: int = 1) -> Experiment:
    """The run's experiment with this many `times` the cells, which is simulated when it is first asked for."""
    n, p = options.shape or (QUICK if options.quick else FULL)
    if min(n, p) <= cases.PANEL_SIZE:
        raise CannotRunError(f"--shape needs more cells and more genes than the panel's {cases.PANEL_SIZE}")
    shape = (times * n, p)
    return options.shared(shape, partial(_simulated, shape, options))
