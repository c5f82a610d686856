"""Detect how the lines of a text table are written: the encoding, delimiter and decimal mark.

A delimiter together with a decimal mark is a *dialect*. `find_dialect` tries each dialect on a
sample of lines, and chooses the one that reads the most characters as numbers and dates.
"""

import codecs
import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from .._engine.messages import argument
from .columns import excerpt
from .dates import is_date_or_time
from .tokens import MISSING_VALUE, ParsedNumber, parse_number

NumberedLines = list[tuple[int, str]]
"""Lines of a file, each with its line number, counted from 1."""

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # This mark begins with the mark of UTF-16, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_ENCODING_SAMPLE_BYTES = 2000

# The sizes of the sample on which dialects are scored are empirical choices.
_MIN_COMPLETE_ROWS = 21  # Rows that end in a missing value are ignored if this many others remain.
_MAX_FULLY_SCORED_ROWS = 400  # Of more rows than this, only the last `_SCORED_ROWS` are scored.
_SCORED_ROWS = 200

HASH_VALUE = re.compile(
    r"#(?:[A-Z]/[A-Z]\b|NV|[A-Z/0]+[!?]|##+(?=[,;\t])|(?<=1[.,]#)(?:IN[DF]|[QS]NAN))"
)
"""A # that does not begin a comment, but belongs to a value such as #N/A, #DIV/0! or 1.#INF."""
_COMMENT_LINE = re.compile(r"\s*(?:#|%|!|//)")
_TRAILING_COMMENT = re.compile(r"\s+(?:#|%|!|//).*|#.*")
_FORTRAN_COMPLEX = re.compile(r"\(\s*([-+.0-9eEdDqQ]+)\s*,\s*\+?([-+.0-9eEdDqQ]+)\s*\)")


