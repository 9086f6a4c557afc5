"""The user's ids, kept as written: they become integers only if that loses nothing."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.types import union_categoricals

from pymanopt_rram._support.algebra.arrays import Array

# A column of ids that takes little room: integers, or trimmed text with NaN for empty cells.
Ids: TypeAlias = Array | pd.Categorical

_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)


def compact(cells: Array | ExtensionArray) -> Ids:
    if cells.dtype.kind == "i" and not pd.isna(cells).any():
        return np.asarray(cells, dtype=np.int64)
    if isinstance(cells, pd.arrays.NumpyExtensionArray):  # Pandas 2.2 warns of its own wrapper.
        cells = cells.to_numpy()
    codes, distinct = pd.factorize(cells)
    texts = _texts(pd.Index(distinct))
    if codes.min(initial=0) >= 0 and all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return np.array(texts, dtype=np.int64)[codes]
    ranks, trimmed = pd.factorize(np.array([text or None for text in texts], dtype=object))
    return pd.Categorical.from_codes(np.append(ranks, -1)[codes], pd.Index(trimmed, dtype=object))


def as_text(ids: Ids) -> pd.Categorical:
    if isinstance(ids, pd.Categorical):
        return ids
    codes, distinct = pd.factorize(ids)
    return pd.Categorical.from_codes(codes, pd.Index(distinct.astype(str), dtype=object))


def encode_ids(parts: Sequence[Ids], name: str | None) -> tuple[Array, pd.Index]:
    """Each id's position among the sorted distinct ones, and those as labels."""
    if any(isinstance(part, pd.Categorical) for part in parts):
        ids = union_categoricals([as_text(part) for part in parts])
        ranks, labels = pd.factorize(plain_ids(ids.categories), sort=True)
        return ranks.astype(np.int32)[ids.codes], pd.Index(labels, name=name)
    numbers: Array = np.concatenate(parts)
    if numbers.min() < 0 or numbers.max() >= len(numbers):
        codes, labels = pd.factorize(numbers, sort=True)
        return codes.astype(np.int32), pd.Index(labels, name=name)
    present = np.zeros(numbers.max() + 1, bool)  # Quicker than hashing.
    present[numbers] = True
    ranks = np.cumsum(present, dtype=np.int32) - 1
    return ranks[numbers], pd.Index(np.flatnonzero(present), name=name)


def plain_ids(ids: pd.Index) -> pd.Index:
    """Ids as trimmed text, with None for empty ones, or as integers if all are plainly such."""
    if ids.dtype.kind in "iu":
        return ids
    texts = _texts(ids)
    if all(text.endswith(".0") and _PLAIN_INTEGER.fullmatch(text[:-2]) for text in texts):
        texts = [text[:-2] for text in texts]  # A program took them for floats.
    if all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return pd.Index(np.array(texts, dtype=np.int64))
    return pd.Index([text or None for text in texts])


def _texts(ids: pd.Index) -> list[str]:
    if ids.dtype.kind == "f" and not (ids.hasnans or np.any(ids % 1)):
        return [str(int(each)) for each in ids]
    return ["" if each is None else str(each).strip() for each in ids.tolist()]
