"""Take a pandas `Series` or `DataFrame` apart. pandas is imported only if the user has done so."""

import re
import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from .._engine.messages import warn
from .times import TIME_NAME_PATTERN, Times

if TYPE_CHECKING:
    import pandas as pd

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_LIKE_A_DATE = re.compile(r"[0-9]+[-/.:]\w+[-/.:][0-9]")
_REMEDY = "Select or sort the rows; or pass .to_numpy(), to take each row as one step"


def is_frame(data: object) -> "TypeGuard[pd.Series | pd.DataFrame]":
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def moments_of(values: "pd.Index | pd.Series") -> np.ndarray:
    """As a NumPy array. Dates of any kind go to UTC, and periods to their starts."""
    import pandas as pd

    index = values if isinstance(values, pd.Index) else pd.Index(values)
    if isinstance(index, pd.MultiIndex):
        levels = (moments_of(index.get_level_values(k)) for k in range(index.nlevels))
        return next((level for level in levels if level.dtype.kind in "Mm"), index.to_numpy())
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind == "O" and len(index) and _ISO_DATE.match(str(index[len(index) // 2])):
        index = pd.to_datetime(index.astype(str), errors="coerce", utc=True, format="ISO8601")
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(None)
    return index.to_numpy()


def _index_times(index: "pd.Index") -> Times | None:
    """Plain row numbers are no times: rows may have been dropped as gaps, or to make a section."""
    moments = moments_of(index)
    if moments.dtype.kind not in "iufMm":
        if len(index) and _LIKE_A_DATE.match(str(index[0])):
            warn("the index is text, so gaps would go unnoticed; convert it with pd.to_datetime")
        return None
    if moments.dtype.kind in "iu" and not TIME_NAME_PATTERN.fullmatch(str(index.name)):
        strides = np.diff(moments.astype(float))
        if len(strides) and 0 < strides.min() < strides.max():
            warn(
                "the index skips rows, but each row that is left is taken as one step. If they "
                "are gaps, keep them as NaN, or make the index the time by .rename_axis('time')"
            )
        return None
    return Times.of(moments, "the index" if index.name is None else str(index.name), _REMEDY)


def frame_parts(
    data: "pd.Series | pd.DataFrame",
) -> tuple[np.ndarray, list[str] | None, Times | None]:
    """The table of numbers, the names of its columns, and its times: dates, or else the index."""
    import pandas as pd

    frame = pd.DataFrame(data)
    dated = np.array([moments_of(column).dtype.kind in "Mm" for _, column in frame.items()], bool)
    times = _index_times(frame.index)
    if dated.any():
        column = frame.iloc[:, np.argmax(dated)]
        times, frame = Times.of(moments_of(column), str(column.name), _REMEDY), frame.loc[:, ~dated]
    table = frame.to_numpy()
    if table.dtype == object:  # of mixed types, or with pandas's own missing values
        plain = all(dtype.kind in "iufb" for dtype in frame.dtypes)
        table = frame.to_numpy(float if plain else object, na_value=np.nan)
    named = all(isinstance(name, str) for name in frame.columns)
    return table, list(frame.columns) if named else None, times
