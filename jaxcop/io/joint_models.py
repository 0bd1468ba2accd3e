"""A `JointModel` as plain JSON values, and back. One from `fit_joint` is stored as its fit."""

from dataclasses import asdict
from typing import Any

import numpy as np

from jaxcop.copulas.families import descriptions
from jaxcop.copulas.families.descriptions import check_can_be_saved, copula_from, family_from
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.estimation.box import Box
from jaxcop.estimation.status import Status
from jaxcop.io.stored_margins import (
    describe_margin,
    family_named,
    margin_from,
    name_of_family,
    scipy_family_named,
)
from jaxcop.io.stored_rows import describe_rows, rows_from
from jaxcop.joint.assembly import METHODS
from jaxcop.joint.copula_term import CopulaModel
from jaxcop.joint.covariance import Assessment
from jaxcop.joint.fitted import JointFit
from jaxcop.joint.layout import Layout
from jaxcop.joint.margin_models import JaxFamily, MarginModel, ScipyFamily
from jaxcop.joint.model import JointModel, origin_of, with_origin
from jaxcop.joint.observed_models import Empirical, Held, Tailed
from jaxcop.joint.tables import ColumnType
from jaxcop.limits import MAX_DIM
from jaxcop.margins import tailed
from jaxcop.numerics.precision import float64_scope

FORMAT = "jaxcop-joint-model"
VERSION = 4


def version_needed(model: JointModel, content: dict[str, Any]) -> int:
    """A model that needs nothing from a later version stays readable by older releases."""
    generation = check_can_be_saved(Family.of(model.copula)[0])
    is_new = "types" in content or any(x["kind"] in ("jax", "tailed") for x in content["margins"])
    return 4 if is_new else 1 + generation


def describe(model: JointModel) -> dict[str, Any]:
    fit, types = origin_of(model)
    content = descriptions.describe(*Family.of(model.copula))
    content = {key: value for key, value in content.items() if value is not None}
    is_whole_fit = fit is not None and fit.estimator is None and fit.assessment is not None
    if is_whole_fit or any(one.dtype != "float64" for one in types):
        content["types"] = list(map(asdict, types))
    if is_whole_fit:
        content |= descriptions.describe(fit.layout.copula.family, fit.layout.copula.rotation)
        return content | describe_rows(fit.data) | _describe_fit(fit)
    if model.shape:
        raise InputError(
            f"This is a batch of shape {model.shape}, and only a fitted one can be saved. Save the "
            "model that it came from, or one member."
        )
    return content | {
        "params": np.asarray(model.copula.params),
        "columns": model.names,
        "margins": [describe_margin(margin) for margin in model.margins],
        "stderr": model.stderr,
        "loglik": model.loglik,
    }


def rebuild(content: dict[str, Any]) -> JointModel:
    names = tuple(map(str, content["columns"]))
    dim, types = (
        check_count("dim", len(names), 2, MAX_DIM),
        tuple(map(_type_from, content.get("types", ()))),
    )
    if len(types) not in (0, dim) or len(content["margins"]) != dim:
        raise ValueError(f"it needs a margin and a type for each of its {dim} columns.")
    if "point" in content:
        with float64_scope():
            return _fit_from(content, dim, types).model()
    copula, margins = copula_from(content, dim), tuple(map(margin_from, content["margins"]))
    errors = content["stderr"] and {
        k: np.nan if v is None else float(v) for k, v in content["stderr"].items()
    }
    model = JointModel(copula, margins, names=names, stderr=errors, loglik=content["loglik"])
    return with_origin(model, None, types)


def _ends(stored: dict[str, Any]) -> tuple[float, float]:
    """An infinite one is stored as null."""
    low, high = stored["low"], stored["high"]
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def _type_from(stored: dict[str, Any]) -> ColumnType:
    levels, label = tuple(stored["levels"]), stored["label"]
    return ColumnType(
        str(stored["dtype"]),
        levels,
        bool(stored["is_ordered"]),
        label,
        *_ends(stored),
        int(stored["count"]),
    )


