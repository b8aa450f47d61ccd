"""The command line: pick a run, print and save its tables, and turn its verdicts into an exit status."""

import argparse
import importlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from r_bridge import RUnavailableError
from validation.common.options import CannotRunError, Options, check_names
from validation.common.report import Table


class Run(NamedTuple):
    """A run's module, and what it is for.

    The module has PARTS, which maps a name to a function from Options to tables, and CONTENDERS, the names that
    --contenders may pick. Without --parts it runs the `usual` ones, or all if there are none.
    """

    module: str
    purpose: str
    usual: tuple[str, ...] = ()


RUNS = {
    "r-spca": Run("correctness.r_spca", "the same fits as R spca, live or recorded"),
    "r-base": Run(
        "correctness.r_base", "selection against leaps, alpha=1 against prcomp, and rotations against varimax and psych"
    ),
    "paper": Run("correctness.paper", "the results of Merola and Chen (2019), beside their figures"),
    "sparsity": Run("benchmarks.sparsity.run", "variables needed for the same variance, against other tools"),
    "structure": Run(
        "benchmarks.structure.run", "whether components follow known groups, by `rotation` and other tools"
    ),
    "held-out": Run("benchmarks.held_out.run", "variance kept on new rows, by `factors` and `cv`, and missing values"),
    "speed": Run("benchmarks.speed.run", "time and memory against plain PCA, scikit-learn's SparsePCA and R spca"),
    "scaling": Run("benchmarks.growth", "how time and memory grow in rows, columns and components"),
    "scale": Run("benchmarks.storage.run", "sparse, on-disk and Dask inputs: time, memory and passes over the data"),
    "cells": Run(
        "benchmarks.cells.run",
        "gene panels from simulated single cells, against PCA; --parts growth,cluster for ten times the cells",
        usual=("machine", "cases"),
    ),
}


def names(argument: str) -> tuple[str, ...]:
    """A comma-separated list."""
    return tuple(name.strip() for name in argument.split(","))


def seconds(argument: str) -> float:
    """A positive, finite time."""
    value = float(argument)
    if not 0 < value < float("inf"):
        raise argparse.ArgumentTypeError("must be a positive number of seconds")
    return value


def shape(argument: str) -> tuple[int, int]:
    """Rows and columns, as `NxP`."""
    rows, _, columns = argument.partition("x")
    if not (rows.isdecimal() and columns.isdecimal()):
        raise argparse.ArgumentTypeError("must be rows and columns, as in 40000x12000")
    return int(rows), int(columns)


def build_parser() -> argparse.ArgumentParser:
    """The parser, whose help lists the runs."""
    parser = argparse.ArgumentParser(
        prog="python -m validation",
        description="runs:\n" + "\n".join(f"  {name:<10}{run.purpose}" for name, run in RUNS.items()),
        epilog="exit status: 0 no disagreement, 1 a disagreement, 2 the run could not be made",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("run", nargs="?", choices=list(RUNS), metavar="RUN", help="one of the runs above")
    add("--data", type=Path, default=Options.data, metavar="DIR", help="folder of data sets (default: %(default)s)")
    add("--quick", action="store_true", help="fewer and smaller cases")
    add("--save", type=Path, metavar="FILE", help="also write the tables to this Markdown file")
    add("--parts", type=names, default=(), metavar="A,B", help="only these parts of the run")
    add("--datasets", type=names, default=(), metavar="A,B", help="only these data sets")
    add("--contenders", type=names, default=(), metavar="A,B", help="only these tools")
    add("--cases", type=names, default=(), metavar="A,B", help="only these cases (cells, and the large part of speed)")
    add("--shape", type=shape, metavar="NxP", help="cells and genes to simulate (cells; default: 40000x12000)")
    add(
        "--cap",
        type=seconds,
        metavar="SECONDS",
        help="time allowed to one other tool on one data set, or a case of cells",
    )
    add("--chart", type=Path, metavar="PNG", help="draw the times to this file (speed)")
    return parser


def tables(run: str, parts: Sequence[str], options: Options) -> Iterator[Table]:
    """The run's tables, each as soon as it is made."""
    module = importlib.import_module(f"validation.{RUNS[run].module}")
    check_names("part", parts, module.PARTS)
    check_names("contender", options.contenders, module.CONTENDERS)
    with options.cleanup:
        for part in parts or RUNS[run].usual or module.PARTS:
            yield from (table for table in module.PARTS[part](options) if table.rows)


def execute(args: argparse.Namespace) -> int:
    """Make the run and return its number of disagreements. The saved file grows with each table."""
    for path in (args.save, args.chart):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise CannotRunError(f"cannot write {path}: name a file in a folder that exists")
    options = Options(
        args.data, args.quick, args.datasets, args.contenders, args.cap, args.chart, args.cases, args.shape
    )
    sections: list[str] = []

    def emit(section: str) -> None:
        print(section, flush=True)
        sections.append(section)
        if args.save:
            args.save.write_text("\n".join(sections), encoding="utf-8")

    disagreements = 0
    for table in tables(args.run, args.parts, options):
        disagreements += table.disagreements
        emit(table.markdown())
    if not sections:
        raise CannotRunError("\n".join(["nothing was left to run", *options.skipped]))
    if options.skipped:
        emit("Skipped:\n\n" + "".join(f"- {note}\n" for note in options.skipped))
    return disagreements


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.run is None:
        parser.print_help()
        return 0
    try:
        disagreements = execute(args)
    except (CannotRunError, RUnavailableError) as error:
        print(f"{args.run}: {error}", file=sys.stderr)
        return 2
    print(f"{args.run}: {disagreements or 'no'} disagreement{'s' * (disagreements > 1)}")
    return int(disagreements > 0)
