"""The columns that go with the measurements: censoring flags, statuses, dates and labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxcop.data.dates import as_dates
from jaxcop.errors import InputError
from jaxcop.io.reading import numbers
from jaxcop.io.reading.names import plain
from jaxcop.numerics.arrays import Flags, Floats

_YES_OR_NO = dict.fromkeys(("true", "yes", "y", "t", "1"), 1.0)
_YES_OR_NO |= dict.fromkeys(("false", "no", "n", "f", "0"), 0.0)
_FLAGS = _YES_OR_NO | {">": 1, "<": -1, "-1": -1, "": 0, "=": 0}
_CELLS_JUDGED = 20


def read_flags(name: str, cells: pa.Array) -> Floats:
    return _coded(name, cells, _FLAGS, "censoring flags (1 or true, 0 or false, -1, < or >)")


def read_events(name: str, cells: pa.Array) -> Floats:
    """NaN where the status is missing."""
    words = dict.fromkeys(("", *numbers.MISSING), np.nan) | _YES_OR_NO
    return _coded(name, cells, words, "1 for an event and 0 for none")


def read_labels(cells: pa.Array, missing: Sequence[str]) -> Any:
    """Only the plainest words count as missing, since "none" may well be a category.

    Labels that differ only in case or spacing get their commonest spelling.
    """
    texts = _texts(cells).to_pandas().astype(object)
    texts = texts.mask(texts.isin(["", "NA", "N/A", "NaN", *missing]))
    spellings = texts.value_counts().index
    commonest = {plain(text): text for text in spellings[::-1]}
    return texts.map({text: commonest[plain(text)] for text in spellings}).to_numpy()


def looks_like_dates(name: str, cells: pa.Array) -> bool:
    first = cells.slice(max(len(cells) - _CELLS_JUDGED, 0) // 2, _CELLS_JUDGED)
    return as_dates(name, _texts(first).to_pandas()) is not None


def read_dates(name: str, cells: pa.Array, kept: Flags) -> pd.DatetimeIndex | None:
    if not looks_like_dates(name, cells):
        return None
    return as_dates(name, _texts(cells.filter(kept)).to_pandas())


def _texts(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    return pc.utf8_rtrim(pc.cast(cells, pa.string()).fill_null(""), numbers.TYPED)


def _coded(name: str, cells: pa.Array, values: Mapping[str, float], wanted: str) -> Floats:
    coded = pc.dictionary_encode(pc.utf8_lower(_texts(cells)))
    words = [word.removesuffix(".0") for word in coded.dictionary.to_pylist()]
    if unknown := [word for word in words if word not in values]:
        raise InputError(f"Column {name!r} should hold {wanted}, but has {unknown[0][:60]!r}.")
    return np.array([values[word] for word in words], float)[coded.indices.to_numpy()]
