"""The column names that suggest a time, a part of a date, a counter or a row number.

`TIME_NAME_PATTERN`, which holds the general names of a time, is defined in `_data/times.py`
because arrays and pandas tables need it too. The other patterns serve only files.
"""

import re
from functools import partial

from .._data.times import TIME_NAME_PATTERN

_pattern = partial(re.compile, flags=re.IGNORECASE)

# These patterns also accept a plural, and a unit or qualifier after the word, as in "step (x10)".
_SUFFIX = r"s?([ _(\[/].*)?"
TURN_NAME = _pattern(r"(turn|iter|iteration)" + _SUFFIX)
COUNTER_NAME = _pattern(r"(n|i|k|sample|step)" + _SUFFIX)
ROW_NUMBER_NAME = _pattern(r"|(no\.?|idx|index|row|unnamed: 0)" + _SUFFIX)
"""Names of a column of row numbers. The empty name is included, as pandas gives it to an index."""
CALENDAR_UNIT_NAME = _pattern(r"(year|day|hour|minute|second)" + _SUFFIX)
AMBIGUOUS_TIME_NAME = _pattern(r"(hour|minute|second|elapsed|temps)" + _SUFFIX)
"""Names of a time that can also name a measured quantity, such as a duration or temperatures."""

# Names of the columns of a date that is spread over several columns, in English and German.
YEAR_NAME = _pattern("years?|yr|y+|jahr")
MONTH_NAME = _pattern("months?|mon?|m+|monat")
DAY_NAME = _pattern("days?|dy|d+|tag")
DAY_OF_YEAR_NAME = _pattern("doy|day.?of.?year|yday|jday")
HOUR_NAME = _pattern("hours?|hr|h+|stunde")
MINUTE_NAME = _pattern("minutes?|min|mn|m+")
SECOND_NAME = _pattern("seconds?|secs?|s+")
TIME_OF_DAY_NAME = _pattern("time|utc?|gmt|hhmm(ss)?|zeit|uhrzeit")

COMPACT_DATE_HINT = _pattern("^t$|dat|time|day|month|yy|ymd|utc|gmt|zeit|fecha")
"""If a column's name contains a match, then integers such as 20030131 in it may be dates."""


def is_time_name(name: str) -> bool:
    """Return whether a column or array of this name should hold times or turn numbers."""
    return bool(TIME_NAME_PATTERN.fullmatch(name) or TURN_NAME.fullmatch(name))
