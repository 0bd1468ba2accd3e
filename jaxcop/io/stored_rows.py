"""The rows of a fit as plain JSON values, and back."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jaxcop.data.covariates import Design
from jaxcop.data.sets import Data
from jaxcop.numerics.arrays import Floats

_OF_PARTIAL_ROWS = "values", "counts", "weights", "censored"


def describe_rows(data: Data) -> dict[str, Any]:
    content = {
        "batch_shape": data.batch_shape,
        "columns": data.names,
        "dropped": data.dropped,
        "counts": data.counts,
        "weights": data.weights,
        "rows": data.values,
    }
    optional = {
        "censored": data.censored,
        "has_gaps": data.has_gaps or None,
        "serial": data.serial or None,
        "covariates": data.covariates,
        "design": data.design and asdict(data.design),
        "partial": data.partial and {key: getattr(data.partial, key) for key in _OF_PARTIAL_ROWS},
    }
    return content | {key: value for key, value in optional.items() if value is not None}


def rows_from(content: dict[str, Any], dim: int, uniform: bool = False) -> Data:
    shape = tuple(map(int, content["batch_shape"]))
    count = math.prod(shape)
    rows = np.array(content["rows"], float).reshape(count, -1, dim)
    weights = (
        None
        if content["weights"] is None
        else np.array(content["weights"], float).reshape(rows.shape[:2])
    )
    if len(names := tuple(map(str, content["columns"]))) != dim:
        raise ValueError(f"it names {len(names)} columns, but has {dim}.")
    counts = np.array(content["counts"], np.int64).reshape(count)
    if (counts > rows.shape[1]).any():
        raise ValueError("it has fewer rows than it counts.")
    flags = (
        np.array(content["censored"], np.int8).reshape(rows.shape)
        if "censored" in content
        else None
    )
    data = Data(
        values=rows,
        counts=counts,
        weights=weights,
        batch_shape=shape,
        names=names,
        dropped=int(content["dropped"]),
        censored=flags,
        uniform=uniform,
        has_gaps=bool(content.get("has_gaps")),
        serial=bool(content.get("serial")),
        partial=_partial_rows(content["partial"], rows) if "partial" in content else None,
    )
    return _with_covariates(data, content) if "covariates" in content else data


def _partial_rows(stored: dict[str, Any], rows: Floats) -> Data:
    values = np.array(stored["values"], float).reshape(len(rows), -1, rows.shape[-1])
    weights, flags = stored["weights"], stored["censored"]
    return Data(
        values,
        np.array(stored["counts"], np.int64).reshape(len(rows)),
        weights and np.array(weights, float).reshape(values.shape[:2]),
        censored=flags and np.array(flags, np.int8).reshape(values.shape),
        has_gaps=True,
    )


def _with_covariates(data: Data, content: dict[str, Any]) -> Data:
    stored = content["design"]
    levels = tuple(None if one is None else tuple(map(str, one)) for one in stored["levels"])
    design = Design(tuple(map(str, stored["sources"])), levels, bool(stored["has_intercept"]))
    matrix = np.array(content["covariates"], float)
    matrix = matrix.reshape(*data.values.shape[:2], len(design.names))
    return replace(data, covariates=matrix, design=design)
