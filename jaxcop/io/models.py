"""Save a fit as versioned JSON, and load it again."""

import json
import os
from typing import Any

import numpy as np

import jaxcop
from jaxcop.copulas.families.descriptions import check_can_be_saved, describe, family_from
from jaxcop.copulas.family import Family
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_count
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.estimator import Estimator, family_of, recipe_of
from jaxcop.estimation.status import Status
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.fitting.varying import as_fit
from jaxcop.io import joint_models
from jaxcop.io.archives import read_bytes
from jaxcop.io.json_text import to_json
from jaxcop.io.reading.text import decode
from jaxcop.io.stored_rows import describe_rows, rows_from
from jaxcop.joint.model import JointModel
from jaxcop.limits import MAX_DIM
from jaxcop.runtime.files import write_atomically

FORMAT = "jaxcop-fit"
VERSION = 5


def save(fit: Fit | JointModel, path: str | os.PathLike[str]) -> None:
    """Write a model as JSON. That of `fit` or `fit_joint` holds the fitted rows too.

    fit: This is a fit, a batch of them, or a joint model.
    path: The file is written here, whole or not at all.
    """
    if isinstance(fit, JointModel):
        kind, content = joint_models.FORMAT, joint_models.describe(fit)
        version = joint_models.version_needed(fit, content)
    elif isinstance(fit, Fit):
        kind, content = FORMAT, _describe(fitted_of(fit))
        version = _version_needed(content, fitted_of(fit).recipe.family)
    else:
        raise InputError(f"save takes a fit and then a path, not {type(fit).__name__} first.")
    header = {"format": kind, "version": version, "written_by": f"jaxcop {jaxcop.__version__}"}
    write_atomically(path, to_json(header | content) + "\n")


def _version_needed(content: dict[str, Any], family: Family) -> int:
    """A fit that needs nothing from a later version stays readable by older releases."""
    generation, is_new = (
        check_can_be_saved(family),
        bool(content["options"].keys() & {"errors", "fixed", "varying", "structure", "factors"}),
    )
    if (
        is_new
        or "partial" in content
        or ("covariates" in content and not Regression(family, 1).tau_link)
    ):
        return 5
    if content["method"] == "pairwise" or "serial" in content or "covariates" in content:
        return 4
    if generation:
        return 2 + generation
    is_plain = "censored" not in content and "margins" not in content["options"]
    return 1 if is_plain and content["method"] != "interval" else 2


def _describe(estimates: Fitted) -> dict[str, Any]:
    estimator, data = estimates.estimator, estimates.data
    if callable(estimator.cvm_weight) or not isinstance(estimator.solver, str):
        raise InputError(
            "A fit with your own weight function or optimiser cannot be saved whole, since JSON "
            "holds no code. Use a named one, or store fit.params yourself."
        )
    content = {
        "family": estimator.family.__name__,
        "method": estimator.method,
        "options": estimator.options,
        "params": estimates.params,
        "objective": estimates.objective,
        "status": [Status(code).name for code in estimates.status],
    }
    shape = describe(estimates.recipe.family)["shape"]
    return content | describe_rows(data) | ({} if shape is None else {"shape": shape})


def load(path: str | os.PathLike[str]) -> Any:
    """Read the fit or the joint model that `save` wrote. Your own family must be defined first.

    path: This is the file.
    """
    raw = read_bytes(path)
    readers = {
        FORMAT: (VERSION, _fit_from),
        joint_models.FORMAT: (joint_models.VERSION, joint_models.rebuild),
    }
    try:
        # An editor may have written it back in another encoding.
        content = json.loads(decode(raw, None))
        (newest, rebuild), version = readers[content["format"]], int(content["version"])
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is not a jaxcop model, or is cut short or damaged: its JSON fails at line "
            f"{error.lineno}, column {error.colno} ({error.msg})."
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} is not a jaxcop model, or is cut short. Write one with fit --save."
        ) from None
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this is {newest}. Upgrade jaxcop."
        )
    try:
        return rebuild(content)
    except KeyError as error:
        raise InputError(f"The model in {path} is damaged: it lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"The model in {path} cannot be used: {error}") from None


def _fit_from(content: dict[str, Any]) -> Fit:
    family = content["family"]
    if "shape" in content:
        family = family_from(
            content, check_count("dim", content["options"].get("dim", 2), 2, MAX_DIM)
        )[0]
    estimator = Estimator(family, content["method"], **content["options"])
    data = rows_from(content, estimator.dim, estimator.margins == "uniform")
    count = len(data)
    size = (
        recipe_of(estimator, data.coefficients).regression.size
        if data.coefficients
        else len(estimator.parameter_names)
    )
    params = np.array(content["params"], float).reshape(count, size)
    status = np.array([Status[name] for name in content["status"]], np.int32).reshape(count)
    if not data.coefficients:
        family_of(estimator).check(params[status <= Status.AT_BOUND])
    elif not np.isfinite(params[status <= Status.AT_BOUND]).all():
        raise ValueError("a coefficient is missing.")
    objective = np.array(content["objective"], float).reshape(count)
    return as_fit(Fitted(estimator, data, params, objective, status, Run()))
