"""Take a pandas `Series` or `DataFrame` apart. pandas is imported only if the user has done so."""

import sys
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from .times import TIME_NAMES, Times

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = "Select or sort the rows; or pass .to_numpy(), to take each row as one step"


def is_frame(data: object) -> "TypeGuard[pd.Series | pd.DataFrame]":
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def moments_of(values: "pd.Index | pd.Series") -> np.ndarray:
    """As a NumPy array. Dates with a time zone go to UTC, and periods to their starts."""
    import pandas as pd

    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(None)
    return index.to_numpy()


def _index_times(index: "pd.Index") -> Times | None:
    """Plain row numbers are no times, unless they rise and some were dropped."""
    moments = moments_of(index)
    if moments.dtype.kind not in "iufMm":
        return None
    if moments.dtype.kind in "iu" and not TIME_NAMES.fullmatch(str(index.name)):
        strides = np.diff(moments.astype(float))
        if not (len(strides) and 0 < strides.min() < strides.max()):
            return None
    return Times.of(moments, "the index" if index.name is None else str(index.name), _REMEDY)


def frame_parts(
    data: "pd.Series | pd.DataFrame",
) -> tuple[np.ndarray, list[str] | None, Times | None]:
    """The table of numbers, the names of its columns, and its times: dates, or else the index."""
    import pandas as pd

    frame = pd.DataFrame(data)
    dated = np.array([dtype.kind in "Mm" for dtype in frame.dtypes], bool)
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
