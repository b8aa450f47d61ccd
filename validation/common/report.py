"""Tables, written as Markdown that also reads well in a terminal."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

AGREES = "agrees"
DISAGREES = "DISAGREES"
ABSENT = "-"

Row = dict[str, object]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Table:
    """Rows under a title. The columns are the rows' keys, in order of first appearance."""

    title: str
    rows: Sequence[Mapping[str, object]]
    note: str = ""

    @property
    def disagreements(self) -> int:
        """The number of rows with a cell that starts with `DISAGREES`."""
        return sum(any(str(cell).startswith(DISAGREES) for cell in row.values()) for row in self.rows)

    def markdown(self) -> str:
        """The title, the table with its columns padded to one width, and the note."""
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        body = [[text(row.get(key)) for key in header] for row in self.rows]
        widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
        rule = ["-" * width for width in widths]
        lines = ["| " + " | ".join(map(str.ljust, cells, widths)) + " |" for cells in (header, rule, *body)]
        return "\n\n".join(filter(None, [f"### {self.title}", "\n".join(lines), self.note])) + "\n"


def text(cell: object) -> str:
    """A cell as text: a float keeps three significant digits, or all of its whole part."""
    if cell is None:
        return ABSENT
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:#.3g}".rstrip(".")
    return str(cell)


def verdict(agrees: object) -> str:
    """The cell for a check that decides the exit status."""
    return AGREES if agrees else DISAGREES


def share(value: float) -> str:
    """The cell for a share of variance, to three decimals."""
    return f"{value:.3f}"


def dimensions(shape: Sequence[int]) -> str:
    """A shape as `n x p`."""
    return " x ".join(f"{size:,}" for size in shape)


def progress(items: Iterable[Item], label: str) -> Iterable[Item]:
    """The items, with a progress bar on standard error when that is a terminal."""
    return tqdm(list(items), desc=label, leave=False, disable=None)


def announce(line: str) -> None:
    """A line on standard error, clear of any progress bar, for a figure whose table is still minutes away."""
    tqdm.write(line, file=sys.stderr)
