"""Work out how the lines of a text table are written: encoding, separator and decimal mark."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass

from .dates import is_moment
from .tokens import MISSING, parse

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_MARKED_VALUE = re.compile(
    r"#(?:[A-Z]/[A-Z]\b|NV|[A-Z/0]+[!?]|##+(?=[,;\t])|(?<=1[.,]#)(?:IN[DF]|[QS]NAN))"
)
_COMMENT = re.compile(r"\s*(?:#|%|!|//)")
_PAIR = re.compile(
    r"\(\s*([-+.0-9eEdDqQ]+)\s*,\s*\+?([-+.0-9eEdDqQ]+)\s*\)"
)  # complex, as in Fortran
_TRAILING = re.compile(r"\s+(?:#|%|!|//).*|#.*")

Lines = list[tuple[int, str]]


def decode(content: bytes, encoding: str | None) -> str:
    """The text, with every line ending in a line feed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding named {encoding!r}") from None
    except UnicodeError as error:
        if encoding or marked:
            raise ValueError(
                f"it is not valid {encoding or marked} ({error}); set encoding"
            ) from None
        text = content.decode("cp1252", "replace")  # digits are the same in every code page
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is binary, and in no format that qplib reads. Save it as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _MARKED_VALUE.match(line.lstrip())


def is_blank(line: str) -> bool:
    return not line.strip(' \t\f\v\xa0,;|"`')


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None stands for any white space
    decimal: str
    missing: frozenset[str] = frozenset()  # more words for a gap, in lower case

    def is_missing(self, field: str) -> bool:
        return bool(MISSING.fullmatch(field)) or field.lower() in self.missing

    def number(self, field: str) -> tuple[str, ...] | None:
        """As `parse` gives it, and NaN for a gap."""
        return ("nan",) if self.is_missing(field.strip()) else parse(field, self.decimal)

    def is_date(self, field: str) -> bool:
        return is_moment(field) and not all(parse(word, self.decimal) for word in field.split())

    @staticmethod
    def has_marked_value(text: str) -> bool:
        """Whether a # in it begins a value such as #N/A, and not a comment."""
        return "#" in text and bool(_MARKED_VALUE.search(text))

    def split(self, line: str) -> list[str]:
        line = _PAIR.sub(r"(\1+\2j)", line) if "(" in line else line
        if '"' not in line and not _MARKED_VALUE.search(line):
            line = _TRAILING.sub("", line)
        if '"' not in line:
            return [field.strip() for field in line.split(self.delimiter)]
        if self.delimiter is None:
            return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
        (fields,) = csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)
        return [field.strip() for field in fields]

    def pattern(self, line: str) -> tuple[bool, ...]:
        """Which fields are numbers."""
        return tuple(parse(field, self.decimal) is not None for field in self.split(line))


def _readings(rows: Lines, dialect: Dialect) -> list[list[object]]:
    """The numbers of each row."""
    return [
        [x for f in dialect.split(line) if (x := parse(f, dialect.decimal))] for _, line in rows
    ]


def find_dialect(
    lines: Lines, rows: Lines, delimiter: str | None, decimal: str | None, missing: frozenset[str]
) -> Dialect:
    """The dialect that reads most of the text as numbers and dates. A real tie is an error."""
    delimiters = (
        [None, "\t", ";", "|", ","] if delimiter is None else [delimiter.strip(" ") or None]
    )
    dialects = [
        Dialect(d, m, missing) for d in delimiters for m in ([decimal] if decimal else ".,")
    ]
    if len(dialects) > 1 and not any('"' in line for _, line in rows):
        dialects = [d for d in dialects if d.delimiter != d.decimal]
    filled = [row for row in rows if not dialects[0].is_missing(re.split(r"[,;|\t ]", row[1])[-1])]
    rows = filled if len(filled) > 20 else rows  # a gap shows neither decimal mark nor separator
    rows = rows[len(rows) // 2 :][-200:] if len(rows) > 400 else rows

    def score(dialect: Dialect) -> tuple[int, bool]:
        fields = [dialect.split(line) for _, line in rows]
        numbers = [f for row in fields for f in row if parse(f, dialect.decimal)]
        numbers += [f for row in fields for f in row if dialect.is_date(f)] if numbers else []
        widths = Counter(len(row) for row in fields if any(parse(f, dialect.decimal) for f in row))
        # Separators count as read, so that "1,5" is as good taken whole as split.
        return sum(len(f) + 1 for f in numbers), len(widths) == 1

    scores = {dialect: score(dialect) for dialect in dialects}
    best = [dialect for dialect in dialects if scores[dialect] == max(scores.values())]
    if not scores[best[0]][0]:
        where = f"; line {rows[-1][0]} is {rows[-1][1][:60]!r}" if rows else ""
        raise ValueError(f"it holds no table of numbers{where}")
    data = [row for row in rows if any(best[0].pattern(row[1]))]
    above = [line.lstrip("#%!/ ") for number, line in lines if number < data[0][0]][-1:]
    if len(best) > 1 and above:
        named = [d for d in best if len(d.split(above[0])) == len(d.split(data[0][1]))]
        commas = [d for d in named if d.delimiter == "," and "," in above[0]]
        best = commas or named or best
    if any(d.delimiter == "\t" for d in best) and any(map(best[0].is_date, data[0][1].split("\t"))):
        tabs = [d for d in best if d.delimiter == "\t"]
        best = tabs if len(tabs[0].split(data[0][1])) < len(data[0][1].split()) else best
    for rival in best[1:]:
        pairs = zip(data, _readings(data, best[0]), _readings(data, rival), strict=True)
        if doubt := next((row for row, one, other in pairs if one != other), None):
            raise ValueError(
                f"line {doubt[0]} ({doubt[1][:60]!r}) is ambiguous: its comma or point may mark "
                "decimals, columns or thousands. Settle it with decimal=',' or decimal='.', "
                "and with delimiter=',' if commas separate columns"
            )
    return best[0]
