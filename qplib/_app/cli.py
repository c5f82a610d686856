"""The `qplib` command: parse its arguments, run a subcommand, and report any error in one line."""

import argparse
import json
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NoReturn

from .._engine.messages import SPELL_OUT, on_command_line
from .._io.dates import DATE_ORDERS
from .._io.save import parse_period
from . import course


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with `sys.argv`, and return its exit status."""
    parser = _parser()
    args, unknown = parser.parse_known_args(arguments)
    if unknown and args.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)  # Write "rho" if the encoding has no ρ.
    token = on_command_line.set(True)
    try:
        if args.command == "lab":
            return course.open_lab(args.dir, unknown)
        if args.command == "analyze":
            _analyze(args)
        elif args.command == "warm":
            _warm()
        else:
            long = args.command == "experiments"
            sources = [x for x in course.lessons() if (x.stem == course.LONG_LESSON) == long]
            parameters = {"store": str(args.store.resolve())} if long else {}
            return 0 if course.make_figures(sources, args.size, args.out, **parameters) else 1
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"qplib: {_one_line(str(error)) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("qplib: stopped by Ctrl-C", file=sys.stderr)
        return 130  # By the shell's convention, this is 128 plus the number of SIGINT.
    finally:
        on_command_line.reset(token)
    return 0


def _analyze(args: argparse.Namespace) -> None:
    from .analyze import FileAnalysis

    columns, periods = _split_at_commas(args.columns), _split_at_commas(args.periods)
    if args.plot and Path(args.plot).resolve() == Path(args.file).resolve():
        raise ValueError("--plot would overwrite the file being read")
    unchanged = ("time", "dates", "sheet", "delimiter", "decimal", "encoding", "skip")
    report = FileAnalysis(
        args.file,
        args.rows,
        _split_at_commas(args.center),
        args.band,
        periods=periods and list(map(parse_period, periods)),
        columns=columns and list(map(_column, columns)),
        where=_conditions(args.where),
        missing=_split_at_commas(args.missing),
        **{name: getattr(args, name) for name in unchanged},
    )
    if args.plot:
        report.plot(args.plot)
    print(json.dumps(report.as_json(), indent=1) if args.json else report.as_text())
    for message in report.warnings:
        print(f"warning: {_one_line(message)}", file=sys.stderr)


def _warm() -> None:
    """Run small computations that make Numba compile the kernels and store them in its cache."""
    import qplib as qp

    for digits in (15, 30):
        qp.orbit(qp.three_body(), (-0.15, 0), 2, digits)
    qp.conjugacy(qp.fish(300)).predict(0)
    qp.tunes(qp.fish(300)[:, 0])
    print("The kernels are compiled.")


def _one_line(message: str) -> str:
    return " ".join(message.splitlines())


class _Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without printing the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qplib", description="Measure quasiperiodic motion with weighted Birkhoff averages."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, details: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}. {details}"
        return commands.add_parser(name, help=summary, description=description)

    figures = command(
        "figures",
        "run all lessons except lesson 11, and save their figures",
        "The ledger of their claims is rebuilt. If a lesson fails, it is named in one line, the "
        "others still run, and the exit status is 1.",
    )
    experiments = command(
        "experiments",
        "run the two long experiments of lesson 11",
        "At the paper's size they take about an hour. An interrupted run can be resumed.",
    )
    for add in (figures.add_argument, experiments.add_argument):
        size_help = "run small, quick versions, or at the paper's size (default: paper)"
        add("--size", choices=("quick", "paper"), default="paper", help=size_help)
        out_help = "the folder for the figures (default: figures, or figures-quick at that size)"
        add("--out", type=Path, metavar="DIR", help=out_help)
    store_help = "the folder that keeps finished chunks, for resuming (default: runs)"
    experiments.add_argument("--store", type=Path, default="runs", metavar="DIR", help=store_help)
    lab = command(
        "lab",
        "open the lessons in JupyterLab",
        "Outside a checkout of qplib, the lessons are first copied to a folder, in which no file "
        "is ever overwritten. Any other options are passed to JupyterLab.",
    )
    lab.add_argument("--dir", type=Path, help="the folder for the copy (default: qplib-course)")
    command(
        "warm",
        "compile the numerical kernels ahead of time",
        "They are kept in the user's cache folder, or in QPLIB_CACHE_DIR if that is set.",
    )
    analyze = command(
        "analyze",
        "classify the series in a file, and measure its frequencies",
        "The report gives the kind of motion and the reason for it, the rotation number in turns "
        "per step, and periods in the unit of the file's times. Columns and rows count from 0.",
    )
    _add_analyze_arguments(analyze)
    return parser


def _add_analyze_arguments(analyze: argparse.ArgumentParser) -> None:
    add = analyze.add_argument
    add("file", help="a text table, or an .xlsx, .npy, .npz, HDF5, NetCDF 4 or .mat file")
    add("--columns", nargs="+", help="the coordinates, by name or position, such as x,y")
    rows_help = "use the rows from FIRST up to but excluding STOP, such as :5000"
    add("--rows", type=_rows, default=slice(None), metavar="FIRST:STOP", help=rows_help)
    where_help = "keep only the rows that have these values, such as id=1"
    add("--where", nargs="+", action="extend", metavar="COLUMN=VALUE", help=where_help)
    add("--time", type=_time, metavar="COLUMN", help="the times, or none to make each row one step")
    add("--missing", nargs="+", metavar="MARK", help="more marks for missing values, such as -9999")
    band_help = "list the spectral lines between these frequencies, in turns per unit of time"
    add("--band", type=_band, metavar="LOW:HIGH", help=band_help)
    add("--periods", nargs="+", help="each coordinate's period if it is an angle, such as 2pi,none")
    add("--center", nargs="+", metavar="X,Y", help="count turns about this point")
    add("--json", action="store_true", help="print the report as JSON")
    add("--plot", metavar="OUT.png", help="save a picture of the orbit and its spectrum")

    add = analyze.add_argument_group("layout of the file, if it is not detected").add_argument
    add("--dates", choices=DATE_ORDERS, help="the order of day, month and year")
    add("--sheet", help="the name of a workbook's sheet")
    add("--delimiter", help="the character between columns")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", help="the encoding of the text, such as cp1251")
    add("--skip", type=int, default=0, help="the number of lines to ignore at the top")


def _split_at_commas(words: list[str] | None) -> list[str] | None:
    """Return the items of words such as "x,y". A comma in brackets, as in "x[:,0]", is kept."""
    return words and [item.strip() for word in words for item in re.split(r",(?![^[]*\])", word)]


def _column(text: str) -> str | int:
    """Return a column's position if `text` is a number, and otherwise its name."""
    return int(text) if text.isascii() and text.isdecimal() else text


def _time(text: str) -> str | int | Literal[False]:
    return False if text.lower() == "none" else _column(text)


def _conditions(words: list[str] | None) -> dict[str | int, str]:
    """Return words such as "id=1" as the argument `where` of `qp.load`."""
    pairs = [item.partition("=") for item in _split_at_commas(words) or ()]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError("write --where as COLUMN=VALUE, such as --where id=1")
    return {_column(column.strip()): value for column, _, value in pairs}


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = (float(end or 0) for end in text.split(":"))
    except ValueError:
        low = high = 0
    if not 0 <= low < high < math.inf:
        raise argparse.ArgumentTypeError("write it as LOW:HIGH, such as 0:2.5")
    return low, high


def _rows(text: str) -> slice:
    if not (match := re.fullmatch(r"([0-9]*):([0-9]*)", text)):
        raise argparse.ArgumentTypeError("write it as FIRST:STOP, such as :5000")
    return slice(*(int(end) if end else None for end in match.groups()))
