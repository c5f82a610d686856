"""Work out how a text table is laid out: encoding, separator, decimal mark and header."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .tokens import parse

MAX_LINE = 100_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?]|##+(?=[,;\t]))")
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
        raise ValueError("it is binary, not a text table, .npy or .npz. Save it as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not SPREADSHEET_ERROR.match(line.lstrip())


def is_blank(line: str) -> bool:
    return not line.strip(' \t\f\v\xa0,;|"`')


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None stands for any white space
    decimal: str

    def split(self, line: str) -> list[str]:
        line = _PAIR.sub(r"(\1+\2j)", line) if "(" in line else line
        if '"' not in line and not SPREADSHEET_ERROR.search(line):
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


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    numeric: tuple[bool, ...]  # for each column
    names: Sequence[str | None]
    first: int  # the number of the first line of data


def _share(pattern: tuple[bool, ...]) -> float:
    """The share of a line's fields that are numbers; a split that finds none scores 0."""
    return sum(pattern) / max(len(pattern), 1)


def _readings(rows: Lines, dialect: Dialect) -> list[list[object]]:
    return [[parse(f, dialect.decimal) for f in dialect.split(line) if f] for _, line in rows]


def _choose(lines: Lines, rows: Lines, delimiter: str | None, decimal: str | None) -> Dialect:
    """The dialect under which most of the text is numbers. A tie that matters is an error."""
    delimiters = (
        [None, "\t", ";", "|", ","] if delimiter is None else [delimiter.strip(" ") or None]
    )
    dialects = [Dialect(d, m) for d in delimiters for m in ([decimal] if decimal else ".,")]
    if len(dialects) > 1 and not any('"' in line for _, line in rows):
        dialects = [d for d in dialects if d.delimiter != d.decimal]
    rows = rows[len(rows) // 2 :][-200:] if len(rows) > 400 else rows

    def score(dialect: Dialect) -> tuple[int, bool]:
        fields = [dialect.split(line) for _, line in rows]
        numbers = [f for row in fields for f in row if parse(f, dialect.decimal)]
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
    for rival in best[1:]:
        pairs = zip(data, _readings(data, best[0]), _readings(data, rival), strict=True)
        if doubt := next((row for row, one, other in pairs if one != other), None):
            raise ValueError(
                f"line {doubt[0]} ({doubt[1][:60]!r}) is ambiguous: its comma or point may mark "
                "decimals, columns or thousands. Settle it with decimal=',' or decimal='.', "
                "and with delimiter=',' if commas separate columns"
            )
    return best[0]


def _header(dialect: Dialect, line: str, width: int) -> list[str] | None:
    line = line.lstrip("#%!/ ").replace("#", "No.")
    for fields in (
        dialect.split(line),
        re.split(r"\s*[,;]\s*|\s{2,}|\t", line.strip()),
        line.split(),
    ):
        if len(fields) in (width, width - 1) and not all(parse(f, dialect.decimal) for f in fields):
            return (
                fields
                if len(fields) == width
                else None
                if dialect.delimiter is None
                else [*fields, ""]
            )
    return None


def find_layout(lines: Lines, delimiter: str | None, decimal: str | None) -> Layout:
    """The layout, from the first lines that are not blank."""
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" ")) if lines else None:
        delimiter, lines = delimiter or hint[1], lines[1:]
    rows = [row for row in lines if not is_comment(row[1])]
    dialect = _choose(lines, rows, delimiter, decimal)
    patterns = [dialect.pattern(line) for _, line in rows]
    usual = Counter(p for p in patterns if any(p)).most_common()
    numeric = max(usual, key=lambda entry: (entry[1], _share(entry[0])))[0]
    start = patterns.index(numeric)
    # A row with a fault in it must not pass for a title. Only a header shields what is above it.
    while start and any(patterns[start - 1]):
        pattern = patterns[start - 1]
        headed = start > 1 and patterns[start - 2] == (False,) * len(numeric)
        words_first = not pattern[0] and dialect.split(rows[start - 1][1])[0]
        if (
            words_first
            and len(pattern) != len(numeric)
            and sum(pattern) < sum(numeric)
            and not headed
        ):
            break
        start -= 1
    for (number, line), pattern in zip(rows[:start], patterns, strict=False):
        if len(pattern) == len(numeric) > 1 and all(pattern):
            raise ValueError(f"line {number} ({line[:60]!r}) is data above the header; use skip")
    first = rows[start][0]
    above = [line for number, line in lines if number < first]
    plain = [line for number, line in rows if number < first]
    headers = (
        _header(dialect, line, len(numeric)) for line in [*plain[-2:], *above[-1:][: not plain]]
    )
    names = next((names for names in headers if names), None)
    if plain and (last := _header(dialect, plain[-1], len(numeric))):
        names = names if names and all(re.fullmatch(r"[\[(].*[\])]|", f) for f in last) else last
    data = [p for p in patterns[start:] if len(p) == len(numeric)]
    mostly = tuple(sum(p[j] for p in data) > 0 for j in range(len(numeric)))
    return Layout(dialect, mostly, names or [None] * len(mostly), first)
