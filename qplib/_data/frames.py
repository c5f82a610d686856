"""Extract the numbers, column names and times from a pandas `Series` or `DataFrame`.

pandas is optional. It is imported here only after the user has passed a pandas object.
"""

import re
import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from .._engine.messages import warn
from .times import TIME_NAME_PATTERN, Times

if TYPE_CHECKING:
    import pandas as pd

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_DATE_LIKE_TEXT = re.compile(r"[0-9]+[-/.:]\w+[-/.:][0-9]")
_ORDER_REMEDY = "Select or sort the rows; or pass .to_numpy(), to take each row as one step"


def is_frame(data: object) -> "TypeGuard[pd.Series | pd.DataFrame]":
    """Return whether `data` is a pandas `Series` or `DataFrame`, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def pandas_to_array(values: "pd.Index | pd.Series") -> np.ndarray:
    """Return an index or a column as a NumPy array, with any dates as `datetime64` in UTC.

    Text in ISO format counts as dates, and a pandas period becomes the date at which it begins. For
    a `MultiIndex`, return the first level that holds dates or durations, if there is one.
    """
    import pandas as pd

    index = values if isinstance(values, pd.Index) else pd.Index(values)
    if isinstance(index, pd.MultiIndex):
        levels = (pandas_to_array(index.get_level_values(k)) for k in range(index.nlevels))
        return next((level for level in levels if level.dtype.kind in "Mm"), index.to_numpy())
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "O" and len(index) and _ISO_DATE.match(str(index[len(index) // 2])):
        index = pd.to_datetime(index.astype(str), errors="coerce", utc=True, format="ISO8601")
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(None)
    return index.to_numpy()


def _index_times(index: "pd.Index") -> Times | None:
    """Return the times that an index holds, or None if it holds none.

    An integer index counts as times only if it has a name such as "time". Otherwise a jump in it is
    ambiguous: rows may have been dropped because they are missing, or to select a section.
    """
    values = pandas_to_array(index)
    if values.dtype.kind not in "iufMm":
        if len(index) and _DATE_LIKE_TEXT.match(str(index[0])):
            warn("the index is text, so gaps would go unnoticed; convert it with pd.to_datetime")
        return None
    if values.dtype.kind in "iu" and not TIME_NAME_PATTERN.fullmatch(str(index.name)):
        increments = np.diff(values.astype(float))
        if len(increments) and 0 < increments.min() < increments.max():
            warn(
                "the index skips rows, but each row that is left is taken as one step. If they "
                "are gaps, keep them as NaN, or make the index the time by .rename_axis('time')"
            )
        return None
    return Times.of(values, "the index" if index.name is None else str(index.name), _ORDER_REMEDY)


def frame_parts(
    data: "pd.Series | pd.DataFrame",
) -> tuple[np.ndarray, list[str] | None, Times | None]:
    """Return the table of numbers, the names of its columns (if all are text), and its times.

    The times come from the first column of dates or durations, or else from the index. Such columns
    are left out of the table.
    """
    import pandas as pd

    frame = pd.DataFrame(data)
    is_time = np.array(
        [pandas_to_array(column).dtype.kind in "Mm" for _, column in frame.items()], bool
    )
    times = _index_times(frame.index)
    if is_time.any():
        column = frame.iloc[:, np.argmax(is_time)]
        times = Times.of(pandas_to_array(column), str(column.name), _ORDER_REMEDY)
        frame = frame.loc[:, ~is_time]
    table = frame.to_numpy()
    if table.dtype == object:  # the columns have mixed types, or pandas's own missing values
        numeric = all(dtype.kind in "iufb" for dtype in frame.dtypes)
        table = frame.to_numpy(float if numeric else object, na_value=np.nan)
    named = all(isinstance(name, str) for name in frame.columns)
    return table, list(frame.columns) if named else None, times
