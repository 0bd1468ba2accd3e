"""`dependence_matrices`: tau and both tails for every pair of a table's columns."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcop.data.numbers import numbers_in
from jaxcop.engine.blocks import MEASURES
from jaxcop.errors import InputError, warn
from jaxcop.limits import MAX_COLUMNS_PAIRED, MAX_KEPT_VALUES
from jaxcop.measuring.dependence import dependence
from jaxcop.runtime.devices import Device


def dependence_matrices(table: Any, *, device: Device = None) -> dict[str, pd.DataFrame]:
    """Return matrices of tau and of both tails, for every pair of a table's columns.

    table: This has shape (n, d). Each pair uses the rows in which it has both values.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    values, names = numbers_in(table)
    if values.ndim != 2 or not 2 <= values.shape[1] <= MAX_COLUMNS_PAIRED:
        raise InputError(
            f"Give a table of 2 to {MAX_COLUMNS_PAIRED} columns, not shape {values.shape}."
        )
    size = values.shape[1]
    if len(values) * size * (size - 1) > MAX_KEPT_VALUES:
        raise InputError(
            f"The pairs would hold over {MAX_KEPT_VALUES:,} values. Choose fewer columns."
        )
    names = names if len(names) == size else [str(k + 1) for k in range(size)]
    for name in np.array(names)[np.isnan(values).all(0)].tolist():
        warn(f"Column {name!r} has no values, so its pairs are NaN.")
    i, j = np.triu_indices(size, 1)
    found = dependence(np.stack([values.T[i], values.T[j]], -1), replicates=0, device=device)
    matrices = {}
    for name in MEASURES:
        matrix = np.eye(size)
        matrix[i, j] = matrix[j, i] = getattr(found, name)
        matrices[name] = pd.DataFrame(matrix, index=names, columns=names)
    return matrices
