"""Saved fits. The format is described in docs/files.md."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, fields, replace
from tokenize import TokenError
from typing import Any

import numpy as np

from pymanopt_rram._optimization.rank.history import Record
from pymanopt_rram._support.algebra.arrays import Array, are_indices, have_shape
from pymanopt_rram._support.runtime.archives import unpacked_size
from pymanopt_rram._support.runtime.atomic import replacing
from pymanopt_rram._support.runtime.resources import check_memory

from ..entries.axes import Axes, Labels
from ..solvers.model import Model, Side
from .baseline import Baseline
from .extrapolation import Extrapolation
from .fallback import Fallback
from .pattern import Pattern
from .postprocessing import Postprocessing
from .saved_labels import build_labels, decode_label, describe_labels, encode_label
from .state import FitState, HeldOut, Summary
from .windows import Windows

FORMAT = "pymanopt-rram completion"
VERSION = 5

Pickled = tuple[dict[str, Array], list[tuple], tuple[Array, ...] | None, Labels]

_SUMMARY = "method", "converged", "entry_count", "noise_level", "held_out_rmse", "baseline_rmse"
_ROW_RULE = "noise_variance", "row_power", "row_tie"
_SIDES = "row", "column"
_DAMAGE = (
    ValueError, KeyError, IndexError, TypeError, EOFError, NotImplementedError, RuntimeError,
    zipfile.BadZipFile, zlib.error, OSError, TokenError,
)  # fmt: skip


def save(summary: Summary, fit: FitState, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = _to_arrays(summary, fit)
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def _to_arrays(summary: Summary, fit: FitState) -> dict[str, Array]:
    """What a saved fit holds."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(summary, name) for name in _SUMMARY},
        "bar_factor": fit.bar_factor,
        **{name: getattr(fit.model, name) for name in _ROW_RULE},
        "scale": summary.scale,
        "ordered": summary.ordered,
        "rating_range": fit.rating_range,
        "added_rows": fit.added_rows,
        "open_ended": fit.axes.open_ended,
        "labels": [describe_labels(labels) for labels in fit.axes.labels],
    }
    text = json.dumps(header, default=encode_label)
    arrays: dict[str, Any] = {"scales": fit.scales, "centres": fit.centres}
    for prefix, side in zip(_SIDES, (fit.model.rows, fit.model.columns), strict=True):
        arrays |= {f"{prefix}_{name}": array for name, array in vars(side).items()}
    if fit.pattern is not None:
        arrays |= {f"observed_{name}": array for name, array in fit.pattern._asdict().items()}
    steps = vars(fit.postprocessing).copy()
    parts = {
        "fallback": fit.fallback,
        "reach": fit.windows,
        "extrapolated": fit.extrapolation,
        "baseline": steps.pop("baseline", None),
    }
    for prefix, part in parts.items():
        if part is not None:
            arrays |= {f"{prefix}_{name}": array for name, array in vars(part).items()}
    arrays |= {f"finish_{name}": value for name, value in steps.items() if value is not None}
    if fit.outliers is not None:
        arrays |= {"outliers": fit.outliers, "outlier_scales": fit.model.outlier_scales}
    if fit.column_rmses is not None:
        arrays["column_rmses"] = fit.column_rmses
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    return {name: np.asarray(value) for name, value in arrays.items()}


def to_pickled(summary: Summary, fit: FitState) -> Pickled:
    """The versioned arrays, and what a file leaves out. None of it names a class of ours."""
    unlabelled = replace(fit, axes=replace(fit.axes, labels=(None, None)))
    history = [astuple(record) for record in summary.history]
    held_out = fit.held_out and tuple(fit.held_out)
    return _to_arrays(summary, unlabelled), history, held_out, fit.axes.labels


def from_pickled(
    arrays: dict[str, Array],
    history: list[tuple],
    held_out: tuple[Array, ...] | None,
    labels: Labels = (None, None),
) -> tuple[Summary, FitState]:
    """The reverse of `to_pickled`. The imputer of 0.3.0 pickled only the first three."""
    header = _header(arrays)
    if header["version"] > VERSION:
        raise _too_new("the fit", header["version"])
    summary, fit = _read(header, arrays)
    summary = replace(summary, history=tuple(Record(*each) for each in history))
    axes = replace(fit.axes, labels=labels)
    return summary, replace(fit, held_out=HeldOut(*held_out) if held_out else None, axes=axes)