def _describe_fit(fit: JointFit) -> dict[str, Any]:
    """The estimates are for a reader. The model is made again from the point."""
    assert fit.assessment is not None
    layout, copula = fit.layout, fit.layout.copula
    is_narrowed = copula.box.ranges != Box.of(copula.family).ranges
    return {
        "method": fit.method,
        "estimates": fit.estimates,
        "margins": list(map(_describe_model, layout.margins)),
        "fixed": dict(copula.family.fixed),
        "ranges": list(map(asdict, copula.box.ranges)) if is_narrowed else None,
        "by_pairs": copula.is_by_pairs,
        "followed": layout.followed,
        "design_rows": layout.design_rows,
        "point": fit.point,
        "assessment": fit.assessment._asdict(),
        "ranking": list(fit.ranking),
    }


def _fit_from(content: dict[str, Any], dim: int, types: tuple[ColumnType, ...]) -> JointFit:
    check_choice("method", content["method"], METHODS)
    data, (family, rotation) = rows_from(content, dim), family_from(content, dim)
    followed = [tuple(x and tuple(map(int, x)) for x in part) for part in content["followed"]]
    family = family.holding(tuple((str(k), float(x)) for k, x in content["fixed"].items()))
    varying = tuple(axis for axis, x in zip(family.free_axes, followed[-1], strict=True) if x)
    ranges = list(family.searched.values())
    for axis, stored in zip(family.free_axes, content["ranges"] or (), strict=False):
        ranges[axis] = ranges[axis].narrowed(*_ends(stored))
    box, is_by_pairs = Box.of(family, tuple(ranges)), bool(content["by_pairs"])
    copula = CopulaModel(family.holding(family.fixed, varying), rotation, box, is_by_pairs)
    models: list[Any] = [*map(_model_from, content["margins"]), copula]
    if list(map(len, followed[:-1])) != [len(model.links) for model in models[:-1]]:
        raise ValueError("its margins do not have the parameters that it lists.")
    design = content["design_rows"] and np.array(content["design_rows"], float)
    layout, count = Layout(data, models, followed, design), len(data)

    def array(name: str, *shape: int) -> Any:
        return np.array(content["assessment"][name], float).reshape(count, *shape)

    size, status = layout.size, array("status", dim + 1).astype(int)
    assessment = Assessment(array("root", size, size), array("loglik"), array("penalty"), status)
    point = np.array(content["point"], float).reshape(count, size)
    if not np.isfinite(point[status.max(1) <= Status.AT_BOUND]).all():
        raise ValueError("an estimate is missing.")
    # JSON has no infinity, which is the criterion of a margin that could not be fitted.
    ranking = [
        {k: np.nan if x is None else x for k, x in row.items()} for row in content["ranking"]
    ]
    return JointFit(layout, point, content["method"], types, assessment=assessment, ranking=ranking)


def _describe_model(model: MarginModel) -> dict[str, Any]:
    match model:
        case JaxFamily():
            return {
                "kind": "jax family",
                "name": name_of_family(model.family),
                "fixed": dict(model.fixed),
            }
        case ScipyFamily() if type(model.family).__module__.startswith("scipy"):
            return {"kind": "scipy family", "name": model.name, "fixed": dict(model.fixed)}
        case Tailed():
            return {"kind": "tail", "quantile": model.quantile}
        case Empirical():
            return {"kind": "ranks"}
        case Held():
            return describe_margin(model.margin)
    raise InputError(f"The margin {model.name} cannot be saved, since JSON holds no code.")


def _model_from(content: dict[str, Any]) -> MarginModel:
    fixed = tuple((str(name), float(x)) for name, x in content.get("fixed", {}).items())
    match content["kind"]:
        case "jax family":
            return JaxFamily(family_named(content["name"]), fixed)
        case "scipy family":
            return ScipyFamily(scipy_family_named(content["name"]), fixed)
        case "tail":
            return Tailed(tailed(content["quantile"]).quantile)
        case "ranks":
            return Empirical()
    return Held(margin_from(content))
