"""The spellings of a date and a time of day."""

import datetime
import re
import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

ORDERS = ("dmy", "mdy", "ymd")
"""The orders in which people write day, month and year."""

_MONTHS = [
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "a[pvb]r", "ma[yig]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]"),
]
"""How their names begin in English, German, French, Spanish, Italian, Dutch and Portuguese."""

_CLOCK = re.compile(
    r"(?:(?<![0-9])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?"
    r"|(?<=[0-9]{8}[T _])([0-9]{2})([0-9]{2})([0-9]{2}(?:\.[0-9]+)?)?)"
    r"(?: ?([AaPp])\.?[Mm]\.?)?(?: ?(Z|UTC|[A-Z]{1,3}[TZ])\b)?(?: ?([+-][0-9]{2}):?([0-9]{2})?)?"
)
_SUMMER_TIME = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_IN_FIGURES = re.compile(r"([0-9]{1,4})([-/. ])([0-9]{1,2})\2([0-9]{1,4})\.?")
_YEAR_FIRST = re.compile(
    r"([0-9]{4})(?:([0-9]{2})([0-9]{2})|年([0-9]+)月([0-9]+)日|[-/M]([0-9]{2}))"
)
_MONTH_FIRST = re.compile(r"([0-9]{1,2})/([0-9]{4})")
_WITH_A_WORD = re.compile(
    r"(?:([0-9]{1,4})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]{3,10})[-/. ]+?([0-9]{1,4})"
    r"(?:(?:st|nd|rd|th)?[-/., ]+([0-9]{2,4}))?|([0-9]{1,2})([A-Za-z]{3})([0-9]{2,4})"
)
_DAYS = re.compile(r"([0-9]{1,6}) days?,? ")  # of a span of time, as pandas and Python print it
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}")
_FIRST_YEAR = 69  # of the 1900s, for two figures: as POSIX has it
_SECONDS_A_DAY = 86_400
_LONGEST = 60  # characters


def full_year(figures: np.ndarray) -> np.ndarray:
    """A year of two figures, with its century."""
    return figures + np.where(figures >= _FIRST_YEAR, 1900, 2000)


def _fields(day: str) -> list[tuple[str, str, str] | None]:
    """The year, month and day under each of the `ORDERS`."""
    if match := _IN_FIGURES.fullmatch(day):
        a, _, b, c = match.groups()
        return (
            [(a, b, c)] * 3
            if len(a) > 2
            else [(c, b, a), (c, a, b), (a, b, c) if len(c) < 3 else None]
        )
    if match := _YEAR_FIRST.fullmatch(day):
        year, month, first, *_ = (*filter(None, match.groups()), "1")
        return [(year, month, first)] * 3
    if match := _MONTH_FIRST.fullmatch(day):
        return [(match[2], match[1], "1")] * 3
    if match := _WITH_A_WORD.fullmatch(day):
        before, word, after, last = (*match.groups("")[0 if match[2] else 4 :], "")[:4]
        month = next((str(i) for i, m in enumerate(_MONTHS, 1) if re.match(m, word.lower())), "0")
        if before and not last:
            year_first, day_first = (before, month, after), (after, month, before)
            return [year_first] * 3 if len(before) > 2 else [day_first] * 3
        if not before:
            return [(last, month, after) if last else (after, month, "1")] * 3
    return [None] * 3


@lru_cache(2**16)
def _ordinals(day: str) -> tuple[float, ...]:
    """The number of a day, from 1970, under each of the `ORDERS`; or NaN."""
    numbers = []
    for fields in _fields(_WEEKDAY.sub("", " ".join(day.split()).strip(" ,_@:").removesuffix("T"))):
        try:
            year, month, first = map(int, fields if fields and len(fields[0]) in (2, 4) else ())
            year = year if year >= 100 else int(full_year(np.array(year)))
            numbers.append(
                float((datetime.date(year, month, first) - datetime.date(1970, 1, 1)).days)
            )
        except ValueError:
            numbers.append(np.nan)
    return tuple(numbers)


