"""A `JointModel` as plain JSON values, and back."""

import inspect
from typing import Any

import numpy as np

from jaxcop.copulas.families import find_family
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError
from jaxcop.inference.margins import EmpiricalMargin, UniformMargin
from jaxcop.results.joint import JointModel

FORMAT = "jaxcop-joint-model"
VERSION = 1
# SciPy's newer distributions that it offers by name.
_NEWER = ("Normal", "Uniform", "Binomial", "Logistic")


def describe(model: JointModel) -> dict[str, Any]:
    family, rotation = Family.of(model.copula)
    return {
        "family": family.name,
        "rotation": rotation,
        "params": np.asarray(model.copula.params),
        "columns": model.names,
        "margins": [_describe_margin(margin) for margin in model.margins],
        "stderr": model.stderr,
        "loglik": model.loglik,
    }


def rebuild(content: dict[str, Any]) -> JointModel:
    family, params = Family(find_family(content["family"])[0]), np.array(content["params"], float)
    if family.parameters and params.shape != (len(family.parameters),):
        raise ValueError(f"{family.name} does not have {params.size} parameters.")
    family.check(params)
    first, second = map(_rebuild_margin, content["margins"])
    x, y = map(str, content["columns"])
    errors = content["stderr"] and {
        k: np.nan if v is None else float(v) for k, v in content["stderr"].items()
    }
    copula = family.member(params, content["rotation"])
    return JointModel(
        copula, (first, second), names=(x, y), stderr=errors, loglik=content["loglik"]
    )


def _describe_margin(margin: Any) -> dict[str, Any]:
    from scipy import stats

    if isinstance(margin, UniformMargin):
        return {"kind": "uniform"}
    if isinstance(margin, EmpiricalMargin):
        return {"kind": "empirical", "values": margin.values, "shares": margin.shares}
    name = getattr(getattr(margin, "dist", None), "name", "")
    if name and type(margin.dist) is type(getattr(stats, name, None)):
        return {"kind": "scipy", "name": name, "args": margin.args, "keywords": margin.kwds}
    for name in _NEWER:
        if isinstance(margin, getattr(stats, name, ())):
            wanted = inspect.signature(getattr(stats, name).__init__).parameters
            keywords = {key: getattr(margin, key) for key in wanted if hasattr(margin, key)}
            return {"kind": "scipy", "name": name, "args": [], "keywords": keywords}
    raise InputError(
        f"The margin {margin!r} cannot be saved, since JSON holds no code. Use a distribution "
        "that scipy.stats names, or save the fit and add the margins after loading it."
    )


def _rebuild_margin(content: dict[str, Any]) -> Any:
    from scipy import stats

    if content["kind"] == "uniform":
        return UniformMargin()
    if content["kind"] == "empirical":
        values, shares = np.array([content["values"], content["shares"]], float)
        return EmpiricalMargin(values, shares)
    family = getattr(stats, content["name"], None)
    # A file may name only a distribution, and never another of SciPy's functions.
    if family is None or not (
        content["name"] in _NEWER or isinstance(family, stats.rv_continuous | stats.rv_discrete)
    ):
        raise ValueError(f"SciPy has no distribution {content['name']!r}.")
    return family(*content["args"], **content["keywords"])
