"""The `qplib` command."""

import argparse
import json
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .._engine.messages import SPELL_OUT
from .._io.dates import ORDERS
from .._io.save import read_period
from . import course


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _items(words: list[str] | None) -> list[str] | None:
    return words and [item.strip() for word in words for item in re.split(r",(?![^[]*\])", word)]


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdecimal() else text


def _where(words: list[str]) -> dict[str | int, str]:
    pairs = [item.partition("=") for item in _items(words) or ()]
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


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qplib", description="Measure quasiperiodicity.")
    commands = parser.add_subparsers(dest="command", required=True)
    figures = commands.add_parser("figures", help="run the lessons and save their figures")
    experiments = commands.add_parser("experiments", help="run the two long experiments")
    for command in (figures, experiments):
        command.add_argument("--size", choices=("quick", "paper"), default="paper")
        command.add_argument("--out", type=Path, metavar="DIR", help="figures, or figures-quick")
    experiments.add_argument(
        "--store", type=Path, default="runs", metavar="DIR", help="for resuming"
    )
    lab = commands.add_parser("lab", help="open the lessons; other options go to JupyterLab")
    lab.add_argument("--dir", type=Path, help="for the working copy (qplib-course)")
    commands.add_parser("warm", help="compile the kernels now, so that nobody waits later")
    analyze = commands.add_parser("analyze", help="measure the series in a file")
    analyze.add_argument("file")
    analyze.add_argument("--columns", nargs="+", help="names, or positions from 0: x,y")
    analyze.add_argument("--rows", type=_rows, default=slice(None), help="a part: FIRST:STOP")
    analyze.add_argument(
        "--where",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep these rows: id=1",
    )
    analyze.add_argument(
        "--time", type=_column, metavar="COLUMN", help="the times; none makes each row one step"
    )
    analyze.add_argument("--missing", nargs="+", metavar="MARK", help="more marks for a gap: -9999")
    analyze.add_argument(
        "--band", type=_band, help="list the lines in it, per unit of time: LOW:HIGH"
    )
    analyze.add_argument("--periods", nargs="+", help="one for each column: 2pi,none")
    analyze.add_argument("--center", nargs="+", help="count turns about this point: X,Y")
    analyze.add_argument("--json", action="store_true", help="print JSON")
    analyze.add_argument("--plot", metavar="OUT.png", help="draw the orbit and its spectrum")
    analyze.add_argument("--dates", choices=ORDERS, help="the order of day, month and year")
    analyze.add_argument("--sheet", help="the name of a workbook's sheet")
    analyze.add_argument("--delimiter", help="the character between columns")
    analyze.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=". or ,")
    analyze.add_argument("--encoding", help="such as cp1251")
    analyze.add_argument("--skip", type=int, default=0, help="lines to pass over")
    return parser


def _analyze(args: argparse.Namespace) -> None:
    from .analyze import Report

    columns, periods = _items(args.columns), _items(args.periods)
    if args.plot and Path(args.plot).resolve() == Path(args.file).resolve():
        raise ValueError("--plot would overwrite the file being read")
    report = Report(
        args.file,
        args.rows,
        _items(args.center),
        args.band,
        periods=periods and [read_period(text) for text in periods],
        columns=columns and list(map(_column, columns)),
        time=False if str(args.time).lower() == "none" and args.time else args.time,
        where=_where(args.where),
        missing=_items(args.missing),
        **{
            key: getattr(args, key)
            for key in ("dates", "sheet", "delimiter", "decimal", "encoding", "skip")
        },
    )
    if args.plot:
        report.plot(args.plot)
    print(json.dumps(report.as_json(), indent=1) if args.json else report.as_text())
    for message in report.warnings:
        print(f"warning: {_as_flags(message)}", file=sys.stderr)


def _where_flag(match: re.Match[str]) -> str:
    pairs = (pair.replace("'", "").replace(": ", "=") for pair in match[1].split(", "))
    return "--where " + " ".join(f'"{pair}"' if " " in pair else pair for pair in pairs)


def _as_flags(message: str) -> str:
    """A remedy that names a keyword should name the flag."""
    message = re.sub(r"\b(decimal|delimiter|skip|dates|missing)=", r"--\1 ", message)
    message = re.sub(r"where=\{(.*)\}", _where_flag, message).replace("time=False", "--time none")
    message = message.replace("use qp.spectrum", "read the lines")
    message = re.sub(r"\b([Gg]ive a) band\b", r"\1 --band", message)
    message = re.sub(
        r"\b(with|see|in|set|use) (columns|periods|encoding|skip|sheet|missing|where)\b",
        r"\1 --\2",
        message,
    )
    return " ".join(re.sub(r"points\[(:[0-9]+)\]", r"--rows \1", message).split())


def _warm() -> None:
    import qplib as qp

    for digits in (15, 30):
        qp.orbit(qp.three_body(), (-0.15, 0), 2, digits)
    qp.conjugacy(qp.fish(300)).predict(0)
    qp.tunes(qp.fish(300)[:, 0])
    print("The kernels are compiled.")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args, others = parser.parse_known_args(arguments)
    if others and args.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        if args.command == "lab":
            return course.open_lab(args.dir, others)
        if args.command == "analyze":
            _analyze(args)
        elif args.command == "warm":
            _warm()
        else:
            long = args.command == "experiments"
            sources = [path for path in course.lessons() if (path.stem == course.LONG) == long]
            more = {"store": str(args.store.resolve())} if long else {}
            return 0 if course.make_figures(sources, args.size, args.out, **more) else 1
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"qplib: {_as_flags(str(error)) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("qplib: stopped by Ctrl-C", file=sys.stderr)
        return 130
    return 0
