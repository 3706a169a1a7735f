"""A `series` frame gives the head drop twice, and a user who edits it changes only one.

The frame alone cannot tell which that was, so the drops of the last few frames that `read_logs`
returned are kept to compare with.
"""

from collections import deque

import polars as pl

_KEY, _DROP, _HEADS = (
    ["site_id", "time_utc"],
    "head_drop_m",
    ["upstream_head_m", "downstream_head_m"],
)
_RETURNED: deque[pl.DataFrame] = deque(maxlen=8)


def remember(series: pl.DataFrame) -> None:
    _RETURNED.appendleft(series.select(*_KEY, _DROP, *_HEADS))


def with_one_head_drop(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The frame, less its heads where its `head_drop_m` was edited; and any warning."""
    names = [_DROP, *_HEADS]
    if not all(name in frame.columns and frame[name].dtype.is_numeric() for name in names):
        return frame, []
    difference = pl.col(_HEADS[0]) - pl.col(_HEADS[1])
    edited = frame.filter((difference - pl.col(_DROP)).abs() > 1e-6)
    if edited.is_empty():
        return frame, []
    for original in _RETURNED:
        if all(frame.schema.get(name) == kind for name, kind in original.schema.items()):
            if edited.join(original, [*_KEY, _DROP], how="anti").is_empty():
                return frame, []
            if edited.join(original, [*_KEY, *_HEADS], how="anti").is_empty():
                return frame.drop(_HEADS), []
    is_series = "valid_hours" in frame.columns
    used, other = ([_DROP], _HEADS) if is_series else (_HEADS, [_DROP])
    return frame.drop(other), [
        f"in {edited.height:,} rows {_DROP} is not {' less '.join(_HEADS)}; the ranking rests on "
        f"{' and '.join(used)}. To rank on {' and '.join(other)}, pass frame.drop({used})"
    ]
