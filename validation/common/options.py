"""What the command line asks of a run, what its parts share, and what it had to leave out."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

Shared = TypeVar("Shared")


class CannotRunError(Exception):
    """The run cannot be made as asked; the message says what to change or install."""


@dataclass
class Options:
    """The settings of one run. An empty tuple of names stands for the run's usual choice."""

    data: Path = Path("../shared/data")
    quick: bool = False
    datasets: tuple[str, ...] = ()
    contenders: tuple[str, ...] = ()
    cap: float | None = None
    chart: Path | None = None
    cases: tuple[str, ...] = ()
    shape: tuple[int, int] | None = None
    skipped: list[str] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def wants(self, contender: str) -> bool:
        """Whether a contender takes part."""
        return not self.contenders or contender in self.contenders

    def shared(self, key: Hashable, opener: Callable[[], AbstractContextManager[Shared]]) -> Shared:
        """What `opener` gives. It is opened once for each key, and stays open until `cleanup` is closed."""
        if key not in self._shared:
            self._shared[key] = self.cleanup.enter_context(opener())
        return self._shared[key]

    def skip(self, what: str, why: object) -> None:
        """Note, once, something that is left out; the report ends with these notes."""
        note = f"{what}: {why}"
        if note not in self.skipped:
            self.skipped.append(note)


def check_names(kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones, so that a typing slip never yields an empty success."""
    choices = list(known)
    for name in given:
        if name not in choices:
            raise CannotRunError(f"unknown {kind} {name!r}; this run has: {', '.join(choices) or 'none'}")