@dataclass(frozen=True)
class TextOptions:
    """The arguments that say how a text table is written. None means that the reader detects it."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    skip: int
    missing_words: frozenset[str]  # the user's own words for a missing value, in lower case


def decode(content: bytes, encoding: str | None) -> str:
    """Return the text of a file, with all line ends converted to line feeds.

    Unless `encoding` is given, a byte-order mark decides it. A file without such a mark is read as
    UTF-16 if it has many zero bytes, otherwise as UTF-8, and as cp1252 if it is not valid UTF-8.
    """
    detected = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:_ENCODING_SAMPLE_BYTES]
    if not detected and head.count(0) > len(head) / 4:  # In UTF-16, each digit has one zero byte.
        detected = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    encoding = encoding or detected
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding named {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"it is not valid {encoding} ({error}); set {argument('encoding')}"
            ) from None
        # A wrong guess garbles only text, since legacy code pages agree on the digits.
        text = content.decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # \x1a is the end-of-file mark of DOS.
    if "\0" in text:
        raise ValueError("it is binary, and in no format that qplib reads. Save it as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_comment(line: str) -> bool:
    return bool(_COMMENT_LINE.match(line)) and not HASH_VALUE.match(line.lstrip())


def is_blank(line: str) -> bool:
    """Return whether a line holds nothing but white space, delimiters and quotation marks."""
    return not line.strip(' \t\f\v\xa0,;|"`')


@dataclass(frozen=True)
class Dialect:
    """The rules for splitting a line into fields, and for reading a field as a number."""

    delimiter: str | None  # None stands for any run of white space.
    decimal: str
    missing_words: frozenset[str]  # as in `TextOptions`

    def is_missing(self, field: str) -> bool:
        return bool(MISSING_VALUE.fullmatch(field)) or field.lower() in self.missing_words

    def is_number(self, field: str) -> bool:
        return parse_number(field, self.decimal) is not None

    def is_date(self, field: str) -> bool:
        """Return whether a field is a date or a time of day, and not merely one or more numbers."""
        return is_date_or_time(field) and not all(map(self.is_number, field.split()))

    def value(self, field: str) -> ParsedNumber | None:
        """Return the number in a field, NaN if it marks a missing value, or None for other text."""
        return ("nan",) if self.is_missing(field.strip()) else parse_number(field, self.decimal)

    def split(self, line: str) -> list[str]:
        """Return the fields of a line. A complex number such as (1,2) stays in one field.

        A trailing comment is removed, unless the line has quotation marks or a value such as #N/A.
        """
        line = _FORTRAN_COMPLEX.sub(r"(\1+\2j)", line) if "(" in line else line
        if '"' not in line:
            if not HASH_VALUE.search(line):
                line = _TRAILING_COMMENT.sub("", line)
            return [field.strip() for field in line.split(self.delimiter)]
        if self.delimiter is None:
            return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
        (fields,) = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
        return [field.strip() for field in fields]

    def numbers(self, line: str) -> list[ParsedNumber]:
        """Return the numbers in a line, leaving out its other fields."""
        return [x for field in self.split(line) if (x := parse_number(field, self.decimal))]


def find_dialect(lines: NumberedLines, rows: NumberedLines, options: TextOptions) -> Dialect:
    """Return the dialect with the best score, among those that `options` allows.

    `lines` are the first non-blank lines of the file, and `rows` are the same without comments.
    If several dialects remain equally good but give different numbers, raise a `ValueError`.
    """
    delimiters = [None, "\t", ";", "|", ","]
    if options.delimiter is not None:
        delimiters = [options.delimiter.strip(" ") or None]
    decimals = options.decimal or ".,"
    dialects = [Dialect(d, mark, options.missing_words) for d in delimiters for mark in decimals]
    if len(dialects) > 1 and not any('"' in line for _, line in rows):
        # A comma can be both the delimiter and the decimal mark only if fields are quoted.
        dialects = [d for d in dialects if d.delimiter != d.decimal]

    # A missing value at the end of a row gives no evidence of the decimal mark or the delimiter.
    complete = [r for r in rows if not dialects[0].is_missing(re.split(r"[,;|\t ]", r[1])[-1])]
    sample = complete if len(complete) >= _MIN_COMPLETE_ROWS else rows
    if len(sample) > _MAX_FULLY_SCORED_ROWS:
        sample = sample[-_SCORED_ROWS:]
    scores = {dialect: _score(dialect, sample) for dialect in dialects}
    best = [dialect for dialect in dialects if scores[dialect] == max(scores.values())]
    if not scores[best[0]][0]:
        example = f"; line {sample[-1][0]} is {excerpt(sample[-1][1])}" if sample else ""
        raise ValueError(f"it holds no table of numbers{example}")

    data = [row for row in sample if best[0].numbers(row[1])]
    chosen, *rivals = _break_tie(best, lines, *data[0])
    for rival in rivals:
        differing = [row for row in data if chosen.numbers(row[1]) != rival.numbers(row[1])]
        if differing:
            number, line = differing[0]
            raise ValueError(
                f"line {number} ({excerpt(line)}) is ambiguous: its comma or point may mark "
                f"decimals, columns or thousands. Settle it with {argument('decimal', ',')} or "
                f"{argument('decimal', '.')}, and with {argument('delimiter', ',')} if commas "
                "separate columns"
            )
    return chosen


def _score(dialect: Dialect, sample: NumberedLines) -> tuple[int, bool]:
    """Return how many characters a dialect reads as numbers and dates, or 0 if it finds no number.

    The second entry breaks ties. It says whether all rows with numbers have equally many fields.
    """
    rows = [dialect.split(line) for _, line in sample]
    recognised = [field for row in rows for field in row if dialect.is_number(field)]
    if recognised:
        recognised += [field for row in rows for field in row if dialect.is_date(field)]
    widths = {len(row) for row in rows if any(map(dialect.is_number, row))}
    # Count a delimiter with each field, so that "1,5" scores the same as one number or as two.
    return sum(len(field) + 1 for field in recognised), len(widths) == 1


def _break_tie(
    best: Sequence[Dialect], lines: NumberedLines, row_number: int, row: str
) -> Sequence[Dialect]:
    """Narrow down equally good dialects, using one row of data and the line above that row."""
    above = [line for number, line in lines if number < row_number]
    if len(best) > 1 and above:
        # The line above may be a header, which should have as many fields as the row.
        header = above[-1].lstrip("#%!/ ")
        matching = [d for d in best if len(d.split(header)) == len(d.split(row))]
        with_commas = [d for d in matching if d.delimiter == "," and "," in header]
        best = with_commas or matching or best
    # Prefer tabs to general white space if a date may contain spaces, as "1 Jan 2003" does.
    with_tabs = [d for d in best if d.delimiter == "\t"]
    has_date = with_tabs and any(map(best[0].is_date, row.split("\t")))
    if has_date and len(with_tabs[0].split(row)) < len(row.split()):
        return with_tabs
    return best
