"""Parse dates, times of day and durations into NumPy's `datetime64` and `timedelta64`.

A cell is first split into its time of day and the remaining text, which names the day. A day such
as 01/02/03 depends on the order of day, month and year, so it is parsed under each of the
`DATE_ORDERS`. The choice among these needs the whole column, and is made in `calendars.py`.
"""

import datetime
import re
import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

DATE_ORDERS = ("dmy", "mdy", "ymd")
"""The orders in which people write day, month and year."""

_SECONDS_PER_DAY = 86_400
_MAX_DATE_LENGTH = 60  # A cell with more characters is not parsed as a date.
_PIVOT_YEAR = 69  # As in POSIX, two-digit years from 69 on are in the 1900s, and others the 2000s.
_PART_RANGES = (1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 61)
"""The values accepted in numeric columns of year, month, day, hour, minute and second."""

_MONTH_PREFIXES = [
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "a[pvb]r", "ma[yig]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]"),
]
"""How each month's name begins in English, German, French, Spanish, Italian, Dutch, Portuguese."""

_TIME_OF_DAY = re.compile(
    r"(?:(?<![0-9])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?"  # 05:00 or 05:00:30.5
    r"|(?<=[0-9]{8}[T _])([0-9]{2})([0-9]{2})([0-9]{2}(?:\.[0-9]+)?)?)"  # 0500, after 20030131T
    r"(?: ?([AaPp])\.?[Mm]\.?)?"  # AM or PM
    r"(?: ?(Z|UTC|[A-Z]{1,3}[TZ])\b)?"  # the name of a time zone
    r"(?: ?([+-][0-9]{2}):?([0-9]{2})?)?"  # the offset from UTC, in hours and minutes
)
_SUMMER_TIME_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})([-/. ])([0-9]{1,2})\2([0-9]{1,4})\.?")  # 31.01.2003
_YEAR_FIRST = re.compile(  # 20030131, 2003年1月31日, 2003-01 or 2003M01
    r"([0-9]{4})(?:([0-9]{2})([0-9]{2})|年([0-9]+)月([0-9]+)日|[-/M]([0-9]{2}))"
)
_MONTH_AND_YEAR = re.compile(r"([0-9]{1,2})/([0-9]{4})")  # 01/2003
_WITH_MONTH_NAME = re.compile(  # 31-Jan-2003, Jan 31st, 2003, Jan 2003 or 31JAN2003
    r"(?:([0-9]{1,4})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]{3,10})[-/. ]+?([0-9]{1,4})"
    r"(?:(?:st|nd|rd|th)?[-/., ]+([0-9]{2,4}))?|([0-9]{1,2})([A-Za-z]{3})([0-9]{2,4})"
)
_DURATION_DAYS = re.compile(r"([0-9]{1,6}) days?,? ")
"""The beginning of a duration such as "2 days 05:00:00", as pandas and Python print it."""
_ISO_PREFIX = re.compile(r"[0-9]{4}-[0-9]{2}")


def is_date_or_time(cell: str) -> bool:
    """Return whether a cell is a date, a time of day, a date with a time, or a duration."""
    day, seconds = _split_time_of_day(cell)
    day = _DURATION_DAYS.sub("", day)
    return not np.isnan(seconds) and not (day and np.isnan(_day_numbers(day)).all())


