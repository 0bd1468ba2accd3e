"""Save a fit as versioned JSON, and load it again."""

import json
import math
import os
from typing import Any

import numpy as np

import jaxcop
from jaxcop.batch.data import Data
from jaxcop.batch.fits import Estimates
from jaxcop.batch.run import Run
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.status import Status
from jaxcop.io.json_text import to_json
from jaxcop.io.tables import read_bytes
from jaxcop.results.fit import Fit, estimates_of
from jaxcop.runtime.files import write_atomically

FORMAT = "jaxcop-fit"
VERSION = 1


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, or a batch of them. The file holds the fitted rows too, for the margins."""
    if not isinstance(fit, Fit):
        raise InputError(f"save takes a fit and then a path, not {type(fit).__name__} first.")
    estimates = estimates_of(fit)
    estimator, data = estimates.estimator, estimates.data
    if callable(estimator.cvm_weight) or not isinstance(estimator.solver, str):
        raise InputError(
            "A fit with your own weight function or optimiser cannot be saved whole, since JSON "
            "holds no code. Use a named one, or store fit.params yourself."
        )
    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"jaxcop {jaxcop.__version__}",
        "family": estimator.family.__name__,
        "method": estimator.method,
        "options": estimator.options,
        "params": estimates.params,
        "objective": estimates.objective,
        "status": [Status(code).name for code in estimates.status],
        "batch_shape": data.batch_shape,
        "columns": data.names,
        "dropped": data.dropped,
        "counts": data.counts,
        "weights": data.weights,
        "rows": data.values,
    }
    write_atomically(path, to_json(content) + "\n")


def load(path: str | os.PathLike[str]) -> Fit:
    """Read what `save` wrote. A family of your own must be defined first."""
    raw = read_bytes(path)
    try:
        content = json.loads(raw)
        kind, version = content["format"], int(content["version"])
    except (ValueError, KeyError, TypeError, RecursionError):
        kind = None
    if kind != FORMAT:
        raise InputError(
            f"{path} is not a jaxcop model, or is cut short. Write one with fit --save."
        )
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this is {VERSION}. Upgrade jaxcop."
        )
    try:
        return _fit_from(content)
    except KeyError as error:
        raise InputError(f"The model in {path} is damaged: it lacks {error}.") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"The model in {path} cannot be used: {error}") from None


def _fit_from(content: dict[str, Any]) -> Fit:
    estimator = Estimator(content["family"], content["method"], **content["options"])
    shape = tuple(map(int, content["batch_shape"]))
    count = math.prod(shape)
    rows = np.array(content["rows"], float).reshape(count, -1, 2)
    weights = (
        None
        if content["weights"] is None
        else np.array(content["weights"], float).reshape(rows.shape[:2])
    )
    first, second = map(str, content["columns"])
    counts = np.array(content["counts"], np.int64).reshape(count)
    if (counts > rows.shape[1]).any():
        raise ValueError("it has fewer rows than it counts.")
    data = Data(rows, counts, weights, shape, (first, second), int(content["dropped"]))
    params = np.array(content["params"], float).reshape(count, len(estimator.parameter_names))
    status = np.array([Status[name] for name in content["status"]], np.int32).reshape(count)
    Family(estimator.family).check(params[status <= Status.AT_BOUND])
    objective = np.array(content["objective"], float).reshape(count)
    return Fit(Estimates(estimator, data, params, objective, status, Run()))
