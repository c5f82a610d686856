"""Output for the user: warnings, text that any terminal can print, tables and progress bars."""

import codecs
import contextvars
import html
import sys
import warnings
from collections.abc import Iterable

from tqdm import tqdm

collected_warnings: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar(
    "collected_warnings", default=None
)
"""If this is set to a list, `warn` appends the current thread's warnings to it instead of issuing
them. `warnings.catch_warnings` cannot be used for this, since it affects every thread."""

on_command_line = contextvars.ContextVar("on_command_line", default=False)
"""Whether messages are meant for a user of the `qplib` command, who types flags and not Python."""


def argument(name: str, value: str | float | None = None) -> str:
    """Return an argument as the user types it: `skip=1` in Python, or `--skip 1` as a flag."""
    if not on_command_line.get():
        return name if value is None else f"{name}={value!r}"
    if value is None:
        return f"--{name}"
    return f"--{name} none" if value is False else f"--{name} {value!r}"


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the line of the nearest caller outside qplib."""
    if (collected := collected_warnings.get()) is not None:
        collected.append(message)
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qplib."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


_SPELLINGS = {"ρ": "rho", "λ": "lambda", "π": "pi", "±": "+/-", "×": "x", "−": "-", "·": "*"}
SPELL_OUT = "qplib-spell-out"
"""The name of an error handler for `str.encode` and for text streams. It replaces a symbol that the
encoding lacks by its spelling in `_SPELLINGS`, or else by "?"."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    unencodable = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(symbol, "?") for symbol in unencodable), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Return `text`, spelling out any symbol, such as ρ, that the standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None)
    return text.encode(encoding, SPELL_OUT).decode(encoding) if isinstance(encoding, str) else text


class _ProgressLog(tqdm):
    """Progress for a file or a pipe: one plain line each time that the elapsed time has doubled."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:  # otherwise tqdm is erasing the bar
            print(self, file=self.fp, flush=True)
            self.mininterval = self.format_dict["elapsed"]
        return False


def _can_redraw_line() -> bool:
    """Return whether the standard error is a terminal or a Jupyter cell, which is not a tty."""
    jupyter = sys.modules.get("ipykernel.iostream")
    in_jupyter = jupyter is not None and isinstance(sys.stderr, jupyter.OutStream)
    return in_jupyter or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def progress_bar(total: float, label: str, shown: bool = True) -> tqdm:
    """Return a progress bar that shows the time left, and appears only after two seconds.

    It is plain text, which unlike a widget works in every front end. The bar itself comes last on
    the line, so that a narrow terminal cuts off the bar and not the time.
    """
    layout = "{desc}: {percentage:3.0f}%, {elapsed} gone, {remaining} left"
    options = {"total": total, "desc": label, "disable": not shown or sys.stderr is None}
    options |= {"delay": 2, "mininterval": 1, "smoothing": 0.05, "leave": False}
    if _can_redraw_line():
        return tqdm(bar_format=layout + " |{bar:20}|", **options)
    # With a fixed `miniters`, tqdm's monitoring thread adds no lines of its own.
    return _ProgressLog(bar_format=layout, miniters=0, **options)


def html_table(caption: str, header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return an HTML table with a caption and a row of headings. All the text is escaped."""

    def table_row(tag: str, texts: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = table_row("th", header) + "".join(table_row("td", row) for row in rows)
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"