def parse_dates(cells: Sequence[str]) -> list[np.ndarray]:
    """Return the cells as `datetime64` under each of the `DATE_ORDERS`, with NaT where invalid.

    Durations give `timedelta64` instead. So do times of day that have no date: whenever such a
    time falls back by more than 12 hours, midnight is taken to have passed, and a day is added.
    """
    if (dates := _parse_iso(cells)) is not None:
        return [dates] * len(DATE_ORDERS)
    days, times_of_day = zip(*map(_split_time_of_day, cells), strict=True)
    seconds = np.array(times_of_day)
    if _DURATION_DAYS.fullmatch(days[len(days) // 2]):
        matches = (_DURATION_DAYS.fullmatch(day or "0 days ") for day in days)
        whole_days = np.array([float(match[1]) if match else np.nan for match in matches])
        return [_duration(whole_days * _SECONDS_PER_DAY + seconds)] * len(DATE_ORDERS)
    if days.count("") > len(days) / 2:  # Most cells hold only a time of day.
        valid = np.array([not day for day in days]) & ~np.isnan(seconds)
        midnights = np.diff(seconds[valid], prepend=0) < -_SECONDS_PER_DAY / 2
        seconds[valid] += _SECONDS_PER_DAY * midnights.cumsum()
        return [_duration(np.where(valid, seconds, np.nan))] * len(DATE_ORDERS)
    day_starts = np.array(list(map(_day_numbers, days))).T * _SECONDS_PER_DAY
    return [np.datetime64(0, "us") + _duration(row) + _duration(seconds) for row in day_starts]


def from_parts(parts: Sequence[np.ndarray]) -> np.ndarray | None:
    """Return `datetime64` from arrays of years, months and any of days, hours, minutes, seconds.

    Return None if any value is outside the range of its part.
    """
    ranges = zip(parts, _PART_RANGES, strict=False)
    if not all(low <= part.min() <= part.max() <= high for part, (low, high) in ranges):
        return None
    months = np.datetime64("1970-01") + (12 * (parts[0] - 1970) + parts[1] - 1).astype("m8[M]")
    # Days are counted from 1, but hours, minutes and seconds from 0.
    units = zip(parts[2:], (_SECONDS_PER_DAY, 3600, 60, 1), (1, 0, 0, 0), strict=False)
    seconds = sum((unit * (part - first) for part, unit, first in units), np.zeros(len(months)))
    return months.astype("datetime64[us]") + _duration(seconds)


def from_day_of_year(parts: Sequence[np.ndarray]) -> np.ndarray | None:
    """Do as `from_parts` does, but with the day of the year (from 1) in place of month and day."""
    years, days, *time_of_day = parts
    ones = np.ones(len(years))
    on_january_1 = from_parts([years, ones, ones, *time_of_day])
    if on_january_1 is None or not 1 <= days.min() <= days.max() <= 366:
        return None
    return on_january_1 + _duration((days - 1) * _SECONDS_PER_DAY)


def full_year(years: np.ndarray) -> np.ndarray:
    """Return two-digit years with their century, in the range 1969 to 2068."""
    return years + np.where(years >= _PIVOT_YEAR, 1900, 2000)


def _duration(seconds: np.ndarray) -> np.ndarray:
    """Return seconds as `timedelta64`, rounded to microseconds. NaN becomes NaT."""
    return np.rint(seconds * 1e6).astype("timedelta64[us]")


def _parse_iso(cells: Sequence[str]) -> np.ndarray | None:
    """Parse ISO 8601 dates with NumPy, about ten times as fast; or return None for other cells."""
    too_long = max(map(len, cells)) > _MAX_DATE_LENGTH
    text = np.array(cells, dtype=f"U{_MAX_DATE_LENGTH}" if too_long else str)
    # Require a hyphen after the year, since NumPy would also accept "2020" and "today".
    if not _ISO_PREFIX.match(cells[0]) or (np.strings.find(text, "-") != len("YYYY")).any():
        return None
    try:
        # NumPy warns of offsets from UTC, although it applies them correctly.
        with warnings.catch_warnings(action="ignore"):
            return text.astype("datetime64[us]")
    except (ValueError, OverflowError):
        return None


def _split_time_of_day(cell: str) -> tuple[str, float]:
    """Return the text that names a cell's day, and its time of day in seconds (0 if it has none).

    The day is "" for a time of day alone. An empty or overlong cell gets the invalid day "?".
    """
    if len(cell) > _MAX_DATE_LENGTH:
        return "?", np.nan
    if match := _TIME_OF_DAY.search(cell):
        return cell[: match.start()] + cell[match.end() :], _seconds_since_midnight(*match.groups())
    return cell or "?", 0.0


@lru_cache(2**17)  # The cache has room for every second of a day.
def _seconds_since_midnight(*groups: str | None) -> float:
    """Return the seconds since midnight for the groups of a `_TIME_OF_DAY` match; NaN if invalid.

    A numerical offset converts the time to UTC. The name of a zone only removes the hour of summer
    time, which is enough to keep the intervals between rows correct.
    """
    parts = groups[:3] if groups[0] else groups[3:6]
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in parts)
    am_or_pm, zone, offset_hours, offset_minutes = groups[6:]
    if hour > (12 if am_or_pm else 24) or minute > 59 or second >= 61:
        return np.nan
    if am_or_pm:
        hour = hour % 12 + (12 if am_or_pm in "Pp" else 0)
    if offset_hours:
        hour -= int(offset_hours)
        minute -= int(offset_hours[0] + (offset_minutes or "0"))  # with the sign of the hours
    elif zone and _SUMMER_TIME_ZONE.fullmatch(zone):
        hour -= 1
    return 3600 * hour + 60 * minute + second


@lru_cache(2**16)
def _day_numbers(text: str) -> tuple[float, ...]:
    """Return a date as days since 1970-01-01 under each of the `DATE_ORDERS`; NaN if invalid."""
    text = _WEEKDAY.sub("", " ".join(text.split()).strip(" ,_@:").removesuffix("T"))
    numbers = []
    for parts in _year_month_day(text):
        try:  # Unpacking the empty tuple raises a ValueError, just as an impossible date does.
            year, month, day = map(int, parts if parts and len(parts[0]) in (2, 4) else ())
            year = year if year >= 100 else int(full_year(np.array(year)))
            elapsed = datetime.date(year, month, day) - datetime.date(1970, 1, 1)
            numbers.append(float(elapsed.days))
        except ValueError:
            numbers.append(np.nan)
    return tuple(numbers)


def _year_month_day(text: str) -> list[tuple[str, str, str] | None]:
    """Return the digits of (year, month, day) under each of the `DATE_ORDERS`, or None.

    A form that is not ambiguous gives the same answer three times. A month alone means its day 1.
    """
    if match := _THREE_NUMBERS.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) > 2:
            return [(a, b, c)] * 3
        return [(c, b, a), (c, a, b), (a, b, c) if len(c) < 3 else None]
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, *_ = (*filter(None, match.groups()), "1")
        return [(year, month, day)] * 3
    if match := _MONTH_AND_YEAR.fullmatch(text):
        return [(match[2], match[1], "1")] * 3
    if match := _WITH_MONTH_NAME.fullmatch(text):
        groups = match.groups("")
        before, name, after, last = groups[:4] if match[2] else (*groups[4:], "")
        months = enumerate(_MONTH_PREFIXES, 1)
        month = next((str(i) for i, prefix in months if re.match(prefix, name.lower())), "0")
        if before and not last:
            return [(before, month, after) if len(before) > 2 else (after, month, before)] * 3
        if not before:
            return [(last, month, after) if last else (after, month, "1")] * 3
    return [None] * 3
