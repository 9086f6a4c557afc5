"""Row and column labels as JSON, and back."""

import datetime
import json
import re
from typing import Any

import numpy as np


def describe_labels(labels: Any) -> list[dict[str, Any]] | None:
    if labels is None:
        return None
    levels = []
    for level in map(labels.get_level_values, range(labels.nlevels)):
        if level.dtype == "category":
            level = type(level.categories)(level.tolist(), name=level.name)
        is_time = level.dtype.kind in "mM" or str(level.dtype).startswith("period")
        values = (level.astype(str) if is_time else level).tolist()
        dtype = "object" if level.inferred_type == "string" else str(level.dtype)
        levels.append({"name": level.name, "dtype": dtype, "values": values})
    try:  # Now, while the user still has the fit, and not when the file is all that is left.
        build_labels(json.loads(json.dumps(levels, default=encode_label), object_hook=decode_label))
    except (ValueError, TypeError) as error:
        raise TypeError(f"cannot save these labels; convert them to text: {error}") from None
    return levels


def build_labels(levels: list[dict[str, Any]] | None) -> Any:
    if levels is None:
        return None
    import pandas as pd

    indexes = [_build_level(**level) for level in levels]
    return indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_arrays(indexes)


def _build_level(name: Any, dtype: str, values: list[Any]) -> Any:
    import pandas as pd

    name, values = _hashable(name), [*map(_hashable, values)]
    # pandas cannot read back what it prints for a time zone of dateutil's.
    if zone := re.fullmatch(r"datetime64\[(\w+), (\w+\(.*\))\]", dtype):
        times = pd.DatetimeIndex(pd.to_datetime(values, utc=True, format="ISO8601"), name=name)
        place = re.search(r"zoneinfo/(.+)'", zone[2])
        return times.as_unit(zone[1]).tz_convert(place[1] if place else "UTC")
    is_text = dtype == "object" and all(isinstance(value, str) for value in values)
    return pd.Index(values, dtype=None if is_text else dtype, name=name, tupleize_cols=False)


def _hashable(label: Any) -> Any:
    """JSON has turned tuples into lists."""
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


_TIME_TYPES: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def encode_label(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_):
        return label.item()
    for name, kind in _TIME_TYPES.items():
        if isinstance(label, kind):
            return {name: label.isoformat()}
    raise TypeError(f"cannot save the label {label!r}; convert such labels to text before the fit")


def decode_label(entry: dict[str, Any]) -> Any:
    if len(entry) == 1 and (name := next(iter(entry))) in _TIME_TYPES:
        return _TIME_TYPES[name].fromisoformat(entry[name])
    return entry
