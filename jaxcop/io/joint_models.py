"""A `JointModel` as plain JSON values, and back."""

import inspect
from typing import Any

import numpy as np

from jaxcop.copulas.families import find_family
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, check_count
from jaxcop.estimation.estimator import Estimator, family_of
from jaxcop.inference.margins import EmpiricalMargin, UniformMargin
from jaxcop.limits import MAX_DIM
from jaxcop.results.joint import JointModel

FORMAT = "jaxcop-joint-model"
VERSION = 2
# SciPy's newer distributions that it offers by name.
_NEWER = ("Normal", "Uniform", "Binomial", "Logistic")


def version_needed(model: JointModel) -> int:
    family = Family.of(model.copula)[0]
    return 2 if family.dim > 2 or family.is_elliptical else 1


def describe(model: JointModel) -> dict[str, Any]:
    family, rotation = Family.of(model.copula)
    return {
        "family": family.name,
        "rotation": rotation,
        **({} if family.tree is None else {"tree": family.tree.children}),
        "params": np.asarray(model.copula.params),
        "columns": model.names,
        "margins": [_describe_margin(margin) for margin in model.margins],
        "stderr": model.stderr,
        "loglik": model.loglik,
    }


def rebuild(content: dict[str, Any]) -> JointModel:
    names, params = tuple(map(str, content["columns"])), np.array(content["params"], float)
    cls, dim = find_family(content["family"])[0], check_count("dim", len(names), 2, MAX_DIM)
    family = (
        family_of(Estimator(cls, tree=content["tree"], dim=dim))
        if "tree" in content
        else Family(cls, dim)
    )
    if family.parameters and params.shape != (len(family.parameters),):
        raise ValueError(f"{family.name} does not have {params.size} parameters.")
    family.check(params)
    margins = tuple(map(_rebuild_margin, content["margins"]))
    errors = content["stderr"] and {
        k: np.nan if v is None else float(v) for k, v in content["stderr"].items()
    }
    copula = family.member(params, content["rotation"])
    return JointModel(copula, margins, names=names, stderr=errors, loglik=content["loglik"])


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
