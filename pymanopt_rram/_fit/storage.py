"""Saved fits. The format is described in docs/files.md."""

import datetime
import json
import os
import zipfile
import zlib
from dataclasses import fields
from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .._entries.axes import Axes
from .._runtime.atomic import replacing
from .._solvers.model import Model, Side
from .pattern import Pattern
from .state import FitState

FORMAT = "pymanopt-rram completion"
VERSION = 1

_SUMMARY = "method", "converged", "entry_count", "noise_level", "held_out_rmse", "baseline_rmse"
_SIDES = "row", "column"
_DAMAGE = (
    ValueError, KeyError, IndexError, TypeError, EOFError, NotImplementedError, RuntimeError,
    zipfile.BadZipFile, zlib.error, OSError,
)  # fmt: skip


def save(fit: FitState, path: str | os.PathLike[str]) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(fit, name) for name in _SUMMARY},
        "open_ended": fit._axes.open_ended,
        "labels": [_describe_labels(labels) for labels in fit._axes.labels],
    }
    text = json.dumps(header, default=_encode_label)
    arrays: dict[str, Any] = {"scales": fit._scales, "centres": fit._centres}
    for prefix, side in zip(_SIDES, (fit._model.rows, fit._model.columns), strict=True):
        arrays |= {f"{prefix}_{name}": array for name, array in vars(side).items()}
    if fit._pattern is not None:
        arrays |= {f"observed_{name}": array for name, array in fit._pattern._asdict().items()}
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(path: str | os.PathLike[str]) -> FitState:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved fit: it is no .npz archive")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = _header(archive)
                if header.get("format") == FORMAT and header["version"] <= VERSION:
                    return _read(header, archive)
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved fit: the archive has no header of ours")
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this release reads "
        f"({VERSION}); upgrade pymanopt-rram"
    )


def _header(archive: Any) -> dict[str, Any]:
    if "header" not in archive or archive["header"].dtype != np.uint8:
        return {}
    return dict(json.loads(archive["header"].tobytes(), object_hook=_decode_label))


def _read(header: dict[str, Any], archive: Any) -> FitState:
    rows, columns = (
        Side(**{field.name: archive[f"{prefix}_{field.name}"] for field in fields(Side)})
        for prefix in _SIDES
    )
    pattern = None
    if "observed_indptr" in archive:
        pattern = Pattern(archive["observed_indptr"], archive["observed_indices"])
    row_labels, column_labels = map(_build_labels, header["labels"])
    fit = FitState(
        **{name: header[name] for name in _SUMMARY},
        _model=Model(rows, columns),
        _scales=archive["scales"],
        _centres=archive["centres"],
        _axes=Axes((row_labels, column_labels), header["open_ended"]),
        _pattern=pattern,
    )
    _check(fit)
    return fit


def _check(fit: FitState) -> None:
    """Compiled code will trust these shapes and indices."""

    def within(indices: Array, size: int) -> bool:
        return indices.dtype.kind == "i" and bool(np.all((indices >= 0) & (indices < size)))

    size, sides = fit.rank + 1, (fit._model.rows, fit._model.columns)
    expected: list[tuple[Array, tuple[int, ...]]]
    expected = [(fit._scales, (fit.shape[1] + 1,)), (fit._centres, (fit.shape[1] + 1,))]
    sound = size > 0
    for side, count, labels in zip(sides, fit.shape, fit._axes.labels, strict=True):
        expected += [(side.means, (count + 1, size))]
        expected += [(side.covariances, (len(side.covariances), size * (size + 1) // 2))]
        expected += [
            (each, (count + 1,)) for each in (side.covariance_of, side.noise, side.weights)
        ]
        sound &= within(side.covariance_of, len(side.covariances))
        sound &= labels is None or len(labels) == count
    if fit._pattern is not None:
        indptr, indices = fit._pattern
        expected += [(indptr, (max(fit.shape) + 1,)), (indices, (indptr[-1],))]
        sound &= within(indices, min(fit.shape)) and within(np.diff(indptr), len(indices) + 1)
    if not sound or any(a.shape != shape or not np.isfinite(a).all() for a, shape in expected):
        raise ValueError("its arrays do not fit together")


def _describe_labels(labels: Any) -> list[dict[str, Any]] | None:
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
    return levels


def _build_labels(levels: list[dict[str, Any]] | None) -> Any:
    if levels is None:
        return None
    import pandas as pd

    def build(level: dict[str, Any]) -> Any:
        values = [tuple(value) if isinstance(value, list) else value for value in level["values"]]
        dtype = (
            None
            if all(isinstance(v, str) for v in values) and level["dtype"] == "object"
            else level["dtype"]
        )
        return pd.Index(values, dtype=dtype, name=level["name"], tupleize_cols=False)

    return (
        build(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays([*map(build, levels)])
    )


_TIME_TYPES: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def _encode_label(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_):
        return label.item()
    for name, kind in _TIME_TYPES.items():
        if isinstance(label, kind):
            return {name: label.isoformat()}
    raise TypeError(f"cannot save the label {label!r}; convert such labels to text before the fit")


def _decode_label(entry: dict[str, Any]) -> Any:
    if len(entry) == 1 and (name := next(iter(entry))) in _TIME_TYPES:
        return _TIME_TYPES[name].fromisoformat(entry[name])
    return entry