@lru_cache(2**17)
def _seconds(*groups: str | None) -> float:
    """The seconds since midnight in UTC, from the groups of `_CLOCK`; or NaN."""
    figures = groups[:3] if groups[0] else groups[3:6]
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in figures)
    half, zone, ahead, minutes_ahead = groups[6:]
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        return np.nan
    if half:
        hour = hour % 12 + 12 * (half in "Pp")
    if ahead:
        hour, minute = hour - int(ahead), minute - int(ahead[0] + (minutes_ahead or "0"))
    elif zone and _SUMMER_TIME.fullmatch(zone):
        hour -= 1
    return 3600 * hour + 60 * minute + second


def _split(cell: str) -> tuple[str, float]:
    """The text of the day, and the seconds into it."""
    if len(cell) > _LONGEST:
        return "?", np.nan
    if match := _CLOCK.search(cell):
        return cell[: match.start()] + cell[match.end() :], _seconds(*match.groups())
    return cell or "?", 0.0


def is_moment(cell: str) -> bool:
    """Whether it is a date, a time of day, or both."""
    day, seconds = _split(cell)
    day = _DAYS.sub("", day)
    return not np.isnan(seconds) and not (day and np.isnan(_ordinals(day)).all())


def _in_iso(cells: Sequence[str]) -> np.ndarray | None:
    """By NumPy, which is ten times as fast. It would also take "2020" and "today"."""
    text = np.array(cells, dtype=f"U{_LONGEST}" if max(map(len, cells)) > _LONGEST else str)
    if not _ISO.match(cells[0]) or (np.strings.find(text, "-") != len("2020")).any():
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of time zones, which it does apply
            return text.astype("datetime64[us]")
    except (ValueError, OverflowError):
        return None


def read_moments(cells: Sequence[str]) -> list[np.ndarray]:
    """The cells as `datetime64` under each of the `ORDERS`, with NaT for what is no date.

    Spans of time are `timedelta64`. So are times of day alone, which go on past midnight.
    """
    if (moments := _in_iso(cells)) is not None:
        return [moments] * len(ORDERS)
    texts, clock = zip(*map(_split, cells), strict=True)
    seconds = np.array(clock)
    if _DAYS.fullmatch(texts[len(texts) // 2]):
        spans = [
            float(span[1]) if (span := _DAYS.fullmatch(text or "0 days ")) else np.nan
            for text in texts
        ]
        return [_duration(np.array(spans) * _SECONDS_A_DAY + seconds)] * len(ORDERS)
    if texts.count("") > len(texts) / 2:
        known = np.array([not text for text in texts]) & ~np.isnan(seconds)
        midnights = np.diff(seconds[known], prepend=0) < -_SECONDS_A_DAY / 2
        seconds[known] += _SECONDS_A_DAY * midnights.cumsum()
        return [_duration(np.where(known, seconds, np.nan))] * len(ORDERS)
    days = np.array(list(map(_ordinals, texts))).T * _SECONDS_A_DAY
    return [np.datetime64(0, "us") + _duration(row) + _duration(seconds) for row in days]


def _duration(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e6).astype("timedelta64[us]")


def from_parts(parts: Sequence[np.ndarray]) -> np.ndarray | None:
    """`datetime64` from years and months, and any days, hours, minutes and seconds; if all fit."""
    limits = (1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 61)
    if not all(
        low <= x.min() <= x.max() <= high for x, (low, high) in zip(parts, limits, strict=False)
    ):
        return None
    months = np.datetime64("1970-01") + (12 * (parts[0] - 1970) + parts[1] - 1).astype("m8[M]")
    lengths = zip(parts[2:], (_SECONDS_A_DAY, 3600, 60, 1), (1, 0, 0, 0), strict=False)
    seconds = sum((length * (x - first) for x, length, first in lengths), np.zeros(len(months)))
    return months.astype("datetime64[us]") + _duration(seconds)


def from_day_of_year(parts: Sequence[np.ndarray]) -> np.ndarray | None:
    """Likewise from years and the days of the year, and any hours, minutes and seconds."""
    years, days, *rest = parts
    first = np.ones(len(years))
    starts = from_parts([years, first, first, *rest])
    if starts is None or not 1 <= days.min() <= days.max() <= 366:
        return None
    return starts + _duration((days - 1) * _SECONDS_A_DAY)
