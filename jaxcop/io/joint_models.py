"""A `JointModel` as plain JSON values, and back."""

import itertools
import json
from typing import Any

import numpy as np

from jaxcop.copulas.families import descriptions
from jaxcop.copulas.families.descriptions import check_can_be_saved, copula_from
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, check_count
from jaxcop.io.json_text import to_json
from jaxcop.joint.margins import EmpiricalMargin, Margin, Share, UniformMargin
from jaxcop.joint.model import JointModel
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats

FORMAT = "jaxcop-joint-model"
VERSION = 3
# SciPy's newer distributions that it offers by name, and their parameters.
_NEWER = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b"), "Binomial": ("n", "p"), "Logistic": ()}
# No distribution of SciPy's has more.
_MOST_PARAMETERS = 8


def version_needed(model: JointModel) -> int:
    return 1 + check_can_be_saved(Family.of(model.copula)[0])


def describe(model: JointModel) -> dict[str, Any]:
    content = descriptions.describe(*Family.of(model.copula))
    return {
        **{key: value for key, value in content.items() if value is not None},
        "params": np.asarray(model.copula.params),
        "columns": model.names,
        "margins": [_describe_margin(margin) for margin in model.margins],
        "stderr": model.stderr,
        "loglik": model.loglik,
    }


def rebuild(content: dict[str, Any]) -> JointModel:
    names = tuple(map(str, content["columns"]))
    copula = copula_from(content, check_count("dim", len(names), 2, MAX_DIM))
    margins = tuple(map(_rebuild_margin, content["margins"]))
    errors = content["stderr"] and {
        k: np.nan if v is None else float(v) for k, v in content["stderr"].items()
    }
    return JointModel(copula, margins, names=names, stderr=errors, loglik=content["loglik"])


def _describe_margin(margin: Any) -> dict[str, Any]:
    from scipy import stats

    if isinstance(margin, UniformMargin):
        return {"kind": "uniform"}
    if isinstance(margin, EmpiricalMargin):
        return {"kind": "empirical", "values": margin.values, "shares": margin.shares}
    content = None
    name = getattr(getattr(margin, "dist", None), "name", "")
    if name and type(margin.dist) is type(getattr(stats, name, None)):
        content = {"kind": "scipy", "name": name, "args": margin.args, "keywords": margin.kwds}
    for name, parameters in _NEWER.items():
        if isinstance(margin, getattr(stats, name, ())):
            keywords = {key: getattr(margin, key) for key in parameters}
            content = {"kind": "scipy", "name": name, "args": [], "keywords": keywords}
    if content and _survives_saving(margin, content):
        return content
    raise InputError(
        f"The margin {margin!r} cannot be saved, since JSON cannot describe it. Use a distribution "
        "that scipy.stats names, or save the fit and add the margins after loading it."
    )


def _survives_saving(margin: Any, content: dict[str, Any]) -> bool:
    try:
        loaded = _rebuild_margin(json.loads(to_json(content)))
    except (TypeError, ValueError):
        return False
    return np.allclose(_deciles(loaded), _deciles(margin), rtol=1e-6, atol=0)


def _deciles(margin: Any) -> Floats:
    p = np.arange(1, 10) / 10
    return Margin(margin).quantile(Share(p, 1 - p))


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
    # An infinite parameter is stored as null. Only one choice of signs gives a distribution.
    count, names = len(content["args"]), content["keywords"]
    stored = [*content["args"], *names.values()]
    for values in itertools.product(
        *([np.inf, -np.inf] if v is None else [v] for v in stored[:_MOST_PARAMETERS])
    ):
        margin = family(*values[:count], **dict(zip(names, values[count:], strict=True)))
        if not np.isnan(margin.support()).any():
            return margin
    raise ValueError(f"its parameters give no {content['name']} distribution.")