def from_fields(pickled: dict[str, Any]) -> tuple[Summary, FitState]:
    """Up to 0.3.0, a fit was pickled as its fields, and those of the state were private."""
    renamed = {"_finish": "postprocessing", "_reach": "windows"}
    found = {renamed.get(name, name.lstrip("_")): value for name, value in pickled.items()}

    def fields_of(kind: type) -> dict[str, Any]:
        return {each.name: found[each.name] for each in fields(kind) if each.name in found}

    return Summary(**fields_of(Summary)), FitState(**fields_of(FitState))


def load(path: str | os.PathLike[str]) -> tuple[Summary, FitState]:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved fit: it is no .npz archive")
        file.seek(0)
        with _blaming_damage(path):
            archive = np.load(file, allow_pickle=False)
            size = unpacked_size(archive.zip) if "header" in archive else 0
        check_memory(f"{path}, unpacked,", size)
        with _blaming_damage(path), archive:
            header = _header(archive)
            if header.get("format") == FORMAT and header["version"] <= VERSION:
                return _read(header, archive)
    if header.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved fit: the archive has no header of ours")
    raise _too_new(path, header["version"])


def _too_new(what: object, version: int) -> ValueError:
    return ValueError(
        f"{what} has format version {version}, which is newer than this release reads "
        f"({VERSION}); upgrade pymanopt-rram"
    )


@contextmanager
def _blaming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from error


def _header(archive: Any) -> dict[str, Any]:
    if "header" not in archive or archive["header"].dtype != np.uint8:
        return {}
    return dict(json.loads(archive["header"].tobytes(), object_hook=decode_label))


def _read(header: dict[str, Any], archive: Any) -> tuple[Summary, FitState]:
    def arrays_of(kind: type, prefix: str) -> dict[str, Any]:
        return {field.name: archive[f"{prefix}_{field.name}"][()] for field in fields(kind)}

    rows, columns = (Side(**arrays_of(Side, prefix)) for prefix in _SIDES)
    pattern = None
    if "observed_indptr" in archive:
        pattern = Pattern(archive["observed_indptr"], archive["observed_indices"])
    fallback = Fallback(**arrays_of(Fallback, "fallback")) if "fallback_means" in archive else None
    windows = Windows(**arrays_of(Windows, "reach")) if "reach_row_radii" in archive else None
    extrapolation = None
    if "extrapolated_cells" in archive:
        extrapolation = Extrapolation(**arrays_of(Extrapolation, "extrapolated"))
    # What version 1 lacks gets the value that leaves its fits as they were.
    row_rule = {name: float(header[name]) for name in _ROW_RULE if name in header}
    steps = {each.name: archive.get(f"finish_{each.name}") for each in fields(Postprocessing)}
    finish = Postprocessing(
        **{name: value[()] for name, value in steps.items() if value is not None}
    )
    if "baseline_means" in archive:
        finish = replace(finish, baseline=Baseline(**arrays_of(Baseline, "baseline")))
    row_labels, column_labels = map(build_labels, header["labels"])
    ends = header.get("rating_range")
    summary = Summary(
        **{name: header[name] for name in _SUMMARY},
        scale=header.get("scale", "linear"),
        ordered=header.get("ordered", False),
    )
    fit = FitState(
        model=Model(rows, columns, **row_rule, outlier_scales=archive.get("outlier_scales")),
        scales=archive["scales"],
        centres=archive["centres"],
        axes=Axes((row_labels, column_labels), header["open_ended"]),
        pattern=pattern,
        bar_factor=float(header.get("bar_factor", 1)),
        postprocessing=finish,
        fallback=fallback,
        windows=windows,
        extrapolation=extrapolation,
        outliers=archive.get("outliers"),
        column_rmses=archive.get("column_rmses"),
        rating_range=ends and (float(ends[0]), float(ends[1])),
        added_rows=int(header.get("added_rows", 0)),
    )
    _check(fit)
    return summary, fit


def _check(fit: FitState) -> None:
    """Compiled code will trust these shapes and indices."""
    m, n = fit.shape
    parts = fit.model, fit.postprocessing, fit.pattern, fit.fallback, fit.windows, fit.extrapolation
    labels = zip(fit.axes.labels, fit.shape, strict=True)
    outliers = () if fit.outliers is None else zip(fit.outliers, fit.shape, strict=True)
    if not (
        all(part is None or part.fits(m, n) for part in parts)
        and 0 <= fit.added_rows < m
        and have_shape((n + 1,), fit.scales, fit.centres)
        and (fit.column_rmses is None or fit.column_rmses.shape == (2, n))
        and all(each is None or len(each) == size for each, size in labels)
        and all(are_indices(each, size) for each, size in outliers)
    ):
        raise ValueError("its arrays do not fit together")
